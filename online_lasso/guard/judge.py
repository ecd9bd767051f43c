"""The verdict on one sample, from how well the model predicted it."""

import math

from online_lasso.guard.ranges import extend_reach, glitch_column, is_within_reach
from online_lasso.guard.sensors import learn_noise
from online_lasso.guard.standing import is_contradicted, revise_standing
from online_lasso.guard.state import STUCK, USED, WILD_G, WILD_Y, Guard
from online_lasso.kernels.jit import Array, square, subkernel

# A residual is wild beyond five deviations. This is the square.
_GATE = 25.0
# The median of a squared normal value, over its mean.
MEDIAN = 0.5
# A sensor's level moves by this factor with each sample. So a change is believed the later the
# larger it is: after 13 samples if errors have grown twelvefold.
_LEVEL_STEP = 1.35
# Only a level this many times the noise is more than chance.
_LEVEL_MARGIN = 4.0
# Whatever has gone on for this many samples in a row is no glitch.
_LASTING = 32
# Where errors are slow, a second one that differs from the first by less than this share of its
# square is believed at once, up to this many times the gate.
_ALIKE, _EPISODE = 0.4, 400.0
# The share of wild samples is taken over about this many.
_RECENT = 16.0


@subkernel
def is_large(guard: Guard, slot: int, residual: complex) -> bool:
    """Whether the verdict may depend on how sure the prediction was."""
    return bool(square(residual) > 0.25 * _GATE * guard.sensors[slot]["noise"])


@subkernel
def judge(
    guard: Guard,
    slot: int,
    g: Array,
    y: complex,
    x: Array,
    prediction: complex,
    residual: complex,
    leverage: float,
    rounding: float,
    drifting: bool,
) -> int:
    """Return the verdict, and learn from the sample.

    x is the estimate behind the `prediction`, and `leverage` the variance of that over the one
    of the noise at weight 1, and `rounding` a squared error too small to mean anything.
    `drifting` says that the model's errors are slow, so that a large one is likely to last.
    """
    sensor = guard.sensors[slot]
    # Errors that persist leave a prediction less sure than its leverage says.
    slowness = 0.0 if sensor["strayed"] else guard.totals[0]["slowness"]
    widening = min(1 + leverage * (sensor["weight"] + slowness), 1e300)
    size = max(square(residual) / widening, rounding, 1e-280)
    # As with Student's t, a noise known from few samples makes for a wide gate.
    few = 1 / sensor["count"]
    limit = (
        _GATE
        * (1 + few * (14 + 350 * few))
        * max(sensor["noise"], guard.totals[0]["misfit"], rounding)
    )
    if not (guard.totals[0]["armed"] and sensor["count"] > 0):
        limit = math.inf
    repeated = y == sensor["y"] and sensor["seen"] > 1
    sensor["y"] = y
    usual = is_within_reach(guard, g)
    column = -1 if usual or limit == math.inf else glitch_column(guard, g, y, x, residual, limit)
    if column >= 0:
        # A value that is stuck where it spoils the prediction never becomes the usual one.
        sensor["far_run"] += g[column] != sensor["far"] or square(residual) <= limit
        sensor["far"] = g[column]
        if sensor["far_run"] <= _LASTING:
            return int(sensor["left_out"] or WILD_G)
    else:
        sensor["far_run"] = 0

    # Errors that have stayed large are the model's, unless the other sensors do not have them.
    lasting = _LEVEL_MARGIN * size / _GATE
    goes_on = square(residual - sensor["residual"]) < _ALIKE * square(residual)
    believed = lasting <= sensor["level"] or (drifting and goes_on and size < _EPISODE * limit)
    wild = size > limit and (not believed or is_contradicted(guard, slot, lasting, 0))
    sensor["residual"] = residual
    verdict = WILD_Y if wild else USED
    if repeated:
        sensor["strikes"] += size > limit
        sensor["repeats"] = sensor["repeats"] + 1 if _is_same(guard, slot, g) else 0
        frozen = sensor["repeats"] >= 8 and sensor["checksum"] != 0 and limit < math.inf
        if sensor["strikes"] >= 3 or (frozen and is_contradicted(guard, slot, math.inf, 0)):
            verdict = STUCK
    else:
        sensor["strikes"] = sensor["repeats"] = 0
        _follow_level(guard, slot, size, wild)
    sensor["wild"] += ((verdict != USED) - sensor["wild"]) / _RECENT
    sensor["wild"] = sensor["wild"] if sensor["wild"] > 1e-9 else 0.0
    revise_standing(guard, slot, verdict, residual * (1 / math.sqrt(widening)), prediction)
    if verdict == USED and sensor["left_out"] == USED:
        if not repeated:
            learn_noise(guard, slot, min(size, max(limit, _GATE * sensor["level"])))
        if not usual:
            extend_reach(guard, g)
    return int(sensor["left_out"] or verdict)


@subkernel
def _follow_level(guard: Guard, slot: int, size: float, wild: bool) -> None:
    sensor = guard.sensors[slot]
    sensor["run"] = sensor["run"] + 1 if wild else 0
    if sensor["run"] == _LASTING or sensor["level"] == 0:
        sensor["level"] = size
    sensor["level"] *= _LEVEL_STEP if size > MEDIAN * sensor["level"] else 1 / _LEVEL_STEP


@subkernel
def _is_same(guard: Guard, slot: int, g: Array) -> bool:
    """Whether g is the one that this was last asked about, for this sensor."""
    sensor, checksum = guard.sensors[slot], g.dtype.type(0)
    for k in range(len(g)):
        checksum += g[k] * (1 + 0.618 * k)
    before, sensor["checksum"] = sensor["checksum"], checksum
    return bool(checksum == before)
