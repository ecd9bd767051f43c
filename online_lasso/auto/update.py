"""From an instance to the next estimate."""

from collections.abc import Callable
from typing import Any

from online_lasso.auto.candidates import advance_candidates
from online_lasso.auto.contest import choose, is_informative, predict, score
from online_lasso.auto.factor import copy
from online_lasso.auto.penalty import ROUNDING
from online_lasso.auto.state import STRICT, Model, is_lazy
from online_lasso.auto.sums import add_sample, deviate, forget_sums, is_held, make_room
from online_lasso.auto.uncertainty import assess, leverage
from online_lasso.engine import ERROR_MEMORY, Record, root_ratio
from online_lasso.guard.judge import Forecast, is_large, judge
from online_lasso.guard.roster import arrive, depart
from online_lasso.guard.state import USED
from online_lasso.kernels.jit import Array, lean_kernel, square, subkernel
from online_lasso.window import remember


@lean_kernel
def run(
    model: Model, rows: Array, y: Array, notes: Array, sizes: Array, judged: bool, record: Record
) -> None:
    """Apply instances. The guard writes each sample's note, unless they are `judged` already.

    The record may be empty.
    """
    run_alone(model, (rows, y, notes, sizes), judged, record)


@subkernel
def run_alone(
    model: Model, samples: tuple[Array, Array, Array, Array], judged: bool, record: Record
) -> None:
    each_instance(_meet, _learn, _show, model, None, samples, judged, record, 0, 0)


@subkernel
def each_instance(
    meet: Callable[..., tuple[complex, bool]],
    take: Callable[..., tuple[bool, bool]],
    show: Callable[..., None],
    model: Model,
    own: Any,
    samples: tuple[Array, Array, Array, Array],
    judged: bool,
    record: Record,
    first_instance: int,
    last: int,
) -> tuple[int, int]:
    """The loop of every kernel that has a `model`, from `first_instance`, at the sample `last`.

    The first three are a method's steps, as `_meet`, `_learn` and `_show` here, and `own` is its
    state beside the model. Return where to go on, since `take` may ask for a pause.
    """
    rows, y, notes, sizes = samples
    for instance in range(first_instance, len(sizes)):
        first, last, informative = last, last + sizes[instance], 0
        open_instance(model)
        for i in range(first, last):
            residual, scored = meet(model, own, i, rows[i], y[i], notes[i], judged)
            informative += scored
            if len(record.residuals):
                record.residuals[i] = residual
            sensor = model.guard.sensors[notes[i]["slot"]]
            watched = model.options[0]["guard"] and not judged
            if watched and notes[i]["prior"] > 0 and not sensor["left_out"]:
                remember(model.window, model.totals[0]["t"], rows[i], y[i], notes[i], residual)
            if len(record.weights):
                record.left_out[i], record.weights[i] = sensor["left_out"], sensor["weight"]
        fresh, pause = take(model, own, rows, y, notes, first, last, informative)
        traced, stop = len(record.coef) > 0, instance == len(sizes) - 1 or (pause and not judged)
        # Lazy factors are seldom up to date, so that moment cannot be let pass.
        if traced or stop or (fresh and is_lazy(model)):
            conclude(model, fresh or not is_lazy(model))
        if traced:
            write(model, record, instance)
        if traced or stop:
            show(model, own, record, instance)
        if stop:
            return instance + 1, last
    return len(sizes), last


@subkernel
def _meet(
    model: Model, own: None, i: int, g: Array, y: complex, note: Any, judged: bool
) -> tuple[complex, bool]:
    """Predict a sample and have it judged. Return its residual, and whether it was scored."""
    totals = model.totals[0]
    residual, informative = foresee(model, g, y, note, judged)
    if not judged:
        rho, unsure = totals["correlation"], 0.0
        foretold = rho * model.guard.sensors[note["slot"]]["last"]
        if needs_leverage(model, note, residual, informative):
            unsure = still_leverage(model, g, y - note["offset"])
        forecast = Forecast(residual, foretold, unsure, rounding(model), rho.real)
        weigh(model, note, g, y, model.estimates[totals["chosen"]], forecast, informative)
    if note["weight"] > 0:
        count_error(model, residual)
        if informative:
            score(model, note["slot"], note["weight"])
    return residual, informative and note["weight"] > 0


@subkernel
def _learn(
    model: Model, own: None, rows: Array, y: Array, notes: Array, first: int, last: int, scored: int
) -> tuple[bool, bool]:
    """Return what `learn` does for the samples from `first` to `last`, and whether to pause."""
    return learn(model, rows[first:last], y[first:last], notes[first:last], scored), False


@subkernel
def _show(model: Model, own: None, record: Record, place: int) -> None:
    """Where another estimate than the model's is shown, this writes it to the record."""


@subkernel
def foresee(model: Model, g: Array, y: complex, note: Any, judged: bool) -> tuple[complex, bool]:
    """Begin a sample's note. Return the model's residual, and whether the sample is informative."""
    if not judged:
        arrive(model.guard, note)
    deviate(model, g, y - note["offset"])
    return predict(model), is_informative(model)


