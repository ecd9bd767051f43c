"""Clocks that jump or start again, and rows that are out of order."""

import logging
from datetime import datetime, timedelta

import pytest

from tests.fusion_sources.reading import long_text, opened, piped, read_file, said, saved

YEAR = 365 * 24 * 60


def dated(minute):
    return (datetime(2025, 6, 3) + timedelta(minutes=minute)).isoformat()


def table(times, form="wide"):
    """The text and the options of a table whose row n has a = n and y = 10n."""
    if form == "wide":
        return "t,a,y\n" + "".join(f"{t},{n},{10 * n}\n" for n, t in enumerate(times)), {}
    entries = [(t, *pair) for n, t in enumerate(times) for pair in [("a", n), ("y", 10 * n)]]
    return long_text(entries), {"long": "name,value", "columns": "a"}


def used(got):
    assert all(y == 10 * a for _, a, y in got)
    return [a for _, a, _ in got]


forms = pytest.mark.parametrize("form", ["wide", "long"])


@forms
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("years", [11, -20])
def test_rows_of_a_wrong_year_cost_only_themselves(read, form, count, years):
    bad = range(40, 40 + count)
    text, options = table([dated(n + years * YEAR * (n in bad)) for n in range(100)], form)
    assert used(read(text, **options)[0]) == [n for n in range(100) if n not in bad]


@forms
def test_long_spell_in_a_wrong_year_costs_no_later_row(read, form):
    text, options = table([dated(n + 11 * YEAR * (100 <= n < 160)) for n in range(400)], form)
    assert set(used(read(text, **options)[0])) >= {*range(100), *range(160, 400)}


@forms
@pytest.mark.parametrize("days", [3, 800])
def test_true_pause_costs_no_row(read, form, days):
    text, options = table([dated(n + days * 1440 * (n >= 50)) for n in range(100)], form)
    assert used(read(text, **options)[0]) == [*range(100)]


@forms
def test_uptime_that_starts_again_is_followed(read, form, caplog):
    caplog.set_level(logging.INFO)
    text, options = table([*range(2, 80), *range(2, 40), *range(2, 100)], form)
    got, _ = read(text, **options)
    assert used(got) == [*range(214)]
    times = [float(row[0]) for row in got]
    assert times == sorted(set(times))
    assert "is followed" in caplog.text


def test_uptime_in_hours_and_minutes_is_followed_too(read):
    text, _ = table([f"00:{n % 50:02}:00" for n in range(100)])
    got, _ = read(text)
    assert (used(got), got[-1][0]) == ([*range(100)], "01:39:00")


def test_false_start_does_not_hide_a_restart(read):
    found = used(read(table([*range(50), 0, 1, 2, *range(47)])[0])[0])
    assert [n for n in found if n not in (50, 51, 52)] == [*range(50), *range(53, 100)]


def test_no_mean_mixes_rows_from_before_and_after_a_restart(read):
    text, _ = table([*range(60), *range(60)])
    assert used(read(text, every="10s")[0]) == [n + 4.5 for n in range(0, 120, 10)]


@forms
def test_live_clock_that_is_set_back_is_followed(form):
    text, options = table([dated(n - 30 * (n >= 50)) for n in range(100)], form)
    got, _ = piped(text, time=["t"], **options)
    assert used(got) == [*range(100)]
    assert got[-1][0] == dated(69)


@forms
@pytest.mark.parametrize("spell", [dated, str])
def test_exports_that_were_pasted_in_the_wrong_order_are_sorted(tmp_path, form, spell):
    text, options = table([spell(n) for n in [*range(80, 100), *range(80)]], form)
    assert used(read_file(tmp_path, text, time=["t"], **options)[0]) == [
        *range(20, 100),
        *range(20),
    ]


@pytest.mark.parametrize("spell", [dated, str])
def test_rows_that_two_exports_share_are_used_once(tmp_path, spell):
    lines = [f"{spell(n)},{n},{10 * n}\n" for n in [*range(60, 100), *range(80)]]
    got, source = read_file(tmp_path, "t,a,y\n" + "".join(lines), time=["t"])
    assert used(got) == [*range(100)]
    assert "20 doubled" in said(source)


def test_export_that_ends_with_a_pause_keeps_its_last_row(tmp_path):
    text, _ = table([dated(n) for n in [*range(30, 40), 600, *range(30)]])
    assert used(read_file(tmp_path, text, time=["t"])[0]) == [*range(11, 41), *range(11)]


def test_rare_event_is_in_place_if_other_series_reach_its_time(tmp_path):
    early = [(dated(n), "a", n) for n in range(20)] + [(dated(30), "y", 190)]
    late = [(dated(9000), "a", 7), (dated(9001), "y", 70)]
    others = [(dated(n), "y", 190) for n in range(100, 9000, 100)]
    got, _ = read_file(tmp_path, long_text([*others, *late, *early]), time=["t"], long="name,value")
    assert got[-1] == [dated(9001), 7, 70]


@pytest.mark.parametrize("fault", ["soon,1,2", "{n},1,ERR", "0,0,0"])
@pytest.mark.parametrize(("period", "warned"), [(5, True), (20, False)])
def test_losing_over_a_tenth_of_the_rows_gets_a_warning(read, caplog, fault, period, warned):
    lines = ["{n},{n},{n}" if n % period or not n else fault for n in range(200)]
    read("t,a,y\n" + "".join(line.format(n=n) + "\n" for n, line in enumerate(lines)))
    assert ("are lost" in caplog.text) == warned


@pytest.mark.parametrize(("sparse", "warned"), [("y", False), ("a", True)])
@pytest.mark.parametrize("terms", [None, ["lags(a, 0, 2)"]])
def test_intervals_without_a_target_are_no_loss(read, caplog, sparse, warned, terms):
    cells = [{"a": n, "y": n} | ({sparse: ""} if n % 6 > 2 else {}) for n in range(600)]
    lines = "".join(f"{10 * n},{own['a']},{own['y']}\n" for n, own in enumerate(cells))
    read("t,a,y\n" + lines, every="10s", changes_only="none", terms=terms)
    assert ("intervals are lost" in caplog.text) == warned


def test_losses_get_a_warning_without_times_too(tmp_path, caplog):
    text = "a,y\n" + "1,2\n2,3\n3,4\n4,\n" * 10
    assert sum(len(batch.y) for batch in opened(saved(tmp_path, text)).batches()) == 30
    assert "10 of 40 rows are lost" in caplog.text
