"""Which columns are in a block: one enters or leaves by what it does to the squared error."""

import math

from online_lasso.auto.block import FADED, Block, measure_variance
from online_lasso.auto.ladder import LIGHT, STRICT, Ladder, freedom
from online_lasso.auto.penalty import (
    DEPENDENT,
    ROUNDING,
    SLIGHT_EVIDENCE,
    measure_fit,
    strict_evidence,
)
from online_lasso.kernels.jit import Array, subkernel

# Equal columns must not be told apart by rounding, which depends on their units.
_CLEARLY_MORE = 1 + 1e-6
# A column stays with this much less evidence than it needed to enter.
_HYSTERESIS = 1.0
# The evidence that a column needs for a trial.
_TRIAL_EVIDENCE = 3.0


@subkernel
def limits(
    block: Block, ladder: Ladder, rung: int, spread: Array, trial: bool
) -> tuple[float, float]:
    """The change in squared error that lets a column stay, and the one that lets a column enter.

    A `trial` lets a weak column in. It leaves at once, unless it makes another one weaker still.
    """
    size, total, energy = block.size[0], freedom(ladder), spread[len(spread) - 1]
    free, misfit = max(total - size, 1.0), max(block.diagonal[len(spread) - 1], ROUNDING * energy)
    stay, enter = 0.0, SLIGHT_EVIDENCE
    if rung == STRICT:
        # Columns yet to be found look like noise to the block, but not to the lasso.
        lasso_misfit, fitted = measure_fit(block, LIGHT, spread)
        if total - fitted > 5:
            misfit = min(misfit, 1.5 * lasso_misfit * free / (total - fitted))
        stay = strict_evidence(ladder.v, max(size - 1, 0), total) - _HYSTERESIS
        enter = _TRIAL_EVIDENCE if trial else strict_evidence(ladder.v, size, total)
    # The tail of Student's t, which asks for more when the noise is known from few samples.
    to_stay = misfit * math.expm1(stay / free)
    if size == len(block.rows) or free < 2.5 or not energy > FADED:
        return to_stay, math.inf
    return to_stay, -misfit * math.expm1(-enter / (free - 1))


@subkernel
def strongest(block: Block, spread: Array, limit: float, nonnegative: bool, first: bool) -> int:
    """The column that would lower the squared error most, if by more than `limit`, or −1.

    With `first`, it is the first that would lower it by that much.
    """
    diagonal, gradient, column = block.diagonal, block.gradients[0], -1
    for k in range(len(diagonal) - 1):
        if diagonal[k] > DEPENDENT * spread[k] + FADED:
            gain = (gradient[k] * (1 / diagonal[k]) * gradient[k].conjugate()).real
            if gain > limit and not (nonnegative and gradient[k].real > 0):
                column, limit = k, math.inf if first else gain * _CLEARLY_MORE
    return column


@subkernel
def weakest(
    block: Block, x: Array, spread: Array, limit: float, nonnegative: bool, scratch: Array
) -> int:
    """The position of a column that must leave, or −1. x is the block's solution.

    It has become dependent, or has the wrong sign, or the squared error grows by less than
    `limit` without it.
    """
    for _ in range(3):
        position, least = -1, limit
        for i in range(block.size[0]):
            column = block.pivots[i]
            if not block.weights[i] > 0.1 * (DEPENDENT * spread[column] + FADED):
                return i
            loss = (x[column] * (1 / block.variances[i]) * x[column].conjugate()).real
            if nonnegative and x[column].real < 0:
                loss = -loss
            if loss < least:
                position, least = i, loss
        if position < 0 or least < 0:
            return position
        before = block.variances[position]
        measure_variance(block, position, scratch)
        if block.variances[position] * _CLEARLY_MORE >= before:
            return position
    return -1
