"""`status` and the metrics of a center with named models."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fusion_center.monitoring.web import metrics
from online_lasso import Settings
from sensor_agent import Sensor
from sparse_fusion.commands.status import status
from tests.data import ROOT, sparse_samples
from tests.live import center
from tests.monitoring import ANY_PORT, asked

NAMES = ["a/1", "b", 'c "{x}" \\', "d", "z*"]


@pytest.fixture
async def service():
    """Of its models, the last has many wild samples."""
    G, y, _ = sparse_samples(0, (400, 30))
    y += G.sum(axis=1)
    async with center(http=ANY_PORT, model=Settings()) as running:
        for name in NAMES:
            if name == NAMES[-1]:
                y[200::5] = 1e4 + G[200::5, 0]
            async with Sensor(running.listen, "meter", model=name) as sensor:
                await sensor.send_many(G, y)
        await asked(running.page, "api/status", lambda s: s["models"][0]["t"] == 400, model="z*")
        yield running


async def scraped(service):
    async with aiohttp.ClientSession() as client, client.get(f"{service.page}metrics") as response:
        return await response.text()


async def test_status_lists_the_models_with_those_that_need_a_look_first(service, capsys):
    async def shown(**options):
        await asyncio.to_thread(status, http=service.page, **options)
        return capsys.readouterr().out.splitlines()

    headline, _, first, *others = await shown()
    assert headline == "healthy: 5 models (needs a look 1, idle 4)"
    assert first.startswith("z* ")
    assert "were set aside" in first
    assert len(others) == 4
    assert [json.loads(line)["model"] for line in await shown(json=True)] == ["z*", *NAMES[:-1]]
    headline, _, row = await shown(model_name="a*")
    assert headline.startswith("healthy: model 'a/1', t = 400, 400 samples")
    assert row.split()[:3] == ["meter", "left", "400"]
    with pytest.raises(ValueError, match="no model that matches 'q'"):
        await shown(model_name="q")
    # A program of an earlier release sees the unnamed model.
    assert (await asked(service.page, "api/status")).items() >= {"t": 0, "sensors": []}.items()
    assert (await asked(service.page, "api/estimate", model="z*"))["model"] == "z*"


async def test_series_are_bounded_and_include_a_model_that_needs_a_look(service, monkeypatch):
    monkeypatch.setattr(metrics, "_MOST_MODELS", 3)
    families = text_string_to_metric_families(await scraped(service))
    found = {family.name.removeprefix("sparse_fusion_"): family.samples for family in families}
    assert [sample.labels["model"] for sample in found["samples"]] == [*NAMES[:3], "z*"]
    assert sum(sample.value for sample in found["models"]) == 5
    estimate = service.estimate("b")
    given = {s.labels["name"]: s.value for s in found["coefficient"] if s.labels["model"] == "b"}
    assert given == {estimate.names[k]: estimate.coef[k] for k in estimate.effect.argsort()[-20:]}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("promtool"), reason="no promtool on PATH")
async def test_promtool_accepts_the_metrics_and_the_alert_rules_fire_as_they_should(service):
    def promtool(*arguments, **options):
        done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr

    promtool("check", "metrics", input=await scraped(service))
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))
    rules = (ROOT / "examples" / "prometheus" / "alerts.yml").read_text()
    used = {word.split("[")[0] for word in rules.replace("(", " ").split() if "sparse_f" in word}
    assert {name.removeprefix("sparse_fusion_") for name in used} <= metrics._HELP.keys()
