"""Joining by time: the latest value, means over intervals, and long tables."""

import re
import shlex
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from fusion_sources import SourceError
from fusion_sources.transport import stream
from tests.data import ROOT, shared
from tests.fusion_sources.reading import opened, rows, said, saved, timed_rows


def joined(folder, *contents, **options):
    first, *others = [
        str(saved(folder, text, f"{'abc'[n]}.csv")) for n, text in enumerate(contents)
    ]
    return opened(first, **{"time": ["t"], "join": others} | options)


def devices(seed):
    """Three columns at their own times, with gaps and missing values."""
    random, frames = np.random.default_rng(seed), {}
    for name, count in {"a": 900, "b": 60, "y": 300}.items():
        seconds = np.cumsum(
            random.integers(1, 6000 // count, count) * random.choice([1] * 50 + [30], count)
        )
        values = np.where(random.random(count) < 0.1, np.nan, random.normal(size=count).round(3))
        frames[name] = pd.DataFrame({"t": pd.to_datetime(seconds + 1.7e9, unit="s"), name: values})
    return frames


@pytest.mark.parametrize("form", ["files", "newest first", "long", "long by name", "one wide"])
@pytest.mark.parametrize("option", [{}, {"max_age": "40s"}, {"every": "2min"}])
def test_join_equals_that_of_pandas(tmp_path, monkeypatch, form, option):
    monkeypatch.setattr(stream, "_CHUNK", 512)
    frames = devices(len(form))
    a, b, y = (frame.dropna() for frame in frames.values())
    if "every" in option:
        means = [
            frame.set_index("t").resample("2min", origin="epoch").mean() for frame in (a, b, y)
        ]
        expected = pd.concat(means, axis=1, sort=True).reset_index()
    else:
        age, expected = pd.Timedelta(option["max_age"]) if option else None, y
        for frame in (a, b):
            expected = pd.merge_asof(expected, frame, on="t", tolerance=age)
    long = pd.concat(frame.melt("t") for frame in frames.values())
    tables = {
        "files": frames.values(),
        "newest first": [frame[::-1] for frame in frames.values()],
        "long": [long.sort_values("t")],
        "long by name": [long],
        "one wide": [long.pivot(index="t", columns="variable", values="value").reset_index()],
    }[form]
    option = option | ({"long": "variable,value"} if "long" in form else {})
    source = joined(tmp_path, *(t.to_csv(index=False) for t in tables), columns="a,b", **option)
    got, expected = timed_rows(source), expected.dropna()
    assert [row[0] for row in got] == [at.isoformat() for at in expected["t"]]
    np.testing.assert_allclose([row[1:] for row in got], expected[["a", "b", "y"]], atol=1e-12)
    assert timed_rows(source) == got


def test_wild_doubled_and_lonely_rows_are_counted(tmp_path):
    inputs = "t,a\n10,1\n20,2\n20,2\n15,9\n99999,9\n30,3\n40,ERR\n"
    source = joined(tmp_path, inputs, "t,y\n5,0\n10,10\n25,20\n30,30\n50,50\n", max_age="5s")
    assert rows(source) == [[1, 10], [2, 20], [3, 30]]
    assert [line.strip().replace(f"{tmp_path}/", "") for line in source.report()] == [
        "a.csv: 4 rows used, 3 skipped",
        "1 with text in a, such as 'ERR': line 8",
        "1 doubled: line 4",
        "1 with a time far ahead of the rows around: line 6",
        "b.csv: 5 rows used, 0 skipped",
        "a.csv + b.csv: 3 samples used, 2 skipped",
        "2 without a partner in a: times 5, 50",
    ]


def test_rows_that_share_a_coarse_time_keep_their_own_values(tmp_path):
    source = joined(tmp_path, "t,a,y\n1,1,10\n1,2,20\n2,3,30\n")
    assert rows(source) == [[1, 10], [2, 20], [3, 30]]
    assert "1 with a doubled time but other values" in said(source)


def test_mean_skips_what_is_missing_column_by_column(tmp_path):
    text = "t,a,y\n0,1,10\n1,-200,20\n2,ERR,60\n3,3,-9999\n"
    assert rows(joined(tmp_path, text, every="10s", missing=["-200"])) == [[2, 30]]


def test_gap_shifts_no_lag(tmp_path):
    text = "t,u,y\n" + "".join(f"{t},{t},{10 * t}\n" for t in (0, 1, 2, 4, 5, 900, 901))
    source = joined(tmp_path, text.replace("1,1,10\n", "1,1,\n"), every="1s", taps=2)
    assert rows(source) == [[2, 1, 20], [5, 4, 50], [901, 900, 9010]]


def test_each_file_takes_the_first_time_that_it_has(tmp_path):
    wide = "Time,a\n2024-03-01 10:00,1\n"
    long = "Date (UTC),Time (UTC),Date,Clock,what,value\n2024-03-01,15:00,2024-03-01,10:00,y,7\n"
    source = joined(tmp_path, wide, long, time=["Time", "Date+Clock"], long="what,value")
    assert timed_rows(source) == [["2024-03-01T10:00:00", 1, 7]]


def test_name_that_two_files_have_is_told_by_the_file(tmp_path):
    files = "t,T\n1,5\n", "t,T\n1,6\n"
    with pytest.raises(SourceError, match=r"did you mean .*'b\.T'"):
        joined(tmp_path, *files, target="T")
    source = joined(tmp_path, *files, target="b.T")
    assert (source.names, rows(source)) == (("a.T",), [[5, 6]])


def test_export_of_a_home_has_states_texts_and_outages(tmp_path):
    entries = [
        "pump,off,0",
        "pump,on,2",
        "mode,eco,0",
        "T,20.5,0",
        "T,unavailable,3",
        "y,1,1",
        "y,2,2",
        "y,3,3",
    ]
    source = joined(tmp_path, "\n".join(["entity,state,t", *entries]), long="entity,state")
    assert (source.names, rows(source)) == (("pump", "T"), [[0, 20.5, 1], [1, 20.5, 2]])


def test_annotated_export_of_influxdb(tmp_path):
    head = "#group,false,false,true\n#datatype,string,long,dateTime:RFC3339\n"
    head += ",result,table,_time,_value,_field,_measurement\n"
    text = "\n".join(
        f"{head},,0,2024-03-01T00:00:00Z,{v},{f},air\n" for f, v in {"a": 1, "y": 2}.items()
    )
    source = joined(
        tmp_path, text, time=["_time"], long="_measurement+_field,_value", target="air.y"
    )
    assert (source.names, rows(source)) == (("air.a",), [[1, 2]])


def test_line_protocol_is_joined_by_its_own_times(tmp_path):
    text = "air a=1i 1709251200000000000\npower y=5,on=t 1709251201000000000\n"
    source = joined(tmp_path, text, time=["time"])
    assert timed_rows(source) == [["2024-03-01T00:00:01+00:00", 1, 1, 5]]


def test_value_of_a_dead_device_gets_a_warning(tmp_path, caplog):
    rows(joined(tmp_path, "t,a\n" + "".join(f"{t},1\n" for t in range(20)), "t,y\n5,1\n9000,2\n"))
    assert "--max-age" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None, "every": "1h"}, "--every needs --time"),
        ({"time": None, "join": ["x.csv"]}, "--join needs --time"),
        ({"time": ["when"]}, "no column 'when'"),
        ({"time": ["note"]}, "no date or time"),
        ({"long": "name,value"}, "no file has both columns of --long"),
        ({"long": "name"}, "NAME,VALUE"),
        ({"every": "1M"}, "--every takes a span"),
        ({"every": "0s"}, "above 0"),
        ({"changes_only": "a"}, "give --every too"),
        ({"every": "1h", "changes_only": "b"}, "no column 'b'.*--changes-only"),
        ({"zone": "Mars/Base"}, "--zone Mars/Base is unknown"),
        ({"join": ["nowhere.csv"]}, r"^nowhere\.csv: cannot be read"),
        ({"baud": 9600}, "--baud is for a serial port"),
    ],
)
def test_mistake_names_its_cause(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        joined(tmp_path, "t,a,note,y\n1,2,fine,3\n", **options)


def test_files_that_do_not_overlap_say_so(tmp_path):
    with pytest.raises(SourceError, match="no usable row: 1 without a partner in a"):
        rows(joined(tmp_path, "t,a\n9,1\n", "t,y\n1,2\n"))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"every": "3s"}])
