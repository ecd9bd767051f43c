"""Whether a lone sensor's wild samples are mostly steps, which last, or spikes, which do not.

The guard waits for a second sample before it believes a step. That makes a filter with a short
memory miss each step twice, and on real tables a few steps are much of all error. So where steps
are the rule, the guard is told to expect them.
"""

from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array, square, subkernel

# Squared deviations: beyond the first a sample is wild, and a step is made to look like the second.
_WILD, _EXCUSED = 25.0, 16.0
# Steps are expected while they are this share of about so many wild samples.
_EXPECTED, _EVENTS = 0.2, 20.0
# At first there are taken to have been this many, and half of them steps if errors are slow.
_PRIOR = 4.0
_MEMORY = 20_000.0


def new_steps(dtype: np.dtype[Any]) -> Array:
    return np.zeros(
        1,
        [
            ("count", "f8"),  # these three are of y
            ("mean", dtype),
            ("variance", "f8"),
            ("before", dtype),  # the still model's last two residuals
            ("latest", dtype),
            ("was_wild", "i8"),  # 1 if the latest sample was
            ("events", "f8"),  # wild samples
            ("steps", "f8"),  # those that lasted
        ],
    )


@subkernel
def add_target(steps: Array, y: complex) -> None:
    record = steps[0]
    record["count"] = min(record["count"] + 1, _MEMORY)
    share, deviation = 1 / record["count"], y - record["mean"]
    record["mean"] += share * deviation
    record["variance"] += share * ((1 - share) * square(deviation) - record["variance"])


@subkernel
def has_record(steps: Array) -> bool:
    """Whether so many wild samples have been seen that their record holds while x rests too."""
    return bool(steps[0]["events"] > _EVENTS / 2)


@subkernel
def excuse(steps: Array, residual: complex, still: complex, noise: float, slow: bool) -> float:
    """Note a sample's residual, and the still model's, which a step moves for good.

    Return the share by which the guard should widen its gate: 0 unless this may be a step.
    """
    record = steps[0]
    if record["was_wild"]:
        lasted = square(still - record["latest"]) < square(still - record["before"])
        record["events"] += 1 - record["events"] / _EVENTS
        record["steps"] += lasted - record["steps"] / _EVENTS
    record["before"], record["latest"] = record["latest"], still
    record["was_wild"] = square(residual) > _WILD * noise > 0
    # No step is larger than y's own range.
    possible = square(residual) < _WILD * record["variance"]
    if record["was_wild"] and not record["events"]:
        record["events"], record["steps"] = _PRIOR, slow * _PRIOR / 2
    if record["was_wild"] and possible and record["steps"] > _EXPECTED * record["events"]:
        return square(residual) / (_EXCUSED * noise) - 1
    return 0.0
