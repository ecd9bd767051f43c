"""Many named models in one center."""

import asyncio
import shutil
import sqlite3
import threading
from contextlib import AsyncExitStack, aclosing, closing
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import zmq
import zmq.asyncio

from fusion_center.durability import journal, replay
from fusion_center.durability.run import Run
from fusion_store.store import Store
from online_lasso import OnlineLasso, Settings
from protocol import ProtocolError
from protocol.codec import decode, encode
from protocol.limits import Limits
from protocol.messages import Error
from sensor_agent import Sensor, subscribe, trunk
from sensor_agent.asking import remove_model, run_recipe
from tests.data import sparse_samples
from tests.live import Raw, center, estimate_with, until
from tests.processes import free_endpoint

G, Y, _ = sparse_samples(0, (40, 5))
NAMES = "../x", "a/b", "*", "<b>=1+1</b>", "[a]?", "é ü"


async def send(c, model, rows=slice(None), k=5, **options):
    async with Sensor(c.listen, "s", model=model, **options) as sensor:
        await sensor.send_many(G[rows, :k], Y[rows])
    # A sensor waits only a few seconds for its samples to be published.
    run = c._core.runs[model or ""]
    await until(lambda: not (run.busy or run.ledger.queues))


def alone(rows=slice(None), k=5):
    model = OnlineLasso.from_settings(k, Settings(mode="paper"))
    model.update_many(G[rows, :k], Y[rows])
    return model.coef_.tolist()


async def latest_of(c, pattern, count, **options):
    """The first estimate of so many models. No other may come before the next ping."""
    found = {}
    async with aclosing(subscribe(c.listen, model=pattern, **options)) as estimates:
        while len(found) < count:
            estimate = await anext(estimates)
            found[estimate.model] = estimate
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(estimates), 0.2)
    return found


