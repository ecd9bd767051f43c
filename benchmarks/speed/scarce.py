"""Streams with fewer samples than columns, where the subset search works hardest."""

import time
import warnings
from statistics import median

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from benchmarks.recovery import gaussian
from benchmarks.speed.turns import report
from online_lasso import OnlineLasso

_K = 1000


@threadpool_limits.wrap(1)
def scarce() -> None:
    """A whole stream at K = 1000 through update_many, against one LassoCV of its samples."""
    for samples, nonzeros, noise in (300, 75, 0.0), (300, 30, 0.5), (600, 100, 1.0):
        turns = []
        for seed in range(3):
            G, y, _ = gaussian(seed, _K, samples, nonzeros)
            y += np.random.default_rng([seed, 1]).normal(0, noise, samples)
            ours = OnlineLasso(_K, intercept=False).update_many
            turns.append(
                [_seconds(learn, G, y) for learn in (ours, LassoCV(fit_intercept=False).fit)]
            )
        ours, theirs = map(median, zip(*turns, strict=True))
        report(
            f"{samples} samples, {nonzeros} nonzeros, noise {noise}", ours, "LassoCV", theirs, "s"
        )


def _seconds(learn, G, y) -> float:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        learn(G, y)
    return time.process_time() - began
