"""The page in headless Chromium, against a live center."""

import asyncio
import re
from contextlib import AsyncExitStack

import numpy as np
import pytest

from fusion_center.durability.run import Run
from online_lasso import Settings
from protocol.estimate import Estimate
from sensor_agent import Sensor
from sparse_fusion.commands.status import status
from tests.browser import MARKUP, PHONE, fits_the_window, points, shown
from tests.data import sparse_samples
from tests.live import center
from tests.monitoring import ANY_PORT
from tests.processes import free_port

pytestmark = pytest.mark.slow


async def stems(page):
    return await page.locator("#stems").screenshot()


async def stems_other_than(page, before):
    while (drawn := await stems(page)) == before:
        await asyncio.sleep(0.01)
    return drawn


async def point_at(page, share):
    """Move the mouse to this share of the stem plot's axis."""
    box = await page.evaluate("document.querySelector('#stems .grid').getBoundingClientRect()")
    await page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


async def axis_labels(page):
    return await page.locator("#stems text.across").all_text_contents()


@pytest.fixture
def publish(monkeypatch):
    """Has every center show an estimate of these coefficients."""
    published = [None]
    monkeypatch.setattr(Run, "shown", lambda _: published[-1])

    def add(coef, names, intercept=0.0, **details):
        estimate = Estimate(1, 1, np.array(coef) * 1.0, intercept, names, 0.1, 0.1, 0.0, **details)
        published.append(estimate)

    return add


async def test_page_follows_a_run(page):
    ids, names = ["roof", "gate", MARKUP], [MARKUP, *"bcdefghij"]
    G, y, _ = sparse_samples(0, (3, 600, 10))
    y[1, 100:] += 10 * np.random.default_rng(1).standard_normal(500)
    async with center(http=ANY_PORT, sensors=3, wait=float("inf"), model=Settings()) as service:
        await page.goto(service.page)
        await shown(page, "#waiting", "No sensor yet")
        assert f"--center {service.listen}" in await page.inner_text("#command")

        async with AsyncExitStack() as stack:
            sensors = []
            for id in ids:
                sensor = Sensor(service.listen, id, names=names)
                sensors.append(await stack.enter_async_context(sensor))
                await shown(page, "#sensors tr:has-text('live')", id)

            async def send(start, stop):
                for index, sensor in enumerate(sensors):
                    await sensor.send_many(G[index, start:stop], y[index, start:stop])
                await shown(page, "#instances", str(stop))

            await send(0, 10)
            await shown(page, "#rate text")
            early = await stems(page)
            assert await page.is_hidden("#waiting")
            assert await page.is_hidden("#faulty")

            await send(10, 600)
            await stems_other_than(page, early)
            await shown(page, "#faulty", "gate")
            flagged = page.locator("#sensors tr.warning td:first-child")
            assert await flagged.all_inner_texts() == ["gate"]

        for id in ids:
            await shown(page, "#sensors tr:has-text('left')", id)
        rows = await page.locator("#coefficients tbody tr").all_inner_texts()
        values = {name: float(value) for name, _, value, *_ in (row.split("\t") for row in rows)}
        expected = dict(zip(names, service.estimate().coef, strict=True))
        # Standard errors here are from 0.01 to 0.1, which justifies three decimals.
        assert values == {name: round(value, 3) for name, value in expected.items()}
        assert await page.locator("main img, main b").count() == 0
        assert await page.title() == "sparse-fusion"
        await page.set_viewport_size(PHONE)
        assert await fits_the_window(page)


async def test_page_says_when_the_connection_is_lost_and_comes_back(page):
    options = {"http": f"127.0.0.1:{free_port()}", "http_token": "s3cret"}
    async with center(**options) as service:
        await page.goto(f"{service.page}?token=s3cret")
        await shown(page, "#waiting", "No sensor yet")
        assert await page.is_hidden("#lost")
    await shown(page, "#lost", "Connection lost")
    async with center(**options) as service, Sensor(service.listen) as sensor:
        await sensor.send([1j, 2], 30 - 40j)
        await shown(page, "#stems-title", "magnitudes")
        await shown(page, "#coefficients td", "i")
        assert await page.is_hidden("#lost")


