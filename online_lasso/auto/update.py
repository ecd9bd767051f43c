"""From an instance to the next estimate."""

import math

import numpy as np

from online_lasso.auto.block import Block, absorb, complete, measure_variance, reduce_product
from online_lasso.auto.ladder import DENSE, FIRM, STRICT, Ladder
from online_lasso.auto.scores import choose, score
from online_lasso.auto.support import DEPENDENT, FADED, enter, leave, strongest, weakest
from online_lasso.engine import ERROR_MEMORY, Trace, root_ratio
from online_lasso.gram import Gram, add_row, decay, forget, multiply_part
from online_lasso.jit import Array, kernel, square
from online_lasso.step import best_response, inner, optimality_gap, take_step

REFRESH_EVERY = 64
ROUNDING = 1e-14


@kernel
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
    options, totals, v = ladder.options[0], ladder.totals[0], ladder.v
    latest, lead, K = ladder.latest, ladder.lead, rows.shape[1]
    beta, blocks = options["forgetting"], 2 if len(dense.rows) else 1
    rungs, last = DENSE + blocks - 1, 0
    for instance in range(len(sizes)):
        first, last = last, last + sizes[instance]
        totals["t"] += 1
        totals["error_sum"] *= ERROR_MEMORY
        totals["error_count"] *= ERROR_MEMORY
        for i in range(first, last):
            residual = score(ladder, rungs, rows[i], y[i])
            if len(trace.residuals):
                trace.residuals[i] = residual
        choose(ladder, rungs)
        if beta != 1:
            totals["n"] *= beta
            totals["n_squared"] *= beta * beta
            forget(gram, beta)
            for b in range(blocks):
                block = dense if b else sparse
                decay(block.weights[: block.size[0]], beta)
                decay(block.diagonal, beta)
                for j in range(len(block.points)):
                    decay(block.gradients[j], beta)
        for i in range(first, last):
            weight = totals["n"] / (totals["n"] + 1) if options["intercept"] else 1.0
            totals["n"] += 1
            totals["n_squared"] += 1
            for k in range(K):
                v[k] = rows[i, k]
            v[K] = y[i]
            if options["intercept"]:
                for k in range(K + 1):
                    step = v[k] - latest[k]
                    latest[k] = v[k]
                    v[k] = step
                for k in range(K + 1):
                    v[k] += lead[k]
                    lead[k] = v[k]
                decay(lead, weight)
            add_row(gram, v, weight)
            for b in range(blocks):
                for k in range(K + 1):
                    ladder.product[k] = v[k]
                absorb(dense if b else sparse, ladder.product, weight, np.int64(0))  # type: ignore[arg-type]
        for b in range(blocks):
            revise(gram, dense if b else sparse, ladder, DENSE if b else STRICT, sizes[instance])
        for rung in range(FIRM, DENSE):
            for _ in range(int(ladder.tune[10])):
                step_lasso(gram, sparse, ladder, rung)
        if options["nonnegative"]:
            for j in range(rungs):
                for k in range(K):
                    ladder.estimates[j, k] = max(ladder.estimates[j, k].real, 0.0)
        if len(trace.coef):
            for k in range(K):
                trace.coef[instance, k] = ladder.estimates[totals["chosen"], k]
            (
                trace.intercept[instance],
                trace.noise[instance],
                trace.error[instance],
                trace.gap[instance],
            ) = summary(gram, sparse, dense, ladder)


@kernel
def freedom(ladder: Ladder, size: int) -> float:
    totals = ladder.totals[0]
    if not totals["n"] > 0:
        return 0.0
    return totals["n"] * totals["n"] / totals["n_squared"] - size - ladder.options[0]["intercept"]  # type: ignore[no-any-return]


@kernel
def level(ladder: Ladder, size: int) -> float:
    K, tune = len(ladder.v) - 1, ladder.tune
    value = (
        tune[0] * math.log(max(K / (size + 1 + tune[11] * K), 1.0))
        + tune[1] * math.log(max(freedom(ladder, np.int64(0)), 1.0))  # type: ignore[arg-type]
        + tune[2]
    )
    return value * (0.6 if ladder.v.itemsize == 16 else 1.0)  # type: ignore[no-any-return]


