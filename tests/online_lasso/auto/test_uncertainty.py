"""Slow noise, silence, error bars, and seeing that x moves."""

import numpy as np
import pytest

from benchmarks import faults
from benchmarks.tasks import drifting_signal, sparse_signal
from online_lasso import OnlineLasso


@pytest.mark.parametrize("runs", [10, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sensors", [1, 3])
def test_slow_noise_on_slow_inputs_does_not_flood_the_support(runs, sensors):
    assert faults.exact_support(range(runs), noises=[faults.NOISE] * sensors) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("noise", faults.NOISES)
def test_95_percent_intervals_hold_coefficients_and_new_values(noise):
    assert faults.coverage(range(200), **faults.NOISES[noise]) == pytest.approx(0.95, abs=0.03)


def test_error_bars_are_those_of_least_squares_and_for_a_zero_as_if_it_were_fitted():
    G, y, x = sparse_signal(0, 3000, k=8, nonzeros=3, correlation=0.7)
    model = OnlineLasso(8)
    model.update_many(G, y)
    np.testing.assert_array_equal(model.coef_ != 0, x != 0)
    for k in range(8):
        columns = np.column_stack([G[:, k], G[:, (x != 0) & (np.arange(8) != k)], np.ones(3000)])
        expected = model.noise_ * np.linalg.inv(columns.T @ columns)[0, 0] ** 0.5
        assert model.stderr_[k] == pytest.approx(expected, rel=0.02)
    far = 100 * G[:5]
    columns, new = (np.column_stack([g[:, x != 0], np.ones(len(g))]) for g in (G, far))
    leverage = np.sum(new @ np.linalg.inv(columns.T @ columns) * new, axis=1)
    spread = model.predict(far, return_std=True)[1]
    np.testing.assert_allclose(spread, model.noise_ * (1 + leverage) ** 0.5, rtol=0.02)


def test_nothing_is_known_of_a_constant_column_or_from_one_sample():
    G, y, _ = sparse_signal(0, 100, k=3, nonzeros=1)
    G[:, 0], model = 7, OnlineLasso(3)
    model.update(G[0], 5.0)
    assert np.isinf(model.stderr_).all()
    assert model.predict(G[1], return_std=True)[1] >= 5
    model.update_many(G, y)
    assert np.isinf(model.stderr_).tolist() == [True, False, False]


def test_paper_mode_says_that_it_has_no_error_bars():
    with pytest.raises(AttributeError, match="auto mode"):
        _ = OnlineLasso.paper(2).stderr_
    with pytest.raises(ValueError, match="auto mode"):
        OnlineLasso.paper(2).predict([1, 2], return_std=True)


def test_it_sees_that_x_moves_and_widens_its_error_bars():
    inside = []
    for seed in range(10):
        G, y, x = drifting_signal(seed, 2000)
        model = OnlineLasso(100)
        model.update_many(G, y)
        assert model.moves_
        inside += list((np.abs(model.coef_ - x[-1]) < 1.96 * model.stderr_)[x[-1] != 0])
    assert np.mean(inside) >= 0.85


@pytest.mark.parametrize("correlation", [0.0, 0.95])
def test_a_still_x_is_not_said_to_move(correlation):
    streams = (faults.stream(seed, 5000, correlation=correlation, k=30) for seed in range(10))
    assert not any(faults.fitted(made).moves_ for made in streams)


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("size", [0.0, 1e-4])
def test_silence_under_noise_does_not_erase_the_estimate(guard, size):
    G, y, x = sparse_signal(0, 6000, k=20, nonzeros=4)
    y[1000:] += (size - 1) * G[1000:] @ x
    G[1000:] *= size
    y[3000:] += 1
    model = OnlineLasso(20, 0.99, guard=guard)
    model.update_many(G, y)
    np.testing.assert_allclose(model.coef_, x, atol=0.15)
    assert model.intercept_ == pytest.approx(1, abs=0.15)