@subkernel
def open_instance(model: Model) -> None:
    totals = model.totals[0]
    totals["t"] += 1
    totals["error_sum"] *= ERROR_MEMORY if totals["error_count"] > 1e-9 else 1.0
    totals["error_count"] *= ERROR_MEMORY if totals["error_count"] > 1e-9 else 1.0


@subkernel
def needs_leverage(model: Model, note: Any, residual: complex, informative: bool) -> bool:
    return bool(model.options[0]["guard"] and informative and is_large(model.guard, note, residual))


@subkernel
def still_leverage(model: Model, g: Array, y: complex) -> float:
    """The leverage of the predicted sample, which stays in `scratch.v`."""
    found = leverage(model, 0.0)[0]
    deviate(model, g, y)
    return found


@subkernel
def weigh(
    model: Model, note: Any, g: Array, y: complex, x: Array, forecast: Forecast, informative: bool
) -> None:
    """Have the guard finish a predicted sample's note. A silent sample is not `informative`."""
    guard, sensor = model.guard, model.guard.sensors[note["slot"]]
    if model.options[0]["guard"] and note["weight"] > 0:
        if informative:
            judge(guard, note, g, y, x, forecast)
        else:
            note["verdict"] = sensor["left_out"]
            note["weight"] *= sensor["weight"] * (note["verdict"] == USED)
    depart(guard, note, y)


@subkernel
def rounding(model: Model) -> float:
    """A squared error that means nothing, beside the spread of y and beside its mean."""
    K = len(model.stderr)
    spread = model.gram.diagonal[K] / (model.totals[0]["n"] + 1)
    return float(
        ROUNDING * (100 * spread + ROUNDING * 100 * square(model.latest[K] - model.lead[K]))
    )


@subkernel
def count_error(model: Model, residual: complex) -> None:
    totals = model.totals[0]
    # The first instance's errors are only its offset.
    if totals["n"] > 0 or not model.options[0]["intercept"]:
        totals["error_sum"] += square(residual)
        totals["error_count"] += 1


@subkernel
def learn(model: Model, rows: Array, y: Array, notes: Array, informative: int) -> bool:
    """Learn an instance that has been scored. Say whether that brought the factors up to date."""
    totals, beta, used = model.totals[0], model.options[0]["forgetting"], -1
    for i in range(len(y)):
        used = i if notes[i]["weight"] > 0 else used
    make_room(model, len(y))
    if used < 0:
        return False
    choose(model)
    if beta != 1:
        if is_held(model, rows, notes, informative):
            # Only the intercept can still be learnt.
            deviate(model, rows[used], y[used] - notes[used]["offset"])
            model.lead[len(model.stderr)] -= (
                (1 - beta) * model.options[0]["intercept"] * predict(model)
            )
            return False
        forget_sums(model)
    totals["memory"] += 1
    totals["informative"] += informative
    totals["informative_squared"] += informative
    for i in range(len(y)):
        note = notes[i]
        if note["weight"] > 0:
            add_sample(model, rows[i], y[i] - note["offset"], note["key"], note["weight"])
    return advance_candidates(model, len(y))


@subkernel
def conclude(model: Model, fresh: bool) -> None:
    """Find the chosen candidate's intercept, and if its factor is `fresh`, assess it."""
    totals = model.totals[0]
    if fresh:
        assess(model)
    error = root_ratio(totals["error_sum"], totals["error_count"])
    totals["error"] = error if totals["error_count"] > 0 else totals["noise"]
    x, total = model.estimates[totals["chosen"]], model.lead.dtype.type(0)
    for k in range(len(x)):
        total -= (model.latest[k] - model.lead[k]) * x[k]
    model.intercept[0] = total


@subkernel
def write(model: Model, record: Record, place: int) -> None:
    totals = model.totals[0]
    copy(model.estimates[totals["chosen"], : len(model.stderr)], record.coef[place])
    record.intercept[place], record.noise[place] = model.intercept[0], totals["noise"]
    record.error[place], record.gap[place] = totals["error"], totals["gap"]
    if len(record.stderr):
        copy(model.stderr, record.stderr[place])
        copy(model.effect, record.effect[place])
        record.spread[place], record.memory[place] = totals["spread"], totals["memory"]
        record.set_aside[place] = model.guard.totals[0]["set_aside"]
        record.moves[place] = totals["moves"]


@lean_kernel
def look_back(
    model: Model,
    rows: Array,
    y: Array,
    weights: Array,
    residuals: Array,
    leverages: Array,
) -> float:
    """Predict learnt samples by the strict candidate, each as if it had been left out.

    Return `rounding`. A leverage is for a sample of weight 1.
    """
    v, x = model.scratch.v, model.estimates[STRICT]
    for i in range(len(y)):
        deviate(model, rows[i], y[i])
        residual = v.dtype.type(0)
        for k in range(len(v)):
            residual -= v[k] * x[k]
        leverages[i], left = leverage(model, weights[i])
        residuals[i] = residual * (1 / left) if square(residual) < 1e260 else 1e140
    return rounding(model)
