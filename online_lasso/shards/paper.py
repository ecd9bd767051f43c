"""Algorithm 1 on a shard: two exchanges an instance, of 2K numbers and then 2.

The last number is Re sᴴx, for the reset test. Mostly a bound shows beforehand that no reset is
due, and then its place carries the sums behind `noise` and `error` in turn.
"""

import math
from typing import Any

import numpy as np

from online_lasso.engine import root_ratio
from online_lasso.kernels.gram import multiply_part, new_gram, stored_arrays
from online_lasso.kernels.jit import Array, bind, portable, subkernel
from online_lasso.paper import sums as paper_sums
from online_lasso.paper.engine import new_sums
from online_lasso.settings import Settings
from online_lasso.shards.shard import Arithmetic, Exchanges, Shard, Tally
from online_lasso.step import inner, optimality_gap

_MISFIT, _ERROR, _FIT = _TURNS = range(3)
# `reach` is a lower bound on √(xᴴSx), and `energy` the latest figure for Σ|y|².
_KNOWN = np.dtype([("turn", "i8"), ("reach", "f8"), ("energy", "f8")])


class PaperShard(Shard):
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        super().__init__(settings, Tally())
        gram, sums = self._gram, self._sums = new_gram(k, dtype), new_sums(k, dtype, settings)
        self.coef, self.most_values = sums.x, k + sums.x.nbytes // 8
        self._known = np.zeros(1, _KNOWN)
        self._add = bind(paper_sums.add_sample, gram, sums, sums.x, sums.x[0])
        self._multiply = bind(multiply_part, gram, sums.x, sums.x, 0)
        self._bind_common(portable)

    def exchanges(self, rows: Array, weights: Array | None = None) -> Exchanges:
        gram, sums, x, known = self._gram, self._sums, self.coef, self._known[0]
        self._add_instance(rows if weights is None else rows * np.sqrt(weights)[:, None])
        total, samples = yield np.concatenate([gram.diagonal, sums.gradient.view(np.float64)])
        diagonal, gradient = total[: len(x)], total[len(x) :].view(x.dtype)
        self._count(samples)
        self._choose(sums, gradient, diagonal)
        self._multiply(gram, sums.d, sums.Sd, 0)

        pull = self._inner(x, gradient)
        reach = math.sqrt(self.settings.forgetting) * float(known["reach"]) if x.any() else 0.0
        turn = int(known["turn"]) if self._cannot_reset(pull, reach) else _FIT
        total, _ = yield np.array([inner(sums.d, sums.Sd), self._own_figure(turn)])
        curvature, figure = total.tolist()
        fit = figure if turn == _FIT else reach * reach - pull

        if turn == _MISFIT:
            known["energy"] = figure - pull + fit
        # The gradient after the step is never summed, so this is the gap that the step set out on.
        nonnegative, energy = self.settings.nonnegative, float(known["energy"])
        self._set_gap(self._gap(x, gradient, diagonal, sums.mu, nonnegative, energy))
        slope = self._inner(gradient, sums.d)
        self._move(sums, gradient, diagonal, curvature, fit)

        gamma = max(float(sums.totals["gamma"][0]), 0.0)
        before, stride = self._root_ratio(pull + fit, 1.0), self._root_ratio(curvature, 1.0)
        known["reach"] = max(before - gamma * stride, 0.0)
        if turn == known["turn"]:
            known["turn"] = (turn + 1) % len(_TURNS)
        if turn == _MISFIT:
            misfit = figure + gamma * (2 * slope + gamma * curvature)
            self.tally.noise = self._root_ratio(misfit, self._freedom())
        # At the first instance the misfit is the one-step-ahead error too.
        if turn == _ERROR or self.tally.t == 1:
            self.tally.error = self._root_ratio(figure, self.tally.error_count)

    def _bind_common(self, arithmetic: Arithmetic) -> None:
        sums, x, reals = self._sums, self.coef, self._sums.mu
        self._open = bind(arithmetic(paper_sums.open_instance), self._gram, sums)
        self._choose = bind(arithmetic(paper_sums.choose_direction), sums, x, reals)
        self._move = bind(arithmetic(paper_sums.move), sums, x, reals, 0.0, 0.0)
        self._gap = bind(arithmetic(optimality_gap), x, x, reals, reals, True, 1.0)
        self._inner = bind(arithmetic(inner), x, x)
        self._penalty = bind(arithmetic(_penalty), reals, x)
        self._root_ratio = bind(arithmetic(root_ratio), 1.0, 1.0)

    def _add_instance(self, rows: Array) -> None:
        gram, sums = self._gram, self._sums
        self._open(gram, sums)
        for row in rows:
            self._add(gram, sums, row[:-1], row[-1])
        if (self.tally.t + 1) % paper_sums.REFRESH_EVERY == 0:
            self._multiply(gram, sums.x, sums.gradient, 0)
            np.subtract(sums.gradient, sums.s, out=sums.gradient)

    def _cannot_reset(self, pull: float, reach: float) -> bool:
        """Whether the objective is surely not above 0, where `pull` is Re xᴴgradient.

        The objective is pull + penalty − ½xᴴSx, and the step only lowers it. The margins
        are for rounding.
        """
        penalty: float = self._penalty(self._sums.mu, self.coef)
        return pull + 1.001 * penalty <= 0.25 * reach * reach

    def _own_figure(self, turn: int) -> float:
        sums, totals = self._sums, self._sums.totals[0]
        if turn == _ERROR:
            return float(totals["error_sum"])
        fit = inner(sums.s, sums.x)
        return fit if turn == _FIT else float(totals["energy"]) + inner(sums.x, sums.gradient) - fit

    def _arrays(self) -> dict[str, Array]:
        kept = {name: getattr(self._sums, name) for name in ("totals", "x", "s", "gradient")}
        return stored_arrays(self._gram) | kept | {"known": self._known}


@subkernel
def _penalty(mu: Array, x: Array) -> float:
    total = 0.0
    for k in range(len(x)):
        total += mu[k] * abs(x[k])
    return total
