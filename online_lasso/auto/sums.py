"""Keeping the running sums, which are centred if there is an intercept."""

from online_lasso.auto.block import Block, absorb
from online_lasso.auto.ladder import Ladder
from online_lasso.engine import ERROR_MEMORY
from online_lasso.kernels.gram import Gram, add_row, decay, forget
from online_lasso.kernels.jit import Array, inlined, subkernel

# A count this small is none, before its square underflows.
_FORGOTTEN = 1e-100


@inlined
def open_instance(gram: Gram, sparse: Block, dense: Block, ladder: Ladder) -> None:
    """Count the instance, and forget."""
    totals, beta = ladder.totals[0], ladder.options[0]["forgetting"]
    totals["t"] += 1
    totals["error_sum"] *= ERROR_MEMORY
    totals["error_count"] *= ERROR_MEMORY
    if beta != 1:
        totals["n"] *= beta
        keep = beta if totals["heard"] > _FORGOTTEN else 0.0
        totals["heard"] *= keep
        totals["heard_squared"] *= keep * keep
        forget(gram, beta)
        _forget_block(sparse, beta, totals["t"])
        _forget_block(dense, beta, totals["t"])


@subkernel
def deviate(ladder: Ladder, g: Array, y: complex) -> None:
    """Write a sample's deviation from the mean to `ladder.v`."""
    v, latest, lead, K = ladder.v, ladder.latest, ladder.lead, len(g)
    for k in range(K):
        v[k] = g[k] - latest[k]
    v[K] = y - latest[K]
    # A loop of its own, or the compiler may add `lead` to the large offset first.
    for k in range(K + 1):
        v[k] += lead[k]


@inlined
def add_sample(
    gram: Gram, sparse: Block, dense: Block, ladder: Ladder, g: Array, y: complex
) -> None:
    deviate(ladder, g, y)
    weight = _move_mean(ladder, g, y)
    add_row(gram, ladder.v, weight)
    absorb(sparse, ladder.v, weight, 0, ladder.product)
    if len(dense.rows):
        absorb(dense, ladder.v, weight, 0, ladder.product)


@subkernel
def _move_mean(ladder: Ladder, g: Array, y: complex) -> float:
    """Move the mean, as Welford does. Return the weight of the deviation in `ladder.v`."""
    totals, latest, lead = ladder.totals[0], ladder.latest, ladder.lead
    weight: float = totals["n"] / (totals["n"] + 1)
    totals["n"] += 1
    if not ladder.options[0]["intercept"]:
        return 1.0
    for k in range(len(g)):
        latest[k] = g[k]
    latest[len(g)] = y
    for k in range(len(lead)):
        lead[k] = ladder.v[k]
    decay(lead, weight)
    return weight


@subkernel
def _forget_block(block: Block, factor: float, t: int) -> None:
    size = block.size[0]
    decay(block.weights[:size], factor)
    decay(block.diagonal, factor)
    for j in range(len(block.points)):
        decay(block.gradients[j], factor)
    if size:
        # A silent column's entries fade too. One row at a time is rid of those near underflow.
        decay(block.rows[t % size], 1.0)
