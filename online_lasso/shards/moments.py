"""One peer's matrix of the rows (g, y), centred on its own mean and shifted to the common one."""

from typing import Any, NamedTuple

import numpy as np

from online_lasso.kernels.gram import Gram, add_row, forget, multiply_part
from online_lasso.kernels.jit import Array, lean_kernel, square

# A column is constant if its spread is below this share of its mean.
_CONSTANT = 1e-13


class Moments(NamedTuple):
    weight: Array  # (1,) the sum of this peer's weights, after forgetting
    untold: Array  # (1,) the samples since its mean was last summed
    mean: Array  # of this peer's rows; 0 without an intercept
    centre: Array  # the mean of all peers' rows, as last summed
    scratch: Array


def new_moments(width: int, dtype: np.dtype[Any]) -> Moments:
    return Moments(np.zeros(1), np.zeros(1, np.int64), *np.zeros((3, width), dtype))


@lean_kernel
def add_instance(
    gram: Gram,
    moments: Moments,
    rows: Array,
    weights: Array,
    beta: float,
    centred: bool,
    v: Array,
    errors: Array,
) -> None:
    """Add rows, and write to `errors` how badly each of `v` = (x, −1) predicts them."""
    weight, untold, mean, centre, deviation = moments
    untold[0] += len(rows)
    if beta != 1:
        forget(gram, beta)
        weight[0] *= beta
    for j in range(len(v)):
        errors[j] = 0
        for i in range(len(rows)):
            row, residual = rows[i], v.dtype.type(0)
            for k in range(len(row)):
                residual += (row[k] - centre[k]) * v[j, k]
            size = weights[i] * square(residual)
            errors[j] += size if size < 1e280 else 1e280
    for i in range(len(rows)):
        row, before = rows[i], weight[0]
        weight[0] += weights[i]
        share = weights[i] / weight[0] if centred else 0.0
        for k in range(len(row)):
            deviation[k] = row[k] - mean[k]
            mean[k] += share * deviation[k]
        add_row(gram, deviation, share * before if centred else weights[i])


@lean_kernel
def diagonal(gram: Gram, moments: Moments, out: Array) -> None:
    """The diagonal of the matrix about the common mean."""
    for k in range(len(out)):
        out[k] = gram.diagonal[k] + moments.weight[0] * square(moments.mean[k] - moments.centre[k])


@lean_kernel
def multiply(gram: Gram, moments: Moments, vectors: Array, out: Array) -> None:
    """The product of the matrix about the common mean with each of `vectors`."""
    weight, _, mean, centre, _ = moments
    for j in range(len(vectors)):
        multiply_part(gram, vectors[j], out[j], 0)
        along = vectors.dtype.type(0)
        for k in range(len(mean)):
            along += (mean[k] - centre[k]) * vectors[j, k]
        for k in range(len(mean)):
            out[j, k] += weight[0] * along * (mean[k] - centre[k]).conjugate()


@lean_kernel
def drop_constants(moments: Moments, weight: float, diagonal: Array) -> None:
    """Zero the elements of the total diagonal that are only the rounding of a mean."""
    for k in range(len(diagonal)):
        if diagonal[k] <= weight * square(_CONSTANT * moments.centre[k]):
            diagonal[k] = 0


@lean_kernel
def intercept(moments: Moments, x: Array) -> complex:
    value: complex = moments.centre[-1]
    for k in range(len(x)):
        value -= moments.centre[k] * x[k]
    return value
