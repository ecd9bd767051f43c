"""One filter's steps. Its model is Kalman's, with a random walk of x seen through y = g·x + noise:

    time update:         P ← P + diag(drifts)
    measurement update:  s = g P gᴴ + 1/weight,  x ← x + P gᴴ (y − g·x) / s,  P ← P − P gᴴ g P / s

P and s are multiples of the noise's variance, so the gain does not depend on knowing it.
"""

import math

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.limits import HUGE
from online_lasso.tracking.bank.covariance import (
    copy_covariance,
    downdate,
    multiply_ahead,
    narrow,
    new_row,
    variance_of,
    widen,
    write_column,
)
from online_lasso.tracking.bank.filters import (
    CHALLENGER,
    DENSE,
    RATES,
    SPARSE,
    Filters,
    by_slot,
    predict_by_slot,
)
from online_lasso.tracking.bank.moments import RESTING, deviate

# The variance of g·x, as a multiple of the noise, for a filter that knows nothing and for one
# that starts from a good estimate.
DIFFUSE, INFORMED = 1000.0, 1.0
# The most doubt that a coefficient may add to g·x, as a multiple of the noise. This bound is why
# a column that stays silent winds nothing up.
_MOST_DOUBT = 100.0
# The share of a rate that is spread evenly over the columns: at first if it is learnt, or for good.
_EVEN, _SET_EVEN = 0.1, 0.5
# The noise and the leverage follow this many samples.
_MEMORY = 200.0
_MOST_PROJECTIONS = 8


@subkernel
def start(filters: Filters, j: int, x: Array, doubt: float, model: int) -> None:
    """Wake a filter at x, which is by column, with the noise that the filter `model` has found.

    `doubt` is the variance of g·x. The sparse filter takes only the intercept.
    """
    status, size = filters.status[j], 1 if j == SPARSE or not RATES[j][1] else len(x)
    status["noise"] = filters.status[model]["noise"]
    status["size"], status["age"], status["held"] = size, 0.0, 0
    status["even_power"] = status["proportionate_power"] = 0.0
    status["leverage"] = status["fresh"] = 0.0
    filters.rates[j, 0], rate = RATES[j]
    even = _EVEN if j <= DENSE else _SET_EVEN
    status["even"], status["proportionate"] = even * rate, (1 - even) * rate
    for slot in range(size):
        filters.x[j, slot], filters.scores[j, slot], filters.powers[j, slot] = x[slot], 0, 0.0
        variance = filters.variances[slot]
        share = min(doubt / size if slot else doubt, _MOST_DOUBT)
        new_row(filters, j, slot, share / variance if variance else 0.0)


@subkernel
def level_at(filters: Filters, y: complex, x: Array) -> Array:
    """Write to x an estimate to start from that has only an intercept."""
    for k in range(len(x)):
        x[k] = 0 if k else y * filters.variances[0]
    return x


@subkernel
def take_over(filters: Filters) -> None:
    """Let the dense filter go on from the challenger."""
    start(filters, DENSE, filters.x[CHALLENGER], DIFFUSE, CHALLENGER)
    copy_covariance(filters, CHALLENGER, DENSE)


@subkernel
def jump(filters: Filters, j: int, slot: int, step: complex) -> None:
    """Move a coefficient by a step that is known only roughly."""
    variance = filters.variances[filters.columns[j, slot]]
    filters.x[j, slot] += step
    widen(filters, j, slot, _MOST_DOUBT / variance if variance else 0.0)


@subkernel
def set_paces(filters: Filters) -> None:
    """Begin an instance. A coefficient drifts less where g is faint, and not at all at rest."""
    loudness, variances = filters.moments[0]["loudness"], filters.variances
    for k in range(len(variances)):
        moving = (variances[k] > 0) & (filters.idle[k] < RESTING)
        filters.paces[k] = loudness / variances[k] if moving else 0.0


@subkernel
def drift(filters: Filters, j: int, share: float, level: bool) -> None:
    """Add this share of one instance's process noise: to the intercept too, if it is a `level`."""
    status, x, drifts, rates = filters.status[j], filters.x[j], filters.drifts[j], filters.rates[j]
    variances = by_slot(filters, j, filters.variances, filters.own[0])
    paces, size = by_slot(filters, j, filters.paces, filters.own[1]), status["size"]
    even, uneven = 0.0, 1.0
    if j != SPARSE and size > 1:
        total = FADED
        for slot in range(1, size):
            rates[slot] = (x[slot] * variances[slot] * x[slot].conjugate()).real
            total += rates[slot]
        even, uneven = status["even"] / (size - 1), status["proportionate"] / total
    drifts[0] = share * rates[0] * variances[0] * level
    widen(filters, j, 0, drifts[0])
    # This loop has no branch, so that it runs on vectors.
    unusual = 0
    for slot in range(1, size):
        doubt = variance_of(filters, j, slot) * variances[slot]
        unusual += (doubt > 2 * _MOST_DOUBT) | ((doubt == 0) & (variances[slot] > 0))
        rate = rates[slot] = even + uneven * rates[slot]
        step = share * rate * paces[slot]
        drifts[slot] = step if (doubt != 0) & (doubt < _MOST_DOUBT) else 0.0
        widen(filters, j, slot, drifts[slot])
    for slot in range(1, size if unusual else 0):
        if variances[slot] and not drifts[slot]:
            _bound_doubt(filters, j, slot, variances[slot])