async def test_models_catch_up_with_the_log_while_the_center_works(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_REPLAY_SECONDS", np.inf)
    async with center(state=tmp_path / "live") as c:
        await asyncio.gather(*(send(c, name, slice(10)) for name in NAMES))
    async with center(state=tmp_path / "live") as c:
        await asyncio.gather(*(send(c, name, slice(10, 20)) for name in NAMES[1:]))
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    monkeypatch.setattr(replay, "_AT_THE_START", 0)
    async with center(state=tmp_path / "killed") as c:
        assert [c.estimate(name) is None for name in NAMES[:2]] == [False, True]
        found = await latest_of(c, "*", len(NAMES))
        assert [found[name].t for name in NAMES] == [10] + [20] * (len(NAMES) - 1)
        await asyncio.gather(send(c, NAMES[0], slice(10, None)), send(c, NAMES[1], slice(20, None)))
        assert [c.estimate(name).coef.tolist() for name in NAMES[:2]] == [alone()] * 2


@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_each_model_has_its_own_columns_and_t_across_a_restart(tmp_path, end):
    parts = {name: (slice(5 + n), 1 + n % 5) for n, name in enumerate(("", *NAMES))}
    async with center(state=tmp_path / "stopped") as c:
        await asyncio.gather(*(send(c, name, *part) for name, part in parts.items()))
        before = {name: c.estimate(name).as_json() for name in parts}
        shutil.copytree(tmp_path / "stopped", tmp_path / "killed")
    async with center(state=tmp_path / end) as c:
        after = await latest_of(c, "*", len(parts))
    assert {name: estimate.as_json() for name, estimate in after.items()} == before
    for name, (rows, k) in parts.items():
        assert (after[name].t, after[name].coef.tolist()) == (rows.stop, alone(rows, k))


async def test_sensors_of_named_models_share_one_connection():
    async with center() as c, AsyncExitStack() as stack:
        for n in range(30):
            sensor = await stack.enter_async_context(Sensor(c.listen, "s", model=f"m{n}"))
            await sensor.send(G[0], Y[0])
            await sensor.flush()
        links = c._core.office.links
        assert (len(links), len({address for address, _ in links})) == (30, 1)


async def test_lanes_take_turns_to_greet_a_center_that_comes_later_or_again(tmp_path, monkeypatch):
    monkeypatch.setattr(trunk, "_GREETING", 3)
    listen = free_endpoint()
    async with AsyncExitStack() as stack:
        sensors = [Sensor(listen, "s", model=f"m{n}") for n in range(20)]
        await asyncio.gather(*map(stack.enter_async_context, sensors))
        for t in (1, 2):
            await asyncio.gather(*(sensor.send(G[t], Y[t]) for sensor in sensors))
            async with center(listen=listen, state=tmp_path) as c:
                await asyncio.gather(*(sensor.flush() for sensor in sensors))
                if t == 2:
                    await stack.aclose()
    assert [c.estimate(f"m{n}").t for n in range(20)] == [2] * 20


async def test_subscriber_gets_only_what_it_names():
    async with center() as c:
        for name in ("", "b1", "b2", "ab", *NAMES):
            await send(c, name, slice(3), recipe={"of": name}, names=[*"abcd", name + "!"])
        for pattern, names in [
            ("b*", {"b1", "b2"}),
            ("*b", {"ab", "a/b"}),
            (r"\*", {"*"}),
            ("[a]?", {"[a]?"}),
            (None, {""}),
        ]:
            found = await latest_of(c, pattern, len(names), recipe=True, sparse=True)
            assert {n: (e.recipe, e.names[4]) for n, e in found.items()} == {
                name: ({"of": name}, name + "!") for name in names
            }
        assert await run_recipe(c.listen, "s", model="*2") == {"of": "b2"}


async def test_subscriber_gets_every_estimate_of_a_model_that_comes_later():
    async with center() as c, aclosing(subscribe(c.listen, model="b*")) as estimates:
        await send(c, "b0", slice(1))
        await anext(estimates)
        await send(c, "other")
        await send(c, "b1")
        seen = [await anext(estimates) for _ in Y]
    assert [(e.model, e.t) for e in seen] == [("b1", t + 1) for t in range(len(Y))]


@pytest.mark.parametrize("model", [None, "b"])
async def test_subscriber_may_ask_for_only_the_latest(model):
    async with center() as c, aclosing(subscribe(c.listen, model=model, latest=True)) as estimates:
        await send(c, model, slice(1))
        seen = [(await anext(estimates)).t]
        await send(c, model, slice(1, None))
        while seen[-1] < len(Y):
            seen.append((await anext(estimates)).t)
    assert len(seen) < 5


async def test_each_model_has_its_own_outlook():
    async with center(model=Settings()) as c:
        await asyncio.gather(send(c, "a", k=2), send(c, "b", k=4))
        found = await latest_of(c, "*", 2, outlook=True)
    assert {name: len(e.coef) for name, e in found.items() if e.covariance} == {"a": 2, "b": 4}


async def test_center_of_an_earlier_release_gets_nothing_that_it_could_blend_in():
    with zmq.asyncio.Context.instance().socket(zmq.ROUTER) as old:
        old.linger = 0
        endpoint = f"tcp://127.0.0.1:{old.bind_to_random_port('tcp://127.0.0.1')}"

        async def report():
            async with Sensor(endpoint, model="b7") as sensor:
                await sensor.send(G[0], Y[0])

        sending = asyncio.create_task(report())
        address, frame = await old.recv_multipart()
        assert decode(frame).type == "bundle"
        refusal = Error(code="invalid", message="unknown message type 'bundle'")
        await old.send_multipart([address, encode(refusal)])
        with pytest.raises(ProtocolError, match="too old to hold named models"):
            await sending


async def test_snapshot_writes_only_the_models_that_changed(tmp_path, monkeypatch):
    async with center(state=tmp_path) as c:
        await asyncio.gather(*(send(c, f"m{n}") for n in range(20)))
    written, save = [], Store.save_models
    monkeypatch.setattr(
        Store,
        "save_models",
        lambda self, models, *rest: written.extend(models) or save(self, models, *rest),
    )
    async with center(state=tmp_path) as c:
        await send(c, "m7")
    assert {name for name, _ in written} == {"m7"}


async def test_slow_model_holds_up_no_other(monkeypatch):
    apply, release = Run.apply, threading.Event()
    monkeypatch.setattr(
        Run,
        "apply",
        lambda run, blocks: (run.name != "slow" or release.wait(100)) and apply(run, blocks),
    )
    async with center() as c, Sensor(c.listen, model="slow") as slow:
        try:
            for _ in range(2):
                await slow.send_many(G, Y)
                await slow.flush()
                await send(c, "quick")
            assert (c.estimate("quick").t, c.estimate("slow")) == (2 * len(Y), None)
        finally:
            release.set()
        await estimate_with(c.listen, 2 * len(Y), model="slow")


@pytest.mark.parametrize(
    ("end", "step"), [("stopped", "apply"), ("killed", "apply"), ("killed", "observe")]
)
async def test_failing_model_stops_no_other_and_loses_no_sample(tmp_path, monkeypatch, end, step):
    sound = getattr(Run, step)

    def failing(run, work):
        if run.name == "bad":
            raise MemoryError("no room")
        return sound(run, work)

    async with center(state=tmp_path / "stopped") as c:
        await send(c, "bad", slice(10))
    with monkeypatch.context() as patch:
        patch.setattr(Run, step, failing)
        patch.setattr(journal, "_LOG_BYTES", 1)
        for _ in range(2):
            async with center(state=tmp_path / "stopped") as c:
                with pytest.raises(ProtocolError, match=r"'bad' has failed \(MemoryError: no room"):
                    await send(c, "bad", slice(10, None))
                await send(c, "good")
                shutil.copytree(tmp_path / "stopped", tmp_path / "killed", dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "stopped" / "journal.sqlite3")) as database:
        assert database.execute("SELECT count(*) FROM log").fetchone() == (0,)
    async with center(state=tmp_path / end) as c:
        await until(lambda: c.estimate("bad").t == len(Y))
        assert (c.estimate("bad").coef.tolist(), c.estimate("good").t) == (alone(), 2 * len(Y))


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        (Limits(max_models=2), r"limit of 2 models \(--max-models\)"),
        (Limits(max_memory=400_000), r"'c' needs 0.2 MiB.*\(--max-memory-mib\)"),
    ],
)
async def test_model_past_a_limit_is_refused_until_one_is_removed(limits, cause):
    async with center(limits=limits) as c:
        async with Sensor(c.listen, model="never sends"):
            pass
        for name in ("", "a", "b"):
            await send(c, name)
        with pytest.raises(ProtocolError, match=cause):
            await send(c, "c")
        await remove_model(c.listen, "a")
        await send(c, "c")
        assert (await latest_of(c, "*", 3)).keys() == {"", "b", "c"}


