"""What the guard is told while x moves, so that it does not lock real changes out."""

import math

from online_lasso.auto import update as still
from online_lasso.auto.factor import FADED
from online_lasso.auto.slow_noise import is_slow
from online_lasso.auto.state import Model
from online_lasso.guard.judge import is_large
from online_lasso.guard.network import expect_misfit, has_strayed
from online_lasso.guard.standing import witnesses
from online_lasso.guard.state import Guard
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.tracking.bank.covariance import multiply
from online_lasso.tracking.bank.filters import widest
from online_lasso.tracking.bank.moments import gather
from online_lasso.tracking.choice import is_still
from online_lasso.tracking.steps import excuse, has_record
from online_lasso.tracking.tracker import Tracker

# Sound sensors may differ by this share of the still model's slow errors, over so many samples.
_MISFIT_SHARE, _MISFIT_MEMORY = 0.2, 20_000.0
# Trusted sensors are few if they are less than one in this many.
_MINORITY = 3


@subkernel
def weigh(
    model: Model,
    tracker: Tracker,
    slot: int,
    g: Array,
    y: complex,
    residual: complex,
    still_residual: complex,
    telling: bool,
) -> tuple[int, float]:
    """Ask the guard about a predicted sample. Return its verdict and its weight."""
    guard, resting, unsure = model.guard, is_still(tracker.choice), 0.0
    if guard.totals[0]["sensors"] == 1 and (has_record(tracker.steps) or not resting):
        noise = guard.sensors[slot]["noise"]
        lasting = still_residual + tracker.offset[0]
        slow = is_slow(model) or tracker.plan[0]["misfit"] > 0
        unsure = excuse(tracker.steps, residual, lasting, noise, slow)
    if guard.totals[0]["sensors"] > 1:
        expect_misfit(guard, _MISFIT_SHARE * tracker.plan[0]["misfit"])
    x = model.estimates[model.totals[0]["chosen"]] if resting else tracker.estimate[1:]
    if resting and not unsure:
        return still.weigh(model, slot, g, y, x, residual, telling)
    if not resting and telling and is_large(guard, slot, residual):
        unsure = max(unsure, _novelty(tracker, guard.totals[0]["misfit"] > 0))
        unsure = max(unsure, _minority_doubt(guard, slot, y, residual))
    return still.ask_guard(model, slot, g, y, x, residual, telling, unsure)


@subkernel
def learn_misfit(tracker: Tracker, error: float) -> None:
    """Count a squared error of the still model, or 0 while its errors are not slow."""
    plan, seen = tracker.plan[0], tracker.filters.moments[0]["seen"]
    misfit = plan["misfit"] + (error - plan["misfit"]) / min(1 + seen / 4, _MISFIT_MEMORY)
    plan["misfit"] = misfit if misfit > FADED else 0.0


@subkernel
def _minority_doubt(guard: Guard, slot: int, y: complex, residual: complex) -> float:
    """A doubt that excuses any usual y, once the filters rest on few of a wandering network.

    Fitted to those alone, they say nothing of the others, which could then never come back.
    """
    totals = guard.totals[0]
    if not totals["misfit"] or has_strayed(guard, y):
        return 0.0
    few = _MINORITY * witnesses(guard, slot, math.inf, 0)[0] < totals["sensors"] - 1
    return float(square(residual) / totals["misfit"]) if few else 0.0


@subkernel
def _novelty(tracker: Tracker, wandering: bool) -> float:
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
