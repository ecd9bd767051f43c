"""The mean and variance of each column, which make the filters the same in any units."""

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, dot, square, subkernel
from online_lasso.tracking.bank.covariance import multiply, set_first_column
from online_lasso.tracking.bank.filters import Filters, by_slot, predict_by_slot

_MEMORY = 20_000
# One sample adds at most this many times a variance to it, or a wild one would freeze its column.
_GROWTH = 3.0
# A sample whose mean square is below this share of the usual one begins to count as silence.
SILENT = 1e-3
# So many such samples in a row are no chance, and after so many the moments wait for sound.
_LULL, _PAUSE = 8, 200
# A single column rests after this many: its moments wait, and its coefficient does not drift.
RESTING = 1000
# The centre moves after each so many samples, which is a whole number of folds of any covariance.
# Before that it moves whenever their number has doubled.
_RECENTRE_EVERY = 96


@subkernel
def deviate(filters: Filters, g: Array) -> None:
    """Write a sample's deviation from the centre to `filters.v`."""
    v, centre = filters.v[1:], filters.centre[1:]
    filters.v[0] = filters.variances[0]
    for k in range(len(g)):
        v[k] = g[k] - centre[k]


@subkernel
def add_moments(filters: Filters, g: Array) -> None:
    moments, mean, variances = filters.moments[0], filters.mean[1:], filters.variances[1:]
    idle, loud = filters.idle[1:], 0.0
    for k in range(len(g)):
        own = square(g[k]) / (variances[k] + square(mean[k]) + FADED)
        idle[k] = idle[k] + 1 if own < SILENT else 0
        loud += own
    loudness = min(loud / (SILENT * len(g)), 1.0)
    moments["loudness"] = max(moments["loudness"], loudness)
    moments["quiet"] = moments["quiet"] + 1 if loudness < 1 else 0
    moments["seen"] += 1
    if moments["quiet"] > _PAUSE:
        return
    moments["count"] = min(moments["count"] + 1, _MEMORY)
    share = 1 / moments["count"]
    # Without an intercept the mean stays 0, and the variance is the mean square.
    centred = filters.variances[0]
    for k in range(len(g)):
        deviation = g[k] - mean[k]
        size, limit = square(deviation), _GROWTH * moments["count"] * variances[k]
        weight = limit / size if 0 < limit < size else 1.0
        own = share * (idle[k] < RESTING)
        mean[k] += own * weight * centred * deviation
        variance = variances[k] + own * (weight * (1 - share * centred) * size - variances[k])
        variances[k] = variance if variance > FADED else 0.0


@subkernel
def is_silent(filters: Filters) -> bool:
    """Whether g has fallen silent. Then samples say nothing of x, but still of the intercept."""
    return bool(filters.moments[0]["quiet"] > _LULL)


@subkernel
def until_recentred(filters: Filters) -> int:
    """How many more samples will be measured from this centre, if each is an instance."""
    seen: int = filters.moments[0]["seen"]
    return _next_move(seen - 1) - seen


@subkernel
def _next_move(seen: int) -> int:
    """The first count of samples beyond this one at which the centre moves."""
    due = 1
    while due <= min(seen, _RECENTRE_EVERY):
        due *= 2
    return due if due < _RECENTRE_EVERY else seen - seen % _RECENTRE_EVERY + _RECENTRE_EVERY


@subkernel
def recentre(filters: Filters, frozen: Array, samples: int) -> None:
    """Now and then move the centre to the mean, after an instance of this many samples.

    Coefficients drift about the centre, so one far from the samples would tie them to the
    intercept. `frozen` are further estimates, by column.
    """
    seen = filters.moments[0]["seen"]
    if not filters.variances[0] or _next_move(seen - samples) > seen:
        return
    deviate(filters, filters.mean[1:])
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            g = by_slot(filters, j, filters.v, filters.g)
            filters.x[j, 0] = predict_by_slot(filters, j, g)
            set_first_column(filters, j, multiply(filters, j, g))
    for i in range(len(frozen)):
        frozen[i, 0] = dot(filters.v, frozen[i])
    for k in range(len(filters.mean)):
        filters.centre[k] = filters.mean[k]
