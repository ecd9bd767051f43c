"""A state goes on under other code or another processor, and no t of a run gets two estimates.

The fixtures of versions 2 and 3 are centers in lock-step, as SIGKILL leaves them. Two sensors took
turns with the rows of samples.csv. The snapshot is at t = 100 with 30 samples queued, and the log
goes on to t = 150 with 10 queued. center-shown.json has what they last published. Never regenerate
them.
"""

import asyncio
import json
import math
import shutil
from contextlib import aclosing, closing

import numpy as np
import pytest
import zmq

from fusion_center import CenterConfig
from fusion_center.durability import journal
from fusion_center.durability.maker import this_maker
from online_lasso import OnlineLasso, Settings
from sensor_agent import Sensor, subscribe
from tests.data import ROOT, sparse_samples
from tests.live import Raw, center, estimate_with
from tests.processes import free_endpoint, run_python

FIXTURES = ROOT / "tests" / "fixtures"
TABLE = np.loadtxt(FIXTURES / "samples.csv", delimiter=",", skiprows=1)
MODES = {
    "paper": Settings(mode="paper"),
    "auto": Settings(),
    "forgetting": Settings(forgetting=0.99),
    "tracking": Settings(forgetting="auto"),
}
G, Y, _ = sparse_samples(0, (60, 5))


async def broadcast(service):
    with Raw(service.publish, zmq.SUB) as raw:
        return await raw.receive("estimate")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("version", "said"), [("v2", "an earlier release"), ("v3", "algorithms ")])
async def test_killed_center_of_a_release_goes_on_as_a_new_run(
    tmp_path, caplog, mode, version, said
):
    shutil.copytree(FIXTURES / version / f"center-{mode}", tmp_path / "0")
    shown = json.loads((FIXTURES / version / "center-shown.json").read_text())[mode]
    options = {"model": MODES[mode], "wait": math.inf}
    async with center(state=tmp_path / "0", **options) as c:
        recovered, first = c.estimate(), await broadcast(c)
        shutil.copytree(tmp_path / "0", tmp_path / "1")
    assert (recovered.t, recovered.samples, recovered.names) == (150, 300, shown["names"])
    assert first["center"].startswith(shown["center"] + "+")
    np.testing.assert_allclose(recovered.coef, shown["coef"], atol=0.02)

    async with center(state=tmp_path / "1", **options) as c:
        assert await broadcast(c) == first
        for id, rows, acked in ("roof", TABLE[0::2], 160), ("wall", TABLE[1::2], 150):
            with Raw(c.listen) as raw:
                welcome = await raw.hello(id, session=id)
                assert (welcome["center"], welcome["acked"]) == (shown["center"], acked)
                await raw.samples(140, rows[140:, :-1], rows[140:, -1])
                await raw.receive("ack")
        last = await estimate_with(c.listen, 400)
    model = OnlineLasso.from_settings(6, MODES[mode])
    instances = TABLE.reshape(200, 2, 7)
    model.update_many(instances[..., :-1], instances[..., -1], ["roof", "wall"])
    assert (last.t, last.samples) == (200, 400)
    np.testing.assert_allclose(last.coef, model.coef_, atol=1e-9 if mode == "paper" else 0.02)
    assert sum(said in line for line in caplog.messages) == 1


async def test_samples_that_a_release_left_queued_get_a_time(tmp_path):
    shutil.copytree(FIXTURES / "v3" / "center-auto", tmp_path / "0")
    with closing(journal.Journal(CenterConfig(state=tmp_path / "0"))) as stored:
        runs = stored.recover()
        stored.take_over()
        queued = [own for queue in runs[""].ledger.queues.values() for own in queue.batches]
    assert sum(np.isfinite(own.time).sum() for own in queued) == 10


@pytest.mark.parametrize("end", ["stopped", "killed"])
@pytest.mark.parametrize("part", ["release", "algorithms", "libraries", "processor", None])
async def test_run_is_renamed_only_if_its_last_estimate_cannot_be_repeated(
    tmp_path, monkeypatch, caplog, end, part
):
    monkeypatch.setattr(journal, "_REPLAY_SECONDS", math.inf)
    async with center(state=tmp_path / "stopped") as c:
        async with Sensor(c.listen) as sensor:
            await sensor.send_many(G, Y)
        await estimate_with(c.listen, 60)
        before = await broadcast(c)
        shutil.copytree(tmp_path / "stopped", tmp_path / "killed")
    if part:
        monkeypatch.setattr(journal, "this_maker", lambda: this_maker() | {part: "other"})
        monkeypatch.setattr(OnlineLasso, "noise_", 123.0)
    async with center(state=tmp_path / end) as c:
        after = await broadcast(c)
    if part and end == "killed":
        assert (after["t"], after["samples"], after["noise"]) == (60, 60, 123)
        assert after["center"] != before["center"]
        assert f"({part} {this_maker()[part]}, now other)" in caplog.text
    else:
        assert (after, caplog.messages) == (before, [])


async def test_subscriber_gets_each_t_once_across_a_new_run(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(journal, "_REPLAY_SECONDS", math.inf)
    listen = free_endpoint()
    async with aclosing(subscribe(listen)) as estimates:
        async with center(state=tmp_path / "0", listen=listen), Sensor(listen) as sensor:
            await sensor.send(G[0], Y[0])
            assert (await anext(estimates)).t == 1
            shutil.copytree(tmp_path / "0", tmp_path / "1")
        monkeypatch.setattr(journal, "this_maker", lambda: this_maker() | {"processor": "other"})
        async with center(state=tmp_path / "1", listen=listen) as c, Sensor(listen) as sensor:
            waiting = asyncio.ensure_future(anext(estimates))
            with Raw(c.publish, zmq.SUB) as raw:
                # The repeats of two idle seconds, in which the subscriber has reconnected.
                assert {(await raw.receive("estimate"))["center"][32] for _ in range(4)} == {"+"}
            await sensor.send(G[1], Y[1])
            assert (await waiting).t == 2
    assert "lost its state" not in caplog.text


def test_maker_differs_when_kernels_are_built_in_another_way():
    code = "from fusion_center.durability.maker import *; print(this_maker()['processor'])"
    fallback = "import sys; sys.modules['online_lasso.kernels.tuned'] = None; "
    assert run_python(code).strip() == this_maker()["processor"]
    assert run_python(code, NUMBA_CPU_NAME="other").strip() != this_maker()["processor"]
    assert "NUMBA_OPT=1" in run_python(code, NUMBA_OPT="1")
    assert "plain compiler" in run_python(fallback + code)
