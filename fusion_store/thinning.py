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


def most_rows(keep: float) -> int:
    """Of one model, with the nine that may follow its last `turning_point`."""
    return sum(tier.most_rows for tier in tiers(keep)) + 9


def ended_steps(times: Array) -> Array:
    """For each time but the last, the longest step whose slot the next time has left, or 0."""
    steps = np.array(list(_LIFETIMES))[:, None]
    longest: Array = np.where(np.diff(times // steps) != 0, steps, 0).max(axis=0)
    return longest


def turning_point(steps: Array) -> int | None:
    """The last row that ends a slot of more than a minute. A history is thinned as of each such."""
    found = np.flatnonzero(steps > MINUTE)
    return int(found[-1]) if len(found) else None


def first_slots(witnesses: Sequence[float], keep: float, now: float) -> dict[int, int]:
    """The oldest slot to keep for each step. No few wild stamps move it, nor a clock ahead."""
    present = min(sorted(witnesses)[(len(witnesses) - 1) // 2], now)
    return {step: int((present - lifetime) // step) for step, lifetime in tiers(keep)}


def lasting(times: Array, steps: Array, keep: float, now: float) -> Array:
    """Which of some new rows would outlast the thinning that they bring about themselves."""
    kept = np.ones(len(times), bool)
    if (first := (turning_point(steps) or 0) + 1 - WITNESSES) > 0:
        for step, slot in first_slots(times[first:][:WITNESSES].tolist(), keep, now).items():
            kept[:first] &= (steps[:first] != step) | (times[:first] >= slot * step)
    return kept
