"""Real Spark with two executors. It is started twice: once to be killed, and once to go on."""

import json
import os
import shutil
import signal
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from sparse_fusion import Models
from tests.data import shared
from tests.processes import Processes
from tests.sparse_fusion.buildings import buildings
from tests.sparse_fusion.spark.jobs import AWKWARD, REAL

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(1200),
    pytest.mark.skipif(not (find_spec("pyspark") and shutil.which("java")), reason="no Spark"),
]
FOUND = ["prediction", "std", "residual", "set_aside"]


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def write(table, path):
    shuffled(table).to_parquet(path, index=False, coerce_timestamps="us")


def awkward():
    """Across the night in which Berlin's clocks show an hour twice, with gaps and few levels."""
    table = buildings(["a", "b", "c", "d"], hours=60).rename(columns={"gas": "gas.m3"})
    table["time"] = (table.time + pd.Timedelta(days=299)).dt.tz_localize("UTC")
    table["meter"] = table.building.map({"a": "m1", "b": "m2", "c": "m1", "d": "m2"})
    table["building"] = table.building.map({"a": 7, "b": 7, "c": 8, "d": 8}).astype("Int64")
    table["mode"] = np.where((table.building == 7) & (table["T"] > 4), "eco", "on")
    table.loc[50, "building"], table.loc[61, "sun"], table.loc[70, "kwh"] = None, None, None
    return table


def assert_same_rows(found, expected, keys):
    found, expected = (own.sort_values(keys, ignore_index=True) for own in (found, expected))
    pd.testing.assert_frame_equal(
        found[["model", *FOUND]], expected[["model", *FOUND]], check_exact=True
    )


@contextmanager
def running(processes, *arguments):
    """The driver, which is killed at the end with all that it has started."""
    line = sys.executable, "-m", "tests.sparse_fusion.spark.driver", *arguments
    # Java's optimising compiler would cost so short a run more than it gains.
    brief = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    driver = processes.spawn(*line, env=brief, start_new_session=True)
    try:
        yield driver
    finally:
        with suppress(ProcessLookupError):
            os.killpg(driver.pid, signal.SIGKILL)


def run_both(folder, parts):
    """The first run is killed, with its executors, in the middle of its second batch."""

    def arrive(number):
        write(parts[number], folder / "part")
        (folder / "part").rename(folder / "arriving" / f"{number}.parquet")
        os.utime(folder / "arriving" / f"{number}.parquet", (1e9 + number,) * 2)

    (folder / "arriving").mkdir()
    arrive(0)
    arrive(1)
    with Processes(folder) as processes:
        with running(processes) as driver:
            # A cold machine compiles first, so this may take longer than other waits.
            while not (folder / "checkpoint" / "offsets" / "1").exists():
                assert driver.poll() is None, driver.log
                time.sleep(0.01)
        assert not (folder / "checkpoint" / "commits" / "1").exists()
        arrive(2)
        with running(processes, "again") as driver:
            assert driver.wait() == 0, driver.log


def test_shuffled_batches_and_a_killed_stream_give_the_bits_of_one_machine(tmp_path):
    real = pd.read_csv(shared("buildings") / "meters.csv.gz", parse_dates=["time"])
    write(real, tmp_path / "real.parquet")
    write(awkward(), tmp_path / "awkward.parquet")
    whole, streamed = Models(**REAL), Models(**REAL)
    expected = whole.update(real).assign(time=real.time)
    # The stream goes on from models that half of the groups have, and its last part has late rows.
    hours = real.index // 34
    begun = (hours < 100) & (real.index % 2 == 0)
    streamed.update(real[begun])
    streamed.table().to_parquet(tmp_path / "begun.parquet")
    parts = [real[(hours < 600) & ~begun], real[(hours >= 600) & (hours < 1200)]]
    late = real[hours == 650].assign(kwh=1e6)
    run_both(tmp_path, [*parts, pd.concat([real[(hours >= 1200) & (hours < 1400)], late])])

    fitted = pd.read_parquet(tmp_path / "fitted").sort_values("model", ignore_index=True)
    assert [*fitted.columns] == [*whole.table().columns]
    assert fitted.state.tolist() == whole.table().state.tolist()
    assert [*map(list, fitted.coef)] == whole.table().coef.tolist()
    assert [*Models(**REAL).restore(tmp_path / "fitted")] == [*whole]

    found = pd.read_parquet(tmp_path / "committed")
    assert_same_rows(found[~found.late], expected[(hours < 1400) & ~begun], ["model", "time"])
    assert sorted(found.model[found.late & found.set_aside]) == sorted(late.building)

    table = awkward()
    expected = Models(**AWKWARD, zone="Europe/Berlin").update(table).join(table[["time", "meter"]])
    found = pd.read_parquet(tmp_path / "updated")
    assert [*found.columns] == ["model", *FOUND, "late", "time", "meter"]
    assert_same_rows(found, expected, ["model", "time", "meter"])

    refusals = json.loads((tmp_path / "refusals.json").read_text())
    causes = {
        "time": "Models(time=",
        "column": "no column 'none'",
        "text": "'mode' must hold numbers",
        "stream": "use spark.update",
        "levels": "list them",
    }
    assert {name: cause for name, cause in causes.items() if cause in refusals[name]} == causes