@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_removed_model_stays_away_or_starts_afresh(tmp_path, end):
    async with center(state=tmp_path / "stopped") as c:
        await asyncio.gather(send(c, "gone"), send(c, "again"))
    async with center(state=tmp_path / "stopped") as c:
        async with Sensor(c.listen, "s", model="gone") as sensor:
            await sensor.send_many(G, Y)
            with pytest.raises(ProtocolError, match="'s' still sends"):
                await remove_model(c.listen, "gone")
        for name in ("gone", "again"):
            await remove_model(c.listen, name)
        for name in ("gone", "*", ""):
            with pytest.raises(ProtocolError, match="no model named"):
                await remove_model(c.listen, name)
        await send(c, "again", slice(7), k=2)
        shutil.copytree(tmp_path / "stopped", tmp_path / "killed")
    async with center(state=tmp_path / end) as c:
        assert c.estimate("gone") is None
        assert c.estimate("again").coef.tolist() == alone(slice(7), 2)


@pytest.mark.parametrize(
    "time",
    [
        datetime(2024, 3, 1, 12, tzinfo=UTC),
        datetime(2024, 3, 1, 12),
        "2024-03-01T13:00+01:00",
        pd.Timestamp("2024-03-01 07:00", tz="America/New_York"),
        np.datetime64("2024-03-01T12", "ns"),
        1_709_294_400,
    ],
)
async def test_estimate_has_the_latest_time_of_its_instance(time):
    async with center(sensors=2, wait=60) as c, Sensor(c.listen) as a, Sensor(c.listen) as b:
        await a.send(G[0], Y[0], time=time)
        await b.send_many(G[:1], Y[:1], time=pd.Series(pd.to_datetime(["2024-02-01"], utc=True)))
        estimate = await estimate_with(c.listen, 2)
    assert estimate.time == datetime(2024, 3, 1, 12, tzinfo=UTC)
    assert estimate.as_json()["time"] == "2024-03-01T12:00:00+00:00"


async def test_sample_without_a_time_has_that_of_its_arrival_and_a_bad_one_is_refused():
    async with center() as c, Sensor(c.listen) as sensor:
        for time in (1.7e12, "noon", [1, 2], True):
            with pytest.raises(ValueError, match=r"time|noon"):
                await sensor.send(G[0], Y[0], time=time)
        with Raw(c.listen) as raw:
            await raw.hello("raw")
            await raw.send(
                "samples", seq=0, g=bytes(8), y=bytes(8), time=np.array(np.inf).tobytes()
            )
            assert (await raw.receive("error"))["code"] == "value"
        start = datetime.now(UTC)
        await sensor.send_many(G[:2], Y[:2], time=["2001-01-01", pd.NaT])
        estimate = await estimate_with(c.listen, 2)
    assert (
        -0.01
        < (estimate.time - start).total_seconds()
        <= (datetime.now(UTC) - start).total_seconds()
    )