def test_ten_times_the_rows_take_the_same_memory(tmp_path, monkeypatch, options):
    monkeypatch.setattr(stream, "_CHUNK", 2**13)
    peaks = []
    for count in (6_000, 60_000):
        wide = "t,y\n" + "".join(f"{t}.5,{t % 7}\n" for t in range(count))
        long = "t,k,v\n" + "".join(f"{t},{k},{t % 5}\n" for k in "ab" for t in range(count))
        source = joined(tmp_path, wide, long, long="k,v", **options)
        tracemalloc.start()
        samples = sum(len(batch.y) for batch in source.batches())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert samples == count // (3 if options else 1)
    assert peaks[1] < 1.5 * peaks[0]


def test_collocation_gives_the_known_least_squares_fit():
    folder = shared("collocation")
    source = opened(
        folder / "sensor.csv",
        join=[str(folder / "reference.csv")],
        time=["Time", "Date (LST)+Time (LST)"],
        long="Param,Value",
        every="1h",
        target="O3",
        columns="O3 (ppb),NO2 (ppb),TEMP (°C),RH (%)",
    )
    *g, y = np.transpose(rows(source))
    x, (squares,), *_ = np.linalg.lstsq(np.column_stack([*g, np.ones(668)]), y)
    assert (x[0], 1 - squares / (668 * y.var())) == pytest.approx((1.055, 0.985), abs=5e-4)
    gases = np.linalg.lstsq(np.column_stack([*g[:2], np.ones(668)]), y)[0]
    assert gases[:2] == pytest.approx([1.071, 0.259], abs=5e-4)


@pytest.mark.slow
def test_collocation_is_fitted_by_the_command_in_the_docs(processes, tmp_path):
    for name in ("sensor.csv", "reference.csv"):
        (tmp_path / name).symlink_to(shared("collocation") / name)
    command = re.search(
        r"sparse-fusion (fit sensor\.csv(?:.*\\\n)*.*)", (ROOT / "docs/files.md").read_text()
    )
    fit = processes.run(*shlex.split(command[1].replace("\\\n", " ")), "--json")
    (estimate,) = fit.estimates()
    assert estimate["samples"] == 668
    # Given the slow errors, temperature and humidity are not significant: t² is 4 and 6.
    assert estimate["coef"] == pytest.approx([1.071, 0.259, 0, 0], abs=0.01)
    assert estimate["coef"][0] == pytest.approx(1.055, abs=1.96 * estimate["stderr"][0])
