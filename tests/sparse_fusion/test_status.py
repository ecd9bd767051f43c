"""`status`, asked of a real center."""

import asyncio
import json
import math

import pytest
import typer

from online_lasso import Settings
from sensor_agent import Sensor
from sparse_fusion.commands.status import status
from tests.data import sparse_samples
from tests.live import center, estimate_with
from tests.processes import free_port


@pytest.fixture
async def running():
    async with center(http="127.0.0.1:0", http_token="secret") as c:
        async with Sensor(c.listen, "roof {0}") as sensor:
            await sensor.send_many([[1.0], [2.0]], [2.0, 4.0])
        await estimate_with(c.listen, 2)
        yield c


async def ask(c, **options):
    await asyncio.to_thread(status, **{"http": c.page, "http_token": "secret"} | options)


async def test_healthy_center_is_shown_with_its_sensors(running, capsys, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    await ask(running)
    headline, heads, row = capsys.readouterr().out.splitlines()
    assert headline == "healthy: t = 2, 2 samples, 0 set aside, 0 queued"
    assert heads.split()[:3] == ["sensor", "state", "samples"]
    assert row.split()[:4] == ["roof", "{0}", "left", "2"]
    await ask(running, json=True)
    assert json.loads(capsys.readouterr().out)["sensors"][0]["id"] == "roof {0}"


async def test_center_that_cannot_store_fails_the_check(running, capsys):
    running._shell.trouble = "the disk is full"
    with pytest.raises(typer.Exit) as end:
        await ask(running)
    assert end.value.exit_code == 1
    assert capsys.readouterr().out.startswith("unhealthy")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"http_token": None}, "give it with --http-token"),
        ({"http_token": "wrong"}, "give it with --http-token"),
        ({"http": "off"}, "takes the page's HOST:PORT"),
    ],
)
async def test_mistake_is_named(running, options, cause):
    with pytest.raises(ValueError, match=cause):
        await ask(running, **options)


async def test_the_sensors_port_is_not_taken_for_a_page(running, monkeypatch):
    monkeypatch.setattr("sparse_fusion.asking._PATIENCE", 0.2)
    with pytest.raises(OSError, match="no center answers"):
        await ask(running, http=running.listen.removeprefix("tcp://"))


def test_absent_center_gets_one_line(processes):
    line = processes.start("status", "--http", f"127.0.0.1:{free_port()}").refusal()
    assert "no center answers" in line


async def test_sensor_that_is_left_out_is_shown_with_the_reason_and_fails_no_check(capsys):
    G, y, _ = sparse_samples(0, (3, 400, 5))
    y[2, 200:] = 25

    async def send(id, rows, targets):
        async with Sensor(c.listen, id) as sensor:
            await sensor.send_many(rows, targets)

    async def shown():
        await ask(c)
        return capsys.readouterr().out

    async with center(http="127.0.0.1:0", model=Settings(), sensors=3, wait=math.inf) as c:
        await asyncio.gather(*map(send, "abc", G, y))
        count = (await estimate_with(c.listen, 1200)).set_aside
        while (
            f"1200 samples, {count} set aside" not in (text := await shown()) or "stuck" not in text
        ):
            await asyncio.sleep(0.05)
    assert count >= 190
    assert ["left out" in row for row in sorted(text.splitlines()[2:])] == [False, False, True]
    assert "% of recent samples are set aside" in text.splitlines()[0]
