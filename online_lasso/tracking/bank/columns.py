"""Which columns the sparse filter holds: stepwise selection on its innovations.

A column enters by a score test of its correlation with them, and leaves by a t test of its
coefficient, as in Vaswani's Kalman-filtered compressed sensing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import FADED
from online_lasso.kernels.jit import Array, square, subkernel
from online_lasso.kernels.struct import Struct
from online_lasso.tracking.bank.covariance import move_last, multiply, new_row, variance_of
from online_lasso.tracking.bank.filters import SPARSE, SPARSE_SLOTS, Filters
from online_lasso.tracking.bank.kalman import INFORMED, correct, start

# A column's squared t statistic is taken over a short span of samples and over a long one.
_SPANS = (32.0, 256.0)
# It enters when the long one is this much above that of chance's best.
_TO_ENTER = 9.0
# A coefficient that moves fast averages out over the long span, so the short one counts too: by
# its mean excess over 1, during a number of samples.
_RESTLESS, _RESTLESS_MEMORY = 2.0, 300.0
# It leaves once it is not restless, and its coefficient's squared t statistic has been below this
# for a number of samples.
_TO_STAY, _STAY_MEMORY = 4.0, 100.0


@dataclass(frozen=True, eq=False)
class Search(Struct):
    products: Array  # (spans, K + 1) fading sums of conj(g) times the innovation
    powers: Array  # (spans, K + 1) their variances
    restless: Array  # (K + 1,) the mean excess of the short squared t statistic over 1
    evidence: Array  # (K + 1,) by column, the mean squared t statistic: 0 outside the filter


def new_search(k: int, dtype: np.dtype[Any]) -> Search:
    shape = len(_SPANS), k + 1
    return Search(np.zeros(shape, dtype), np.zeros(shape), np.zeros(k + 1), np.zeros(k + 1))


@subkernel
def correlate(filters: Filters, search: Search, innovation: complex, weight: float) -> None:
    """Note how every column of a sample goes with what the sparse filter's others leave of y."""
    v, terms = filters.v, filters.spare
    for k in range(len(v)):
        terms[k] = v[k].conjugate() * (innovation * weight)
    for slot in range(1, filters.status[SPARSE]["size"]):
        k = filters.columns[SPARSE, slot]
        terms[k] += filters.x[SPARSE, slot] * (weight * square(v[k]))
    for i in range(len(_SPANS)):
        products, powers, keep = search.products[i], search.powers[i], 1 - 1 / _SPANS[i]
        for k in range(len(v)):
            term = terms[k]
            power = keep * keep * powers[k] + (term.real * term.real + term.imag * term.imag)
            products[k] = keep * products[k] + term if power > FADED else 0
            powers[k] = power if power > FADED else 0.0


@subkernel
def revise(filters: Filters, search: Search, samples: int, nonnegative: bool) -> None:
    """Let a column leave and one enter, this many samples after the last time."""
    status, columns = filters.status[SPARSE], filters.columns[SPARSE]
    weakest, least, share = 0, _TO_STAY, min(samples / _STAY_MEMORY, 1.0)
    for slot in range(1, status["size"]):
        doubt = status["noise"] * variance_of(filters, SPARSE, slot)
        now = min(square(filters.x[SPARSE, slot]) / (doubt + FADED), 100.0)
        evidence = search.evidence[columns[slot]] * (1 - share) + now * share
        search.evidence[columns[slot]] = evidence + FADED
        if evidence < least and now < _TO_STAY and search.restless[columns[slot]] < 1:
            weakest, least = slot, evidence
    if weakest:
        _remove(filters, search, weakest)
    _admit(filters, search, samples, nonnegative)


