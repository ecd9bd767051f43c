"""A search for the best subset of the columns, from their sums, for one target or several.

With n samples it looks for the subset, of any size m, that has the least

    cost = the mean over the targets of ln(squared error) + Σ evidence(i) / (n − i − 1), for i < m.

That is close to the extended BIC of Chen and Chen (2008). No column need be significant alone. The
search lets in more than can be right, as subspace pursuit does (Dai and Milenkovic, 2009), then
exchanges one column for another while that helps, and prunes by backward elimination.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.auto.factor import copy
from online_lasso.auto.tableau import (
    CLEARLY_MORE,
    Tableau,
    add,
    best_entry,
    clear,
    coefficient,
    is_exact,
    is_strained,
    loss,
    misfit,
    new_tableau,
    remove,
    size_of,
)
from online_lasso.kernels.gram import Gram
from online_lasso.kernels.jit import Array, subkernel
from online_lasso.kernels.struct import Struct

# Work counts multiply-adds. A search stops growing and exchanging at this much, and takes no subset
# that would cost over a quarter of it to sweep.
_MOST_WORK = 2.0**29
# A short step lets in columns up to this share of the samples.
_FULLEST = 0.6
# A hinted column is passed over if the earlier ones leave less than this share of it.
_NEW = 0.01
# A round lets in a quarter more columns than the best subset has, and this many besides.
_OVERSHOOT, _MOST_ROUNDS = 8, 4
# Pruning ends once the cost has risen by the price of this many columns, and thinning after this
# many sizes that were no better.
_FURTHEST, _THINNER = 4.0, 3
# With fewer degrees of freedom than this, and than columns, some subset fits well by chance. The
# evidence that is asked for then falls no further.
FEW = 30
# In squared t statistics: what an exchange must gain, and what a subset must to replace another.
_LEAST_GAIN, HYSTERESIS = 0.25, 1.0

_TALLY = np.dtype([("size", "i8"), ("cost", "f8"), ("freedom", "f8")])


@dataclass(frozen=True, eq=False)
class Search(Struct):
    """Room to search in. Nothing in it lasts from one search to the next."""

    tableau: Tableau
    columns: Array  # (capacity,) the best subset so far
    tally: Array  # one _TALLY: its size and cost, and the samples' degrees of freedom
    prices: Array  # (capacity + 1,) the cost of each size


def subset_capacity(k: int) -> int:
    """The most columns of a subset that a search has time for."""
    return min(k, math.isqrt(int(_MOST_WORK) // (4 * k)))


def new_search(k: int, targets: int, dtype: np.dtype[Any], capacity: int) -> Search:
    return Search(
        tableau=new_tableau(k, targets, dtype, capacity),
        columns=np.zeros(capacity, np.int64),
        tally=np.zeros(1, _TALLY),
        prices=np.zeros(capacity + 1),
    )


@subkernel
def evidence(freedom: float, k: int, size: int, parts: int) -> float:
    """The F statistic that one of k columns needs to join `size` others, with `parts` real numbers.

    For one number that is the squared t statistic. It grows with the columns that could pass by
    chance, and with the samples, so that in the end none does. A mean over several numbers strays
    less, and gets the limit that is about as unlikely.
    """
    samples = max((freedom - size) * parts, min(k, FEW), 3.0)
    single = 2 * math.log(samples * max(k / (size + 1), 3.0)) - 2
    root = 1 + (math.sqrt(single) - 1) / math.sqrt(parts)
    return root * root


@subkernel
def find_subset(
    search: Search,
    gram: Gram,
    start: Array,
    hint: Array,
    slowness: Array,
    freedom: float,
    nonnegative: bool,
) -> int:
    """Return the size of the best subset found, and leave it in `columns` and in the tableau.

    `start` has the columns of the subset to beat. A second start is made from the columns whose
    `hint` is largest, if any is above 0, which uses it up. `slowness` divides a column's evidence.
    """
    tableau, best = search.tableau, search.tally[0]
    tableau.tally[0]["nonnegative"], tableau.tally[0]["work"] = nonnegative, 0.0
    _set_prices(search, freedom)
    _load(tableau, gram, start)
    _keep(search, slowness)
    # A short step from the subset to beat, and then a long one from the hint, or more short ones.
    for turn in range(_MOST_ROUNDS):
        size = best["size"] * 5 // 4 + (_OVERSHOOT << turn)
        improved = _descend(search, gram, slowness, min(size, int(_FULLEST * freedom)))
        size = int(freedom * _reach(freedom / len(tableau.gains)))
        hinted = turn == 0 and _load_hint(tableau, gram, hint, size // 2)
        if hinted:
            improved = _descend(search, gram, slowness, size)
        if not improved:
            _load(tableau, gram, search.columns[: best["size"]])
        if hinted or not improved or _is_over(tableau):
            break
    _thin(search, gram, slowness)
    _load(tableau, gram, search.columns[: best["size"]])
    _keep(search, slowness)
    return size_of(tableau)


@subkernel
def cost(search: Search, fit: float, columns: Array, slowness: Array) -> float:
    """The cost of a subset in the latest search. `fit` is the mean of ln(squared error)."""
    size, total = len(columns), 0.0
    for column in columns:
        total += slowness[column]
    if size == 0:
        return fit
    return fit + size * math.log1p(total / size * math.expm1(search.prices[size] / size))


@subkernel
def beats(search: Search, old: float, new: float) -> bool:
    """Whether a new cost is so far below an old one that its subset should take over."""
    return bool(new < old - HYSTERESIS / search.tally[0]["freedom"] / len(search.tableau.weights))


@subkernel
def clarity(search: Search) -> float:
    """The evidence for the found subset's weakest column, over what that needed, or else 0."""
    tableau, size = search.tableau, size_of(search.tableau)
    least = math.inf if size else 0.0
    for i in range(size):
        share = loss(tableau, i) / len(tableau.weights)
        least = min(least, share / (search.prices[size] - search.prices[size - 1]))
    return least


