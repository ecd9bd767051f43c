"""The end of an instance: which filters run, what is shown, and when the still model restarts."""

from online_lasso.auto.factor import copy
from online_lasso.kernels.jit import subkernel
from online_lasso.tracking.bank.columns import is_restless, revise
from online_lasso.tracking.bank.covariance import copy_covariance
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE, SPARSE
from online_lasso.tracking.bank.kalman import OPEN_MIND, SETTLED, keep_nonnegative, start
from online_lasso.tracking.bank.moments import is_silent, recentre
from online_lasso.tracking.bursts import forget_levels
from online_lasso.tracking.choice import (
    CLEAR,
    choose,
    leader,
    suspend_sparse,
    suspend_still,
    write_shown,
)
from online_lasso.tracking.tracker import Tracker, empty_sparse
from online_lasso.tracking.trial import (
    BEFORE,
    DRIFT,
    JUMP,
    UNDECIDED,
    cannot_wait,
    is_open,
    open_trial,
    verdict,
)

_REVISE_EVERY = 4
# The filters on all columns sleep after this many samples without a sign that they are needed.
_CALM = 200
# With this share of the blend, the sparse filter is enough.
_ENOUGH = 0.9
# After a long rest, x has jumped if the still estimate is _FAR behind after this many samples.
_SUDDEN = 150
# Evidence against the still estimate, as a multiple of what shows the filters.
_STALE, _FAR = 1.25, 2.0
# A still model that stays behind restarts after this many samples and 2K more. The wait doubles,
# up to so many times.
_PATIENCE, _DOUBLINGS = 400, 3
_LEVERAGE_MEMORY = 200.0


@subkernel
def settle(tracker: Tracker, samples: int, stirred: bool) -> None:
    """End an instance of this many samples: decide what runs, and what is shown.

    `tracker.estimate` must hold the still estimate, and `stirred` say whether it is in doubt.
    """
    filters, choice, trial, plan = tracker.filters, tracker.choice, tracker.trial, tracker.plan[0]
    heard = 0 if is_silent(filters) else samples
    plan["unrevised"] += 0 if is_open(filters) else heard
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
        start(filters, CHALLENGER, tracker.estimate, OPEN_MIND, leader(filters, choice))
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
    evidence, patience = record["against_still"] / CLEAR, _PATIENCE + 2 * len(tracker.estimate)
    if is_open(tracker.filters) or plan["behind"] < _SUDDEN:
        return False
    rested, plan["rested"] = plan["rested"], 0
    if rested > patience and evidence > _FAR:
        # A jump too small for a burst.
        plan["jumps"] += 1
    elif evidence < _STALE or plan["behind"] < patience << min(plan["restarts"], _DOUBLINGS):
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
                start(filters, j, filters.x[CHALLENGER], OPEN_MIND, CHALLENGER)
                copy_covariance(filters, CHALLENGER, j)
        empty_sparse(tracker, filters.x[CHALLENGER], CHALLENGER)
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
                start(filters, j, tracker.estimate, SETTLED, SPARSE)
