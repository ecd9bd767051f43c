"""Wild values in g: far outside a column's usual range, while y did not go with them.

A residual does not show one in a column whose coefficient is zero. And a far value that y does
follow is a rare event, which is worth more than any other sample.
"""

from online_lasso.guard.state import Guard
from online_lasso.kernels.jit import Array, square, subkernel

# A value is far beyond ten times its column's reach. This is the square.
FAR = 100.0
# Most columns are beyond this many times their squared reach if the signal is much stronger.
_STRONGER = 9.0
# A column has a usual range once it has moved for this many samples.
_KNOWN_AFTER = 16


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
def is_glitch(guard: Guard, g: Array, y: complex, x: Array, error: complex, limit: float) -> bool:
    """Whether g has a far value, and y is as it would be without it. `limit` is the gate."""
    known = guard.totals[0]["clock"] - _KNOWN_AFTER
    without, unknown, far, beyond = error, 0.0, 0, 0
    for k in range(len(g)):
        deviation = g[k] - guard.centre[k]
        beyond += square(deviation) > guard.reach[k]
        if square(deviation) > FAR * guard.reach[k] > 0 and guard.moved[k] < known:
            if g[k] == y:
                # A row of stand-ins for "no reading", such as −200.
                return True
            far, without = far + 1, without + x[k] * deviation
            unknown += square(x[k]) * guard.reach[k]
    stronger = 2 * beyond > len(g) + 1 and square(error) <= limit
    return far > 0 and square(without) <= limit + unknown and not stronger
