"""Every rung predicts each sample before learning from it. The record decides which is shown."""

import math

from online_lasso.auto.ladder import STRICT, Ladder
from online_lasso.kernels.gram import TINY
from online_lasso.kernels.jit import Array, square, subkernel

# A prediction that overflowed is counted as this far off.
_WILDEST = 1e150
# A silent sample's squares are below this share of the mean squares.
_SILENT = 0.01
# The scale of errors follows this many samples, and no sample counts for more than as many.
_RECENT = 50.0
# A denser rung must lead by this many standard deviations, and by this many squared errors.
_DEVIATIONS, _MARGIN = 1.5, 3.0
# Rungs that differ by rounding alone are equal.
_TIE = 1e-6


@subkernel
def predict(ladder: Ladder) -> complex:
    """Note each rung's error on the deviation in `ladder.v`. Return the chosen one's residual."""
    totals, v = ladder.totals[0], ladder.v
    shown: complex = v[0]
    for j in range(ladder.options[0]["rungs"]):
        residual, x = v.dtype.type(0), ladder.estimates[j]
        for k in range(len(x)):
            residual -= v[k] * x[k]
        if not square(residual) < _WILDEST * _WILDEST:
            residual = v.dtype.type(_WILDEST)
        ladder.errors[j] = square(residual)
        if j == totals["chosen"]:
            shown = residual
    # The first instance's errors are only its offset.
    if totals["n"] > 0 or not ladder.options[0]["intercept"]:
        totals["error_sum"] += square(shown)
        totals["error_count"] += 1
    return shown


@subkernel
def is_heard(ladder: Ladder, spread: Array, misfit: float) -> bool:
    """False if the predicted sample is silent, in g and in its error alike.

    Silence says nothing of the rungs or the noise. If it counted, the noise would seem low, and
    chance columns significant.
    """
    v, scale, loud = ladder.v, ladder.totals[0]["n"] / _SILENT, 0
    for k in range(len(v) - 1):
        loud += scale * square(v[k]) > spread[k]
    return bool(loud > 0 or scale * ladder.errors[STRICT] > misfit or scale == 0)


@subkernel
def score(ladder: Ladder) -> None:
    """Count the predicted sample, and add its errors to the record."""
    totals, errors, rungs = ladder.totals[0], ladder.errors, ladder.options[0]["rungs"]
    totals["samples"] += 1
    totals["heard"] += 1
    totals["heard_squared"] += 1
    if totals["n"] == 0:
        return
    best, worst = math.inf, 0.0
    for j in range(rungs):
        best, worst = min(best, errors[j]), max(worst, errors[j])
    # The record covers the last quarter of the stream, or ten times what forgetting keeps.
    memory = 1 + min(totals["samples"] / 4, 10 * totals["n"])
    # Errors count relative to recent ones, so that neither a loud stretch nor one wild
    # prediction decides for long.
    scale = totals["scale"] + (best - totals["scale"]) / min(memory, 1 + totals["n"], _RECENT)
    totals["scale"] = scale if scale > TINY else 0.0
    keep, unit = 1 - 1 / memory, 1 / (scale + worst / _RECENT + TINY)
    for i in range(rungs):
        for j in range(rungs):
            difference = (errors[i] - errors[j]) * unit
            ladder.excess[i, j] = keep * ladder.excess[i, j] + difference
            ladder.doubt[i, j] = keep * keep * ladder.doubt[i, j] + difference * difference


@subkernel
def choose(ladder: Ladder) -> None:
    """Choose the sparsest rung that is not clearly worse than the best."""
    totals, best = ladder.totals[0], 0
    for j in range(ladder.options[0]["rungs"]):
        if ladder.excess[best, j] > _TIE:
            best = j
    # With no more samples than columns the support is in doubt, and sparsity earns no favour.
    favour = 1 / (1 + (1.5 * len(ladder.v) / (1 + totals["n"])) ** 2)
    totals["chosen"] = best
    for j in range(best - 1, -1, -1):
        lead = _DEVIATIONS * math.sqrt(ladder.doubt[j, best]) + _MARGIN
        if ladder.excess[j, best] <= favour * lead + _TIE:
            totals["chosen"] = j


@subkernel
def is_behind(ladder: Ladder, rung: int) -> bool:
    """Whether a rung has been predicting worse than the chosen one, beyond doubt."""
    chosen = ladder.totals[0]["chosen"]
    return bool(ladder.excess[rung, chosen] > math.sqrt(ladder.doubt[rung, chosen]) + _TIE)
