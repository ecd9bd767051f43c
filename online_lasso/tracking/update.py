"""From an instance to the tracker's next estimate, by the still model and the filters together."""

import sys
from typing import Any

from online_lasso.auto import update as still
from online_lasso.auto.state import Model
from online_lasso.engine import Record
from online_lasso.guard.judge import SLOW
from online_lasso.guard.state import NEAR, WILD_Y
from online_lasso.kernels.jit import Array, lean_kernel, subkernel
from online_lasso.limits import LARGEST
from online_lasso.tracking.bank.filters import predict
from online_lasso.tracking.changes import watch
from online_lasso.tracking.contest import (
    STILL,
    carried_error,
    correlation,
    note_residuals,
    score,
)
from online_lasso.tracking.outputs import assess
from online_lasso.tracking.schedule import end_instance
from online_lasso.tracking.showing import is_still, weigh_evidence
from online_lasso.tracking.steps import (
    follow,
    judge_shown,
    learn_instance,
    residual_of,
    score_still,
    tell_still,
    write_shown,
    write_still,
)
from online_lasso.tracking.tracker import Tracker, is_wary, measurement_update, time_update

# In the contest no error counts for more than five of y's deviations. This is the square.
_WILDEST = 25.0
_EPSILON = sys.float_info.epsilon


@lean_kernel
def run(
    model: Model,
    tracker: Tracker,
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
    return follow(_meet, _learn, _show, model, tracker, samples, judged, record, place, alone)


@subkernel
def _meet(
    model: Model, tracker: Tracker, i: int, g: Array, y: complex, note: Any, judged: bool
) -> tuple[complex, bool]:
    """Predict a sample, have it judged, and score it."""
    informative, plan = still.foresee(model, g, y, note, judged)[1], tracker.plan[0]
    target, carried = y - note["offset"], carried_error(tracker.contest, note["slot"])
    residual = residual_of(tracker.estimate, g, target)
    tracker.residuals[i] = residual - carried
    if tracker.evidence[0]["challenged"]:
        tracker.residuals[i], carried = _blends_residual(tracker, g, target - carried), 0 * carried
    if not judged:
        resting, errors = is_still(tracker.evidence) and not plan["blending"], (residual, carried)
        judge_shown(model, tracker, g, y, note, errors, plan["correlation"], informative, resting)
    if note["weight"] > 0 and informative and tracker.contest.clock[0]:
        _compete(model, tracker, g, target, note)
    # Beside a huge residual that is carried, y is lost in rounding. That is no perfect prediction.
    shown = residual - carried if residual != carried else _EPSILON * carried
    return shown, score_still(model, tracker, note, shown, informative)


@subkernel
def _blends_residual(tracker: Tracker, g: Array, y: complex) -> complex:
    contest = tracker.contest
    for j in range(len(contest.errors)):
        y -= contest.shares[0, j] * predict(contest.estimates[0, j], g)
    return y


@subkernel
def _compete(model: Model, tracker: Tracker, g: Array, y: complex, note: Any) -> None:
    most = min(_WILDEST * model.guard.totals[0]["y_variance"], LARGEST * LARGEST)
    score(tracker.contest, note["slot"], g, y, note["weight"], most)
    # Once filters are needed, a burst is news of which of them are.
    trust = 1.0 if tracker.plan[0]["blending"] else tracker.levels[0]["trust"]
    weigh_evidence(tracker.evidence, tracker.contest, note["weight"], trust, still.rounding(model))


@subkernel
def _learn(
    model: Model,
    tracker: Tracker,
    rows: Array,
    y: Array,
    notes: Array,
    first: int,
    last: int,
    scored: int,
) -> tuple[bool, bool]:
    plan, samples = tracker.plan[0], (rows, y, notes)
    # Slow columns would explain slow errors by chance. Changes alone make errors look a bit slow.
    for i in range(first, last if is_wary(tracker) and plan["correlation"] <= 2 * SLOW else first):
        # The guard takes the first samples after a change for outliers.
        weight = 1.0 if notes[i]["verdict"] == WILD_Y else notes[i]["weight"]
        target, error = y[i] - notes[i]["offset"], tracker.residuals[i]
        watch(tracker.change, tracker, rows[i], target, error, weight, still.rounding(model))
    used, fresh = learn_instance(
        time_update, measurement_update, model, tracker, samples, first, last, scored
    )
    if used:
        _conclude(model, tracker, used)
    _carry(model, tracker, rows[first:last], y[first:last], notes[first:last])
    return fresh, plan["restart"] > 0


@subkernel
def _conclude(model: Model, tracker: Tracker, used: int) -> None:
    """Enter the still model's new estimate in the contest, and choose what is shown."""
    totals, contest, plan = model.totals[0], tracker.contest, tracker.plan[0]
    write_still(model, contest.estimates[0, STILL])
    plan["correlation"] = max(totals["correlation"].real, correlation(contest, STILL))
    sensors = model.guard.totals[0]["present"]
    end_instance(tracker, used, sensors, not totals["settled"], plan["correlation"] > SLOW)
    tell_still(model, tracker)


@subkernel
def _carry(model: Model, tracker: Tracker, rows: Array, y: Array, notes: Array) -> None:
    """Note each sensor's latest residuals. One that is left out has them too, if its y is usual."""
    contest = tracker.contest
    for i in range(len(y)):
        sensor = model.guard.sensors[notes[i]["slot"]]
        usual = sensor["left_out"] and sensor["run"] != 1 and sensor["zone"] <= NEAR
        if notes[i]["weight"] > 0 or usual:
            note_residuals(contest, notes[i]["slot"], rows[i], y[i] - notes[i]["offset"])
    lone = model.guard.totals[0]["sensors"] == 1 and not tracker.evidence[0]["challenged"]
    tracker.carried[0] = carried_error(contest, 0) if lone else 0


@subkernel
def _show(model: Model, tracker: Tracker, record: Record, place: int) -> None:
    assess(model, tracker, tracker.contest.shares[0])
    write_shown(model, tracker, tracker.carried[0], record, place)
