"""While the other candidates sleep the estimate stays exact, and they wake when needed."""

from copy import deepcopy

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.tasks import sparse_signal
from online_lasso import OnlineLasso


def is_settled(model):
    return bool(model.export_state(copy=False)["totals.settled"][0])


@pytest.mark.parametrize("size", [1, 3, 40, 100])
@pytest.mark.parametrize(("dtype", "forgetting"), [(float, 1.0), (complex, 0.9995)])
def test_a_settled_estimate_is_least_squares_on_its_support_at_every_instance(
    size, dtype, forgetting
):
    G, y, x = sparse_signal(0, 1200 + 70 * size, k=30, nonzeros=5, dtype=dtype)
    model = OnlineLasso(30, forgetting, dtype=dtype)
    model.update_many(G[:1200].reshape(-1, size, 30), y[:1200].reshape(-1, size))
    settled = 0
    for end in range(1200 + size, len(y) + 1, size):
        model.update(G[end - size : end], y[end - size : end])
        roots = forgetting ** (np.arange(end // size)[::-1].repeat(size) / 2)
        columns = np.column_stack([G[:end, x != 0], np.ones(end)]) * roots[:, None]
        expected = np.linalg.lstsq(columns, y[:end] * roots)[0]
        if is_settled(model):
            settled += 1
            np.testing.assert_allclose(
                [*model.coef_[x != 0], model.intercept_], expected, atol=1e-10
            )
    assert settled > 35


@pytest.mark.slow
def test_a_large_support_is_shown_soon_after_it_is_found():
    G, y, x = sparse_signal(0, 3200, k=2000, nonzeros=200)
    model = OnlineLasso(2000)
    G, y = G.reshape(-1, 8, 2000), y.reshape(-1, 8)
    model.update_many(G[:125], y[:125])
    assert np.array_equal(model.coef_ != 0, x != 0)
    model.update_many(G[125:300], y[125:300])
    assert is_settled(model)
    assert np.array_equal(model.coef_ != 0, x != 0)


def test_many_weak_coefficients_wake_the_others():
    G, y, _ = sparse_signal(0, 4000)
    model = OnlineLasso(100)
    model.update_many(G[:1000], y[:1000])
    assert is_settled(model)
    model.update_many(G[1000:], y[1000:] + 0.025 * G[1000:].sum(axis=1))
    assert np.count_nonzero(model.coef_) > 50


def test_two_columns_that_matter_only_together_are_found():
    G, y, _ = sparse_signal(0, 12_000, k=20, nonzeros=0)
    G[:, 1] = G[:, 0] + 1e-3 * G[:, 1]
    y[1000:] += 300 * (G[1000:, 1] - G[1000:, 0])
    model = OnlineLasso(20)
    model.update_many(G, y)
    np.testing.assert_allclose(model.coef_[:2], [-275, 275], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 5])
def test_a_second_thread_changes_no_bit(size):
    G, y, _ = sparse_signal(0, 1900, k=2000)
    G, y, one = G.reshape(-1, size, 2000), y.reshape(-1, size), OnlineLasso(2000, guard=False)
    one.update_many(G[: 1400 // size], y[: 1400 // size])
    assert is_settled(one)
    two, traces = deepcopy(one), []
    for threads, model in (1, one), (2, two):
        with threadpool_limits(threads):
            traces.append(tuple(model.trace(G[1400 // size :], y[1400 // size :])))
    np.testing.assert_equal(*traces)
    np.testing.assert_equal(one.export_state(), two.export_state())
