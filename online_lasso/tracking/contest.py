"""The contest between the still model and the filters, held at four horizons.

Each *member* predicts every sample from an estimate that it had that many instances before, plus
a share, the *carry*, of the residual that it then had on the same sensor. For each horizon, the
members are blended in the shares that would have given the least squared error. That is Bates and
Granger's combination of forecasts, or stacking. The blend's late errors give its intervals.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online_lasso.auto.factor import FADED, copy
from online_lasso.guard.state import lengthened
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.limits import HUGE, HUGE_ROOT
from online_lasso.tracking.bank.filters import predict

# A member has its filter's index. The challenger does not compete, and the still model has its.
STILL = 0
HORIZONS = (1, 10, 100, 1000)
# No filter can predict slow noise as far as this one.
LATE = 2
# For each horizon, how many instances its record covers. Late errors overlap, so they need more.
_MEMORIES = (1000.0, 3000.0, 10_000.0, 30_000.0)
# A *frame* is what all members knew at one time. Frame 0 is the present, and each longer horizon
# keeps three, taken half of it apart: one of those is always within a quarter of the right age.
_STAGES = 3
_FRAMES = 1 + _STAGES * (len(HORIZONS) - 1)
# This share of each member's own squared error is added, so that near twins get steady shares.
_RIDGE = 0.03
# A carry is chance below this many standard errors, squared.
_CHANCE = 9.0
# An interval's variance follows 1 / _PACE errors, times the root of the horizon. A factor on it is
# steered so that this share of them lie outside ±1.96 deviations: adaptive conformal inference.
_PACE, _MISSES, _STEERING = 0.02, 0.045, 0.05
_LEAST_FACTOR, _MOST_FACTOR = 0.05, 20.0


@dataclass(frozen=True, eq=False)
class Contest(Struct):
    clock: Array  # (1,) instances that were learnt
    # By frame.
    estimates: Array  # (frames, members, K + 1) the intercept, then x
    shares: Array  # (frames, members) in which the members were shown
    carries: Array  # (frames, members)
    frames: Array  # records of when each was taken, and the variance that was stated
    # By horizon.
    blends: Array  # (horizons, members) shares
    products: Array  # (horizons, members, members) fading sums of one's error times another's
    lags: Array  # (horizons, 3, members) the same of error and residual, and of their squares
    intervals: Array  # records
    # By sensor.
    residuals: Array  # (sensors, frames, members) on its latest sample, once that was learnt
    stamps: Array  # (sensors,) the clock when the older frames last got theirs
    errors: Array  # (members,) scratch: of the latest sample


def new_contest(members: int, k: int, dtype: np.dtype[Any]) -> Contest:
    contest = Contest(
        clock=np.zeros(1, np.int64),
        estimates=np.zeros((_FRAMES, members, k + 1), dtype),
        shares=np.zeros((_FRAMES, members)),
        carries=np.zeros((_FRAMES, members)),
        frames=np.zeros(_FRAMES, [("taken", "i8"), ("stated", "f8")]),
        blends=np.zeros((len(HORIZONS), members)),
        products=np.zeros((len(HORIZONS), members, members)),
        lags=np.zeros((len(HORIZONS), 3, members)),
        intervals=np.zeros(len(HORIZONS), [(name, "f8") for name in ("count", "mean", "factor")]),
        residuals=np.zeros((1, _FRAMES, members), dtype),
        stamps=np.zeros(1, np.int64),
        errors=np.zeros(members, dtype),
    )
    contest.blends[:, STILL] = contest.shares[0, STILL] = contest.intervals["factor"] = 1
    return contest


def with_room(contest: Contest, sensors: int) -> Contest:
    residuals, stamps = lengthened(contest.residuals, sensors), lengthened(contest.stamps, sensors)
    return replace(contest, residuals=residuals, stamps=stamps)


@subkernel
def carried_error(contest: Contest, slot: int) -> complex:
    """What a sensor's latest residuals add to the prediction of its next sample."""
    total: complex = contest.errors.dtype.type(0)
    for j in range(len(contest.errors)):
        total += contest.shares[0, j] * contest.carries[0, j] * contest.residuals[slot, 0, j]
    return total


