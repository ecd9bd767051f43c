"""Many sensors in a source that is read by time: each has a join of its own."""

import logging
import os
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from fusion_sources import SourceError
from fusion_sources.rows.joins import shared
from fusion_sources.transport import stream
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import device, labelled_rows, opened, rows, said, saved


def fleet(seed, count=240):
    """Sensors that report a and y at uneven times, and a weather w that all of them share."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.normal(size=(count, 2)).round(3), columns=["a", "y"])
    table = table.mask(random.random(table.shape) < 0.2).dropna(how="all")
    table.insert(0, "t", random.integers(1, 4, len(table)).cumsum() * 2)
    table["id"] = random.choice([*"pqr"], len(table), p=[0.5, 0.3, 0.2])
    table = table[(table.id != "r") | (table.t > 300)]  # it joins late
    times = np.arange(1, table.t.max() + 9, 8)
    return table, pd.DataFrame({"t": times, "w": random.normal(size=len(times)).round(3)})


def long(table):
    rest = table.columns.intersection(["t", "id"]).tolist()
    return table.melt(rest, var_name="name").dropna(subset="value").sort_values("t", kind="stable")


@pytest.fixture
def place(tmp_path):
    """A table as a file, or as a pipe that has ended."""
    with ExitStack() as stack:

        def place(table, live, name):
            text = table.to_csv(index=False)
            if not live:
                return str(saved(tmp_path, text, name))
            out, into = os.pipe()
            stack.callback(os.close, out)
            with open(into, "w") as pipe:
                pipe.write(text)
            return f"/dev/fd/{out}"

        yield place


LAYOUTS = {
    "wide, joined": lambda own, weather: (own, weather, {}),
    "wide": lambda own, weather: (pd.concat([own, weather]).sort_values("t"), None, {}),
    "long, joined": lambda own, weather: (long(own), weather, {"long": "name,value"}),
    "long": lambda own, weather: (
        pd.concat([long(own), long(weather)]).sort_values("t", kind="stable"),
        None,
        {"long": "name,value"},
    ),
}


@pytest.mark.parametrize("sampling", [{}, {"every": "30s", "changes_only": "none", "taps": 2}])
@pytest.mark.parametrize("live", ["none", "sensors", "weather", "both"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_sensor_has_the_samples_of_a_source_of_its_own(
    place, monkeypatch, layout, live, sampling
):
    monkeypatch.setattr(stream, "_CHUNK", 256)
    table, weather = fleet(len(layout + live))
    options = {"time": ["t"], "time_unit": "s", "columns": "a,w"} | sampling

    def source(own, live, **more):
        first, second, reading = LAYOUTS[layout](own, weather)
        join = [] if second is None else [place(second, live in ("weather", "both"), "w.csv")]
        path = place(first, live in ("sensors", "both"), "own.csv")
        return opened(path, join=join, **options | reading | more)

    together = labelled_rows(source(table, live, sensor="id"))
    for sensor, own in table.groupby("id"):
        found = [row[1:] for row in together if row[0] == sensor]
        np.testing.assert_allclose(found, rows(source(own, "none")), atol=1e-12)


def test_file_that_is_grouped_by_sensor_is_read_in_the_order_of_time(tmp_path):
    path = saved(tmp_path, "t,id,a,y\n1,q,1,0\n3,q,3,0\n4,p,4,0\n2,p,2,0\n")
    found = labelled_rows(opened(path, sensor="id", time=["t"]))
    assert [row[:2] for row in found] == [["q", 1], ["p", 2], ["q", 3], ["p", 4]]


def test_live_sensors_keep_their_own_clocks_and_do_not_wait_for_each_other():
    with device("t,id,a,y\n900000,p,1,2\n", sensor="id", time=["t"]) as (source, sample):
        assert sample() == [[1, 2]]
        assert sample(b"5,q,3,4\n") == [[3, 4]]
        assert sample(b"6,q,4,5\n") == [[4, 5]]
        assert sample(b"900001,p,2,6\n") == [[2, 6]]
        assert "0 skipped" in said(source)


def test_sensor_that_was_silent_finds_a_shared_value_from_long_ago(monkeypatch):
    monkeypatch.setattr(shared, "_ROWS", 2)
    monkeypatch.setattr(stream, "_CHUNK", 16)
    options = {"sensor": "id", "time": ["t"], "columns": "v,w"}
    with device("t,id,v,w,y\n1,,1,1,\n2,p,,,0\n3,,7,,\n", **options) as (_, sample):
        assert sample() == [[1, 1, 0]]
        others = "".join(f"{t},,,{t},\n" for t in range(4, 20))
        assert sample(f"{others}20,p,,,5\n21,,0,0,\n".encode()) == [[7, 19, 5]]


def test_new_shared_value_calls_for_a_prediction_of_every_sensor(place, monkeypatch):
    monkeypatch.setattr(stream, "_CHUNK", 8)
    table = pd.DataFrame([[1, "", None, 5], [2, "p", 1, None], [3, "q", 2, None], [4, "", None, 6]])
    path = place(table.set_axis(["t", "id", "a", "w"], axis=1), True, "")
    source = FileOptions(sensor="id", time=["t"]).open(path, ["a", "w"], needs_target=False)
    found = sorted(row[:3] for row in labelled_rows(source))
    assert found == [["p", 1, 5], ["p", 1, 6], ["q", 2, 5], ["q", 2, 6]]


def test_row_that_has_lost_its_sensor_is_not_given_to_all(tmp_path):
    path = saved(tmp_path, "t,id,a,y\n1,p,1,\n2,,9,\n3,,,9\n4,p,,2\n")
    source = opened(path, sensor="id", time=["t"], columns="a")
    assert labelled_rows(source) == [["p", 1, 2]]
    assert "2 without a sensor: lines 3, 4" in said(source)


def test_what_is_true_of_every_sensor_is_logged_once(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    lines = [f"{t},{id},{t % 2},{t}" for id in "pqr" for t in (5, 1, 40, 2, 91, 70, 20, 33)]
    path = saved(tmp_path, "\n".join(["t,id,a,y", *lines, ""]))
    rows(opened(path, sensor="id", time=["t"]))
    assert caplog.text.count("are sorted") == 1


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [("unit", "no column 'unit'"), ("station", "no column 'station'"), ("+", "MQTT filter")],
)
def test_target_must_come_with_its_sensor(tmp_path, sensor, cause):
    other = saved(tmp_path, "t,station,w\n1,s,2\n", "other.csv")
    with pytest.raises(SourceError, match=cause):
        opened(saved(tmp_path, "t,y\n1,2\n"), join=[str(other)], sensor=sensor, time=["t"])
