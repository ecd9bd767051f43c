"""SIGKILL at random moments changes nothing. Set KILLS for more than 20 a model."""

import json
import os
import signal
import sys
from contextlib import suppress

import pytest

KILLS = int(os.environ.get("KILLS", "20"))
MODELS = {"paper": ["--mode=paper"], "guard": [], "tracking": ["--forgetting=auto"]}


@pytest.mark.slow
@pytest.mark.timeout(300 + 5 * KILLS)
@pytest.mark.parametrize("model", MODELS)
def test_killed_run_ends_like_an_undisturbed_one(processes, model):
    driver = sys.executable, "-m", "tests.fusion_center.durability.kills"
    runs = processes.spawn(*driver, KILLS, *MODELS[model], start_new_session=True)
    try:
        assert runs.wait() == 0, runs.log
    finally:
        with suppress(ProcessLookupError):
            os.killpg(runs.pid, signal.SIGKILL)
    counts = json.loads(runs.output)
    print(counts)
    assert 0 < counts["of centers"] < counts["kills"] == KILLS
    assert (counts["set aside"] > 400) == (model != "paper")
