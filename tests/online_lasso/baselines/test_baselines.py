import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoLars

from online_lasso import RLS, RecursiveLasso, SequentialLasso
from tests.oracle import Oracle, SequentialOracle
from tests.variants import SIGNALS, label, samples_for

OPTIONS = [signal | memory for signal in SIGNALS for memory in ({}, {"forgetting": 0.97})]


@pytest.mark.parametrize("shape", [(50, 1), (200, 25), (100, 3, 70)], ids=str)
@pytest.mark.parametrize("options", OPTIONS, ids=label)
def test_the_sequential_lasso_follows_its_oracle(options, shape):
    G, y = samples_for(options, 1, shape)
    expected = SequentialOracle(shape[-1], **options).trajectory(G, y)
    assert expected.any()
    found = SequentialLasso(shape[-1], **options).trace(G, y).coef
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("options", [each for each in OPTIONS if "dtype" not in each], ids=label)
def test_the_recursive_lasso_equals_scikit_learn(options):
    G, y = samples_for(options, 2, (200, 50))
    path = RecursiveLasso(50, mu_scale=2, **options).trace(G, y).coef
    peer = Lasso(fit_intercept=False, positive="nonnegative" in options, tol=1e-13, max_iter=10**6)
    for t in (2, 10, 30, 50, 200):
        weights = options.get("forgetting", 1.0) ** np.arange(t)[::-1]
        peer.set_params(alpha=2 / weights.sum()).fit(G[:t], y[:t], sample_weight=weights)
        np.testing.assert_allclose(path[t - 1], peer.coef_, rtol=0, atol=1e-8)


def test_the_recursive_lasso_is_exact_on_nearly_collinear_columns():
    G, y = samples_for({}, 3, (100, 20))
    G += 300 * G[:, :1]
    path = RecursiveLasso(20, mu_scale=0.5).trace(G, y).coef
    for t in (10, 20, 100):
        peer = LassoLars(0.5 / t, fit_intercept=False).fit(G[:t], y[:t])
        np.testing.assert_allclose(path[t - 1], peer.coef_, rtol=0, atol=1e-5)


@pytest.mark.parametrize("correlation", [0, 10])
@pytest.mark.parametrize("options", OPTIONS, ids=label)
def test_no_element_of_the_recursive_lasso_can_do_better(options, correlation):
    G, y = samples_for(options, 4, (40, 2, 20))
    G += correlation * G[..., :1]
    path = RecursiveLasso(20, 0.3, 0.5, **options).trace(G, y).coef
    oracle = Oracle(20, 0.3, 0.5, proximal=0, **options)
    for rows, targets, x in zip(G, y, path, strict=True):
        oracle.absorb(rows, targets)
        np.testing.assert_allclose(oracle.best_response(x), x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", [(50, 1), (120, 25), (40, 3, 25)], ids=str)
@pytest.mark.parametrize("options", [o for o in OPTIONS if "nonnegative" not in o], ids=label)
def test_rls_solves_the_normal_equations(options, shape):
    (G, y), k = samples_for(options, 5, shape), shape[-1]
    path, sums = RLS(k, **options).trace(G, y).coef, Oracle(k, **options)
    for t, (rows, targets, x) in enumerate(zip(G, y, path, strict=True), 1):
        sums.absorb(rows, targets)
        ridge = 1e-4 * sums.beta**t * np.eye(k)
        np.testing.assert_allclose(x, np.linalg.solve(sums.S + ridge, sums.s), rtol=0, atol=1e-8)
