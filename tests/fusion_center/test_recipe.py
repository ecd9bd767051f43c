"""A run keeps its first recipe, hands it out, and refuses another."""

import json
import shutil
from contextlib import aclosing

import pytest
import zmq

from fusion_center.offline import OfflineRun
from fusion_sources.terms.recipe import Recipe
from online_lasso import Settings
from protocol import ProtocolError
from protocol.broadcast import publisher
from protocol.recipe import recipe_text
from protocol.shape import Shape
from sensor_agent import Estimate, Sensor, subscribe
from sensor_agent.asking import run_recipe
from sparse_fusion.results import export
from sparse_fusion.results.result import Result
from tests.data import sparse_samples
from tests.live import Raw, center, estimate_with

G, Y, _ = sparse_samples(0, (20, 4))
RECIPE = {"terms": ["a*b", "é"], "units": {"a": "°C"}, "every": 60, "local": {"time": "t"}}


async def send(endpoint, recipe):
    async with Sensor(endpoint, recipe=recipe) as sensor:
        await sensor.send_many(G, Y)


@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_recipe_outlives_the_center_and_goes_to_those_who_ask(tmp_path, end):
    async with center(state=tmp_path / "stopped") as c:
        assert await run_recipe(c.listen, "new") is None
        await send(c.listen, RECIPE)
        shutil.copytree(tmp_path / "stopped", tmp_path / "killed")
    async with center(state=tmp_path / end) as c:
        assert await run_recipe(c.listen, "new") == RECIPE
        for sparse in (False, True):
            assert (await estimate_with(c.listen, 0, recipe=True, sparse=sparse)).recipe == RECIPE
        assert c.estimate().recipe == RECIPE
        with Raw(c.publish, zmq.SUB) as plain:
            await estimate_with(c.listen, 0, recipe=True)
            heard = [await plain.receive() for _ in range(2)]
        assert all(message["type"] == "estimate" and "recipe" not in message for message in heard)


async def test_run_without_a_recipe_takes_the_first_that_comes():
    async with center() as c, aclosing(subscribe(c.listen, recipe=True)) as estimates:
        await send(c.listen, None)
        assert (await anext(estimates)).recipe is None
        for recipe in (RECIPE, None, dict(reversed(RECIPE.items())) | {"every": 60.0, "local": 1}):
            await send(c.listen, recipe)
        async for estimate in estimates:
            if estimate.t == 80:
                break
        assert estimate.recipe == RECIPE


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"every": 30}, "in every: it is 30 here, and 60 in the run"),
        ({"units": {"a": "°F"}}, 'in units.a: it is "°F" here, and "°C" in the run'),
        ({"taps": 2}, "in taps: it is 2 here, and not set in the run"),
    ],
)
@pytest.mark.parametrize("joined_first", [False, True])
async def test_other_recipe_is_refused_by_its_key(change, said, joined_first):
    async with center() as c:
        with pytest.raises(ProtocolError, match=said) as refusal:  # noqa: PT012
            if not joined_first:
                await send(c.listen, RECIPE)
            async with Sensor(c.listen, recipe=RECIPE | change) as other:
                if joined_first:
                    await send(c.listen, RECIPE)
                await other.send_many(G, Y)
        assert refusal.value.code == "recipe"
        assert (await estimate_with(c.listen, 20)).samples == 20


@pytest.mark.parametrize(
    "recipe", [[1], {1: 2}, {"a": float("nan")}, {"a": {1}}, {"a": "x" * 2**20}], ids=range(5)
)
def test_sensor_refuses_a_recipe_that_is_not_small_plain_data(recipe):
    with pytest.raises(ValueError, match="a recipe"):
        Sensor(recipe=recipe)


@pytest.mark.parametrize(
    "text",
    ["", "null", "[]", '{"a": NaN}', '{"a":' * 17 + "1" + "}" * 17, "[" * 10**5, " " * 2**21],
    ids=range(7),
)
async def test_center_refuses_such_a_recipe_too(text):
    async with center() as c:
        with Raw(c.listen) as raw:
            assert "a recipe" in (await raw.hello("a", recipe=text))["message"]


async def test_subscriber_gets_estimates_from_a_center_that_ignores_the_request(monkeypatch):
    monkeypatch.setattr(publisher, "ASK_RECIPE", b"unknown")
    async with center() as c:
        await send(c.listen, RECIPE)
        assert (await estimate_with(c.listen, 20, recipe=True)).recipe is None


def test_saved_fit_has_the_recipe(tmp_path):
    shape = Shape(4, recipe=recipe_text(RECIPE))
    run = OfflineRun({"a": (Shape(4), [(G, Y)]), "b": (shape, [(G, Y)])}, Settings(mode="paper"))
    list(run.updates())
    export.write(tmp_path / "fit.json", Result(run.estimate(), run.score, {}, Recipe()))
    saved = Estimate.from_json(json.loads((tmp_path / "fit.json").read_text()))
    assert saved.recipe == RECIPE
