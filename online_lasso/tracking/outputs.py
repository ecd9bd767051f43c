"""What is reported while filters are shown: the intercept, error bars and the memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion_arrays.spread import Spread
from online_lasso.auto.factor import dot
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.tracking.bank.covariance import variance_of
from online_lasso.tracking.bank.filters import DENSE, Filters


@dataclass(frozen=True, eq=False)
class Outputs(Struct):
    figures: Array  # one record of the intercept, the noise's variance at weight 1, and the memory
    stderr: Array  # (K,)
    effect: Array  # (K,)


def new_outputs(k: int, dtype: np.dtype[Any]) -> Outputs:
    figures = np.zeros(1, [("intercept", dtype), ("variance", "f8"), ("memory", "f8")])
    return Outputs(figures, np.zeros(k), np.zeros(k))


@subkernel
def assess(filters: Filters, shares: Array, estimate: Array, t: int, outputs: Outputs) -> None:
    """Measure `estimate`, the blend of the filters in these shares, after t instances."""
    figures, stderr, x = outputs.figures[0], outputs.stderr, estimate[1:]
    figures["intercept"] = estimate[0] - dot(filters.centre[1:], x)
    figures["variance"] = figures["memory"] = 0.0
    for k in range(len(x)):
        stderr[k] = 0.0
    for j in range(len(shares)):
        status = filters.status[j]
        if not shares[j]:
            continue
        figures["variance"] += shares[j] * status["noise"]
        # With forgetting, an instance has a leverage of the number of columns over the memory.
        memory = min(status["size"] / (status["leverage"] + 1e-300), status["age"], t)
        figures["memory"] += shares[j] * max(memory, 1.0)
        for slot in range(1, status["size"]):
            k = filters.columns[j, slot] - 1
            own = status["noise"] * variance_of(filters, j, slot)
            stderr[k] += shares[j] * (own + square(filters.x[j, slot] - x[k]))
    for k in range(len(x)):
        if x[k] == 0 and filters.status[DENSE]["size"]:
            stderr[k] = filters.status[DENSE]["noise"] * variance_of(filters, DENSE, k + 1)
        elif x[k] == 0:
            # As if it were fitted over the same memory, and independent of the others.
            stderr[k] = figures["variance"] / (figures["memory"] * filters.variances[k + 1])
        known = filters.variances[k + 1] > 0 and stderr[k] >= 0
        stderr[k] = math.sqrt(stderr[k]) if known else math.inf
        outputs.effect[k] = math.sqrt(filters.variances[k + 1]) * abs(x[k])


def spread_of(filters: Filters, j: int, noise: float) -> Spread:
    """The spread of a filter's next predictions, where a new y has noise of this variance."""
    status = filters.status[j]
    size, gains = status["size"], filters.gains[j, : status["size"]]
    P = np.zeros((size, size), gains.dtype)
    P[np.tril_indices(size)] = filters.covariances[filters.starts[j] :][: size * (size + 1) // 2]
    P += np.tril(P, -1).conj().T + np.diag(filters.drifts[j, :size])
    P -= np.outer(status["pending"] * gains, gains.conj())
    slots = 1 + np.flatnonzero(P.diagonal().real[1:] > 0)
    scales = np.sqrt(P.diagonal().real[slots])
    values, vectors = np.linalg.eigh(P[np.ix_(slots, slots)] / scales / scales[:, None])
    roots = np.sqrt(np.maximum(values, 1e-14))
    # The intercept's error is least about another centre, where it is independent of the rest.
    shared = (P[0, slots] / scales) @ vectors / roots
    shift = (shared / roots) @ vectors.conj().T / scales
    own = max(P[0, 0].real - np.sum(np.abs(shared) ** 2), 0.0)
    root = status["noise"] ** 0.5 * scales[:, None] * vectors * roots
    columns = filters.columns[j, slots]
    floor = float(noise + status["noise"] * own)
    return Spread(floor, columns - 1, filters.centre[columns] - shift, root)
