"""A center on PostgreSQL: its throughput beside SQLite's, and how soon a standby takes over."""

import asyncio
import signal
import time
from contextlib import aclosing
from statistics import median

from benchmarks.speed import hosts
from benchmarks.speed.service import time_a_sample
from benchmarks.speed.turns import Stream, report
from sensor_agent import Sensor, subscribe
from tests.postgres import running_server


def standby() -> None:
    """A PostgreSQL on this machine: `throughput` in auto mode, and takeovers at 50 samples/s."""
    with hosts.scratch_folder() as folder, running_server() as server:
        ours, theirs = [], []
        for turn in range(3):
            ours.append(asyncio.run(time_a_sample(server.url(server.new_schema()), "auto", 100)))
            theirs.append(asyncio.run(time_a_sample(folder / str(turn), "auto", 100)))
        report("a sample, on PostgreSQL", median(ours), "SQLite", median(theirs))
        for fault in signal.SIGKILL, signal.SIGSTOP:
            gap = asyncio.run(_takeover(server.url(server.new_schema()), fault))
            print(f"  after {fault.name}, a subscriber gets a new sample's estimate in {gap:.1f} s")


async def _takeover(url: str, fault: signal.Signals) -> float:
    stream, sent = Stream(100), 0

    async def send(sensor: Sensor) -> None:
        nonlocal sent
        while True:
            await sensor.send_many(*stream.draw(1))
            sent += 1
            await asyncio.sleep(0.02)

    async with hosts.center(url) as first, hosts.center(url) as second:
        both = f"{first.endpoint},{second.endpoint}"
        async with Sensor(both) as sensor, aclosing(subscribe(both)) as estimates:
            sending = asyncio.create_task(send(sensor))
            while (await anext(estimates)).samples < 100:
                pass
            first.child.process.send_signal(fault)
            began, before = time.perf_counter(), sent
            while (await anext(estimates)).samples <= before + 1:
                pass
            gap = time.perf_counter() - began
            sending.cancel()
            first.child.process.kill()
    return gap
