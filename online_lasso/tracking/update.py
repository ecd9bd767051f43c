"""From an instance to the next estimate, by the still model and the filters together."""

import math
from typing import Any

from online_lasso.auto import contest as candidates
from online_lasso.auto import sums
from online_lasso.auto import update as still
from online_lasso.auto.factor import copy
from online_lasso.auto.state import Model, is_lazy
from online_lasso.engine import Record
from online_lasso.guard.census import forget_sensors
from online_lasso.guard.judge import SLOW, Forecast
from online_lasso.guard.roster import arrive
from online_lasso.guard.state import NEAR
from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
from online_lasso.tracking.bank.covariance import forget_rows, multiply
from online_lasso.tracking.bank.filters import (
    CHALLENGER,
    DENSE,
    SPARSE,
    by_slot,
    learns_rates,
    widest,
)
from online_lasso.tracking.bank.kalman import OPEN_MIND, SETTLED, drift, set_paces, start
from online_lasso.tracking.bank.moments import (
    add_moments,
    deviate,
    until_recentred,
)
from online_lasso.tracking.contest import (
    STILL,
    correlation,
    foretell,
    note_residuals,
    predict,
    score,
)
from online_lasso.tracking.outputs import assess
from online_lasso.tracking.schedule import settle
from online_lasso.tracking.showing import is_still, weigh_evidence
from online_lasso.tracking.tracker import Tracker, centred, keep, learn

# The still model passes over a sample that is trusted less: it would take the noise to be low.
_LEAST_TRUST = 0.1
# While x moves, the guard weighs a sensor against those of about the last thousand instances.
_SENSOR_MEMORY = 0.999
# In the contest no error counts for more than five of y's deviations. This is the square.
_WILDEST = 25.0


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
    residuals: Array,
    trusted: Array,
    first_instance: int,
    last: int,
) -> tuple[int, int]:
    """Do as auto mode's `run`, from `first_instance`, whose first sample is `last`.

    Stop early, unless the samples are `judged`, when the still model must start again. Return
    where to go on. `residuals` and the notes `trusted` are scratch, as long as y.
    """
    totals = model.totals[0]
    forget_rows(tracker.filters)
    for instance in range(first_instance, len(sizes)):
        first, last, informative = last, last + sizes[instance], 0
        still.open_instance(model)
        for i in range(first, last):
            shown, residuals[i], counted = _meet(model, tracker, rows[i], y[i], notes[i], judged)
            informative += counted
            if len(record.residuals):
                record.residuals[i] = shown
        part, traced = slice(first, last), len(record.coef) > 0
        G, Y = rows[part], y[part]
        used = _follow(model, tracker, rows, y, notes, residuals, trusted, first, last)
        fresh = still.learn(model, G, Y, trusted[part], informative)
        if used:
            _conclude(model, tracker, used)
        _carry(model, tracker, G, Y, notes[part])
        stop = instance == len(sizes) - 1 or (tracker.plan[0]["restart"] > 0 and not judged)
        if traced or stop or (fresh and is_lazy(model)):
            still.conclude(model, fresh or not is_lazy(model))
        if (stop or traced) and not is_still(tracker.evidence):
            assess(tracker, totals["variance"], totals["memory"], totals["t"])
        if traced:
            _write(model, tracker, record, instance)
        if stop:
            return instance + 1, last
    return len(sizes), last


@subkernel
def _meet(
    model: Model, tracker: Tracker, g: Array, y: complex, note: Any, judged: bool
) -> tuple[complex, complex, bool]:
    """Predict a sample, have it judged, and score it.

    Return the residuals of what is shown and of the incumbent, which is what would be shown but
    for the challenger. In a signal that one is late, as a quick filter would hide a voice. Last,
    say whether the still model has scored the sample.
    """
    contest, slot, trust = tracker.contest, note["slot"], tracker.levels[0]["trust"]
    if not judged:
        arrive(model.guard, note)
    target, signal = y - note["offset"], tracker.plan[0]["signal"]
    sums.deviate(model, g, target)
    candidates.predict(model)
    telling, foretold = candidates.is_informative(model), foretell(contest, slot)
    residual = target - predict(tracker.estimate, g)
    residual = residual if square(residual) < 1e280 else 1e140
    incumbent = residual - foretold
    if tracker.evidence[0]["challenged"]:
        incumbent, foretold = target - foretold, 0 * foretold
        for j in range(len(contest.errors)):
            incumbent -= contest.shares[0, j] * predict(contest.estimates[0, j], g)
    if not judged:
        unsure = 0.0
        if still.needs_leverage(model, note, residual - foretold, telling):
            resting = is_still(tracker.evidence) and (signal or not tracker.plan[0]["blending"])
            unsure = still.still_leverage(model, g, target) if resting else _novelty(tracker, g)
        rho = tracker.plan[0]["correlation"]
        forecast = Forecast(residual, foretold, unsure, still.rounding(model), rho)
        still.weigh(model, note, g, y, tracker.estimate[1:], forecast, telling)
    weight = note["weight"]
    if weight > 0:
        still.count_error(model, residual - foretold)
    if weight > 0 and telling and contest.clock[0]:
        most = min(_WILDEST * model.guard.totals[0]["y_variance"], 1e200)
        # In a signal a burst is a voice, which must stay in the residual. In a table it is news.
        heed = trust if signal else 1.0
        late = score(contest, slot, g, target, weight, heed, most)
        incumbent = late if signal else incumbent
        heed = heed if tracker.plan[0]["blending"] else trust
        weigh_evidence(tracker.evidence, contest, weight, heed, still.rounding(model))
    counted = weight > 0 and telling and trust > _LEAST_TRUST
    if counted:
        candidates.score(model, slot, weight)
    return residual - foretold, incumbent, counted


