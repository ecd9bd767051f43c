"""A live center in each back end: its history, its backups, and a standby."""

import asyncio
import json
import random
from contextlib import AsyncExitStack, aclosing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import yaml
from aiohttp import ClientSession

from fusion_store.backup import copy_state
from fusion_store.errors import RefusedError, StateError
from online_lasso import Settings
from sensor_agent import Sensor, subscribe
from tests.data import ROOT, sparse_samples
from tests.live import center, collecting, estimate_with, until
from tests.postgres import PASSWORD, running_server
from tests.processes import eventually, free_port

G, Y, _ = sparse_samples(0, (300, 10))
START = datetime(2024, 3, 1, tzinfo=UTC)
HOURS = [START + timedelta(hours=hour) for hour in range(300)]
PAGE = {"http": "127.0.0.1:0"}
slow = pytest.mark.slow


async def get(c, route, **query):
    async with ClientSession() as session, session.get(c.page + route, params=query) as answer:
        text = await answer.text()
    return answer.status, json.loads(text) if text.startswith("{") else text


async def past(c, **query):
    return (await get(c, "api/history", **query))[1]["estimates"]


async def send(endpoint, rows, model=None):
    async with Sensor(endpoint, "a", model=model) as sensor:
        await sensor.send_many(G[rows], Y[rows], time=HOURS[rows])
    return await estimate_with(endpoint, rows.stop, model=model)


async def test_history_is_what_was_published_and_outlives_a_restart(place):
    async with AsyncExitStack() as subscription:
        options = {"state": place, "model": Settings(), **PAGE}
        async with center(**options) as c:
            seen = await subscription.enter_async_context(collecting(c.listen))
            await send(c.listen, slice(0, 150))
        async with center(listen=c.listen, **options) as c:
            await until(lambda: len(seen) == 150)
            await send(c.listen, slice(150, 300))
            found = await past(c)
    assert [estimate["t"] for estimate in found] == [*range(1, 301)]
    assert found[:150] == [estimate.as_json() for estimate in seen[:150]]


async def test_history_is_asked_for_by_model_and_time():
    async def ts(**query):
        return [(estimate["model"], estimate["t"]) for estimate in await past(c, **query)]

    async with center(**PAGE) as c:
        await send(c.listen, slice(0, 100), "b1")
        await send(c.listen, slice(0, 50), "b2")
        assert await ts(at="2024-03-01T05:30") == [("b1", 6), ("b2", 6)]
        assert await ts(at="2024-03-01T05:00+02:00", model="*2") == [("b2", 4)]
        assert await ts(at="2030-01-01") == [("b1", 100), ("b2", 50)]
        assert await ts(at="2020-01-01") == await ts(model="b") == []
        assert await ts(since="2h", model="b1") == [("b1", 98), ("b1", 99), ("b1", 100)]
        assert await ts(until="2024-03-01T08:00Z", limit=3, model="b1") == [
            ("b1", t) for t in (1, 5, 9)
        ]
        for query in {"at": "soon"}, {"limit": 0}, {"at": "1h", "since": "2h"}:
            assert (await get(c, "api/history", **query))[0] == 400


@slow
def test_past_estimate_predicts_with_its_terms(processes, tmp_path):
    x = np.random.default_rng(0).normal(size=301)
    y = np.where(np.arange(300) < 150, 2, -2) * x[:-1]
    rows = (f"{time.isoformat()},{a},{b}" for time, a, b in zip(HOURS, x[1:], y, strict=True))
    (tmp_path / "a.csv").write_text("\n".join(["time,x,y", *rows]))
    c = processes.center("--http=127.0.0.1:0", "--keep=30d")
    ask = "history", "--http", c.logged(r"page at (\S+)")[1]
    source = "a.csv", "--time=time", "--target=y"
    processes.run("agent", *source, "--terms=lags(x, 1, 1)", "--center", c.endpoint)
    (tmp_path / "past.json").write_text(processes.run(*ask, "--at=2024-03-06", "--json").output)
    predicted = processes.run("predict", "a.csv", "--model=past.json", "--json").estimates()
    assert predicted[-1]["prediction"] == pytest.approx(-y[-1], abs=1e-3)
    assert len(processes.run(*ask, "--since=3h").output.splitlines()) == 4
    assert "no estimate from 2020-01-01" in processes.start(*ask, "--at=2020-01-01").refusal()
    assert "fusion-state to copy" in processes.run("backup", "copy").log


