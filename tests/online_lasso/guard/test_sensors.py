"""Sensors may differ in offset and weight, and may be many."""

import numpy as np
import pytest

from benchmarks.faults import NOISE, broken, fitted, stream
from online_lasso import OnlineLasso
from online_lasso.guard import roster
from online_lasso.guard.state import CAUSES

SMALL = {"k": 10, "nonzeros": 3}
OFFSETS = np.array([0, 0, 0, 0.5, -3])


def with_offsets(seed):
    made = stream(seed, noises=[NOISE] * 5, **SMALL)
    made.y[:] += OFFSETS
    return made


@pytest.mark.parametrize("forgetting", [1.0, 0.999, "auto"])
def test_a_steady_offset_is_learnt_and_shown_and_no_fault(forgetting):
    G, y, _, _ = made = with_offsets(0)
    model = fitted(made, forgetting=forgetting)
    reports = model.sensor_reports(range(5)).values()
    assert [report.offset for report in reports] == pytest.approx(OFFSETS, abs=0.1)
    assert [report.left_out for report in reports] == [None] * 5
    assert model.set_aside_ <= 5
    errors = y - model.predict(G, sensors=range(5))
    assert errors.mean(axis=0) == pytest.approx([0] * 5, abs=0.1)


def test_offsets_cost_the_estimate_little():
    errors = [
        [
            fitted(made).coef_ - made.x
            for made in (with_offsets(s), stream(s, 2000, [NOISE] * 5, **SMALL))
        ]
        for s in range(20)
    ]
    ours, without = np.square(errors).sum(axis=(0, 2))
    assert ours < 1.1 * without


def test_equal_sensors_get_no_offset_and_the_same_weight():
    reports = fitted(stream(0, noises=[NOISE] * 4, **SMALL)).sensor_reports(range(4)).values()
    assert [(report.offset, report.weight) for report in reports] == [(0, 1)] * 4


def weighted(scale=1.0):
    """A lone sensor, whose every other sample has a hundred times the noise and says so."""
    G, y, x, sound = stream(0, noises=[0.05, 5], **SMALL)
    G, y, weight = G.reshape(-1, 10), y.ravel(), scale * sound.ravel()
    y[3000] += 2
    model = OnlineLasso(10)
    return model, model.detailed_trace(G, y, weight=weight)[1].verdicts, x


def test_a_sample_is_judged_by_the_noise_that_its_weight_implies():
    model, verdicts, x = weighted()
    assert np.flatnonzero(verdicts).tolist() == [3000]
    np.testing.assert_allclose(model.coef_, x, atol=0.005)


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_only_the_ratios_of_weights_matter(scale):
    (model, verdicts, _), (scaled, same, _) = weighted(), weighted(scale)
    np.testing.assert_array_equal(same, verdicts)
    np.testing.assert_allclose(scaled.coef_, model.coef_)


def test_a_sample_of_weight_zero_is_neither_learnt_nor_set_aside():
    G, y, x, weight = stream(0, **SMALL)
    y[::7], weight[::7] = -9999, 0
    model = OnlineLasso(10)
    model.update_many(G, y, weight=weight)
    assert model.set_aside_ == 0
    np.testing.assert_allclose(model.coef_, x, atol=0.05)


def test_the_broken_one_of_a_thousand_is_found():
    made = broken(0, offset=20, start=30, instances=60, sensors=1000, **SMALL)
    model = fitted(made)
    reports = model.sensor_reports(range(1000))
    assert {label for label, report in reports.items() if report.left_out} == {999}
    assert model.set_aside_ <= 30 + 6
    np.testing.assert_allclose(model.coef_, made.x, atol=0.01)


def test_the_longest_silent_sensor_makes_room_and_leaves_nothing_behind(monkeypatch):
    monkeypatch.setattr(roster, "MOST_SENSORS", 4)
    G, y, _, _ = broken(0, offset=20, start=400, instances=600, **SMALL)
    model = OnlineLasso(10)
    model.update_many(G[:500], y[:500], sensors=list("abcd"))
    assert model.sensor_reports("d")["d"].left_out == "disagrees"
    model = OnlineLasso.from_state(model.export_state())
    model.update_many(G[500:, :3], y[500:, :3], sensors=list("abc"))
    model.update(G[0, 0], y[0, 0], "e")
    reports = model.sensor_reports("abcde")
    assert list(reports) == list("abce")
    assert reports["e"][:3] == (1, dict.fromkeys(CAUSES.values(), 0), None)


@pytest.mark.slow
def test_memory_for_sensors_is_bounded():
    count = roster.MOST_SENSORS + 1000
    G, y, _, _ = stream(0, count, k=3, nonzeros=1)
    model = OnlineLasso(3)
    model.update_many(G[:, 0], y[:, 0], sensors=range(count))
    assert list(model.sensor_reports(range(count))) == list(range(1000, count))
    assert len(model.export_state()["early.y"]) == 0


def test_a_sensor_that_sticks_twice_moves_nothing_else():
    G, y, _, _ = stream(0, 3000, [NOISE] * 5, k=6, nonzeros=3)
    y += [0, 0, 0, 2, 2]
    y[600:1200, 0], y[2400:, 0] = y[600, 0], y[2400, 0]
    model = OnlineLasso(6)
    for part, cause in enumerate([None, "stuck", None, None, "stuck"]):
        model.update_many(*(values[600 * part : 600 * (part + 1)] for values in (G, y)), range(5))
        first, *others = model.sensor_reports(range(5)).values()
        assert (first.left_out, model.moves_) == (cause, False)
        assert [report.offset for report in others] == pytest.approx([0, 0, 2, 2], abs=0.15)
        assert model.stderr_.max() < 0.012


@pytest.mark.parametrize("forgetting", [1.0, 0.99, "auto"])
def test_one_old_heavy_weight_does_not_shrink_the_intervals(forgetting):
    G, y, _, _ = stream(0, 8000, k=6, nonzeros=3)
    model = OnlineLasso(6, forgetting)
    model.update_many(G[:, 0], y[:, 0], weight=np.where(np.arange(8000) == 2000, 1e6, 1))
    assert model.predict(G[0, 0], return_std=True)[1] == pytest.approx(NOISE, rel=0.2)


def test_a_sensor_that_is_stuck_from_the_start_is_named_and_never_learnt():
    for seed in range(10):
        model = fitted(broken(seed, stuck=True, start=0, instances=300))
        report = model.sensor_reports([3])[3]
        assert (report.left_out, report.set_aside["stuck"]) == ("stuck", 300)