@subkernel
def _novelty(tracker: Tracker, g: Array) -> float:
    """By what share the error on g is expected to have more variance than usual."""
    filters, j = tracker.filters, widest(tracker.filters)
    deviate(filters, g)
    for k in range(len(filters.v)):
        if filters.v[k] != 0 and not filters.variances[k]:
            return 1e300
    variance = multiply(filters, j, by_slot(filters, j, filters.v, filters.g))
    excess = (1 + variance) / (1 + tracker.levels[0]["doubt"]) - 1
    return min(excess, 1e300) if excess > 0 else 0.0


@subkernel
def _follow(
    model: Model,
    tracker: Tracker,
    rows: Array,
    y: Array,
    notes: Array,
    residuals: Array,
    trusted: Array,
    first: int,
    last: int,
) -> int:
    """Give the filters the instance from `first` to `last`, with the incumbent's `residuals`.

    Write the notes for the still model to `trusted`, and return how many samples were used.
    """
    filters, used, begun = tracker.filters, 0, False
    for i in range(first, last):
        trusted[i] = notes[i]
        if notes[i]["weight"] > 0:
            add_moments(filters, rows[i])
            used += 1
    known = rows[: last + until_recentred(filters)]
    for i in range(first, last):
        weight, target = notes[i]["weight"], y[i] - notes[i]["offset"]
        if weight > 0:
            if not begun:
                _begin_instance(model, tracker, target, used)
            # The first instance's errors are only its offset.
            error = residuals[i] * (model.totals[0]["n"] > 0)
            trust = learn(tracker, known, i, target, error, weight)
            trusted[i]["weight"], begun = weight * trust if trust > _LEAST_TRUST else 0.0, True
            keep(tracker, model.totals[0]["t"], rows[i], target, notes[i])
    return used


@subkernel
def _begin_instance(model: Model, tracker: Tracker, y: complex, samples: int) -> None:
    """Let the filters drift. At the very first, start them: at what is shown, or else at y."""
    filters, totals = tracker.filters, model.guard.totals[0]
    if not filters.status[SPARSE]["size"]:
        copy(filters.mean, filters.centre)
        x, learnt = centred(tracker, filters.spare), model.totals[0]["n"] > 0
        x[0] = x[0] if learnt else y * filters.variances[0]
        for j in (SPARSE, DENSE):
            start(filters, j, x, SETTLED if learnt else OPEN_MIND, j)
    # A signal has no level to follow: what is slow in its errors is a voice, and must stay.
    signal = tracker.plan[0]["signal"]
    # A set rate is for the time in which every sensor reports once.
    turn = min(samples / max(totals["sensors"], 1), 1.0)
    set_paces(filters)
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            share = tracker.levels[0]["trust"] ** 0.5 if learns_rates(j) else turn
            drift(filters, j, 1.0 if j == CHALLENGER else share, not signal)
    filters.moments[0]["loudness"] = 0.0


@subkernel
def _conclude(model: Model, tracker: Tracker, used: int) -> None:
    """Enter the still model's new estimate in the contest, and choose what is shown."""
    totals, contest, plan = model.totals[0], tracker.contest, tracker.plan[0]
    _enter_still(model, contest.estimates[0, STILL])
    plan["correlation"] = max(totals["correlation"].real, correlation(contest, STILL))
    sensors = model.guard.totals[0]["present"]
    settle(tracker, used, sensors, not totals["settled"], plan["correlation"] > SLOW)
    if is_still(tracker.evidence):
        model.patience_floor[0] = 0
    else:
        totals["moves"] = 1
        forget_sensors(model.guard, _SENSOR_MEMORY)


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
    tracker.carried[0] = foretell(contest, 0) if lone else 0


@subkernel
def _enter_still(model: Model, member: Array) -> None:
    """Write the still model's intercept and x."""
    x, K = model.estimates[model.totals[0]["chosen"]], len(member) - 1
    intercept = model.latest[K] - model.lead[K]
    for k in range(K):
        member[k + 1] = x[k]
        intercept -= (model.latest[k] - model.lead[k]) * x[k]
    member[0] = intercept


@subkernel
def _write(model: Model, tracker: Tracker, record: Record, place: int) -> None:
    still.write(model, record, place)
    copy(tracker.estimate[1:], record.coef[place])
    record.intercept[place] = tracker.estimate[0] + tracker.carried[0]
    if len(record.stderr):
        record.jumps[place], record.moves[place] = tracker.plan[0]["jumps"], 0
    if is_still(tracker.evidence):
        return
    plan = tracker.plan[0]
    record.noise[place] = math.sqrt(plan["variance"] * model.guard.totals[0]["unweighted"])
    record.gap[place] = 0.0
    if len(record.stderr):
        copy(tracker.stderr, record.stderr[place])
        copy(tracker.effect, record.effect[place])
        record.spread[place], record.memory[place] = record.error[place], plan["memory"]
