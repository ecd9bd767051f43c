"""A center that the system allows fewer open files than it has clients."""

import asyncio
import json
import resource
import sys
import urllib.request
from contextlib import AsyncExitStack, ExitStack
from functools import partial

import pytest

from protocol import ProtocolError
from sensor_agent import Sensor
from tests.live import Raw, estimate_with

pytestmark = pytest.mark.slow


def allowing(soft, hard):
    return partial(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))


@pytest.fixture
def cramped(processes):
    center = processes.center("--http=127.0.0.1:0", "--timeout=60", preexec_fn=allowing(64, 256))
    center.room = int(center.logged(r"at most (\d+) sensors, .* 256 open files")[1])
    assert 150 < center.room < 230
    yield center
    center.terminate()
    lines = [line for line in center.finish().log.splitlines() if " sensor '" not in line]
    assert len(lines) < 30, lines[:50]


async def test_surplus_sensors_are_told_why_and_the_rest_are_served(cramped):
    async def send(stack):
        sensor = await stack.enter_async_context(Sensor(cramped.endpoint))
        await sensor.send([1.0, 2.0], 3.0)
        await sensor.flush()

    async def visit(done):
        async with AsyncExitStack() as stack:
            await send(stack)
            done.set_result(None)
            await over.wait()

    over, served = asyncio.Event(), [asyncio.Future() for _ in range(300)]
    visits = [asyncio.create_task(visit(done)) for done in served]
    for either in zip(visits, served, strict=True):
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    count = sum(done.done() for done in served)
    assert (await estimate_with(cramped.endpoint, count)).samples == count == cramped.room
    over.set()
    refusals = [end for end in await asyncio.gather(*visits, return_exceptions=True) if end]
    assert len(refusals) == 300 - count
    assert all(isinstance(end, ProtocolError) and "ulimit -n" in str(end) for end in refusals)


async def test_clients_that_stay_after_a_refusal_leave_the_center_working(cramped):
    with ExitStack() as stack:
        clients = [stack.enter_context(Raw(cramped.endpoint)) for _ in range(300)]

        async def answer(id, client):
            while not await client.socket.poll(0):
                await client.send("hello", id=id, session=id)
                await client.socket.poll(1000)
            return (await client.receive())["type"]

        answers = await asyncio.gather(*(answer(str(n), c) for n, c in enumerate(clients)))
        assert answers.count("error") >= 300 - cramped.room - 24
        assert "out of open files" in cramped.log
        client = clients[answers.index("welcome")]
        await client.samples(0, [[1.0]], [2.0])
        assert (await estimate_with(cramped.endpoint, 1)).t == 1
        page = cramped.logged(r"page at (\S+)")[1]
        with urllib.request.urlopen(f"{page}api/status") as response:
            assert json.load(response)["healthy"]


def test_quorum_that_cannot_fit_is_refused(processes):
    center = processes.start("center", "--sensors=300", preexec_fn=allowing(256, 256))
    assert "not 300, as the system allows it 256 open files" in center.refusal()


@pytest.mark.parametrize("opening", ["center()", "Sensor(free_endpoint())"])
def test_library_raises_the_limit(processes, opening):
    code = f"""
import asyncio, resource
from sensor_agent import Sensor
from tests.live import center
from tests.processes import free_endpoint

async def main():
    await {opening}.__aenter__()
    print(resource.getrlimit(resource.RLIMIT_NOFILE))

asyncio.run(main())
"""
    process = processes.spawn(sys.executable, "-c", code, preexec_fn=allowing(64, 1000))
    assert process.finish().output == "(1000, 1000)\n"
