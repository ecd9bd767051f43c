"""The sparse factor on the support's own columns and y: all that a settled estimate needs.

It costs the square of the support's size a sample, where the whole factor costs that size times K.
Row i is stored at i · (size + 1). Like the factor, it forgets only when a batch is taken.
"""

from online_lasso.auto.factor import copy, rotate, rotation
from online_lasso.auto.state import STRICT, Model
from online_lasso.kernels.jit import dot, subkernel

# In solving, this many of the latest elements are taken one by one, after the sum of the others.
# That sum then need not wait for them.
_LATEST = 3


@subkernel
def gather_triangle(model: Model) -> None:
    """Make it afresh from the factor, which is up to date."""
    factor, size = model.sparse, model.sparse.size[0]
    copy(factor.weights[:size], model.triangle_weights)
    # What no row covers is never used, but would show in a saved state.
    for place in range(size * (size + 1)):
        model.triangle[place] = 0
    for i in range(size):
        row, whole = model.triangle[_row(model, i)], factor.rows[i]
        for j in range(len(row) - 1):
            row[j] = whole[factor.pivots[i + 1 + j]]
        row[len(row) - 1] = whole[len(whole) - 1]


@subkernel
def follow_batch(model: Model) -> None:
    """Add the samples of the batch that it does not have yet."""
    totals, shares, pivots = model.totals[0], model.scratch.shares, model.sparse.pivots
    size = model.sparse.size[0]
    v = model.scratch.v[: size + 1]
    for b in range(totals["solved"], totals["waiting"]):
        for j in range(size):
            v[j] = model.batch[b, pivots[j]]
        v[size], shares[0] = (
            model.batch[b, len(model.stderr)],
            model.batch_weights[b] / totals["fade"],
        )
        for i in range(size):
            keep, take = rotation(model.triangle_weights, i, shares, 0, v[i])
            rotate(model.triangle[_row(model, i)], v[i + 1 :], keep, take, v[i])
    totals["solved"] = totals["waiting"]


@subkernel
def solve_triangle(model: Model) -> None:
    """Write the strict estimate."""
    size = model.sparse.size[0]
    v = model.scratch.v[: size + 1]
    v[size] = -1
    for i in range(size - 1, -1, -1):
        row = model.triangle[_row(model, i)]
        total = dot(row[_LATEST:], v[i + 1 + _LATEST :])
        for j in range(min(_LATEST, len(row)) - 1, -1, -1):
            total += row[j] * v[i + 1 + j]
        v[i] = model.estimates[STRICT, model.sparse.pivots[i]] = -total


@subkernel
def _row(model: Model, i: int) -> slice:
    """Where the part of a row beyond its pivot is."""
    width = model.sparse.size[0] + 1
    return slice(i * (width + 1) + 1, (i + 1) * width)
