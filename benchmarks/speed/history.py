"""What a center's history costs in disk, in the time of a look-up, and in throughput."""

import asyncio
import json
import time
from contextlib import AsyncExitStack
from statistics import median
from typing import Any
from urllib.request import urlopen

import numpy as np

from benchmarks.speed import hosts
from benchmarks.speed.turns import Stream, report
from fusion_store.thinning import DAY, DEFAULT_KEEP, HOUR, MINUTE, most_rows
from sensor_agent import Sensor

_K, _MONTH = 20, 30 * DAY
# As docs/history.md states it.
_ROW_BYTES, _LOG_BYTES = 400 + 80 * _K, 16e6


def history() -> None:
    """A year of 100 models of 20 columns with hourly samples, and one model with --keep 0."""
    asyncio.run(_year(100))
    for case, pace in ("stamped on arrival", None), ("stamped 10 minutes apart", 10 * MINUTE):
        turns = [[asyncio.run(_flood(keep, pace)) for keep in ("90d", "0")] for _ in range(3)]
        ours, without = np.median(turns, axis=0)
        report(f"a sample, {case}", ours, "--keep 0", without)


async def _year(models: int) -> None:
    stream, start = Stream(_K), time.time() - 12 * _MONTH
    bound = _LOG_BYTES + models * _ROW_BYTES * most_rows(DEFAULT_KEEP)
    with hosts.scratch_folder() as state:
        async with hosts.center(state) as center, AsyncExitStack() as stack:
            page = (await center.child.logged(r"page at (\S+)"))[1]
            sensors = [Sensor(center.endpoint, "meter", model=f"b{n}") for n in range(models)]
            await asyncio.gather(*map(stack.enter_async_context, sensors))
            for month in range(1, 13):
                times = start + np.arange((month - 1) * _MONTH, month * _MONTH, HOUR)
                for sensor in sensors:
                    await sensor.send_many(*stream.draw(len(times)), time=times)
                await asyncio.gather(*(sensor.flush() for sensor in sensors))
                if month in (1, 4, 12):
                    hours = month * len(times)
                    while sum(each["t"] for each in _ask(page, "at=0s")) < models * hours:
                        await asyncio.sleep(0.2)
                    wait = await asyncio.to_thread(_look_up, page, models, times[-1] - 7 * DAY)
                    disk = sum(path.stat().st_size for path in state.glob("history.*"))
                    print(
                        f"  after month {month:>2}: {disk / 1e6:.0f} MB of a stated "
                        f"{bound / 1e6:.0f} MB, and a look-up takes {wait * 1e3:.2f} ms",
                        flush=True,
                    )


def _ask(page: str, query: str) -> list[dict[str, Any]]:
    with urlopen(f"{page}api/history?{query}") as answer:
        return list(json.load(answer)["estimates"])


def _look_up(page: str, models: int, moment: float) -> float:
    at, seconds = np.datetime64(int(moment), "s"), []
    for index in range(300):
        began = time.perf_counter()
        (_,) = _ask(page, f"model=b{index % models}&at={at}")
        seconds.append(time.perf_counter() - began)
    return median(seconds[100:])


async def _flood(keep: str, pace: float | None, count: int = 1_000_000) -> float:
    G, y = Stream(_K).draw(count)
    times = None if pace is None else time.time() - pace * np.arange(count, 0, -1)
    with hosts.scratch_folder() as state:
        async with hosts.center(state, "--keep", keep) as center:
            async with Sensor(center.endpoint, "warm-up", model="warm-up") as sensor:
                await sensor.send_many(G[:1000], y[:1000])
            began = time.perf_counter()
            async with Sensor(center.endpoint) as sensor:
                await sensor.send_many(G, y, time=times)
            await hosts.estimate_with(center.endpoint, count)
            return (time.perf_counter() - began) / count * 1e6