@subkernel
def score(contest: Contest, slot: int, g: Array, y: complex, weight: float, most: float) -> None:
    """Count a sample at every horizon, and leave the members' errors at the shortest.

    No squared error counts for more than `most`.
    """
    errors, clock = contest.errors, contest.clock[0]
    _catch_up(contest, slot)
    for h in range(len(HORIZONS) - 1, -1, -1):
        frame = _frame(h, (4 * clock - 3 * HORIZONS[h]) // 4)
        if not contest.frames[frame]["taken"]:
            continue
        lags, shown = contest.lags[h], errors.dtype.type(0)
        for j in range(len(errors)):
            plain = y - predict(contest.estimates[frame, j], g)
            own = contest.residuals[slot, frame, j]
            if max(square(plain), square(own)) < most:
                lags[0, j] += weight * (plain * own.conjugate()).real
                lags[1, j] += weight * square(own)
                lags[2, j] += weight * square(plain)
            error = plain - contest.carries[frame, j] * own
            if not square(error) <= most:
                error = math.sqrt(most) * (error * (1 / abs(error)) if abs(error) < HUGE else 1)
            errors[j] = error
            shown += contest.shares[frame, j] * error
        for i in range(len(errors)):
            weighted = errors[i].conjugate() * weight
            for j in range(len(errors)):
                contest.products[h, i, j] += (weighted * errors[j]).real
        _calibrate(contest, h, weight * square(shown), contest.frames[frame]["stated"])


@subkernel
def _frame(h: int, time: int) -> int:
    """The frame that horizon h took last, up to this time."""
    return _STAGES * h - (time // (HORIZONS[h] // 2)) % _STAGES if h else 0


@subkernel
def _catch_up(contest: Contest, slot: int) -> None:
    """Give frames the residuals that a sensor had when they were taken, without visiting all."""
    for frame in range(1, _FRAMES):
        if contest.frames[frame]["taken"] > contest.stamps[slot]:
            copy(contest.residuals[slot, 0], contest.residuals[slot, frame])
    contest.stamps[slot] = contest.clock[0]


@subkernel
def _calibrate(contest: Contest, h: int, size: float, stated: float) -> None:
    interval, pace = contest.intervals[h], _PACE / math.sqrt(HORIZONS[h])
    interval["count"] += 1
    mean = interval["mean"] + (size - interval["mean"]) * max(pace, 1 / interval["count"])
    interval["mean"] = mean if mean > FADED else 0.0
    if stated > 0:
        change = _STEERING / _PACE * pace * ((size > 1.96**2 * stated) - _MISSES)
        interval["factor"] = min(
            max(interval["factor"] * (1 + change), _LEAST_FACTOR), _MOST_FACTOR
        )


@subkernel
def note_residuals(contest: Contest, slot: int, g: Array, y: complex) -> None:
    """Take a sample that has just been learnt. A frame of this instance gets these too."""
    _catch_up(contest, slot)
    contest.stamps[slot] -= 1
    for j in range(len(contest.errors)):
        residual = y - predict(contest.estimates[0, j], g)
        contest.residuals[slot, 0, j] = residual if square(residual) < HUGE_ROOT * HUGE_ROOT else 0


@subkernel
def rebalance(contest: Contest) -> None:
    """End an instance: move each blend towards the best, and let the record fade.

    The longer horizons do so only when they may take a frame.
    """
    contest.clock[0] += 1
    for h in range(len(HORIZONS)):
        span = HORIZONS[1] // 2 if h else 1
        if contest.clock[0] % span:
            continue
        products, lags = contest.products[h], contest.lags[h]
        _shift_share(products, contest.blends[h])
        # At most the last quarter of the stream, or the errors of the start would decide for long.
        keep = 1 - span / min(_MEMORIES[h], 8 + contest.clock[0] / 4)
        for i in range(len(products)):
            for j in range(len(products)):
                products[i, j] *= keep if abs(products[i, j]) > FADED else 0.0
        for i in range(len(lags)):
            for j in range(len(products)):
                lags[i, j] *= keep if abs(lags[i, j]) > FADED else 0.0


@subkernel
def _shift_share(products: Array, blend: Array) -> None:
    """One step of pairwise descent: from the member that harms most to the one that helps most."""
    giver, taker, most, least = 0, 0, -math.inf, math.inf
    for j in range(len(blend)):
        slope = dot(products[j], blend) + _RIDGE * products[j, j] * blend[j]
        if blend[j] > 0 and slope > most:
            giver, most = j, slope
        if slope < least:
            taker, least = j, slope
    own = (1 + _RIDGE) * (products[giver, giver] + products[taker, taker])
    curvature = own - 2 * products[giver, taker]
    if most > least and 0 < curvature < math.inf:
        moved = min((most - least) / curvature, blend[giver])
        blend[giver] -= moved
        blend[taker] += moved


@subkernel
def write_carries(contest: Contest, h: int, carrying: bool, carries: Array) -> None:
    """Each is the regression of a member's error on its residual, shrunk by the garrote."""
    lags = contest.lags[h]
    count = min(_MEMORIES[h], contest.intervals[h]["count"] / 4) + 1
    for j in range(len(carries)):
        slope = lags[0, j] / (lags[1, j] + FADED)
        explained = slope * lags[0, j] / (lags[2, j] + FADED)
        chance = _CHANCE * (1 - explained) / (count * explained + FADED)
        carries[j] = min(slope * (1 - chance), 1.0) if carrying and slope > 0 and chance < 1 else 0


@subkernel
def correlation(contest: Contest, j: int) -> float:
    """Of a member's error with its residual on the same sensor's sample before."""
    lags = contest.lags[0]
    found = 2 * lags[0, j] / (lags[1, j] + lags[2, j] + FADED)
    return float(found) if found * found * contest.intervals[0]["count"] > 4 * _CHANCE else 0.0


@subkernel
def take_frames(contest: Contest, carrying: bool, blending: bool) -> None:
    """Keep what is known now, for each horizon whose turn it is."""
    clock = contest.clock[0]
    for h in range(len(HORIZONS)):
        if h and clock % (HORIZONS[h] // 2):
            continue
        frame, interval = _frame(h, clock), contest.intervals[h]
        contest.frames[frame]["taken"] = clock
        contest.frames[frame]["stated"] = interval["mean"] * interval["factor"]
        write_carries(contest, h, carrying, contest.carries[frame])
        if h:
            copy(contest.blends[h] if blending else contest.shares[0], contest.shares[frame])
            for j in range(len(contest.errors)):
                copy(contest.estimates[0, j], contest.estimates[frame, j])


@subkernel
def restart_record(contest: Contest, leader: int, horizons: int) -> None:
    """Forget who did well at so many horizons, after a jump. Their old frames are not scored."""
    for h in range(horizons):
        for i in range(len(contest.errors)):
            contest.blends[h, i] = i == leader
            for j in range(len(contest.errors)):
                contest.products[h, i, j] = 0.0
            for j in range(3):
                contest.lags[h, j, i] = 0.0
    for frame in range(1, 1 + _STAGES * (horizons - 1)):
        contest.frames[frame]["taken"] = 0
