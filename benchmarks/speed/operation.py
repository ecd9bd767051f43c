"""A center under a crowd, at a large K, at start-up, and over a long run."""

import asyncio
import compileall
import time
from contextlib import aclosing
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.speed import hosts
from benchmarks.speed.turns import Stream
from sensor_agent import Sensor, subscribe
from sparse_fusion.children import Children
from sparse_fusion.process import allow_many_connections

_MB = 1e6


def crowd() -> None:
    """1,000 sensors at 10 Hz for 20 seconds, K = 100: the default, then --forgetting auto."""
    allow_many_connections()
    for forgetting in "1", "auto":
        asyncio.run(_crowd(forgetting, sensors=1000, rate=10, each=200))


def memory() -> None:
    """Peak memory at K = 10,000 in paper mode, with snapshots and a recovery."""
    asyncio.run(_memory(10_000))


def start() -> None:
    """From launch until a center has published its stored estimate, and an agent has joined."""
    # As an installation does. PYTHONDONTWRITEBYTECODE would leave a checkout without bytecode.
    for marker in Path().glob("*/py.typed"):
        compileall.compile_dir(marker.parent, quiet=1)
    asyncio.run(_start())


def soak() -> None:
    """A million samples at K = 1000 from sensors that come and go, with a SIGKILL at the end."""
    asyncio.run(_soak(k=1000, visits=2000, each=500))


async def _crowd(forgetting: str, sensors: int, rate: float, each: int) -> None:
    G, y = Stream(100).draw(each)
    joined, sends = asyncio.Barrier(sensors + 1), 0

    async def sensor(endpoint: str, phase: float) -> None:
        nonlocal sends
        async with Sensor(endpoint) as link:
            await joined.wait()
            began, sent = time.monotonic() + phase / rate, 0
            while sent < each:
                await asyncio.sleep(began + sent / rate - time.monotonic())
                # One process plays all sensors. Where it is late, it sends what is due together.
                due = max(sent + 1, 1 + int((time.monotonic() - began) * rate))
                await link.send_many(G[sent:due], y[sent:due])
                sent = due
                sends += 1

    with hosts.scratch_folder() as state:
        async with hosts.center(state, "--sensors", sensors, "--forgetting", forgetting) as center:
            process = psutil.Process(center.child.process.pid)
            everyone = asyncio.gather(
                *(sensor(center.endpoint, n / sensors) for n in range(sensors))
            )
            await joined.wait()
            began, _ = time.monotonic(), process.cpu_percent()
            behind = 0.0
            async with aclosing(subscribe(center.endpoint)) as estimates:
                while (last := await anext(estimates)).samples < sensors * each:
                    # The oldest sample that is not in this estimate was due at this time.
                    due = began + last.samples / sensors / rate
                    behind = max(behind, time.monotonic() - due)
            seconds, load = time.monotonic() - began, process.cpu_percent()
            await everyone
    print(
        f"  --forgetting {forgetting}: {last.samples:,} of {sensors * each:,} samples, "
        f"from {sends:,} sends, published after "
        f"{seconds:.1f} s, at most {behind:.2f} s behind, with the center at {load:.0f} % of a core"
    )


async def _memory(k: int) -> None:
    stream = Stream(k)
    with hosts.scratch_folder() as state:
        for run, label in enumerate(("first run", "after recovery"), 1):
            async with hosts.center(state, "--mode", "paper") as center:
                async with Sensor(center.endpoint) as sensor:
                    await sensor.send_many(*stream.draw(400))
                await hosts.estimate_with(center.endpoint, 400 * run)
                status, peak = Path(f"/proc/{center.child.process.pid}/status"), 0.0
                center.child.process.terminate()
                while status.exists() and "VmHWM:" in (text := status.read_text()):
                    peak = 1024 * float(text.split("VmHWM:")[1].split()[0])
                    await asyncio.sleep(0.05)
            print(f"  {label}: {peak / _MB:.0f} MB, where one matrix is {8 * k * k / _MB:.0f} MB")


async def _start() -> None:
    times: dict[str, list[float]] = {"center": [], "agent": [], "first": []}
    with hosts.scratch_folder() as state:
        for run in range(6):
            began = time.perf_counter()
            async with hosts.center(state) as center, Children() as children:
                await hosts.estimate_with(center.endpoint, 1) if run else None
                times["center"].append(time.perf_counter() - began)
                began = time.perf_counter()
                options = "--simulate", "--samples", 100, "--center", center.endpoint
                await children.start("agent", *options)
                await center.child.logged("joined")
                times["agent"].append(time.perf_counter() - began)
                began = time.perf_counter()
                await hosts.estimate_with(center.endpoint, 100 * (run + 1))
                times["first"].append(time.perf_counter() - began)
    ready, agent, first = (median(values[1:]) for values in times.values())
    print(f"  center {ready:.2f} s, agent {agent:.2f} s; its samples published {first:.2f} s later")


async def _soak(k: int, visits: int, each: int) -> None:
    G, y = Stream(k).draw(4 * each)
    options, at_once = ("--mode", "paper", "--wait", 0.01), 8

    async def visit(endpoint: str, number: int) -> None:
        rows = np.arange(each) + number % 4 * each
        async with Sensor(endpoint, f"visitor {number}") as sensor:
            await sensor.send_many(G[rows], y[rows])

    with hosts.scratch_folder() as state:
        async with hosts.center(state, *options) as center:
            process, most_memory, most_disk = psutil.Process(center.child.process.pid), 0, 0
            for done in range(at_once, visits + 1, at_once):
                await asyncio.gather(*(visit(center.endpoint, done - n) for n in range(at_once)))
                await hosts.estimate_with(center.endpoint, (done - at_once) * each)
                most_memory = max(most_memory, process.memory_info().rss)
                most_disk = max(most_disk, sum(path.stat().st_size for path in state.iterdir()))
                if done % (visits // 5) == 0:
                    print(
                        f"  up to {done * each:>9,} samples: at most {most_memory / _MB:.0f} MB of "
                        f"memory and {most_disk / _MB:.0f} MB of disk",
                        flush=True,
                    )
                    most_memory = most_disk = 0
            center.child.process.kill()
            await center.child.ended
        began = time.perf_counter()
        async with hosts.center(state, *options) as center:
            last = await hosts.estimate_with(center.endpoint, visits * each)
            print(f"  {last.samples:,} samples recovered in {time.perf_counter() - began:.1f} s")
