"""Which record belongs to which sensor, and a sample's way in and out of the guard."""

from collections import OrderedDict
from typing import Any

import numpy as np

from online_lasso.guard.census import just_now, take_census
from online_lasso.guard.state import MOST_SENSORS, USED, Guard, known
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE, LARGEST, SMALL

# The mean and variance of y are taken over this many samples.
_MEMORY = 20_000.0
# From so many samples on, one can at most double that variance. So a spike does little, and yet it
# follows within some tens of samples when y leaves a long rest.
_FEW = 10.0
# No weight counts for more than this many times the mean, or one would shrink every stated std.
_HEAVY = 100.0
# A pause is long if the others have reported twice this often in it. The usual noise has changed if
# it has done so by this factor.
_LONG, _CHANGED = 4, 4.0


class Roster:
    """Each sensor's slot, in the order in which they last reported."""

    def __init__(self, guard: Guard) -> None:
        sensors = known(guard)
        order = np.argsort(sensors["seen"], kind="stable")
        self.slots = OrderedDict(zip(sensors["key"][order].tolist(), order.tolist(), strict=True))

    def seat(self, keys: Array) -> list[int]:
        """The slot for each of these samples. A newcomer gets a free one, or the stalest."""
        slots, found = self.slots, []
        for key in keys.tolist():
            if key in slots:
                slots.move_to_end(key)
            else:
                slots[key] = len(slots) if len(slots) < MOST_SENSORS else slots.popitem(False)[1]
            found.append(slots[key])
        return found

    def capacity(self) -> int:
        """How many records the tables should have room for."""
        return 1 << max(len(self.slots) - 1, 0).bit_length()


@subkernel
def arrive(guard: Guard, note: Any) -> None:
    """Note that a sensor has reported. Write the sample's weight and offset, were it sound."""
    totals, slot = guard.totals[0], note["slot"]
    totals["clock"] += 1
    sensor = guard.sensors[slot]
    if slot >= totals["sensors"] or sensor["key"] != note["key"]:
        totals["sensors"] = max(totals["sensors"], slot + 1)
        _enter(guard, slot, note["key"])
    if totals["clock"] - sensor["seen"] > _LONG * just_now(guard) and sensor["reference"] > 0:
        # What has happened to the others' noise meanwhile has likely happened to its own.
        change = totals["reference"] / sensor["reference"]
        if not 1 / _CHANGED < change < _CHANGED:
            sensor["noise"] = min(max(sensor["noise"] * change, SMALL), HUGE)
            sensor["recent"] = min(sensor["recent"] * change, HUGE)
    sensor["reference"] = totals["reference"]
    sensor["pause"] = max(0.999 * sensor["pause"], float(totals["clock"] - sensor["seen"]))
    sensor["seen"] = totals["clock"]
    # Only the ratios of weights matter, so the guard's constants hold in any units.
    totals["unit"] = totals["unit"] or note["prior"]
    note["weight"] = min(note["prior"] / totals["unit"], LARGEST) if note["prior"] else 0.0
    note["offset"], note["verdict"] = sensor["offset"] * sensor["varies"], USED


@subkernel
def depart(guard: Guard, note: Any, y: complex) -> None:
    """Count a sample that has its verdict."""
    totals, slot = guard.totals[0], note["slot"]
    guard.verdicts[slot, note["verdict"]] += 1
    totals["set_aside"] += note["verdict"] != USED
    if note["weight"] > 0:
        guard.sensors[slot]["mass"] += 1
        _add_moments(guard, note["prior"], y)
    # A census visits every sensor, and is so rare that a sample pays for at most four visits.
    period = totals["sensors"] // 4 + 4 if totals["sensors"] > 1 else 16
    if totals["clock"] - totals["counted"] >= period:
        take_census(guard)


@subkernel
def _add_moments(guard: Guard, prior: float, y: complex) -> None:
    """Take a used sample into the mean weight, and into the mean and variance of y."""
    totals = guard.totals[0]
    totals["weighed"] = min(totals["weighed"] + 1, _MEMORY)
    weight = min(prior / totals["unit"], _HEAVY * totals["prior"], LARGEST)
    totals["prior"] += (weight - totals["prior"]) / totals["weighed"]
    totals["used"] = min(totals["used"] + 1, _MEMORY)
    share, deviation = 1 / totals["used"], y - totals["y_mean"]
    size, most = min(square(deviation), HUGE), totals["used"] * totals["y_variance"]
    if totals["used"] > _FEW and size > most > 0:
        deviation, size = deviation * (most / size) ** 0.5, most
    totals["y_mean"] += share * deviation
    totals["y_variance"] = (1 - share) * (totals["y_variance"] + share * size)


@subkernel
def _enter(guard: Guard, slot: int, key: int) -> None:
    """A newcomer is taken to be like the others, on the strength of one sample."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    sensor["key"], sensor["pause"], sensor["weight"] = key, totals["sensors"], 1
    sensor["seen"] = sensor["onset"] = totals["clock"]
    sensor["noise"] = sensor["recent"] = totals["reference"]
    sensor["count"], sensor["variance"] = totals["reference"] > 0, totals["usual"]
    sensor["mass"] = sensor["averaged"] = sensor["strain"] = sensor["power"] = 0
    sensor["mean"] = sensor["offset"] = sensor["last"] = sensor["product"] = sensor["jump"] = 0
    sensor["home"] = sensor["far"] = sensor["zone"] = sensor["accepted"] = sensor["earlier"] = 0
    sensor["left_out"] = sensor["run"] = sensor["varies"] = sensor["steps"] = 0
    sensor["rest"], sensor["longest"], sensor["step"] = -1, 0, 0
    for verdict in range(guard.verdicts.shape[1]):
        guard.verdicts[slot, verdict] = 0
