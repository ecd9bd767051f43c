"""Bringing one rung's estimate up to date with the sums."""

import numpy as np

from online_lasso.auto.block import (
    Block,
    add_column,
    complete,
    empty,
    is_sound,
    measure_variance,
    reduce_product,
    remove_column,
)
from online_lasso.auto.ladder import DENSE, FIRM, LIGHT, STRICT, Ladder
from online_lasso.auto.penalty import set_penalty
from online_lasso.auto.scores import is_behind
from online_lasso.auto.support import limits, strongest, weakest
from online_lasso.kernels.gram import Gram, multiply_part
from online_lasso.kernels.jit import Array, inlined, square, subkernel
from online_lasso.step import best_response, inner, take_step

# These three count instances, and each divides the next.
_BEHIND_EVERY = 4  # a rung that is behind is brought up to date
_TRIAL_EVERY = 8  # the sparse block tries an exchange
_REFRESH_EVERY = 64  # a lasso's kept gradient is recomputed
# Below this K every rung is always up to date.
_SMALL = 32
# A lasso takes a step for each sample of an instance, up to this many.
_MOST_STEPS = 4
# A shrinking element is dropped once it explains this share of one sample's noise.
_ARRIVED = 1e-4
# The ratio of the largest y to a very small g. A coefficient beyond it comes from overflow.
_LARGEST = 1e200


@inlined
def advance_rung(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    """Follow an instance of this many samples."""
    if rung == STRICT or not _may_rest(ladder, rung, samples):
        if rung in (FIRM, LIGHT):
            _step_lasso(gram, block, ladder, rung, samples)
        else:
            before = _signature(block)
            _revise_block(gram, block, ladder, rung, samples)
            if rung == STRICT and _signature(block) != before:
                ladder.totals[0]["revised"] = ladder.totals[0]["t"]
        _bound(ladder.estimates[rung], ladder.options[0]["nonnegative"])


@subkernel
def _signature(block: Block) -> int:
    """A number that changes when a column enters, leaves or is exchanged."""
    total = 0
    for i in range(block.size[0]):
        total += block.pivots[i] + len(block.diagonal)
    return total


@subkernel
def _may_rest(ladder: Ladder, rung: int, samples: int) -> bool:
    t, revised = ladder.totals[0]["t"], ladder.totals[0]["revised"]
    is_due = t % _BEHIND_EVERY == 0 or samples >= _BEHIND_EVERY or t == revised
    return not is_due and len(ladder.v) > _SMALL and is_behind(ladder, rung)


@inlined
def _revise_block(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    """Let a few columns leave and enter, and solve for those that are left."""
    x, v, spread = ladder.estimates[rung], ladder.v, gram.diagonal
    t, nonnegative = ladder.totals[0]["t"], ladder.options[0]["nonnegative"]
    if not is_sound(block, spread):
        for k in range(len(v)):
            v[k] = block.points[0, k]
        _multiply(gram, v, ladder.product)
        empty(block, spread, ladder.product)
    if block.size[0] and (rung == STRICT or nonnegative):
        measure_variance(block, t % block.size[0], v)
    entries = min(1 + samples, len(x))
    for move in range(3 * entries + 1):
        for k in range(len(x)):
            x[k] = block.points[0, k]
        complete(block, x)
        if move == 3 * entries:
            return
        trial = move == 0 and t % _TRIAL_EVERY == 0
        to_stay, to_enter = limits(block, ladder, rung, spread, trial)
        position = weakest(block, x, spread, to_stay, nonnegative, v)
        if position >= 0:
            # The lassos keep the value that the column had for them.
            column = block.pivots[position]
            for j in range(FIRM, len(block.points)):
                block.points[j, column] = ladder.estimates[j, column]
            remove_column(block, position, v)
            continue
        # Columns in order make the dense block a triangle, which halves its work.
        in_order = rung == DENSE and not nonnegative
        column = strongest(block, spread, to_enter, nonnegative, in_order)
        if column < 0 or move >= entries:
            return
        for k in range(len(v)):
            v[k] = k == column
        _multiply(gram, v, ladder.product)
        add_column(block, column, v, ladder.product)


@inlined
def _step_lasso(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    """Take the paper's three steps on the problem that the block leaves."""
    point, gradient, at_zero = block.points[rung], block.gradients[rung], block.gradients[0]
    totals, nonnegative = ladder.totals[0], ladder.options[0]["nonnegative"]
    K, diagonal, mu = len(point) - 1, block.diagonal, ladder.mu
    x, d, Sd = point[:K], ladder.v, ladder.product
    d[K] = 0
    # Dropping an element below leaves a slight error in the gradient. A column that enters the
    # block magnifies it, so much that the lasso's squared error could come out negative.
    if totals["t"] % _REFRESH_EVERY == 0 or totals["t"] == totals["revised"]:
        for k in range(K):
            d[k] = x[k]
        _multiply(gram, d, Sd)
        reduce_product(block, d, Sd)
        for k in range(K + 1):
            gradient[k] = at_zero[k] + Sd[k]
    # The solution moves fastest while there are fewer samples than columns.
    hurry = rung == totals["chosen"] and totals["n"] < K
    for _ in range(min(samples + hurry, _MOST_STEPS)):
        variance = set_penalty(block, ladder, rung, gram.diagonal)
        best_response(x, gradient, diagonal, mu, 0.0, nonnegative, d)
        _multiply(gram, d, Sd)
        reduce_product(block, d, Sd)
        curvature, fit = inner(d, Sd), -inner(x, at_zero)
        gamma = take_step(x, d[:K], gradient[:K], diagonal, mu, curvature, fit, False)
        for k in range(K + 1):
            gradient[k] = at_zero[k] if gamma < 0 else gradient[k] + gamma * Sd[k]
        for k in range(K):
            shrinking = (d[k].conjugate() * x[k]).real < 0
            x[k] = 0 if shrinking and square(x[k]) * diagonal[k] < _ARRIVED * variance else x[k]
    estimate = ladder.estimates[rung]
    for k in range(K):
        estimate[k] = x[k]
    complete(block, estimate)


@subkernel
def _bound(x: Array, nonnegative: bool) -> None:
    """Clear what the block, which knows no bounds, has put out of them."""
    lowest = 0.0 if nonnegative else -_LARGEST
    for k in range(len(x) - 1):
        x[k] = x[k] if lowest < x[k].real < _LARGEST and abs(x[k].imag) < _LARGEST else 0


@inlined
def _multiply(gram: Gram, v: Array, out: Array) -> None:
    # A literal 0 would make numba compile the product once more.
    multiply_part(gram, v, out, np.int64(0))  # type: ignore[arg-type]
