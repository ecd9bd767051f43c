"""Sensors and subscribers that come, go, lag and stall, over real sockets."""

import asyncio
import math
import time
from contextlib import AsyncExitStack

import numpy as np
import pytest
import zmq

from fusion_center.durability.run import Run
from online_lasso import Settings
from sensor_agent import ProtocolError, Sensor
from tests.data import sparse_samples
from tests.live import Raw, center, collecting, estimate_with, until
from tests.oracle import Oracle
from tests.processes import free_endpoint

G, Y, _ = sparse_samples(0, (400, 10))


async def send(endpoint, id, G, y, **options):
    async with Sensor(endpoint, id, **options) as sensor:
        await sensor.send_many(G, y)


@pytest.mark.parametrize(
    ("options", "dtype", "tolerance"),
    [
        ({}, float, 1e-8),
        ({}, complex, 1e-8),
        ({"nonnegative": True, "forgetting": 0.98}, float, 1e-8),
        ({"exact_step": True}, float, 1e-8),
        ({"weighted": True, "mu_decay": 0.4}, complex, 1e-4),
    ],
)
async def test_lock_step_run_follows_the_oracle_at_every_t(options, dtype, tolerance):
    G, y, _ = sparse_samples(1, (300, 3, 20), dtype)
    settings = Settings(mode="paper", **options)
    async with center(sensors=3, wait=math.inf, model=settings) as c, collecting(c.listen) as seen:
        await asyncio.gather(*(send(c.listen, f"s{n}", G[:, n], y[:, n]) for n in (2, 0, 1)))
        await until(lambda: seen and seen[-1].t == 300)
    assert [(e.t, e.samples) for e in seen] == [(t, 3 * t) for t in range(1, 301)]
    expected = Oracle(20, dtype=dtype, **options).trajectory(G, y)
    np.testing.assert_allclose([e.coef for e in seen], expected, rtol=0, atol=tolerance)


async def test_late_joiner_enters_the_next_instances():
    async with center(wait=math.inf) as c, Sensor(c.listen, "early") as early:
        await early.send_many(G[:100], Y[:100])
        await estimate_with(c.listen, 100)
        await send(c.listen, "late", G[200:250], Y[200:250])
        await early.send_many(G[100:200], Y[100:200])
        last = await estimate_with(c.listen, 250)
    oracle = Oracle(10)
    for t in range(200):
        rows = [t, t + 100] if 100 <= t < 150 else [t]
        oracle.update(G[rows], Y[rows])
    assert last.t == 200
    np.testing.assert_allclose(last.coef, oracle.x, rtol=0, atol=1e-8)


async def test_sensor_that_dies_is_soon_no_longer_waited_for(caplog):
    async with center(wait=3600, timeout=2) as c, Sensor(c.listen, "alive") as alive:
        with Raw(c.listen) as dying:
            await dying.hello("dying")
            await dying.samples(0, G[:5], Y[:5])
            await dying.receive("ack")
        await alive.send_many(G[5:50], Y[5:50])
        assert (await estimate_with(c.listen, 50)).t == 45
    assert "'dying' is lost" in caplog.text


async def test_slow_sensor_does_not_hold_a_fast_one_to_its_pace():
    fast, targets = np.tile(G, (150, 1)), np.tile(Y, 150)
    ticks = 0

    async def once_a_second(slow):
        nonlocal ticks
        while True:
            await slow.send(G[0], Y[0])
            ticks += 1
            await asyncio.sleep(1)

    async with center() as c:
        async with Sensor(c.listen, "slow") as slow:
            ticking = asyncio.create_task(once_a_second(slow))
            await send(c.listen, "fast", fast, targets)
            ticking.cancel()
        last = await estimate_with(c.listen, len(fast) + ticks)
    assert last.samples == len(fast) + ticks
    assert len(fast) <= last.t <= len(fast) + ticks


async def test_full_window_closes_instances_however_long_the_wait():
    async with center(wait=3600) as c, Sensor(c.listen, "silent"):
        await send(c.listen, "fast", np.tile(G, (100, 1)), np.tile(Y, 100))
        assert (await estimate_with(c.listen, 20_000)).t >= 20_000


async def test_late_subscriber_gets_the_latest_estimate_of_an_idle_center():
    async with center() as c:
        await send(c.listen, "a", G, Y)
        final = await estimate_with(c.listen, 400)
        first = await estimate_with(c.listen, 0)
    assert first.t == 400
    assert np.array_equal(first.coef, final.coef)