@subkernel
def _reach(samples_a_column: float) -> float:
    """The share of the samples that a long step lets in as columns, half of them from the hint.

    It keeps a little above the share of nonzeros that can be found.
    """
    return max(0.35 * (1 + min(samples_a_column, 1.0)), 0.85 * min(samples_a_column, 1.0))


@subkernel
def _set_prices(search: Search, freedom: float) -> None:
    tableau, prices, search.tally[0]["freedom"] = search.tableau, search.prices, freedom
    parts = len(tableau.weights) * tableau.rows.itemsize // 8
    for size in range(len(prices) - 1):
        left = freedom - size - 1
        price = evidence(freedom, len(tableau.gains), size, parts) / left if left >= 1 else math.inf
        prices[size + 1] = prices[size] + price


@subkernel
def _descend(search: Search, gram: Gram, slowness: Array, size: int) -> bool:
    """Overshoot to `size` columns, exchange, prune and exchange. Say if that gave a new best."""
    tableau = search.tableau
    for _ in range(min(size, len(search.columns)) - size_of(tableau)):
        column = best_entry(tableau, size_of(tableau), 0.0)[0]
        if column < 0 or _is_over(tableau) or is_strained(tableau, gram):
            break
        _enter(tableau, gram, column)
    _exchange(search, gram)
    _prune(search, gram, slowness)
    _exchange(search, gram)
    return _keep_if_best(search, gram, slowness)


@subkernel
def _thin(search: Search, gram: Gram, slowness: Array) -> None:
    """Exchange at smaller sizes too: several close columns may stand in for one between them."""
    misses = 0
    while misses < _THINNER and size_of(search.tableau) > 1 and not _is_over(search.tableau):
        _remove_weakest(search.tableau, gram, slowness)
        _exchange(search, gram)
        misses = 0 if _keep_if_best(search, gram, slowness) else misses + 1


@subkernel
def _exchange(search: Search, gram: Gram) -> None:
    """Make the best exchange of one column for another, until none gains enough."""
    tableau = search.tableau
    least_gain = _LEAST_GAIN * len(tableau.weights) / search.tally[0]["freedom"]
    while not _is_over(tableau):
        position, column, most, before = 0, -1, least_gain, _fit(tableau)
        for i in range(size_of(tableau)):
            lost = loss(tableau, i)
            other, gained = best_entry(tableau, i, lost + most)
            if other >= 0:
                position, column, most = i, other, gained - lost
        if column < 0:
            return
        remove(tableau, gram, position)
        _enter(tableau, gram, column)
        # Rounding, or a bound on the signs, can undo the gain.
        if not (before - _fit(tableau)) * len(tableau.weights) > least_gain / 2:
            return


