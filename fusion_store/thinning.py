"""Which estimates a history keeps, and for how long.

As in a round-robin database, time is cut into slots of several steps. The last estimate of a slot
stands for it, and is kept under the longest step whose slot it ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_store.snapshot import Array

MINUTE, HOUR, DAY = 60, 3600, 86400
DEFAULT_KEEP = 90.0 * DAY
# Each step divides the next.
_LIFETIMES = {MINUTE: 3 * HOUR, 10 * MINUTE: DAY, HOUR: 14 * DAY, 6 * HOUR: float("inf")}
# So many of a model's latest rows always stay, and say what its time is.
WITNESSES = 31


class Tier(NamedTuple):
    step: int
    lifetime: float

    @property
    def most_rows(self) -> int:
        """What bounds the disk where the times cannot be trusted."""
        return int(self.lifetime // self.step) + WITNESSES


def tiers(keep: float) -> list[Tier]:
    """The longest step first."""
    return [Tier(step, min(life, keep)) for step, life in reversed(_LIFETIMES.items())]


def ended_steps(times: Array) -> Array:
    """For each time but the last, the longest step whose slot the next time has left, or 0."""
    steps = np.array(list(_LIFETIMES))[:, None]
    longest: Array = np.where(np.diff(times // steps) != 0, steps, 0).max(axis=0)
    return longest


def present(latest_times: Sequence[float], now: float) -> float:
    """The time from which ages count. Neither a few wild stamps nor a clock ahead can move it."""
    return min(sorted(latest_times)[(len(latest_times) - 1) // 2], now)
