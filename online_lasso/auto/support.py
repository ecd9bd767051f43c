"""Stepwise selection (Efroymson, 1960): a column enters or leaves a factor by its own t statistic.

For the support these are the single steps on the subset search's cost, which are cheap enough for
every revision. The dense factor takes every column that is independent.
"""

import math

from online_lasso.auto.factor import (
    DEPENDENT,
    FADED,
    Factor,
    add_column,
    complete,
    copy,
    measure_inflation,
    remove_column,
    unit_vector,
)
from online_lasso.auto.penalty import ROUNDING, SLIGHT_EVIDENCE, measure_fit, strict_evidence
from online_lasso.auto.search import HYSTERESIS
from online_lasso.auto.state import DENSE, FIRM, LIGHT, STRICT, Model, factor_of, freedom
from online_lasso.auto.tableau import CLEARLY_MORE
from online_lasso.kernels.gram import multiply_part
from online_lasso.kernels.jit import Array, subkernel

# Where noise rules, a column needs this many times the usual evidence.
_IN_NOISE = 3.0


@subkernel
def revise(model: Model, candidate: int, entries: int) -> bool:
    """Let up to `entries` columns enter and a few leave, and solve. Say if the columns changed."""
    factor, x = factor_of(model, candidate)[0], model.estimates[candidate]
    before = _signature(factor)
    factor.turn[0] += 1
    if factor.size[0]:
        measure_inflation(factor, factor.turn[0] % factor.size[0], model.scratch.v)
    solve(factor, x)
    for move in range(3 * entries):
        to_stay, to_enter = _limits(model, factor, candidate)
        position = _weakest(model, factor, x, to_stay)
        if position >= 0:
            leave(model, factor, position)
        else:
            # Columns in order make the dense factor a triangle, which halves its work.
            in_order = candidate == DENSE and not model.options[0]["nonnegative"]
            column = _strongest(model, factor, to_enter, in_order)
            if column < 0 or move >= entries:
                break
            enter(model, factor, column)
        solve(factor, x)
    return _signature(factor) != before


@subkernel
def solve(factor: Factor, x: Array) -> None:
    """Write least squares on the factor's columns to x."""
    copy(factor.points[0], x)
    complete(factor, x)


@subkernel
def enter(model: Model, factor: Factor, column: int) -> None:
    unit_vector(model.scratch.v, column)
    multiply_part(model.gram, model.scratch.v, model.scratch.product, 0)
    add_column(factor, column, model.scratch.v, model.scratch.product)


@subkernel
def leave(model: Model, factor: Factor, position: int) -> None:
    """Take a column out. The lassos keep the value that it had for them."""
    column, scratch = factor.pivots[position], model.scratch
    for j in range(FIRM, len(factor.points)):
        factor.points[j, column] = model.estimates[j, column]
    remove_column(factor, position, scratch.samples, scratch.shares, scratch.leads)


@subkernel
def empty(model: Model, factor: Factor) -> None:
    """Start a factor again from S, with no columns."""
    factor.size[0] = 0
    copy(model.gram.diagonal, factor.diagonal)
    multiply_part(model.gram, factor.points[0], factor.gradients[0], 0)


@subkernel
def restart_points(factor: Factor) -> None:
    for j in range(1, len(factor.points)):
        copy(factor.points[0], factor.points[j])
        copy(factor.gradients[0], factor.gradients[j])


@subkernel
def gain(model: Model, factor: Factor, k: int) -> float:
    """By how much column k would lower the squared error, less what slow noise adds to that."""
    diagonal, gradient = factor.diagonal[k], factor.gradients[0, k]
    independent = diagonal > DEPENDENT * model.gram.diagonal[k] + FADED
    barred = model.options[0]["nonnegative"] & (gradient.real > 0)
    lowered = (gradient * (1 / (diagonal * model.slowness[k])) * gradient.conjugate()).real
    return float(lowered) if independent & (not barred) else 0.0


@subkernel
def loss(model: Model, factor: Factor, x: Array, position: int) -> float:
    """The same for what a column's exit would add to it, where x is the factor's solution."""
    column = factor.pivots[position]
    precision = factor.weights[position] / (factor.inflation[position] * model.slowness[column])
    return float((x[column] * precision * x[column].conjugate()).real)


@subkernel
def _signature(factor: Factor) -> int:
    """A number that changes when a column enters, leaves or is exchanged."""
    total = 0
    for i in range(factor.size[0]):
        total += factor.pivots[i] + len(factor.diagonal)
    return total


@subkernel
def _limits(model: Model, factor: Factor, candidate: int) -> tuple[float, float]:
    """The change in squared error that lets a column stay, and the one that lets a column enter."""
    size, total, K = factor.size[0], freedom(model), len(model.stderr)
    energy, free = model.gram.diagonal[K], max(total - size, 1.0)
    misfit = max(factor.diagonal[K], ROUNDING * energy)
    stay, entry = 0.0, SLIGHT_EVIDENCE
    if candidate == STRICT:
        if not model.totals[0]["settled"]:
            # Columns yet to be found look like noise to the factor, but not to the lasso.
            lasso_misfit, fitted = measure_fit(model, LIGHT)
            if total - fitted > 5:
                misfit = min(misfit, 1.5 * lasso_misfit * free / (total - fitted))
        times = _IN_NOISE if model.totals[0]["noisy"] else 1.0
        stay = times * strict_evidence(model, max(size - 1, 0), total) - HYSTERESIS
        entry = times * strict_evidence(model, size, total)
    # The tail of Student's t, which asks for more when the noise is known from few samples.
    to_stay = misfit * math.expm1(stay / free)
    if size == len(factor.rows) or free < 2.5 or not energy > FADED:
        return to_stay, math.inf
    return to_stay, -misfit * math.expm1(-entry / (free - 1))


@subkernel
def _strongest(model: Model, factor: Factor, limit: float, first: bool) -> int:
    """The column that would lower the squared error most, if by more than `limit`, or −1.

    With `first`, it is the first that would lower it by that much.
    """
    gains, column = model.scratch.mu, -1
    for k in range(len(gains) - 1):
        gains[k] = gain(model, factor, k)
    for k in range(len(gains) - 1):
        if gains[k] > limit:
            column, limit = k, math.inf if first else gains[k] * CLEARLY_MORE
    return column


@subkernel
def _weakest(model: Model, factor: Factor, x: Array, limit: float) -> int:
    """The position of a column that must leave, or −1. x is the factor's solution.

    It has become dependent, or has the wrong sign, or the squared error grows by less than
    `limit` without it.
    """
    for _ in range(3):
        position, least = -1, limit
        for i in range(factor.size[0]):
            column = factor.pivots[i]
            if not factor.weights[i] > 0.1 * (DEPENDENT * model.gram.diagonal[column] + FADED):
                return i
            lost = loss(model, factor, x, i)
            if model.options[0]["nonnegative"] and x[column].real < 0:
                lost = -lost
            if lost < least:
                position, least = i, lost
        if position < 0 or least < 0:
            return position
        before = factor.inflation[position]
        measure_inflation(factor, position, model.scratch.v)
        if factor.inflation[position] * CLEARLY_MORE >= before:
            return position
    return -1
