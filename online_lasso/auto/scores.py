"""Every rung predicts each sample before learning from it. The record decides which is shown."""

import math

from online_lasso.auto.ladder import Ladder
from online_lasso.gram import TINY
from online_lasso.jit import Array, kernel, square

_HUGE = 1e300


@kernel
def score(ladder: Ladder, rungs: int, g: Array, y: complex) -> complex:
    """Score the rungs on a sample, and return the chosen one's residual."""
    totals, errors, estimates, v = ladder.totals[0], ladder.errors, ladder.estimates, ladder.v
    latest, lead, K = ladder.latest, ladder.lead, len(g)
    for k in range(K):
        v[k] = g[k] - latest[k]
    v[K] = y - latest[K]
    shown, best, worst = y, _HUGE, 0.0
    for j in range(rungs):
        residual = v.dtype.type(0)
        for k in range(K + 1):
            residual -= (v[k] + lead[k]) * estimates[j, k]
        if not square(residual) < _HUGE:
            residual = v.dtype.type(math.sqrt(_HUGE))
        errors[j] = square(residual)
        best, worst = min(best, errors[j]), max(worst, errors[j])
        if j == totals["chosen"]:
            shown = residual
    totals["error_sum"] += square(shown)
    totals["error_count"] += 1

    # Errors count relative to the recent ones, and none without limit, so that neither a loud
    # stretch nor one wild prediction decides for long.
    beta, tune = ladder.options[0]["forgetting"], ladder.tune
    memory = 1 + totals["n"] * (1 / tune[8] if beta == 1 else 1.0)
    if beta < 1:
        memory = 1 + min(totals["t"] / tune[8], tune[9] / (1 - beta)) * totals["n"] * (1 - beta) / (
            1 - beta ** totals["t"]
        )
    totals["scale"] += (best - totals["scale"]) / min(memory, 50.0)
    if totals["scale"] < TINY:
        totals["scale"] = 0.0
        return shown
    keep, unit = 1 - 1 / memory, 1 / (totals["scale"] + worst / 50)
    for i in range(rungs):
        for j in range(rungs):
            difference = (errors[i] - errors[j]) * unit
            ladder.excess[i, j] = keep * ladder.excess[i, j] + difference
            ladder.doubt[i, j] = keep * keep * ladder.doubt[i, j] + difference * difference
    return shown


@kernel
def choose(ladder: Ladder, rungs: int) -> None:
    """Show the sparsest rung that is not clearly worse than the best."""
    excess, doubt, best = ladder.excess, ladder.doubt, 0
    for j in range(rungs):
        if excess[best, j] > 1e-6:
            best = j
    chosen = best
    for j in range(best - 1, -1, -1):
        if excess[j, best] <= ladder.tune[7] * math.sqrt(doubt[j, best]) + 1e-6:
            chosen = j
    ladder.totals[0]["chosen"] = chosen
