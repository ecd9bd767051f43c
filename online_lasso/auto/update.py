"""From an instance to the next estimate."""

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
from online_lasso.auto.jit import inlined, subkernel
from online_lasso.auto.ladder import DENSE, FIRM, LIGHT, STRICT, Ladder
from online_lasso.auto.penalty import set_penalty
from online_lasso.auto.scores import choose, is_behind, is_heard, predict, score
from online_lasso.auto.sums import add_sample, deviate, open_instance
from online_lasso.auto.support import limits, strongest, weakest
from online_lasso.engine import Trace, root_ratio
from online_lasso.gram import Gram, multiply_part
from online_lasso.jit import Array, lean_kernel, square
from online_lasso.step import best_response, inner, optimality_gap, take_step

# These three count instances, and each divides the next.
_BEHIND_EVERY = 4  # a rung that is behind is brought up to date
_TRIAL_EVERY = 8  # the sparse block tries an exchange
_REFRESH_EVERY = 64  # a lasso's kept gradient is recomputed
# Up to this K every rung is always up to date.
_SMALL = 32
# Bounds on the work of an instance, however many samples it has.
_MOST_ENTRIES, _MOST_STEPS = 16, 4
# A shrinking element is dropped once it explains this share of one sample's noise.
_ARRIVED = 1e-4
# The ratio of the largest y to a very small g. A coefficient beyond it comes from overflow.
_LARGEST = 1e200


@lean_kernel
def run(
    gram: Gram,
    sparse: Block,
    dense: Block,
    ladder: Ladder,
    rows: Array,
    y: Array,
    sizes: Array,
    trace: Trace,
) -> None:
    """Apply instances. The trace may be empty."""
    totals, last = ladder.totals[0], 0
    for instance in range(len(sizes)):
        size = sizes[instance]
        first, last = last, last + size
        open_instance(gram, sparse, dense, ladder)
        for i in range(first, last):
            deviate(ladder, rows[i], y[i])
            residual = predict(ladder)
            if len(trace.residuals):
                trace.residuals[i] = residual
            if is_heard(ladder, gram.diagonal, sparse.diagonal[-1]):
                score(ladder)
        choose(ladder)
        for i in range(first, last):
            add_sample(gram, sparse, dense, ladder, rows[i], y[i])
        for rung in range(ladder.options[0]["rungs"]):
            if rung != STRICT and _may_rest(ladder, rung, size):
                continue
            block = dense if rung == DENSE else sparse
            if rung in (FIRM, LIGHT):
                _step_lasso(gram, block, ladder, rung, size)
            else:
                _revise_block(gram, block, ladder, rung, size)
            _bound(ladder.estimates[rung], ladder.options[0]["nonnegative"])
        if len(trace.coef) or instance == len(sizes) - 1:
            _assess(dense if totals["chosen"] == DENSE else sparse, ladder, gram.diagonal)
        if len(trace.coef):
            _record(ladder, trace, instance)


@subkernel
def _may_rest(ladder: Ladder, rung: int, samples: int) -> bool:
    is_due = ladder.totals[0]["t"] % _BEHIND_EVERY == 0 or samples >= _BEHIND_EVERY
    return not is_due and len(ladder.v) > _SMALL and is_behind(ladder, rung)


@inlined
def _revise_block(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    """Let a few columns leave and enter, and solve for those that are left."""
    x, v, spread = ladder.estimates[rung], ladder.v, gram.diagonal
    t, nonnegative = ladder.totals[0]["t"], ladder.options[0]["nonnegative"]
    if not is_sound(block, spread):
        for k in range(len(v)):
            v[k] = block.points[0, k]
        multiply_part(gram, v, ladder.product, np.int64(0))  # type: ignore[arg-type]
        empty(block, spread, ladder.product)
    if block.size[0] and (rung == STRICT or nonnegative):
        measure_variance(block, t % block.size[0], v)
    entries = min(1 + samples, _MOST_ENTRIES)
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
        column = strongest(block, spread, to_enter, nonnegative)
        if column < 0 or move >= entries:
            return
        for k in range(len(v)):
            v[k] = k == column
        multiply_part(gram, v, ladder.product, np.int64(0))  # type: ignore[arg-type]
        add_column(block, column, v, ladder.product)


@inlined
def _step_lasso(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    """Take the paper's three steps on the problem that the block leaves."""
    point, gradient, at_zero = block.points[rung], block.gradients[rung], block.gradients[0]
    totals, nonnegative = ladder.totals[0], ladder.options[0]["nonnegative"]
    K, diagonal, mu = len(point) - 1, block.diagonal, ladder.mu
    x, d, Sd, whole = point[:K], ladder.v, ladder.product, np.int64(0)
    d[K] = 0
    if totals["t"] % _REFRESH_EVERY == 0:
        for k in range(K):
            d[k] = x[k]
        multiply_part(gram, d, Sd, whole)  # type: ignore[arg-type]
        reduce_product(block, d, Sd)
        for k in range(K + 1):
            gradient[k] = at_zero[k] + Sd[k]
    # The solution moves fastest while there are fewer samples than columns.
    hurry = rung == totals["chosen"] and totals["n"] < K
    for _ in range(min(samples + hurry, _MOST_STEPS)):
        variance = set_penalty(block, ladder, rung, gram.diagonal)
        best_response(x, gradient, diagonal, mu, 0.0, nonnegative, d)
        multiply_part(gram, d, Sd, whole)  # type: ignore[arg-type]
        reduce_product(block, d, Sd)
        curvature, fit, exact = inner(d, Sd), -inner(x, at_zero), np.bool_(False)
        gamma = take_step(x, d[:K], gradient[:K], diagonal, mu, curvature, fit, exact)  # type: ignore[arg-type]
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
def _assess(block: Block, ladder: Ladder, spread: Array) -> None:
    """Say how far the chosen rung can be trusted."""
    totals, K = ladder.totals[0], len(spread) - 1
    variance = set_penalty(block, ladder, totals["chosen"], spread)
    point, nonnegative = totals["chosen"] % DENSE, ladder.options[0]["nonnegative"]
    x, gradient = block.points[point][:K], block.gradients[point]
    gap = optimality_gap(x, gradient, block.diagonal, ladder.mu, nonnegative, spread[K])
    totals["noise"] = root_ratio(variance * totals["heard"], totals["heard_squared"])
    totals["error"] = root_ratio(totals["error_sum"], totals["error_count"])
    totals["gap"] = gap if gap < 1e150 else 1e150
    x, total = ladder.estimates[totals["chosen"]], x.dtype.type(0)
    for k in range(K + 1):
        total -= (ladder.latest[k] - ladder.lead[k]) * x[k]
    ladder.intercept[0] = total


@subkernel
def _record(ladder: Ladder, trace: Trace, instance: int) -> None:
    totals, row = ladder.totals[0], trace.coef[instance]
    x = ladder.estimates[totals["chosen"]]
    for k in range(len(row)):
        row[k] = x[k]
    trace.intercept[instance], trace.noise[instance] = ladder.intercept[0], totals["noise"]
    trace.error[instance], trace.gap[instance] = totals["error"], totals["gap"]
