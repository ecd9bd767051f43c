"""Whether a sensor disagrees with the rest: leaving it out, and taking it back.

Noise alone is no disagreement. It is one to have turned wild while the others stay calm, or to
have errors that an offset and a gain explain.
"""

import math

from online_lasso.guard.sensors import ESTABLISHED
from online_lasso.guard.state import DISAGREES, STUCK, USED, Guard
from online_lasso.kernels.jit import square, subkernel

# Shares of wild samples: below the first a sensor is calm, and above the last it may be left out.
_CALM, _MENDED, _BROKEN = 0.1, 0.2, 0.4
# A sensor's errors are searched for an offset and a gain once in this many of its samples.
_PERIOD = 32
# The evidence for those, as a squared t statistic, that leaves it out and that keeps it out.
_TO_LEAVE, _TO_STAY_OUT = 25.0, 8.0
# To leave it out, they must also be this many times the others' squared errors.
_GROSS = 2.0
# With no other sensor left, one that disagreed is believed after this many samples.
_PATIENCE = 1000


@subkernel
def witnesses(guard: Guard, slot: int, limit: float) -> tuple[int, int]:
    """How many other sensors report now and are trusted, and how many of them are calm.

    A calm one has few wild samples, and squared errors below `limit`.
    """
    present = calm = 0
    clock = guard.totals[0]["clock"]
    for other in range(guard.totals[0]["sensors"]):
        sensor = guard.sensors[other]
        reports = clock - sensor["seen"] <= 32 + 4 * sensor["pause"] and sensor["repeats"] < 8
        if reports & (other != slot) & (sensor["left_out"] == USED):
            present += sensor["count"] >= ESTABLISHED
            quiet = (sensor["wild"] < _CALM) & (sensor["level"] < limit)
            calm += quiet & (sensor["count"] >= ESTABLISHED)
    return present, calm


@subkernel
def is_contradicted(guard: Guard, slot: int, limit: float) -> bool:
    """Whether half of the sensors, this one counted, are calm with squared errors below `limit`."""
    present, calm = witnesses(guard, slot, limit)
    return 2 * calm > present


@subkernel
def revise_standing(
    guard: Guard, slot: int, verdict: int, residual: complex, prediction: complex
) -> None:
    """Take the verdict on one of a sensor's samples, were the sensor trusted."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    if sensor["left_out"] == USED:
        totals["trusted"] = totals["clock"]
        if sensor["wild"] > _BROKEN and is_contradicted(guard, slot, math.inf):
            sensor["left_out"], sensor["period"], sensor["n"] = DISAGREES, 0, 0
    if sensor["left_out"] != USED and verdict == STUCK:
        sensor["left_out"] = STUCK
    if verdict == USED:
        # Multiplying by `keep` starts the sums of a new period.
        keep = min(sensor["n"], 1.0)
        sensor["steps"] = keep * (sensor["steps"] + square(residual - sensor["last_e"]))
        sensor["e"], sensor["last_e"] = keep * sensor["e"] + residual, residual
        sensor["p"] = keep * sensor["p"] + prediction
        sensor["ep"] = keep * sensor["ep"] + residual * prediction.conjugate()
        sensor["ee"] = keep * sensor["ee"] + square(residual)
        sensor["pp"] = keep * sensor["pp"] + square(prediction)
        sensor["n"] += 1
    sensor["period"] += 1
    if sensor["period"] >= _PERIOD:
        if sensor["n"] >= _PERIOD / 2:
            _end_period(guard, slot)
        sensor["period"] = sensor["n"] = 0


@subkernel
def _end_period(guard: Guard, slot: int) -> None:
    totals, sensor = guard.totals[0], guard.sensors[slot]
    share = 1 / sensor["n"]
    e, p, size = share * sensor["e"], share * sensor["p"], share * sensor["ee"]
    varying, explained = share * sensor["pp"] - square(p), square(e)
    if varying > 1e-9 * square(p):
        covariance = share * sensor["ep"] - e * p.conjugate()
        explained += square(covariance * (1 / math.sqrt(varying)))
    # Noise that changes slowly looks like an offset by chance: this is (1 + ρ)/(1 − ρ).
    slowness = 4 * (size - square(e)) / (share * sensor["steps"] + 1e-300) - 1
    chance = share * min(max(slowness, 1.0), 20.0) * (size - explained)
    if sensor["left_out"] == USED:
        if explained > _TO_LEAVE * chance and is_contradicted(guard, slot, explained / _GROSS):
            sensor["left_out"] = DISAGREES
        return
    present, calm = witnesses(guard, slot, explained)
    opposed = calm > 0 or (present == 0 and totals["clock"] - totals["trusted"] < _PATIENCE)
    if sensor["wild"] < _MENDED and not (opposed and explained > _TO_STAY_OUT * chance):
        sensor["left_out"], sensor["count"] = USED, sensor["n"]
        sensor["noise"] = max(size, sensor["level"] / 4)
