"""The end of an instance: which filters run, what is shown, and when the still model restarts."""

from online_lasso.auto.factor import copy
from online_lasso.guard.judge import SLOW
from online_lasso.kernels.jit import subkernel
from online_lasso.tracking.bank.columns import empty_sparse, is_restless, revise
from online_lasso.tracking.bank.filters import (
    CHALLENGER,
    DENSE,
    LEVEL,
    RATES,
    SPARSE,
    write_estimate,
)
from online_lasso.tracking.bank.kalman import INFORMED, start, take_over, tidy
from online_lasso.tracking.bank.moments import is_silent, recentre
from online_lasso.tracking.bursts import forget_levels
from online_lasso.tracking.changes import find_change, follow_change
from online_lasso.tracking.contest import (
    HORIZONS,
    LATE,
    rebalance,
    restart_record,
    take_frames,
)
from online_lasso.tracking.follower import KEPT, centred
from online_lasso.tracking.scales import is_out_of_scale
from online_lasso.tracking.showing import CLEAR, choose, show_filters
from online_lasso.tracking.steps import challenge
from online_lasso.tracking.tracker import Tracker
from online_lasso.tracking.trial import JUMP, UNDECIDED, is_open, propose, verdict

_REVISE_EVERY = 4
# The filters on all columns sleep after this many samples without a sign that they are needed.
_CALM = 200
# After a long rest, x has jumped if the still estimate is _FAR behind after this many samples.
_SUDDEN = 150
# Evidence against the still estimate, as a multiple of what shows the filters.
_STALE, _FAR = 1.25, 2.0
# A still model that stays behind restarts after this many samples and 2K more. The wait doubles,
# up to so many times.
_PATIENCE, _DOUBLINGS = 400, 3
# Errors grow with the horizon if their variance 100 instances ahead is this many times the next.
_WANDERING = 1.5


@subkernel
def end_instance(tracker: Tracker, samples: int, sensors: int, unsure: bool, slow: bool) -> None:
    """End an instance of this many samples, once the still model's estimate is in the contest.

    That model may be `unsure` of its support, and its errors may be `slow`.
    """
    filters, contest, plan = tracker.filters, tracker.contest, tracker.plan[0]
    heard = 0 if is_silent(filters) else samples
    _follow_sparse_change(tracker, samples, sensors)
    _revise_columns(tracker, heard)
    tidy(filters, samples, plan["nonnegative"])
    burst = tracker.levels[0]["burst"]
    found = verdict(filters, tracker.trial, burst)
    if found == JUMP:
        _follow_jump(tracker)
    if found != UNDECIDED:
        filters.status[CHALLENGER]["size"] = 0
    rebalance(contest)
    choose(tracker.evidence, contest, not heard)
    _blend(tracker)
    _wake_or_sleep(tracker, samples, unsure, slow)
    challenge(tracker, burst and found == UNDECIDED, sensors)
    plan["blending"] = slow or tracker.evidence[0]["moving"]
    take_frames(contest, filters.variances[0] > 0, plan["blending"])
    recentre(filters, tracker.trial.frozen, samples)
    if plan["kept"] % KEPT < samples and plan["kept"] > KEPT and is_out_of_scale(tracker):
        plan["restart"], plan["afresh"] = KEPT, True
    if heard and not plan["restart"]:
        plan["restart"] = _staleness(tracker, heard)


@subkernel
def _follow_sparse_change(tracker: Tracker, samples: int, sensors: int) -> None:
    """Show one at once. The still model starts again only if a trial bears it out."""
    filters, errors = tracker.filters, tracker.contest.products[0]
    if not find_change(tracker.change, tracker, samples, max(sensors, 1)):
        return
    follow_change(tracker.change, tracker, tracker.search)
    dense = filters.status[DENSE]["size"] and errors[DENSE, DENSE] < errors[SPARSE, SPARSE]
    leader = DENSE if dense and tracker.evidence[0]["blended"] else SPARSE
    show_filters(tracker.evidence, False)
    if is_open(filters):
        propose(filters, tracker.trial, leader, sensors)


