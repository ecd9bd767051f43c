"""The demo of the power map: a made-up town in which a transmitter drives around."""

import asyncio
from contextlib import AsyncExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from power_map import learn_site
from power_map.grid import Array, distance
from power_map.simulation import Town
from protocol.estimate import Estimate
from sensor_agent import Sensor, subscribe
from sensor_agent.pacing import in_thread
from sparse_fusion.children import Children
from sparse_fusion.demo.network import start_any_center
from sparse_fusion.lines import say
from sparse_fusion.views import LiveView, transmitter_count

_RATE = 10  # snapshots a second
_SURVEY = 300  # places
# In snapshots: one transmitter drives around, a second joins it, and then both go off.
_SECOND_ON, _ALL_OFF, _CYCLE = 50, 100, 130
_LAP, _RADIUS = 600, 550.0  # of the drive, in snapshots and in metres
_NEWS = {
    1: "A transmitter drives around",
    _SECOND_ON: "A second one goes on",
    _ALL_OFF: "Both go off",
}


def truth(t: int) -> Array:
    """The transmitters in snapshot `t`, in metres from the middle of the town."""
    phase = (t - 1) % _CYCLE + 1
    driven = 2 * np.pi * np.array([t, t - phase + _SECOND_ON + _LAP / 2]) / _LAP
    places: Array = _RADIUS * np.column_stack([np.cos(driven), np.sin(driven)])
    return places[: 0 if phase >= _ALL_OFF else 1 + (phase >= _SECOND_ON)]


async def show_town(receivers: int, seed: int, keep_running: bool) -> None:
    town = Town(seed, receivers)
    say(f"Surveying a made-up town with {receivers} receivers, from {_SURVEY} places.")
    with TemporaryDirectory(prefix="sparse-fusion-demo-") as folder:
        site = Path(folder) / "site.json"
        # It takes seconds, and a signal must be heard meanwhile.
        learnt, _ = await in_thread(lambda: learn_site(*town.survey(_SURVEY)))
        learnt.save(site)
        async with Children() as children:
            options = "--site", site, "--forgetting", 0.6, "--wait", "inf"
            listen, publish = await start_any_center(
                children, Path(folder) / "state", receivers, *options
            )
            await children.guard(_run(town, listen, publish, None if keep_running else _CYCLE))


async def _run(town: Town, listen: str, publish: str, end: int | None) -> None:
    async with AsyncExitStack() as stack:
        view = await stack.enter_async_context(TownView())
        sensors = [await stack.enter_async_context(Sensor(listen, str(id))) for id in town.names]
        watching = asyncio.create_task(_watch(publish, view, end))
        stack.callback(watching.cancel)
        for t in count(1) if end is None else range(1, end + 1):
            if news := _NEWS.get((t - 1) % _CYCLE + 1):
                say(f"{news} at t = {t}.")
            _, positions, power = town.readings(town.grid.degrees(truth(t)).tolist())
            for sensor, position, reading in zip(sensors, positions, power, strict=True):
                await sensor.send(position, reading)
            await asyncio.sleep(1 / _RATE)
        await watching
    say(view.verdict())


async def _watch(publish: str, view: LiveView, end: int | None) -> None:
    async for estimate in subscribe(publish=publish):
        view.show(estimate)
        if estimate.t == end:
            break


class TownView(LiveView):
    def __init__(self) -> None:
        super().__init__()
        self._counted = self._maps = 0
        self._errors: list[float] = []

    def show(self, estimate: Estimate) -> None:
        super().show(estimate)
        self._maps += 1
        self._counted += len(estimate.transmitters or ()) == len(truth(estimate.t))
        # The verdict is on one cycle, so a demo that keeps running needs no more.
        self._errors += _errors(estimate) if estimate.t <= _CYCLE else []

    def line(self, estimate: Estimate) -> str:
        return self.headline(estimate)

    def headline(self, estimate: Estimate) -> str:
        off = " and ".join(f"{error:.0f} m" for error in _errors(estimate))
        true = transmitter_count(truth(estimate.t))
        return f"{super().headline(estimate)}, in truth {true}" + (off and f", off by {off}")

    def verdict(self) -> str:
        error = (
            f", and the median error was {np.median(self._errors):.0f} m" if self._errors else ""
        )
        return f"{self._counted} of {self._maps} maps had the true number of transmitters{error}."


def _errors(estimate: Estimate) -> list[float]:
    """Metres from each true transmitter to the nearest that was found."""
    if not estimate.transmitters:
        return []
    found = Town.grid.metres([each[:2] for each in estimate.transmitters])
    return [float(distance(found, place).min()) for place in truth(estimate.t)]
