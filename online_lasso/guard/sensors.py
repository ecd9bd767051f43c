"""The table of sensors: finding one, learning its noise, and weighing it against the others."""

import math

from online_lasso.guard.state import USED, Guard
from online_lasso.kernels.jit import subkernel

# A sensor's noise is learnt from about this many residuals.
NOISE_MEMORY = 200.0
# With this many, a sensor can speak for or against another.
ESTABLISHED = 4.0
# Two noise levels are equal unless they differ by this many standard errors, squared and doubled.
_CHANCE = 12.5
# A pause of this many samples is long, and a change of this factor in the noise is one.
_LONG_PAUSE, _CHANGED = 64, 4.0
# The logarithms of the least and the greatest weight.
_LIGHTEST, _HEAVIEST = -20.0, 10.0


@subkernel
def find_sensor(guard: Guard, key: int) -> int:
    """Note that a sensor has reported, and return the index of its record."""
    totals, sensors = guard.totals[0], guard.sensors
    totals["clock"] += 1
    # Sensors mostly report in turn, so the search starts after the last one.
    slot = oldest = totals["cursor"]
    for _ in range(totals["sensors"]):
        slot = slot + 1 if slot + 1 < totals["sensors"] else 0
        if sensors[slot]["key"] == key:
            break
        if sensors[slot]["seen"] < sensors[oldest]["seen"]:
            oldest = slot
    else:
        slot = oldest
        if totals["sensors"] < len(sensors):
            slot = totals["sensors"]
            totals["sensors"] += 1
        _enter(guard, slot, key)
    sensor = sensors[slot]
    if totals["clock"] - sensor["seen"] > _LONG_PAUSE and sensor["reference"] > 0:
        # What has happened to the others' noise meanwhile has likely happened to its own.
        change = totals["reference"] / sensor["reference"]
        if not 1 / _CHANGED < change < _CHANGED:
            sensor["noise"] *= change
            sensor["level"] *= change
    sensor["reference"] = totals["reference"]
    sensor["pause"] = max(0.999 * sensor["pause"], float(totals["clock"] - sensor["seen"]))
    sensor["seen"], totals["cursor"] = totals["clock"], slot
    return int(slot)


@subkernel
def _enter(guard: Guard, slot: int, key: int) -> None:
    """A newcomer is taken to be like the others, on the strength of one sample."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    sensor["key"], sensor["seen"], sensor["pause"] = key, totals["clock"], totals["sensors"]
    sensor["noise"] = sensor["level"] = totals["reference"]
    sensor["count"], sensor["weight"] = totals["reference"] > 0, 1
    sensor["mass"] = sensor["wild"] = sensor["n"] = sensor["before"] = 0
    sensor["left_out"] = sensor["run"] = sensor["far_run"] = sensor["period"] = 0
    sensor["strikes"] = sensor["repeats"] = sensor["strayed"] = 0
    for verdict in range(guard.verdicts.shape[1]):
        guard.verdicts[slot, verdict] = 0


@subkernel
def count_verdict(guard: Guard, slot: int, verdict: int) -> None:
    guard.verdicts[slot, verdict] += 1
    guard.totals[0]["set_aside"] += verdict != USED
    guard.sensors[slot]["mass"] += verdict == USED


@subkernel
def learn_noise(guard: Guard, slot: int, size: float) -> None:
    """Take an accepted squared residual into a sensor's noise, and so into its weight."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    sensor["count"] = min(sensor["count"] + 1, NOISE_MEMORY)
    noise = sensor["noise"] + (size - sensor["noise"]) / sensor["count"]
    # A mean would take long to come down from a stretch of huge errors.
    sensor["noise"] = min(noise, 100 * sensor["level"])
    if totals["clock"] - totals["pooled"] >= (totals["sensors"] if totals["sensors"] > 1 else 16):
        _pool(guard)
    if totals["sensors"] > 1 and totals["reference"] > 0:
        # Sensors that differ by chance alone get exactly the same weight.
        ratio = math.log(totals["reference"] / sensor["noise"])
        # Where errors persist, much of a difference is the fit's doing, and to weigh by that would
        # turn the fit further from the sensor. So the slowness counts more than once.
        chance = (
            _CHANCE * (1 + totals["slowness"] * (1 + totals["slowness"] / 10)) / sensor["count"]
        )
        ratio = ratio - chance / ratio if ratio * ratio > chance else 0.0
        sensor["weight"] = math.exp(min(max(ratio, _LIGHTEST), _HEAVIEST))


@subkernel
def _pool(guard: Guard) -> None:
    """Find the noise that has weight 1: the geometric mean over the samples in the estimate.

    So what hits all sensors at once, such as a change of x, changes no weight.
    """
    totals = guard.totals[0]
    mass = logs = plain = squares = weighted = 0.0
    for slot in range(totals["sensors"]):
        sensor = guard.sensors[slot]
        sensor["mass"] *= totals["fade"] if sensor["mass"] > 1e-9 else 0.0
        if sensor["count"] >= ESTABLISHED:
            mass += sensor["mass"]
            logs += sensor["mass"] * math.log(sensor["noise"])
            plain += sensor["mass"] * sensor["noise"]
            squares += sensor["mass"] * sensor["noise"] * sensor["noise"]
            weighted += sensor["mass"] * sensor["noise"] * sensor["weight"]
    totals["pooled"], totals["fade"] = totals["clock"], 1.0
    if mass > 0:
        totals["reference"], totals["unweighted"] = math.exp(logs / mass), plain / weighted
        unevenness = squares / plain * (mass / plain)
        totals["unevenness"] = unevenness if 1 < unevenness < math.inf else 1.0


@subkernel
def forget_sensors(guard: Guard, factor: float) -> None:
    totals = guard.totals[0]
    totals["fade"] = totals["fade"] * factor if totals["fade"] > 1e-30 else 0.0