@pytest.mark.slow
async def test_stalled_subscriber_holds_nobody_up_and_catches_up():
    G, y, _ = sparse_samples(2, (100, 600))
    total = 20_000  # more estimates than its backlog holds
    async with center() as c:
        with Raw(c.publish, zmq.SUB, rcvhwm=1, rcvbuf=4096) as stalled:
            await stalled.receive()
            await send(c.listen, "a", np.tile(G, (total // 100, 1)), np.tile(y, total // 100))
            assert (await estimate_with(c.listen, total)).t == total
            times = [0]
            while times[-1] < total:
                times.append((await stalled.receive("estimate"))["t"])
    assert times == sorted(times)
    assert len(set(times)) < total


async def test_subscriber_sees_every_large_estimate_too():
    G, y, _ = sparse_samples(2, (100, 600))
    async with center() as c, collecting(c.listen) as seen:
        await send(c.listen, "a", G, y)
        await until(lambda: seen and seen[-1].t == 100)
    assert [estimate.t for estimate in seen] == list(range(1, 101))


async def test_sensor_and_subscriber_may_start_before_the_center():
    endpoint = free_endpoint()
    waiting = asyncio.create_task(estimate_with(endpoint, 400))
    sensor = await Sensor(endpoint, "a").__aenter__()
    await sensor.send_many(G, Y)
    async with center(listen=endpoint):
        await sensor.__aexit__(None)
        assert (await waiting).t == 400


@pytest.mark.slow
async def test_long_update_leaves_pings_answered_and_sensors_alive(monkeypatch, caplog):
    apply = Run.apply
    monkeypatch.setattr(Run, "apply", lambda *args: time.sleep(3) or apply(*args))
    async with center(timeout=2) as c, Sensor(c.listen, "a") as sensor:
        with Raw(c.listen) as raw:
            await raw.hello("raw")
            await sensor.send(G[0], Y[0])
            answers = 0
            while c.estimate() is None:
                await raw.send("ping")
                await raw.receive("ping")
                answers += 1
                await asyncio.sleep(0.1)
    assert answers > 10
    assert "lost" not in caplog.text


async def test_goodbye_asked_again_is_answered_again():
    async with center() as c:
        with Raw(c.listen) as raw:
            await raw.hello("raw")
            await raw.samples(0, G[:5], Y[:5])
            for _ in range(2):
                await raw.send("goodbye", sent=5)
                assert (await raw.receive("goodbye", "error"))["sent"] == 5


async def come_and_go(endpoint, id):
    with Raw(endpoint) as raw:
        await raw.hello(id, stream="file")
        await raw.samples(0, G[:5], Y[:5])
        await raw.send("goodbye", sent=5)
        await raw.receive("goodbye")


async def test_hello_held_up_until_after_the_goodbye_does_not_stop_lock_step(caplog):
    async with center(wait=math.inf, timeout=2) as c:
        await come_and_go(c.listen, "gone")
        with Raw(c.listen) as stale:
            await stale.hello("gone", stream="file")
            await stale.samples(0, G[:5], Y[:5])
            await stale.receive("ack")
        await send(c.listen, "alive", G[5:50], Y[5:50])
        assert (await estimate_with(c.listen, 50)).t == 50
    assert "instances wait" not in caplog.text


async def test_stream_resumed_after_its_goodbye_is_waited_for(caplog):
    async with center(wait=math.inf, timeout=2) as c:
        await come_and_go(c.listen, "back")
        with Raw(c.listen) as back:
            await back.hello("back", stream="file")
            async with Sensor(c.listen, "other") as other:
                await other.send_many(G[10:20], Y[10:20])
                await other.flush()
            await back.samples(5, G[5:10], Y[5:10])
            assert (await estimate_with(c.listen, 15)).t == 10
        await until(lambda: "'back' is lost: with --wait inf" in caplog.text)


async def test_crowd_is_acknowledged_in_rounds_and_nothing_is_lost():
    async def trickle(sensor):
        for g, y in zip(G[:3], Y[:3], strict=True):
            await sensor.send(g, y)
            await sensor.flush()

    async with center() as c, AsyncExitStack() as stack:
        sensors = [await stack.enter_async_context(Sensor(c.listen)) for _ in range(80)]
        await asyncio.gather(*map(trickle, sensors))
        assert (await estimate_with(c.listen, 240)).samples == 240


async def test_new_sensor_with_a_used_id_sends_new_samples():
    async with center() as c:
        for _ in range(2):
            await send(c.listen, "roof", G, Y)
        assert (await estimate_with(c.listen, 800)).t == 800


async def test_columns_in_another_order_are_matched_by_name():
    names = list("abcdefghij")
    async with center() as c:
        await send(c.listen, "first", G[:200], Y[:200], names=names)
        await send(c.listen, "second", G[200:, ::-1], Y[200:], names=names[::-1])
        last = await estimate_with(c.listen, 400)
        with pytest.raises(ProtocolError, match="missing 'j', unexpected 'z'"):
            await send(c.listen, "third", G, Y, names=[*names[:-1], "z"])
    assert list(last.names) == names
    np.testing.assert_allclose(last.coef, Oracle(10).trajectory(G, Y)[-1], rtol=0, atol=1e-8)


async def test_center_without_a_journal_applies_what_is_queued_before_it_stops():
    async with center(wait=math.inf, sensors=2) as c:
        await send(c.listen, "a", G, Y)
        assert c.estimate() is None
    assert c.estimate().samples == 400
