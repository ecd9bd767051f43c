"""Auto mode on a shard, from sums of vectors alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_lasso.engine import ERROR_MEMORY, root_ratio
from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import USED, Samples
from online_lasso.kernels.gram import new_gram, stored_arrays
from online_lasso.kernels.jit import Array, bind, portable
from online_lasso.settings import Settings
from online_lasso.shards import descent as shard_descent
from online_lasso.shards import moments as shard_moments
from online_lasso.shards.contest import judge, new_contest
from online_lasso.shards.descent import CANDIDATES, Descent
from online_lasso.shards.screen import Screen
from online_lasso.shards.shard import Arithmetic, Exchanges, Shard, Tally
from online_lasso.state import fill, plain_views

# A peer's mean is summed this often, and only once it has this many new samples in it: two
# means that differ by one sample would give that sample away.
MEAN_EVERY = 8
MOST_EXCHANGES = 8

# This often, the candidates that are clearly worse than the one shown start again from it.
_RESTART_EVERY = 8
# A mean weight within this factor of 1 counts as 1, so a run without weights never depends on it.
_NEAR_ONE = 64.0


@dataclass
class _AutoTally(Tally):
    error_sum: float = 0.0
    shown: int = 0
    usual_weight: float = 1.0  # roughly, as of the last sum of means


class AutoShard(Shard):
    tally: _AutoTally

    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(settings, _AutoTally())
        gram = self._gram = new_gram(k + 1, dtype)
        moments = self._moments = shard_moments.new_moments(k + 1, dtype)
        self._contest, self.coef = new_contest(CANDIDATES), np.zeros(k, dtype)
        # The weight, and the weighted mean, that this peer last gave to the sum of means.
        self._told = np.zeros(1 + len(_flat(moments.mean)))
        # The first exchange is these two: this peer's part at first, and then the total.
        reals = self._reals = np.zeros(CANDIDATES + k + 1)
        self._products = np.zeros((3 * CANDIDATES, k + 1), dtype)
        self._vectors = np.zeros_like(self._products)
        self._errors, self._flat_products = reals[:CANDIDATES], _flat(self._products)
        v, stride, d = np.split(self._vectors, 3)
        Sv, Sstride, Sd = np.split(self._products, 3)
        v[:, k] = -1
        descent = Descent(reals[CANDIDATES:], v, stride, d, Sv, Sstride, Sd, np.zeros(v.shape))
        self._descent = descent
        self.most_values = len(reals) + len(self._flat_products) + len(self._told)
        self._add = bind(shard_moments.add_instance, gram, moments, v, reals, 1.0, True, v, reals)
        self._diagonal = bind(shard_moments.diagonal, gram, moments, reals)
        self._multiply = bind(shard_moments.multiply, gram, moments, v, v)
        self._bind_common(portable)
        self._screen = (
            Screen(moments.centre, descent.diagonal, v, self._relearn) if settings.guard else None
        )

    @property
    def intercept(self) -> complex:
        value: complex = self._intercept(self._moments, self.coef)
        return value

    def guard_report(self) -> SensorReport | None:
        return self._screen.report() if self._screen else None

    def export_state(self) -> dict[str, Array]:
        guard = {"diagonal": self._descent.diagonal} | self._screen.arrays() if self._screen else {}
        return super().export_state() | plain_views(guard)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore({"tally.usual_weight": np.ones(1), **state})
        if self._screen:
            diagonal, tally = self._descent.diagonal, self.tally
            if "diagonal" in state:
                fill({"diagonal": diagonal}, state)
            else:
                # Until the next total, this peer's samples stand for all.
                diagonal[:] = self._gram.diagonal * tally.weight / max(self._moments.weight[0], 1)
            self._screen.restore(state, tally.weight, max(tally.noise, tally.error))

    def exchanges(self, rows: Array, weights: Array | None = None) -> Exchanges:
        moments, descent, tally, screen = self._moments, self._descent, self.tally, self._screen
        weights = np.ones(len(rows)) if weights is None else weights
        if screen:
            judged = screen.sift(rows, weights, tally.shown, tally.weight)
            used = judged.notes["verdict"] == USED
            rows, weights = rows[used], weights[used]
        total, samples = yield self._first_part(rows, weights)
        self._count(samples)
        first, second = len(self._reals), len(self._reals) + len(self._flat_products)
        self._reals[:], self._flat_products[:] = total[:first], total[first:second]
        mean_sums = total[second:]
        self._drop_constants(moments, tally.weight * tally.usual_weight, descent.diagonal)
        tally.error_sum = ERROR_MEMORY * tally.error_sum + self._errors.item(tally.shown)
        tally.shown = self._judge(self._contest, self._errors, tally.t, self.settings.forgetting)

        terms = descent, tally.weight, self.settings.nonnegative, tally.shown
        # The first step goes the way that the last instance left, and so needs no exchange.
        self._step(*terms)
        promising = self._aim(*terms)
        for _ in range(MOST_EXCHANGES - 1):
            if not promising:
                break
            self._multiply(self._gram, moments, descent.d, descent.Sd)
            total, _ = yield _flat(descent.Sd)
            _flat(descent.Sd)[:] = total
            worthwhile = self._step(*terms)
            promising = self._aim(*terms) and worthwhile
        self._conclude()
        if len(mean_sums) and mean_sums[0] > 0:
            _flat(moments.centre)[:] = mean_sums[1:] / mean_sums[0]
            usual = mean_sums.item(0) / tally.weight
            tally.usual_weight = 1.0 if 1 / _NEAR_ONE < usual < _NEAR_ONE else usual
        if screen:
            screen.keep(judged)

    def _bind_common(self, arithmetic: Arithmetic) -> None:
        moments, descent, reals = self._moments, self._descent, self._reals
        self._drop_constants = bind(arithmetic(shard_moments.drop_constants), moments, 1.0, reals)
        self._intercept = bind(arithmetic(shard_moments.intercept), moments, self.coef)
        self._judge = bind(arithmetic(judge), self._contest, reals, 0, 1.0)
        self._aim = bind(arithmetic(shard_descent.aim), descent, 1.0, True, 0)
        self._step = bind(arithmetic(shard_descent.step), descent, 1.0, True, 0)
        self._settle = bind(arithmetic(shard_descent.settle), descent, True, 0)
        self._root_ratio = bind(arithmetic(root_ratio), 1.0, 1.0)

    def _relearn(self, samples: Samples) -> None:
        gram, moments, untold = self._gram, self._moments, self._moments.untold[0]
        for array in *stored_arrays(gram).values(), moments.weight, moments.mean:
            array[...] = 0
        gram.tally["scale"] = 1
        rows, ends = np.column_stack([samples.rows, samples.y]), samples.sizes.cumsum()[:-1]
        options = (
            self.settings.forgetting,
            self.settings.intercept,
            self._descent.v[:0],
            self._errors,
        )
        for own, notes in zip(np.split(rows, ends), np.split(samples.notes, ends), strict=True):
            used = notes["weight"] > 0
            self._add(gram, moments, own[used], notes["prior"][used], *options)
        moments.untold[0] = untold

    def _first_part(self, rows: Array, weights: Array) -> Array:
        gram, moments, descent = self._gram, self._moments, self._descent
        beta, centred = self.settings.forgetting, self.settings.intercept
        self._add(gram, moments, rows, weights, beta, centred, descent.v, self._errors)
        self._diagonal(gram, moments, descent.diagonal)
        self._multiply(gram, moments, self._vectors, self._products)
        if not centred or (self.tally.t + 1) % MEAN_EVERY:
            return np.concatenate([self._reals, self._flat_products])
        self._told *= beta**MEAN_EVERY
        if moments.untold[0] >= MEAN_EVERY:
            self._told[:] = moments.weight[0] * np.append(1, _flat(moments.mean))
            moments.untold[0] = 0
        return np.concatenate([self._reals, self._flat_products, self._told])

    def _conclude(self) -> None:
        descent, tally, shown = self._descent, self.tally, self.tally.shown
        misfit, gap = self._settle(descent, self.settings.nonnegative, shown)
        self.coef[:] = descent.v[shown, :-1]
        tally.error = self._root_ratio(tally.error_sum, tally.error_count)
        tally.noise = self._root_ratio(misfit, self._freedom())
        self._set_gap(gap)
        if tally.t % _RESTART_EVERY == 0:
            descent.v[:shown] = descent.v[shown]
            descent.stride[:shown] = descent.d[:shown] = 0

    def _arrays(self) -> dict[str, Array]:
        own = {
            name: getattr(self._moments, name) for name in ("weight", "untold", "mean", "centre")
        }
        shared = {"x": self.coef, "vectors": self._vectors, "mu": self._descent.mu}
        shared |= self._contest._asdict()
        return stored_arrays(self._gram) | own | {"told": self._told} | shared


def _flat(array: Array) -> Array:
    """A view of an array as float64 values in a row."""
    return array.reshape(-1).view(np.float64)
