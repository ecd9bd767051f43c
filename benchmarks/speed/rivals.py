"""What a user would run instead. Each learns from a block of samples, one at a time."""

import warnings

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dger, dsymv, dsyr, dsyrk

from benchmarks.speed.turns import Learner
from online_lasso.kernels.jit import Array

_PENALTY = 0.03


def blas_rls(k: int, forgetting: float = 1.0) -> Learner:
    # Forgetting is a scalar beside P, so that it costs no pass over the matrix.
    P, x, scale = np.eye(k, order="F"), np.zeros(k), 1.0

    def learn(G: Array, y: Array) -> None:
        nonlocal scale
        for g, target in zip(G, y.tolist(), strict=True):
            p = dsymv(scale, P, g)
            gain = 1 / (forgetting + ddot(g, p))
            daxpy(p, x, a=gain * (target - ddot(g, x)))
            dsyr(-gain / scale, p, a=P, overwrite_a=True)
            scale /= forgetting
        if scale > 1e50:
            np.multiply(P, scale, out=P)
            scale = 1.0

    return learn


def dsyrk_limit(k: int) -> Learner:
    """No estimate: only the K² operations a sample that keeping the matrix takes."""
    S = np.zeros((k, k), order="F")
    return lambda G, y: dsyrk(1.0, G.T, 1.0, S, overwrite_c=True)


def polars_lasso(k: int) -> Learner:
    import polars
    import polars_online

    names = [f"g{index}" for index in range(k)]
    spec = polars_online.spec.lasso(
        "lasso",
        targets=["y"],
        features=names,
        penalties=[_PENALTY],
        tol=1e-4,
        max_rows_between_solves=1,
        half_life=float("inf"),
    )
    bank = polars_online.ModelBank([spec])
    return lambda G, y: bank.fit_predict(polars.from_numpy(G, names).with_columns(y=y))


def scikit_lasso(k: int) -> Learner:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    S, s, x, count, energy = np.zeros((k, k)), np.zeros(k), np.zeros(k), 0, 0.0

    def learn(G: Array, y: Array) -> None:
        nonlocal x, count, energy
        for g, target in zip(G, y.tolist(), strict=True):
            dger(1.0, g, g, a=S.T, overwrite_a=True)
            daxpy(g, s, a=target)
            count, energy = count + 1, energy + target**2
            # Given the Gram matrix it reads only the shape of X, and the norm of y.
            X, norm = np.zeros((1, k), order="F"), np.array([energy**0.5])
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                options = {"precompute": S, "Xy": s, "coef_init": x, "check_input": False}
                x = lasso_path(X, norm, alphas=[_PENALTY * count], **options)[1][:, 0]

    return learn


def padasip_rls(k: int) -> Learner:
    import padasip

    rls = padasip.filters.FilterRLS(k, mu=1.0, w="zeros")
    return lambda G, y: [rls.adapt(target, g) for g, target in zip(G, y, strict=True)]
