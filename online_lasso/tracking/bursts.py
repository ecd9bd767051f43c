"""Bursts of errors far above the usual, such as a second voice on a line with an echo.

Until a trial shows that x has changed, a burst is noise, and its samples count for less.
"""

import numpy as np

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, subkernel

# Errors whose mean square over _RECENT samples is this many times the usual one are a burst.
# Beyond that, trust falls with the square of the excess, as loud noise is seldom white.
_BURST, _RECENT = 4.0, 16.0
# An echo's loudness is taken over this many samples.
_ECHO_MEMORY = 64.0
# The usual error follows this many samples, and far more of them in a burst.
_MEMORY, _BURST_MEMORY = 1000.0, 32_000.0
# One wild sample counts as no more than this many times the limit, or it would prolong the burst.
_WILDEST = 1e4
_LEAST_TRUST = 1e-200

_LEVELS = np.dtype(
    [
        ("samples", "f8"),  # since the start, or the latest change of x
        ("recent", "f8"),
        ("usual", "f8"),
        ("doubt", "f8"),  # the usual variance of a prediction, as a multiple of the noise
        ("echo", "f8"),  # the recent square of a signal's prediction
        ("usual_echo", "f8"),
        ("trust", "f8"),  # the share of its weight that the latest sample kept
        ("burst", "?"),
        ("wary", "?"),  # whether bursts are looked for
        ("held", "?"),  # whether this may be a lull in one
    ],
    align=True,
)


def new_levels() -> Array:
    levels = np.zeros(1, _LEVELS)
    levels["trust"] = 1
    return levels


@subkernel
def measure(levels: Array, error: float, doubt: float, echo: float, silent: bool) -> float:
    """Count a squared error, and return the trust in its sample.

    `doubt` is its prediction's variance, and `echo` the prediction's square in a signal, or else 0.
    """
    level = levels[0]
    level["samples"] += not silent
    memory, limit = min(1 + level["samples"] / 4, _MEMORY), _BURST * level["usual"]
    if not silent:
        level["doubt"] += (min(doubt, 10 * (1 + level["doubt"])) - level["doubt"]) / memory
    level["echo"] += (echo - level["echo"]) / min(memory, _ECHO_MEMORY) + FADED
    level["usual_echo"] += (level["echo"] - level["usual_echo"]) / memory
    # An unusual g excuses an unusual error. So does a loud echo, of which a share is always left.
    louder = level["echo"] / (level["usual_echo"] + _ECHO_MEMORY * FADED)
    error /= max((1 + doubt) / (1 + level["doubt"]), louder, 1.0)
    recent, share = level["recent"] + (error - level["recent"]) / min(memory, _RECENT), 1.0
    level["burst"] = level["wary"] and level["samples"] > 3 * _RECENT and recent > limit > 0
    if level["burst"]:
        share, recent = limit / recent, min(recent, _WILDEST * limit)
    if level["burst"] or (level["held"] and recent > level["usual"]):
        memory = _BURST_MEMORY
    # Errors are smaller in silence, and would make the next sound a burst.
    if not silent or recent > level["usual"]:
        level["usual"] += (share * error - level["usual"]) / memory
    level["recent"], level["trust"] = recent, max(share * share, _LEAST_TRUST)
    return float(level["trust"])


@subkernel
def forget_levels(levels: Array) -> None:
    levels[0]["samples"], levels[0]["trust"], levels[0]["burst"] = 0.0, 1.0, False
