"""What is a sensor's own: its rests, its offset, its noise, and so its weight.

An offset or a weight is shrunk by the nonnegative garrote. So sensors that differ by chance alone
get exactly the same, and a clear difference keeps nearly all its size. For an estimate d that
chance explains up to |d|² = c, the garrote is d·max(1 − c / |d|², 0): Breiman, "Better subset
regression using the nonnegative garrote", 1995.
"""

import math

from online_lasso.guard.state import STALE, STUCK, USED, Guard
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE

# A sensor's noise is learnt from about this many errors, and its mean from this many.
NOISE_MEMORY, MEAN_MEMORY = 200.0, 300.0
# "Recent" is over this many of its samples.
RECENT = 16.0
# A running median moves by this factor with each sample. The noise is at most so many times that,
# as a mean would take long to come down from a stretch of huge errors.
_PACE, _MOST_NOISE = 1.35, 100.0
# The median of a squared normal value, over its mean.
MEDIAN = 0.5
# An offset is chance below three standard errors, and an unequal noise below two and a half. The
# logarithm of a mean of n squares has the variance 2 / n.
_CHANCE, _UNEQUAL = 3.0**2, 2 * 2.5**2
# An offset that wanders more slowly than over this many samples is followed like a steady one.
_SLOWEST = 10.0
# The logarithms of the least and the greatest weight. No sensor can take all the weight.
_LIGHTEST, HEAVIEST = -20.0, 5.0
# A change of y is notable from this share of y's variance on.
_NOTABLE = 0.01
# Two changes are the same if one square is at least this share of the other.
_SAME = 0.9
# A meter hardly changes but by its steps, so each smaller change lets their count fade by this.
_UNMETERED = 0.85
# A rounded y repeats itself by chance, but seldom more often than this in a row.
_BY_CHANCE = 3


@subkernel
def follow_rest(guard: Guard, slot: int, g: Array, y: complex) -> bool:
    """Note whether y and g have changed. Return whether both are as in the sample before."""
    sensor = guard.sensors[slot]
    first, change = sensor["rest"] < 0, square(y - sensor["y"])
    repeated, frozen = not first and y == sensor["y"], False
    if repeated or not sensor["varies"]:
        checksum = g.dtype.type(0)
        for k in range(len(g)):
            checksum += g[k] * (1 + 0.618 * k)
        same = square(checksum - sensor["checksum"]) <= 1e-24 * square(checksum)
        sensor["varies"] |= not (first or same)
        sensor["checksum"], frozen = checksum, repeated and same
    if not (first or repeated):
        # A spell of being stuck must not excuse the next.
        if sensor["left_out"] != STUCK:
            sensor["longest"] = max(sensor["longest"], sensor["rest"])
        notable = _NOTABLE * guard.totals[0]["y_variance"]
        if change > notable:
            if not (change > _SAME * sensor["step"] > notable and sensor["steps"] > 0.5):
                sensor["step"], sensor["steps"] = min(change, HUGE), 0
            sensor["steps"] += _SAME * change < sensor["step"]
        else:
            sensor["steps"] *= _UNMETERED if sensor["steps"] > 0.01 else 0.0
    sensor["rest"], sensor["y"] = sensor["rest"] + 1 if repeated else 0, y
    return frozen


@subkernel
def meter_noise(guard: Guard, slot: int) -> float:
    """The variance of the rounding, if a sensor rests between steps of one size, as a meter does.

    A spike and the return from it are two such changes, so it takes three.
    """
    sensor, variance = guard.sensors[slot], guard.totals[0]["y_variance"]
    step = sensor["step"] if sensor["steps"] >= 3 else _NOTABLE * variance
    rests = max(sensor["longest"], sensor["rest"]) > _BY_CHANCE
    return float(min(step / 12, variance) if rests else 0.0)


@subkernel
def learn_offset(guard: Guard, slot: int, raw: complex, slowness: float) -> None:
    """Take an error against the common model, where so many errors say as much as one."""
    sensor = guard.sensors[slot]
    # A mean and a variance that junk has left would take tens of thousands of samples to fade.
    if sensor["variance"] > STALE * max(square(slowness) * sensor["noise"], square(raw)) > 0:
        sensor["averaged"], sensor["variance"] = 0, sensor["noise"]
    sensor["averaged"] = min(sensor["averaged"] + 1, MEAN_MEMORY)
    deviation, share = raw - sensor["mean"], 1 / sensor["averaged"]
    sensor["mean"] += share * deviation
    if share < 1 and sensor["left_out"] == USED:
        sensor["variance"] += share * ((1 - share) * square(deviation) - sensor["variance"])
    shrink_offset(guard, slot, slowness)


@subkernel
def shrink_offset(guard: Guard, slot: int, slowness: float) -> None:
    totals, sensor = guard.totals[0], guard.sensors[slot]
    share = 1 / max(sensor["averaged"], 1.0)
    # A sensor that reports alone keeps its offset: whatever changes now is the model's.
    if totals["present"] > 1 and totals["armed"]:
        own, chance = sensor["mean"] - totals["gauge"], _CHANCE * share * min(slowness, _SLOWEST)
        chance *= max(sensor["variance"], totals["reference"] * share)
        sensor["offset"] = own * (1 - chance / square(own)) if square(own) > chance else 0


@subkernel
def learn_noise(guard: Guard, slot: int, size: float, floor: float) -> None:
    """Take a squared innovation into a sensor's noise."""
    sensor = guard.sensors[slot]
    sensor["count"] = min(sensor["count"] + 1, NOISE_MEMORY)
    recent = max(sensor["recent"] if sensor["count"] > 1 else size, floor)
    if not sensor["rest"]:
        sensor["recent"] = recent * _PACE if size > MEDIAN * recent else recent / _PACE
    noise = sensor["noise"] + (size - sensor["noise"]) / sensor["count"]
    if noise > _MOST_NOISE * recent:
        noise, sensor["count"] = _MOST_NOISE * recent, min(sensor["count"], RECENT)
    sensor["noise"] = max(noise, floor)


@subkernel
def set_weight(guard: Guard, slot: int, slowness: float) -> None:
    """It is one over the sensor's noise, as far as that differs from the usual beyond chance.

    It is less for one whose errors wander more than the others', as those of a creeping one do.
    """
    totals, sensor = guard.totals[0], guard.sensors[slot]
    if totals["sensors"] > 1 and totals["reference"] > 0 and sensor["count"] > 0:
        ratio = math.log(totals["reference"] / sensor["noise"])
        chance = _UNEQUAL * slowness / sensor["count"]
        # Only slow errors can have a variance beyond their innovations', and by this much at most.
        spread = min(max(sensor["variance"] / sensor["noise"], 1.0), square((slowness + 1) / 2))
        wander = math.log(spread * (totals["reference"] / totals["usual"]))
        ratio = ratio - chance / ratio if ratio * ratio > chance else 0.0
        ratio -= wander - chance / wander if wander > chance**0.5 else 0.0
        sensor["weight"] = math.exp(min(max(ratio, _LIGHTEST), HEAVIEST))
