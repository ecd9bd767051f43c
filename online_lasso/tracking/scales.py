"""Whether the tracker's scales still fit the stream.

Rates, priors and silence are measured against each column's variance, and bursts, evidence and
intervals against the usual error. Such fading means take a very long time to come down from junk,
or from a larger unit. So they are compared with the latest samples, which share no sum with them.
"""

import math

from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.tracking.bank.filters import SPARSE
from online_lasso.tracking.bank.moments import SILENT
from online_lasso.tracking.follower import Follower

# The squared t statistic that shows a column to matter, beyond that of chance's best.
_SURE = 20.0


@subkernel
def is_out_of_scale(follower: Follower) -> bool:
    """Whether the samples in the ring, which is full, are faint by those scales and yet alive."""
    filters, rows, kept = follower.filters, follower.rows, follower.kept
    # Successive differences overlap, which makes their statistic half as large again.
    needed = 1.5 * (2 * math.log(rows.shape[1]) + _SURE)
    # While y rests, its errors go with the columns whose coefficients are not 0.
    resting = _SURE * _variance(kept["y"]) < _variance(kept["residual"])
    for k in range(0 if resting else rows.shape[1]):
        faint = _variance(rows[:, k]) < SILENT * filters.variances[k + 1]
        if faint and _evidence(rows[:, k], kept["residual"]) > needed:
            return True
    steps = errors = 0.0
    for i in range(1, len(kept)):
        steps += kept[i]["weight"] * square(kept[i]["y"] - kept[i - 1]["y"]) / len(kept)
        errors += kept[i]["weight"] * square(kept[i]["residual"]) / len(kept)
    # A y at rest has small errors too, but then its last value predicts it as well.
    usual = max(follower.levels[0]["usual"], filters.status[SPARSE]["noise"])
    return bool(4 * errors < steps < SILENT * usual)


@subkernel
def _variance(values: Array) -> float:
    total, squares = values.dtype.type(0), 0.0
    for i in range(len(values)):
        total += values[i] - values[0]
        squares += square(values[i] - values[0])
    return float(squares / len(values) - square(total * (1 / len(values))))


@subkernel
def _evidence(g: Array, errors: Array) -> float:
    """The squared t statistic of the errors' steps on those of g. No few samples make it large."""
    total, squares = g.dtype.type(0), 0.0
    for i in range(1, len(g)):
        product = (g[i] - g[i - 1]).conjugate() * (errors[i] - errors[i - 1])
        total, squares = total + product, squares + square(product)
    return float(square(total) / squares) if squares > 0 else 0.0
