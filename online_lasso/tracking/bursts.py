"""Bursts of errors far above the usual, such as a second voice on a line with an echo.

Until a trial shows that x has changed, a burst is noise, and its samples count for less. Each
keeps min(1, limit / the recent squared error)² of its weight, much as in a robust regression.
"""

import numpy as np

from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import LARGEST

# Errors whose mean square over _RECENT samples is this many times the usual one are a burst.
# Beyond that, trust falls with the square of the excess, as loud noise is seldom white.
BURST, _RECENT = 4.0, 16.0
# The usual error follows this many samples, and far more of them in a burst.
_MEMORY, _BURST_MEMORY = 1000.0, 32_000.0
# One wild sample counts as no more than this many times the limit, or it would prolong the burst.
_WILDEST = 1e4

_LEVELS = np.dtype(
    [
        ("samples", "f8"),  # since the start, or the latest change of x
        ("recent", "f8"),
        ("usual", "f8"),
        ("doubt", "f8"),  # the usual variance of a prediction, as a multiple of the noise
        ("trust", "f8"),  # the share of its weight that the latest sample kept
        ("burst", "?"),
    ],
    align=True,
)


def new_levels() -> Array:
    levels = np.zeros(1, _LEVELS)
    levels["trust"] = 1
    return levels


@subkernel
def measure(levels: Array, error: float, doubt: float, silent: bool, wary: bool) -> float:
    """Count a squared error, and return the trust in its sample.

    `doubt` is its prediction's variance. There is no burst unless one is `wary` of them.
    """
    doubt = doubt if doubt > 0 else 0.0
    level = levels[0]
    level["samples"] += not silent
    memory, limit = min(1 + level["samples"] / 4, _MEMORY), BURST * level["usual"]
    if not silent:
        level["doubt"] += (min(doubt, 10 * (1 + level["doubt"])) - level["doubt"]) / memory
    # An unusual g excuses an unusual error.
    error /= max((1 + doubt) / (1 + level["doubt"]), 1.0)
    recent, share = level["recent"] + (error - level["recent"]) / min(memory, _RECENT), 1.0
    level["burst"] = wary and is_watching(levels) and recent > limit > 0
    if level["burst"]:
        share, recent = limit / recent, min(recent, _WILDEST * limit)
        memory = _BURST_MEMORY
    # Errors are smaller in silence, and would make the next sound a burst.
    if not silent or recent > level["usual"]:
        level["usual"] += (share * error - level["usual"]) / memory
    level["recent"], level["trust"] = recent, square(max(share, 1 / LARGEST))
    return float(level["trust"])


@subkernel
def is_watching(levels: Array) -> bool:
    """Whether the usual error is known well enough to tell an unusual one."""
    return bool(levels[0]["samples"] > 3 * _RECENT)


@subkernel
def end_burst(levels: Array, usual: float) -> None:
    """Go back to the usual error from before a burst that has been explained."""
    levels[0]["recent"] = levels[0]["usual"] = usual
    levels[0]["trust"], levels[0]["burst"] = 1.0, False


@subkernel
def forget_levels(levels: Array) -> None:
    levels[0]["samples"], levels[0]["trust"], levels[0]["burst"] = 0.0, 1.0, False
