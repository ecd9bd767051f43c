"""The filters' part of an instance: learn from its samples, then decide what runs and is shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.settings import Settings
from online_lasso.tracking.bursts import forget_levels, measure, new_levels
from online_lasso.tracking.choice import (
    CLEAR,
    Choice,
    choose,
    incumbent,
    leader,
    new_choice,
    suspend_sparse,
    suspend_still,
    write_shown,
)
from online_lasso.tracking.columns import Search, correlate, is_restless, new_search, revise
from online_lasso.tracking.covariance import copy_covariance, multiply
from online_lasso.tracking.filters import CHALLENGER, DENSE, SPARSE, Filters, new_filters, widest
from online_lasso.tracking.kalman import (
    correct,
    drift,
    keep_nonnegative,
    measure_noise,
    start,
)
from online_lasso.tracking.moments import gather, is_silent, recentre
from online_lasso.tracking.outputs import Outputs, new_outputs
from online_lasso.tracking.rates import learn_rates
from online_lasso.tracking.steps import new_steps
from online_lasso.tracking.trial import (
    BEFORE,
    DRIFT,
    JUMP,
    UNDECIDED,
    Trial,
    cannot_wait,
    hear,
    is_open,
    new_trial,
    open_trial,
    verdict,
)

# The variance of g·x, as a multiple of the noise, for a filter that knows nothing and for one
# that starts from a good estimate.
_OPEN_MIND, _SETTLED = 1000.0, 1.0
_REVISE_EVERY = 4
# The filters on all columns sleep after this many samples without a sign that they are needed.
_CALM = 200
# With this share of the blend, the sparse filter is enough.
_ENOUGH = 0.9
# After a long rest, x has jumped if the still estimate is _FAR behind after this many samples.
_SUDDEN = 150
# Evidence against the still estimate, as a multiple of what shows the filters.
_STALE, _FAR = 1.25, 2.0
_LEVERAGE_MEMORY = 200.0

_PLAN = np.dtype(
    [
        ("jumps", "i8"),
        ("misfit", "f8"),  # the still estimate's mean squared error, counted while it drifts
        ("calm", "i8"),  # samples since the last sign that all columns are needed
        ("unrevised", "i8"),  # samples since the sparse filter's columns were revised
        ("rested", "i8"),  # samples for which the still estimate was shown, until lately
        ("behind", "i8"),  # samples for which the still estimate has been behind
        ("restarts", "i8"),  # of the still estimate, since it was last shown
        ("restart", "?"),  # whether another is due
        ("nonnegative", "?"),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Tracker(Struct):
    filters: Filters
    search: Search
    choice: Choice
    trial: Trial
    levels: Array  # see bursts.py
    steps: Array  # see steps.py
    plan: Array  # one _PLAN
    estimate: Array  # (K + 1,) by column, with the intercept at the centre
    offset: Array  # (1,) what is added to the still estimate's intercept
    outputs: Outputs


def new_tracker(k: int, dtype: np.dtype[Any], settings: Settings) -> Tracker:
    filters, plan = new_filters(k, dtype, settings.intercept), np.zeros(1, _PLAN)
    plan["nonnegative"] = settings.nonnegative
    return Tracker(
        filters=filters,
        search=new_search(k, dtype),
        choice=new_choice(len(filters.status), dtype),
        trial=new_trial(k, dtype),
        levels=new_levels(),
        steps=new_steps(dtype),
        plan=plan,
        estimate=np.zeros(k + 1, dtype),
        offset=np.zeros(1, dtype),
        outputs=new_outputs(k, dtype),
    )


@subkernel
def begin(tracker: Tracker, y: complex, learnt: bool) -> None:
    """Start all filters but the challenger: at `tracker.estimate` if `learnt`, or else at y."""
    filters = tracker.filters
    if not learnt:
        tracker.estimate[0] = y * filters.variances[0]
    for j in range(len(filters.status)):
        if j != CHALLENGER:
            start(filters, j, tracker.estimate, _SETTLED if learnt else _OPEN_MIND, j)


@subkernel
def novelty(tracker: Tracker, wandering: bool) -> float:
    """By what share the error on `filters.v` is expected to have more variance than usual.

    Where errors are `wandering`, the usual doubt of a prediction counts too.
    """
    filters = tracker.filters
    for k in range(len(filters.v)):
        if filters.v[k] != 0 and not filters.variances[k]:
            return 1e300
    if wandering:
        doubt = 0.0
        for j in range(len(filters.status)):
            if tracker.choice.shown[j]:
                gather(filters, j)
                doubt += tracker.choice.shown[j] * multiply(filters, j)
        return min(doubt, 1e300) if doubt > 0 else 0.0
    gather(filters, widest(filters))
    excess = (1 + multiply(filters, widest(filters))) / (1 + tracker.levels[0]["doubt"]) - 1
    return min(excess, 1e300) if excess > 0 else 0.0


@subkernel
def drift_all(tracker: Tracker) -> None:
    filters, trust = tracker.filters, tracker.levels[0]["trust"]
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            drift(filters, j, 1.0 if j == CHALLENGER else trust**0.5)
    filters.moments[0]["loudness"] = 0.0


@subkernel
def learn(tracker: Tracker, y: complex, still: complex, weight: float) -> float:
    """Give the filters the sample in `filters.v`, given the still estimate's residual.

    Return the share of its weight that it keeps. The challenger alone takes a burst at its word.
    """
    filters, innovations = tracker.filters, tracker.choice.residuals
    for j in range(len(filters.status)):
        innovations[j] = y - gather(filters, j)
        filters.status[j]["variance"] = multiply(filters, j)
    residual = incumbent(tracker.choice, still)
    if is_open(filters):
        hear(tracker.trial, filters.v, y, innovations[CHALLENGER], residual, weight)
    doubt, silent = weight * filters.status[widest(filters)]["variance"], is_silent(filters)
    trust = measure(tracker.levels, weight * square(residual), doubt if doubt > 0 else 0.0, silent)
    for j in range(len(filters.status)):
        status = filters.status[j]
        if not status["size"]:
            continue
        status["age"] += 1
        whole = status["variance"] + 1 / (weight if j == CHALLENGER else weight * trust)
        if not (whole > 0.5 / weight and square(innovations[j]) * whole < 1e305):
            _restart(tracker, j, y)
            continue
        measure_noise(filters, j, square(innovations[j]) / whole)
        status["fresh"] += status["variance"] / whole
        if j <= DENSE and not tracker.levels[0]["burst"]:
            learn_rates(filters, j, innovations[j] * (1 / whole))
        if j == SPARSE and not silent:
            correlate(filters, tracker.search, innovations[j], 1 / whole)
        correct(filters, j, innovations[j], whole)
    return trust


@subkernel
def settle(tracker: Tracker, samples: int, stirred: bool) -> None:
    """End an instance of this many samples: decide what runs, and what is shown.

    `tracker.estimate` must hold the still estimate, and `stirred` say whether it is in doubt.
    """
    filters, choice, trial, plan = tracker.filters, tracker.choice, tracker.trial, tracker.plan[0]
    heard = 0 if is_silent(filters) else samples
    plan["unrevised"] += heard
    if plan["unrevised"] >= _REVISE_EVERY:
        revise(filters, tracker.search, plan["unrevised"], plan["nonnegative"])
        plan["unrevised"] = 0
        if is_restless(tracker.search):
            plan["calm"] = 0
    for j in range(len(filters.status)):
        status = filters.status[j]
        if status["size"]:
            share = max(1 / _LEVERAGE_MEMORY, min(samples / max(status["age"], 1.0), 1.0))
            status["leverage"] += (status["fresh"] - status["leverage"]) * share
            status["fresh"] = 0.0
            if plan["nonnegative"]:
                keep_nonnegative(filters, j)
    burst = tracker.levels[0]["burst"]
    found = verdict(filters, trial, burst) if is_open(filters) else UNDECIDED
    if found in (DRIFT, JUMP):
        _follow_challenger(tracker, found == JUMP)
    if found != UNDECIDED:
        filters.status[CHALLENGER]["size"] = 0
    _wake_or_sleep(tracker, samples, stirred)
    choose(filters, choice, cannot_wait(filters, trial))
    if burst and found == UNDECIDED and not is_open(filters):
        write_shown(filters, choice, tracker.estimate)
        copy(tracker.estimate, trial.frozen[BEFORE])
        start(filters, CHALLENGER, tracker.estimate, _OPEN_MIND, leader(filters, choice))
        open_trial(filters, trial)
    recentre(filters, trial.frozen, samples)
    if heard and not plan["restart"] and _is_stale(tracker, heard):
        plan["restart"], trial.tally[0]["kept"] = True, 0


@subkernel
def _is_stale(tracker: Tracker, samples: int) -> bool:
    """Whether the still estimate should start again, so that it can take over once x rests."""
    plan, record = tracker.plan[0], tracker.choice.record[0]
    if not record["moving"]:
        plan["behind"] = plan["restarts"] = 0
        plan["rested"] += samples
        return False
    plan["behind"] += samples
    evidence, patience = record["against_still"] / CLEAR, 400 + 2 * len(tracker.estimate)
    if is_open(tracker.filters) or plan["behind"] < _SUDDEN:
        return False
    rested, plan["rested"] = plan["rested"], 0
    if rested > patience and evidence > _FAR:
        # A jump too small for a burst.
        plan["jumps"] += 1
    elif evidence < _STALE or plan["behind"] < patience << min(plan["restarts"], 3):
        return False
    plan["behind"], plan["restarts"] = 0, plan["restarts"] + 1
    return True


@subkernel
def _follow_challenger(tracker: Tracker, jumped: bool) -> None:
    filters, plan = tracker.filters, tracker.plan[0]
    plan["jumps"] += jumped
    plan["calm"], plan["rested"], plan["restart"] = 0, 0, True
    suspend_still(tracker.choice)
    forget_levels(tracker.levels)
    # Quick filters may have followed the change by themselves.
    if tracker.trial.tally[0]["lead"] > 0:
        for j in range(len(filters.status)):
            if j not in (SPARSE, CHALLENGER):
                start(filters, j, filters.x[CHALLENGER], _OPEN_MIND, CHALLENGER)
                copy_covariance(filters, CHALLENGER, j)
        _empty_sparse(tracker, filters.x[CHALLENGER], CHALLENGER)
        suspend_sparse(tracker.choice)


@subkernel
def _wake_or_sleep(tracker: Tracker, samples: int, stirred: bool) -> None:
    filters, choice, plan = tracker.filters, tracker.choice, tracker.plan[0]
    if choice.record[0]["moving"]:
        # They get a turn whenever the still estimate falls behind or starts again.
        stirred = plan["behind"] < _CALM or choice.blend[SPARSE] < _ENOUGH
    plan["calm"] = 0 if stirred else plan["calm"] + samples
    awake = plan["calm"] < _CALM
    if awake == (filters.status[DENSE]["size"] > 0):
        return
    write_shown(filters, choice, tracker.estimate)
    for j in range(len(filters.status)):
        if j not in (SPARSE, CHALLENGER):
            filters.status[j]["size"], choice.losses[j] = 0, choice.losses[SPARSE]
            if awake:
                start(filters, j, tracker.estimate, _SETTLED, SPARSE)


@subkernel
def _restart(tracker: Tracker, j: int, y: complex) -> None:
    """Start a filter again that overflow or rounding has broken."""
    filters, x = tracker.filters, tracker.filters.spare
    for k in range(len(x)):
        x[k] = 0 if k else y * filters.variances[0]
    filters.status[j]["noise"] = 0.0
    if j == SPARSE:
        _empty_sparse(tracker, x, j)
    else:
        start(filters, j, x, _OPEN_MIND, j)


@subkernel
def _empty_sparse(tracker: Tracker, x: Array, model: int) -> None:
    start(tracker.filters, SPARSE, x, _SETTLED, model)
    for k in range(len(x)):
        tracker.search.evidence[k] = 0.0
