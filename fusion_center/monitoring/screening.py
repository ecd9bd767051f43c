"""Running figures of each sensor, and the tests that flag one.

The kernel takes one sample at a time. So its figures, and the sample at which a flag changes, do
not depend on how samples were batched, and a journal's replay finds the same.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from online_lasso.guard.state import STUCK, USED, WILD_G, WILD_Y
from online_lasso.kernels.jit import Array, bind, lean_kernel, subkernel

# What a sample has changed, as bits.
LEFT_OUT, NOISY, READING, SHARE = 1, 2, 4, 8
# A sample's `left_out` where the model does not say it for each sample.
UNSAID = -1

# The newest sample's share in each exponential mean. The first reacts as a plain mean of 50 does.
_RECENT, _USUAL, _RESIDUAL = 2 / 51, 1 / 1000, 1 / 50
# A sensor that is left out, and has repeated its y so often, is said to be stuck.
_REPEATS = 3
# A sensor's weight says little until it has had this many samples.
_WEIGHED = 80
# A sensor is noisy once the others' samples weigh this many times its own, which means 2.5 times
# their noise, and until that is down to 1.8 times.
_NOISY, _QUIET = 2.5**2, 1.8**2
# A bias leaves out a run's first instances, whose predictions rest on next to nothing. It counts
# once it has so many samples, and its alarm clears at this share of the tolerance.
_WARM_UP, BIASED, _CLEARS = 20, 25, 0.5
# A sensor that has paused this many times as long as it usually does no longer says what is normal.
_ABSENT = 100
# Sound data loses a few in a hundred at most. Over this many samples, chance adds about one more.
WINDOW, TOO_MANY = 500, 0.05
# Among fewer samples than this, a handful would be too many.
FEWEST = 100
# In the window: a sample that was used, and one that a faulty sensor explains. Any other entry is
# one more than the slot of the sensor whose sample was set aside.
_KEPT, _EXPLAINED = 0, -1
# Sums of squares of such values stay finite.
_LARGEST = 1e140

SAMPLE = np.dtype(
    [
        ("slot", "i8"),  # its sensor's
        ("t", "i8"),  # its instance
        ("time", "f8"),
        # A complex value is kept as its magnitude.
        ("measured", "f8"),
        ("predicted", "f8"),  # with the sensor's offset and slow noise
        ("shared", "f8"),  # without them: NaN if that is not known
        ("residual", "f8"),
        ("spread", "f8"),  # of the prediction
        # What the guard made of the sample, and then of its sensor.
        ("verdict", "i8"),
        ("left_out", "i8"),
        ("weight", "f8"),
    ]
)
SENSOR = np.dtype(
    [
        ("samples", "i8"),
        ("seen", "i8"),  # the run's count of samples at its latest
        ("pause", "f8"),  # its longest recent pause, by that count
        ("time", "f8"),  # of its latest sample
        ("verdict", "i8"),  # on that sample
        ("measured", "f8"),  # its y
        ("repeats", "i8"),  # how often that y has come again
        ("count", "f8"),  # how many residuals the next rests on
        ("square", "f8"),  # the recent mean of its squared residuals
        ("left_out", "i8"),  # why, or USED
        ("spell", "i8"),  # samples since it was last left out
        ("weight", "f8"),
        ("outweighed", "f8"),  # by what factor while it is noisy, and otherwise 0
        ("compared", "i8"),  # how many samples its bias has had
        ("error", "f8"),  # the recent mean of y minus the shared prediction
        ("recent", "f8"),  # the recent mean size of that prediction
        ("usual", "f8"),  # and the usual one
        ("reading", "i8"),  # -1 while it reads low, and 1 while it reads high
    ]
)
TOTALS = np.dtype(
    [
        ("samples", "i8"),
        # The census, which is taken about once for each sample of every sensor.
        ("due", "i8"),
        ("lighter", "f8"),  # the two middle weights, or 0 if fewer than two are known
        ("heavier", "f8"),
        ("peers", "i8"),  # sensors with a bias
        ("median", "f8"),  # of their errors
        # In the window.
        ("set_aside", "i8"),
        ("unexplained", "i8"),
        ("warned", "i8"),  # 1 during a spell of too many
        ("changes", "i8"),  # that the latest sample made
    ]
)


@cache
def predictor(dtype: np.dtype[Any]) -> Callable[..., None]:
    """`_predict` for contiguous arrays of this type, be they read-only or not."""
    row, rows, ends = np.zeros(1, dtype), np.zeros((1, 1), dtype), np.zeros(1, np.int64)
    examples = np.zeros(1, SAMPLE), ends, 0, rows, row, row, rows, row, row, row
    return partial(bind(_predict, False, *examples), dtype.kind == "c")


@lean_kernel
def _predict(
    magnitudes: bool,
    samples: Array,
    ends: Array,
    t: int,
    g: Array,
    y: Array,
    residuals: Array,
    coef: Array,
    intercept: Array,
    before: Array,
    means: Array,
) -> None:
    """Fill in the values of the samples, whose instances end at `ends`. The first is number `t`.

    Each was predicted by the estimate of the instance before its own. `before` has the first such
    estimate, with the intercept last, and is left with the latest. `means` follows g.
    """
    n = 0
    for instance in range(len(ends)):
        while n < ends[instance]:
            shared, own, sample = before[len(means)], y[n] - residuals[n], samples[n]
            sample["t"], share = t + instance, max(1 / (t + instance), _RESIDUAL)
            for k in range(len(means)):
                shared += g[n, k] * before[k]
                means[k] += share * (g[n, k] - means[k])
            sample["measured"] = abs(y[n]) if magnitudes else y[n].real
            sample["predicted"] = abs(own) if magnitudes else own.real
            sample["shared"] = abs(shared) if magnitudes else shared.real
            sample["residual"] = abs(residuals[n])
            n += 1
        for k in range(len(means)):
            before[k] = coef[instance, k]
        before[len(means)] = intercept[instance]


@cache
def counter() -> Callable[..., int]:
    """`_count` without numba's dispatch, which takes long over arrays of records."""
    records = np.zeros(0, SENSOR), np.zeros(1, TOTALS), np.zeros(WINDOW, np.int32)
    return bind(_count, np.zeros(0, SAMPLE), 0, *records, np.zeros(0), 0.0)


