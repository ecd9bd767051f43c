"""Streams that break other packages. Both modes stay finite, and auto mode recovers."""

import numpy as np
import pytest

from benchmarks.tasks import sparse_signal
from online_lasso import OnlineLasso

K, NOISE = 20, 0.2**0.5

pytestmark = pytest.mark.parametrize("forgetting", [1.0, 0.99])


def ordinary(samples=2000, k=K):
    return sparse_signal(7, samples, k, nonzeros=4)


def follow(G, y, forgetting):
    """Return auto mode's model and trace, having seen that both modes stay finite throughout."""
    for make in OnlineLasso.paper, OnlineLasso:
        model = make(G.shape[1], forgetting=forgetting)
        trace = model.trace(G, y)
        assert all(np.isfinite(values).all() for values in trace)
    return model, trace


def assert_predicts_to_the_noise(trace):
    assert np.sqrt(np.mean(trace.residuals[-500:] ** 2)) < 1.15 * NOISE


def assert_finds(coef, x):
    np.testing.assert_array_equal(coef != 0, x != 0)
    np.testing.assert_allclose(coef, x, atol=0.15)


@pytest.mark.parametrize("size", [0.0, 1e-8, 1e-160])
@pytest.mark.parametrize("noise", [0.0, NOISE])
def test_it_recovers_from_100_000_zero_or_tiny_samples(forgetting, size, noise):
    G, y, x = ordinary(102_000)
    G[1000:-1000] *= size
    y[1000:-1000] = size * y[1000:-1000] + noise * np.random.default_rng(0).normal(size=100_000)
    model, trace = follow(G, y, forgetting)
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, x)


def test_zero_and_constant_columns_get_exactly_zero(forgetting):
    G, y, x = ordinary()
    idle = np.flatnonzero(x == 0)[:3]
    G[:, idle] = 0, 0.1, -7e8
    model, trace = follow(G, y + 3, forgetting)
    assert not trace.coef[:, idle].any()
    assert_finds(model.coef_, x)
    assert model.intercept_ == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("factor", [1.0, -3.7])
def test_one_of_two_duplicate_columns_carries_their_coefficient(forgetting, factor):
    G, y, x = ordinary()
    column = np.flatnonzero(x)[0]
    model, trace = follow(np.column_stack([G, factor * G[:, column]]), y, forgetting)
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, np.r_[x, 0])


def test_a_constant_column_is_learnt_once_it_moves(forgetting):
    G, y, x = ordinary(12_000)
    column = np.flatnonzero(x)[0]
    y[:10_000] += x[column] * (5.3 - G[:10_000, column])
    G[:10_000, column] = 5.3
    model, trace = follow(G, y, forgetting)
    assert trace.coef[9999, column] == 0
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, x)


def test_a_column_may_stick_for_long_and_move_again(forgetting):
    G, y, x = ordinary(82_000)
    column = np.flatnonzero(x)[0]
    y[1000:-1000] += x[column] * (5.3 - G[1000:-1000, column])
    G[1000:-1000, column] = 5.3
    model, trace = follow(G, y, forgetting)
    assert np.abs(trace.residuals[500:-1000]).max() < 6 * NOISE
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, x)


def test_columns_may_differ_in_scale_by_24_orders(forgetting):
    G, y, x = ordinary()
    scales = np.logspace(-12, 12, K)
    model, trace = follow(G * scales, y, forgetting)
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_ * scales, x)


def test_a_large_offset_costs_no_accuracy(forgetting):
    G, y, x = ordinary()
    model, trace = follow(G + 1e9, y - 1e11, forgetting)
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, x)
    assert np.std(model.predict(G + 1e9) + 1e11 - y) < 1.15 * NOISE


def test_fewer_samples_than_features_are_enough_for_a_sparse_x(forgetting):
    G, y, x = ordinary(1200, k=300)
    _, trace = follow(G, y, forgetting)
    np.testing.assert_allclose(trace.coef[149], x, atol=0.2)
    assert_predicts_to_the_noise(trace)


def test_a_constant_target_is_all_intercept(forgetting):
    G, _, _ = ordinary()
    model, trace = follow(G, np.full(len(G), 4.1), forgetting)
    assert not trace.coef.any()
    assert (model.intercept_, model.noise_) == (4.1, 0)


def test_a_constant_target_is_learnt_once_it_moves(forgetting):
    G, y, x = ordinary(5050)
    y[:50] = 0.5
    model, trace = follow(G, y, forgetting)
    assert_predicts_to_the_noise(trace)
    assert_finds(model.coef_, x)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_narrow_types_neither_overflow_nor_round(forgetting, dtype):
    G, y, x = ordinary()
    G, y = (2000 * G).astype(dtype), (2000 * y).astype(dtype)
    model, _ = follow(G, y, forgetting)
    wide, _ = follow(G.astype(float), y.astype(float), forgetting)
    np.testing.assert_array_equal(model.coef_, wide.coef_)
    assert_finds(model.coef_, x)


@pytest.mark.parametrize("seed", range(10))
def test_samples_of_any_size_leave_it_finite_and_are_forgotten(forgetting, seed):
    G, y, x = ordinary(7000, k=6)
    random = np.random.default_rng(seed)
    G[:300] *= 10 ** random.uniform(-320, 99, (30, 6)).repeat(10, axis=0)
    y[:300] *= 10 ** random.uniform(-320, 98, 30).repeat(10)
    follow(G, y, forgetting)
    _, trace = follow(G, y, 0.9 * forgetting)
    np.testing.assert_allclose(trace.coef[-500:].mean(axis=0), x, atol=0.15)
