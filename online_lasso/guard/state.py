"""What the guard remembers, and what it can say of a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.kernels.jit import Array
from online_lasso.kernels.struct import Struct

# Verdicts. All but the first set a sample aside.
USED, WILD_Y, WILD_G, STUCK, DISAGREES = range(5)
CAUSES = {WILD_Y: "wild y", WILD_G: "wild g", STUCK: "stuck", DISAGREES: "disagrees"}

# Beyond this many sensors, the one that has been silent for longest is forgotten.
MOST_SENSORS = 4096


def _totals_record(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(
        [
            ("clock", "i8"),  # samples so far
            ("sensors", "i8"),  # records in use
            ("cursor", "i8"),  # the latest sample's record
            ("set_aside", "i8"),
            ("armed", "i8"),  # 0 until there are samples enough to judge by
            ("trusted", "i8"),  # the clock when a sensor that is not left out last reported
            # Means over the trusted sensors' periods, as in network.py, and how many those are.
            ("periods", "f8"),
            ("wander", "f8"),  # of the logarithm of the errors' slowness about their own mean
            ("persistence", "f8"),  # the same about zero
            ("usual", "f8"),  # of the squared error
            ("y_mean", dtype),
            ("y_variance", "f8"),
            # These two are 0 unless the errors wander.
            ("misfit", "f8"),  # the squared error that any sound sensor may have for a time
            ("slowness", "f8"),  # how many residuals say as much as one more
            ("pooled", "i8"),  # the clock when the four below were last brought up to date
            ("fade", "f8"),  # what forgetting has done since then
            ("reference", "f8"),  # the noise variance that has weight 1
            ("unweighted", "f8"),  # the mean noise variance over the mean weighted one
            ("unevenness", "f8"),  # the mean square of the noise variances over their squared mean
        ]
    )


def _sensor_record(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(
        [
            ("key", "u8"),
            ("seen", "i8"),  # the clock at its latest sample
            ("pause", "f8"),  # its longest recent pause, by the clock
            ("mass", "f8"),  # its samples in the estimate, after forgetting
            ("left_out", "i8"),  # the verdict on all its samples, or USED
            ("weight", "f8"),
            ("noise", "f8"),  # the mean square of its accepted residuals
            ("reference", "f8"),  # the guard's, at its latest sample
            ("count", "f8"),  # how many residuals that rests on
            ("level", "f8"),  # the same from the median of its last few, accepted or not
            ("wild", "f8"),  # the share of its last few samples that were wild
            ("strayed", "i8"),  # 1 while its y is far from where the network's has been
            ("onset", "i8"),  # the clock when it was last calm
            ("run", "i8"),  # wild samples in a row
            ("far_run", "i8"),  # samples in a row with a g far out of range
            ("y", dtype),  # its latest
            ("residual", dtype),  # its latest
            ("checksum", dtype),  # of its latest g that came with a repeated y
            ("far", dtype),  # its latest far value
            ("strikes", "i8"),  # wild samples since y last changed
            ("repeats", "i8"),  # samples since g or y last changed
            # Sums over its present period, of residuals e and predictions p.
            ("period", "i8"),
            ("before", "f8"),  # its noise when the period began
            ("n", "f8"),
            ("e", dtype),
            ("p", dtype),
            ("y_sum", dtype),
            ("ep", dtype),
            ("ee", "f8"),
            ("pp", "f8"),
            ("steps", "f8"),  # of the squared change from one e to the next
            ("last_e", dtype),
        ]
    )


@dataclass(frozen=True, eq=False)
class Guard(Struct):
    totals: Array  # one record
    sensors: Array  # (MOST_SENSORS,) records
    verdicts: Array  # (MOST_SENSORS, 5) how many of its samples got each
    centre: Array  # (K,) of each column's usual range
    reach: Array  # (K,) the squared radius of that range; 0 while the column has not moved
    moved: Array  # (K,) the clock when it first moved
    pull: Array  # (K,) how y went with its far values, in noise deviations, summed
    pulls: Array  # (K,) how many far values that is


def new_guard(k: int, dtype: np.dtype[Any]) -> Guard:
    guard = Guard(
        totals=np.zeros(1, _totals_record(dtype)),
        sensors=np.zeros(MOST_SENSORS, _sensor_record(dtype)),
        verdicts=np.zeros((MOST_SENSORS, 1 + len(CAUSES)), np.int64),
        centre=np.zeros(k, dtype),
        reach=np.zeros(k),
        moved=np.zeros(k, np.int64),
        pull=np.zeros(k, dtype),
        pulls=np.zeros(k),
    )
    clear(guard)
    return guard


def clear(guard: Guard) -> None:
    for array in stored_arrays(guard).values():
        array[...] = 0
    for name in ("fade", "unweighted", "unevenness"):
        guard.totals[name] = 1


def stored_arrays(guard: Guard) -> dict[str, Array]:
    used = guard.totals["sensors"][0]
    members = guard.members() | {"sensors": guard.sensors[:used], "verdicts": guard.verdicts[:used]}
    return {f"guard.{name}": array for name, array in members.items()}


def check_indices(guard: Guard) -> dict[str, tuple[Array, int]]:
    """What kernels index with, and the end of each one's range."""
    used = guard.totals["sensors"]
    return {
        "guard.totals.sensors": (used, MOST_SENSORS + 1),
        "guard.totals.cursor": (guard.totals["cursor"], max(used[0], 1)),
        "guard.sensors.left_out": (guard.sensors["left_out"][: used[0]], 1 + len(CAUSES)),
    }


def arm(guard: Guard, centre: Array, variances: Array, noise: float) -> None:
    """Start to judge for a model that has learnt without the guard, from what it knows.

    That is each column's mean and variance, and the noise's variance.
    """
    guard.centre[:], guard.reach[:], guard.moved[:] = centre, 16 * variances, -(2**32)
    guard.totals["armed"], guard.totals["reference"] = 1, noise
    known = guard.sensors[: guard.totals["sensors"][0]]
    known["noise"] = known["level"] = noise
    known["count"] = noise > 0


def disarm(guard: Guard) -> None:
    """Stop judging. The counts stay."""
    known = guard.sensors[: guard.totals["sensors"][0]]
    known["left_out"], known["weight"], known["wild"] = USED, 1, 0
    guard.totals["unweighted"] = guard.totals["unevenness"] = 1
