"""The demo: real processes on free loopback ports, and the estimate beside the truth."""

import asyncio
import time
from contextlib import aclosing
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np
from rich.console import RenderableType
from rich.table import Table

from protocol.estimate import Estimate
from sensor_agent import subscribe
from sensor_agent.sources.simulation import Simulation
from sparse_fusion.children import Children
from sparse_fusion.views import LiveView, number

# Slow enough to watch the first instances, where most happens.
_RATE = 50
# Seconds of estimates to show. A first run, which has to compile, shows fewer to end in time.
_SHOW, _SHOW_AT_LEAST, _END_BY = 8.0, 2.0, 17.0


@dataclass(frozen=True, kw_only=True)
class Demo:
    sensors: int
    mode: str
    seed: int

    async def run(self) -> None:
        started, simulation = time.monotonic(), Simulation(seed=self.seed)
        with TemporaryDirectory(prefix="sparse-fusion-demo-") as folder:
            async with Children() as children:
                endpoint = await self._start(children, folder)
                showing = asyncio.create_task(self._show(endpoint, simulation, started))
                failure = asyncio.create_task(children.first_failure())
                try:
                    await asyncio.wait([showing, failure], return_when=asyncio.FIRST_COMPLETED)
                    if not showing.done():
                        raise failure.result()
                    showing.result()
                finally:
                    showing.cancel()
                    failure.cancel()
                    await asyncio.gather(showing, failure, return_exceptions=True)

    async def _start(self, children: Children, folder: str) -> str:
        center = await children.start(
            *("center", "--listen", "tcp://127.0.0.1:0", "--state", folder),
            *("--mode", self.mode, "--sensors", self.sensors),
        )
        endpoint = (await center.logged(r"listening on (\S+),"))[1]
        for index in range(self.sensors):
            await children.start(
                *("agent", "--simulate", "--center", endpoint, "--id", f"sensor-{index + 1}"),
                *("--seed", self.seed, "--rate", _RATE),
            )
        print(f"A center at {endpoint} and {self.sensors} sensors.")
        print("The first run compiles the estimator, which takes some seconds.", flush=True)
        return endpoint

    async def _show(self, endpoint: str, simulation: Simulation, started: float) -> None:
        view, end = TruthView(simulation), None
        async with view, aclosing(subscribe(endpoint)) as estimates:
            async for estimate in estimates:
                view.show(estimate)
                now = time.monotonic()
                end = end or max(now + _SHOW_AT_LEAST, min(now + _SHOW, started + _END_BY))
                if now >= end:
                    break
        print(view.verdict(estimate))


class TruthView(LiveView):
    def __init__(self, simulation: Simulation) -> None:
        super().__init__()
        self._simulation = simulation

    def headline(self, estimate: Estimate) -> str:
        return f"{super().headline(estimate)}  error {self._error(estimate):.1e}"

    def line(self, estimate: Estimate) -> str:
        return self.headline(estimate)

    def details(self, estimate: Estimate) -> RenderableType:
        truth = self._simulation.truth()
        table = Table("name", "truth", "estimate", box=None)
        table.columns[1].justify = table.columns[2].justify = "right"
        for k in np.flatnonzero(truth).tolist():
            table.add_row(estimate.names[k], number(truth[k]), number(estimate.coef[k]))
        return table

    def verdict(self, estimate: Estimate) -> str:
        true, found = self._simulation.truth() != 0, estimate.coef != 0
        return (
            f"After {estimate.samples} samples: {np.sum(true & found)} of {true.sum()} true "
            f"nonzeros found, {np.sum(found & ~true)} false ones, "
            f"relative square error {self._error(estimate):.1e}."
        )

    def _error(self, estimate: Estimate) -> float:
        truth = self._simulation.truth()
        return float(np.sum(np.abs(estimate.coef - truth) ** 2) / np.sum(np.abs(truth) ** 2))
