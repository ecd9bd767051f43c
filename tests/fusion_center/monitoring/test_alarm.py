"""The alarm for a sensor that reads low or high."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.data import shared
from tests.monitoring import Followed

KNOTS = 4, 6, 8, 10, 11, 12, 14
LAST_DAY = 288  # its first instance


@cache
def wind_farm():
    """G and y with a column for each turbine, and their names."""
    table = pd.read_csv(shared("wind_farm") / "turbines.csv.gz")
    hinges = [np.maximum(table.wind - knot, 0) for knot in KNOTS]
    G = np.column_stack([table.wind, *hinges, table.gusts, table.temperature])
    return G.reshape(432, 8, -1), table.power.to_numpy().reshape(432, 8), list(table.turbine[:8])


def alarms(run):
    return [event for event in run.events if event.kind.startswith("reads")]


def fleet(instances, sensors=5, dtype=float):
    random = np.random.default_rng(0)
    G = random.uniform(1, 3, (instances, sensors, 3)).astype(dtype)
    return G, G @ [20, 10, 0] + random.standard_normal((instances, sensors))


@pytest.mark.parametrize("forgetting", [1.0, "auto"])
def test_real_turbines_raise_no_alarm_and_each_one_that_is_cut_is_named_in_time(forgetting):
    G, y, ids = wind_farm()
    run = Followed(0.1, forgetting=forgetting)
    run.feed(ids, G, y, 432)
    assert not alarms(run)
    for cut, id in enumerate(ids):
        run, less = Followed(0.1, forgetting=forgetting), y.copy()
        less[LAST_DAY:, cut] *= 0.8
        run.feed(ids, G, less, 432)
        (alarm,) = alarms(run)
        assert (alarm.kind, alarm.sensor, alarm.time) == ("reads_low", id, alarm.t - 1)
        assert 0 < alarm.t - LAST_DAY <= 40


@pytest.mark.parametrize("settings", [{}, {"guard": False}, {"mode": "paper"}], ids=str)
@pytest.mark.parametrize(("gain", "kind"), [(0.8, "reads_low"), (1.2, "reads_high")])
@pytest.mark.parametrize("dtype", [float, complex])
def test_bias_is_the_share_that_a_sensor_is_off_and_its_alarm_ends_once(
    settings, gain, kind, dtype
):
    run, (G, y) = Followed(0.1, **settings), fleet(1400, dtype=dtype)
    y[1000:1150, 2] *= gain
    run.feed("abcde", G[:1150], y[:1150], 500)
    biases = [run.monitor.findings.standing(id).bias for id in "abcde"]
    assert biases == pytest.approx([0, 0, gain - 1, 0, 0], abs=0.015)
    assert run.flagged() == ["c"]
    run.feed("abcde", G[1150:], y[1150:], 500)
    assert [(each.kind, each.sensor) for each in alarms(run)] == [
        (kind, "c"),
        ("reads_normal", "c"),
    ]


def test_alarm_is_not_hidden_by_a_learnt_offset_and_changes_no_estimate():
    runs, (G, y) = (Followed(0.1), Followed()), fleet(1500)
    y[:, 1] -= 9
    for run in runs:
        run.feed("abcde", G, y, 500)
    assert runs[0].monitor.reports["b"].offset == pytest.approx(-9, abs=0.5)
    assert [run.flagged() for run in runs] == [["b"], []]
    assert runs[0].run.model.lasso.coef_.tolist() == runs[1].run.model.lasso.coef_.tolist()


def test_bias_that_hovers_at_the_tolerance_is_one_alarm():
    run, (G, y) = Followed(0.1), fleet(3000)
    y[500:, 0] *= 0.9
    run.feed("abcde", G, y, 3000)
    assert [event.kind for event in alarms(run)] == ["reads_low"]


def test_change_of_all_sensors_and_single_wild_values_raise_none():
    run, (G, y) = Followed(0.03), fleet(1500)
    y[1000:] *= 0.8
    y[300:900:20, 3] = -9999
    run.feed("abcde", G, y, 1500)
    assert not alarms(run)


def test_slow_sensors_are_peers_between_their_samples():
    run, (G, y) = Followed(0.1), fleet(3000, 3)
    for start in range(0, 3000, 750):
        run.feed("abc", G[start : start + 50], y[start : start + 50], 50)
        run.feed("a", G[start + 50 : start + 750, :1], y[start + 50 : start + 750, :1], 700)
    assert run.monitor.findings.standing("a").bias == pytest.approx(0, abs=0.02)


def test_lone_sensor_has_no_bias():
    run, (G, y) = Followed(0.1), fleet(600, 1)
    y[300:] *= 0.5
    run.feed("a", G, y, 600)
    assert (run.monitor.findings.standing("a").bias, alarms(run)) == (None, [])


@pytest.mark.slow
def test_fit_names_the_turbine_with_the_time_and_saves_its_bias(processes):
    table = pd.read_csv(shared("wind_farm") / "turbines.csv.gz")
    table.loc[(table.turbine == "MRG_T03") & (table.time >= "2023-01-03"), "power"] *= 0.8
    table.to_csv(processes.folder / "farm.csv", index=False)
    options = "--target", "power", "--sensor", "turbine", "--time", "time", "--output", "fit.json"
    terms = "--columns", "gusts,temperature", "--terms", f"hinges(wind, {str(KNOTS)[1:-1]})"
    fit = processes.run("fit", "farm.csv", *options, *terms, "--tolerance", "10%")
    (line,) = [line for line in fit.log.splitlines() if "it reads" in line]
    assert "'MRG_T03'" in line
    assert "(at 2023-01-03 03:" in line
    assert ["reads low" in row for row in fit.output.splitlines() if "MRG_T" in row] == [1] + [
        0
    ] * 7
    saved = json.loads((processes.folder / "fit.json").read_text())["sensors"]
    assert saved["MRG_T03"]["bias"] == pytest.approx(-0.19, abs=0.03)
    assert [id for id in saved if saved[id]["flagged"]] == ["MRG_T03"]
