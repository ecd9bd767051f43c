"""The end of an instance: which filters run, what is shown, and when the still model restarts."""

from online_lasso.auto.factor import copy
from online_lasso.guard.judge import SLOW
from online_lasso.kernels.jit import subkernel
from online_lasso.tracking.bank.columns import is_restless, revise
from online_lasso.tracking.bank.covariance import copy_covariance
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE, LEVEL, RATES, SPARSE, widest
from online_lasso.tracking.bank.kalman import OPEN_MIND, SETTLED, keep_nonnegative, start
from online_lasso.tracking.bank.moments import is_silent, recentre
from online_lasso.tracking.bursts import forget_levels
from online_lasso.tracking.contest import (
    HORIZONS,
    LATE,
    STILL,
    rebalance,
    restart_record,
    take_frames,
)
from online_lasso.tracking.showing import CLEAR, choose, suspend
from online_lasso.tracking.tracker import KEPT, Tracker, centred, empty_sparse, write_estimate
from online_lasso.tracking.trial import (
    BEFORE,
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
# After a long rest, x has jumped if the still estimate is _FAR behind after this many samples.
_SUDDEN = 150
# Evidence against the still estimate, as a multiple of what shows the filters.
_STALE, _FAR = 1.25, 2.0
# A still model that stays behind restarts after this many samples and 2K more. The wait doubles,
# up to so many times.
_PATIENCE, _DOUBLINGS = 400, 3
_LEVERAGE_MEMORY = 200.0
# Errors grow with the horizon if their variance 100 instances ahead is this many times the next.
_WANDERING = 1.5
# A member is of use at a horizon if it has this share of the blend.
_USEFUL = 0.3


@subkernel
def settle(tracker: Tracker, samples: int, sensors: int, stirred: bool, slow: bool) -> None:
    """End an instance of this many samples, once the still model's estimate is in the contest.

    That model is `stirred` if its support is in doubt, and its errors may be `slow`.
    """
    filters, contest, trial, plan = tracker.filters, tracker.contest, tracker.trial, tracker.plan[0]
    heard, burst = 0 if is_silent(filters) else samples, tracker.levels[0]["burst"]
    _tidy_filters(tracker, samples, heard)
    found = verdict(filters, trial, burst) if is_open(filters) else UNDECIDED
    if found == JUMP:
        _follow_challenger(tracker)
    if found != UNDECIDED:
        filters.status[CHALLENGER]["size"] = 0
    rebalance(contest, tracker.levels[0]["trust"] if plan["signal"] else 1.0, plan["signal"])
    # While a second voice may speak, show what does not follow it: two-path echo cancellation.
    choose(tracker.evidence, contest, not heard, plan["signal"] and (burst or is_open(filters)))
    _show(tracker)
    _wake_or_sleep(tracker, samples, stirred, slow)
    if burst and found == UNDECIDED and not is_open(filters):
        start(
            filters, CHALLENGER, centred(tracker, trial.frozen[BEFORE]), OPEN_MIND, widest(filters)
        )
        open_trial(filters, trial, sensors)
    tracker.evidence[0]["challenged"] = cannot_wait(filters, trial)
    if tracker.evidence[0]["challenged"]:
        write_estimate(filters, CHALLENGER, tracker.estimate)
    plan["blending"] = slow or tracker.evidence[0]["moving"] or plan["signal"]
    take_frames(contest, filters.variances[0] > 0 and not plan["signal"], plan["blending"])
    recentre(filters, trial.frozen, samples)
    if heard and not plan["restart"] and _is_stale(tracker, heard):
        plan["restart"] = KEPT


@subkernel
def _tidy_filters(tracker: Tracker, samples: int, heard: int) -> None:
    filters, plan = tracker.filters, tracker.plan[0]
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


@subkernel
def _show(tracker: Tracker) -> None:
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
def _is_stale(tracker: Tracker, samples: int) -> bool:
    """Whether the still estimate should start again, so that it can take over once x rests."""
    plan, record = tracker.plan[0], tracker.evidence[0]
    if not record["moving"]:
        plan["behind"] = plan["restarts"] = 0
        plan["rested"] += samples
        return False
    plan["behind"] = 0 if _is_worth_keeping(tracker) else plan["behind"] + samples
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
def _is_worth_keeping(tracker: Tracker) -> bool:
    """Whether the still model's long memory is of use, though it is behind at the next sample.

    Quick filters predict a voice or a room's late echo, so a signal is judged far ahead.
    """
    plan, intervals = tracker.plan[0], tracker.contest.intervals
    if plan["signal"]:
        return bool(tracker.contest.blends[-1, STILL] > _USEFUL)
    grow = intervals[LATE]["mean"] > _WANDERING * intervals[0]["mean"]
    return bool(grow and plan["correlation"] > SLOW)


@subkernel
def _follow_challenger(tracker: Tracker) -> None:
    filters, plan, tally = tracker.filters, tracker.plan[0], tracker.trial.tally[0]
    plan["jumps"] += 1
    plan["calm"] = plan["rested"] = 0
    # A model that is shorter than its room fits each vowel differently. So while the old one still
    # cancels some echo, the path may be the same, and the still model keeps what it knows.
    if not plan["signal"] or tally["all_before"] >= tally["all_intercept"]:
        plan["restart"] = tally["samples"]
    # Quick filters may have followed the change by themselves.
    suspend(tracker.evidence, tally["lead"] > 0)
    forget_levels(tracker.levels)
    if tally["lead"] > 0:
        start(filters, DENSE, filters.x[CHALLENGER], OPEN_MIND, CHALLENGER)
        copy_covariance(filters, CHALLENGER, DENSE)
        empty_sparse(tracker, filters.x[CHALLENGER], CHALLENGER)
        if plan["correlation"] <= SLOW or plan["signal"]:
            # Filters with set rates have gone on as before, and so does their record far ahead.
            unbroken = len(filters.status) > DENSE + 1 and not plan["signal"]
            restart_record(tracker.contest, DENSE, LATE if unbroken else len(HORIZONS))


@subkernel
def _wake_or_sleep(tracker: Tracker, samples: int, stirred: bool, slow: bool) -> None:
    filters, plan, record = tracker.filters, tracker.plan[0], tracker.evidence[0]
    if record["moving"]:
        # They get a turn whenever the still estimate falls behind or starts again.
        stirred = plan["behind"] < _CALM or record["against_sparse"] > CLEAR / 2
    plan["calm"] = 0 if stirred or (slow and not plan["signal"]) else plan["calm"] + samples
    for j in range(LEVEL, len(filters.status)):
        awake = plan["calm"] < _CALM and (j == DENSE or not plan["signal"])
        if j == SPARSE or awake == (filters.status[j]["size"] > 0):
            continue
        filters.status[j]["size"] = 0
        if awake and (RATES[j][1] or filters.variances[0]):
            start(filters, j, centred(tracker, filters.spare), SETTLED, SPARSE)
