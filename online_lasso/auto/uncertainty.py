"""How far the shown estimate can be trusted: its noise, its error bars, and whether x moves.

The error bars are those of least squares on the support, widened for slow noise, for a support that
is in doubt, and for the lag behind an x that moves.
"""

import math

from online_lasso.auto.factor import DEPENDENT, FADED, eliminate
from online_lasso.auto.penalty import ROUNDING, set_penalty
from online_lasso.auto.slow_noise import slowness_of
from online_lasso.auto.state import AMPLE, FIRM, Model, factor_of, freedom
from online_lasso.engine import root_ratio
from online_lasso.kernels.gram import TINY
from online_lasso.kernels.jit import square, subkernel
from online_lasso.limits import HUGE
from online_lasso.step import optimality_gap

# The errors' pull on x is averaged over at most this many samples, and its trend over this many.
_PULL_MEMORY, _TREND_MEMORY = 64.0, 2000.0
# A trend widens the error bars from the first of these t statistics, and from the second x moves,
# if that makes up this share of the squared error.
_SUSPECT, _SURE, _NOTABLE = 3.5, 6.0, 0.02
# The pull shows only the part of x's error that lasts, which is about half.
_UNSEEN = 2.0
# A column outside the support may have a coefficient of this many standard errors, squared.
_UNFOUND = 4.0


@subkernel
def leverage(model: Model, weight: float) -> tuple[float, float]:
    """How unsure the prediction is of the deviation in `scratch.v`, which is used up.

    Return its variance over the noise's, and the share of its residual that the fit has left,
    where the sample is in the sums with this `weight`. Both are as if it were not in them.
    """
    v, factor, spread = model.scratch.v, model.sparse, model.gram.diagonal
    inside = eliminate(factor, v, 0) + model.options[0]["intercept"] / model.totals[0]["n"]
    left, outside = 1 - weight * inside, 0.0
    for k in range(len(v) - 1):
        others = max(factor.diagonal[k] - weight * square(v[k]), 0.0)
        outside = max(outside, square(v[k]) / (others + DEPENDENT * spread[k] + FADED))
    total = inside / left + _UNFOUND * outside
    return (total, left) if left > 1e-9 and total < HUGE else (HUGE, 1.0)


@subkernel
def watch_trend(model: Model, error: complex, weight: float) -> None:
    """Take the weighted, relative error on the deviation in `scratch.v`.

    While x stands still, the way that one error pulls it says nothing of the next. Once x has
    moved they agree, and their mean product is its squared distance from the estimate.
    """
    totals, factor, v, pull = model.totals[0], model.sparse, model.scratch.v, model.pull
    rate, K = 1 / min(2 + totals["count"] / 4, _PULL_MEMORY), len(v) - 1
    agreement = (error * pull[K].conjugate()).real * model.options[0]["intercept"]
    pull[K] += rate * (error - pull[K])
    # Where noise rules, the support leaves most columns that matter to the firm lasso.
    wide, x = totals["noisy"] and not totals["settled"], model.estimates[FIRM]
    for i in range(K if wide else factor.size[0]):
        k = i if wide else factor.pivots[i]
        if not wide or x[k] != 0:
            step = v[k].conjugate() * error
            agreement += (step * (totals["n"] / model.gram.diagonal[k]) * pull[k].conjugate()).real
            pull[k] += rate * (step - pull[k])
    if totals["samples"] > 4 * factor.size[0] + 50 and abs(agreement) < 1e100:
        keep = 1 - 1 / _TREND_MEMORY
        totals["trend"] = keep * totals["trend"] + agreement + TINY
        totals["trend_variance"] = keep * keep * totals["trend_variance"] + square(agreement) + TINY
        totals["trend_count"] = keep * totals["trend_count"] + weight
        drift = _drift(model, _SURE)
        if drift > _NOTABLE:
            # The estimate's own error pulls in the same way, and so does rounding.
            misfit = max(
                factor.diagonal[K], 1e4 * ROUNDING * model.gram.diagonal[K] * totals["count"]
            )
            own = (factor.size[0] + 1) * misfit / square(totals["count"])
            totals["moves"] |= drift * totals["scale"] > 3 * own


