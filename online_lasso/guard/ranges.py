"""Wild values in g: far outside a column's usual range, while y did not go with them.

A residual does not show one in a column whose coefficient is zero. And a far value that y does
follow is a rare event, which is worth more than any other sample.

A column's range is an interval about its early median, which holds every accepted value. It only
grows, so junk that got in would blind the check for good. So would y's variance blind the gate.
Hence both are measured afresh in each *epoch*, and one that has proved far too wide is replaced.
"""

from typing import Any

from online_lasso.guard.state import STALE, Guard
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE

# A value is far beyond ten times its column's reach. This is the square.
FAR = 100.0
# Most columns are beyond this many times their squared reach if the signal is much stronger.
_STRONGER = 9.0
# A column has a usual range once it has moved for this many samples.
_KNOWN_AFTER = 16
# An epoch has this many accepted samples.
_EPOCH = 2048
# A column that ends one at this share of its peak may rest there, which says nothing of its range.
_AT_PEAK = 0.8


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
def renew_ranges(guard: Guard, g: Array, y: complex) -> None:
    """Take an accepted sample into the epoch. At its end, replace the scales that are stale."""
    totals, epoch, peaks = guard.totals[0], guard.epoch[0], guard.peaks
    for k in range(len(g)):
        size = square(g[k] - guard.centre[k])
        peaks[k] = size if size > peaks[k] else peaks[k]
    epoch["count"] += 1
    share, deviation = 1 / epoch["count"], y - epoch["mean"]
    epoch["mean"] += share * deviation
    epoch["variance"] = (1 - share) * (epoch["variance"] + share * min(square(deviation), HUGE))
    if epoch["count"] < _EPOCH:
        return
    for k in range(len(g)):
        moving = square(g[k] - guard.centre[k]) < _AT_PEAK * peaks[k]
        if moving and guard.reach[k] > STALE * peaks[k]:
            guard.reach[k] = peaks[k]
        peaks[k] = 0.0
    if totals["y_variance"] > STALE * epoch["variance"] > 0:
        totals["y_mean"], totals["y_variance"] = epoch["mean"], epoch["variance"]
        totals["used"] = _EPOCH
    epoch["count"], epoch["mean"], epoch["variance"] = 0, 0, 0.0


@subkernel
def glitch_in(guard: Guard, g: Array, y: complex, x: Array, error: complex, limit: float) -> Any:
    """The sum of g's far values if y is as it would be without them, or 0. `limit` is the gate."""
    known = guard.totals[0]["clock"] - _KNOWN_AFTER
    without, unknown, far, beyond, stand_in = error, 0.0, g.dtype.type(0), 0, False
    for k in range(len(g)):
        deviation = g[k] - guard.centre[k]
        beyond += square(deviation) > guard.reach[k]
        if square(deviation) > FAR * guard.reach[k] > 0 and guard.moved[k] < known:
            # A row of stand-ins for "no reading", such as −200.
            stand_in |= g[k] == y
            far, without = far + deviation, without + x[k] * deviation
            unknown += square(x[k]) * guard.reach[k]
    stronger = 2 * beyond > len(g) + 1 and square(error) <= limit
    wild = stand_in or (square(without) <= limit + unknown and not stronger)
    return far if wild else g.dtype.type(0)
