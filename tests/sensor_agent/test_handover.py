"""A run keeps the terms' history, so that lags and means go on where its samples ended."""

import asyncio
import io
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from fusion_center.durability import ledger
from fusion_center.durability.run import Run
from sensor_agent.feed import feed, recipe_of_run
from sensor_agent.handover import handovers, histories
from sensor_agent.pacing import in_thread
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import opened, pipe_of, rows, saved
from tests.live import center

OPTIONS = {"terms": ["lags(a, 5, 5), smooth(a, 4)"], "time": ["t"]}


def text(steps, names="t,a,y"):
    return f"{names}\n" + "".join(f"{1_700_000_000 + 60 * n},{n * n % 17},{n}\n" for n in steps)


@pytest.fixture
def received(monkeypatch):
    """Each sample that a center applies, g followed by y."""
    found, apply = [], Run.apply

    def note(self, blocks):
        for block in blocks:
            found.extend(np.column_stack([block.samples.g, block.samples.y]).tolist())
        return apply(self, blocks)

    monkeypatch.setattr(Run, "apply", note)
    return found


@pytest.fixture
def send(tmp_path):
    async def agent(c, content, name=None, id=None, **options):
        """Send a file of this name, or else a pipe. Return how many samples were new."""
        recipe = await recipe_of_run(c.listen, "any", None, "*")
        files = FileOptions(**{"target": "y"} | ({} if recipe else OPTIONS) | options)
        with pipe_of(content) as pipe:
            path = str(saved(tmp_path, content, name)) if name else pipe
            with closing(await in_thread(lambda: files.open(path, recipe=recipe))) as source:
                return await feed(source, c.listen, (name or "pipe") if id is None else id)

    return agent


@pytest.mark.parametrize("name", [None, "next.csv", "past.csv"])
@pytest.mark.parametrize("snapshot", [False, True])
async def test_next_source_goes_on_across_a_restart_of_the_center(
    tmp_path, send, received, name, snapshot, monkeypatch
):
    if not snapshot:
        monkeypatch.setattr(
            "fusion_center.durability.journal.Journal.prepare_snapshot", lambda *_, **__: None
        )
    async with center(state=tmp_path / "state") as c:
        assert await send(c, text(range(20)), "past.csv") == 15
    async with center(state=tmp_path / "state") as c:
        assert await send(c, text(range(20, 40), "t,site/u.a,site/u.y"), name) == 20
    assert received[-35:] == rows(opened(saved(tmp_path, text(range(40))), **OPTIONS))


async def test_files_that_are_sent_again_count_once(send):
    days = {f"{day}.csv": text(range(20 * day, 20 * day + 20)) for day in range(3)}
    async with center() as c:
        for expected in [15, 20, 20], [0, 0, 0]:
            assert [await send(c, own, name) for name, own in days.items()] == expected
        assert await send(c, text(range(40, 63)), "2.csv") == 3


async def test_no_sensor_goes_on_from_what_may_be_anothers(send):
    async with center() as c:
        for name in "roof.csv", "cellar.csv":
            await send(c, text(range(20)), name)
        assert await send(c, text(range(20, 40)), "attic.csv") == 15
        assert await send(c, text(range(20, 40)), id="roof.csv") == 20


async def test_file_without_times_goes_on_only_under_the_same_id(send):
    async with center() as c:
        await send(c, text(range(20)), "a.csv", time=None)
        assert await send(c, text(range(20, 40)), "b.csv") == 15
        assert await send(c, text(range(20, 40)), "c.csv", id="a.csv") == 20


@pytest.mark.parametrize("role", ["sensor", "group"])
async def test_each_sensor_or_group_goes_on_from_its_own(send, received, role):
    def lines(steps):
        return "t,id,a,y\n" + "".join(f"{n},s{k},{n + k},{n + k}\n" for n in steps for k in (0, 99))

    options = {"sensor": "id", "id": ""} if role == "sensor" else {"group": "id"}
    async with center() as c:
        await send(c, lines(range(20)), "past.csv", **options)
        assert await send(c, lines(range(20, 30)), **options) == 20
    assert {y - lag for lag, _, y in received} == {5}


async def test_live_agent_leaves_its_history_as_it_goes(tmp_path):
    path = saved(tmp_path, text(range(20)))
    async with center() as c:
        with closing(await in_thread(lambda: opened(path, follow=True, **OPTIONS))) as source:
            agent = asyncio.create_task(feed(source, c.listen, "roof"))
            while not (found := await histories(c.listen, "", None)):
                await asyncio.sleep(0.1)
            agent.cancel()
            await asyncio.gather(agent, return_exceptions=True)
    assert found[""].pasts["roof"].state["a"].tolist() == [n * n % 17 for n in range(15, 20)]


async def test_run_keeps_only_the_newest_handovers(send, monkeypatch):
    monkeypatch.setattr(ledger, "_MOST_HANDOVERS", 2)
    async with center() as c:
        for name in "abc":
            await send(c, text(range(20)), name)
        left = (await handovers(c.listen, "", None))[""]
    assert [own.agent for own in left.values()] == ["b", "c"]


@pytest.mark.slow
def test_predict_goes_on_from_a_centers_history(processes):
    at = "--center", processes.center("--state=off", "--mode=paper").endpoint
    saved(processes.folder, text(range(200)), "past.csv")
    saved(processes.folder, text(range(200, 203)), "next.csv")
    processes.run("agent", "past.csv", "--target=y", "--time=t", "--terms=lags(y,5,5)", *at)
    table = pd.read_csv(io.StringIO(processes.run("predict", "next.csv", *at).output))
    estimate = processes.last_estimate(at[1], 195)
    expected = estimate["coef"][0] * np.array([195, 196, 197]) + estimate["intercept"]
    np.testing.assert_allclose(table.prediction, expected)
