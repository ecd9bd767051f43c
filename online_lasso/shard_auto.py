"""Auto mode on a shard, from sums of vectors alone.

The matrix here is that of the rows (g, y). With v = (x, −1), its product with v holds the
gradient, and vᴴSv is the misfit. Each peer centres its matrix on its own mean, and shifts its
products to the mean of all.
"""

import math
from typing import Any

import numpy as np

from online_lasso.engine import ERROR_MEMORY, root_ratio
from online_lasso.gram import add_row, forget, multiply_part, new_gram, stored_arrays
from online_lasso.jit import Array, bind
from online_lasso.settings import Settings
from online_lasso.shard import Exchanges, Shard
from online_lasso.shard_descent import Descent

# A peer's mean is summed this often, and only once it has this many new samples in it: two
# means that differ by one sample would give that sample away.
MEAN_EVERY = 8
MOST_STEPS = 8

_OWN = np.dtype([("weight", "f8"), ("untold", "i8"), ("told_weight", "f8"), ("error_sum", "f8")])
# A column is constant if its spread is below this share of its mean.
_CONSTANT = 1e-13


class AutoShard(Shard):
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(settings)
        gram = self._gram = new_gram(k + 1, dtype)
        self._own = np.zeros(1, _OWN)
        self._mean, self._told_mean, self._centre = np.zeros((3, k + 1), dtype)
        self._descent = Descent(k, dtype, settings)
        self.coef = self._descent.v[:k]
        self.most_values = k + 3 + 3 * self._mean.nbytes // 8
        self._forget = bind(forget, gram, 1.0)
        self._add_row = bind(add_row, gram, self._mean, 1.0)
        self._multiply = bind(multiply_part, gram, self._mean, self._mean, 0)

    @property
    def intercept(self) -> complex:
        return -(self._centre @ self._descent.v).item()  # type: ignore[no-any-return]

    def exchanges(self, rows: Array) -> Exchanges:
        descent, tally, own = self._descent, self.tally, self._own[0]
        self._add_instance(rows)
        shift = self._mean - self._centre
        lean = own["weight"] * shift.conj()

        def times(vector: Array) -> Array:
            product = np.empty_like(vector)
            self._multiply(self._gram, vector, product, 0)
            product += lean * (shift @ vector)
            return product.view(np.float64)

        parts = [[own["error_sum"]], self._gram.diagonal + (lean * shift).real]
        parts += [times(descent.v), times(descent.stride)]
        if self.settings.intercept and (tally.t + 1) % MEAN_EVERY == 0:
            parts += self._mean_to_tell()
        total, samples = yield np.concatenate(parts)
        self._count(samples)
        error_sum, diagonal, product, stride_product, *mean = _cut_like(parts, total)
        tally.error = root_ratio(error_sum[0], tally.error_count)

        diagonal[diagonal <= tally.weight * np.abs(_CONSTANT * self._centre) ** 2] = 0
        dtype = self.coef.dtype
        descent.start(diagonal, product.view(dtype), stride_product.view(dtype), tally.weight)
        for _ in range(MOST_STEPS):
            total, _ = yield times(descent.direction())
            if not descent.step(total.view(dtype)):
                break
        tally.noise = root_ratio(descent.misfit(), self._freedom())
        self._set_gap(descent.finish())
        if mean and mean[0][0] > 0:
            self._centre[:] = mean[1].view(dtype) / mean[0][0]

    def _add_instance(self, rows: Array) -> None:
        own, beta = self._own[0], self.settings.forgetting
        if beta != 1:
            self._forget(self._gram, beta)
            own["told_weight"] *= beta
        weight, error_sum = beta * float(own["weight"]), ERROR_MEMORY * float(own["error_sum"])
        for row in rows:
            residual = abs(((row - self._centre) @ self._descent.v).item())
            error_sum += min(residual * residual, 1e300)
            weight += 1
            if self.settings.intercept:
                deviation = row - self._mean
                self._add_row(self._gram, deviation, 1 - 1 / weight)
                self._mean += deviation / weight
            else:
                self._add_row(self._gram, row, 1.0)
        own["weight"], own["error_sum"] = weight, error_sum if math.isfinite(error_sum) else 1e300
        own["untold"] += len(rows)

    def _mean_to_tell(self) -> list[Any]:
        own = self._own[0]
        if own["untold"] >= MEAN_EVERY:
            own["untold"], own["told_weight"], self._told_mean[:] = 0, own["weight"], self._mean
        return [[own["told_weight"]], (own["told_weight"] * self._told_mean).view(np.float64)]

    def _arrays(self) -> dict[str, Array]:
        means = {"mean": self._mean, "told_mean": self._told_mean, "centre": self._centre}
        estimate = {"v": self._descent.v, "stride": self._descent.stride}
        return stored_arrays(self._gram) | {"own": self._own} | means | estimate


def _cut_like(parts: list[Any], joined: Array) -> list[Array]:
    pieces, start = [], 0
    for part in parts:
        pieces.append(joined[start : start + len(part)])
        start += len(part)
    return pieces
