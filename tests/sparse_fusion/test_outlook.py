"""A saved estimate and a center's predict as the model does, for any horizon and sensor."""

import asyncio
import json
import re
from contextlib import aclosing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zmq

from online_lasso import OnlineLasso, Settings
from protocol import ProtocolError
from protocol.broadcast import outlooks, publisher
from sensor_agent import Estimate, Sensor, subscribe
from tests.data import sparse_samples
from tests.live import Raw, center, estimate_with

AHEAD = [1, 2, 10, 50, 1000]
OFFSETS = {"a": 0.0, "b": 0.0, "c": 0.0, "d": 1.0}


def drifting(k=3, dtype=float):
    """G and y, whose level and first coefficient wander."""
    G, y, _ = sparse_samples(0, (800, k), dtype)
    walks = 0.05 * np.random.default_rng(1).standard_normal((2, 800)).cumsum(axis=1)
    return G, y + walks[0] + walks[1] * G[:, 0]


def tracked(G, y, sensors=None):
    model = OnlineLasso(G.shape[-1], "auto", dtype=G.dtype)
    model.update_many(G, y, sensors)
    return model


@pytest.fixture
def saved(command):
    G, y = drifting()
    pd.DataFrame(G, columns=list("uvw")).assign(y=y).to_csv("drift.csv", index=False)
    command("fit drift.csv --target y --forgetting auto --output x.json")
    return json.loads(Path("x.json").read_text())


def test_a_saved_estimate_predicts_as_the_model(saved):
    G, y = drifting()
    rows = np.tile(G[0], (len(AHEAD), 1))
    mean, std = Estimate.from_json(saved).predict(rows, True, ahead=AHEAD)
    np.testing.assert_allclose([mean, std], tracked(G, y).predict(rows, True, ahead=AHEAD), 1e-6)
    assert std[-1] > 1.5 * std[0]


def test_one_saved_without_an_outlook_predicts_alike_at_all_horizons(saved):
    now, row = Estimate.from_json(saved), [1, 2, 3]
    del saved["outlook"]
    earlier = Estimate.from_json(saved)
    assert earlier.predict(row, True, ahead=100) == pytest.approx(now.predict(row, True))


@pytest.mark.parametrize(
    "change", [{"changes": [0.0]}, {"keys": ["roof"]}, {"horizons": [1] * 4}, {"factors": []}]
)
def test_a_damaged_outlook_is_refused(saved, change):
    with pytest.raises(ValueError, match="outlook"):
        Estimate.from_json(saved | {"outlook": saved["outlook"] | change})


def test_a_column_that_counts_only_further_ahead_is_read(saved, command):
    saved["coef"][2] = 0.0
    saved["outlook"]["changes"][-1] = 5.0
    Path("x.json").write_text(json.dumps(saved))
    command("predict drift.csv --model x.json --output x.csv")
    expected = Estimate.from_json(saved).predict(drifting()[0], ahead=1 + np.arange(800))
    np.testing.assert_allclose(pd.read_csv("x.csv").prediction, expected, atol=1e-9)
    pd.read_csv("drift.csv").drop(columns="w").to_csv("less.csv", index=False)
    with pytest.raises(ValueError, match="no column"):
        command("predict less.csv --model x.json")


