"""The page in headless Chromium, against a live center."""

import asyncio
import re
import shutil
from contextlib import AsyncExitStack

import numpy as np
import pytest

from fusion_center import Center
from protocol.estimate import Estimate
from sensor_agent import Sensor
from tests.data import sparse_samples
from tests.live import center
from tests.processes import PATIENCE, free_port

ANY_PORT = "127.0.0.1:0"
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
PHONE = {"width": 360, "height": 740}


@pytest.fixture
async def page():
    """A tab that fails the test if a script throws, or if it asks any other host for anything."""
    api = pytest.importorskip("playwright.async_api", reason="no Playwright: make test-all adds it")
    browsers = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if not (executable := next(filter(None, browsers), None)):
        pytest.skip("no chromium on PATH")
    errors, requests = [], []
    async with api.async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable, args=OFFLINE)
        tab = await browser.new_page()
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
        await browser.close()
    assert not errors
    assert all(url.startswith("http://127.0.0.1:") for url in requests)


async def shown(page, selector, text=None):
    await page.locator(selector, has_text=text).first.wait_for()


async def stems(page):
    return await page.locator("#stems canvas").evaluate("canvas => canvas.toDataURL()")


async def stems_other_than(page, before):
    while (drawn := await stems(page)) == before:
        await asyncio.sleep(0.01)
    return drawn


async def fits_the_window(page):
    return await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_page_follows_a_run(page):
    ids, names = ["roof", "gate", MARKUP], [MARKUP, *"bcdefghij"]
    G, y, _ = sparse_samples(0, (3, 600, 10))
    y[1, 100:] += 10 * np.random.default_rng(1).standard_normal(500)
    async with center(http=ANY_PORT, sensors=3, wait=float("inf")) as service:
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
            await shown(page, "#rate canvas")
            early = await stems(page)
            assert await page.is_hidden("#waiting")
            assert await page.is_hidden("#faulty")

            await send(10, 600)
            await stems_other_than(page, early)
            await shown(page, "#faulty", "gate")
            flagged = page.locator("#sensors tr:has-text('flagged') td:first-child")
            assert await flagged.all_inner_texts() == ["gate"]

        for id in ids:
            await shown(page, "#sensors tr:has-text('left')", id)
        rows = await page.locator("#coefficients tbody tr").all_inner_texts()
        values = {name: float(value) for name, _, value in (row.split("\t") for row in rows)}
        expected = dict(zip(names, service.estimate().coef, strict=True))
        assert values == pytest.approx(expected, rel=1e-3)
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


async def test_ten_thousand_coefficients_can_be_read(page, monkeypatch):
    # A real model of this size takes 800 MB, and the page sees only its estimate.
    coef = np.zeros(10_000)
    coef[[17, 5000, 9999]] = 1.5, -2.5, 0.5
    estimate = Estimate(1, 1, coef, 0.0, [f"tap {k}" for k in range(10_000)], 0.1, 0.1, 0.0)
    monkeypatch.setattr(Center, "estimate", lambda _: estimate)
    async with center(http=ANY_PORT) as service:
        await page.goto(service.page)
        await shown(page, "#nonzeros", "3 of 10,000")
        names = page.locator("#coefficients td:first-child")
        assert (await names.all_inner_texts())[:3] == ["tap 5000", "tap 17", "tap 9999"]
        await shown(page, "#coefficients-rest", "9,900 more, all zero")
        await page.fill("#filter", "TAP 7777")
        assert await names.all_inner_texts() == ["tap 7777"]

        await page.hover("#stems .u-over")
        await shown(page, "#pointed", "-2.500 at tap 5000")
        box = await page.locator("#stems .u-over").bounding_box()
        await page.mouse.down()
        await page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 50, steps=3)
        await page.mouse.up()
        # The zoom to the upper half outlasts updates.
        for _ in range(2):
            await page.wait_for_event("response")
        await page.hover("#stems .u-over")
        await shown(page, "#pointed", re.compile(r"0 at tap 7\d{3}"))

        light = await stems(page)
        await page.emulate_media(color_scheme="dark")
        await stems_other_than(page, light)
        await page.set_viewport_size(PHONE)
        assert await fits_the_window(page)
