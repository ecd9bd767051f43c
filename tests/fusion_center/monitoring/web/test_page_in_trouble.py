"""What the page says when something is wrong, in headless Chromium."""

import asyncio
import math
import re
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from online_lasso import Settings
from sensor_agent import Sensor
from tests.browser import MARKUP, TOUCH, fits_the_window, on_first_screen, points, shown
from tests.data import sparse_samples
from tests.live import center
from tests.monitoring import ANY_PORT
from tests.processes import free_endpoint, free_port

NEW_YEAR = 1_672_531_200  # 2023
LONG = "plant/north_hall/compressor_station/discharge_température_"
CLOCK = r"\d\d:\d\d:\d\d"

pytestmark = pytest.mark.slow


def lockstep(sensors, **options):
    defaults = {"http": ANY_PORT, "model": Settings(), "sensors": sensors, "wait": math.inf}
    return center(**defaults | options)


async def tap(page, selector, share):
    await page.locator(selector).scroll_into_view_if_needed()
    box = await page.locator(selector).bounding_box()
    await page.touchscreen.tap(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


@asynccontextmanager
async def proxy(target):
    """Serves the target under /fusion/, and passes on what a usual reverse proxy does."""

    async def forward(request):
        url, headers = target + request.raw_path.removeprefix("/fusion/"), request.headers
        async with client.get(url, headers=headers, allow_redirects=False) as answer:
            return web.Response(
                body=await answer.read(), status=answer.status, headers=answer.headers
            )

    app = web.Application()
    app.router.add_get("/fusion/{rest:.*}", forward)
    jar = aiohttp.DummyCookieJar()
    async with aiohttp.ClientSession(cookie_jar=jar) as client, TestServer(app) as server:
        yield str(server.make_url("/fusion/"))


@pytest.mark.parametrize("page", [TOUCH | {"timezone_id": "Europe/Berlin"}], indirect=True)
async def test_phone_says_who_is_stuck_since_when_and_that_it_was_taken_back(page):
    ids, names = [*"abcd", f"{LONG}e"], [f"{LONG}{n}" for n in range(10)]
    G, y, _ = sparse_samples(0, (5, 1300, 10))
    y += G[..., :2] @ [3, 2]
    y[4, 300:900] = 1234.5
    async with lockstep(5, timeout=600) as service, AsyncExitStack() as stack:
        sensors = [Sensor(service.listen, id, names=names) for id in ids]
        for sensor in sensors:
            await stack.enter_async_context(sensor)

        async def send(start, stop):
            times = NEW_YEAR + 60 * np.arange(start, stop)
            for index, sensor in enumerate(sensors):
                await sensor.send_many(G[index, start:stop], y[index, start:stop], time=times)
            await shown(page, "#instances", f"{stop:,}")

        await page.goto(service.page)
        await send(0, 300)
        await shown(page, "#well", "All is well")
        assert await on_first_screen(page, "#well")
        await send(300, 900)
        await shown(page, "#faulty", re.compile(r"e is left out since 1 Jan 2023, 06:.*is stuck"))
        await shown(page, "#setting-aside", "% of recent samples")
        assert await on_first_screen(page, "#faulty")
        assert await page.inner_text("#state") == "needs a look"
        assert await page.is_hidden("#well")
        assert "--no-guard" not in await page.inner_text("body")

        await shown(page, "#samples-card p", "701 to 900, from 1 Jan 2023, 12:40:00")
        assert await page.input_value("#samples-card select") == ids[4]
        assert "14:19" in await page.locator("#samples-card text.across").all_text_contents()
        assert len(await points(page, "#samples-card path.beyond")) == 200
        await tap(page, "#samples-card .plot", 0.99)
        await shown(
            page, "#samples-card .readout", re.compile("15:59:00: measured 1,?23.*set aside")
        )
        await page.tap("#onset")
        await shown(page, "#samples-card p", "It was flagged at the last of them")
        assert 0 < len(await points(page, "#samples-card path.beyond")) < 40

        assert await fits_the_window(page)
        reason = await page.locator("#sensors td.reason").first.bounding_box()
        assert reason["x"] + reason["width"] <= 390
        # No line ends inside a word.
        ends = await page.locator("#sensors td").first.evaluate(
            """cell => [...cell.childNodes].filter(node => node.nodeType === Node.TEXT_NODE).map(
                node => { const range = new Range(); range.selectNode(node);
                          return range.getClientRects().length })"""
        )
        assert set(ends) == {1}
        legend = page.locator("#courses li")
        assert {names[0], names[1]} <= set(await legend.all_inner_texts())
        assert await legend.evaluate_all("all => all.every(li => li.scrollWidth <= li.clientWidth)")
        await page.fill("#filter", "TEMPERATURE_7 ")
        assert await page.locator("#coefficients td:first-child").all_inner_texts() == [names[7]]

        await page.press("#stems", "+")
        await page.press("#stems", "ArrowRight")
        await tap(page, "#stems", 0.99)
        await shown(page, "#pointed", names[9])
        await tap(page, "#stems", 0.01)
        await shown(page, "#pointed", names[5])
        await page.tap("#unzoom")
        await tap(page, "#stems", 0.01)
        await shown(page, "#pointed", names[0])

        await send(900, 1300)
        await shown(page, "#events li", re.compile(f"1 Jan 2023, 1.*{ids[4]}' is taken back"))
        assert await page.is_hidden("#faulty")
        assert await page.is_hidden("#unexplained")
        assert await page.input_value("#samples-card select") == ids[4]


async def test_page_tells_of_agents_that_fall_silent_die_and_return_and_of_a_restart(
    page, processes
):
    listen, http = free_endpoint(), f"127.0.0.1:{free_port()}"
    options = "--http", http, "--wait", "inf", "--sensors", 2, "--timeout", 3, "--mode", "paper"
    random = np.random.default_rng(0)

    def agent(id):
        place = "--id", id, "--center", listen
        started = processes.start("agent", "-", "--target", "y", *place, stdin=subprocess.PIPE)
        started.stdin.write(b"u,v,y\n")
        return started

    def write(process, rows):
        lines = (f"{u},{v},{2 * u + v / 9}\n" for u, v in random.standard_normal((rows, 2)))
        process.stdin.write("".join(lines).encode())
        process.stdin.flush()

    service = await asyncio.to_thread(processes.center, *options, listen=listen)
    roof, gate = agent("roof"), agent("gate")
    await page.goto(f"http://{http}/")
    write(roof, 60)
    write(gate, 40)
    await shown(page, "#absent", re.compile(f"gate is silent since {CLOCK}.*it is connected"))
    await shown(page, "#blocked", "The estimate waits for gate")
    assert await page.inner_text("#state") == "needs a look"
    # The other is held up by the center, and is not to blame.
    assert "roof" not in await page.inner_text("#absent")
    gate.kill()
    await shown(
        page, "#absent", re.compile(f"gate is lost since {CLOCK}.*last sample came \\d+ s ago")
    )

    await page.select_option("#samples-card select", "gate")
    await shown(page, "#samples-card p", "samples 1 to 40")
    service.kill()
    await shown(page, "#lost", re.compile(f"as of {CLOCK}"))
    await page.select_option("#samples-card select", "roof")
    await shown(page, "#samples-card p", "have not come from the center")
    assert len(await points(page, "#samples-card path.measured")) == 0

    roof.kill()
    await asyncio.to_thread(processes.center, *options, "--timeout", 60, listen=listen)
    await shown(page, "#recovered", "80 samples in 40 instances. It awaits roof")
    assert not re.search("--simulate|No sensor yet", await page.inner_text("body"))
    assert await page.input_value("#samples-card select") == "roof"
    write(agent("gate"), 30)
    await shown(page, "#events li", "'gate' is back")
    await shown(page, "#instances", "60")
    assert await page.is_hidden("#absent")


async def test_numbers_say_no_more_than_is_known(page):
    random = np.random.default_rng(0)
    G = random.standard_normal((3, 400, 2)) + 0j + [1000, 0]
    y = (G - [1000, 0]) @ [1, 0.3] + 0.5 * random.standard_normal((3, 400))
    y[2] += 2
    async with lockstep(3) as service:
        for index, id in enumerate("abc"):
            async with Sensor(service.listen, id) as sensor:
                await sensor.send_many(G[index], y[index])
        await page.goto(service.page)
        await shown(page, "#samples-card p", "to 400")
        # The noise alone would justify three decimals, but the first column lies far from 0.
        assert re.fullmatch(r"-\d+ [+−] \d+i", await page.inner_text("#intercept"))
        zero = page.locator("#samples-card text.up", has_text=re.compile("^0$"))
        band = await points(page, "#samples-card .area")
        assert band[:, 1].max() == pytest.approx(float(await zero.get_attribute("y")))
        assert "offset" not in await page.inner_text("#samples-card p")
        await page.select_option("#samples-card select", "c")
        await shown(page, "#samples-card p", re.compile(r"includes its offset, now [12]\.\d"))
        assert len(await points(page, "#samples-card path.shared")) == 200


async def test_models_are_listed_found_and_charted_over_weeks_behind_a_proxy(page, tmp_path):
    names, odd = ["Küche", "hall/1", "hall/2"], f"../{MARKUP}*?&a=#"
    G, y, _ = sparse_samples(0, (700, 3))
    times, wild = NEW_YEAR + 3600 * np.arange(700), y.copy()
    wild[400::5] = 1e4 + G[400::5, 0]
    options = {"http_token": "s3cret", "state": tmp_path}
    async with lockstep(1, **options) as service:
        for name in [*names, odd]:
            async with Sensor(service.listen, model=name) as sensor:
                await sensor.send_many(G, wild if name == odd else y, time=times)
    async with lockstep(1, **options) as service, proxy(service.page) as address:
        await page.goto(f"{address}?model=hall/1&token=s3cret")
        assert "token" not in page.url
        await shown(page, "#model", "hall/1")
        await page.select_option("#span", label="2 weeks")
        await shown(page, "#courses text.across", "Jan")
        assert 300 < len(await points(page, "#error path.line")) <= 401
        await page.hover("#courses .plot")
        await shown(page, "#courses .readout", re.compile("2[23] Jan 2023"))

        await page.click("#all-models a")
        await shown(page, "#troubled", "1 of 4")
        assert await page.locator("#models a").all_inner_texts() == [odd, *names]
        await page.fill("#find", " kuche ")
        await page.locator("#models a").nth(1).wait_for(state="detached")
        assert await page.locator("#models a").all_inner_texts() == ["Küche"]
        await page.fill("#find", "")
        await page.locator("#models a", has_text="onerror").click()
        await shown(page, "#unexplained", "--no-guard")
        await shown(page, "#events li", "were set aside")
        assert await page.inner_text("#model") == odd
        assert await page.locator("main img, main b, nav img").count() == 0
        await page.goto("about:blank")
