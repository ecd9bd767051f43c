"""What a center keeps, and what it refuses to open."""

import math
import resource
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from fusion_center.durability import journal
from fusion_store.errors import StateError
from fusion_store.folder import FILE_NAME
from online_lasso import Settings
from sensor_agent import Sensor
from tests.data import sparse_samples, write_csv
from tests.live import center, estimate_with
from tests.oracle import Oracle

G, Y, _ = sparse_samples(0, (300, 10))


async def fill(folder, rows=slice(0, 200), crash_copy=None, **options):
    async with center(state=folder, **options) as c:
        async with Sensor(c.listen, "a") as sensor:
            await sensor.send_many(G[rows], Y[rows])
        last = await estimate_with(c.listen, rows.stop)
        if crash_copy:
            shutil.copytree(folder, crash_copy)
    return last


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def execute(folder, statement):
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


@pytest.fixture(params=["stopped", "crashed"])
async def state(request, tmp_path):
    await fill(tmp_path / "stopped", crash_copy=tmp_path / "crashed")
    return tmp_path / request.param


async def test_restarted_center_publishes_its_estimate_and_continues(state):
    expected = Oracle(10).trajectory(G, Y)
    async with center(state=state) as c:
        first = await estimate_with(c.listen, 0)
    last = await fill(state, slice(200, 300))
    assert (first.t, last.t) == (200, 300)
    np.testing.assert_allclose([first.coef, last.coef], expected[[199, 299]], rtol=0, atol=1e-8)


async def test_acknowledged_samples_that_still_wait_survive_a_restart(tmp_path):
    for id, rows in (("a", slice(0, 150)), ("b", slice(150, 300))):
        async with center(state=tmp_path, sensors=2, wait=math.inf) as c:
            async with Sensor(c.listen, id) as sensor:
                await sensor.send_many(G[rows], Y[rows])
            last = await estimate_with(c.listen, 300) if id == "b" else c.estimate()
        assert (last and last.t) == {"a": None, "b": 150}[id]


def truncate(folder):
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 * (path.name == FILE_NAME)])


def alter_a_number(folder):
    execute(folder, "UPDATE log SET data = zeroblob(length(data))")
    execute(folder, "UPDATE parts SET data = zeroblob(length(data)) WHERE name LIKE 'arrays%'")


@pytest.mark.parametrize(
    ("harm", "options", "cause"),
    [
        (truncate, {}, "damaged"),
        (alter_a_number, {}, "damaged"),
        (lambda folder: (folder / FILE_NAME).write_bytes(b""), {}, "damaged"),
        (lambda folder: execute(folder, "DROP TABLE log"), {}, "damaged"),
        (lambda folder: execute(folder, "PRAGMA user_version = 5"), {}, "newer"),
        (None, {"model": Settings(mode="paper", forgetting=0.9, mu_decay=2)}, r"\(mu_decay 1.0\)"),
        (None, {"model": Settings()}, r"options \(mode paper\)"),
        (None, {"features": 11}, r"options \(features 10\)"),
    ],
)
async def test_unusable_state_is_refused_and_left_as_it_is(state, harm, options, cause):
    if harm:
        harm(state)
    before = contents(state)
    with pytest.raises(StateError, match=cause):
        await center(state=state, **options).__aenter__()
    assert contents(state) == before


async def test_log_with_a_record_missing_is_refused(tmp_path):
    await fill(tmp_path / "live", crash_copy=tmp_path / "crashed")
    execute(tmp_path / "crashed", "DELETE FROM log WHERE id = 1")
    with pytest.raises(StateError, match="record 1 is missing"):
        await center(state=tmp_path / "crashed").__aenter__()


@pytest.mark.parametrize("at", [0, 100, -100])
async def test_damaged_write_ahead_log_is_refused_and_left_as_it_is(tmp_path, at):
    state = tmp_path / "crashed"
    await fill(tmp_path / "live", crash_copy=state)
    log = bytearray((state / f"{FILE_NAME}-wal").read_bytes())
    log[at] ^= 1
    (state / f"{FILE_NAME}-wal").write_bytes(log)
    before = contents(state)
    with pytest.raises(StateError, match="are missing"):
        await center(state=state).__aenter__()
    assert contents(state) == before


def test_state_in_use_is_refused(processes):
    processes.center()
    second = processes.start("center", "--listen", "tcp://127.0.0.1:0")
    assert "in use by another center" in second.refusal()


@pytest.mark.parametrize("transport", ["tcp://127.0.0.1:0", "ipc://in"])
async def test_center_on_a_used_address_leaves_states_and_the_first_center_alone(
    state, tmp_path, monkeypatch, transport
):
    monkeypatch.chdir(tmp_path)
    async with center(listen=transport) as first:
        for folder in (state, tmp_path / "new"):
            with pytest.raises(OSError, match="already in use"):
                await center(listen=first.listen, state=folder).__aenter__()
        async with Sensor(first.listen) as sensor:
            await sensor.send_many(G, Y)
        await estimate_with(first.listen, len(Y))
    assert contents(tmp_path / "new") == {}
    async with center(listen=first.listen, state=state) as again:
        assert again.estimate().t == 200


def test_state_off_writes_nothing(processes, tmp_path):
    center = processes.center("--state", "off", "--mode", "paper")
    processes.run("agent", "--simulate", "--samples", 10, "--center", center.endpoint)
    assert {path.suffix for path in tmp_path.iterdir()} == {".out", ".err"}


async def test_snapshots_keep_the_disk_flat(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_LOG_BYTES", 2**16)
    async with center(state=tmp_path / "live") as c:
        for visit in range(100):
            async with Sensor(c.listen, f"visitor {visit}") as sensor:
                await sensor.send_many(G, Y)
        await estimate_with(c.listen, 100 * len(G))
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
    ((logged,),) = execute(tmp_path / "copy", "SELECT total(length(data)) FROM log")
    assert logged < 2**17 < 100 * G.nbytes / 10


@pytest.mark.slow
def test_full_disk_stops_acknowledgements_until_there_is_room(processes, tmp_path):
    G, y, _ = sparse_samples(0, (3000, 50))
    file = write_csv(tmp_path / "a.csv", G, y)
    center = processes.center("--mode", "paper")
    resource.prlimit(center.pid, resource.RLIMIT_FSIZE, (2**18, resource.RLIM_INFINITY))
    agent = processes.start("agent", file, "--target", "y", "--center", center.endpoint)
    agent.logged("nothing is acknowledged: the center cannot write")
    center.logged("acknowledging nothing")
    assert agent.poll() is None
    resource.prlimit(center.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    agent.finish()
    last = processes.last_estimate(center.endpoint, 3000)
    np.testing.assert_allclose(last["coef"], Oracle(50).trajectory(G, y)[-1], rtol=0, atol=1e-8)
