"""Wild values in g: far outside a column's usual range, while y did not go with them.

A residual does not show one in a column whose coefficient is zero. And a far value that y does
follow is a rare event, which is worth more than any other sample.
"""

import math

from online_lasso.guard.state import Guard
from online_lasso.kernels.jit import Array, square, subkernel

# A value is far beyond ten times its column's reach. This is the square.
_FAR = 100.0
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
    clock = guard.totals[0]["clock"]
    for k in range(len(g)):
        guard.moved[k] = guard.moved[k] if guard.reach[k] > 0 else clock
        guard.reach[k] = max(guard.reach[k], square(g[k] - guard.centre[k]))


@subkernel
def is_glitch(guard: Guard, g: Array, x: Array, residual: complex, limit: float) -> bool:
    """Whether g has a far value that y ignored. `limit` is the largest usual squared residual."""
    known, farthest, column = guard.totals[0]["clock"] - _KNOWN_AFTER, _FAR, -1
    without = residual
    for k in range(len(g)):
        ratio = square(g[k] - guard.centre[k]) / guard.reach[k]
        if ratio > _FAR and guard.reach[k] > 0 and guard.moved[k] < known:
            without += x[k] * (g[k] - guard.centre[k])
            if ratio > farthest:
                farthest, column = ratio, k
    if column < 0 or square(without) > max(limit, square(residual) / 16):
        return False
    if square(residual) > limit:
        return True
    # Too slight a response to see in one sample can show in many.
    side = g[column] - guard.centre[column]
    guard.pull[column] += without * side.conjugate() * (5 / (math.sqrt(limit) * abs(side)))
    guard.pulls[column] += 1
    return bool(square(guard.pull[column]) <= _FOLLOWED * guard.pulls[column])