@subkernel
def _revise_columns(tracker: Tracker, heard: int) -> None:
    filters, plan = tracker.filters, tracker.plan[0]
    plan["unrevised"] += 0 if is_open(filters) else heard
    if plan["unrevised"] >= _REVISE_EVERY:
        revise(filters, tracker.search, plan["unrevised"], plan["nonnegative"])
        plan["unrevised"] = 0
        if is_restless(tracker.search):
            plan["calm"] = 0


@subkernel
def _blend(tracker: Tracker) -> None:
    """Enter the filters' estimates in the contest, and blend those that are shown."""
    filters, members, shares = tracker.filters, tracker.contest.estimates[0], tracker.contest.shares
    write_estimate(filters, SPARSE, members[SPARSE])
    for k in range(len(tracker.estimate)):
        tracker.estimate[k] = 0
    for j in range(len(members)):
        if j not in (CHALLENGER, SPARSE):
            if filters.status[j]["size"]:
                write_estimate(filters, j, members[j])
            else:
                copy(members[SPARSE], members[j])
        for k in range(len(tracker.estimate) if shares[0, j] else 0):
            tracker.estimate[k] += shares[0, j] * members[j, k]


@subkernel
def _staleness(tracker: Tracker, samples: int) -> int:
    """How long the still model has been behind, if it should start again, and otherwise 0.

    Without that it could not take over once x rests.
    """
    plan, record = tracker.plan[0], tracker.evidence[0]
    if not record["moving"]:
        plan["behind"] = plan["restarts"] = 0
        plan["rested"] += samples
        return 0
    plan["behind"] = 0 if _is_worth_keeping(tracker) else plan["behind"] + samples
    evidence, patience = record["against_still"] / CLEAR, _PATIENCE + 2 * len(tracker.estimate)
    if is_open(tracker.filters) or plan["behind"] < _SUDDEN:
        return 0
    rested, plan["rested"] = plan["rested"], 0
    if rested > patience and evidence > _FAR:
        # A jump too small for a burst.
        plan["jumps"] += 1
    elif evidence < _STALE or plan["behind"] < patience << min(plan["restarts"], _DOUBLINGS):
        return 0
    behind, plan["behind"], plan["restarts"] = plan["behind"], 0, plan["restarts"] + 1
    return int(behind)


@subkernel
def _is_worth_keeping(tracker: Tracker) -> bool:
    """Whether the still model's long memory is of use, though it is behind at the next sample."""
    plan, intervals = tracker.plan[0], tracker.contest.intervals
    grow = intervals[LATE]["mean"] > _WANDERING * intervals[0]["mean"]
    return bool(grow and plan["correlation"] > SLOW)


@subkernel
def _follow_jump(tracker: Tracker) -> None:
    filters, plan, tally = tracker.filters, tracker.plan[0], tracker.trial.tally[0]
    plan["jumps"] += 1
    plan["restart"], plan["rested"] = tally["samples"], 0
    if tally["proposed"] and not tracker.levels[0]["burst"]:
        return
    plan["calm"] = 0
    # Quick filters may have followed the change by themselves.
    show_filters(tracker.evidence, tally["lead"] > 0)
    forget_levels(tracker.levels)
    if tally["lead"] > 0:
        take_over(filters)
        empty_sparse(filters, tracker.search, filters.x[CHALLENGER], CHALLENGER)
        if plan["correlation"] <= SLOW:
            # Filters with set rates have gone on as before, and so does their record far ahead.
            unbroken = len(filters.status) > DENSE + 1
            restart_record(tracker.contest, DENSE, LATE if unbroken else len(HORIZONS))


@subkernel
def _wake_or_sleep(tracker: Tracker, samples: int, unsure: bool, slow: bool) -> None:
    filters, plan, record = tracker.filters, tracker.plan[0], tracker.evidence[0]
    if record["moving"]:
        # They get a turn whenever the still estimate falls behind or starts again.
        unsure = plan["behind"] < _CALM or record["against_sparse"] > CLEAR / 2
    plan["calm"] = 0 if unsure or slow else plan["calm"] + samples
    for j in range(LEVEL, len(filters.status)):
        awake = plan["calm"] < _CALM
        if j == SPARSE or awake == (filters.status[j]["size"] > 0):
            continue
        filters.status[j]["size"] = 0
        if awake and (RATES[j][1] or filters.variances[0]):
            start(filters, j, centred(tracker, filters.spare), INFORMED, SPARSE)
