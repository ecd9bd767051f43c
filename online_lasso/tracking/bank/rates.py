"""Learning how fast x moves: adaptive Kalman filtering, from the innovations (Mehra).

A filter with the right process noise has white innovations. One that is too slow corrects a
coefficient the same way again and again, and one that is too quick takes its corrections back. So
each rate climbs the gradient of the innovations' likelihood, in its logarithm.
"""

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import square, subkernel
from online_lasso.tracking.bank.covariance import variance_of
from online_lasso.tracking.bank.filters import SPARSE, Filters
from online_lasso.tracking.bank.moments import is_silent

_SLOWEST, _FASTEST = 1e-8, 30.0
_SLOWEST_COMMON = 1e-5
# A coefficient's corrections are compared over twice its memory, within these numbers of samples.
_SHORTEST, _LONGEST = 4.0, 500.0
# Its rate is learnt over one and a half times as many, but no fewer than this.
_QUICKEST = 60.0
_POWER_MEMORY = 100.0
_COMMON_STEP = 0.005
_LARGEST_STEP = 0.1


@subkernel
def learn_rates(filters: Filters, j: int, step: complex) -> None:
    """`step` is the innovation over its variance, for the sample in `filters.v`."""
    status, powers, rates = filters.status[j], filters.powers[j], filters.rates[j]
    share, drifts = 1 / min(status["age"], _POWER_MEMORY), filters.drifts[j]
    heard = 1 if is_silent(filters) else status["size"]
    for slot in range(heard if j == SPARSE else 1):
        if drifts[slot]:
            term = filters.v[filters.columns[j, slot]].conjugate() * step
            agreement, fading = _compare(filters, j, slot, term)
            powers[slot] += (square(term) - powers[slot]) * share
            change = agreement / (powers[slot] * max(_QUICKEST, 1.5 / fading) + FADED)
            rates[slot] = _changed(rates[slot], change, _SLOWEST)
    even = even_power = proportionate = proportionate_power = 0.0
    even_rate = status["even"] / max(status["size"] - 1, 1)
    # This loop has no branch, so that it runs on vectors. A slot that does not drift adds nothing.
    for slot in range(1, 1 if j == SPARSE else heard):
        term = filters.v[slot].conjugate() * step if drifts[slot] else 0 * step
        agreement = _compare(filters, j, slot, term)[0]
        part = drifts[slot] * even_rate / rates[slot] if drifts[slot] else 0.0
        rest = max(drifts[slot] - part, 0.0)
        even, even_power = even + part * agreement, even_power + part * square(term)
        proportionate += rest * agreement
        proportionate_power += rest * square(term)
    status["even_power"] += (even_power - status["even_power"]) * share
    status["proportionate_power"] += (proportionate_power - status["proportionate_power"]) * share
    change = _COMMON_STEP * even / (status["even_power"] + FADED)
    status["even"] = _changed(status["even"], change, _SLOWEST_COMMON)
    change = _COMMON_STEP * proportionate / (status["proportionate_power"] + FADED)
    status["proportionate"] = _changed(status["proportionate"], change, _SLOWEST_COMMON)


@subkernel
def _compare(filters: Filters, j: int, slot: int, term: complex) -> tuple[float, float]:
    """Add a term to a slot's score. Return how they agreed, and by what share the score fades."""
    drift, score = filters.drifts[j, slot], filters.scores[j, slot]
    fading = drift / max(2 * variance_of(filters, j, slot), FADED)
    fading = min(max(fading, 1 / _LONGEST), 1 / _SHORTEST) if drift else 0.0
    filters.scores[j, slot] = score * (1 - fading) + term
    return (term.conjugate() * score).real, fading


@subkernel
def _changed(rate: float, change: float, slowest: float) -> float:
    change = min(max(change, -_LARGEST_STEP), _LARGEST_STEP)
    return min(max(rate * (1 + change + change * change / 2), slowest), _FASTEST)