@kernel
def revise(gram: Gram, block: Block, ladder: Ladder, rung: int, samples: int) -> None:
    x, v, product, spread = ladder.estimates[rung], ladder.v, ladder.product, gram.diagonal
    K, t, nonnegative = len(x) - 1, ladder.totals[0]["t"], ladder.options[0]["nonnegative"]
    tune = ladder.tune
    if block.size[0] and (rung == STRICT or nonnegative):
        measure_variance(block, t % block.size[0], v)
    trial = rung == STRICT and t % int(tune[4]) == 0
    entries = min(1 + samples, 16)
    for move in range(3 * entries + 1):
        for k in range(K + 1):
            x[k] = block.points[0, k]
        complete(block, x)
        if move == 3 * entries:
            break
        size = block.size[0]
        misfit, free = max(block.diagonal[K], ROUNDING * spread[K]), freedom(ladder, size)
        limit = 0.0
        if rung == STRICT:
            limit = misfit * math.expm1(
                min((level(ladder, size - 1) - tune[3]) / max(free, 1.0), 50.0)
            )
        position = weakest(block, x, spread, limit, nonnegative, v)
        if position >= 0:
            leave(block, position, v)
            continue
        if size == len(block.rows) or free < 2.5 or move >= entries:
            break
        column, gain = strongest(block, spread, nonnegative)
        needed = level(ladder, size) if rung == STRICT else 0.01
        if not gain > -misfit * math.expm1(-needed / (free - 1)):
            if not (trial and gain > 3 * misfit / free):
                break
            trial = False
        if not spread[K] > FADED:
            break
        for k in range(K + 1):
            v[k] = k == column
        multiply_part(gram, v, product, np.int64(0))  # type: ignore[arg-type]
        enter(block, column, v, product)


@kernel
def set_penalty(gram: Gram, block: Block, ladder: Ladder, rung: int) -> float:
    point = rung if rung < DENSE else 0
    x, gradient, mu, spread = block.points[point], block.gradients[point], ladder.mu, gram.diagonal
    K, size, tune = len(x) - 1, block.size[0], ladder.tune
    for k in range(K):
        size += x[k] != 0
    variance = max(inner(x, gradient), ROUNDING * spread[K]) / max(freedom(ladder, size), 1.0)
    z = (
        math.sqrt(level(ladder, size))
        if rung == STRICT
        else 0.1
        if rung == DENSE
        else tune[4 + rung]
    )
    z *= math.sqrt(variance)
    for k in range(K):
        alive = block.diagonal[k] > DEPENDENT * spread[k] + FADED
        mu[k] = z * math.sqrt(block.diagonal[k]) if alive else 1e300
    return variance


@kernel
def step_lasso(gram: Gram, block: Block, ladder: Ladder, rung: int) -> None:
    point, gradient, d, Sd = block.points[rung], block.gradients[rung], ladder.v, ladder.product
    K = len(point) - 1
    x, mu, diagonal = point[:K], ladder.mu, block.diagonal
    if ladder.totals[0]["t"] % REFRESH_EVERY == 0:
        point[K] = 0
        multiply_part(gram, point, gradient, np.int64(0))  # type: ignore[arg-type]
        reduce_product(block, point, gradient)
        point[K] = -1
        for k in range(K + 1):
            gradient[k] += block.gradients[0, k]
    variance = set_penalty(gram, block, ladder, rung)
    best_response(x, gradient, diagonal, mu, np.float64(0), ladder.options[0]["nonnegative"], d)
    d[K] = 0
    multiply_part(gram, d, Sd, np.int64(0))  # type: ignore[arg-type]
    reduce_product(block, d, Sd)
    gamma = take_step(
        x,
        d[:K],
        gradient[:K],
        diagonal,
        mu,
        inner(d, Sd),
        -inner(x, block.gradients[0]),
        np.bool_(False),  # type: ignore[arg-type]
    )
    for k in range(K + 1):
        gradient[k] = block.gradients[0, k] if gamma < 0 else gradient[k] + gamma * Sd[k]
    estimate = ladder.estimates[rung]
    for k in range(K):
        if square(x[k]) * diagonal[k] < 1e-4 * variance and (d[k].conjugate() * x[k]).real < 0:
            x[k] = 0
        estimate[k] = x[k]
    complete(block, estimate)


@kernel
def summary(
    gram: Gram, sparse: Block, dense: Block, ladder: Ladder
) -> tuple[complex, float, float, float]:
    totals = ladder.totals[0]
    rung = totals["chosen"]
    block, point = (dense, 0) if rung == DENSE else (sparse, rung)
    x, K = ladder.estimates[rung], len(ladder.v) - 1
    intercept = x.dtype.type(0)
    for k in range(K + 1):
        intercept -= (ladder.latest[k] - ladder.lead[k]) * x[k]
    variance = set_penalty(gram, block, ladder, rung)
    gap = optimality_gap(
        block.points[point, :K],
        block.gradients[point],
        block.diagonal,
        ladder.mu,
        ladder.options[0]["nonnegative"],
        gram.diagonal[K],
    )
    return (
        intercept,
        root_ratio(variance * totals["n"], totals["n_squared"]),
        root_ratio(totals["error_sum"], totals["error_count"]),
        gap if gap < 1e150 else 1e150,
    )
