"""The estimators alone: one thread, one sample an instance."""

import os
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed import rivals
from benchmarks.speed.turns import Learner, Stream, microseconds, report, settled_paper_model
from online_lasso import OnlineLasso
from online_lasso.kernels.jit import Array

_ROWS = {100: 2048, 1000: 512, 4000: 64}


@threadpool_limits.wrap(1)
def paper() -> None:
    """Paper mode through update_many, against RLS on BLAS."""
    for k, rows in _ROWS.items():
        for sparse, forgetting in ((True, 1.0), (True, 1 - 0.2 / k), (False, 1.0)):
            stream = Stream(k)
            model = settled_paper_model(stream, sparse=sparse, forgetting=forgetting)
            learners: dict[str, Learner] = {
                "many": model.update_many,
                "rls": rivals.blas_rls(k, forgetting),
                "limit": rivals.dsyrk_limit(k),
            }
            if k == 100:
                learners["single"] = partial(_one_by_one, model)
            times = microseconds(learners, stream, rows)
            case = f"K = {k}, {np.mean(model.coef_ != 0):.0%} dense, β = {forgetting:g}"
            report(case, times["many"], "BLAS RLS", times["rls"])
            if "single" in times:
                report(f"{case}, by update", times["single"], "BLAS RLS", times["rls"])
            if sparse and forgetting == 1:
                report(case, times["many"], "dsyrk limit", times["limit"])


@threadpool_limits.wrap(1)
def auto() -> None:
    """Auto mode through update_many, after 2K samples, against polars-online's lasso."""
    os.environ["POLARS_MAX_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"
    for k, rows in ((100, 1024), (1000, 256)):
        stream = Stream(k)
        learners: dict[str, Learner] = {"ours": OnlineLasso(k).update_many}
        learners |= {"polars-online": rivals.polars_lasso(k), "BLAS RLS": rivals.blas_rls(k)}
        _compare(f"K = {k}", learners, stream, 2 * k, rows)


@threadpool_limits.wrap(1)
def others() -> None:
    """Auto mode against scikit-learn's warm-started lasso, and padasip's RLS, which is O(K³)."""
    stream = Stream(100)
    learners: dict[str, Learner] = {"ours": OnlineLasso(100).update_many}
    learners |= {"scikit-learn": rivals.scikit_lasso(100), "padasip": rivals.padasip_rls(100)}
    _compare("K = 100", learners, stream, 200, 512)


def _compare(
    case: str, learners: dict[str, Learner], stream: Stream, first: int, rows: int
) -> None:
    start = stream.draw(first)
    for learn in learners.values():
        learn(*start)
    times = microseconds(learners, stream, rows, turns=7)
    ours = times.pop("ours")
    for peer, theirs in times.items():
        report(case, ours, peer, theirs)


def _one_by_one(model: OnlineLasso, G: Array, y: Array) -> None:
    for g, target in zip(G, y.tolist(), strict=True):
        model.update(g, target)