@subkernel
def _admit(filters: Filters, search: Search, samples: int, nonnegative: bool) -> None:
    # Complex noise has lighter tails.
    tails = 0.6 if filters.v.itemsize == 16 else 1.0
    to_enter = tails * (2 * math.log(len(filters.v)) + _TO_ENTER)
    products, powers, restless = search.products, search.powers, search.restless
    share, best, most = min(samples / _RESTLESS_MEMORY, 0.1), 0, 1.0
    for k in range(len(restless)):
        excess = square(products[0, k]) / (powers[0, k] + FADED) - 1
        restless[k] = min(restless[k] + (excess - restless[k]) * share, 2 * _RESTLESS)
    for k in range(1, len(restless)):
        steady = square(products[1, k]) > most * to_enter * powers[1, k]
        barred = not filters.variances[k] or (nonnegative and products[1, k].real < 0)
        wanted = steady or restless[k] > most * tails * _RESTLESS
        if wanted and not (search.evidence[k] or barred):
            long = square(products[1, k]) / (powers[1, k] + FADED)
            best, most = k, max(long / to_enter, restless[k] / (tails * _RESTLESS))
    size = filters.status[SPARSE]["size"]
    if best and size < SPARSE_SLOTS:
        _add(filters, search, best, _SPANS[0] if restless[best] > 1 else _SPANS[1], to_enter)


@subkernel
def is_restless(search: Search) -> bool:
    """Whether the columns outside the sparse filter move, taken together."""
    total = 0.0
    for k in range(1, len(search.restless)):
        restless = search.restless[k]
        total += 0.0 if search.evidence[k] else restless
    return total > _RESTLESS * math.sqrt(len(search.restless))


@subkernel
def empty_sparse(filters: Filters, search: Search, x: Array, model: int) -> None:
    """Start the sparse filter again, as `start` does."""
    start(filters, SPARSE, x, INFORMED, model)
    for k in range(len(x)):
        search.evidence[k] = 0.0


@subkernel
def slot_for_jump(filters: Filters, search: Search, column: int) -> int:
    """The slot of a column whose past no longer counts, or −1 if it cannot have one."""
    size, slot = filters.status[SPARSE]["size"], 0
    while slot < size and filters.columns[SPARSE, slot] != column:
        slot += 1
    if slot == SPARSE_SLOTS or not filters.variances[column]:
        return -1
    if slot == size:
        _add(filters, search, column, _SPANS[0], _TO_ENTER)
    _forget(search, column, FADED * (column > 0))
    return slot


@subkernel
def _forget(search: Search, column: int, evidence: float) -> None:
    search.products[0, column] = search.products[1, column] = search.restless[column] = 0
    search.evidence[column] = evidence


@subkernel
def _add(filters: Filters, search: Search, column: int, span: float, evidence: float) -> None:
    status = filters.status[SPARSE]
    slot, status["size"] = status["size"], status["size"] + 1
    # The evidence says roughly how large the column's effect is, and the span how fast it came.
    doubt = evidence / span / max(1 - status["leverage"], 0.1)
    new_row(filters, SPARSE, slot, doubt / filters.variances[column])
    filters.columns[SPARSE, slot], filters.rates[SPARSE, slot] = column, doubt / span / 4
    filters.x[SPARSE, slot] = filters.scores[SPARSE, slot] = 0
    filters.powers[SPARSE, slot] = filters.drifts[SPARSE, slot] = 0.0
    search.evidence[column] = evidence


@subkernel
def _remove(filters: Filters, search: Search, slot: int) -> None:
    """Tell the filter that a coefficient is exactly 0, and free its slot."""
    status = filters.status[SPARSE]
    last, column = status["size"] - 1, filters.columns[SPARSE, slot]
    for i in range(last + 1):
        filters.g[i] = i == slot
    variance = multiply(filters, SPARSE, filters.g)
    if variance > FADED:
        correct(filters, SPARSE, -filters.x[SPARSE, slot], variance * (1 + 1e-9))
    move_last(filters, SPARSE, slot)
    filters.columns[SPARSE, slot] = filters.columns[SPARSE, last]
    filters.x[SPARSE, slot] = filters.x[SPARSE, last]
    filters.rates[SPARSE, slot] = filters.rates[SPARSE, last]
    filters.drifts[SPARSE, slot] = filters.drifts[SPARSE, last]
    filters.scores[SPARSE, slot] = filters.scores[SPARSE, last]
    filters.powers[SPARSE, slot] = filters.powers[SPARSE, last]
    status["size"] = last
    _forget(search, column, 0.0)
