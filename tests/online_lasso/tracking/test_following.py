"""How well `forgetting="auto"` follows x."""

import numpy as np
import pytest

from benchmarks import faults, moving, tasks, tracking
from benchmarks.tracking import follow, relative_errors
from online_lasso import OnlineLasso
from tests.data import shared


def partly_moving(seed, samples=3000, k=30, dtype=float, sensors=1):
    """Columns 0 and 1 wander, 2 to 5 stand still, and the rest are 0. The noise's size is 0.3."""
    random, x = np.random.default_rng(seed), np.zeros((samples, k), dtype)
    G, noise = random.standard_normal((samples, sensors, k)), random.normal(size=(samples, sensors))
    x[:, :2], x[:, 2:6] = 2 + moving.wander(random, samples, 0.998, np.zeros(2)) / 2, 1
    if dtype is complex:
        G, x = G + 1j * random.standard_normal(G.shape), x * np.exp(1j * np.arange(k))
    y = np.einsum("tnk,tk->tn", G, x) + 0.3 * noise
    return (G[:, 0], y[:, 0], x) if sensors == 1 else (G, y, x)


def test_a_still_x_gets_the_defaults_estimate_and_error_bars():
    for seed in range(5):
        G, y, _ = tasks.sparse_signal(seed, 3000)
        auto, default = OnlineLasso(100, "auto"), OnlineLasso(100)
        auto.update_many(G, y)
        default.update_many(G, y)
        np.testing.assert_allclose(auto.coef_, default.coef_, rtol=1e-9)
        np.testing.assert_allclose(auto.stderr_, default.stderr_, rtol=1e-9)
        assert (auto.jumps_, auto.details().memory[0]) == (0, 3000)


def test_slow_noise_is_not_taken_for_movement():
    streams = [faults.stream(seed, 3000, correlation=0.9) for seed in range(40)]
    auto, default = (faults.over_oracle(streams, forgetting=b)[0] for b in ("auto", 1.0))
    assert auto < 1.07 * default


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_faults_are_guarded_against_as_by_the_default(fault):
    make, options = faults.FAULTS[fault]
    streams = [make(seed, **options) for seed in range(2)]
    auto, default = (faults.over_oracle(streams, forgetting=b)[0] for b in ("auto", 1.0))
    assert auto < 1.1 * default


@pytest.mark.parametrize("signal", [{}, {"before": 400}, {"correlation": 0.7}, {"k": 400}], ids=str)
def test_a_jump_is_followed_within_200_samples(signal):
    assert np.median([tracking.recovery(seed, **signal) for seed in range(5)]) < 200


def test_a_jump_is_counted_once_and_shortens_the_memory():
    G, y, x = moving.jumping_signal(0)
    model = OnlineLasso(100, "auto")
    model.update_many(G, y)
    assert (model.jumps_, model.t, model.moves_) == (1, 2400, False)
    assert 300 < model.details().memory[0] <= 400
    assert np.array_equal(model.coef_ != 0, x != 0)


def test_a_jump_too_small_for_a_burst_is_counted_and_then_x_rests_again():
    G, y, x = tasks.sparse_signal(0, 5000, k=16, nonzeros=6)
    step = 0.35 * (np.arange(16) < 3)
    y[2000:] += G[2000:] @ step
    model = OnlineLasso(16, "auto")
    model.update_many(G, y)
    assert model.jumps_ == 1
    assert 2000 < model.details().memory[0] < 3000
    np.testing.assert_allclose(model.coef_, x + step, atol=0.04)


def test_one_coefficient_that_steps_is_followed():
    G, y, x = tasks.sparse_signal(0, 3000)
    column = np.flatnonzero(x == 0)[0]
    y[2000:] += 0.5 * G[2000:, column]
    x[column] = 0.5
    assert relative_errors(follow(G, y).coef[2300:], x).max() < 0.005


@pytest.mark.slow
def test_the_papers_case_is_followed_with_honest_error_bars():
    error, exact, nonzeros, values = tracking.drift(range(5))
    assert error <= 0.25
    assert exact > 0.7
    assert 0.85 <= nonzeros <= 0.99
    assert 0.9 <= values <= 0.98


@pytest.mark.parametrize(
    ("dtype", "options"),
    [(float, {}), (complex, {}), (float, {"nonnegative": True}), (float, {"intercept": False})],
    ids=str,
)
def test_still_coefficients_keep_their_long_memory_beside_moving_ones(dtype, options):
    G, y, x = partly_moving(0, dtype=dtype)
    coef = follow(G, y, **options).coef[1500:]
    errors = np.abs(coef - x[1500:]) ** 2
    fixed = (follow(G, y, factor, **options).coef for factor in tracking.FACTORS)
    assert errors.mean() < 0.8 * min(np.mean(np.abs(c - x)[1500:] ** 2) for c in fixed)
    assert errors[:, 2:6].mean() < 0.15 * errors[:, :2].mean()
    assert (coef[:, 6:] == 0).all(axis=1).mean() > 0.8


def test_no_coefficient_is_negative_when_the_truth_would_be():
    G, y, _ = tasks.drifting_signal(0, 1500, k=20, nonzeros=4)
    coef = follow(G, y, nonnegative=True).coef
    assert coef.min() == 0 < coef.max()


