"""The steps of the peers' auto mode. They use only totals, so every peer takes the same ones."""

import math
from typing import Any

import numpy as np

from online_lasso.jit import Array
from online_lasso.settings import Settings
from online_lasso.step import best_response, inner, optimality_gap, step_size

# The penalty has faded out for a coefficient this many times the threshold.
_FADE = 2.0
# Another step is worth an exchange if the last lowered the objective by this many noise variances.
_WORTHWHILE = 0.01
# The misfit is known to about this share of Σ|y|².
_ROUNDING = 1e-15
# A stride is lengthened at most so many times.
_LONGEST = 16.0
_A, _B = 2.0, 0.5


class Descent:
    """Minimises ½vᴴSv plus a penalty over v = (x, −1), where S is the matrix of the rows (g, y).

    Each step is the paper's parallel step, followed by a search along the last two steps taken
    together. That is the method of parallel tangents, which copes with correlated columns.
    """

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self._settings = settings
        self.v, self.stride, self._d = (np.zeros(k + 1, dtype) for _ in range(3))
        self.v[k] = -1
        self._x = self.v[:k]

    def start(self, diagonal: Array, product: Array, stride_product: Array, weight: float) -> None:
        """Begin an instance from S's diagonal, Sv and S times `stride`, over `weight` samples."""
        self._diagonal, self._energy = diagonal[:-1], float(diagonal[-1])
        self._product, self._stride_product = product, stride_product
        self._spread, self._weight = np.sqrt(self._diagonal), weight

    def direction(self) -> Array:
        self._set_penalty()
        x, nonnegative = self._x, self._settings.nonnegative
        best_response(x, self._product, self._diagonal, self._mu, 0.0, nonnegative, self._d)
        return self._d

    def step(self, direction_product: Array) -> bool:
        """Move, given S times the direction. Say whether another step is worthwhile."""
        gamma, gain = self._search(self._d, direction_product)
        both = self.stride + gamma * self._d
        both_product = self._stride_product + gamma * direction_product
        longest = self._room(both)
        onward, more = self._search(longest * both, longest * both_product)
        self.stride[:] = gamma * self._d + onward * longest * both
        self._stride_product = gamma * direction_product + onward * longest * both_product
        return gain + more > _WORTHWHILE * self._variance

    def misfit(self) -> float:
        return inner(self.v, self._product)

    def finish(self) -> float:
        """Return the gap. Then zero what is on its way there: short steps would never arrive."""
        x, nonnegative = self._x, self._settings.nonnegative
        leaving = self.direction()[:-1] == -x
        gap = optimality_gap(x, self._product, self._diagonal, self._mu, nonnegative, self._energy)
        # Worse than no estimate at all, or overflowed: the paper's dynamic reset.
        if not self.misfit() <= self._energy * (1 + 1e-9):
            leaving[:] = True
        x[leaving] = self.stride[:-1][leaving] = 0
        return gap

    def _set_penalty(self) -> None:
        k, used, weight = len(self._x), int(np.count_nonzero(self._x)), self._weight
        misfit = max(self.misfit(), _ROUNDING * self._energy)
        self._variance = misfit / max(weight - used, 1.0)
        # In squared standard errors: above what chance gives the best of K useless columns,
        # and lower the more of the columns have proved useful.
        level = (1 - used / (k + 1)) * (_A * math.log(k) + _B * math.log(1 + weight))
        threshold = math.sqrt(level * self._variance)
        left = threshold - np.abs(self._x) * self._spread / _FADE
        self._mu = np.maximum(left, 0) * self._spread

    def _search(self, d: Array, d_product: Array) -> tuple[float, float]:
        """Move along d by the paper's rule. Return the step size, and the least that it gained."""
        curvature = inner(d, d_product)
        if not curvature > 0:
            return 0.0, 0.0
        gamma = step_size(self._x, d, self._product, self._mu, curvature)
        self.v += gamma * d
        self._product += gamma * d_product
        return gamma, 0.5 * gamma * gamma * curvature

    def _room(self, d: Array) -> float:
        """How many times d may be added before a coefficient changes its sign."""
        x = self._x
        approach = -(x.conj() * d[:-1]).real
        closing = approach > 0
        return float(np.min(np.abs(x[closing]) ** 2 / approach[closing], initial=_LONGEST))
