"""One bad sample or one broken sensor does not spoil the estimate."""

import numpy as np
import pytest

from benchmarks import faults, tasks
from benchmarks.faults import NOISE, broken, fitted, over_oracle, spikes, stream, wild
from online_lasso import OnlineLasso
from tests.data import shared


def changed(change, **options):
    """A maker of streams, where `change` spoils some samples and returns which."""

    def make(seed):
        made = stream(seed, **options)
        made.sound[change(*made[:3])] = 0
        return made

    return make


def rows_of_stand_ins(G, y, x):
    G[[0, 5, 900]] = y[[0, 5, 900]] = -9999
    return [0, 5, 900]


def dead_input(G, y, x):
    G[1200:1400, 0, np.flatnonzero(x)[0]] = -9999
    return np.s_[1200:1400]


def frozen_sensor(G, y, x):
    G[700:, 3], y[700:, 3] = G[700, 3], y[700, 3]
    return np.s_[700:, 3]


def creeping_sensor(G, y, x):
    y[700:, 3] += 0.01 * np.arange(1300)
    return np.s_[700:, 3]


FOUR = [NOISE] * 4
MORE_FAULTS = {
    "rows of stand-ins": (changed(rows_of_stand_ins), {}),
    "a dead input": (changed(dead_input), {}),
    "a dead y from the start": (wild, {"rows": range(30)}),
    "a dead y for long": (wild, {"rows": range(1200, 1400)}),
    "a huge first y": (wild, {"rows": [0], "value": 1e30}),
    "a frozen sensor": (changed(frozen_sensor, noises=FOUR), {}),
    "a creeping sensor": (changed(creeping_sensor, noises=FOUR), {}),
    "one of two": (broken, {"gain": 2, "sensors": 2}),
    "an offset from the start": (broken, {"offset": 5, "start": 0}),
    "complex spikes": (spikes, {"dtype": complex}),
    "a complex gain": (broken, {"gain": 1j, "dtype": complex}),
    "spikes in slow noise": (spikes, {"correlation": 0.9}),
}
ALL_FAULTS = faults.FAULTS | MORE_FAULTS


@pytest.mark.slow
@pytest.mark.parametrize("fault", faults.FAULTS)
def test_the_documented_faults_cost_a_tenth_at_most(fault):
    make, options = faults.FAULTS[fault]
    ratio, surplus = over_oracle(make(seed, **options) for seed in range(20))
    assert ratio <= 1.1
    assert surplus < 0.002


@pytest.mark.parametrize(
    ("fault", "runs"),
    [(fault, 3) for fault in ALL_FAULTS]
    + [pytest.param(fault, 20, marks=pytest.mark.slow) for fault in MORE_FAULTS],
)
def test_a_fault_leaves_the_error_near_an_oracles(fault, runs):
    make, options = ALL_FAULTS[fault]
    ratio, surplus = over_oracle(make(seed, **options) for seed in range(runs))
    assert ratio <= 1.5
    assert surplus < 0.002


def test_without_the_guard_every_sample_counts_alike():
    G, y, _, _ = made = wild(0, k=3, nonzeros=3, value=30)
    model = fitted(made, guard=False)
    expected = np.linalg.lstsq(np.column_stack([G[:, 0], np.ones(len(y))]), y[:, 0])[0]
    np.testing.assert_allclose([*model.coef_, model.intercept_], expected, atol=1e-9)
    assert (model.set_aside_, fitted(made).set_aside_) == (0, 1)


@pytest.mark.parametrize("options", [{"nonnegative": True}, {"forgetting": 0.99}], ids=str)
def test_it_works_with_other_options(options):
    made, sound = broken(0, gain=2, signs=False), stream(0, noises=FOUR, signs=False)
    error, least = (np.linalg.norm(fitted(s, **options).coef_ - s.x) for s in (made, sound))
    assert error < 2 * least


@pytest.mark.parametrize("sensors", [1, 4])
def test_a_clean_stream_is_learnt_as_without_the_guard(sensors):
    for seed in range(3):
        made = stream(seed, noises=[NOISE] * sensors)
        model = fitted(made)
        assert model.set_aside_ == 0
        np.testing.assert_allclose(model.coef_, fitted(made, guard=False).coef_, atol=2e-3)