def test_the_memory_is_shorter_the_faster_x_moves():
    memories = []
    for keep in 0.99, 0.9999:
        G, y, _ = tasks.drifting_signal(0, 4000, k=20, nonzeros=4, memory=keep)
        memories.append(OnlineLasso(20, "auto").detailed_trace(G, y)[1].memory[-1])
    assert 3 < memories[0] < memories[1] / 4 < 100


def test_once_x_rests_the_estimate_is_as_good_as_a_new_models():
    G, y, x = tasks.drifting_signal(0, 8000, k=20, nonzeros=4)
    y[2000:] += (G * (x[2000] - x)).sum(axis=1)[2000:]
    trace, details = OnlineLasso(20, "auto").detailed_trace(G, y)
    assert details.memory[-1] > 3000
    assert np.array_equal(trace.coef[-1] != 0, x[0] != 0)
    assert np.sum((trace.coef[-1] - x[2000]) ** 2) < 1e-3


def test_a_noisy_sensor_and_a_broken_one_cost_little():
    G, y, x = partly_moving(0, sensors=4)
    sound = OnlineLasso(30, "auto").trace(G[:, :2], y[:, :2]).coef
    y[:, 2] += 3 * np.random.default_rng(1).standard_normal(len(y))
    y[1000:, 3] += 5
    model = OnlineLasso(30, "auto")
    coef = model.trace(G, y, sensors=np.tile(np.arange(4), (len(y), 1))).coef
    assert np.mean((coef - x)[1000:] ** 2) < 1.3 * np.mean((sound - x)[1000:] ** 2)
    assert model.jumps_ == 0


@pytest.mark.parametrize("guard", [True, False])
def test_a_burst_of_slow_noise_is_no_jump_and_leaves_the_estimate(guard):
    G, y, x = tasks.sparse_signal(0, 3000)
    y[2000:2600] += 10 * moving.wander(np.random.default_rng(0), 600, 0.8, np.ones(1))[:, 0]
    model = OnlineLasso(100, "auto", guard=guard)
    coef = model.trace(G, y).coef
    assert relative_errors(coef[2000:], x).max() < 0.002
    assert model.jumps_ == 0


def test_the_spread_follows_noise_that_has_grown():
    G, y, _ = tasks.sparse_signal(0, 2300)
    y[2000:] += 5 * np.random.default_rng(0).standard_normal(300)
    model = OnlineLasso(100, "auto")
    model.update_many(G, y)
    assert 3 < model.predict(G[0], return_std=True)[1] < 8


@pytest.mark.parametrize("size", [8, 9999])
def test_spikes_are_not_taken_for_steps(size):
    G, y, x = partly_moving(0)
    random = np.random.default_rng(1)
    y += 2 * moving.wander(random, len(y), 0.999, np.zeros(1))[:, 0]
    spiky = y + size * (random.random(len(y)) < 0.03)
    clean, hit = (np.mean((follow(G, values).coef - x)[1000:] ** 2) for values in (y, spiky))
    assert hit < 1.3 * clean


@pytest.mark.slow
def test_a_million_samples_leave_it_as_accurate_as_early_on():
    errors = tracking.long_run(100, k=30)
    assert np.mean(errors[-10:]) < 1.1 * np.mean(errors[:10]) < 0.27


@pytest.mark.parametrize(
    ("table", "bound"), [("turbine NOX", 3.42), ("air quality CO", 0.31), ("Dongsi PM2.5", 14.8)]
)
def test_it_predicts_a_real_table(table, bound):
    folder, target = tracking.TABLES[table]
    residuals = follow(*tasks.TABLES[folder](shared(folder), target)).residuals
    assert tracking.one_step_error(residuals) <= bound


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 300, 5000])
def test_it_follows_the_sound_motes_while_the_others_die(start):
    assert tracking.motes_error(shared("intel_lab"), start) <= 0.6


def test_the_first_morning_of_a_fleet_is_followed():
    """Until then y has been exactly 0, so that no error has a scale to be judged by."""
    random, sun = np.random.default_rng(0), np.r_[np.zeros(30), np.linspace(0, 1, 30) ** 2]
    G = np.c_[sun, random.standard_normal(60)].repeat(20, axis=0)
    y = 1000 * G[:, 0] * (1 + random.normal(0, 0.02, len(G)))
    residuals = OnlineLasso(2, "auto").trace(G, y, None, np.arange(len(y)) % 20).residuals
    assert np.std(residuals[800:]) < 1.3 * np.std((y - 1000 * G[:, 0])[800:])


def test_a_review_of_the_first_samples_does_not_upset_the_next_predictions():
    random, sensors = np.random.default_rng(0), np.arange(1200) % 4
    G = random.standard_normal((1200, 2))
    own = random.normal(0, 0.02, (300, 4)).cumsum(axis=0) + np.array([0, 1.5, 0, 3])
    residuals = OnlineLasso(2, "auto").trace(G, G[:, 0] + own.ravel(), None, sensors).residuals
    assert np.abs(residuals[200:]).max() < 0.25
