"""The clients for plain scripts and notebooks. The center runs in the test's own event loop."""

import asyncio
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sensor_agent import ProtocolError, blocking
from sensor_agent.blocking import Sensor, subscribe
from tests.data import ROOT, sparse_samples
from tests.live import center, estimate_with
from tests.oracle import Oracle

G, Y, _ = sparse_samples(0, (40, 3))


def assert_taken(endpoint, id):
    with pytest.raises(ProtocolError, match="already has the id"), Sensor(endpoint, id) as twin:
        twin.send(G[1], Y[1])


async def test_a_script_sends_and_subscribes():
    def script():
        with Sensor(c.listen, "roof") as sensor, subscribe(c.listen) as estimates:
            sensor.send(G[0], Y[0])
            first = next(estimates)
            with pytest.raises(ValueError, match="wrong length"):
                sensor.send([1], 1)
            sensor.send_many(G[1:], Y[1:])
            seen = [first, *(next(estimates) for _ in Y[1:])]
        assert list(estimates) == []
        with pytest.raises(RuntimeError, match="closed"):
            sensor.send(G[0], Y[0])
        return seen

    async with center() as c:
        seen = await asyncio.to_thread(script)
    np.testing.assert_allclose([e.coef for e in seen], Oracle(3).trajectory(G, Y), atol=1e-8)


async def test_a_timeout_loses_no_estimate():
    def script():
        with Sensor(c.listen) as sensor, subscribe(c.listen, timeout=0.02) as estimates:
            with pytest.raises(TimeoutError, match="no new estimate"):
                next(estimates)
            sensor.send(G[0], Y[0])
            while True:
                try:
                    return next(estimates).t
                except TimeoutError:
                    continue

    async with center() as c:
        assert await asyncio.to_thread(script) == 1


async def test_threads_share_a_sensor():
    def script():
        sensor = Sensor(c.listen)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(sensor.send, G, Y))
        sensor.close()

    async with center() as c:
        await asyncio.to_thread(script)
        assert (await estimate_with(c.listen, 40)).samples == 40


async def test_an_id_is_refused_while_in_use_and_free_once_its_sensor_is_dropped():
    def script():
        sensor = Sensor(c.listen, "roof")
        sensor.send(G[0], Y[0])
        assert_taken(c.listen, "roof")
        sensor = Sensor(c.listen, "roof")
        sensor.send(G[1], Y[1])
        sensor.close()

    async with center() as c:
        await asyncio.to_thread(script)
        assert (await estimate_with(c.listen, 2)).samples == 2


async def test_a_script_that_never_closes_loses_nothing_and_loads_no_estimator(processes):
    async with center() as c:
        script = f"""
import sys
from sensor_agent.blocking import Sensor
sensor = Sensor({c.listen!r})
sensor.send_many([[1, 2]] * 5000, [3] * 5000)
print(sorted({{"numba", "scipy", "pandas"}} & sys.modules.keys()))
"""
        process = await asyncio.to_thread(processes.spawn(sys.executable, "-c", script).finish)
        assert (process.output, process.log) == ("[]\n", "")
        assert (await estimate_with(c.listen, 5000)).samples == 5000


@pytest.mark.slow
async def test_it_stays_connected_while_its_caller_sleeps():
    def script():
        with Sensor(c.listen, "roof") as sensor:
            sensor.send(G[0], Y[0])
            time.sleep(4)
            # The center gives the id of a sensor that has fallen silent to the next one.
            assert_taken(c.listen, "roof")

    async with center(timeout=3) as c:
        await asyncio.to_thread(script)


async def test_ctrl_c_just_as_a_wait_begins_loses_no_estimate(monkeypatch):
    start = blocking._start

    def interrupted(work):
        start(work)
        monkeypatch.undo()
        raise KeyboardInterrupt

    def script():
        with blocking.subscribe(c.listen, timeout=60) as estimates:
            monkeypatch.setattr(blocking, "_start", interrupted)
            with pytest.raises(KeyboardInterrupt):
                next(estimates)
            with blocking.Sensor(c.listen) as sensor:
                sensor.send([1, 0], 3)
            assert next(estimates).t == 1

    async with center() as c:
        await asyncio.to_thread(script)


@pytest.mark.slow
async def test_it_works_across_the_cells_of_a_jupyter_kernel(tmp_path, monkeypatch):
    jupyter = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipykernel")
    for name in ("JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))

    async def cell(code, on_output=lambda: None):
        printed = []

        def hook(message):
            if message["msg_type"] == "stream":
                printed.append(message["content"]["text"])
                on_output()

        reply = await client.execute_interactive(code, timeout=120, output_hook=hook)
        return reply["content"].get("ename") or "".join(printed).strip()

    kernel, client = await jupyter.start_new_async_kernel(startup_timeout=120)
    interrupts = []
    try:
        async with center() as c:
            opening = (
                "import asyncio; from sensor_agent.blocking import Sensor, subscribe\n"
                f"sensor, estimates = Sensor({c.listen!r}), subscribe({c.listen!r})\n"
                "print(asyncio.get_running_loop().is_running())"
            )
            assert await cell(opening) == "True"
            assert await cell("sensor.send({'a': 1, 'b': 0}, 3); print(next(estimates).t)") == "1"
            stopped = await cell(
                "print('waiting', flush=True); next(estimates)",
                lambda: interrupts.append(asyncio.create_task(kernel.interrupt_kernel())),
            )
            assert stopped == "KeyboardInterrupt"
            last = "sensor.send({'b': 0, 'a': 1}, 3); sensor.close(); print(next(estimates))"
            assert (await cell(last)).startswith("<Estimate at t=2, 1 of 2 nonzero: a=")
    finally:
        client.stop_channels()
        await kernel.shutdown_kernel(now=True)
