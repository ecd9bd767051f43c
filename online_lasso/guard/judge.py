"""The verdict on one sample: a validation gate on its innovation.

A sample's *error* is its residual less its sensor's offset. Its *innovation* v is what the sensor's
previous error did not foretell of that. With the prior weight w, the leverage h and the sensor's
noise variance s², the sample is an *outlier* if w·|v|² / (1 + w·h) > 25·s².

The gate is that of Bar-Shalom and Fortmann, "Tracking and Data Association", 1988.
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
from online_lasso.guard.ranges import extend_reach, glitch_in, is_within_reach, renew_ranges
from online_lasso.guard.state import BEYOND, NEAR, STUCK, USED, WILD_G, WILD_Y, Guard
from online_lasso.guard.traits import (
    follow_rest,
    learn_noise,
    learn_offset,
    meter_noise,
    set_weight,
)
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE, SMALL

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
# Only so many samples of a rest go into its sensor's offset and noise.
_LEARNT_REST = 16


class Forecast(NamedTuple):
    """What the model says of a sample."""

    residual: complex  # y, less the note's offset and the model's prediction
    foretold: complex  # what the sensor's previous error foretells of that
    leverage: float  # the prediction's variance, over that of the noise at weight 1
    rounding: float  # a squared error too small to mean anything
    correlation: float  # of one of the model's errors with the same sensor's next


class _Sample(NamedTuple):
    slot: int
    prior: float  # its weight, were it sound
    y: complex
    change: complex  # of y, since its sensor's previous sample
    zone: int  # of y
    residual: complex  # against the model that all sensors share
    error: complex  # the same, less its sensor's offset
    foretold: complex


class _Scales(NamedTuple):
    """What a sensor's errors are measured by, before its next sample."""

    slow: bool
    slowness: float  # so many errors say as much as one
    floor: float  # the least noise variance
    misfit: float  # a squared error that any sound sensor may have
    gate: float  # on the squared innovation; infinite while nothing can be judged


@subkernel
def is_large(guard: Guard, note: Any, residual: complex) -> bool:
    """Whether the verdict may depend on the leverage."""
    noise = guard.sensors[note["slot"]]["noise"]
    return bool(note["weight"] * square(residual) > 0.25 * _GATE * noise)


@subkernel
def judge(guard: Guard, note: Any, g: Array, y: complex, x: Array, forecast: Forecast) -> None:
    """Write a sample's verdict, weight and offset to its note, and learn from it."""
    slot, prior, residual = note["slot"], note["weight"], forecast.residual + note["offset"]
    sensor, scales = guard.sensors[slot], _scales(guard, slot, forecast)
    change, error, zone = y - sensor["y"], residual - sensor["offset"], zone_of(guard, y)
    sample = _Sample(slot, prior, y, change, zone, residual, error, forecast.foretold)
    frozen, in_range = follow_rest(guard, slot, g, y), is_within_reach(guard, g)
    if _has_wild_g(guard, sample, scales, g, x, in_range):
        note["verdict"], note["weight"] = sensor["left_out"] or WILD_G, 0.0
        return
    precision = _precision(guard, sample, scales, forecast.leverage)
    verdict = _judge_y(guard, sample, scales, precision)
    error = _learn_sensor(guard, sample, scales, precision, verdict)
    if guard.totals[0]["sensors"] > 1 and scales.gate < math.inf:
        _compare_sensor(guard, sample, scales, error * math.sqrt(precision), verdict, frozen)
    note["verdict"], note["weight"] = sensor["left_out"] or verdict, 0.0
    if note["verdict"] == USED:
        # A y that repeats itself shows no precision.
        note["weight"] = prior * min(sensor["weight"], 1.0 if sensor["rest"] else math.inf)
        note["offset"] = sensor["offset"] * sensor["varies"]
        if not in_range:
            extend_reach(guard, g)
        renew_ranges(guard, g, y)


@subkernel
def _scales(guard: Guard, slot: int, forecast: Forecast) -> _Scales:
    rho = min(max(forecast.correlation, 0.0), 1.0)
    roughness = square(rho * rho) * guard.totals[0]["y_variance"]
    floor = max(forecast.rounding, meter_noise(guard, slot), SMALL)
    gate = _limit(guard, slot, max(floor, _ROUGH_NOISE * roughness))
    slowness = (1 + rho) / max(1 - rho, 0.02)
    return _Scales(rho > SLOW, slowness, floor, _ROUGH_ERROR * roughness, gate)


@subkernel
def _has_wild_g(
    guard: Guard, sample: _Sample, scales: _Scales, g: Array, x: Array, in_range: bool
) -> bool:
    """Whether to set the sample aside for a far value in g, which has not lasted yet."""
    sensor = guard.sensors[sample.slot]
    before, sensor["far"] = sensor["far"], 0
    if not in_range and sensor["varies"] and scales.gate < math.inf:
        innovation = sample.error - sample.foretold
        sensor["far"] = glitch_in(guard, g, sample.y, x, innovation, scales.gate / sample.prior)
    patience = LASTING_STUCK if sensor["far"] == before else LASTING
    wild = bool(sensor["far"] != 0 and sensor["run"] < patience)
    sensor["run"] += wild
    return wild


