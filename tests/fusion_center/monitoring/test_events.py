"""A live center's events and rows: through the command and the route, and across restarts."""

import asyncio
import json
import math
import signal
from contextlib import AsyncExitStack

import numpy as np
import pytest

from online_lasso import Settings
from sensor_agent import Sensor
from sparse_fusion.asking import AskOptions
from sparse_fusion.commands.events import _events, events
from tests.data import sparse_samples, write_csv
from tests.live import center, estimate_with
from tests.monitoring import ANY_PORT, asked
from tests.processes import eventually, free_endpoint, free_port

NEW_YEAR = 1_672_531_200  # 2023


async def stuck_for_a_while(service, model=""):
    """Four sensors with a sample a minute, of which d is stuck from minute 200 to 400."""
    G, y, _ = sparse_samples(0, (4, 600, 5))
    y[3, 200:400] = 25

    async def send(id, rows, values):
        async with Sensor(service.listen, id, model=model) as sensor:
            await sensor.send_many(rows, values, time=NEW_YEAR + 60 * np.arange(600))

    await asyncio.gather(*map(send, "abcd", G, y))
    await estimate_with(service.listen, 2400, model=model)


def lockstep(**options):
    return center(
        **{"http": ANY_PORT, "model": Settings(), "sensors": 4, "wait": math.inf} | options
    )


async def test_command_lists_and_filters_events_with_their_samples_times(capsys, monkeypatch):
    async def listed(**options):
        await asyncio.to_thread(events, **{"json": True} | options, center=AskOptions(service.page))
        return capsys.readouterr().out.splitlines()

    monkeypatch.setattr("fusion_center.monitoring.web.event_list._MOST", 3)
    async with lockstep() as service:
        await stuck_for_a_while(service)
        await stuck_for_a_while(service, "b*")
        await stuck_for_a_while(service, "b7")
        left, back = map(json.loads, await listed(sensor="d", model_name=""))
        assert left.items() >= {"model": "", "sensor": "d", "kind": "left_out"}.items()
        assert "2023-01-01T03:20" <= left["time"] < "2023-01-01T04:00"
        assert back["kind"] == "taken_back"
        assert len(await listed(sensor="d")) == 6
        assert len(await listed(sensor="d", model_name="b*")) == 4
        assert len(await listed(sensor="d", model_name=r"b\*")) == 2
        assert await listed(since="1h") == await listed(since="9999-12-31T23:59:59.999999") == []
        (line,) = await listed(since=back["time"], sensor="d", model_name="b7", json=False)
        assert line.startswith("2023-01-01 0")
        assert line.endswith(f"b7: {back['text']}")
        with pytest.raises(ValueError, match="tuesday"):
            await listed(since="tuesday")


async def test_follower_gets_each_new_event_however_old_its_sample_is():
    async with lockstep() as service:
        await stuck_for_a_while(service)
        query = {"since": "2023-01-01T05:00", "sensor": "d"}
        following = _events(AskOptions(service.page), query, follow=True)
        seen = [await asyncio.to_thread(next, following)]
        await stuck_for_a_while(service, "b7")
        seen.append(await asyncio.to_thread(next, following))
    assert [(e["model"], e["kind"]) for e in seen] == [("", "taken_back"), ("b7", "left_out")]


async def test_rows_and_concerns_outlive_a_restart_and_a_change_of_options_is_an_event(tmp_path):
    G, y, _ = sparse_samples(0, (4, 400, 5))
    y[3, 200:] = 25
    async with lockstep(state=tmp_path) as service, AsyncExitStack() as stack:
        for index, id in enumerate("abcd"):
            sensor = await stack.enter_async_context(Sensor(service.listen, id))
            await sensor.send_many(G[index], y[index])
        await stack.aclose()
        before = await asked(service.page, "api/status", lambda status: status["t"] == 400)
    async with lockstep(state=tmp_path, model=Settings(forgetting=0.999)) as service:
        after, found = (
            await asked(service.page, "api/status"),
            await asked(service.page, "api/events"),
        )
    for row in (*before["sensors"], *after["sensors"]):
        assert row.pop("age") > 0
    assert after == before
    assert (after["sensors"][3]["samples"], after["sensors"][3]["set_aside"]) == (400, 200)
    assert [concern["kind"] for concern in after["concerns"]] == ["left_out", "many_set_aside"]
    assert found["events"][-1]["kind"] == "options"
    assert "forgetting is 0.999" in found["events"][-1]["text"]


@pytest.mark.slow
def test_follower_sees_once_who_dies_and_returns_while_the_center_is_killed(processes):
    listen, http = free_endpoint(), f"127.0.0.1:{free_port()}"
    page, options = AskOptions(http), ("--mode", "paper", "--http", http, "--timeout", 2)

    def agent(id, *more):
        return processes.start("agent", *more, "--id", id, "--center", listen)

    def rows():
        return {row["id"]: row for row in page.get("/api/status")["sensors"]}

    def seen(*expected):
        eventually(lambda: len(follower.estimates()) >= len(expected))
        assert [(each["sensor"], each["kind"]) for each in follower.estimates()] == list(expected)

    G, y, _ = sparse_samples(0, (3000, 3))
    source = write_csv(processes.folder / "rows.csv", G, y), "--target", "y", "--rate", 20
    service = processes.center(*options, listen=listen)
    follower = processes.start("events", "--follow", "--json", "--http", http)
    early, late = agent("early", *source), agent("late", *source)
    eventually(lambda: [row["samples"] > 5 for row in rows().values()] == [True, True])
    early.kill()
    seen(("early", "lost"))
    # The other dies while the center is down.
    service.send_signal(signal.SIGKILL)
    late.kill()
    service.wait()
    processes.center(*options, listen=listen)
    seen(("early", "lost"), ("late", "lost"))
    assert [(row["state"], row["samples"] > 5) for row in rows().values()] == [("lost", True)] * 2
    agent("early", *source)
    seen(("early", "lost"), ("late", "lost"), ("early", "back"))
    agent("made up", "--simulate", "--features", 3, "--samples", 5).finish()
    seen(("early", "lost"), ("late", "lost"), ("early", "back"), (None, "simulated"))