@pytest.mark.parametrize("forgetting", ["1", "auto"])
def test_a_sensors_offset_is_shown_saved_and_predicted(command, forgetting):
    random, names = np.random.default_rng(0), np.tile(list(OFFSETS), 300)
    table = pd.DataFrame({"unit": names, "u": random.standard_normal(1200)})
    table["y"] = 2 * table.u + table.unit.map(OFFSETS) + 0.2 * random.standard_normal(1200)
    table.to_csv("fleet.csv", index=False)
    options = "--target y --sensor unit"
    report = command(f"fit fleet.csv {options} --forgetting {forgetting} --output x.json")
    shown = dict(re.findall(r"^ +([a-d]) +300 +\S+ +\S+ +(\S+) ", report, re.MULTILINE))
    assert float(shown["d"]) - float(shown["a"]) == pytest.approx(1, abs=0.1)
    saved = json.loads(Path("x.json").read_text())
    assert saved["sensors"]["d"]["offset"] == pytest.approx(float(shown["d"]), rel=0.01)
    command(f"predict fleet.csv {options} --model x.json --output x.csv")
    written = pd.read_csv("x.csv")
    assert written.groupby("sensor").residual.mean().abs().max() < 0.1
    ahead = 1 + np.arange(1200) // 4
    expected = Estimate.from_json(saved).predict(table[["u"]], True, ahead=ahead, sensors=names)
    np.testing.assert_allclose([written.prediction, written["std"]], expected, atol=1e-9)


@pytest.mark.parametrize(("k", "dtype", "sparse"), [(3, complex, False), (60, float, True)])
async def test_a_subscriber_who_asks_predicts_as_the_model(k, dtype, sparse):
    G, y = drifting(k, dtype)
    async with center(model=Settings(forgetting="auto")) as c, Sensor(c.listen, "roof") as sensor:
        early = asyncio.create_task(estimate_with(c.listen, 800, outlook=True, sparse=sparse))
        await sensor.send_many(G, y)
        estimates = [await early, await estimate_with(c.listen, 0, outlook=True, recipe=True)]
        with Raw(c.publish, zmq.SUB) as plain:
            await estimate_with(c.listen, 0, outlook=True)
            assert {(await plain.receive())["type"] for _ in range(2)} == {"estimate"}
    options = {"ahead": AHEAD, "sensors": "roof"}
    expected = tracked(G, y, "roof").predict(G[:5], True, **options)
    for estimate in estimates:
        np.testing.assert_allclose(estimate.predict(G[:5], True, **options), expected, 1e-9)


async def test_every_estimate_of_a_busy_center_has_its_own_outlook():
    G, y = drifting()
    seen, model = [], OnlineLasso(3, "auto")

    async def follow():
        async with aclosing(subscribe(c.listen, outlook=True)) as estimates:
            while not seen or seen[-1].t < 200:
                seen.append(await anext(estimates))

    async with center(model=Settings(forgetting="auto")) as c, Sensor(c.listen) as sensor:
        following = asyncio.create_task(follow())
        for row, target in zip(G[:200], y[:200], strict=True):
            await sensor.send(row, target)
            await (asyncio.sleep(0.002) if seen else estimate_with(c.listen, 1, outlook=True))
        await following
    assert len(seen) > 1
    for estimate in seen:
        model.update_many(G[model.t : estimate.t], y[model.t : estimate.t])
        expected = model.predict(G[0], True, ahead=30)
        assert estimate.predict(G[0], True, ahead=30) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", ["paper", "older"])
async def test_a_center_with_no_outlook_to_give_still_gives_estimates(kind, monkeypatch):
    if kind == "older":
        monkeypatch.setattr(publisher, "ASK_OUTLOOK", b"unknown")
    async with center() as c, Sensor(c.listen) as sensor:
        await sensor.send_many(*drifting())
        assert (await estimate_with(c.listen, 800, outlook=True)).outlook is None


def test_a_repeat_makes_up_for_a_lost_part_and_nonsense_is_refused():
    model, assembly = tracked(*drifting()), outlooks.Assembly()
    parts = outlooks.parts(9, outlooks.pack(model.spread(), model.outlook()), 50)
    plain = Estimate(9, 9, model.coef_, 0.0, "uvw", 1.0, 1.0, 0.0)
    assembly.begin(plain)
    *none, whole = map(assembly.add, [parts[0], *parts[2:], *parts])
    assert not any(none)
    np.testing.assert_array_equal(whole.outlook.changes, model.outlook().changes)
    assembly.begin(plain)
    with pytest.raises(ProtocolError, match="invalid outlook"):
        assembly.add(*outlooks.parts(9, b"\xc1", 50))