@lean_kernel
def _count(
    samples: Array,
    start: int,
    sensors: Array,
    run: Array,
    window: Array,
    scratch: Array,
    tolerance: float,
) -> int:
    """Take samples from `start` up to the first that changes a flag. Return where to go on."""
    totals = run[0]
    for n in range(start, len(samples)):
        sample = samples[n]
        sensor = sensors[sample["slot"]]
        totals["samples"] += 1
        _follow_bias(sensor, sample)
        pause = totals["samples"] - sensor["seen"] if sensor["seen"] else 1
        sensor["pause"] = max(pause, (1 - _USUAL) * sensor["pause"])
        sensor["samples"] += 1
        sensor["seen"], sensor["time"] = totals["samples"], sample["time"]
        sensor["verdict"], sensor["weight"] = sample["verdict"], sample["weight"]
        size = sample["residual"] if sample["residual"] < _LARGEST else _LARGEST
        sensor["count"] = (1 - _RESIDUAL) * sensor["count"] + 1
        sensor["square"] += (size * size - sensor["square"]) / sensor["count"]
        if totals["samples"] >= totals["due"]:
            _take_census(sensors, totals, scratch)
        changes = _test_standing(sensor, sample) | _test_noise(sensor, totals)
        changes |= _test_bias(sensor, totals, tolerance)
        totals["changes"] = changes | _test_share(sensor, sample, totals, window, changes)
        if totals["changes"]:
            return n + 1
    return len(samples)


@subkernel
def _follow_bias(sensor: Any, sample: Any) -> None:
    error, size = sample["measured"] - sample["shared"], abs(sample["shared"])
    if sample["t"] <= _WARM_UP or sample["verdict"] == WILD_G or not abs(error) < _LARGEST:
        return
    # A code such as -9999 is no reading. Once is a glitch, and more count as 100 % off.
    most = max(size, sensor["usual"])
    if sample["verdict"] != USED and abs(error) > most:
        if sample["verdict"] == WILD_Y and sensor["verdict"] == USED:
            return
        error = most if error > 0 else -most
    sensor["compared"] += 1
    recent, usual = max(1 / sensor["compared"], _RECENT), max(1 / sensor["compared"], _USUAL)
    sensor["error"] += recent * (error - sensor["error"])
    sensor["recent"] += recent * (size - sensor["recent"])
    sensor["usual"] += usual * (size - sensor["usual"])


