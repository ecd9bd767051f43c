"""SIGKILL at random moments changes none of many models. KILLS=100 takes all of the data."""

import json
import os
import signal
import sys
from contextlib import suppress

import pandas as pd
import pytest

from tests.data import shared

KILLS = int(os.environ.get("KILLS", "5"))


@pytest.mark.slow
@pytest.mark.timeout(300 + 10 * KILLS)
def test_killed_center_has_two_models_of_every_building_as_fit_has_them(processes, tmp_path):
    table = pd.read_csv(shared("buildings") / "meters.csv.gz", nrows=1500 * KILLS)
    table.to_csv(tmp_path / "meters.csv", index=False)
    source = "meters.csv", "--group=building", "--target=kwh", "--target=rh", "--time=time"
    driver = sys.executable, "-m", "tests.fusion_center.durability.group_kills"
    runs = processes.spawn(*driver, KILLS, *source, start_new_session=True)
    try:
        assert runs.wait() == 0, runs.log
    finally:
        with suppress(ProcessLookupError):
            os.killpg(runs.pid, signal.SIGKILL)
    assert json.loads(runs.output) == {"kills": KILLS, "models": 2 * table.building.nunique()}