@subkernel
def _bound_doubt(filters: Filters, j: int, slot: int, variance: float) -> None:
    doubt = variance_of(filters, j, slot) * variance
    if doubt > 2 * _MOST_DOUBT:
        # The column has outgrown what its coefficient was learnt from. That shrinks with its
        # deviation, or a wild guess would come to look certain.
        factor = math.sqrt(_MOST_DOUBT / doubt)
        narrow(filters, j, slot, factor)
        filters.x[j, slot] *= factor
    elif doubt == 0:
        # The column has just begun to vary.
        widen(filters, j, slot, min(DIFFUSE / filters.status[j]["size"], _MOST_DOUBT) / variance)


@subkernel
def innovate(filters: Filters, rows: Array, place: int, y: complex, innovations: Array) -> None:
    """Let the filters that are awake predict the sample at `place`. Later rows only save time."""
    deviate(filters, rows[place])
    for j in range(len(filters.status)):
        if filters.status[j]["size"]:
            g = by_slot(filters, j, filters.v, filters.g)
            innovations[j] = y - predict_by_slot(filters, j, g)
            filters.status[j]["variance"] = multiply_ahead(filters, j, g, rows, place)


@subkernel
def is_broken(innovation: complex, variance: float, weight: float) -> bool:
    """Whether overflow or rounding has spoilt a filter, given its innovation's whole variance."""
    return not (variance > 0.5 / weight and square(innovation) * variance < HUGE)


@subkernel
def measure_noise(filters: Filters, j: int, surprise: float) -> bool:
    """Count a squared innovation, divided by its variance. Say no if it is from a dead line."""
    status, moments = filters.status[j], filters.moments[0]
    alive = not moments["quiet"] or surprise > 1e-2 * status["noise"]
    if alive:
        memory = min(1 + min(status["age"] + 16, moments["count"]) / 4, _MEMORY)
        status["noise"] += (surprise - status["noise"]) / memory
    return bool(alive)


@subkernel
def correct(filters: Filters, j: int, innovation: complex, variance: float) -> None:
    """Take in the innovation that the gains belong to, given its whole variance."""
    x, gains, step = filters.x[j], filters.gains[j], innovation * (1 / variance)
    for slot in range(filters.status[j]["size"]):
        x[slot] += gains[slot] * step
    downdate(filters, j, 1 / variance)


@subkernel
def take_in(filters: Filters, j: int, innovation: complex, variance: float) -> None:
    """Do as `correct` for a new sample, which counts towards the leverage."""
    filters.status[j]["fresh"] += filters.status[j]["variance"] / variance
    correct(filters, j, innovation, variance)


@subkernel
def tidy(filters: Filters, samples: int, nonnegative: bool) -> None:
    """End an instance of so many samples."""
    for j in range(len(filters.status)):
        status = filters.status[j]
        if status["size"]:
            share = max(1 / _MEMORY, min(samples / max(status["age"], 1.0), 1.0))
            status["leverage"] += (status["fresh"] - status["leverage"]) * share
            status["fresh"] = 0.0
            if nonnegative:
                _keep_nonnegative(filters, j)


@subkernel
def _keep_nonnegative(filters: Filters, j: int) -> None:
    """Raise negative coefficients to 0. For the worst few, the others make up for it."""
    x, size = filters.x[j], filters.status[j]["size"]
    for _ in range(_MOST_PROJECTIONS):
        worst, most = 0, 0.0
        for slot in range(1, size):
            if x[slot].real < 0:
                variance = variance_of(filters, j, slot)
                if variance > 0 and square(x[slot]) > most * variance:
                    worst, most = slot, square(x[slot]) / variance
        if not worst:
            break
        step = x[worst] * (1 / variance_of(filters, j, worst))
        write_column(filters, j, worst, filters.spare)
        for slot in range(size):
            x[slot] -= filters.spare[slot] * step
        x[worst] = 0
    for slot in range(1, size):
        x[slot] = x[slot] if x[slot].real > 0 else 0
