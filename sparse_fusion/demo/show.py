"""Running the demo, and showing the estimate beside the truth."""

import asyncio
import logging
import math
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rich.console import RenderableType
from rich.table import Table

from fusion_sources.simulation import FAULT_CYCLE
from protocol.estimate import Estimate
from sensor_agent import subscribe
from sparse_fusion.children import Children
from sparse_fusion.demo.network import Plan
from sparse_fusion.digits import coefficient, number
from sparse_fusion.lines import say
from sparse_fusion.views import LiveView

# Seconds of estimates to show. A first run, which has to compile, shows fewer to end in time.
_SHOW, _SHOW_AT_LEAST, _END_BY = 10.0, 3.0, 17.0
# Most happens in the first instances, and they come in one burst once the kernels are loaded.
_SLOW_INSTANCES, _SLOW_SECONDS = 36, 2.4
_BURST_SECONDS = 0.5

Start = Callable[[Plan, Children, Path], Awaitable[str]]


async def show(plan: Plan, start: Start, keep_running: bool) -> None:
    began = time.monotonic()
    # A process that fails is reported here, so the subscriber need not remark on a slow start.
    logging.getLogger("sensor_agent").setLevel(logging.ERROR)
    with TemporaryDirectory(prefix="sparse-fusion-demo-") as folder:
        async with Children() as children:
            say("Starting. A first run compiles the estimator: up to a minute.")
            publish = await start(plan, children, Path(folder))
            end_by = None if keep_running else began + _END_BY
            await children.guard(_follow(publish, TruthView(plan), end_by))
    if not keep_running:
        say("To keep it running: sparse-fusion demo --keep-running", sys.stderr)


async def _follow(publish: str, view: "TruthView", end_by: float | None) -> None:
    end = math.inf
    async with view, aclosing(subscribe(publish=publish)) as estimates:
        async for estimate in estimates:
            now = time.monotonic()
            if view.latest is None and end_by is not None:
                end = max(now + _SHOW_AT_LEAST, min(now + _SHOW, end_by))
            view.show(estimate)
            if estimate.t <= _SLOW_INSTANCES and not view.story_ends:
                await asyncio.sleep(_SLOW_SECONDS / _SLOW_INSTANCES)
            elif now >= end and estimate.t >= view.story_ends:
                break
    say(view.verdict(estimate))


class TruthView(LiveView):
    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self._truth, self._is_broken = plan.simulation.truth, plan.simulation.is_broken
        self._faulty, self._broken = plan.faulty(), False
        # A fault is followed as it happens, beside the log, and to the end of its cycle.
        self.story_ends, self._caught_up = math.inf if self._faulty else 0, math.inf

    def show(self, estimate: Estimate) -> None:
        super().show(estimate)
        self._caught_up = min(self._caught_up, time.monotonic() + _BURST_SECONDS)
        if self._is_broken(estimate.t) != self._broken:
            self._broken = not self._broken
            news = "breaks: its y is stuck" if self._broken else "works again"
            say(f"At t = {estimate.t}, {self._faulty} {news}.")
            if self._broken and time.monotonic() > self._caught_up:
                cycle_ends = FAULT_CYCLE * math.ceil(estimate.t / FAULT_CYCLE)
                self.story_ends = min(self.story_ends, cycle_ends)

    def headline(self, estimate: Estimate) -> str:
        return f"{super().headline(estimate)}  off by {self._error(estimate):.1e}"

    def line(self, estimate: Estimate) -> str:
        return self.headline(estimate)

    def details(self, estimate: Estimate) -> RenderableType:
        truth = self._truth(estimate.t)
        table = Table("name", "truth", "estimate", "", box=None)
        table.columns[1].justify = table.columns[2].justify = "right"
        for k in np.flatnonzero(truth).tolist():
            table.add_row(estimate.names[k], number(truth[k]), *coefficient(estimate, k))
        return table

    def verdict(self, estimate: Estimate) -> str:
        truth = self._truth(estimate.t)
        true, found = truth != 0, estimate.coef != 0
        missed = np.abs(truth[~found]).max(initial=0)
        aside = f" (the largest one missed is {missed:.2g})" if missed else ""
        return (
            f"After {estimate.samples} samples: {np.sum(true & found)} of {true.sum()} true "
            f"nonzeros found{aside}, {np.sum(found & ~true)} false ones, "
            f"relative square error {self._error(estimate):.1e}."
        )

    def _error(self, estimate: Estimate) -> float:
        truth = self._truth(estimate.t)
        return float(np.sum(np.abs(estimate.coef - truth) ** 2) / np.sum(np.abs(truth) ** 2))
