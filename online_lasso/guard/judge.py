"""The verdict on one sample: a validation gate on its innovation.

A sample's *error* is its residual less its sensor's offset. Its *innovation* is what the sensor's
previous error did not foretell of that. An *outlier* is an innovation beyond the gate.
"""

import math
from typing import Any, NamedTuple

from online_lasso.guard.census import ESTABLISHED, RESTS
from online_lasso.guard.health import (
    STRAINED,
    follow_strain,
    is_contradicted,
    return_home,
    revise_standing,
    tolerance,
)
from online_lasso.guard.outliers import is_spiky, is_step, zone_of
from online_lasso.guard.ranges import extend_reach, glitch_in, is_within_reach
from online_lasso.guard.state import BEYOND, NEAR, STUCK, USED, WILD_G, WILD_Y, Guard
from online_lasso.guard.traits import (
    follow_rest,
    learn_noise,
    learn_offset,
    meter_noise,
    set_weight,
)
from online_lasso.kernels.jit import Array, square, subkernel

# The gate is at five deviations. This is the square.
_GATE = 25.0
# After this many wild samples in a row the next is believed, unless other sensors contradict it.
# A value that only repeats itself must last longer, unless the sensor is known to rest.
LASTING, LASTING_STUCK = 32, 256
# From this correlation on, errors are slow.
SLOW = 0.3
# Where errors are very slow the model is only roughly true, and y's variance is the yardstick. The
# noise is then at least the first share of it, and any sound sensor may be off by the second.
_ROUGH_NOISE, _ROUGH_ERROR = 1e-3, 0.25
# Slow errors leave a fit less sure than its leverage says. An innovation shows this share of that.
_UNSURE = 0.3
# A wild sample opens the gate by the first factor, and a usual one closes it by the second. That is
# for up to so many sensors. More share it, or a few broken ones in a row would open it.
_OPENS, _CLOSES, _FEW_SENSORS = 4.0, 5.0, 4.0
# A change is as good as none beside one whose square is this many times its own.
_HARDLY = 16.0
# A rest teaches nothing more after this many samples.
_TEACHING = 16


class Forecast(NamedTuple):
    """What the model says of a sample."""

    residual: complex  # y, less the note's offset and the model's prediction
    foretold: complex  # what the sensor's previous error foretells of that
    leverage: float  # the prediction's variance, over that of the noise at weight 1
    rounding: float  # a squared error too small to mean anything
    correlation: float  # of one of the model's errors with the same sensor's next


@subkernel
def is_large(guard: Guard, note: Any, residual: complex) -> bool:
    """Whether the verdict may depend on the leverage."""
    noise = guard.sensors[note["slot"]]["noise"]
    return bool(note["weight"] * square(residual) > 0.25 * _GATE * noise)


