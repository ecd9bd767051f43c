"""A center inside a test's own event loop, and clients that speak the wire by hand."""

import asyncio
from contextlib import aclosing, asynccontextmanager

import msgpack
import numpy as np
import zmq
import zmq.asyncio

from fusion_center import Center, CenterConfig
from online_lasso import Settings
from protocol import endpoints
from sensor_agent import subscribe


def center(**options):
    defaults = {"listen": "tcp://127.0.0.1:0", "state": None, "model": Settings(mode="paper")}
    return Center(CenterConfig(**defaults | options))


async def until(condition):
    async with asyncio.timeout(120):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


async def estimate_with(endpoint, samples, **options):
    """Subscribe, and return the first estimate with at least so many samples."""
    async with aclosing(subscribe(endpoint, **options)) as estimates:
        async for estimate in estimates:
            if estimate.samples >= samples:
                return estimate


@asynccontextmanager
async def collecting(endpoint):
    """Yield a list that fills with estimates. The subscription is in place on entering."""
    seen = []

    async def collect():
        async for estimate in subscribe(endpoint):
            seen.append(estimate)

    # A new subscriber makes the center repeat itself, which a probe that came first can hear.
    with Raw(endpoints.publishing(endpoint), zmq.SUB) as probe:
        await probe.receive()
        task = asyncio.create_task(collect())
        await probe.receive()
        await probe.receive()
    try:
        yield seen
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


class Raw:
    """A client written from docs/protocol.md, free to break its rules."""

    def __init__(self, endpoint, kind=zmq.DEALER, **options):
        self.socket = zmq.asyncio.Context.instance().socket(kind)
        for name, value in ({"linger": 0} | options).items():
            setattr(self.socket, name, value)
        if kind == zmq.SUB:
            self.socket.subscribe(b"")
        self.socket.connect(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    async def send(self, type, **fields):
        await self.socket.send(msgpack.packb({"v": 1, "type": type} | fields))

    async def samples(self, seq, G, y):
        g, y = (np.asarray(values, "<f8").tobytes() for values in (G, y))
        await self.send("samples", seq=seq, g=g, y=y)

    async def hello(self, id, **fields):
        await self.send("hello", **{"id": id, "session": f"session of {id}"} | fields)
        return await self.receive("welcome", "error")

    async def receive(self, *types):
        while True:
            assert await self.socket.poll(120_000), "the center did not answer"
            message = msgpack.unpackb(await self.socket.recv())
            if not types or message["type"] in types:
                return message
