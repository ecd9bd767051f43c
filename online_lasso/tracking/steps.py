"""The steps of an instance that are the same for every follower."""

import math
from collections.abc import Callable
from typing import Any

from online_lasso.auto import contest as candidates
from online_lasso.auto import update as still
from online_lasso.auto.factor import copy
from online_lasso.auto.state import Model
from online_lasso.engine import Record
from online_lasso.guard.census import forget_sensors
from online_lasso.guard.judge import Forecast
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE, HUGE_ROOT
from online_lasso.tracking.bank.covariance import forget_rows, multiply
from online_lasso.tracking.bank.filters import CHALLENGER, by_slot, predict, widest, write_estimate
from online_lasso.tracking.bank.kalman import DIFFUSE, INFORMED, innovate, set_paces, start
from online_lasso.tracking.bank.moments import add_moments, deviate, until_recentred
from online_lasso.tracking.follower import Follower, centred, keep
from online_lasso.tracking.showing import is_still
from online_lasso.tracking.trial import BEFORE, is_harmful, is_open, open_trial, score_trial

# The still model passes over a sample that is trusted less: it would take the noise to be low.
_LEAST_TRUST = 0.1
# While x moves, the guard weighs a sensor against those of about the last thousand instances.
_SENSOR_MEMORY = 0.999


@subkernel
def follow(
    meet: Callable[..., tuple[complex, bool]],
    take: Callable[..., tuple[bool, bool]],
    show: Callable[..., None],
    model: Model,
    follower: Follower,
    samples: tuple[Array, Array, Array, Array],
    judged: bool,
    record: Record,
    place: tuple[int, int],
    alone: bool,
) -> tuple[int, int]:
    """Do as `each_instance` from this place, with a pause when the still model must start again.

    It then learns its samples `alone`. Auto mode's kernel could do that, but would have to be
    compiled too, with its own copy of the still model and the guard.
    """
    if alone:
        still.run_alone(model, samples, judged, record)
        return place
    forget_rows(follower.filters)
    instance, last = place
    return still.each_instance(
        meet, take, show, model, follower, samples, judged, record, instance, last
    )


@subkernel
def residual_of(estimate: Array, g: Array, y: complex) -> complex:
    residual = y - predict(estimate, g)
    return residual if square(residual) < HUGE_ROOT * HUGE_ROOT else HUGE_ROOT


@subkernel
def judge_shown(
    model: Model,
    follower: Follower,
    g: Array,
    y: complex,
    note: Any,
    errors: tuple[complex, complex],
    correlation: float,
    informative: bool,
    resting: bool,
) -> None:
    """Have the guard judge a sample by what is shown.

    `errors` are the residual and what was foretold of it. While x is `resting`, the still model
    says how unusual g is.
    """
    (residual, foretold), leverage = errors, 0.0
    if still.needs_leverage(model, note, residual - foretold, informative):
        target = y - note["offset"]
        leverage = still.still_leverage(model, g, target) if resting else _leverage(follower, g)
    forecast = Forecast(residual, foretold, leverage, still.rounding(model), correlation)
    still.weigh(model, note, g, y, follower.estimate[1:], forecast, informative)


@subkernel
def _leverage(follower: Follower, g: Array) -> float:
    """By what share the error on g is expected to have more variance than usual."""
    filters, j = follower.filters, widest(follower.filters)
    deviate(filters, g)
    for k in range(len(filters.v)):
        if filters.v[k] != 0 and not filters.variances[k]:
            return HUGE
    variance = multiply(filters, j, by_slot(filters, j, filters.v, filters.g))
    excess = (1 + variance) / (1 + follower.levels[0]["doubt"]) - 1
    return min(excess, HUGE) if excess > 0 else 0.0


@subkernel
def score_still(
    model: Model, follower: Follower, note: Any, shown: complex, informative: bool
) -> bool:
    """Count the error that was shown. Say whether the still model has scored the sample too."""
    if note["weight"] > 0:
        still.count_error(model, shown)
    scored = note["weight"] > 0 and informative and follower.levels[0]["trust"] > _LEAST_TRUST
    if scored:
        candidates.score(model, note["slot"], note["weight"])
    return bool(scored)


