"""Every candidate predicts each sample before learning from it. Their record decides the shown."""

import math

from online_lasso.auto.slow_noise import learn_correlation
from online_lasso.auto.state import STRICT, Model, awake
from online_lasso.auto.uncertainty import watch_trend
from online_lasso.kernels.gram import TINY
from online_lasso.kernels.jit import dot, square, subkernel

# A prediction that overflowed is counted as this far off.
_WILDEST = 1e140
# A silent sample's squares are below this share of the mean squares.
_SILENT = 0.01
# The scale of errors follows this many samples, and no sample counts for more than as many.
_RECENT = 50.0
# A denser candidate must lead by this many standard deviations, and by this many squared errors.
_DEVIATIONS, _MARGIN = 1.5, 3.0
# The most that the errors of its earlier supports count against the strict candidate.
_MOST_DEBT = 400.0
# Candidates that differ by rounding alone are equal.
_TIE = 1e-6
# Above this forgetting factor the memory is long enough to average slow noise away.
_LONG_MEMORY = 0.998


@subkernel
def predict(model: Model) -> complex:
    """Note each one's residual on the deviation in `scratch.v`, and return the chosen one's."""
    residuals = model.scratch.residuals
    for j in range(awake(model)):
        residual = -dot(model.scratch.v, model.estimates[j])
        residuals[j] = residual if square(residual) < _WILDEST * _WILDEST else _WILDEST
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
    # Errors count relative to recent ones, so that neither a loud stretch nor one wild
    # prediction decides for long.
    scale = totals["scale"] + (best - totals["scale"]) / min(memory, 1 + totals["count"], _RECENT)
    totals["scale"] = scale if scale > TINY else 0.0
    keep, unit = 1 - 1 / memory, 1 / (scale + worst / _RECENT + TINY)
    chosen, correlation = totals["chosen"], totals["correlation"]
    innovation = residuals[chosen] - correlation * previous[chosen]
    watch_trend(model, innovation * (weight * math.sqrt(unit)), weight)
    learn_correlation(model, residuals[chosen], previous[chosen], weight)
    strict = square(residuals[STRICT] - correlation * previous[STRICT])
    for i in range(candidates):
        for j in range(candidates):
            difference = (errors[i] - errors[j]) * unit
            model.excess[i, j] = keep * model.excess[i, j] + difference
            model.excess_variance[i, j] *= keep * keep
            model.excess_variance[i, j] += difference * difference
        difference = (square(residuals[i] - correlation * previous[i]) - strict) * weight * unit
        difference = min(max(difference, -_RECENT), _RECENT)
        model.surprise[i] = keep * model.surprise[i] + difference
        previous[i] = residuals[i]


@subkernel
def forgive(model: Model) -> None:
    """Bound the strict candidate's record, once it has another support.

    At a large K it is far behind until it finds its columns, and would take long to live that down.
    """
    for j in range(awake(model)):
        if model.excess[STRICT, j] > _MOST_DEBT:
            share = _MOST_DEBT / model.excess[STRICT, j]
            model.excess[STRICT, j], model.excess[j, STRICT] = _MOST_DEBT, -_MOST_DEBT
            model.excess_variance[STRICT, j] *= share * share
            model.excess_variance[j, STRICT] *= share * share


@subkernel
def is_barred(model: Model, candidate: int) -> bool:
    """Whether all that a candidate does better than the strict one is to follow slow noise.

    Under forgetting that cannot be told from following x, once x moves or if the memory is short.
    """
    totals, beta = model.totals[0], model.options[0]["forgetting"]
    applies = beta == 1 or (beta > _LONG_MEMORY and not totals["moves"])
    worse = (candidate != STRICT) & (model.surprise[candidate] > 0)
    return bool(applies & worse & (totals["correlation"] != 0))


@subkernel
def choose(model: Model) -> None:
    """Choose the sparsest candidate that is not clearly worse than the best."""
    totals, best = model.totals[0], 0
    for j in range(1, awake(model)):
        if model.excess[best, j] > _TIE and not is_barred(model, j):
            best = j
    totals["chosen"] = best
    for j in range(best - 1, -1, -1):
        # With no more samples than columns the support is in doubt, and sparsity earns no favour.
        favour = 1 / (1 + square(1.5 * len(model.lead) / (1 + totals["count"])))
        lead = _DEVIATIONS * math.sqrt(model.excess_variance[j, best]) + _MARGIN
        if model.excess[j, best] <= favour * lead + _TIE and not is_barred(model, j):
            totals["chosen"] = j


@subkernel
def is_behind(model: Model, candidate: int) -> bool:
    """Whether a candidate is barred, or has predicted worse than the chosen one beyond chance."""
    chosen = model.totals[0]["chosen"]
    chance = math.sqrt(model.excess_variance[candidate, chosen])
    return bool(model.excess[candidate, chosen] > chance + _TIE) or is_barred(model, candidate)