def test_a_broken_sensor_is_named_and_taken_back():
    G, y, _, _ = broken(0, gain=2, end=1000)
    model = OnlineLasso(100)
    model.update_many(G[:1000], y[:1000], sensors=list("abcd"))
    reports = model.sensor_reports("abcde")
    assert list(reports) == list("abcd")
    assert [report.left_out for report in reports.values()] == [None, None, None, "disagrees"]
    model.update_many(G[1000:1100], y[1000:1100], sensors=list("abcd"))
    report = model.sensor_reports("d")["d"]
    assert (report.left_out, report.samples) == (None, 1100)
    assert 290 < sum(report.set_aside.values()) == model.set_aside_ < 400


def test_it_learns_each_sensors_noise():
    reports = fitted(faults.unequal(0)).sensor_reports(range(4)).values()
    assert [report.noise for report in reports] == pytest.approx([0.05, 0.2, 1, 3], rel=0.15)


@pytest.mark.parametrize("sensors", [1, 4])
def test_a_jump_is_let_in_within_50_instances(sensors):
    assert max(faults.recovery_delay(seed, sensors) for seed in range(4)) <= 50


@pytest.mark.parametrize("forgetting", [1.0, 0.99])
@pytest.mark.parametrize(("jitter", "effect"), [(0, 20), (0, 1), (1e-4, 20)])
def test_a_switch_that_is_seldom_on_is_no_fault(forgetting, jitter, effect):
    G, y, _ = tasks.sparse_signal(0, 12_000, k=10, nonzeros=3)
    switch = jitter * np.random.default_rng(1).standard_normal(len(y))
    switch[499::500] = 1
    model = OnlineLasso(11, forgetting)
    model.update_many(np.column_stack([G, switch]), y + effect * switch)
    assert model.set_aside_ == 0
    if forgetting == 1 or effect > 5:
        assert model.coef_[10] == pytest.approx(effect, rel=0.2)


def test_an_input_that_moves_far_for_good_is_let_in():
    G, y, x = tasks.sparse_signal(0, 3000, k=10, nonzeros=3)
    G[2000:, np.flatnonzero(x == 0)[0]] += 1e4
    model = OnlineLasso(10)
    model.update_many(G, y)
    assert 0 < model.set_aside_ <= 40


@pytest.mark.parametrize("forgetting", [1.0, 0.999])
def test_a_faulty_stream_gives_the_same_bits_however_it_is_split_or_stored(forgetting):
    G, y, _, _ = broken(0, gain=2, start=0, end=200, instances=500, k=30)
    y[[2, 400], 0] = -9999
    whole, model = OnlineLasso(30, forgetting), OnlineLasso(30, forgetting)
    trace, details = whole.detailed_trace(G, y, sensors=range(4))
    for t in range(len(y)):
        model.update(G[t], y[t], sensors=range(4))
        if t % 13 == 0:
            model = OnlineLasso.from_state(model.export_state())
        shown = model.coef_, model.stderr_, model.set_aside_
        np.testing.assert_equal(shown, (trace.coef[t], details.stderr[t], details.set_aside[t]))
    np.testing.assert_equal(model.export_state(), whole.export_state())


@pytest.mark.parametrize("sensors", [["a"], [["a"], ["b"]], [{}, {}]], ids=str)
def test_labels_that_do_not_fit_y_are_refused(sensors):
    model = OnlineLasso(1)
    with pytest.raises(ValueError, match="label"):
        model.update([[1], [2]], [1, 2], sensors)
    assert model.t == 0


@pytest.mark.slow
@pytest.mark.parametrize("forgetting", [1.0, 0.999])
def test_dying_motes_do_not_spoil_the_sound_ones(forgetting):
    """With a shorter memory they can, a limit that docs/guard.md states."""
    ours, fed_clean = faults.motes_errors(tasks.motes(shared("intel_lab")), forgetting)
    assert ours <= 1.1 * fed_clean


@pytest.mark.parametrize("forgetting", [0.9, 0.99, 1.0, "auto"])
def test_the_review_of_early_samples_does_not_take_a_moving_x_for_a_fault(forgetting):
    set_aside = 0
    for seed in range(4):
        model = OnlineLasso(100, forgetting)
        model.update_many(*tasks.drifting_signal(seed, 1100)[:2])
        set_aside += model.set_aside_
    assert set_aside <= 4