@subkernel
def judge(guard: Guard, note: Any, g: Array, y: complex, x: Array, forecast: Forecast) -> None:
    """Write a sample's verdict, weight and offset to its note, and learn from it."""
    totals, slot, prior = guard.totals[0], note["slot"], note["weight"]
    sensor, rho = guard.sensors[slot], min(max(forecast.correlation, 0.0), 1.0)
    slow, slowness = rho > SLOW, (1 + rho) / max(1 - rho, 0.02)
    roughness, raw = square(rho * rho) * totals["y_variance"], forecast.residual + note["offset"]
    floor, misfit = (
        max(forecast.rounding, meter_noise(guard, slot), 1e-280),
        _ROUGH_ERROR * roughness,
    )
    error, change = raw - sensor["offset"], y - sensor["y"]
    frozen, usual = follow_rest(guard, slot, g, y), is_within_reach(guard, g)
    limit = _limit(guard, slot, max(floor, _ROUGH_NOISE * roughness))

    before, sensor["far"] = sensor["far"], 0
    if not usual and sensor["varies"] and limit < math.inf:
        sensor["far"] = glitch_in(guard, g, y, x, error - forecast.foretold, limit / prior)
    patience = LASTING_STUCK if sensor["far"] == before else LASTING
    if sensor["far"] != 0 and sensor["run"] < patience:
        sensor["run"] += 1
        note["verdict"], note["weight"] = sensor["left_out"] or WILD_G, 0.0
        return

    verdict, zone, inside = USED, zone_of(guard, y), sensor["left_out"] == USED
    # Where spikes are common, an outlier is more likely one of them than the fit's own error.
    unsure = 0.0 if is_spiky(guard, zone) else _UNSURE * (slowness - 1)
    doubt = prior * forecast.leverage * (sensor["weight"] + unsure)
    worth, leap = prior / min(1 + doubt, 1e300), square(error - sensor["last"])
    # An error is no surprise if it is as foretold, or small, or the same as the one before.
    size = worth * min(square(error - forecast.foretold), square(error), leap)
    step = is_step(guard, slot, zone, error, change, size > limit, slow)
    if size > limit:
        tolerated = prior * square(error) < STRAINED * tolerance(guard, slot, misfit)
        step = step and (tolerated or not is_contradicted(guard))
        # Where y has hardly moved, it is the prediction that has jumped.
        steady = slow and change != 0 and leap > max(_HARDLY * square(change), totals["y_variance"])
        steady = steady and not sensor["run"] and not is_spiky(guard, zone)
        # Where y is back at the value before, it was the last one that should not have got in.
        # The model can have followed that one no further than it went.
        away = square(y - sensor["accepted"])
        back = slow and max(_HARDLY * square(y - sensor["earlier"]), leap / 2) < away
        verdict = _gate(guard, slot, size / limit, step or steady or back, zone, slow)
    if inside and (verdict == WILD_Y or size <= limit):
        _move_gate(guard, verdict == WILD_Y, not slow and is_spiky(guard, zone))
    sensor["run"] = sensor["run"] + 1 if verdict != USED else 0

    # A newcomer's outlier may be its offset. And one that is left out may have found a new one.
    young = inside and sensor["count"] < ESTABLISHED and totals["sensors"] > 1
    if (verdict == USED or young) and sensor["rest"] < _TEACHING:
        if worth > 0.5 * prior and (inside or zone <= NEAR):
            if not inside:
                return_home(guard, slot, raw)
            learn_offset(guard, slot, raw, slowness)
            error = raw - sensor["offset"]
        if inside:
            most = 1e300 if young else min(limit * totals["opening"], 1e300)
            learn_noise(guard, slot, min(worth * square(error - forecast.foretold), most), floor)
    if verdict == USED:
        sensor["earlier"], sensor["accepted"] = sensor["accepted"], y
    if verdict == USED or not inside:
        sensor["last"] = error
    if totals["sensors"] > 1 and limit < math.inf:
        scaled, swing = error * math.sqrt(worth), y - raw - totals["y_mean"]
        follow_strain(guard, slot, scaled, swing, verdict != USED, misfit, slowness)
        revise_standing(guard, slot, scaled, frozen)
        set_weight(guard, slot, slowness)

    note["verdict"], note["weight"] = sensor["left_out"] or verdict, 0.0
    if note["verdict"] == USED:
        # A y that repeats itself shows no precision.
        note["weight"] = prior * min(sensor["weight"], 1.0 if sensor["rest"] else math.inf)
        note["offset"] = sensor["offset"] * sensor["varies"]
        if not usual:
            extend_reach(guard, g)


@subkernel
def _limit(guard: Guard, slot: int, floor: float) -> float:
    """The gate on a sensor's squared innovations. There is none until y has varied."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    if not (totals["armed"] and sensor["count"] > 0 and totals["y_variance"] > 0):
        return math.inf
    # As with Student's t, a noise known from few samples makes for a wide gate.
    few = 1 / sensor["count"]
    own = _GATE * (1 + few * (14 + 350 * few)) * max(sensor["noise"], floor)
    # The others may have seen the noise grow since this one last reported.
    return float(max(own, STRAINED * totals["reference"] * (totals["sensors"] > 1)))


@subkernel
def _gate(guard: Guard, slot: int, excess: float, believed: bool, zone: int, slow: bool) -> int:
    """The verdict on an outlier whose square is `excess` times the gate, with y in this zone."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    contradicted = is_contradicted(guard) or (sensor["left_out"] != USED and totals["present"] > 0)
    may_rest = (sensor["longest"] >= RESTS and zone < BEYOND) or (slow and zone <= NEAR)
    if sensor["rest"] and not may_rest:
        return STUCK if max(sensor["run"], sensor["rest"]) < LASTING_STUCK or contradicted else USED
    lasting = sensor["run"] >= LASTING and not contradicted
    return USED if believed or lasting or excess < totals["opening"] else WILD_Y


@subkernel
def _move_gate(guard: Guard, wild: bool, spiky: bool) -> None:
    """All sensors share the gate's opening, so it follows quickly what hits them all."""
    totals = guard.totals[0]
    totals["run"] = totals["run"] + 1 if wild else 0
    # Where spikes are common, one wild sample says nothing of the next.
    factor = (_OPENS if not spiky or totals["run"] > 1 else 1.0) if wild else 1 / _CLOSES
    # Once a third of the sensors are wild in a row, the others no longer contradict them.
    shared = totals["voters"] > max(_FEW_SENSORS, 3 * totals["run"])
    if shared and (factor > 1 or totals["opening"] > 1):
        factor **= _FEW_SENSORS / totals["voters"]
    totals["opening"] = min(max(totals["opening"] * factor, 1.0), 1e300)
