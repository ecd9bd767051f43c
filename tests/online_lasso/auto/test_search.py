"""The subset search, on its own and in auto mode."""

from itertools import combinations

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2

from benchmarks import accuracy, recovery
from benchmarks.tasks import sparse_signal
from online_lasso import OnlineLasso
from online_lasso.auto import tableau
from online_lasso.auto.search import evidence, find_subset, new_search, subset_capacity
from online_lasso.kernels.gram import new_gram
from tests.online_lasso.auto.test_auto import fitted


def searched(G, Y, nonnegative=False):
    (n, k), samples = G.shape, np.column_stack([G, Y])
    gram = new_gram(samples.shape[1], samples.dtype)
    gram.folded[:] = samples.conj().T @ samples
    gram.diagonal[:] = gram.folded.diagonal().real
    search = new_search(k, samples.shape[1] - k, samples.dtype, subset_capacity(k))
    nothing = np.zeros(0, np.int64), np.zeros(k), np.ones(k)
    return search, search.columns[: find_subset(search, gram, *nothing, float(n), nonnegative)]


def error_in_decibels(model, x):
    return 10 * np.log10(np.sum(np.abs(model.coef_ - x) ** 2) / np.sum(np.abs(x) ** 2) + 1e-30)


def test_it_finds_the_subset_that_trying_all_would():
    def cost(G, y, subset):
        misfit = np.linalg.lstsq(G[:, subset], y)[1][0]
        return np.log(misfit) + prices[len(subset) - 1]

    single = [2 * np.log((40 - m) * max(10 / (m + 1), 3)) - 2 for m in range(10)]
    prices = np.cumsum(single / (39 - np.arange(10)))
    subsets = [list(s) for size in range(1, 6) for s in combinations(range(10), size)]
    for seed in range(8):
        G, y, _ = sparse_signal(seed, 40, k=10, nonzeros=3, correlation=0.95)
        found = cost(G, y, searched(G, y)[1])
        assert found < min(cost(G, y, subset) for subset in subsets) + 1 / 40


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_tableau_holds_least_squares_for_every_target(dtype):
    G, y, x = sparse_signal(0, 60, k=80, nonzeros=6, dtype=dtype)
    Y = np.column_stack([y, 1e6 * (G @ x**2 + y - G @ x)])
    search, columns = searched(G, Y)
    coef, misfits = np.linalg.lstsq(G[:, columns], Y)[:2]
    assert len(columns) > 3
    np.testing.assert_allclose(search.tableau.rows[2 : 2 + len(columns), 80:], coef, rtol=1e-9)
    np.testing.assert_allclose(search.tableau.diagonal[80:], misfits, rtol=1e-9)


def test_it_keeps_coefficients_nonnegative_if_asked():
    G, y, x = sparse_signal(1, 200, k=50)
    search, columns = searched(G, y, nonnegative=True)
    assert set(columns) <= set(np.flatnonzero(x > 0))
    assert min(tableau.coefficient(search.tableau, i, 0) for i in range(len(columns))) > 0


def test_several_targets_need_evidence_that_is_about_as_unlikely():
    for parts in 2, 16, 100:
        single = 2 * np.log(100 * parts * 200) - 2
        exact = chi2.isf(chi2.sf(single, 1), parts) / parts
        assert evidence(100.0, 200, 0, parts) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    "options", [{}, {"nonnegative": True}, {"forgetting": 0.995}, {"intercept": False}], ids=str
)
def test_exact_samples_give_more_nonzeros_than_basis_pursuit_could_find(options):
    found = 0
    for seed in range(10):
        G, _, x = recovery.gaussian(seed, 200, 100, 38)
        x = np.abs(x) if "nonnegative" in options else x
        model = OnlineLasso(200, **options)
        model.update_many(G, G @ x, weight=np.random.default_rng(seed).uniform(0.5, 2, 100))
        found += error_in_decibels(model, x) < -100
    assert found >= 8


def test_close_columns_get_the_exact_support_from_fewer_samples_than_columns():
    streams = (sparse_signal(seed, 80, correlation=0.9, nonzeros=6) for seed in range(20))
    exact = [
        np.array_equal(fitted(G, G @ x + 0.2 * (y - G @ x)).coef_ != 0, x != 0)
        for G, y, x in streams
    ]
    assert sum(exact) >= 16


