"""Every candidate predicts each sample before learning from it, and their record decides the shown.

That is prequential validation (Dawid, 1984). As in the one-standard-error rule, the sparsest
candidate is shown that is not clearly worse than the best.
"""

import math

from online_lasso.auto.clarity import must_shrink
from online_lasso.auto.penalty import measure_fit
from online_lasso.auto.scoring import RECENT, compare, error_unit
from online_lasso.auto.slow_noise import independent, learn_correlation
from online_lasso.auto.state import AMPLE, CANDIDATES, FIRM, STRICT, Model, awake, freedom
from online_lasso.auto.uncertainty import watch_trend
from online_lasso.kernels.gram import faded
from online_lasso.kernels.jit import dot, square, subkernel
from online_lasso.limits import HUGE_ROOT

# A silent sample's squares are below this share of the mean squares.
_SILENT = 0.01
# A denser candidate must lead by this many standard deviations, and by this many squared errors.
_DEVIATIONS, _MARGIN = 1.5, 3.0
# A new support voids the record if its squared errors should be below the recent ones times this:
# the first if it is clear, and the second if not.
_CLEAR_GAIN, _GREAT_GAIN = 1.5, 0.5
# Candidates that differ by rounding alone are equal.
_TIE = 1e-6
# Above this forgetting factor the memory is long enough to average slow noise away.
_LONG_MEMORY = 0.998
# Nor is it averaged away in fewer independent samples.
_FEWEST_INDEPENDENT = 20.0


@subkernel
def predict(model: Model) -> complex:
    """Note each one's residual on the deviation in `scratch.v`, and return the chosen one's."""
    residuals = model.scratch.residuals
    for j in range(awake(model)):
        residual = -dot(model.scratch.v, model.estimates[j])
        residuals[j] = residual if square(residual) < HUGE_ROOT * HUGE_ROOT else HUGE_ROOT
    shown: complex = residuals[model.totals[0]["chosen"]]
    return shown


@subkernel
def is_informative(model: Model) -> bool:
    """False if the predicted sample is silent, in g and in its error alike.

    Silence says nothing of the candidates or the noise. If it counted, the noise would seem low,
    and chance columns significant.
    """
    v, spread, scale = model.scratch.v, model.gram.diagonal, model.totals[0]["n"] / _SILENT
    for k in range(len(v) - 1):
        if scale * square(v[k]) > spread[k]:
            return True
    misfit = model.sparse.diagonal[len(v) - 1]
    return bool(scale * square(model.scratch.residuals[STRICT]) > misfit or scale == 0)


@subkernel
def score(model: Model, slot: int, weight: float) -> None:
    """Add the predicted sample, which is from the sensor in `slot`, to the record."""
    totals, candidates, previous = model.totals[0], awake(model), model.previous[slot]
    residuals, errors = model.scratch.residuals, model.scratch.errors
    totals["samples"] += 1
    if totals["n"] == 0:
        return
    best, worst = math.inf, 0.0
    for j in range(candidates):
        errors[j] = weight * square(residuals[j])
        best, worst = min(best, errors[j]), max(worst, errors[j])
    # The record covers the last quarter of the stream, or ten times what forgetting keeps.
    memory = 1 + min(totals["samples"] / 4, 10 * totals["count"])
    rate, chosen = 1 / min(memory, 1 + totals["count"], RECENT), totals["chosen"]
    totals["scale"] = faded(totals["scale"] + rate * (best - totals["scale"]), 1.0)
    totals["recent"] = faded(totals["recent"] + rate * (errors[chosen] - totals["recent"]), 1.0)
    keep, unit = 1 - 1 / memory, error_unit(totals["scale"], worst)
    correlation = totals["correlation"]
    innovation = residuals[chosen] - correlation * previous[chosen]
    watch_trend(model, innovation * (weight * math.sqrt(unit)), weight)
    learn_correlation(model, residuals[chosen], previous[chosen], weight)
    strict = square(residuals[STRICT] - correlation * previous[STRICT])
    compare(model.excess, model.excess_variance, errors[:candidates], unit, keep)
    for i in range(candidates):
        difference = (square(residuals[i] - correlation * previous[i]) - strict) * weight * unit
        difference = min(max(difference, -RECENT), RECENT)
        model.surprise[i] = keep * model.surprise[i] + difference
        previous[i] = residuals[i]


@subkernel
def clear_record(model: Model) -> None:
    for i in range(CANDIDATES):
        model.surprise[i] = 0
        for j in range(CANDIDATES):
            model.excess[i, j] = model.excess_variance[i, j] = 0


@subkernel
def meet_support(model: Model) -> None:
    """Show a new support at once if it fits well enough: the record is of the earlier ones.

    Once samples are ample, a fit says too little of the next errors if those are slow or x moves.
    """
    totals, size = model.totals[0], model.sparse.size[0]
    steady = totals["correlation"] == 0 and not totals["moves"]
    if not steady and totals["samples"] > AMPLE * len(model.stderr):
        return
    free = max(freedom(model) - size, 1.0)
    expected = measure_fit(model, STRICT)[0] / free * (1 + size / free)
    if expected < totals["scale"] * (_CLEAR_GAIN if totals["clear"] else _GREAT_GAIN):
        clear_record(model)
        choose(model)
        totals["recent"] = min(totals["recent"], 2 * expected)


@subkernel
def is_barred(model: Model, candidate: int) -> bool:
    """Whether all that a candidate does better than the strict one is to follow slow noise.

    Under forgetting that cannot be told from following x, once x moves or if the memory is short.
    Nor can it while the noise is so slow that the stream has seen only a few of its turns.
    """
    totals, beta = model.totals[0], model.options[0]["forgetting"]
    applies = beta == 1 or (beta > _LONG_MEMORY and not totals["moves"])
    worse = candidate != STRICT and model.surprise[candidate] > 0 and totals["correlation"] != 0
    return bool(applies and worse and independent(model) > _FEWEST_INDEPENDENT)


@subkernel
def choose(model: Model) -> None:
    """Choose the sparsest candidate that is not clearly worse than the best."""
    totals = model.totals[0]
    shrinks = must_shrink(model) and awake(model) > FIRM and not is_barred(model, FIRM)
    best = sparsest = FIRM if shrinks else STRICT
    for j in range(sparsest + 1, awake(model)):
        if model.excess[best, j] > _TIE and not is_barred(model, j):
            best = j
    totals["chosen"] = best
    # With no more samples than columns, sparsity earns no favour unless the support is clear.
    doubt = 0.0 if totals["clear"] else 1.5 * len(model.lead) / (1 + totals["count"])
    favour = 1 / (1 + doubt * doubt)
    for j in range(best - 1, sparsest - 1, -1):
        lead = _DEVIATIONS * math.sqrt(model.excess_variance[j, best]) + _MARGIN
        if model.excess[j, best] <= favour * lead + _TIE and not is_barred(model, j):
            totals["chosen"] = j


@subkernel
def is_behind(model: Model, candidate: int) -> bool:
    """Whether a candidate is barred, or has predicted worse than the chosen one beyond chance."""
    chosen = model.totals[0]["chosen"]
    chance = math.sqrt(model.excess_variance[candidate, chosen])
    return bool(model.excess[candidate, chosen] > chance + _TIE) or is_barred(model, candidate)