async def test_ten_thousand_coefficients_can_be_read(page, publish):
    # A real model of this size takes 800 MB, and the page sees only its estimate.
    coef = np.zeros(10_000)
    coef[[17, 5000, 9999]] = 1.5, -2.5, 0.5
    publish(coef, [f"tap {k}" for k in range(10_000)])
    async with center(http=ANY_PORT) as service:
        await page.goto(service.page)
        await shown(page, "#nonzeros", "3 of 10,000")
        names = page.locator("#coefficients td:first-child")
        assert (await names.all_inner_texts())[:3] == ["tap 5000", "tap 17", "tap 9999"]
        await shown(page, "#coefficients-rest", "9,900 more, all zero")
        await page.fill("#filter", "TAP 7777")
        assert await names.all_inner_texts() == ["tap 7777"]

        await point_at(page, 0.5)
        await shown(page, "#pointed", "-2.500 at tap 5000")
        box = await page.locator("#stems").bounding_box()
        await page.mouse.down()
        await page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 50, steps=3)
        await page.mouse.up()
        # The zoom to the upper half outlasts updates.
        for _ in range(2):
            await page.wait_for_event("response")
        await point_at(page, 0.5)
        await shown(page, "#pointed", re.compile(r"0 at tap 7\d{3}"))
        await page.dblclick("#stems")
        await point_at(page, 0.5)
        await shown(page, "#pointed", "-2.500 at tap 5000")

        light = await stems(page)
        await page.emulate_media(color_scheme="dark")
        await stems_other_than(page, light)
        await page.set_viewport_size(PHONE)
        assert await fits_the_window(page)


async def test_axis_has_the_names_that_fit(page, publish):
    names = [f"wind {k}" for k in range(200)]
    sparse = np.isin(np.arange(200), [3, 90, 150])
    cases = [
        ([1, 0, -2], [MARKUP[-11:], "b", "c"], [MARKUP[-11:], "b", "c"]),
        (np.ones(40), names[:40], names[:40]),
        (sparse, names, ["wind 3", "wind 90", "wind 150"]),
        (np.ones(200), names, [str(k) for k in range(0, 200, 20)]),
    ]
    async with center(http=ANY_PORT) as service:
        await page.goto(service.page)
        for coef, given, expected in cases:
            publish(coef, given)
            await shown(page, "#nonzeros", f"{np.count_nonzero(coef)} of {len(coef)}")
            assert await axis_labels(page) == expected

        publish(np.ones(40), names[:40])
        await shown(page, "#nonzeros", "40 of 40")
        await page.set_viewport_size(PHONE)
        await page.locator("#stems text", has_text="wind").first.wait_for(state="detached")
        assert await axis_labels(page) == ["0", "10", "20", "30"]


async def test_chart_shows_one_coefficient_fall_and_another_rise(page):
    G = np.random.default_rng(0).standard_normal((600, 3))
    settings = Settings(mode="paper", forgetting=0.9)

    async def heights(name):
        """Of the points of its line, in pixels above the chart's top."""
        colour = await page.locator("#courses li", has_text=name).get_attribute("class")
        strokes = await page.locator(f"#courses path.{colour}").get_attribute("d")
        return [-float(depth) for depth in re.findall(r" ([^L]+)", strokes)]

    async with (
        center(http=ANY_PORT, model=settings) as service,
        Sensor(service.listen, names=["sun", "wind", "rain"]) as sensor,
    ):
        await page.goto(service.page)
        await sensor.send_many(G[:300], 3 * G[:300, 0])
        await shown(page, "#courses li:first-child", "sun")
        await sensor.send_many(G[300:], 9 * G[300:, 1])
        await shown(page, "#courses li:first-child", "wind")
        # A page that is opened later has the same past.
        await page.reload()
        sun, wind = await heights("sun"), await heights("wind")
    # The first point may be of the first instance, when nothing is known yet.
    before = np.argmax(sun)
    assert wind[-1] > sun[before] > max(sun[-1], wind[before])


