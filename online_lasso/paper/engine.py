"""The engine behind `OnlineLasso.paper`."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from online_lasso.engine import PlainEngine, Trace, new_trace
from online_lasso.kernels.gram import Gram, aligned_zeros, new_gram, stored_arrays
from online_lasso.kernels.jit import Array, bind
from online_lasso.kernels.threads import Team, parts_for, thread_count
from online_lasso.paper import sums as paper_sums
from online_lasso.paper.ridge import Ridge
from online_lasso.paper.sums import OPTIONS, REFRESH_EVERY, TOTALS, Sums
from online_lasso.settings import Settings
from online_lasso.step import inner

# The RLS estimates that guide a weighted penalty are computed this many instances ahead.
_GUIDES_AHEAD = 256


def new_sums(k: int, dtype: np.dtype[Any], settings: Settings) -> Sums:
    options = np.zeros(1, OPTIONS)
    for name in OPTIONS.names or ():
        value = getattr(settings, name)
        options[name] = math.sqrt(k) if value is None else value
    x, s, gradient, d, product = (aligned_zeros((k,), dtype) for _ in range(5))
    return Sums(options, np.zeros(1, TOTALS), x, s, gradient, np.zeros(k), d, product)


class Stages:
    """The kernels of an instance, bound, for a caller that does the products between them."""

    def __init__(self, gram: Gram, sums: Sums) -> None:
        self.open = bind(paper_sums.open_instance, gram, sums)
        self.add = bind(paper_sums.add_sample, gram, sums, sums.x, sums.x[0])
        self.choose = bind(paper_sums.choose_direction, sums, sums.x, gram.diagonal)
        self.move = bind(paper_sums.move, sums, sums.x, gram.diagonal, 0.0, 0.0)


class PaperEngine(PlainEngine):
    def __init__(self, k: int, dtype: np.dtype[Any], settings: Settings) -> None:
        self.gram = new_gram(k, dtype, parts_for(k))
        self.sums = new_sums(k, dtype, settings)
        self._ridge = (
            Ridge(k, dtype, settings.forgetting, fixed=True) if settings.weighted else None
        )
        self._team = Team(self.gram) if parts_for(k) > 1 else None
        self._no_rows, self._no_values = np.zeros((0, k), dtype), np.zeros(0, dtype)

    @property
    def coef(self) -> Array:
        return self.sums.x

    @property
    def t(self) -> int:
        return int(self.sums.totals["t"][0])

    def learn(self, rows: Array, y: Array, sizes: Array, trace: Trace | None) -> None:
        if self._ridge is not None:
            self._advance_weighted(self._ridge, rows, y, sizes, trace)
        elif trace is None and self._team is None:
            self._run(self.gram, self.sums, rows, y, sizes, self._no_rows, self._no_values)
        else:
            self._advance(rows, y, sizes, self._no_rows, trace)

    def _advance_weighted(
        self, ridge: Ridge, rows: Array, y: Array, sizes: Array, trace: Trace | None
    ) -> None:
        first = 0
        for start in range(0, len(sizes), _GUIDES_AHEAD):
            instances = slice(start, start + _GUIDES_AHEAD)
            samples = slice(first, first + int(sizes[instances].sum()))
            part = trace and Trace._make(
                [*(values[instances] for values in trace[:-1]), trace.residuals[samples]]
            )
            data = rows[samples], y[samples], sizes[instances]
            self._advance(*data, ridge.solve_each(*data), part)
            first = samples.stop

    def take_over(self, other: "PaperEngine", settings: Settings) -> None:
        self.gram, self.sums, self._team = other.gram, other.sums, other._team
        self.sums.options["forgetting"] = settings.forgetting
        if self._ridge and other._ridge:
            self._ridge.factor = other._ridge.factor

    def quality(self) -> tuple[float, float, float]:
        return paper_sums.quality(self.gram, self.sums)

    def arrays(self) -> dict[str, Array]:
        kept = {name: getattr(self.sums, name) for name in ("totals", "x", "s", "gradient", "mu")}
        guide = {"ridge": self._ridge.factor} if self._ridge else {}
        return stored_arrays(self.gram) | kept | guide

    def _advance(
        self, rows: Array, y: Array, sizes: Array, guides: Array, trace: Trace | None
    ) -> None:
        if self._team is not None:
            self._advance_in_threads(self._team, rows, y, sizes, guides, trace)
        elif trace is None:
            self._run(self.gram, self.sums, rows, y, sizes, guides, self._no_values)
        else:
            self._run_traced(self.gram, self.sums, rows, y, sizes, guides, trace)

    def _advance_in_threads(
        self, team: Team, rows: Array, y: Array, sizes: Array, guides: Array, trace: Trace | None
    ) -> None:
        """`paper_sums.run`, with the matrix's work handed to a team."""
        gram, sums, stages, threads, first = self.gram, self.sums, self._stages, thread_count(), 0
        for instance, size in enumerate(sizes.tolist()):
            stages.open(gram, sums)
            for i in range(first, first + size):
                team.make_room(threads)
                residual = stages.add(gram, sums, rows[i], y[i])
                if trace:
                    trace.residuals[i] = residual
            first += size
            if self.t % REFRESH_EVERY == 0:
                team.multiply(sums.x, sums.gradient, threads)
                paper_sums.subtract_targets(sums)
            if len(guides):
                paper_sums.weigh_penalty(sums.mu, sums.totals["n"][0], guides[instance])
            stages.choose(sums, sums.gradient, gram.diagonal)
            team.multiply(sums.d, sums.Sd, threads)
            curvature, fit = inner(sums.d, sums.Sd), inner(sums.s, sums.x)
            stages.move(sums, sums.gradient, gram.diagonal, curvature, fit)
            if trace:
                paper_sums.record(gram, sums, trace, instance)

    @cached_property
    def _run(self) -> Any:
        return self._bind(paper_sums.run, self._no_values)

    @cached_property
    def _run_traced(self) -> Any:
        return self._bind(paper_sums.run_traced, new_trace(0, 0, len(self.coef), self.coef.dtype))

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.gram, self.sums)

    def _bind(self, function: Any, output: Any) -> Any:
        rows, sizes = self._no_rows, np.zeros(0, np.int64)
        return bind(function, self.gram, self.sums, rows, self._no_values, sizes, rows, output)
