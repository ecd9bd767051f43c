"""The covariance of the shown coefficients, which gives a prediction its standard deviation.

Least squares on the support takes all other coefficients to be 0. But where the support nearly
explains other columns, their coefficients could be large and yet unseen, and would show in a row
that is unlike those so far. Such columns add the posterior covariance that they would have in a
ridge regression, where each may well explain all of y, times the odds that a column matters.
"""

import numpy as np

from fusion_arrays.spread import Spread
from online_lasso.auto.factor import DEPENDENT, FADED, Factor
from online_lasso.auto.state import DENSE, Model
from online_lasso.kernels.blocks import block
from online_lasso.kernels.jit import Array

# A column that was left out is in doubt if its coefficient's standard error, times its usual size,
# is this share of the noise. Only the second many count, so that estimates stay small on the wire.
_NOTABLE, _MOST_IN_DOUBT = 0.1, 16


def spread_of(model: Model) -> Spread:
    totals = model.totals[0]
    factor = model.dense if totals["chosen"] == DENSE else model.sparse
    size = factor.size[0]
    with np.errstate(all="ignore"):
        columns = np.concatenate([factor.pivots[:size], _in_doubt(model, factor)])
        upper = np.eye(len(columns), dtype=factor.rows.dtype)
        upper[:size] += np.triu(factor.rows[:size, columns], 1)
        root, noise = np.linalg.inv(upper), totals["variance"] * model.slowness[columns]
        root[:, :size] *= np.sqrt(noise[:size] / factor.weights[:size])
        if size < len(columns):
            root[:, size:] = _unseen(model, columns, root[:, size:], noise[size:].max())
    centre = (model.latest - model.lead)[columns]
    return Spread(float(totals["floor"]), columns, centre, np.nan_to_num(root))


def _in_doubt(model: Model, factor: Factor) -> Array:
    """The columns outside a factor whose coefficients are least known."""
    sums, left = model.gram.diagonal[:-1], factor.diagonal[:-1]
    inflation = np.where(left > DEPENDENT * sums + FADED, sums / left * model.slowness[:-1], 0)
    (columns,) = np.nonzero(inflation > _NOTABLE**2 * model.totals["count"][0])
    return columns[np.argsort(-inflation[columns], kind="stable")[:_MOST_IN_DOUBT]]


def _unseen(model: Model, columns: Array, directions: Array, noise: float) -> Array:
    """The part of the root for the last of `columns`, which are in doubt.

    `directions` has a vector for each of those: 1 for itself, less what the support explains of it.
    """
    sums, size = model.gram.diagonal, len(columns) - directions.shape[1]
    directions = directions * np.sqrt(sums[-1]) / np.sqrt(sums[columns[size:]])
    known = directions.conj().T @ block(model.gram, columns) @ directions / noise
    precisions, axes = np.linalg.eigh(np.nan_to_num(known, posinf=0, neginf=0))
    odds = min((size + 1) / (len(model.stderr) - size), 1)
    return np.asarray(directions @ axes * np.sqrt(odds / (1 + np.abs(precisions))))