@subkernel
def _drift(model: Model, evidence: float) -> float:
    """The share of the squared error that is due to x moving, if the evidence is this strong."""
    totals = model.totals[0]
    clear = totals["trend"] * abs(totals["trend"]) > evidence * evidence * totals["trend_variance"]
    return (
        float(totals["trend"] / totals["trend_count"] * totals["count"] / totals["n"])
        if clear
        else 0.0
    )


@subkernel
def assess(model: Model) -> None:
    """Measure the chosen candidate, whose factor is up to date."""
    totals, K = model.totals[0], len(model.stderr)
    factor, point = factor_of(model, totals["chosen"])
    variance, energy = set_penalty(model, totals["chosen"]), model.gram.diagonal[K]
    x, gradient, mu = factor.points[point][:K], factor.gradients[point], model.scratch.mu
    gap = optimality_gap(x, gradient, factor.diagonal, mu, model.options[0]["nonnegative"], energy)
    totals["gap"] = gap if gap < 1e150 else 1e150
    unweighted = variance * model.guard.totals[0]["unweighted"] * totals["informative"]
    totals["noise"] = root_ratio(unweighted, totals["informative_squared"])
    totals["variance"] = variance
    set_error_bars(model)


@subkernel
def set_error_bars(model: Model) -> None:
    totals, spread, stderr, slowness = (
        model.totals[0],
        model.gram.diagonal,
        model.stderr,
        model.slowness,
    )
    factor, x = factor_of(model, totals["chosen"])[0], model.estimates[totals["chosen"]]
    # What each coefficient adds to the squared error of a prediction, in units of variance / n.
    inside, fitted = 0.0, -factor.size[0]
    for i in range(factor.size[0]):
        inside += slowness[factor.pivots[i]]
    for k in range(len(stderr)):
        fitted += x[k] != 0
    outside = max(fitted, 0) + model.options[0]["intercept"] * slowness_of(totals["correlation"])
    # A fit takes that much of slow noise out of its own residuals.
    lost = (inside - factor.size[0] + outside - max(fitted, 0)) / max(freedom(model), 1.0)
    boost, per_sample = 1 / (1 - min(lost, 0.5)), 1 / (totals["n"] + TINY)
    variance = totals["variance"] = boost * totals["variance"]
    drift = (
        _UNSEEN * _drift(model, _SUSPECT) * totals["scale"] * totals["count"] / (factor.size[0] + 1)
    )
    for k in range(len(stderr)):
        independent = factor.diagonal[k] > DEPENDENT * spread[k] + FADED
        own = variance * slowness[k] / factor.diagonal[k] + drift / spread[k]
        stderr[k] = math.sqrt(own) if independent & (own >= 0) else math.inf
        model.effect[k] = math.sqrt(spread[k] * per_sample) * abs(x[k])
    for i in range(factor.size[0]):
        k = factor.pivots[i]
        own = variance * slowness[k] * factor.inflation[i] / factor.weights[i] + drift / spread[k]
        stderr[k] = math.sqrt(own) if own >= 0 else math.inf
    # The noise of unequal sensors has longer tails than its size alone would say.
    tails = min(math.sqrt(math.sqrt(model.guard.totals[0]["unevenness"])), 1.5)
    floor = tails * boost * square(totals["noise"]) + variance * outside * per_sample
    if totals["count"] < 2:
        # One sample tells the size of y, and nothing of its noise.
        floor = max(floor, square(model.latest[len(stderr)]))
    if not totals["clear"] and totals["count"] < AMPLE * len(stderr):
        # Columns were chosen that fit by chance, and others left out. Only new samples show both.
        recent = totals["recent"] * model.guard.totals[0]["unweighted"]
        floor = max(floor, recent - variance * inside * per_sample)
    if drift > 0:
        floor = max(floor, totals["error_sum"] / totals["error_count"])
    totals["floor"] = floor if floor < HUGE else HUGE
    totals["spread"] = root_ratio(totals["floor"] + variance * inside * per_sample, 1.0)