@subkernel
def _take_census(sensors: Array, totals: Any, scratch: Array) -> None:
    known = weighed = peers = 0
    for sensor in sensors:
        known += sensor["samples"] > 0
        if (
            sensor["samples"] >= _WEIGHED
            and sensor["left_out"] == USED
            and _is_there(sensor, totals)
        ):
            scratch[weighed] = sensor["weight"]
            weighed += 1
    totals["due"], totals["lighter"], totals["heavier"] = totals["samples"] + known, 0.0, 0.0
    if weighed > 1:
        totals["lighter"] = _select(scratch, weighed, weighed // 2 - 1)
        totals["heavier"] = _select(scratch, weighed, weighed // 2)
    for sensor in sensors:
        if sensor["compared"] >= BIASED and _is_there(sensor, totals):
            scratch[peers] = sensor["error"]
            peers += 1
    totals["peers"] = peers
    if peers > 1:
        lower = _select(scratch, peers, (peers - 1) // 2)
        totals["median"] = (lower + _select(scratch, peers, peers // 2)) / 2


@subkernel
def _is_there(sensor: Any, totals: Any) -> bool:
    return bool(totals["samples"] - sensor["seen"] <= _ABSENT * sensor["pause"])


@subkernel
def _select(values: Array, length: int, rank: int) -> float:
    """The value of this rank among the first `length`, which it reorders (Hoare's FIND)."""
    low, high = 0, length - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])


@subkernel
def _test_standing(sensor: Any, sample: Any) -> int:
    was_out = sensor["left_out"] != USED
    sensor["repeats"] = sensor["repeats"] + 1 if sample["measured"] == sensor["measured"] else 0
    sensor["measured"] = sample["measured"]
    if sample["left_out"] != UNSAID:
        # The guard may find that a stuck sensor disagrees before it is sure that it is stuck.
        stuck = sample["left_out"] != USED and sensor["repeats"] >= _REPEATS
        sensor["left_out"] = STUCK if stuck else sample["left_out"]
    is_out = sensor["left_out"] != USED
    if is_out:
        sensor["spell"] = sensor["spell"] + 1 if was_out else 1
    return LEFT_OUT if is_out != was_out else 0


@subkernel
def _test_noise(sensor: Any, totals: Any) -> int:
    """Against the median weight of the others, and of two middle values the smaller."""
    if sensor["left_out"] != USED or sensor["samples"] < _WEIGHED:
        return 0
    others = totals["heavier"] if sensor["weight"] < totals["heavier"] else totals["lighter"]
    was_noisy, factor = sensor["outweighed"] > 0, others / sensor["weight"]
    is_noisy = factor > (_QUIET if was_noisy else _NOISY)
    sensor["outweighed"] = factor if is_noisy else 0.0
    return NOISY if is_noisy != was_noisy else 0


@subkernel
def _test_bias(sensor: Any, totals: Any, tolerance: float) -> int:
    before, scale = sensor["reading"], max(sensor["recent"], sensor["usual"])
    sensor["reading"] = 0
    if sensor["compared"] >= BIASED and totals["peers"] > 1 and scale > 0:
        bias = (sensor["error"] - totals["median"]) / scale
        if abs(bias) > tolerance or bias * before > _CLEARS * tolerance:
            sensor["reading"] = 1 if bias > 0 else -1
    return READING if sensor["reading"] != before else 0


@subkernel
def _test_share(sensor: Any, sample: Any, totals: Any, window: Array, changes: int) -> int:
    place, own = totals["samples"] % WINDOW, sample["slot"] + 1
    flagged = sensor["left_out"] != USED or sensor["outweighed"] > 0 or sensor["reading"] != 0
    entry = _EXPLAINED if flagged or sample["verdict"] == STUCK else own
    entry = _KEPT if sample["verdict"] == USED else entry
    totals["set_aside"] += int(entry != _KEPT) - int(window[place] != _KEPT)
    totals["unexplained"] += int(entry > 0) - int(window[place] > 0)
    window[place] = entry
    if changes and flagged:
        for earlier in range(WINDOW):
            if window[earlier] == own:
                window[earlier] = _EXPLAINED
                totals["unexplained"] -= 1
    # A share that hovers at the threshold is one spell.
    warned, size = totals["warned"], min(totals["samples"], WINDOW)
    most = TOO_MANY * size / (2 if warned else 1)
    totals["warned"] = size >= FEWEST and totals["set_aside"] > most
    return SHARE if totals["warned"] != warned else 0
