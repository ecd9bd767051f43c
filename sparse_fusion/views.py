"""Showing estimates as they come."""

import asyncio
import json
import time
from collections import deque
from collections.abc import Sized
from typing import Self

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from fusion_arrays.transmitter import Transmitter
from protocol.arrays import Array
from protocol.errors import printable
from protocol.estimate import Estimate
from sparse_fusion import digits
from sparse_fusion.lines import say

_LARGEST = 12
_BAR = 24


def json_line(estimate: Estimate, **more: object) -> str:
    return json.dumps(estimate.as_json() | more, allow_nan=False)


class JsonLines:
    """Prints every estimate."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        pass

    def show(self, estimate: Estimate) -> None:
        say(json_line(estimate))


class LiveView:
    """Redraws the latest estimate on a terminal. Elsewhere it prints a line a second."""

    def __init__(self) -> None:
        self.console = Console(highlight=False)
        self.latest: Estimate | None = None
        self._marks: deque[tuple[float, int]] = deque(maxlen=12)
        self._live = Live(console=self.console, auto_refresh=False)
        self._printed: Estimate | None = None

    async def __aenter__(self) -> Self:
        if self.console.is_terminal:
            self._live.start()
        self._task = asyncio.create_task(self._keep_drawing())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        self._draw()
        self._live.stop()

    def show(self, estimate: Estimate) -> None:
        if self._task.done():
            self._task.result()
        if self.latest is None or estimate.t < self.latest.t:
            self._marks.clear()
            self._marks.append((time.monotonic(), estimate.t))
        self.latest = estimate

    def headline(self, estimate: Estimate) -> str:
        (since, start), now = self._marks[0], time.monotonic()
        rate = (estimate.t - start) / max(now - since, 0.1)
        aside = f"  {estimate.set_aside} set aside" if estimate.set_aside else ""
        found = f"{np.count_nonzero(estimate.coef)} of {len(estimate.coef)} nonzero"
        if estimate.transmitters is not None:
            found = transmitter_count(estimate.transmitters)
        return f"t = {estimate.t}  {rate:.1f}/s  {estimate.samples} samples{aside}  {found}"

    def details(self, estimate: Estimate) -> RenderableType:
        if estimate.transmitters is not None:
            return Text("\n".join(map(transmitter_line, estimate.transmitters)))
        table = Table(
            "name", "coefficient", "", "" if estimate.effect is None else "effect on y", box=None
        )
        table.columns[1].justify = "right"
        sizes = importance(estimate)
        for k in ranked(estimate)[:_LARGEST]:
            bar = "█" * max(1, round(_BAR * sizes[k] / (sizes.max() or 1)))
            name = Text(printable(estimate.names[k], 40))
            table.add_row(name, *digits.coefficient(estimate, k), bar)
        return table

    def line(self, estimate: Estimate) -> str:
        if estimate.transmitters is not None:
            return "  ".join(
                [self.headline(estimate), *map(transmitter_line, estimate.transmitters)]
            )
        values = (
            " ".join([printable(estimate.names[k], 40), *digits.coefficient(estimate, k)]).rstrip()
            for k in ranked(estimate)[:5]
        )
        return f"{self.headline(estimate)}  {', '.join(values)}"

    async def _keep_drawing(self) -> None:
        while True:
            self._draw()
            await asyncio.sleep(0.2 if self.console.is_terminal else 1)

    def _draw(self) -> None:
        if (estimate := self.latest) is None:
            if self.console.is_terminal:
                self._live.update(Text("waiting for the first estimate"), refresh=True)
            return
        if self.console.is_terminal:
            parts = (
                Text(self.headline(estimate), "bold"),
                Text(_trust(estimate)),
                self.details(estimate),
            )
            self._live.update(Group(*parts), refresh=True)
        elif estimate is not self._printed:
            self._printed = estimate
            say(self.line(estimate))
        self._marks.append((time.monotonic(), estimate.t))


class ModelsView(LiveView):
    """A line for each model. A terminal has room for those with the latest estimates."""

    def __init__(self) -> None:
        super().__init__()
        self._models: dict[str, Estimate] = {}
        self._unprinted: dict[str, Estimate] = {}

    def show(self, estimate: Estimate) -> None:
        super().show(estimate)
        self._models.pop(estimate.model, None)
        self._models[estimate.model] = self._unprinted[estimate.model] = estimate

    def headline(self, estimate: Estimate) -> str:
        name = printable(estimate.model) or "(unnamed)"
        return f"{name}  t = {estimate.t}  one-step error {estimate.error:.3g}"

    def _draw(self) -> None:
        unprinted, self._unprinted = self._unprinted, {}
        if not self._models:
            super()._draw()
        elif self.console.is_terminal:
            names = sorted(list(self._models)[-max(1, self.console.height - 2) :])
            lines = (Text(self.line(self._models[name]), no_wrap=True) for name in names)
            title = Text(f"{len(names)} of {len(self._models)} models", "bold")
            self._live.update(Group(title, *lines), refresh=True)
        else:
            for name in sorted(unprinted):
                say(self.line(unprinted[name]))


def _trust(estimate: Estimate) -> str:
    if estimate.transmitters is not None:
        return f"misfit {estimate.error:.1f} dB"
    memory = "" if estimate.memory is None else f"  memory {estimate.memory:.0f}"
    return (
        f"intercept {digits.intercept(estimate)}  noise {estimate.noise:.3g}  "
        f"one-step error {estimate.error:.3g}  gap {estimate.gap:.1e}{memory}"
    )


def transmitter_count(transmitters: Sized) -> str:
    return f"{len(transmitters) or 'no'} transmitter{'s' * (len(transmitters) > 1)}"


def transmitter_line(transmitter: Transmitter) -> str:
    lat, lon, power, radius = transmitter
    return f"{lat:.5f}, {lon:.5f} within {radius:.0f} m, at {power:+.1f} dB"


def importance(estimate: Estimate) -> Array:
    """Each coefficient's effect on y, which has no unit of its column's, or else its size."""
    return np.abs(estimate.coef) if estimate.effect is None else np.nan_to_num(estimate.effect)


def ranked(estimate: Estimate) -> list[int]:
    """The nonzeros, the most important first."""
    support = np.flatnonzero(estimate.coef)
    order: list[int] = support[np.argsort(-importance(estimate)[support], kind="stable")].tolist()
    return order
