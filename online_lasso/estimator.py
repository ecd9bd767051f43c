"""The verbs that every estimator has."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_lasso.checks import as_numbers, in_range, refuse_values
from online_lasso.engine import Engine, Trace, new_trace
from online_lasso.kernels.jit import Array, bind

_ONE_SAMPLE = np.ones(1, np.int64)


class Estimator:
    """A recursive estimate of x in y = g·x + noise. Bad input raises and changes nothing."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._k, self._dtype = len(engine.coef), engine.coef.dtype
        self._shape, self._target = (self._k,), np.zeros(1, self._dtype)

    @property
    def coef_(self) -> Array:
        """A copy of the estimate, shape (K,)."""
        return self._engine.coef.copy()

    @property
    def intercept_(self) -> Any:
        return self._dtype.type(self._engine.intercept).item()

    @property
    def t(self) -> int:
        """The number of instances applied."""
        return self._engine.t

    @property
    def noise_(self) -> float:
        """The estimated standard deviation of the noise, in the units of y."""
        return self._engine.quality()[0]

    @property
    def error_(self) -> float:
        """The root mean square one-step-ahead error over about the last 200 instances."""
        return self._engine.quality()[1]

    @property
    def gap_(self) -> float:
        """The distance from optimality, relative to the size of y: 0 at the optimum."""
        return self._engine.quality()[2]

    def update(self, g: ArrayLike, y: ArrayLike) -> None:
        """Apply one instance: g (K,) and a scalar y, or g (N, K) and y (N,)."""
        if (
            type(g) is np.ndarray
            and isinstance(y, float)
            and g.dtype is self._dtype
            and g.shape == self._shape
            and g.flags.contiguous
        ):
            # The usual call, spared the conversions, which take longer than a small update.
            row, target = g[None], self._target
            target[0] = y
            if self._in_range(row, target):
                return self._engine.advance(row, target, _ONE_SAMPLE, None)
        rows, targets, shape = self._samples(g, y, (0, 1), "(K,) with a scalar y, or (N, K)")
        self._advance(rows, targets, _equal_sizes(1, shape[0] if shape else 1), None)

    def update_many(self, G: ArrayLike, y: ArrayLike) -> None:
        """Apply T instances: G (T, K) and y (T,), or G (T, N, K) and y (T, N)."""
        self._advance(*self._instances(G, y, None), None)

    def trace(self, G: ArrayLike, y: ArrayLike, sizes: ArrayLike | None = None) -> Trace:
        """Do as `update_many`, and return the estimate after every instance.

        With `sizes`, instance i is the next `sizes[i]` rows of G (samples, K).
        """
        rows, targets, counts = self._instances(G, y, sizes)
        trace = new_trace(len(counts), len(targets), self._k, self._dtype)
        self._advance(rows, targets, counts, trace)
        return trace

    def predict(self, g: ArrayLike) -> Any:
        """Return g·x plus the intercept, for g (K,) or (..., K)."""
        rows = as_numbers(g, self._dtype, "g")
        if rows.shape[-1:] != (self._k,):
            raise ValueError(f"g has shape {rows.shape}, but the model has K = {self._k} features")
        flat = rows.reshape(-1, self._k)
        if not self._in_range(flat, zeros := np.zeros(len(flat), self._dtype)):
            raise refuse_values(flat, zeros)
        return rows @ self._engine.coef + self.intercept_

    @cached_property
    def _in_range(self) -> Any:
        # The first kernel makes numba load much more, which restoring a state does not need.
        return bind(in_range, self._target[None], self._target)

    def _advance(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        if not self._in_range(rows, y):
            raise refuse_values(rows, y)
        self._engine.advance(rows, y, sizes, trace)

    def _instances(
        self, G: ArrayLike, y: ArrayLike, sizes: ArrayLike | None
    ) -> tuple[Array, Array, Array]:
        if sizes is None:
            rows, targets, shape = self._samples(G, y, (1, 2), "(T, K) or (T, N, K)")
            return rows, targets, _equal_sizes(shape[0], shape[1] if len(shape) == 2 else 1)
        rows, targets, _ = self._samples(G, y, (1,), "(samples, K)")
        counts = np.asarray(sizes)
        listed = counts.tolist() if counts.ndim == 1 and counts.dtype.kind in "iu" else [0]
        if min(listed, default=1) < 1 or sum(listed) != len(targets):
            raise ValueError(f"sizes must be positive whole numbers that add up to {len(targets)}")
        return rows, targets, np.ascontiguousarray(counts, np.int64)

    def _samples(
        self, g: ArrayLike, y: ArrayLike, ranks: tuple[int, ...], expected: str
    ) -> tuple[Array, Array, tuple[int, ...]]:
        rows, targets = as_numbers(g, self._dtype, "g"), as_numbers(y, self._dtype, "y")
        if targets.ndim not in ranks or rows.shape != (*targets.shape, self._k):
            raise ValueError(
                f"g has shape {rows.shape} and y has shape {targets.shape}: "
                f"expected {expected} with one y a row, where K = {self._k}"
            )
        return rows.reshape(-1, self._k), targets.reshape(-1), targets.shape


def _equal_sizes(instances: int, size: int) -> Array:
    if size == 0:
        raise ValueError("an instance needs at least one sample, but its shape has N = 0")
    return np.full(instances, size, np.int64)
