"""Whether a sensor disagrees with the rest: leaving it out, and taking it back.

Noise alone is no disagreement. It is one to have turned wild or much louder while the others stay
calm, or to have errors that an offset and a gain explain.
"""

import math

from online_lasso.guard.network import has_strayed, learn_usual, slowness
from online_lasso.guard.sensors import ESTABLISHED
from online_lasso.guard.state import DISAGREES, STUCK, USED, Guard
from online_lasso.kernels.jit import square, subkernel

# Shares of wild samples: below the first a sensor is calm, and above the last it may be left out.
_CALM, _MENDED, _BROKEN = 0.1, 0.2, 0.4
# A sensor's errors are searched for an offset and a gain once in this many of its samples.
PERIOD = 32
# The evidence for those, as a squared t statistic, that leaves it out and that keeps it out.
_TO_LEAVE, _TO_STAY_OUT = 25.0, 8.0
# Where errors wander, the same in multiples of the network's usual misfit.
_MISFITS_TO_LEAVE, _MISFITS_TO_STAY_OUT = 25.0, 9.0
# To leave it out, they must also be this many times the others' squared errors.
_GROSS = 2.0
# A noise variance that changes by this factor from one period to the next is a new one.
_LOUDER = 6.0
# With no other sensor left, one that disagreed is believed after this many samples.
_PATIENCE = 1000


@subkernel
def witnesses(guard: Guard, slot: int, limit: float, since: int) -> tuple[int, int]:
    """How many other sensors report now and are trusted, and how many of them are calm.

    A calm one has few wild samples, and squared errors below `limit`, and has reported `since`.
    """
    present = calm = 0
    clock = guard.totals[0]["clock"]
    for other in range(guard.totals[0]["sensors"]):
        sensor = guard.sensors[other]
        reports = clock - sensor["seen"] <= 32 + 4 * sensor["pause"] and sensor["repeats"] < 8
        if reports & (other != slot) & (sensor["left_out"] == USED) & (not sensor["strayed"]):
            present += sensor["count"] >= ESTABLISHED
            quiet = (sensor["wild"] < _CALM) & (sensor["level"] < limit)
            quiet &= (sensor["run"] == 0) & (sensor["seen"] >= since)
            calm += quiet & (sensor["count"] >= ESTABLISHED)
    return present, calm


@subkernel
def is_contradicted(guard: Guard, slot: int, limit: float, since: int) -> bool:
    """Whether half of the sensors, this one counted, are calm with squared errors below `limit`."""
    present, calm = witnesses(guard, slot, limit, since)
    return 2 * calm > present


@subkernel
def revise_standing(
    guard: Guard, slot: int, verdict: int, residual: complex, prediction: complex
) -> None:
    """Take the verdict on one of a sensor's samples, were the sensor trusted."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    if sensor["left_out"] == USED:
        totals["trusted"] = totals["trusted"] if sensor["strayed"] else totals["clock"]
        sensor["onset"] = totals["clock"] if sensor["wild"] < _CALM else sensor["onset"]
        if sensor["wild"] > _BROKEN and is_contradicted(guard, slot, math.inf, sensor["onset"]):
            sensor["left_out"], sensor["period"], sensor["n"] = DISAGREES, 0, 0
    if sensor["left_out"] != USED and verdict == STUCK:
        sensor["left_out"] = STUCK
    if verdict == USED:
        # Multiplying by `keep` starts the sums of a new period.
        keep = min(sensor["n"], 1.0)
        sensor["steps"] = keep * (sensor["steps"] + square(residual - sensor["last_e"]))
        sensor["e"], sensor["last_e"] = keep * sensor["e"] + residual, residual
        sensor["p"] = keep * sensor["p"] + prediction
        sensor["y_sum"] = keep * sensor["y_sum"] + sensor["y"]
        sensor["ep"] = keep * sensor["ep"] + residual * prediction.conjugate()
        sensor["ee"] = keep * sensor["ee"] + square(residual)
        sensor["pp"] = keep * sensor["pp"] + square(prediction)
        sensor["n"] += 1
    sensor["period"] += 1
    if sensor["period"] >= PERIOD:
        if sensor["n"] >= PERIOD / 2:
            _end_period(guard, slot)
        sensor["period"] = sensor["n"] = 0
        if sensor["left_out"] == USED:
            sensor["before"] = sensor["noise"]


@subkernel
def _end_period(guard: Guard, slot: int) -> None:
    totals, sensor = guard.totals[0], guard.sensors[slot]
    share, misfit = 1 / sensor["n"], totals["misfit"]
    e, p, size = share * sensor["e"], share * sensor["p"], share * sensor["ee"]
    varying, explained = share * sensor["pp"] - square(p), square(e)
    if varying > 1e-9 * square(p):
        covariance = share * sensor["ep"] - e * p.conjugate()
        explained += square(covariance * (1 / math.sqrt(varying)))
    # Noise that changes slowly looks like an offset by chance.
    steps = share * sensor["steps"]
    chance = share * min(slowness(size - square(e), steps), 20.0) * (size - explained)
    sensor["strayed"] = has_strayed(guard, share * sensor["y_sum"])
    present, calm = witnesses(guard, slot, explained, 0)
    if sensor["strayed"] and present > 0 and explained > _MISFITS_TO_STAY_OUT * misfit:
        sensor["left_out"] = DISAGREES
    elif sensor["left_out"] == USED:
        clear = explained > max(_TO_LEAVE * chance, _MISFITS_TO_LEAVE * misfit)
        louder = (
            size > max(_LOUDER * sensor["before"], _MISFITS_TO_LEAVE * misfit)
            and sensor["before"] > 0
        )
        limit = explained / _GROSS if clear else size / _LOUDER
        if (clear or louder) and is_contradicted(
            guard, slot, limit, totals["clock"] - PERIOD * totals["sensors"] // 2
        ):
            sensor["left_out"] = DISAGREES
        elif steps > 0:
            learn_usual(guard, e, size, steps, share * sensor["y_sum"], varying)
            if size < sensor["noise"] / _LOUDER and not misfit:
                # A mean would take long to come down.
                sensor["noise"], sensor["count"] = max(size, sensor["level"] / 4), sensor["n"]
    else:
        clear = explained > max(_TO_STAY_OUT * chance, _MISFITS_TO_STAY_OUT * misfit)
        opposed = calm > 0 or (present == 0 and totals["clock"] - totals["trusted"] < _PATIENCE)
        louder = (
            size > max(_LOUDER / 2 * sensor["before"], _MISFITS_TO_STAY_OUT * misfit)
            and sensor["before"] > 0
        )
        louder = louder and is_contradicted(guard, slot, size / _GROSS, 0)
        if sensor["wild"] < _MENDED and not (clear and opposed) and not louder:
            sensor["left_out"], sensor["count"] = USED, sensor["n"]
            sensor["noise"] = max(size, sensor["level"] / 4)
