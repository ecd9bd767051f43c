"""The estimators alone, on one thread."""

import os
import time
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
    """The default through update_many, after 2K samples, against RLS on BLAS."""
    for k in 10, 32, 100, 250, 500, 1000, 2000, 4000:
        stream, rows = Stream(k), max(128, min(4096, 2**19 // k // 64 * 64))
        learners: dict[str, Learner] = {
            "one sample an instance": OnlineLasso(k).update_many,
            "eight": partial(_in_eights, OnlineLasso(k)),
        }
        if k <= 250:
            learners["by single calls"] = partial(_one_by_one, OnlineLasso(k))
        if k in (100, 1000):
            learners["forgetting 0.99"] = OnlineLasso(k, 0.99).update_many
        start, began = stream.draw(8 * (k // 4 + 1)), time.perf_counter()
        learners["one sample an instance"](*start)
        first = (time.perf_counter() - began) / len(start[1]) * 1e6
        for learn in list(learners.values())[1:]:
            learn(*start)
        times = microseconds(learners | {"rls": rivals.blas_rls(k)}, stream, rows)
        for case, ours in ({name: times[name] for name in learners} | {"first 2K": first}).items():
            report(f"K = {k}, {case}", ours, "BLAS RLS", times["rls"])


@threadpool_limits.wrap(1)
def polars() -> None:
    """The default against polars-online's lasso."""
    os.environ["POLARS_MAX_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"
    for k, rows in ((100, 1024), (1000, 128)):
        learners: dict[str, Learner] = {"ours": OnlineLasso(k).update_many}
        learners["polars-online"] = rivals.polars_lasso(k)
        _compare(f"K = {k}", learners, Stream(k), 2 * k, rows)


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


def _in_eights(model: OnlineLasso, G: Array, y: Array) -> None:
    model.update_many(G.reshape(-1, 8, G.shape[1]), y.reshape(-1, 8))