@subkernel
def _prune(search: Search, gram: Gram, slowness: Array) -> None:
    """Take columns out, the weakest first, and go back to the size at which the cost was least."""
    tableau, prices = search.tableau, search.prices
    kept, least = size_of(tableau), _present_cost(search, slowness)
    while size_of(tableau):
        _remove_weakest(tableau, gram, slowness)
        size, now = size_of(tableau), _present_cost(search, slowness)
        if not now > least:
            kept, least = size, now
        elif now > least + _FURTHEST * (prices[size + 1] - prices[size]):
            break
    for i in range(size_of(tableau), kept):
        add(tableau, gram, tableau.columns[i])
    _drop_negatives(tableau, gram)


@subkernel
def _remove_weakest(tableau: Tableau, gram: Gram, slowness: Array) -> None:
    position, weakest = 0, math.inf
    for i in range(size_of(tableau)):
        lost = loss(tableau, i) / slowness[tableau.columns[i]]
        if lost * CLEARLY_MORE < weakest:
            position, weakest = i, lost
    remove(tableau, gram, position)
    _drop_negatives(tableau, gram)


@subkernel
def _keep_if_best(search: Search, gram: Gram, slowness: Array) -> bool:
    tableau, least = search.tableau, search.tally[0]["cost"]
    if beats(search, least, _present_cost(search, slowness)):
        # From the sums again, since rounding builds up and could pass for a gain.
        _load(tableau, gram, tableau.columns[: size_of(tableau)])
        if beats(search, least, _present_cost(search, slowness)):
            _keep(search, slowness)
            return True
    return False


@subkernel
def _keep(search: Search, slowness: Array) -> None:
    tableau, best = search.tableau, search.tally[0]
    best["size"], best["cost"] = size_of(tableau), _present_cost(search, slowness)
    copy(tableau.columns[: size_of(tableau)], search.columns)


@subkernel
def _load(tableau: Tableau, gram: Gram, columns: Array) -> None:
    clear(tableau, gram)
    for column in columns:
        add(tableau, gram, column)
    _drop_negatives(tableau, gram)


@subkernel
def _load_hint(tableau: Tableau, gram: Gram, hint: Array, count: int) -> bool:
    """Start again from up to `count` columns, and say whether the hint had any."""
    for taken in range(min(count, len(tableau.columns))):
        column, largest = -1, 0.0
        for k in range(len(tableau.gains)):
            if hint[k] > largest * CLEARLY_MORE:
                column, largest = k, hint[k]
        if column < 0:
            return taken > 0
        if taken == 0:
            clear(tableau, gram)
        hint[column] = 0
        if tableau.diagonal[column] > _NEW * gram.diagonal[column]:
            _enter(tableau, gram, column)
        if is_strained(tableau, gram):
            break
    return count > 0


@subkernel
def _enter(tableau: Tableau, gram: Gram, column: int) -> None:
    add(tableau, gram, column)
    _drop_negatives(tableau, gram)


@subkernel
def _drop_negatives(tableau: Tableau, gram: Gram) -> None:
    """If coefficients must not be negative, take out those that are, the worst first."""
    while tableau.tally[0]["nonnegative"]:
        position, worst = -1, -1.0
        for i in range(size_of(tableau)):
            if coefficient(tableau, i, 0).real < 0 and loss(tableau, i) > worst:
                position, worst = i, loss(tableau, i)
        if position < 0:
            return
        remove(tableau, gram, position)


@subkernel
def _present_cost(search: Search, slowness: Array) -> float:
    tableau = search.tableau
    return cost(search, _fit(tableau), tableau.columns[: size_of(tableau)], slowness)


@subkernel
def _fit(tableau: Tableau) -> float:
    total = 0.0
    for target in range(len(tableau.weights)):
        total += math.log(misfit(tableau, target))
    return total / len(tableau.weights)


@subkernel
def _is_over(tableau: Tableau) -> bool:
    return is_exact(tableau) or bool(tableau.tally[0]["work"] > _MOST_WORK)