async def test_backups_under_load_hold_what_was_acknowledged(
    place, other_place, tmp_path, monkeypatch
):
    async def flood(model):
        async with Sensor(c.listen, "a", model=model) as sensor:
            while not done.is_set():
                await sensor.send_many(G, Y)
                await sensor.flush()
                acknowledged[model] += len(Y)

    monkeypatch.setattr("fusion_center.durability.journal._LOG_BYTES", 2**16)
    acknowledged, done, chance = {"": 0, "b": 0}, asyncio.Event(), random.Random(0)
    copies = dict.fromkeys([*(tmp_path / str(index) for index in range(5)), other_place])
    async with center(state=place) as c:
        load = asyncio.gather(*map(flood, acknowledged))
        await until(lambda: all(acknowledged.values()))
        for copy in copies:
            await asyncio.sleep(chance.uniform(0, 0.03))
            copies[copy] = dict(acknowledged)
            await asyncio.to_thread(copy_state, place, copy)
        done.set()
        await load
    for copy, counts in copies.items():
        async with center(state=copy) as c:
            for model, count in counts.items():
                ledger = c._core.runs[model].ledger
                assert ledger.samples + ledger.queued("a") >= count


@slow
async def test_standby_says_so_and_takes_over_with_every_sample(postgres):
    options = {"state": postgres.url(postgres.new_schema()), **PAGE}
    async with center(**options) as first, center(**options) as second:
        assert (first.standby, second.standby, second.estimate()) == (False, True, None)
        assert await get(second, "healthz") == (200, "standby\n")
        assert [(await get(c, "api/status"))[1]["standby"] for c in (first, second)] == [0, 1]
        assert (await get(second, "api/estimate"))[0] == 503
        with pytest.raises(StateError, match=r"other model options \(mode paper\)"):
            await center(**options, model=Settings()).__aenter__()
        both = f"{second.listen}, {first.listen}"
        async with Sensor(both) as sensor, aclosing(subscribe(both)) as estimates:
            await sensor.send_many(G[:100], Y[:100])
            while (await anext(estimates)).t < 100:
                pass
            await first.__aexit__()
            await sensor.send_many(G[100:], Y[100:])
            later = [(await anext(estimates)).t]
            while later[-1] < 300:
                later.append((await anext(estimates)).t)
        assert later[0] > 100
        assert (second.standby, second.estimate().samples) == (False, 300)
        assert await get(second, "healthz") == (200, "ok\n")


@slow
async def test_first_start_outlasts_one_refusal_but_not_a_wrong_password(postgres, monkeypatch):
    def refused_once(config):
        monkeypatch.undo()
        raise RefusedError("it is starting up")

    url = postgres.url(postgres.new_schema())
    monkeypatch.setattr("fusion_center.standby.Journal", refused_once)
    async with center(state=url) as c:
        assert not c.standby
    with pytest.raises(RefusedError, match="password authentication failed"):
        await center(state=url.replace(PASSWORD, "wrong")).__aenter__()


@slow
async def test_center_goes_on_by_itself_when_its_database_is_back(caplog):
    with running_server() as server:
        async with center(state=server.url(), **PAGE) as c, Sensor(c.listen) as sensor:
            await sensor.send_many(G[:100], Y[:100])
            await sensor.flush()
            await asyncio.to_thread(server.stop)
            try:
                await sensor.send_many(G[100:], Y[100:])
                await until(lambda: c.standby)
                health, status = await get(c, "healthz"), await get(c, "api/status")
                flushed = asyncio.create_task(sensor.flush())
                assert not (await asyncio.wait([flushed], timeout=0.3))[0]
            finally:
                await asyncio.to_thread(server.start)
            await flushed
            assert (await estimate_with(c.listen, 300)).samples == 300
    assert (health[0], status[1]["healthy"]) == (503, False)
    assert "acknowledging nothing while the database is out of reach" in caplog.text
    assert "nothing is acknowledged: the center lost" in caplog.text
    assert PASSWORD not in f"{caplog.text} {status} {c.config}"


@slow
def test_commands_of_the_compose_file_survive_the_active_center(processes, postgres):
    def start(service):
        command = " ".join(services[service]["command"])
        for name, port in ports.items():
            command = command.replace(f"{name}:5555", f"127.0.0.1:{port}")
            if name == service:
                command = command.replace("0.0.0.0:5555", f"127.0.0.1:{port}")
                command = command.replace("0.0.0.0:8080", f"127.0.0.1:{port + 2}")
        database = f"127.0.0.1:{postgres.port}/postgres?schema=compose"
        command = command.replace("database/fusion", database)
        return processes.start(*command.split(), env={"PGPASSWORD": PASSWORD})

    def health(service):
        _, _, *check = services[service]["healthcheck"]["test"]
        page = {"SPARSE_FUSION_HTTP": f"127.0.0.1:{ports[service] + 2}"}
        return processes.run(*check, env=page).output

    services = yaml.safe_load((ROOT / "docker-compose.standby.yml").read_text())["services"]
    ports = {"center-a": free_port(3), "center-b": free_port(3)}
    (first := start("center-a")).logged("listening on")
    second, watch, _ = map(start, ("center-b", "watch", "sensor"))
    second.logged("listening on")
    assert health("center-b").startswith("standby")
    eventually(lambda: "nonzero" in watch.output)
    first.kill()
    watch.logged("no answer")
    lines = watch.output.count("\n")
    eventually(lambda: watch.output.count("\n") > lines + 1)
    assert health("center-b").startswith("healthy")
    assert all(port.startswith("127.0.0.1:") for name in ports for port in services[name]["ports"])
