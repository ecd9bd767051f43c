"""Faults at random moments change nothing. Set KILLS or FAULTS for more of them."""

import json
import os
import signal
import sys
from contextlib import suppress

import pytest

from tests.postgres import programs

KILLS = int(os.environ.get("KILLS", "20"))
FAULTS = int(os.environ.get("FAULTS", "6"))
MODELS = {"paper": ["--mode=paper"], "guard": [], "tracking": ["--forgetting=auto"]}


def drive(processes, driver, *arguments):
    command = sys.executable, "-m", f"tests.fusion_center.durability.{driver}", *arguments
    runs = processes.spawn(*command, start_new_session=True)
    try:
        assert runs.wait() == 0, runs.log
    finally:
        runs.terminate()
        runs.wait(60)
        with suppress(ProcessLookupError):
            os.killpg(runs.pid, signal.SIGKILL)
    print(counts := json.loads(runs.output))
    return counts


@pytest.mark.slow
@pytest.mark.timeout(300 + 5 * KILLS)
@pytest.mark.parametrize("model", MODELS)
def test_killed_run_ends_like_an_undisturbed_one(processes, model):
    counts = drive(processes, "kills", KILLS, *MODELS[model])
    assert 0 < counts["of centers"] < counts["faults"] == KILLS
    assert (counts["set aside"] > 400) == (counts["events"] > 0) == (model != "paper")
    assert counts["history"] > 400


@pytest.mark.slow
@pytest.mark.timeout(300 + 20 * FAULTS)
def test_two_centers_on_postgresql_end_like_one_undisturbed(processes):
    programs()
    counts = drive(processes, "faults", FAULTS)
    assert counts["faults"] == FAULTS
    assert counts["events"] > 0