async def test_table_ranks_by_effect_and_shows_only_justified_digits(page, publish):
    rows = [
        # The name, the coefficient, its standard error and effect, and how they read.
        ("CO", 0.0213579, 0.00041234, 25.0, "0.02136 ± 0.00041"),
        ("wide", -123456.7, 996.0, 9.0, "-123500 ± 1000"),
        ("tiny", 1.23456e-9, 2.5e-11, 3.0, "1.235e-9 ± 2.5e-11"),
        ("exact", 2.0000000001, 1e-15, 2.0, "2 ± 1.0e-15"),
        ("unknown", 7.123456, np.inf, 1.0, "7.123 ± ?"),
        ("zero", 0.0, 0.01234, 0.0, "0 ± 0.012"),
    ]
    names, coef, stderr, effect, _ = zip(*reversed(rows), strict=True)
    publish(coef, names, 5.43219, stderr=np.array(stderr), effect=np.array(effect), memory=1.0)
    async with center(http=ANY_PORT, model=Settings()) as service:
        await page.goto(service.page)
        await shown(page, "#ranking", "effect on y")
        lines = await page.locator("#coefficients tbody tr").all_inner_texts()
        cells = [line.split("\t") for line in lines]
        assert [(row[0], " ".join(row[2:4])) for row in cells] == [(row[0], row[4]) for row in rows]
        assert await page.inner_text("#intercept") == "5.43"
        assert (await page.get_attribute("#stems .bar", "d")).count("M") == 4
        await point_at(page, 0.95)
        await shown(page, "#pointed", "0.02136 ± 0.00041 at CO")

        publish([1.23456 - 0.5j], ["z"], 0j, stderr=np.array([0.12]), effect=np.ones(1))
        await shown(page, "#coefficients td", "1.23 − 0.50i")
        publish([1.23456], ["paper"])
        await shown(page, "#coefficients td", "1.235")
        assert await page.locator("#coefficients th:visible").count() == 3
        assert await page.is_hidden("#memory")


async def test_page_says_who_is_left_out_and_that_x_moves(page):
    G, y, x = sparse_samples(0, (4, 1500, 10))
    y[3, 300:600] = 1234.5
    y[:, 900:] += 3 * G[:, 900:] @ x
    options = {"sensors": 4, "wait": float("inf"), "model": Settings()}
    async with center(http=ANY_PORT, **options) as service, AsyncExitStack() as stack:
        sensors = [await stack.enter_async_context(Sensor(service.listen, id)) for id in "abcd"]
        await page.goto(service.page)

        async def send(start, stop):
            for index, sensor in enumerate(sensors):
                await sensor.send_many(G[index, start:stop], y[index, start:stop])
            await shown(page, "#instances", f"{stop:,}")

        await send(0, 600)
        await shown(page, "#faulty", "d is left out")
        await shown(page, "#sensors tr:has-text('left out'):has-text('300')", "its value is stuck")
        assert await page.inner_text("#set-aside") == "300"
        assert await page.inner_text("#memory") == "600"
        await send(600, 900)
        assert await page.is_hidden("#faulty")
        assert await page.is_hidden("#moves")
        await send(900, 1500)
        await shown(page, "#moves", "--forgetting auto")


