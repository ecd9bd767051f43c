"""A center with very many sensors that seldom send."""

import asyncio
import time
from collections import Counter
from contextlib import ExitStack, aclosing
from multiprocessing.sharedctypes import Synchronized

import numpy as np
import psutil

from benchmarks.speed import hosts
from benchmarks.speed.turns import Stream
from fusion_center.rehearsal import rehearse
from online_lasso import Settings
from sensor_agent import Sensor, subscribe

_K, _PROCESSES, _PERIOD = 100, 4, 10.0
# So many sensors of a process connect at one time.
_TOGETHER = 100


def fleet(sensors: int = 10_000, rounds: int = 6) -> None:
    """10,000 sensors in 4 processes each send once in 10 s, for a minute: --forgetting auto."""
    # Compiled now, so that the center does not stop for that in the middle of the minute.
    rehearse(Settings(forgetting="auto"))
    asyncio.run(_measure(sensors, rounds))


async def _measure(sensors: int, rounds: int) -> None:
    options = "--forgetting", "auto", "--max-sensors", sensors
    began = hosts.SPAWN.Value("d", np.inf)
    with hosts.scratch_folder() as state, ExitStack() as players:
        async with hosts.center(state, *options) as center:
            # The model's kernels are loaded before the clock starts.
            async with Sensor(center.endpoint, "sensor 0") as first:
                await first.send_many(*Stream(_K).draw(1))
            await hosts.estimate_with(center.endpoint, 1)
            process, launched = psutil.Process(center.child.process.pid), time.monotonic()
            alone, logged = process.memory_info().rss, Counter[str]()
            center.child.on_line = lambda line: logged.update([line.rpartition(" ")[2]])
            for part in range(_PROCESSES):
                work = _play, center.endpoint, part, sensors, rounds, began
                players.enter_context(hosts.in_process(*work))
            while logged["joined"] - logged["lost"] < sensors:
                await asyncio.sleep(0.5)
            print(f"  all joined {time.monotonic() - launched:.0f} s after launch", flush=True)
            began.value, others = time.monotonic() + 2, psutil.Process().children()
            others.remove(process)
            for each in process, *others:
                each.cpu_percent()
            lags, memory = [], 0
            async with aclosing(subscribe(center.endpoint)) as estimates:
                sent = (await anext(estimates)).samples - 1
                while sent < sensors * rounds:
                    # Samples are due at even steps, so their count tells when the next one was.
                    due = began.value + sent * _PERIOD / sensors
                    sent = (await anext(estimates)).samples - 1
                    lags.append(time.monotonic() - due)
                    memory = max(memory, process.memory_info().rss)
            load, lost = process.cpu_percent(), logged["lost"]
            playing = sum(each.cpu_percent() for each in others)
            players.close()
    median, p99, most = np.percentile(lags, [50, 99, 100])
    print(
        f"  {sent:,} samples published, {lost} sensors lost\n"
        f"  lag of an instance's oldest sample: median {median:.2f} s, p99 {p99:.2f} s, "
        f"at most {most:.2f} s\n"
        f"  center: {load:.0f} % of a core, {memory / 1e6:.0f} MB ({alone / 1e6:.0f} MB alone)\n"
        f"  sensors: {playing:.0f} % of a core"
    )


async def _play(
    endpoint: str, part: int, sensors: int, rounds: int, began: "Synchronized[float]"
) -> None:
    G, y = Stream(_K).draw(sensors * rounds)
    links = {n: Sensor(endpoint, f"sensor {n}") for n in range(part, sensors, _PROCESSES)}
    waiting = list(links.values())
    for first in range(0, len(waiting), _TOGETHER):
        await asyncio.gather(*(link.__aenter__() for link in waiting[first : first + _TOGETHER]))
    while began.value == np.inf:
        await asyncio.sleep(0.1)
    for n in range(sensors * rounds):
        if link := links.get(n % sensors):
            await asyncio.sleep(max(0, began.value + n * _PERIOD / sensors - time.monotonic()))
            await link.send(G[n], y[n])
    await asyncio.Event().wait()
