"""Engines that minimise the paper's objective one element at a time, on the paper's sums."""

from abc import abstractmethod
from typing import Any

import numpy as np

from online_lasso.baselines.newton import settle_support
from online_lasso.engine import PlainEngine, Trace, new_trace
from online_lasso.kernels.gram import (
    Gram,
    complete_rows,
    fold,
    multiply_part,
    new_gram,
    stored_arrays,
)
from online_lasso.kernels.jit import Array, bind, kernel
from online_lasso.paper import sums as paper_sums
from online_lasso.paper.engine import new_sums
from online_lasso.paper.sums import Sums, add_sample, open_instance, subtract_targets
from online_lasso.settings import Settings
from online_lasso.step import best_response, dynamic_reset, inner, optimality_gap

# The optimality gap that counts as exact, a little above rounding.
_TOLERANCE = 1e-12
# Sweeps between Newton steps, and a bound on those for when rounding hides the optimum.
_SWEEPS, _ROUNDS = 40, 100


class CoordinateEngine(PlainEngine):
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        gram, sums = self.gram, self.sums = new_gram(k, dtype), new_sums(k, dtype, settings)
        self._absorb = bind(_absorb, gram, sums, gram.held, sums.x, sums.x)
        self._refresh = bind(_refresh, gram, sums)
        self._sweep = bind(_sweep, gram, sums, 0, 0, 0)
        self._record = bind(paper_sums.record, gram, sums, new_trace(0, 0, k, dtype), 0)

    @property
    def coef(self) -> Array:
        return self.sums.x

    @property
    def t(self) -> int:
        return int(self.sums.totals["t"][0])

    def learn(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        residuals, first = trace.residuals if trace else np.zeros_like(y), 0
        for instance, last in enumerate(np.cumsum(sizes).tolist()):
            part = slice(first, last)
            self._absorb(self.gram, self.sums, rows[part], y[part], residuals[part])
            self._minimise()
            if trace:
                self._record(self.gram, self.sums, trace, instance)
            first = last

    def quality(self) -> tuple[float, float, float]:
        return paper_sums.quality(self.gram, self.sums)

    def arrays(self) -> dict[str, Array]:
        return stored_arrays(self.gram) | self.sums.members()

    @abstractmethod
    def _minimise(self) -> None:
        """Move x, once an instance's samples are in the sums."""


class SequentialEngine(CoordinateEngine):
    def _minimise(self) -> None:
        element = (self.t - 1) % len(self.coef)
        self._sweep(self.gram, self.sums, element, element + 1, 1)


class ExactEngine(CoordinateEngine):
    """Sweeps find the support. Alone, they would crawl where columns are correlated."""

    def _minimise(self) -> None:
        gram, sums, x = self.gram, self.sums, self.coef
        if dynamic_reset(x, sums.mu, 0.5 * (inner(x, sums.gradient) - inner(sums.s, x))):
            self._refresh(gram, sums)
        for _ in range(_ROUNDS):
            if self._sweep(gram, sums, 0, len(x), _SWEEPS):
                return
            settle_support(gram.folded, sums.s, sums.mu, x)
            self._refresh(gram, sums)


@kernel
def _absorb(gram: Gram, sums: Sums, rows: Array, y: Array, residuals: Array) -> None:
    """Add one instance, and leave all of S in `gram.folded`."""
    open_instance(gram, sums)
    for i in range(len(y)):
        residuals[i] = add_sample(gram, sums, rows[i], y[i])
    fold(gram)
    complete_rows(gram, np.arange(len(sums.x)).astype(np.uint32))
    _refresh(gram, sums)


@kernel
def _refresh(gram: Gram, sums: Sums) -> None:
    multiply_part(gram, sums.x, sums.gradient, 0)
    subtract_targets(sums)


@kernel
def _sweep(gram: Gram, sums: Sums, first: int, last: int, sweeps: int) -> bool:
    """Give the elements from `first` to `last` their best value in turn. True at the optimum."""
    x, gradient, diagonal, mu, d = sums.x, sums.gradient, gram.diagonal, sums.mu, sums.d
    nonnegative, energy = sums.options[0]["nonnegative"], sums.totals[0]["energy"]
    for _ in range(sweeps):
        for k in range(first, last):
            one = slice(k, k + 1)
            best_response(x[one], gradient[one], diagonal[one], mu[one], 0.0, nonnegative, d)
            change, row = d[0], gram.folded[k]
            if 0 < abs(change) < np.inf:
                x[k] += change
                for j in range(len(x)):
                    gradient[j] += row[j].conjugate() * change
        if optimality_gap(x, gradient, diagonal, mu, nonnegative, energy) <= _TOLERANCE:
            return True
    return False
