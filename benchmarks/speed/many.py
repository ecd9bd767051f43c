"""A center with very many models that seldom get a sample."""

import asyncio
import time
from contextlib import aclosing
from multiprocessing.sharedctypes import Synchronized

import numpy as np
import psutil

from benchmarks.speed import hosts
from benchmarks.speed.turns import Stream
from fusion_center.rehearsal import rehearse
from online_lasso import Settings
from sensor_agent import Sensor, subscribe
from sparse_fusion.children import Children

_K, _PERIOD = 20, 10.0
# So many sensors connect at one time.
_TOGETHER = 250


def many(models: int = 10_000, rounds: int = 7) -> None:
    """10,000 models of 20 columns each get a sample in 10 s, for 70 s. Then a kill."""
    # Compiled now, so that the center does not stop for that in the middle.
    rehearse(Settings())
    asyncio.run(_measure(models, rounds))


async def _measure(models: int, rounds: int) -> None:
    began = hosts.SPAWN.Value("d", np.inf)
    with hosts.scratch_folder() as state:
        async with hosts.center(state) as center:
            endpoint, process = center.endpoint, psutil.Process(center.child.process.pid)
            with hosts.in_process(_play, endpoint, models, began):
                launched = time.monotonic()
                await _hear_of(endpoint, models)
                print(f"  all had an estimate {time.monotonic() - launched:.0f} s after launch")
                began.value = time.time()
                process.cpu_percent()
                lags = await _lags(endpoint, models * rounds, began.value)
                load, memory = process.cpu_percent(), process.memory_info().rss
                median, p99 = np.percentile(lags, [50, 99])
                print(
                    f"  lag from a sample's time to its subscriber: median {median:.2f} s, "
                    f"p99 {p99:.2f} s\n  center: {load:.0f} % of a core, {memory / 1e6:,.0f} MB"
                )
                process.kill()
                killed = time.time()
                await center.child.ended
                async with Children() as children:
                    addresses = "--listen", endpoint, "--http", "127.0.0.1:0"
                    await children.start("center", *addresses, "--state", state)
                    await _hear_of(endpoint, 1)
                    print(f"  publishing again {time.time() - killed:.0f} s after a kill")
                    await _lags(endpoint, 1, killed)
                    print(f"  a sample from after the kill: {time.time() - killed:.0f} s")
                    await _hear_of(endpoint, models)
                    print(f"  every model: {time.time() - killed:.0f} s")


async def _hear_of(endpoint: str, models: int) -> None:
    heard = set()
    async with aclosing(subscribe(endpoint, model="*", latest=True)) as estimates:
        while len(heard) < models:
            heard.add((await anext(estimates)).model)


async def _lags(endpoint: str, count: int, since: float) -> list[float]:
    lags: list[float] = []
    async with aclosing(subscribe(endpoint, model="*")) as estimates:
        while len(lags) < count:
            due = (await anext(estimates)).time
            if due is not None and due.timestamp() >= since:
                lags.append(time.time() - due.timestamp())
    return lags


async def _play(endpoint: str, models: int, began: "Synchronized[float]") -> None:
    """Each sample has the time at which it was due, so a late sender counts as lag too."""
    stream, names = Stream(_K), [f"column {k}" for k in range(_K)]
    sensors = [Sensor(endpoint, "meter", names=names, model=f"b{n}") for n in range(models)]
    for first in range(0, models, _TOGETHER):
        await asyncio.gather(*(each.__aenter__() for each in sensors[first : first + _TOGETHER]))
    for sensor, g, y in zip(sensors, *stream.draw(models), strict=True):
        await sensor.send(g, y)
    while (due := began.value) == np.inf:
        await asyncio.sleep(0.1)
    while True:
        for sensor, g, y in zip(sensors, *stream.draw(models), strict=True):
            due += _PERIOD / models
            if due > time.time():
                await asyncio.sleep(due - time.time() + 0.01)
            await sensor.send(g, y, time=due)
