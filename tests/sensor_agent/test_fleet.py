"""One agent that speaks for many sensors."""

import asyncio
import math
import os
import socket

import numpy as np
import pandas as pd
import pytest

from online_lasso import OnlineLasso, Settings
from protocol.limits import Limits
from sensor_agent import ProtocolError, Sensor, fleet
from sensor_agent.feed import feed
from sparse_fusion.options.source import default_id
from tests.fusion_sources.reading import opened, saved
from tests.live import center, estimate_with, until


def table(count, sensors="pqr", seed=0):
    numbers = np.random.default_rng(seed).integers(-99, 99, (count, 3))
    return pd.DataFrame(numbers, columns=[*"aby"]).assign(id=np.resize([*sensors], count))


def source(folder, frame, **options):
    return opened(saved(folder, frame.to_csv(index=False)), sensor="id", **options)


def held(center):
    """How many samples the center has of each sensor."""
    counts = {}
    for (sensor, _), position in center._core.runs[""].ledger.streams.items():
        counts[sensor] = counts.get(sensor, 0) + position.samples
    return counts


async def test_lockstep_center_makes_an_instance_of_each_round(tmp_path):
    frame = table(300)
    async with center(wait=math.inf, sensors=3) as c:
        assert await feed(source(tmp_path, frame), c.listen, "") == 300
        assert held(c) == dict.fromkeys("pqr", 100)
    model = OnlineLasso.from_settings(2, Settings(mode="paper"), float)
    model.update_many(
        frame[[*"ab"]].to_numpy().reshape(-1, 3, 2), frame.y.to_numpy().reshape(-1, 3)
    )
    assert c.estimate().t == 100
    np.testing.assert_allclose(c.estimate().coef, model.coef_, rtol=1e-12)


async def test_each_sensor_resumes_by_itself(tmp_path):
    frame = table(300)
    altered = frame.assign(y=frame.y.mask(frame.index == 100, 1000))
    runs = [
        (frame[:100], 100),
        (frame[:100], 0),
        (frame[(frame.index < 100) | (frame.id == "q")], 67),  # one has got further
        (frame, 133),
        (frame.sort_values("id", kind="stable"), 0),  # the same rows of each, in another order
        (pd.concat([frame, table(5, "s")]), 5),
        (altered, 100),  # only that sensor's data is other data
        (altered, 0),
        (frame[:299], 99),  # one has fewer than it sent
    ]
    async with center() as c:
        sent = [await feed(source(tmp_path, own), c.listen, "site") for own, _ in runs]
        assert sent == [count for _, count in runs]
        assert held(c) == {"site/p": 100, "site/q": 200, "site/r": 199, "site/s": 5}
    assert c.estimate().samples == sum(sent)


async def test_rate_does_not_apply_to_the_rows_that_are_passed_over(tmp_path):
    async with center() as c:
        await feed(source(tmp_path, table(300)[:299]), c.listen, "")
        assert await feed(source(tmp_path, table(300)), c.listen, "", rate=1e-3) == 1


@pytest.mark.slow
async def test_sensor_whose_rows_have_run_out_does_not_block_lockstep(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "_STALL", 0.25)
    frame = pd.concat([table(10, "pq"), table(100_000, "p"), table(10, "q")])
    async with center(wait=math.inf) as c:
        assert await feed(source(tmp_path, frame), c.listen, "") == len(frame)
        assert (await estimate_with(c.listen, len(frame))).samples == len(frame)


async def test_live_sensors_join_as_they_come_and_a_clash_ends_the_run():
    out, into = os.pipe()
    with open(out, "rb"), open(into, "wb", 0) as pipe:
        pipe.write(b"id,a,y\np,1,2\n")
        live = opened(f"/dev/fd/{out}", sensor="id")
        async with center() as c, Sensor(c.listen, "taken"):
            feeding = asyncio.create_task(feed(live, c.listen, ""))
            await until(lambda: held(c) == {"p": 1})
            pipe.write(b"q,3,4\np,5,6\n")
            await until(lambda: held(c) == {"p": 2, "q": 1})
            pipe.write(b"taken,3,4\n")
            with pytest.raises(ProtocolError, match="already has the id 'taken'"):
                await feeding


@pytest.mark.slow
@pytest.mark.parametrize("follow", [[], ["--follow"]])
def test_killed_agent_sends_every_row_once(processes, tmp_path, follow):
    center, frame = processes.center("--mode", "paper"), table(600, "pqrstu")
    path = saved(tmp_path, frame.to_csv(index=False))
    command = ("agent", path, "--target=y", "--sensor=id", "--center", center.endpoint)
    first = processes.start(*command, *follow, "--rate", 20)
    asyncio.run(estimate_with(center.endpoint, 10))
    first.kill()
    second = processes.start(*command, *follow)
    assert 10 <= int(second.logged(r"resuming after (\d+) rows")[1]) < 600
    asyncio.run(estimate_with(center.endpoint, 600))
    if follow:
        second.terminate()
    second.finish()
    assert asyncio.run(estimate_with(center.endpoint, 600)).samples == 600


async def test_silent_sensors_give_up_their_places_and_a_surplus_one_stops_no_other(caplog):
    out, into = os.pipe()
    with open(out, "rb"), open(into, "wb", 0) as pipe:
        pipe.write(b"id,a,y\np,1,2\nq,1,2\n")
        live = opened(f"/dev/fd/{out}", sensor="id")
        async with center(limits=Limits(max_sensors=2), timeout=2, wait=0) as c:
            feeding = asyncio.create_task(feed(live, c.listen, ""))
            await until(lambda: held(c) == {"p": 1, "q": 1})
            pipe.write(b"p,1,2\nq,1,2\nr,3,4\n")
            await until(lambda: held(c) == {"p": 2, "q": 2})
            assert "the rows of the sensor 'r' are left out" in caplog.text
            await asyncio.sleep(2.1)
            pipe.write(b"r,3,4\np,5,6\n")
            await until(lambda: held(c) == {"p": 3, "q": 2, "r": 1})
            pipe.close()
            with pytest.raises(ProtocolError, match="limit of 2 sensors"):
                await feeding


async def test_refused_model_stops_no_other_group(tmp_path):
    grouped = opened(saved(tmp_path, table(30).to_csv(index=False)), group="id")
    async with center() as c:
        async with Sensor(c.listen, model="q") as other:
            await other.send([1.0], 1.0)
        with pytest.raises(ProtocolError, match="the run has K = 1"):
            await feed(grouped, c.listen, "file")
        assert [c.estimate(model).t for model in "pqr"] == [10, 1, 10]


def test_default_id_names_the_source_and_not_the_process(monkeypatch):
    sources = [
        ("mqtt://broker/lab/#", "lab/power"),
        ("mqtt://broker/lab/#", "lab/flow"),
        ("mqtt://broker/hall/#", "lab/power"),
        ("mqtt://localhost:1883/lab/#", "lab/power"),
        ("/dev/ttyUSB0", "y"),
    ]
    before = [default_id(*own) for own in sources]
    monkeypatch.setattr(os, "getpid", lambda: 1)
    assert [default_id(*own) for own in sources] == before
    assert len({*before}) == len(sources)
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    assert [own for own in sources if default_id(*own) not in before] == [sources[3]]
