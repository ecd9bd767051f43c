"""The sums behind `JointLasso`: one matrix for the columns and all targets, and the support.

The subset search revises the support at counts of samples. Least squares on it is solved only when
it is read, which changes nothing that is kept.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from online_lasso.auto.factor import DEPENDENT, FADED
from online_lasso.auto.search import find_subset, new_search, subset_capacity
from online_lasso.kernels.blocks import block
from online_lasso.kernels.gram import Gram, add_row, fold, forget, new_gram, stored_arrays
from online_lasso.kernels.jit import Array, lean_kernel
from online_lasso.limits import SMALL
from online_lasso.settings import Settings
from online_lasso.state import check_ranges, fill, plain_views

# Searches are at least this share of the remembered samples apart.
_SOON = 1 / 20
# They get so much work for each sample while those are fewer than the columns, and later this share
# of the matrix's size and this much besides.
_SCARCE_PACE, _PACE = 1e6, (0.1, 1e4)

_TOTALS = np.dtype(
    [
        ("t", "i8"),
        ("size", "i8"),  # of the support
        ("until_search", "f8"),  # samples
        # These are subject to forgetting, and the last twice as fast.
        ("weight", "f8"),
        ("count", "f8"),
        ("count_squared", "f8"),
    ]
)


class Fit(NamedTuple):
    """Least squares on a support of M columns."""

    coef: Array  # (targets, M)
    noise: Array  # (targets,) standard deviations
    # These two are as in a `Spread`, for a noise of 1.
    root: Array  # (M, M)
    floor: float


class JointSums:
    def __init__(self, k: int, targets: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self._k, self._settings = k, settings
        self._gram, self.mean = new_gram(k + targets, dtype), np.zeros(k + targets, dtype)
        self._search = new_search(k, targets, dtype, subset_capacity(k))
        self.totals, self._columns = np.zeros(1, _TOTALS), np.zeros_like(self._search.columns)
        self._fit: Fit | None = None

    @property
    def support(self) -> Array:
        return self._columns[: self.totals["size"][0]]

    def add(self, rows: Array, values: Array, weights: Array, size: int) -> None:
        """Apply instances of `size` rows each."""
        options = self._settings.forgetting, self._settings.intercept
        kept = self._gram, self.totals, self.mean, np.zeros_like(self.mean)
        self._fit, done = None, 0
        while done < len(rows):
            done += _add(*kept, rows[done:], values[done:], weights[done:], size, *options)
            if self.totals["until_search"][0] < 0:
                self._revise()

    def fit(self) -> Fit:
        self._fit = self._fit or self._solve()
        return self._fit

    def arrays(self) -> dict[str, Array]:
        own = {"totals": self.totals, "mean": self.mean, "columns": self._columns}
        return stored_arrays(self._gram) | own

    def restore(self, state: Mapping[str, Any]) -> None:
        fill(plain_views(self.arrays()), state)
        size = self.totals["size"], len(self._columns) + 1
        check_ranges({"totals.size": size, "columns": (self._columns, self._k)})

    def _freedom(self) -> float:
        totals = self.totals[0]
        count = totals["count"] ** 2 / (totals["count_squared"] + SMALL)
        return max(float(count) - self._settings.intercept, 1.0)

    def _revise(self) -> None:
        gram, search, k, freedom = self._gram, self._search, self._k, self._freedom()
        fold(gram)
        hint, scarce = np.zeros(k), freedom < k
        if scarce:
            # The columns that correlate most with the targets.
            roots = np.sqrt(gram.diagonal + FADED)
            hint = np.linalg.norm(gram.folded[k:, :k] / roots[k:, None] / roots[:k], axis=0)
        size = find_subset(search, gram, self.support, hint, np.ones(k), freedom, False)
        self._columns[:size], self.totals["size"] = np.sort(search.columns[:size]), size
        pace = _SCARCE_PACE if scarce else _PACE[0] * gram.folded.size + _PACE[1]
        gap = max(_SOON * self.totals["count"][0], search.tableau.tally["work"][0] / pace)
        self.totals["until_search"] = gap - 1

    def _solve(self) -> Fit:
        totals, size = self.totals[0], len(self.support)
        sums = block(self._gram, np.r_[self.support, self._k : len(self.mean)])
        # In the columns' own units, so that a direction is dropped only if it is dependent.
        units = np.sqrt(sums.diagonal()[:size].real + FADED)[:, None]
        spreads, axes = np.linalg.eigh(sums[:size, :size] / units / units.T)
        root = axes / units / np.sqrt(np.where(spreads > DEPENDENT, spreads, np.inf))
        explained = root.conj().T @ sums[:size, size:]
        misfits = sums.diagonal()[size:].real - np.linalg.norm(explained, axis=0) ** 2
        # The noise is that of a sample with the mean weight.
        weight, freedom = totals["weight"] + SMALL, self._freedom()
        unbiased = (freedom + self._settings.intercept) / max(freedom - size, 1.0)
        noise = np.sqrt(np.maximum(misfits, 0) / weight * unbiased)
        share = 1 / (freedom + self._settings.intercept)
        floor = 1 + self._settings.intercept * share
        return Fit((root @ explained).T, noise, root * np.sqrt(weight * share), floor)


@lean_kernel
def _add(
    gram: Gram,
    all_totals: Array,
    mean: Array,
    deviation: Array,
    rows: Array,
    values: Array,
    weights: Array,
    size: int,
    forgetting: float,
    intercept: bool,
) -> int:
    """Add instances until a search is due, and return how many rows those have."""
    totals, K = all_totals[0], rows.shape[1]
    for first in range(0, len(rows), size):
        totals["t"] += 1
        if forgetting != 1:
            forget(gram, forgetting)
            totals["weight"] *= forgetting
            totals["count"] *= forgetting
            totals["count_squared"] *= forgetting * forgetting
        for i in range(first, first + size):
            if weights[i] > 0:
                # Welford's rule for the mean, and for the weight of a deviation from it.
                share = weights[i] / (totals["weight"] + weights[i]) if intercept else 0.0
                kept = totals["weight"] / (totals["weight"] + weights[i]) if intercept else 1.0
                for k in range(len(mean)):
                    deviation[k] = (rows[i, k] if k < K else values[i, k - K]) - mean[k]
                    mean[k] += share * deviation[k]
                add_row(gram, deviation, weights[i] * kept)
                totals["weight"] += weights[i]
                totals["count"] += 1
                totals["count_squared"] += 1
                totals["until_search"] -= 1
        if totals["until_search"] < 0:
            return first + size
    return len(rows)
