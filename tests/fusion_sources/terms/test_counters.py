"""Counters and directions, whose means say nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_sources import SourceError, Terms
from tests.fusion_sources.reading import labelled_rows, opened, pipe_of, rows, said, saved

NAN = np.nan
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("readings", "gains"),
    [
        ([50, 53, 53, NAN, 57], [3, 0, NAN, 4]),
        ([50, 53, 2, 6], [3, 2, 4]),
        ([50, 53, 0, 4], [3, NAN, 4]),
        ([65530, 65534, 1, 5], [4, 3, 4]),
        ([32764, 32767, -32766, -32763], [3, 3, 3]),
        ([2**32 - 5, 2**32 - 2, 0, 3], [3, 2, 3]),
        ([99990, 99996, 3, 8], [6, 7, 5]),
        ([50, 53, 0, 60], [3, NAN, 7]),
        ([5000, 5003, 0, 0, 0, 5012], [3, NAN, NAN, NAN, 9]),
        ([5000, 5003, 0, 5002, 5005], [3, NAN, NAN, 3]),
        ([5000, 5003, 5002, 5006], [3, NAN, 3]),
        ([5000, 5003, 1200, 1204], [3, NAN, 4]),
        # A day's yield: once it has counted on from 0, a 0 is believed.
        ([20, 23, 0, 3, 26, 0, 0, 2], [3, NAN, 3, 23, NAN, 0, 2]),
    ],
    ids=str,
)
def test_increase_is_safe_across_drops(readings, gains):
    g = Terms("increase(c)").transform({"c": readings})
    np.testing.assert_array_equal(g[:, 0], [NAN, *gains])


@given(st.lists(st.sampled_from([0, 1, 5, 9, 998, 1003, NAN]), min_size=2), st.integers(1, 9))
def test_increase_is_never_negative_and_the_same_however_rows_are_split(readings, cut):
    whole, terms = Terms("increase(c)").transform({"c": readings}), Terms("increase(c)")
    parts = [terms.transform({"c": part}) for part in (readings[:cut], readings[cut:])]
    np.testing.assert_array_equal(np.vstack(parts), whole)
    assert not (whole < 0).any()


def meter(count=60):
    frame = pd.DataFrame({"t": pd.date_range("2024-03-01", periods=count, freq="10min")})
    frame["a"], frame["gain"] = RNG.normal(size=count).round(3), RNG.integers(20, 30, count)
    return frame.assign(kwh=(65_000 + frame.gain.cumsum()) % 65_536.0)


@pytest.mark.parametrize("name", ["kwh", "Energy (kWh)"])
def test_increase_may_be_the_target_and_its_own_lag(tmp_path, name):
    frame = meter().rename(columns={"kwh": name})
    path = saved(tmp_path, "Meter 7\n\n" + frame.to_csv(index=False))
    source = opened(path, target=f"increase({name})", terms=[f"lags(increase(`{name}`), 0, 1)"])
    assert rows(source) == np.column_stack([frame.gain[1:-1], frame.gain[2:]]).tolist()
    assert source.target == f"increase({name})"
    assert "without a known increase" in said(opened_and_read(path, f"increase({name})"))


def opened_and_read(path, target):
    rows(source := opened(path, target=target, columns="a"))
    return source


def test_counter_of_the_target_is_no_input(tmp_path):
    path = saved(tmp_path, meter()[["a", "kwh"]].to_csv(index=False))
    assert opened(path, target="increase(kwh)").names == ("a",)
    with pytest.raises(SourceError, match="is the target"):
        opened(path, target="increase(kwh)", terms=["increase(kwh)"])


def test_column_that_is_named_like_an_increase_is_read_as_it_is(tmp_path):
    path = saved(tmp_path, "Prices\n\na,increase(%)\n1,7\n2,5\n")
    assert rows(opened(path, target="increase(%)")) == [[1, 7], [2, 5]]


def test_each_sensor_has_its_own_counter(tmp_path):
    path = saved(tmp_path, "id,a,c\np,1,10\nq,1,500\np,2,12\nq,3,507\n")
    source = opened(path, target="increase(c)", sensor="id")
    assert labelled_rows(source) == [["p", 2, 2], ["q", 3, 7]]


@pytest.mark.parametrize("live", [False, True])
def test_interval_has_the_gains_of_its_readings(tmp_path, live):
    frame = meter()
    frame.loc[[14, 15], "kwh"] = 0, NAN
    text = frame.to_csv(index=False)
    options = {"terms": ["lags(increase(kwh), 1, 1)"], "time": ["t"], "every": "1h"}
    with pipe_of(text) as pipe:
        found = rows(
            opened(pipe if live else saved(tmp_path, text), target="increase(kwh)", **options)
        )
    sums = frame.gain.values.reshape(-1, 6).sum(axis=1).astype(float)
    sums[0] = 6 * frame.gain[1:6].mean()
    np.testing.assert_allclose(found, np.column_stack([sums[:-1], sums[1:]]))


def test_gain_during_an_outage_lands_in_no_interval(tmp_path):
    frame = meter().assign(kwh=lambda own: 1000 + 5 * own.index).drop(range(15, 34))
    path = saved(tmp_path, frame.to_csv(index=False))
    source = opened(path, target="increase(kwh)", columns="a", time=["t"], every="1h")
    assert [row[-1] for row in rows(source)] == [30] * 8


def test_counter_that_reports_only_changes_gains_nothing_in_silence(tmp_path):
    rain = {0: 7, 12: 8, 13: 10, 47: 11}
    path = saved(tmp_path, "t,rain,y\n" + "".join(f"{t},{rain.get(t, '')},1\n" for t in range(50)))
    source = opened(path, terms=["increase(rain)"], time=["t"], every="10s", changes_only="rain")
    assert [row[0] for row in rows(source)] == [3, 0, 0, 1]


def test_direction_is_averaged_as_a_vector(tmp_path, caplog):
    path = saved(tmp_path, "t;wind;y\n0;350,0;1\n1;10,0;1\n2;-999;1\n3;90,0;1\n")
    options = {"time": ["t"], "every": "2s", "missing": ["-999"], "changes_only": "none"}
    source = opened(path, terms=["direction(wind)"], **options)
    assert source.names == ("sin(wind°)", "cos(wind°)")
    np.testing.assert_allclose(rows(source), [[0, np.cos(np.pi / 18), 1], [1, 0, 1]], atol=1e-12)
    assert "direction(wind)" not in caplog.text
    opened(path, terms=["cos(wind*pi/180)"], **options)
    assert "write direction(wind)" in caplog.text
    g = Terms("direction(wind)").transform({"wind": [90, 180]})
    np.testing.assert_allclose(g, [[1, 0], [0, -1]], atol=1e-12)
