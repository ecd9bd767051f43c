"""Auto mode on a shard, from sums of vectors alone."""

from typing import Any

import numpy as np

from online_lasso import shard_descent, shard_moments
from online_lasso.engine import ERROR_MEMORY, root_ratio
from online_lasso.gram import new_gram, stored_arrays
from online_lasso.jit import Array, bind
from online_lasso.settings import Settings
from online_lasso.shard import Exchanges, Shard
from online_lasso.shard_contest import judge, new_contest
from online_lasso.shard_descent import CANDIDATES

# A peer's mean is summed this often, and only once it has this many new samples in it: two
# means that differ by one sample would give that sample away.
MEAN_EVERY = 8
MOST_STEPS = 8

# This often, the candidates that are clearly worse than the one shown start again from it.
_RESTART_EVERY = 8
# A column is constant if its spread is below this share of its mean.
_CONSTANT = 1e-13
_COUNTS = np.dtype([("untold", "i8"), ("told_weight", "f8"), ("error_sum", "f8"), ("shown", "i8")])


class AutoShard(Shard):
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(settings)
        gram = self._gram = new_gram(k + 1, dtype)
        moments = self._moments = shard_moments.new_moments(k + 1, dtype)
        descent = self._descent = shard_descent.new_descent(k, dtype)
        self._contest, self._counts = new_contest(CANDIDATES), np.zeros(1, _COUNTS)
        self._told_mean, self.coef = np.zeros(k + 1, dtype), np.zeros(k, dtype)
        v, reals = descent.v, descent.diagonal
        self._errors, self._Sd = np.zeros(CANDIDATES), np.zeros_like(v)
        # The first exchange, as flat views: filled with this peer's part, and then with the total.
        self._first = [_flat(a) for a in (self._errors, reals, descent.Sv, descent.Sstride)]
        self.most_values = sum(map(len, self._first)) + 1 + len(_flat(self._told_mean))
        self._add = bind(shard_moments.add_instance, gram, moments, v, 1.0, True, v, reals)
        self._diagonal = bind(shard_moments.diagonal, gram, moments, reals)
        self._multiply = bind(shard_moments.multiply, gram, moments, v, v)
        self._judge = bind(judge, self._contest, reals, 0, 1.0)
        self._aim = bind(shard_descent.aim, descent, 1.0, True)
        self._step = bind(shard_descent.step, descent, v, 1.0, True, 0)
        self._settle = bind(shard_descent.settle, descent, True, 0)

    @property
    def intercept(self) -> complex:
        centre = self._moments.centre
        intercept: complex = (centre[-1] - centre[:-1] @ self.coef).item()
        return intercept

    def exchanges(self, rows: Array) -> Exchanges:
        gram, moments, descent, tally = self._gram, self._moments, self._descent, self.tally
        nonnegative = self.settings.nonnegative
        total, samples = yield self._first_part(rows)
        self._count(samples)
        for array in self._first:
            array[:], total = total[: len(array)], total[len(array) :]
        mean_sums, constant = total, tally.weight * np.abs(_CONSTANT * moments.centre) ** 2
        descent.diagonal[descent.diagonal <= constant] = 0
        shown = self._judge(self._contest, self._errors, tally.t, self.settings.forgetting)

        self._aim(descent, tally.weight, nonnegative)
        for _ in range(MOST_STEPS):
            self._multiply(gram, moments, descent.d, self._Sd)
            total, _ = yield _flat(self._Sd)
            _flat(self._Sd)[:] = total
            worthwhile = self._step(descent, self._Sd, tally.weight, nonnegative, shown)
            self._aim(descent, tally.weight, nonnegative)
            if not worthwhile:
                break
        self._conclude(shown)
        if len(mean_sums) and mean_sums[0] > 0:
            _flat(moments.centre)[:] = mean_sums[1:] / mean_sums[0]

    def _first_part(self, rows: Array) -> Array:
        gram, moments, descent, counts = self._gram, self._moments, self._descent, self._counts[0]
        beta, centred = self.settings.forgetting, self.settings.intercept
        self._add(gram, moments, rows, beta, centred, descent.v, self._errors)
        self._diagonal(gram, moments, descent.diagonal)
        self._multiply(gram, moments, descent.v, descent.Sv)
        self._multiply(gram, moments, descent.stride, descent.Sstride)
        counts["untold"] += len(rows)
        counts["told_weight"] *= beta
        if not centred or (self.tally.t + 1) % MEAN_EVERY:
            return np.concatenate(self._first)
        if counts["untold"] >= MEAN_EVERY:
            counts["untold"], counts["told_weight"] = 0, moments.weight[0]
            self._told_mean[:] = moments.mean
        weight = counts["told_weight"]
        return np.concatenate([*self._first, [weight], weight * _flat(self._told_mean)])

    def _conclude(self, shown: int) -> None:
        descent, tally, counts = self._descent, self.tally, self._counts[0]
        misfit, gap = self._settle(descent, self.settings.nonnegative, shown)
        self.coef[:] = descent.v[shown, :-1]
        counts["error_sum"] = ERROR_MEMORY * counts["error_sum"] + self._errors[counts["shown"]]
        counts["shown"] = shown
        tally.error = root_ratio(counts["error_sum"], tally.error_count)
        tally.noise = root_ratio(misfit, self._freedom())
        self._set_gap(gap)
        if tally.t % _RESTART_EVERY == 0:
            descent.v[:shown], descent.stride[:shown] = descent.v[shown], 0

    def _arrays(self) -> dict[str, Array]:
        own = {name: getattr(self._moments, name) for name in ("weight", "mean", "centre")}
        own |= {"told_mean": self._told_mean, "counts": self._counts, "x": self.coef}
        shared = {"v": self._descent.v, "stride": self._descent.stride, **self._contest._asdict()}
        return stored_arrays(self._gram) | own | shared


def _flat(array: Array) -> Array:
    """A view of an array as float64 values in a row."""
    return array.reshape(-1).view(np.float64)