async def test_page_and_status_show_a_sensors_offset(page, capsys):
    G, y, _ = sparse_samples(0, (4, 300, 5))
    y[3] += 5
    async with center(http=ANY_PORT, sensors=4, wait=float("inf"), model=Settings()) as service:
        for index, id in enumerate("abcd"):
            async with Sensor(service.listen, id) as sensor:
                await sensor.send_many(G[index], y[index])
        await page.goto(service.page)
        await shown(page, "#instances", "300")
        column = (await page.locator("#sensors th").all_text_contents()).index("Offset")
        cells = await page.locator(f"#sensors td:nth-child({column + 1})").all_text_contents()
        await asyncio.to_thread(status, http=service.page)
    _, heads, *rows = capsys.readouterr().out.splitlines()
    assert heads.split()[-2:] == ["offset", "bias"]
    for offsets in ([cell.replace("−", "-") for cell in cells], [row.split()[6] for row in rows]):
        assert sorted(map(float, offsets)) == pytest.approx([0, 0, 0, 5], abs=0.3)


async def test_chart_draws_the_picked_sensor_with_what_was_set_aside(page):
    G, y, _ = sparse_samples(0, (2, 300, 10))
    y[1, 150::4] = 1e6 * np.random.default_rng(0).uniform(1, 2, 38)
    odd = f"{MARKUP} &a=#+"
    options = {"sensors": 2, "wait": float("inf"), "model": Settings()}
    async with center(http=ANY_PORT, **options) as service:
        async with Sensor(service.listen, "roof") as roof, Sensor(service.listen, odd) as other:
            await roof.send_many(G[0, :250], y[0, :250])
            await other.send_many(G[1], y[1])
        await page.goto(service.page)
        await shown(page, "#setting-aside", "% of recent samples are set aside")
        await page.select_option("#samples-card select", "roof")
        await shown(page, "#samples-card p", "samples 51 to 250")
        heights = -(await points(page, "#samples-card path.measured"))[:, 1]
        assert np.corrcoef(heights, y[0, 50:250])[0, 1] > 0.999
        band = (await points(page, "#samples-card .area"))[:, 1]
        inside = (band[:200] <= -heights) & (-heights <= band[:199:-1])
        assert 0.88 < inside.mean() < 1

        await page.select_option("#samples-card select", odd)
        await shown(page, "#samples-card p", "samples 101 to 300")
        arrows = await points(page, "#samples-card path.beyond")
        assert (arrows[:, 1] == arrows[:, 1].min()).sum() >= 38
        # The wild values have not flattened the others.
        assert np.ptp((await points(page, "#samples-card path.measured"))[:, 1]) > 50
        assert await page.locator("main img, main b").count() == 0
        await page.set_viewport_size(PHONE)
        assert await fits_the_window(page)


async def test_charts_show_effects_when_asked(page):
    G = np.random.default_rng(0).standard_normal((300, 3)) * [1e4, 1, 1]
    y = G @ [3e-4, -1, 0] + 0.01 * np.random.default_rng(1).standard_normal(300)

    async def ratios():
        """Of the second coefficient to the first, in the stem plot and in the chart over time."""
        strokes = await page.get_attribute("#stems .stem", "d")
        stems = [float(b) - float(a) for a, b in re.findall(r" ([^V]+)V([^M]+)", strokes)]
        ends = {}
        for name in "ab":
            colour = await page.locator("#courses li", has_text=name).get_attribute("class")
            ends[name] = (await points(page, f"#courses path.{colour}"))[-1, 1]
        zero = await page.locator("#courses text.up", has_text=re.compile("^0$")).get_attribute("y")
        return stems[1] / stems[0], (ends["b"] - float(zero)) / (ends["a"] - float(zero))

    async with center(http=ANY_PORT, model=Settings()) as service:
        async with Sensor(service.listen, names=list("abc")) as sensor:
            await sensor.send_many(G, y)
        await page.goto(service.page)
        await shown(page, "#samples-card p", "to 300")
        assert await ratios() == pytest.approx([-1 / 3e-4] * 2, rel=0.1)
        await page.check("#effects")
        await shown(page, "#stems-title", "Effects on y")
        assert await ratios() == pytest.approx([-1 / 3] * 2, rel=0.2)
