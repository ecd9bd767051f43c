"""Agents that restart, clash, or meet a center that has forgotten them."""

import asyncio
import shutil

import numpy as np
import pytest

from fusion_sources import Batch
from sensor_agent import ProtocolError, Sensor
from sensor_agent.feed import feed
from tests.data import sparse_samples, write_csv
from tests.live import Raw, center, collecting, estimate_with, until
from tests.processes import free_endpoint

G, Y, _ = sparse_samples(0, (300, 5))


class Rows:
    features, names, complex, replayable = 5, None, False, True

    def __init__(self, G, y):
        self.G, self.y = G, y

    def batches(self):
        return (Batch(self.G[i : i + 64], self.y[i : i + 64]) for i in range(0, len(self.y), 64))


async def test_only_what_the_center_lacks_is_sent():
    changed = np.r_[Y[:-1], 0.0]
    runs = [
        (Rows(G[:100], Y[:100]), 100),
        (Rows(G[:100], Y[:100]), 0),  # the same again
        (Rows(G, Y), 200),  # grown
        (Rows(G, changed), 300),  # another, though it starts alike
        (Rows(G, changed), 0),
        (Rows(G[:50], Y[:50]), 50),  # shorter
        (Rows(G[:55], Y[:55]), 5),  # which then grows
        (Rows(G[::-1], Y[::-1]), 300),
        (Rows(G, Y), 0),  # back to an earlier one
    ]
    async with center() as c:
        assert [await feed(rows, c.listen, "a") for rows, _ in runs] == [new for _, new in runs]
    assert c.estimate().samples == sum(new for _, new in runs)


@pytest.mark.slow
def test_killed_agent_says_where_it_resumes(processes, tmp_path):
    center, file = processes.center("--mode", "paper"), write_csv(tmp_path / "a.csv", G, Y)
    command = ("agent", file, "--target=y", "--center", center.endpoint)
    first = processes.start(*command, "--rate", 5)
    processes.last_estimate(center.endpoint, 3)
    first.kill()
    row = int(processes.run(*command).logged(r"resuming after row (\d+)")[1])
    assert 3 <= row < 300
    assert processes.last_estimate(center.endpoint, 300)["samples"] == 300


async def test_second_live_sensor_with_an_id_is_refused():
    async with center() as c, Sensor(c.listen, "roof") as first:
        with pytest.raises(ProtocolError, match="already has the id 'roof'"):
            async with Sensor(c.listen, "roof") as second:
                await second.send_many(G, Y)
        await first.send(G[0], Y[0])
    assert c.estimate().samples == 1


async def test_id_of_a_closed_connection_is_free_at_once():
    async with center(timeout=3600) as c:
        with Raw(c.listen) as dead:
            await dead.hello("roof")
        async with Sensor(c.listen, "roof") as sensor:
            await sensor.send(G[0], Y[0])
    assert c.estimate().samples == 1


@pytest.mark.slow
async def test_sensor_and_subscriber_say_that_the_state_is_lost(caplog):
    endpoint = free_endpoint()
    first = await center(listen=endpoint).__aenter__()
    async with Sensor(endpoint, "a") as sensor, collecting(endpoint) as seen:
        await sensor.send_many(G[:200], Y[:200])
        await until(lambda: seen and seen[-1].t == 200)
        await first.__aexit__()
        await sensor.send_many(G[200:], Y[200:])
        async with center(listen=endpoint):
            await until(lambda: seen[-1].t == 100)
    assert "lost its state: 200 acknowledged samples of 'a'" in caplog.text
    assert "lost its state: t starts again" in caplog.text


@pytest.mark.slow
def test_agent_gives_a_center_that_lost_its_state_the_whole_file(processes, tmp_path):
    options, endpoint = ("--mode", "paper", "--state", "off"), free_endpoint()
    first = processes.center(*options, listen=endpoint)
    file = write_csv(tmp_path / "a.csv", G[:40], Y[:40])
    agent = processes.start("agent", file, "--target=y", "--center", endpoint, "--rate", 10)
    first.logged("joined")
    first.terminate()
    first.finish()
    processes.center(*options, listen=endpoint)
    assert "lost its state" in agent.finish().log
    assert processes.last_estimate(endpoint, 40)["samples"] == 40


async def test_send_waits_while_too_much_is_unacknowledged():
    async with center(sensors=2) as c, Sensor(c.listen, "a") as sensor:

        async def flood():
            for _ in range(200):
                await sensor.send_many(G, Y)

        flooding = asyncio.create_task(flood())
        assert not (await asyncio.wait([flooding], timeout=0.5))[0]
        async with Sensor(c.listen, "b"):
            await flooding
        assert (await estimate_with(c.listen, 200 * len(G))).samples == 200 * len(G)


@pytest.mark.slow
async def test_caller_that_blocks_past_the_timeout_still_delivers(processes):
    center = processes.center("--mode", "paper", "--timeout", 2)
    async with Sensor(center.endpoint, "a") as sensor:
        await sensor.send(G[0], Y[0])
        await estimate_with(center.endpoint, 1)
        # Each of these waits blocks the loop, as time.sleep would.
        center.logged("'a' is lost")
        await sensor.send(G[1], Y[1])
        assert processes.last_estimate(center.endpoint, 2)["samples"] == 2


async def test_forwarder_that_hangs_up_is_no_refusal():
    endpoint, calls = free_endpoint(), []
    port = int(endpoint.rpartition(":")[2])
    forwarder = await asyncio.start_server(lambda _, w: calls.append(w.close()), "127.0.0.1", port)
    sensor = await Sensor(endpoint, "a").__aenter__()
    await sensor.send(G[0], Y[0])
    async with forwarder:
        await until(lambda: len(calls) > 10)
    async with center(listen=endpoint) as c:
        await sensor.__aexit__(None)
    assert c.estimate().samples == 1


async def test_subscriber_notices_a_state_restored_from_a_backup(tmp_path, caplog):
    endpoint, live, backup = free_endpoint(), tmp_path / "live", tmp_path / "backup"
    async with center(state=live) as c:
        await feed(Rows(G[:10], Y[:10]), c.listen, "a")
    shutil.copytree(live, backup)
    first = await center(listen=endpoint, state=live).__aenter__()
    async with collecting(endpoint) as seen:
        await feed(Rows(G, Y), endpoint, "a")
        await until(lambda: seen and seen[-1].t == 300)
        await first.__aexit__()
        async with center(listen=endpoint, state=backup):
            await until(lambda: seen[-1].t == 10)
    assert "lost its state" in caplog.text
