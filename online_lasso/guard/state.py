"""What the guard remembers, and what it can say of a sample."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from online_lasso.kernels.jit import Array
from online_lasso.kernels.struct import Struct, wipe

# Verdicts. All but the first set a sample aside.
USED, WILD_Y, WILD_G, STUCK, DISAGREES = range(5)
CAUSES = {WILD_Y: "wild y", WILD_G: "wild g", STUCK: "stuck", DISAGREES: "disagrees"}

# The zones in which a y may lie, from its mean outwards.
WITHIN, NEAR, DISTANT, BEYOND = range(4)

# A variance or a squared range is stale, and left from junk, at this many times a recent one.
STALE = 1e4

# Beyond this many sensors, the one that has been silent for longest is forgotten.
MOST_SENSORS = 2**17


def new_notes(count: int, dtype: np.dtype[Any]) -> Array:
    """A record for each sample: first what it comes with, then what the guard makes of it."""
    notes = np.zeros(count, _NOTE[dtype.kind])
    notes["prior"] = 1
    return notes


_NOTE = {
    kind: np.dtype(
        [
            ("key", "u8"),  # its sensor
            ("slot", "i8"),  # the index of that sensor's record
            ("prior", "f8"),  # the weight that the user gave it
            ("weight", "f8"),  # with which it is learnt: 0 if it is set aside
            ("offset", number),  # what is taken from its y before that is learnt
            ("verdict", "i8"),
        ]
    )
    for kind, number in (("f", "f8"), ("c", "c16"))
}


class Samples(NamedTuple):
    """Consecutive instances, with the guard's notes on them."""

    rows: Array  # (samples, K)
    y: Array
    notes: Array
    sizes: Array  # (instances,)

    def part(self, instances: slice, samples: slice) -> "Samples":
        return Samples._make([*(array[samples] for array in self[:-1]), self.sizes[instances]])


