"""The live service at K = 100, against the barest asyncio loop that could stand in for it."""

import asyncio
import os
import time
from contextlib import aclosing
from pathlib import Path
from statistics import median

import msgpack
import numpy as np
import zmq
import zmq.asyncio

from benchmarks.speed import hosts
from benchmarks.speed.turns import Stream, report
from sensor_agent import Sensor, subscribe

_K, _SENSORS, _TURNS = 100, 8, 3
_SAMPLE = msgpack.packb({"g": np.ones(_K).tobytes(), "y": 1.0})


def throughput() -> None:
    """A durable center, 8 sensors over TCP, and a subscriber that reads every estimate."""
    cases = {
        "paper mode, send_many of 100": ("paper", 100),
        "auto mode, send_many of 100": ("auto", 100),
        "paper mode, send": ("paper", 1),
    }
    bare, ours = {1: list[float](), 100: list[float]()}, {case: list[float]() for case in cases}
    for _ in range(_TURNS):
        for batch, times in bare.items():
            times.append(asyncio.run(_bare_loop(batch)))
        for case, options in cases.items():
            with hosts.scratch_folder() as state:
                ours[case].append(asyncio.run(time_a_sample(state, *options)))
    for case, times in ours.items():
        rate = f"{case}: {1e6 / median(times):,.0f}/s"
        for batch in sorted({1, cases[case][1]}):
            report(rate, median(times), f"bare loop of {batch}", median(bare[batch]))


def latency() -> None:
    """From send to the subscriber at 200 Hz, against a bare echo and one fsync."""
    for mode in ("paper", "auto"):
        times = asyncio.run(_latencies(mode))
        echo, sync = median(times["echo"]), median(times["fsync"])
        for name, share in (("median", 50), ("p99", 99)):
            ours = float(np.percentile(times["ours"], share))
            peer = np.percentile(np.add(times["echo"], times["fsync"]), share)
            report(f"{mode} mode, {name}", ours, "echo + fsync", float(peer))
        print(f"  median echo {echo:.0f} µs, fsync {sync:.0f} µs")


async def time_a_sample(state: Path | str, mode: str, batch: int) -> float:
    first, last = 20_000, 60_000 if batch == 1 else 320_000
    options = "--mode", mode, "--sensors", _SENSORS, "--wait", "inf"
    async with hosts.center(state, *options) as center:
        with hosts.in_process(_stream, center.endpoint, batch):
            async with aclosing(subscribe(center.endpoint)) as estimates:
                while (start := await anext(estimates)).samples < first:
                    pass
                began, seen = time.perf_counter(), 1
                while (end := await anext(estimates)).samples < last:
                    seen += 1
                seconds = time.perf_counter() - began
    assert seen == end.t - start.t, "the subscriber missed estimates"
    return seconds / (end.samples - start.samples) * 1e6


async def _stream(endpoint: str, batch: int) -> None:
    stream = Stream(_K)

    async def sensor(G: np.ndarray) -> None:
        async with Sensor(endpoint) as link:
            while True:
                # The same noise again and again would be a dense signal.
                y = stream.measure(G)
                for i in range(0, len(y), batch):
                    rows = slice(i, i + batch)
                    await (
                        link.send(G[i], y[i]) if batch == 1 else link.send_many(G[rows], y[rows])
                    )

    await asyncio.gather(*map(sensor, stream.draw(_SENSORS, 5000)[0]))


async def _bare_loop(batch: int) -> float:
    """The time for a sample, where a message holds `batch` of them."""
    with zmq.asyncio.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 0
        with hosts.in_process(_flood, socket.bind_to_random_port("tcp://127.0.0.1"), batch):
            for count in (2000, 20_000):
                began = time.perf_counter()
                for _ in range(count):
                    _, frame = await socket.recv_multipart()
                    np.frombuffer(msgpack.unpackb(frame)["g"])
            return (time.perf_counter() - began) / (count * batch) * 1e6


async def _flood(port: int, batch: int) -> None:
    message = msgpack.packb({"g": np.ones(batch * _K).tobytes(), "y": np.ones(batch).tobytes()})
    sockets = [zmq.Context.instance().socket(zmq.DEALER) for _ in range(_SENSORS)]
    for socket in sockets:
        socket.connect(f"tcp://127.0.0.1:{port}")
    while True:
        for socket in sockets:
            socket.send(message)


async def _echo(port: int) -> None:
    socket = zmq.asyncio.Context.instance().socket(zmq.ROUTER)
    socket.connect(f"tcp://127.0.0.1:{port}")
    while True:
        connection, frame = await socket.recv_multipart()
        await socket.send_multipart([connection, msgpack.packb(msgpack.unpackb(frame))])


async def _latencies(mode: str) -> dict[str, list[float]]:
    G, y = Stream(_K).draw(1200)
    times: dict[str, list[float]] = {"ours": [], "echo": [], "fsync": []}
    with (
        hosts.scratch_folder() as state,
        zmq.asyncio.Context() as context,
        context.socket(zmq.DEALER) as socket,
        hosts.in_process(_echo, socket.bind_to_random_port("tcp://127.0.0.1")),
        Path(state, "synced").open("ab", buffering=0) as file,
    ):
        async with (
            hosts.center(state / "state", "--mode", mode) as center,
            Sensor(center.endpoint) as sensor,
            aclosing(subscribe(center.endpoint)) as estimates,
        ):
            for g, target in zip(G, y, strict=True):
                for name, values in times.items():
                    await asyncio.sleep(0.005 / len(times))
                    began = time.perf_counter()
                    if name == "ours":
                        await sensor.send(g, target)
                        await anext(estimates)
                    elif name == "echo":
                        await socket.send(msgpack.packb({"g": g.tobytes(), "y": float(target)}))
                        msgpack.unpackb(await socket.recv())
                    else:
                        file.write(_SAMPLE)
                        os.fsync(file.fileno())
                    values.append((time.perf_counter() - began) * 1e6)
    return {name: values[200:] for name, values in times.items()}