@subkernel
def learn_instance(
    time_update: Callable[..., None],
    measurement_update: Callable[..., float],
    model: Model,
    follower: Follower,
    samples: tuple[Array, Array, Array],
    first: int,
    last: int,
    scored: int,
) -> tuple[int, bool]:
    """Give the samples from `first` to `last` to the filters, and then to the still model.

    A measurement update returns the share of its weight that the sample keeps with that model.
    Return how many samples were used, and whether the model's factors are now up to date.
    """
    (rows, y, notes), filters, totals = samples, follower.filters, model.totals[0]
    used, begun = 0, False
    for i in range(first, last):
        follower.trusted[i] = notes[i]
        if notes[i]["weight"] > 0:
            add_moments(filters, rows[i])
            used += 1
    known = rows[: last + until_recentred(filters)]
    for i in range(first, last):
        weight, target = notes[i]["weight"], y[i] - notes[i]["offset"]
        if weight > 0:
            if not begun:
                set_paces(filters)
                time_update(model, follower, target, used)
                filters.moments[0]["loudness"], begun = 0.0, True
            # The first instance's errors are only its offset.
            error = follower.residuals[i] * (totals["n"] > 0)
            innovate(filters, known, i, target, follower.innovations)
            if is_open(filters):
                own = follower.innovations[CHALLENGER]
                score_trial(follower.trial, filters.v, target, own, error, weight)
            trust = measurement_update(follower, target, error, weight)
            follower.trusted[i]["weight"] = weight * trust if trust > _LEAST_TRUST else 0.0
            keep(follower, totals["t"], rows[i], target, error, notes[i])
    part = slice(first, last)
    return used, still.learn(model, rows[part], y[part], follower.trusted[part], scored)


@subkernel
def start_first(model: Model, follower: Follower, j: int, y: complex) -> None:
    """Start a filter at what is shown, or at y if nothing has been learnt."""
    filters, learnt = follower.filters, model.totals[0]["n"] > 0
    copy(filters.mean, filters.centre)
    x = centred(follower, filters.spare)
    x[0] = x[0] if learnt else y * filters.variances[0]
    start(filters, j, x, INFORMED if learnt else DIFFUSE, j)


@subkernel
def write_still(model: Model, estimate: Array) -> None:
    """Write the still model's intercept and x."""
    x, K = model.estimates[model.totals[0]["chosen"]], len(estimate) - 1
    intercept = model.latest[K] - model.lead[K]
    for k in range(K):
        estimate[k + 1] = x[k]
        intercept -= (model.latest[k] - model.lead[k]) * x[k]
    estimate[0] = intercept


@subkernel
def challenge(follower: Follower, alarm: bool, sensors: int) -> None:
    """Put the estimate on trial at an alarm, and show the challenger instead if it is harmful."""
    filters, trial = follower.filters, follower.trial
    if alarm and not is_open(filters):
        before = centred(follower, trial.frozen[BEFORE])
        start(filters, CHALLENGER, before, DIFFUSE, widest(filters))
        open_trial(filters, trial, sensors)
    follower.evidence[0]["challenged"] = is_harmful(filters, trial)
    if follower.evidence[0]["challenged"]:
        write_estimate(filters, CHALLENGER, follower.estimate)


@subkernel
def tell_still(model: Model, follower: Follower) -> None:
    """End an instance: the still model and its guard learn whether x moves."""
    if is_still(follower.evidence):
        model.totals[0]["least_interval"] = 0
    else:
        model.totals[0]["moves"] = 1
        forget_sensors(model.guard, _SENSOR_MEMORY)


@subkernel
def write_shown(
    model: Model, follower: Follower, carried: complex, record: Record, place: int
) -> None:
    """Write over what the still model has put in the record. `carried` adds to the intercept."""
    if not len(record.coef):
        return
    plan, detailed = follower.plan[0], len(record.stderr) > 0
    copy(follower.estimate[1:], record.coef[place])
    record.intercept[place] = follower.estimate[0] + carried
    if detailed:
        record.jumps[place], record.moves[place] = plan["jumps"], 0
    if is_still(follower.evidence):
        return
    record.noise[place] = math.sqrt(plan["variance"] * model.guard.totals[0]["unweighted"])
    record.gap[place] = 0.0
    if detailed:
        copy(follower.stderr, record.stderr[place])
        copy(follower.effect, record.effect[place])
        record.spread[place], record.memory[place] = record.error[place], plan["memory"]
