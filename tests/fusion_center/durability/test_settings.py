"""A restart under another forgetting or guard keeps what was learnt."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from online_lasso import OnlineLasso, Settings
from sensor_agent import Sensor
from tests.data import ROOT, sparse_samples
from tests.live import center, estimate_with

FIXTURES = ROOT / "tests" / "fixtures"
# What the release that stored the version 1 states shows on opening them.
SHOWN = json.loads((FIXTURES / "v1" / "center-shown.json").read_text())
G, Y, X = sparse_samples(0, (600, 10))
Y[300:] -= 2 * G[300:] @ X


async def run(state, model, g, y, crash_copy):
    """Return the first and the last estimate, and leave a copy of the state as a kill would."""
    async with center(state=state, model=model) as c:
        first = c.estimate()
        async with Sensor(c.listen, "a") as sensor:
            await sensor.send_many(g, y)
        last = await estimate_with(c.listen, len(y) + (first.samples if first else 0))
        shutil.copytree(state, crash_copy)
    return first and first.as_json(), last.as_json()


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ({"mode": "paper"}, {"forgetting": 0.9}, "forgetting is 0.9, and was 1.0"),
        ({}, {"forgetting": 0.9}, "forgetting is 0.9, and was 1.0"),
        ({}, {"forgetting": "auto"}, "forgetting is auto, and was 1.0"),
        ({"forgetting": "auto"}, {"forgetting": 0.9}, "forgetting is 0.9, and was auto"),
        ({"forgetting": 0.9}, {"guard": False}, "the guard is off, and was on"),
        (
            {"forgetting": 0.8, "guard": False},
            {"forgetting": 0.9, "guard": True},
            "; the guard is on",
        ),
    ],
)
async def test_change_keeps_the_estimate_takes_effect_and_is_made_once(
    tmp_path, caplog, before, after, said
):
    before = Settings(**before)
    after = replace(before, **after)
    _, old = await run(tmp_path / "0", before, G[:300], Y[:300], tmp_path / "1")
    first, last = await run(tmp_path / "1", after, G[300:], Y[300:], tmp_path / "2")
    assert first == old
    model = OnlineLasso.from_settings(10, before)
    model.update_many(G[:300], Y[:300], sensors="a")
    model = model.with_settings(after)
    model.update_many(G[300:], Y[300:], sensors="a")
    assert last["coef"] == model.coef_.tolist()
    np.testing.assert_allclose(last["coef"], -X, atol=0.35)
    async with center(state=tmp_path / "2", model=after) as c:
        assert c.estimate().as_json() == last
    (line,) = [line for line in caplog.messages if line.startswith("after t = 300, ")]
    assert said in line


async def test_log_is_replayed_under_its_own_settings_when_they_change_back(tmp_path):
    await run(tmp_path / "0", Settings(), G[:300], Y[:300], tmp_path / "1")
    _, last = await run(tmp_path / "1", Settings(forgetting=0.9), G[300:], Y[300:], tmp_path / "2")
    async with center(state=tmp_path / "2", model=Settings()) as c:
        assert c.estimate().as_json() == last


async def test_state_with_no_sample_takes_the_change_too(tmp_path):
    async with center(state=tmp_path / "0"):
        pass
    _, last = await run(
        tmp_path / "0", Settings(mode="paper", forgetting=0.9), G, Y, tmp_path / "1"
    )
    assert last["coef"] == OnlineLasso.paper(10, forgetting=0.9).trace(G, Y).coef[-1].tolist()


def assert_as_first_shown(estimate, mode):
    for key in ("t", "samples", "coef", "intercept", "noise", "error"):
        np.testing.assert_allclose(estimate[key], SHOWN[mode][key], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("guard", [True, False])
async def test_version_1_state_shows_the_same_and_goes_on_with_the_guard_asked_for(tmp_path, guard):
    shutil.copytree(FIXTURES / "v1" / "center-auto", tmp_path / "0")
    table = np.loadtxt(FIXTURES / "samples.csv", delimiter=",", skiprows=301)
    table[50, -1] = -9999
    model = Settings(guard=guard)
    first, last = await run(tmp_path / "0", model, table[:, :-1], table[:, -1], tmp_path / "1")
    assert_as_first_shown(first, "auto")
    assert np.allclose(last["coef"], first["coef"], atol=0.05) == guard
    async with center(state=tmp_path / "1", model=model) as c:
        assert c.estimate().as_json() == last


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["paper", "auto"])
@pytest.mark.parametrize("origin", ["version 1", "new"])
def test_kill_just_after_the_change_alters_nothing(processes, tmp_path, origin, mode):
    source = FIXTURES / "samples.csv", "--target=y", "--id=roof"
    if origin == "new":
        start = tmp_path / "start.csv"
        start.write_text("".join(source[0].read_text().splitlines(keepends=True)[:301]))
        first = processes.center("--state=calm", "--mode", mode)
        processes.run("agent", start, *source[1:], "--center", first.endpoint)
        shown = processes.last_estimate(first.endpoint, 300)
        first.kill()
        first.wait()
    else:
        shutil.copytree(FIXTURES / "v1" / f"center-{mode}", tmp_path / "calm")
    shutil.copytree(tmp_path / "calm", tmp_path / "killed")
    changed = "--mode", mode, "--forgetting=0.95"
    victim = processes.start(
        "center", "--state=killed", "--http=off", "--listen=ipc://in", *changed
    )
    victim.logged("after t = 300, forgetting is 0.95, and was 1.0")
    victim.kill()
    victim.wait()
    ends = []
    for state in ("calm", "killed"):
        running = processes.center("--state", state, *changed)
        recovered = processes.last_estimate(running.endpoint, 1)
        processes.run("agent", *source, "--center", running.endpoint)
        # The file has no times, so the last estimate has that of its own run's arrivals.
        ends.append((recovered, processes.last_estimate(running.endpoint, 400) | {"time": None}))
        assert ("forgetting is" in running.log) == (state == "calm")
    assert ends[0] == ends[1]
    if origin == "new":
        assert recovered == shown
    else:
        assert_as_first_shown(recovered, mode)


async def test_estimate_of_a_moving_x_stays_as_published_when_tracking_ends(tmp_path):
    y = G @ X * np.linspace(-30, 30, len(G)) + np.random.default_rng(1).normal(0, 0.1, len(G))
    _, last = await run(tmp_path / "0", Settings(forgetting="auto"), G, y, tmp_path / "1")
    for forgetting in (1.0, 1.0, 0.9):
        async with center(state=tmp_path / "1", model=Settings(forgetting=forgetting)) as c:
            assert c.estimate().as_json() == last