def _totals_record(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(
        [
            ("clock", "i8"),  # samples so far
            ("sensors", "i8"),  # records in use
            ("set_aside", "i8"),
            ("armed", "i8"),  # 0 until there are samples enough to judge by
            ("unit", "f8"),  # the first weight above 0 that a sample came with
            # The mean weight of the samples in the estimate, and how many it rests on.
            ("prior", "f8"),
            ("weighed", "f8"),
            # The moments of the y that were used, and how many they rest on.
            ("used", "f8"),
            ("y_mean", dtype),
            ("y_variance", "f8"),
            ("run", "i8"),  # wild samples in a row, from any sensors
            ("opening", "f8"),  # by how much wild samples have widened the gate
            # The census: when it was taken, what forgetting has done since, and what it found.
            ("counted", "i8"),
            ("fade", "f8"),
            ("present", "i8"),  # sensors that still report and are not left out
            ("voters", "i8"),  # those of them that have reported just now
            ("calm", "i8"),  # voters whose errors are as usual
            ("strain", "f8"),  # the voters' mean strain
            ("moving", "i8"),  # voters whose y does not rest
            ("dissenters", "i8"),  # sensors that are left out as disagreeing, with a plausible y
            ("gauge", dtype),  # the mean error that counts as no offset
            ("scatter", "f8"),  # the mean square of the offsets
            ("usual", "f8"),  # a typical sensor's squared error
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
            # Its errors against the common model: their mean, and their variance about it.
            ("mean", dtype),
            ("variance", "f8"),
            ("averaged", "f8"),  # how many errors those two rest on
            ("offset", dtype),  # as much of the mean as is its own, beyond chance
            ("last", dtype),  # its latest accepted error, less the offset
            # The mean square of what its previous error did not foretell of the next.
            ("noise", "f8"),
            ("count", "f8"),  # how many errors that rests on
            ("recent", "f8"),  # the median of the same, over its last few
            ("weight", "f8"),
            ("reference", "f8"),  # the guard's, at its latest sample
            # Its latest sample.
            ("y", dtype),
            ("error", dtype),
            ("jump", dtype),  # by how much it was the first to pass the gate, or 0
            ("zone", "i8"),  # where its y lay then: see outliers.py
            ("checksum", dtype),  # of g, while that is fixed or y rests
            ("far", dtype),  # the sum of the far values in its g, if that was wild
            ("varies", "i8"),  # 1 once it has sent two different g
            ("run", "i8"),  # samples in a row that were wild
            ("accepted", dtype),  # its latest y that was not
            ("earlier", dtype),  # and the one before that
            ("rest", "i8"),  # samples since y changed
            ("longest", "f8"),  # its longest rest that has ended
            ("step", "f8"),  # the square of the least notable change of y, or 0 before any
            ("steps", "f8"),  # how often it has lately changed by about that much
            # Its health.
            ("left_out", "i8"),  # the verdict on all its samples, or USED
            ("strain", "f8"),  # its recent squared errors, in multiples of what is tolerated
            ("onset", "i8"),  # the clock when it was last calm
            ("home", dtype),  # its mean error then
            ("product", dtype),  # the recent mean of error times prediction
            ("power", "f8"),  # and of the squared prediction
        ]
    )


@dataclass(frozen=True, eq=False)
class Guard(Struct):
    totals: Array  # one record
    sensors: Array  # (capacity,) records
    verdicts: Array  # (capacity, 5) how many of its samples got each
    outliers: Array  # (zones, 2) recent large errors: the spikes, and the steps
    # The usual range of each column.
    centre: Array  # (K,)
    reach: Array  # (K,) the squared radius; 0 while the column has not moved
    moved: Array  # (K,) the clock when it first moved
    # The same of the present epoch alone: see ranges.py.
    peaks: Array  # (K,) as `reach`
    epoch: Array  # one record: the count, mean and variance of its y


def new_guard(k: int, dtype: np.dtype[Any]) -> Guard:
    guard = Guard(
        totals=np.zeros(1, _totals_record(dtype)),
        sensors=np.zeros(1, _sensor_record(dtype)),
        verdicts=np.zeros((1, 1 + len(CAUSES)), np.int64),
        outliers=np.zeros((BEYOND + 1, 2)),
        centre=np.zeros(k, dtype),
        reach=np.zeros(k),
        moved=np.zeros(k, np.int64),
        peaks=np.zeros(k),
        epoch=np.zeros(1, [("count", "i8"), ("mean", dtype), ("variance", "f8")]),
    )
    clear(guard)
    return guard


def lengthened(array: Array, length: int) -> Array:
    """A copy of an array by sensor, with zeros for further sensors."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def with_room(guard: Guard, capacity: int) -> Guard:
    sensors, verdicts = lengthened(guard.sensors, capacity), lengthened(guard.verdicts, capacity)
    return replace(guard, sensors=sensors, verdicts=verdicts)


def known(guard: Guard) -> Array:
    """The records in use."""
    return guard.sensors[: guard.totals["sensors"][0]]


def clear(guard: Guard) -> None:
    for array in stored_arrays(guard).values():
        wipe(array)
    for name in ("prior", "opening", "fade", "unweighted", "unevenness"):
        guard.totals[name] = 1


def stored_arrays(guard: Guard) -> dict[str, Array]:
    used = guard.totals["sensors"][0]
    members = guard.members() | {"sensors": known(guard), "verdicts": guard.verdicts[:used]}
    return {f"guard.{name}": array for name, array in members.items()}


def check_indices(guard: Guard) -> dict[str, tuple[Array, int]]:
    """What kernels index with, and the end of each one's range."""
    return {
        "guard.sensors.zone": (known(guard)["zone"], BEYOND + 1),
        "guard.totals.sensors": (guard.totals["sensors"], len(guard.sensors) + 1),
        "guard.sensors.left_out": (known(guard)["left_out"], 1 + len(CAUSES)),
    }


def arm(guard: Guard, means: Array, variances: Array, noise: float) -> None:
    """Start to judge for a model that has learnt without the guard, from what it knows.

    That is the mean and variance of each column and of y, and the noise's variance.
    """
    guard.centre[:], guard.reach[:], guard.moved[:] = means[:-1], 16 * variances[:-1], -(2**32)
    totals, sensors = guard.totals, known(guard)
    totals["armed"], totals["y_mean"], totals["y_variance"] = 1, means[-1], variances[-1]
    totals["reference"] = totals["usual"] = noise
    sensors["noise"] = sensors["recent"] = sensors["variance"] = noise
    sensors["count"] = sensors["averaged"] = noise > 0


def disarm(guard: Guard) -> None:
    """Stop judging. The counts stay."""
    sensors = known(guard)
    sensors["left_out"], sensors["weight"] = USED, 1
    for name in ("mean", "offset", "strain", "count", "averaged"):
        sensors[name] = 0
    guard.totals["unevenness"], guard.totals["scatter"], guard.totals["gauge"] = 1, 0, 0
    guard.totals["unweighted"] = 1 / guard.totals["prior"]
