"""From an instance to the next estimate, by the still model and the filters together."""

import math

from online_lasso.auto import contest, sums
from online_lasso.auto import update as still
from online_lasso.auto.factor import copy
from online_lasso.auto.slow_noise import is_drifting, is_slow
from online_lasso.auto.state import Model
from online_lasso.engine import Record
from online_lasso.guard.sensors import count_verdict, find_sensor, forget_sensors
from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
from online_lasso.tracking.bank.filters import SPARSE
from online_lasso.tracking.bank.moments import add_moments, deviate
from online_lasso.tracking.choice import is_still, predict, score, write_shown
from online_lasso.tracking.guarding import learn_misfit, weigh
from online_lasso.tracking.outputs import assess
from online_lasso.tracking.schedule import settle
from online_lasso.tracking.steps import add_target
from online_lasso.tracking.tracker import Tracker, begin, drift_all, learn
from online_lasso.tracking.trial import is_open, keep

# The still model passes over a sample that is trusted less: it would take the noise to be low.
_LEAST_TRUST = 0.1
# While x moves, the guard weighs a sensor against those of about the last thousand instances.
_SENSOR_MEMORY = 0.999


@lean_kernel
def run(
    model: Model,
    tracker: Tracker,
    rows: Array,
    y: Array,
    keys: Array,
    verdicts: Array,
    weights: Array,
    sizes: Array,
    judged: bool,
    record: Record,
    residuals: Array,
    trusted: Array,
    start: int,
    last: int,
) -> tuple[int, int]:
    """Do as auto mode's `run`, from instance `start`, whose first sample is `last`.

    Stop early, unless the samples are `judged`, when the still model must start again. Return
    where to go on. `residuals` and `trusted` are scratch, as long as y.
    """
    filters, choice, totals = tracker.filters, tracker.choice, model.totals[0]
    for instance in range(start, len(sizes)):
        first, last, informative = last, last + sizes[instance], 0
        still.open_instance(model)
        for i in range(first, last):
            slot = find_sensor(model.guard, keys[i])
            sums.deviate(model, rows[i], y[i])
            deviate(filters, rows[i])
            residuals[i] = contest.predict(model) - tracker.offset[0]
            telling = contest.is_informative(model)
            residual = predict(filters, choice, y[i], residuals[i])
            if not judged:
                found = weigh(model, tracker, slot, rows[i], y[i], residual, residuals[i], telling)
                verdicts[i], weights[i] = found[0], weights[i] * found[1]
            count_verdict(model.guard, slot, verdicts[i])
            if weights[i] > 0:
                still.count_error(model, residual)
                trust = tracker.levels[0]["trust"]
                if telling and filters.status[SPARSE]["size"]:
                    score(filters, choice, residuals[i], weights[i], trust)
                if telling and trust > _LEAST_TRUST:
                    contest.score(model, slot, weights[i])
                    informative += 1
            if len(record.residuals):
                record.residuals[i] = residual
        part, traced = slice(first, last), len(record.coef) > 0
        G, Y, sensors = rows[part], y[part], keys[part]
        used = _follow(model, tracker, G, Y, sensors, weights[part], residuals[part], trusted[part])
        fresh = still.learn(model, G, Y, sensors, trusted[part], informative)
        if used:
            _carry_error(model, tracker, residuals[part], trusted[part])
            _copy_still(model, tracker)
            settle(tracker, used, not totals["settled"])
            write_shown(filters, choice, tracker.estimate)
            if not is_still(choice):
                totals["moves"] = 1
                forget_sensors(model.guard, _SENSOR_MEMORY)
        stop = instance == len(sizes) - 1 or (tracker.plan[0]["restart"] and not judged)
        if traced or stop or (fresh and totals["settled"]):
            still.conclude(model, fresh or not totals["settled"])
        if stop or (traced and not is_still(choice)):
            assess(filters, choice.shown, tracker.estimate, totals["t"], tracker.outputs)
        if traced:
            _write(model, tracker, record, instance)
        if stop:
            return instance + 1, last
    return len(sizes), last


@subkernel
def _follow(
    model: Model,
    tracker: Tracker,
    rows: Array,
    y: Array,
    keys: Array,
    weights: Array,
    residuals: Array,
    trusted: Array,
) -> int:
    """Give the filters an instance, with the still model's `residuals`.

    Write the weights for that model to `trusted`, and return how many samples were used.
    """
    filters, used = tracker.filters, 0
    for i in range(len(y)):
        trusted[i] = 0.0
        if weights[i] > 0:
            add_moments(filters, rows[i])
            add_target(tracker.steps, y[i])
    for i in range(len(y)):
        if weights[i] > 0:
            if not filters.status[SPARSE]["size"]:
                copy(filters.mean, filters.centre)
                _copy_still(model, tracker)
                begin(tracker, y[i], model.totals[0]["n"] > 0)
            if not used:
                drift_all(tracker)
            deviate(filters, rows[i])
            # The first instance's errors are only its offset.
            residual = residuals[i] * (model.totals[0]["n"] > 0)
            trust = learn(tracker, y[i], residual, weights[i])
            trusted[i] = weights[i] * trust if trust > _LEAST_TRUST else 0.0
            learn_misfit(tracker, square(residual) * trust * is_drifting(model))
            if is_open(filters):
                keep(tracker.trial, model.totals[0]["t"], rows[i], y[i], keys[i], weights[i])
            used += 1
    return used


@subkernel
def _carry_error(model: Model, tracker: Tracker, residuals: Array, trusted: Array) -> None:
    """Add to the still intercept what a lone sensor's slow noise foretells of its next sample.

    Or the filters, which bend x to follow such noise, would win although x stands still.
    """
    lone = model.guard.totals[0]["sensors"] == 1 and model.options[0]["intercept"]
    usual = trusted[-1] > 0 and not is_open(tracker.filters)
    foretold = model.totals[0]["correlation"] * (residuals[-1] + tracker.offset[0])
    tracker.offset[0] = foretold if lone and usual and is_slow(model) else 0


@subkernel
def _copy_still(model: Model, tracker: Tracker) -> None:
    x, centre = model.estimates[model.totals[0]["chosen"]], tracker.filters.centre[1:]
    K = len(centre)
    intercept = model.latest[K] - model.lead[K] + tracker.offset[0]
    for k in range(K):
        intercept += (centre[k] - model.latest[k] + model.lead[k]) * x[k]
    tracker.estimate[0] = intercept
    copy(x[:K], tracker.estimate[1:])


@subkernel
def _write(model: Model, tracker: Tracker, record: Record, place: int) -> None:
    still.write(model, record, place)
    if is_still(tracker.choice):
        record.intercept[place] += tracker.offset[0]
        return
    outputs, figures = tracker.outputs, tracker.outputs.figures[0]
    copy(tracker.estimate[1:], record.coef[place])
    record.intercept[place], record.gap[place] = figures["intercept"], 0.0
    record.noise[place] = math.sqrt(figures["variance"] * model.guard.totals[0]["unweighted"])
    if len(record.stderr):
        copy(outputs.stderr, record.stderr[place])
        copy(outputs.effect, record.effect[place])
        record.spread[place], record.memory[place] = record.error[place], figures["memory"]