@subkernel
def _precision(guard: Guard, sample: _Sample, scales: _Scales, leverage: float) -> float:
    """The weight of the sample's squared error: its prior, or less if the prediction is unsure."""
    # Where spikes are common, an outlier is more likely one of them than the fit's own error.
    unsure = 0.0 if is_spiky(guard, sample.zone) else _UNSURE * (scales.slowness - 1)
    doubt = sample.prior * leverage * (guard.sensors[sample.slot]["weight"] + unsure)
    return float(sample.prior / min(1 + doubt, HUGE))


@subkernel
def _judge_y(guard: Guard, sample: _Sample, scales: _Scales, precision: float) -> int:
    """The verdict on y, which also moves the gate."""
    slot, zone, error, slow = sample.slot, sample.zone, sample.error, scales.slow
    sensor, verdict = guard.sensors[slot], USED
    # An error is no surprise if it is as foretold, or small, or the same as the one before.
    leap = square(error - sensor["last"])
    size = precision * min(square(error - sample.foretold), square(error), leap)
    step = is_step(guard, slot, zone, error, sample.change, size > scales.gate, slow)
    if size > scales.gate:
        tolerated = sample.prior * square(error) < STRAINED * tolerance(guard, slot, scales.misfit)
        step = step and (tolerated or not is_contradicted(guard))
        believed = step or (slow and _is_prediction_at_fault(guard, sample, leap))
        verdict = _gate(guard, slot, size / scales.gate, believed, zone, slow)
    if sensor["left_out"] == USED and (verdict == WILD_Y or size <= scales.gate):
        _move_gate(guard, verdict == WILD_Y, not slow and is_spiky(guard, zone))
    sensor["run"] = sensor["run"] + 1 if verdict != USED else 0
    return verdict


@subkernel
def _is_prediction_at_fault(guard: Guard, sample: _Sample, leap: float) -> bool:
    """Whether y is as it was, while the error has changed by an amount whose square is `leap`."""
    sensor, y, change = guard.sensors[sample.slot], sample.y, sample.change
    # Where y has hardly moved, it is the prediction that has jumped. One small step may be chance.
    moved = max(square(change), square(sensor["accepted"] - sensor["earlier"]))
    steady = change != 0 and leap > max(_HARDLY * moved, guard.totals[0]["y_variance"])
    steady = steady and not sensor["run"] and not is_spiky(guard, sample.zone)
    # Where y is back at the value before, it was the last one that should not have got in.
    # The model can have followed that one no further than it went.
    back = max(_HARDLY * square(y - sensor["earlier"]), leap / 2) < square(y - sensor["accepted"])
    return bool(steady or back)


@subkernel
def _learn_sensor(
    guard: Guard, sample: _Sample, scales: _Scales, precision: float, verdict: int
) -> complex:
    """Update the sensor's offset and noise. Return the sample's error with the new offset."""
    totals, slot, error = guard.totals[0], sample.slot, sample.error
    sensor = guard.sensors[slot]
    # A newcomer's outlier may be its offset. And one that is left out may have found a new one.
    inside = sensor["left_out"] == USED
    young = inside and sensor["count"] < ESTABLISHED and totals["sensors"] > 1
    if (verdict == USED or young) and sensor["rest"] < _LEARNT_REST:
        if precision > 0.5 * sample.prior and (inside or sample.zone <= NEAR):
            if not inside:
                return_home(guard, slot, sample.residual)
            learn_offset(guard, slot, sample.residual, scales.slowness)
            error = sample.residual - sensor["offset"]
        if inside:
            most = HUGE if young else min(scales.gate * totals["opening"], HUGE)
            size = precision * square(error - sample.foretold)
            learn_noise(guard, slot, min(size, most), scales.floor)
    elif sensor["rest"] and sensor["count"] > 0:
        # The floor rises with y's spread, also for one that has rested since y had none.
        sensor["noise"] = max(sensor["noise"], scales.floor)
    if verdict == USED:
        sensor["earlier"], sensor["accepted"] = sensor["accepted"], sample.y
    if verdict == USED or not inside:
        sensor["last"] = error
    return error


@subkernel
def _compare_sensor(
    guard: Guard, sample: _Sample, scales: _Scales, error: complex, verdict: int, frozen: bool
) -> None:
    """With this weighted error, decide how the sensor stands among the others."""
    slot, swing = sample.slot, sample.y - sample.residual - guard.totals[0]["y_mean"]
    follow_strain(guard, slot, error, swing, verdict != USED, scales.misfit, scales.slowness)
    revise_standing(guard, slot, error, frozen)
    set_weight(guard, slot, scales.slowness)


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
    totals["opening"] = min(max(totals["opening"] * factor, 1.0), HUGE)
