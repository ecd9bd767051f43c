"""From an instance of a recording to the next estimate.

The still model is shown unless the filter predicts clearly better. It wins where the path is
sparse and rests, as on a telephone line, and the filter wins in a room.
"""

from typing import Any

from online_lasso.auto import update as still
from online_lasso.auto.factor import copy
from online_lasso.auto.state import Model
from online_lasso.engine import Record
from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
from online_lasso.limits import HUGE, SMALL
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE, write_estimate
from online_lasso.tracking.bank.kalman import take_over, tidy
from online_lasso.tracking.bank.moments import is_silent, recentre
from online_lasso.tracking.bursts import forget_levels
from online_lasso.tracking.outputs import assess
from online_lasso.tracking.recording.canceller import Canceller, measurement_update, time_update
from online_lasso.tracking.showing import decide, is_still, show_filters, weigh_still
from online_lasso.tracking.steps import (
    challenge,
    follow,
    judge_shown,
    learn_instance,
    residual_of,
    score_still,
    tell_still,
    write_shown,
    write_still,
)
from online_lasso.tracking.trial import JUMP, UNDECIDED, verdict

# So many samples of a voice go together. A trial's round must outlast them, as it must the sensors.
_COHERENT = 64
# An estimate is found to add sound within about this many samples.
_LATEST = 8.0


@lean_kernel
def run(
    model: Model,
    canceller: Canceller,
    rows: Array,
    y: Array,
    notes: Array,
    sizes: Array,
    judged: bool,
    record: Record,
    place: tuple[int, int],
    alone: bool,
) -> tuple[int, int]:
    """See `follow`."""
    samples = rows, y, notes, sizes
    return follow(_meet, _learn, _show, model, canceller, samples, judged, record, place, alone)


@subkernel
def _meet(
    model: Model, canceller: Canceller, i: int, g: Array, y: complex, note: Any, judged: bool
) -> tuple[complex, bool]:
    """Predict a sample, have it judged, and score it."""
    (own, informative), evidence = still.foresee(model, g, y, note, judged), canceller.evidence
    target, level, plan = y - note["offset"], canceller.levels[0], canceller.plan[0]
    filtered = residual_of(canceller.filtered, g, target)
    shown = residual_of(canceller.estimate, g, target)
    canceller.residuals[i] = filtered if evidence[0]["moving"] else own
    if not judged:
        errors, rho = (shown, 0 * shown), model.totals[0]["correlation"].real
        judge_shown(model, canceller, g, y, note, errors, rho, informative, is_still(evidence))
    if note["weight"] > 0 and informative:
        squares, count = (square(own), square(filtered), square(filtered)), level["samples"]
        weigh_still(evidence, squares, count, note["weight"], level["trust"], still.rounding(model))
        added = square(canceller.residuals[i]) - 2 * square(target - _mean_of_y(model))
        plan["added"] += (max(added, -HUGE) - plan["added"]) / _LATEST - SMALL
    return shown, score_still(model, canceller, note, shown, informative)


@subkernel
def _learn(
    model: Model,
    canceller: Canceller,
    rows: Array,
    y: Array,
    notes: Array,
    first: int,
    last: int,
    scored: int,
) -> tuple[bool, bool]:
    used, fresh = learn_instance(
        time_update, measurement_update, model, canceller, (rows, y, notes), first, last, scored
    )
    if used:
        _conclude(model, canceller, used)
    return fresh, canceller.plan[0]["restart"] > 0


@subkernel
def _conclude(model: Model, canceller: Canceller, samples: int) -> None:
    filters, evidence, burst = canceller.filters, canceller.evidence, canceller.levels[0]["burst"]
    tidy(filters, samples, canceller.plan[0]["nonnegative"])
    found = verdict(filters, canceller.trial, burst)
    if found == JUMP:
        _follow_challenger(canceller)
    if found != UNDECIDED:
        filters.status[CHALLENGER]["size"] = 0
    decide(evidence, is_silent(filters))
    write_estimate(filters, DENSE, canceller.filtered)
    if evidence[0]["moving"]:
        copy(canceller.filtered, canceller.estimate)
    else:
        write_still(model, canceller.estimate)
    together = max(model.guard.totals[0]["present"], _COHERENT)
    challenge(canceller, burst and found == UNDECIDED, together)
    _mute_if_lost(model, canceller)
    recentre(filters, canceller.trial.frozen, samples)
    tell_still(model, canceller)


@subkernel
def _mute_if_lost(model: Model, canceller: Canceller) -> None:
    """Show no path while the estimate adds sound, as it may with fewer samples than taps."""
    if canceller.plan[0]["added"] > 0 and not canceller.plan[0]["locked"]:
        for k in range(len(canceller.estimate)):
            canceller.estimate[k] = 0 if k else _mean_of_y(model)


@subkernel
def _mean_of_y(model: Model) -> complex:
    mean: complex = model.latest[-1] - model.lead[-1]
    return mean


@subkernel
def _follow_challenger(canceller: Canceller) -> None:
    plan, tally = canceller.plan[0], canceller.trial.tally[0]
    plan["jumps"] += 1
    # A model that is shorter than its room fits each vowel differently. So while the old one still
    # cancels some echo, the path may be the same, and the still model keeps what it knows.
    if tally["all_before"] >= tally["all_intercept"]:
        plan["restart"] = tally["samples"]
    show_filters(canceller.evidence, False)
    forget_levels(canceller.levels)
    if tally["lead"] > 0:
        take_over(canceller.filters)


@subkernel
def _show(model: Model, canceller: Canceller, record: Record, place: int) -> None:
    assess(model, canceller, canceller.shares)
    canceller.plan[0]["variance"] = canceller.plan[0]["noise"] * (not is_still(canceller.evidence))
    write_shown(model, canceller, 0 * canceller.estimate[0], record, place)
