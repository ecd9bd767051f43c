"""Terms of the calendar, long cycles, and the constant pi."""

import sys

import numpy as np
import pandas as pd
import pytest

from fusion_sources import SourceError, Terms
from fusion_sources.terms.calendar import holidays_of
from fusion_sources.terms.recipe import Recipe
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import opened, rows, saved

TIMES = pd.Series(pd.date_range("1969-12-20", "2026-01-01", periods=300, tz="UTC")).dt.floor("s")


def test_calendar_is_that_of_pandas_on_the_zones_clock(tmp_path):
    wall = TIMES.dt.tz_convert("America/New_York").dt
    day = wall.day_of_week
    expected = np.column_stack([wall.hour, day, wall.month, day >= 5]).tolist()
    terms, zone = "hour(), weekday(), month(), weekday() >= 5", "America/New_York"
    assert Terms(terms, zone=zone).transform({"time": TIMES}).tolist() == expected
    path = saved(tmp_path, pd.DataFrame({"time": TIMES, "y": 0}).to_csv(index=False))
    source = opened(path, terms=[terms], time=["time"], zone=zone)
    assert [row[:-1] for row in rows(source)] == expected


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_time_has_a_zone(unit):
    times = TIMES[100:]
    numbers = times.dt.as_unit(unit).astype("int64")
    hours = Terms("hour()", zone="Asia/Kolkata").transform({"time": numbers})
    assert hours[:, 0].tolist() == times.dt.tz_convert("Asia/Kolkata").dt.hour.tolist()


def test_levels_of_the_calendar_are_known_without_any_data():
    assert Terms("levels(weekday(), 5, 6)").names == ("weekday()=5", "weekday()=6")
    g = Terms("levels(month())").transform({"time": ["2024-02-29", None]})
    np.testing.assert_array_equal(g, [np.eye(12)[1], np.full(12, np.nan)])


def test_holidays_are_those_of_the_country_or_the_region():
    days = ["2024-01-01 23:00", "2024-01-02", "2024-01-06", "2024-03-29", "2025-04-18"]
    g = Terms('holiday("DE"), holiday("de-by"), holiday("US")').transform({"time": days})
    assert g.T.tolist() == [[1, 0, 0, 1, 1], [1, 0, 1, 1, 1], [1, 0, 0, 0, 0]]


def test_holidays_name_their_extra(monkeypatch):
    holidays_of.cache_clear()
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(SourceError, match=r"sparse-fusion\[holidays\]"):
        Terms('holiday("FR")')


@pytest.mark.parametrize(
    ("term", "told"),
    [
        *((f'holiday("{place}")', "no holidays are known") for place in ("XX", "DE-XX", "utils")),
        ("holiday(DE)", "like holiday"),
        ("hour(time)", r"like hour\(\)"),
        ("levels(weekday(), 7)", "from 0 to 6"),
        ("levels(a*b)", "like levels"),
        *((f"{function}()", f"like {function}") for function in ("levels", "poly", "log")),
        ("direction(a + 1)", "column of degrees"),
        *((f"cycle({period})", "30.44d") for period in ("1mo", "1M", "3months")),
        ("cycle(11y)", "up to 10y"),
    ],
)
def test_mistake_says_what_to_write(term, told):
    with pytest.raises(SourceError, match=told):
        Terms(term)


@pytest.mark.parametrize(
    ("times", "term"), [(["5", "6"], "hour()"), (["10:00", "11:00"], "weekday()")]
)
def test_calendar_needs_times_that_tell_it(tmp_path, times, term):
    path = saved(tmp_path, "t,y\n" + "".join(f"{time},1\n" for time in times))
    with pytest.raises(SourceError, match="cannot be told from"):
        opened(path, terms=[term], time=["t"])
    with pytest.raises(SourceError, match="needs --time"):
        opened(path, terms=[term])


def test_year_is_a_period_and_a_minute_on_daily_rows_is_warned_of(tmp_path, caplog):
    assert Terms("cycle(1y)").names == Terms("cycle(365.25d)").names
    path = saved(tmp_path, "t,y\n" + "".join(f"2024-03-{day:02},1\n" for day in range(1, 20)))
    rows(opened(path, terms=["cycle(1w)"], time=["t"]))
    assert "constant" not in caplog.text
    rows(opened(path, terms=["cycle(1m)"], time=["t"]))
    assert "a cycle of 1min is constant on rows that are 1d apart: m stands" in caplog.text


@pytest.mark.parametrize(("name", "value"), [("b", np.pi), ("pi", 5)])
def test_pi_is_the_number_unless_a_column_has_that_name(tmp_path, name, value):
    assert Terms("a*pi").transform({"a": [2], name: [5]}).tolist() == [[2 * value]]
    source = opened(saved(tmp_path, f"a,{name},y\n2,5,1\n"), terms=["a*pi"])
    assert rows(source) == [[2 * value, 1]]
    # A model keeps its meaning, whatever a later source has.
    later = saved(tmp_path, "a,pi,y\n2,5,1\n")
    recipe = Recipe.from_data(source.recipe.as_data())
    assert rows(FileOptions(target="y").open(str(later), recipe=recipe)) == [[2 * value, 1]]
