"""Columns that report only their changes, and words that end a value."""

import logging

import numpy as np
import pytest

from tests.fusion_sources.reading import long_text

HOURLY = {"long": "name,value", "every": "1h", "columns": "a"}


def heater(seed, hours=100):
    """Whether it is on, minute by minute."""
    random = np.random.default_rng(seed)
    lengths = 1 + random.exponential([70, 25] * hours * 2).astype(int)
    return np.repeat(np.arange(len(lengths)) % 2, lengths)[: 60 * hours]


def changes(name, states):
    minutes = np.flatnonzero(np.diff(states, prepend=np.nan) != 0)
    return [(60 * minute, name, states[minute]) for minute in minutes]


def readings(name, values):
    return [(60 * minute, name, value) for minute, value in enumerate(values)]


def history(*series):
    return long_text(sorted((row for own in series for row in own), key=lambda row: row[0]))


def meter(states):
    return readings("y", 2000 * states + np.arange(len(states)) % 60 / 1000)


@pytest.mark.parametrize("seed", range(3))
def test_switch_is_found_to_report_changes_and_is_weighed_by_time(read, seed, caplog):
    caplog.set_level(logging.INFO)
    on = heater(seed)
    got, source = read(history(changes("a", on), meter(on)), **HOURLY)
    # Live, the first changes must show the habit.
    start = 0 if source.replayable else 10
    shares = on.reshape(-1, 60).mean(axis=1)
    assert [row[0] for row in got] == [str(3600 * hour) for hour in range(100)]
    assert [row[1] for row in got][start:] == pytest.approx(shares[start:])
    assert "a seems to report only changes" in caplog.text
    assert "y seems" not in caplog.text


def test_set_point_with_many_levels_is_carried_through_its_silences(read):
    random = np.random.default_rng(0)
    points = np.repeat(random.normal(20, 2, 200).round(2), random.geometric(1 / 150, 200))[:6000]
    got, _ = read(history(changes("a", points), meter(points)), **HOURLY)
    assert [row[1] for row in got][-60:] == pytest.approx(points.reshape(-1, 60).mean(axis=1)[-60:])


def test_value_that_came_once_holds_throughout(read):
    got, _ = read(history([(0, "a", 21)], meter(np.zeros(240))), **HOURLY)
    assert [row[1] for row in got] == [21] * 4


def test_target_may_report_only_changes(read):
    on = heater(1)
    got, _ = read(history(readings("a", on + np.arange(6000) / 1e6), changes("y", on)), **HOURLY)
    assert [row[2] for row in got][-80:] == pytest.approx(on.reshape(-1, 60).mean(axis=1)[-80:])


def test_gap_in_a_sampled_column_stays_a_gap(read):
    values = np.random.default_rng(0).normal(size=600).round(3)
    kept = [row for row in readings("a", values) if not 4.5 * 3600 <= row[0] < 7 * 3600]
    got, _ = read(history(kept, meter(values)), **HOURLY)
    assert [int(row[0]) // 3600 for row in got] == [0, 1, 2, 3, 4, 7, 8, 9]
    assert got[4][1] == pytest.approx(values[240:270].mean())


@pytest.mark.parametrize(
    ("options", "means"),
    [
        ({"changes_only": "a"}, [0.75, 0, 0]),
        ({"changes_only": "a", "max_age": "30min"}, [2 / 3, 0]),
        ({"changes_only": "none"}, [0.5]),
    ],
)
def test_user_may_name_the_states_and_limit_their_age(read, options, means):
    got, _ = read(history([(0, "a", 1), (2700, "a", 0)], meter(np.zeros(180))), **HOURLY | options)
    assert [row[1] for row in got] == pytest.approx(means)


@pytest.mark.parametrize("word", ["unavailable", "unknown", "ERR"])
def test_word_ends_a_value(read, word):
    text = history([(0, "a", 1), (100, "a", word), (230, "a", 2)], meter(np.zeros(5)))
    got, _ = read(text, long="name,value", columns="a")
    assert [row[:2] for row in got] == [["0", 1], ["60", 1], ["240", 2]]
    got, _ = read(text, **HOURLY | {"every": "1min", "changes_only": "a"})
    assert [row[:2] for row in got] == [["0", 1], ["60", 1], ["180", 2], ["240", 2]]


def test_word_ends_a_value_in_a_wide_table_but_an_empty_cell_does_not(read):
    got, _ = read("t,a,y\n0,1,10\n1,,20\n2,unavailable,30\n3,,40\n4,5,50\n")
    assert got == [["0", 1, 10], ["1", 1, 20], ["4", 5, 50]]
