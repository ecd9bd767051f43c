"""From an instance to the next estimate."""

from online_lasso.auto.block import Block
from online_lasso.auto.ladder import DENSE, Ladder, point_of
from online_lasso.auto.penalty import set_penalty
from online_lasso.auto.rungs import advance_rung
from online_lasso.auto.scores import choose, is_heard, predict, score
from online_lasso.auto.sums import add_sample, deviate, open_instance
from online_lasso.engine import Trace, root_ratio
from online_lasso.kernels.gram import Gram
from online_lasso.kernels.jit import Array, inlined, lean_kernel, subkernel
from online_lasso.step import optimality_gap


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
            advance_rung(gram, dense if rung == DENSE else sparse, ladder, rung, size)
        if len(trace.coef) or instance == len(sizes) - 1:
            _assess(dense if totals["chosen"] == DENSE else sparse, ladder, gram.diagonal)
        if len(trace.coef):
            _record(ladder, trace, instance)


@inlined
def _assess(block: Block, ladder: Ladder, spread: Array) -> None:
    """Find the chosen rung's intercept, and say how far it can be trusted."""
    totals, K = ladder.totals[0], len(spread) - 1
    variance = set_penalty(block, ladder, totals["chosen"], spread)
    point, nonnegative = point_of(totals["chosen"]), ladder.options[0]["nonnegative"]
    x, gradient = block.points[point][:K], block.gradients[point]
    gap = optimality_gap(x, gradient, block.diagonal, ladder.mu, nonnegative, spread[K])
    totals["noise"] = root_ratio(variance * totals["heard"], totals["heard_squared"])
    error = root_ratio(totals["error_sum"], totals["error_count"])
    totals["error"] = error if totals["error_count"] > 0 else totals["noise"]
    totals["gap"] = gap if gap < 1e150 else 1e150
    estimate, total = ladder.estimates[totals["chosen"]], x.dtype.type(0)
    for k in range(K + 1):
        total -= (ladder.latest[k] - ladder.lead[k]) * estimate[k]
    ladder.intercept[0] = total


@subkernel
def _record(ladder: Ladder, trace: Trace, instance: int) -> None:
    totals, row = ladder.totals[0], trace.coef[instance]
    x = ladder.estimates[totals["chosen"]]
    for k in range(len(row)):
        row[k] = x[k]
    trace.intercept[instance], trace.noise[instance] = ladder.intercept[0], totals["noise"]
    trace.error[instance], trace.gap[instance] = totals["error"], totals["gap"]
