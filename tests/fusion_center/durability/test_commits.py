"""Commits that are too large for SQLite, with its limit of 10⁹ bytes scaled down."""

import asyncio
import shutil
import sqlite3
from contextlib import AsyncExitStack

import pytest

from fusion_center.durability import records
from fusion_store import snapshot
from fusion_store.errors import StateError
from tests.data import sparse_samples
from tests.live import Raw, center, until

G, Y, _ = sparse_samples(0, (200, 10))
LIMIT = 3 * G.nbytes


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    connect = sqlite3.connect

    def limited(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, LIMIT)
        return connection

    monkeypatch.setattr(sqlite3, "connect", limited)
    monkeypatch.setattr(snapshot, "_PIECE", G.nbytes)


async def send_in_one_group(c, stack):
    """As after a full disk, the samples of many sensors gather while a commit is held up."""
    sensors = [stack.enter_context(Raw(c.listen)) for _ in range(8)]
    for index, sensor in enumerate(sensors):
        await sensor.hello(str(index))
    commit, gathered = c._shell.commit, asyncio.Event()

    async def held_up(append):
        await gathered.wait()
        await commit(append)

    c._shell.commit = held_up
    for sensor in sensors:
        await sensor.samples(0, G, Y)
    await until(lambda: len(c._core.runs[""].ledger.streams) == len(sensors))
    gathered.set()
    return sensors


async def test_large_group_is_committed_in_several_records(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_RECORD_BYTES", G.nbytes)
    async with AsyncExitStack() as stack:
        c = await stack.enter_async_context(center(state=tmp_path / "live", sensors=9))
        for sensor in await send_in_one_group(c, stack):
            while (await sensor.receive("ack"))["acked"] < len(Y):
                pass
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    async with center(state=tmp_path / "crashed") as c:
        await until(lambda: c.estimate() and c.estimate().samples == 8 * len(Y))


async def test_commit_that_cannot_succeed_ends_the_center_with_its_cause(tmp_path):
    with pytest.raises(StateError, match="too big"):  # noqa: PT012
        async with center(state=tmp_path, sensors=9) as c, AsyncExitStack() as stack:
            await send_in_one_group(c, stack)
            await asyncio.wait_for(c.serve(), 20)
