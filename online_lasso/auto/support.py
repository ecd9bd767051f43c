"""Which columns are in a factor: one enters or leaves by what it does to the squared error."""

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
from online_lasso.auto.state import DENSE, FIRM, LIGHT, STRICT, Model, factor_of, freedom
from online_lasso.kernels.gram import multiply_part
from online_lasso.kernels.jit import Array, subkernel

# Equal columns must not be told apart by rounding, which depends on their units.
_CLEARLY_MORE = 1 + 1e-6
# A column stays with this much less evidence than it needed to enter.
_HYSTERESIS = 1.0
# The evidence that a column needs for a trial, and the revisions from one trial to the next.
_TRIAL_EVIDENCE, _TRIAL_EVERY, _SETTLED_TRIAL_EVERY = 3.0, 8, 2


@subkernel
def revise(model: Model, candidate: int, entries: int) -> bool:
    """Let up to `entries` columns enter and a few leave, and solve. Say if the columns changed."""
    factor, scratch = factor_of(model, candidate)[0], model.scratch
    x, v, before = model.estimates[candidate], scratch.v, _signature(factor)
    factor.turn[0] += 1
    if factor.size[0]:
        measure_inflation(factor, factor.turn[0] % factor.size[0], v)
    copy(factor.inflation[: factor.size[0]], scratch.inflation)
    for move in range(3 * entries + 1):
        copy(factor.points[0], x)
        complete(factor, x)
        if move == 3 * entries:
            break
        every = _SETTLED_TRIAL_EVERY if model.totals[0]["settled"] else _TRIAL_EVERY
        trial = move == 0 and factor.turn[0] % every == 0
        to_stay, to_enter = _limits(model, factor, candidate, trial)
        position = _weakest(model, factor, x, to_stay)
        if position >= 0:
            # The lassos keep the value that the column had for them.
            column = factor.pivots[position]
            for j in range(FIRM, len(factor.points)):
                factor.points[j, column] = model.estimates[j, column]
            remove_column(factor, position, scratch.samples, scratch.shares, scratch.leads)
            # A trial that failed leaves no trace.
            if move == 1 and position == factor.size[0] and _signature(factor) == before:
                copy(scratch.inflation[:position], factor.inflation)
            continue
        # Columns in order make the dense factor a triangle, which halves its work.
        in_order = candidate == DENSE and not model.options[0]["nonnegative"]
        column = _strongest(model, factor, to_enter, in_order)
        if column < 0 or move >= entries:
            break
        unit_vector(v, column)
        multiply_part(model.gram, v, scratch.product, 0)
        add_column(factor, column, v, scratch.product)
    return _signature(factor) != before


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
def _signature(factor: Factor) -> int:
    """A number that changes when a column enters, leaves or is exchanged."""
    total = 0
    for i in range(factor.size[0]):
        total += factor.pivots[i] + len(factor.diagonal)
    return total


@subkernel
def _limits(model: Model, factor: Factor, candidate: int, trial: bool) -> tuple[float, float]:
    """The change in squared error that lets a column stay, and the one that lets a column enter.

    A `trial` lets a weak column in. It leaves at once, unless it makes another one weaker still.
    """
    size, total, K = factor.size[0], freedom(model), len(model.stderr)
    energy, free = model.gram.diagonal[K], max(total - size, 1.0)
    misfit = max(factor.diagonal[K], ROUNDING * energy)
    stay, enter = 0.0, SLIGHT_EVIDENCE
    if candidate == STRICT:
        if not model.totals[0]["settled"]:
            # Columns yet to be found look like noise to the factor, but not to the lasso.
            lasso_misfit, fitted = measure_fit(model, LIGHT)
            if total - fitted > 5:
                misfit = min(misfit, 1.5 * lasso_misfit * free / (total - fitted))
        stay = strict_evidence(model, max(size - 1, 0), total) - _HYSTERESIS
        enter = _TRIAL_EVIDENCE if trial else strict_evidence(model, size, total)
    # The tail of Student's t, which asks for more when the noise is known from few samples.
    to_stay = misfit * math.expm1(stay / free)
    if size == len(factor.rows) or free < 2.5 or not energy > FADED:
        return to_stay, math.inf
    return to_stay, -misfit * math.expm1(-enter / (free - 1))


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
            column, limit = k, math.inf if first else gains[k] * _CLEARLY_MORE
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
            precision = factor.weights[i] / (factor.inflation[i] * model.slowness[column])
            loss = (x[column] * precision * x[column].conjugate()).real
            if model.options[0]["nonnegative"] and x[column].real < 0:
                loss = -loss
            if loss < least:
                position, least = i, loss
        if position < 0 or least < 0:
            return position
        before = factor.inflation[position]
        measure_inflation(factor, position, model.scratch.v)
        if factor.inflation[position] * _CLEARLY_MORE >= before:
            return position
    return -1
