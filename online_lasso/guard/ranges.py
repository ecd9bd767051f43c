"""Wild values in g: far outside a column's usual range, while y did not go with them.

A residual does not show one in a column whose coefficient is zero. And a far value that y does
follow is a rare event, which is worth more than any other sample.
"""

import math

from online_lasso.guard.state import Guard
from online_lasso.kernels.jit import Array, square, subkernel

# A value is far beyond ten times its column's reach. This is the square.
FAR = 100.0
# Most columns are beyond this many times their squared reach if the signal is much stronger.
_STRONGER = 9.0
# A column has a usual range once it has moved for this many samples.
_KNOWN_AFTER = 16
# Far values are real when y has gone with them by this squared t statistic in all.
_FOLLOWED = 16.0


@subkernel
def is_within_reach(guard: Guard, g: Array) -> bool:
    beyond = 0
    for k in range(len(g)):
        beyond += square(g[k] - guard.centre[k]) > guard.reach[k]
    return beyond == 0


@subkernel
def extend_reach(guard: Guard, g: Array) -> None:
    """Widen the ranges to hold an accepted g. A much stronger signal widens them all."""
    clock, far = guard.totals[0]["clock"], 0
    for k in range(len(g)):
        far += square(g[k] - guard.centre[k]) > _STRONGER * guard.reach[k] > 0
    growth = _STRONGER if 2 * far > len(g) + 1 else 1.0
    for k in range(len(g)):
        guard.moved[k] = guard.moved[k] if guard.reach[k] > 0 else clock
        guard.reach[k] = max(growth * guard.reach[k], square(g[k] - guard.centre[k]))


@subkernel
def glitch_column(
    guard: Guard, g: Array, y: complex, x: Array, residual: complex, limit: float
) -> int:
    """The column of a far value that y ignored, or −1. `limit` is the gate on squared residuals."""
    known, farthest, column = guard.totals[0]["clock"] - _KNOWN_AFTER, FAR, -1
    without, beyond = residual, 0
    for k in range(len(g)):
        ratio = square(g[k] - guard.centre[k]) / guard.reach[k]
        beyond += ratio > 1
        if ratio > FAR and guard.reach[k] > 0 and guard.moved[k] < known:
            without += x[k] * (g[k] - guard.centre[k])
            if ratio > farthest:
                farthest, column = ratio, k
    if column >= 0 and g[column] == y:
        # A row of stand-ins for "no reading".
        return column
    if column < 0 or square(without) > max(limit, square(residual) / 16):
        return -1
    if square(residual) > limit:
        return column
    if 2 * beyond > len(g) + 1:
        # A strong signal, and well predicted.
        return -1
    # Too slight a response to see in one sample can show in many.
    side = g[column] - guard.centre[column]
    guard.pull[column] += without * side.conjugate() * (5 / (math.sqrt(limit) * abs(side)))
    guard.pulls[column] += 1
    return column if square(guard.pull[column]) <= _FOLLOWED * guard.pulls[column] else -1
