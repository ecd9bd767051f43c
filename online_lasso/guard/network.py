"""What is usual in a network whose errors wander.

A linear model of real sensors is only roughly true. Each sensor's errors then wander, and keep to
one side for hours, with nothing wrong. A sensor's own recent noise says little there. The
yardstick is the *misfit*: the squared error that all sensors have had over a long time.
"""

import math

from online_lasso.guard.state import Guard
from online_lasso.kernels.jit import square, subkernel

# What is usual is learnt over this many periods, and none counts for more than so many usual ones.
_MEMORY, _MOST = 3000.0, 9.0
# Errors wander if this many of them say no more than one more would.
_WANDERING = 2.0
# A y has strayed beyond five of the network's standard deviations. This is the square.
_STRAYED = 25.0


@subkernel
def slowness(size: float, steps: float) -> float:
    """(1 + ρ)/(1 − ρ), from the mean squares of some errors and of their changes."""
    return max(4 * size / (steps + 1e-300) - 1, 1.0)


@subkernel
def learn_usual(
    guard: Guard, offset: complex, size: float, steps: float, y: complex, varying: float
) -> None:
    """Take a trusted sensor's period: its errors' mean and mean square, y's mean and variance."""
    totals = guard.totals[0]
    totals["periods"] = min(totals["periods"] + 1, _MEMORY)
    share, wander = 1 / totals["periods"], slowness(size - square(offset), steps)
    totals["wander"] += share * (math.log(min(wander, 1e6)) - totals["wander"])
    totals["persistence"] += share * (
        math.log(min(slowness(size, steps), 1e6)) - totals["persistence"]
    )
    # Sensors that creep away together must not take the yardstick with them.
    bounded = min(size, _MOST * totals["usual"]) if totals["periods"] > 8 else size
    totals["usual"] += share * (bounded - totals["usual"])
    totals["y_mean"] += share * (y - totals["y_mean"])
    totals["y_variance"] += share * (square(y - totals["y_mean"]) + varying - totals["y_variance"])
    wanders = totals["wander"] > math.log(_WANDERING)
    totals["misfit"] = totals["usual"] if wanders else 0.0
    totals["slowness"] = math.exp(totals["persistence"]) if wanders else 0.0


@subkernel
def has_strayed(guard: Guard, y: complex) -> bool:
    """Whether a sensor's mean y is far from all that the network has seen.

    A short memory can be bent to fit failing sensors, which would then outvote the sound ones.
    """
    totals = guard.totals[0]
    return bool(
        totals["misfit"] > 0 and square(y - totals["y_mean"]) > _STRAYED * totals["y_variance"]
    )


@subkernel
def expect_misfit(guard: Guard, misfit: float) -> None:
    """Take the errors to wander by at least this much, until the next period says otherwise.

    A short memory follows the wandering, and hides it in all sensors but those left out.
    """
    totals = guard.totals[0]
    if misfit > totals["misfit"]:
        totals["misfit"], totals["slowness"] = misfit, math.exp(totals["persistence"])