def test_an_array_that_is_read_in_order_gives_its_directions():
    """A wrong support's errors are smooth along the array, and must not pass for slow noise."""
    G = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(128)) / 128)
    for seed in range(10):
        random, x = np.random.default_rng(seed), np.zeros(128, complex)
        x[random.integers(30) + np.array([0, 6, 50])] = np.exp(2j * np.pi * random.random(3))
        y = G @ x + random.normal(0, 0.04, 64).view(complex)
        assert error_in_decibels(fitted(G, y, intercept=False), x) < -25


@pytest.mark.parametrize(("k", "samples", "most"), [(10, 100, -4), (100, 500, -8)])
def test_where_noise_rules_the_estimate_is_shrunken(k, samples, most):
    errors, covariance = [], 0.35 ** np.abs(np.subtract.outer(range(k), range(k)))
    x = 1.0 * (np.arange(k) < 5)
    signal = x @ covariance @ x
    for seed in range(20):
        random = np.random.default_rng(seed)
        G = random.normal(size=(samples, k)) @ np.linalg.cholesky(covariance).T
        missed = fitted(G, G @ x + random.normal(0, 2 * signal**0.5, samples)).coef_ - x
        errors.append(10 * np.log10(missed @ covariance @ missed / signal))
    assert np.median(errors) < most


@pytest.mark.parametrize("samples", [30, 60, 100])
def test_intervals_hold_while_the_support_is_in_doubt(samples):
    held = []
    for seed in range(20):
        G, y, _ = sparse_signal(seed, samples + 100, k=200, nonzeros=20)
        mean, std = fitted(G[:samples], y[:samples]).predict(G[samples:], return_std=True)
        held.append(np.mean(np.abs(y[samples:] - mean) < 1.96 * std))
    assert 0.88 < np.mean(held) < 0.995


def test_intervals_allow_for_columns_that_a_part_of_a_cycle_cannot_tell_apart():
    angles = np.arange(365) * 2 * np.pi / 365
    G = np.column_stack([wave(h * angles) for h in (1, 2, 3) for wave in (np.sin, np.cos)])
    for seed in range(5):
        y = G @ [5, 19, 4, -4.5, 0, 0] + np.random.default_rng(seed).normal(0, 2, 365)
        mean, std = fitted(G[:150], y[:150]).predict(G, return_std=True)
        assert np.mean(np.abs(y - mean)[150:] < 1.96 * std[150:]) > 0.8
        assert std[:150].mean() < 2.5


def test_noise_too_slow_to_average_does_not_keep_true_inputs_out():
    ratios = []
    for seed in range(5):
        random = np.random.default_rng(seed)
        slow = lfilter([1], np.poly([0.997] * 2), random.normal(size=(6000, 14)), axis=0)[3000:]
        slow = (slow - slow.mean(axis=0)) / slow.std(axis=0)
        G = slow[:, :3] @ random.normal(size=(3, 10)) + 0.3 * slow[:, 3:13]
        y = G[:, :5] @ [1, 0.7, 0.4, 0.3, 0.2] + 0.05 * slow[:, 13] + random.normal(0, 1e-3, 3000)
        ratios.append(np.divide(*accuracy.one_step_errors(G, y, 1.0)))
    assert np.exp(np.mean(np.log(ratios))) < 1.3


def test_the_search_sleeps_once_it_finds_nothing():
    G, y, _ = sparse_signal(0, 5000)
    model, due = OnlineLasso(100), set()
    for start in range(0, 5000, 10):
        model.update_many(G[start : start + 10], y[start : start + 10])
        due.add(model._engine.model.totals["next_search"][0])
    assert 1 < sum(time > 200 for time in due) < 10


@pytest.mark.slow
def test_one_search_does_bounded_work_however_large_the_problem():
    random = np.random.default_rng(0)
    G = random.normal(size=(1500, 2000))
    search = new_search(2000, 1, G.dtype, subset_capacity(2000))
    samples = np.column_stack([G, G @ random.normal(size=2000)])
    gram = new_gram(2001, float)
    gram.folded[:] = samples.T @ samples
    gram.diagonal[:] = gram.folded.diagonal()
    find_subset(search, gram, np.arange(250), random.random(2000), np.ones(2000), 1500.0, False)
    assert 2**29 < search.tableau.tally["work"][0] < 2**30
