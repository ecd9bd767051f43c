"""The map in headless Chromium, against a live center."""

import asyncio
import re
import subprocess
from contextlib import AsyncExitStack

import numpy as np
import pytest

from online_lasso import Settings
from power_map.simulation import Town
from sensor_agent import Sensor
from tests.browser import MARKUP, PHONE, TOUCH, fits_the_window, on_first_screen, shown
from tests.live import center, until
from tests.maps import EAST, WEST, metres_between, town_site
from tests.monitoring import ANY_PORT

PIXEL = """(canvas, [x, y]) =>
    [...canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data]
    .slice(0, 3)"""

# In one step, since a notice may come and move the map.
SHARES = """(map) => {
    const frame = map.getBoundingClientRect();
    const mark = map.querySelector(".transmitter").getBoundingClientRect();
    const [x, y] = [mark.x + mark.width / 2, mark.y + mark.height / 2];
    return [(x - frame.x) / frame.width, (y - frame.y) / frame.height];
}"""

pytestmark = pytest.mark.slow


async def joined(stack, service, names):
    return [await stack.enter_async_context(Sensor(service.listen, str(name))) for name in names]


async def send(sensors, positions, power):
    for sensor, position, reading in zip(sensors, positions, power, strict=False):
        await sensor.send(position, reading)


async def taken(service, samples):
    await until(lambda: (found := service.estimate()) and found.samples >= samples)


async def middle_of(page, selector):
    await page.locator("#map").scroll_into_view_if_needed()
    # In one step, since the marks are replaced at each update.
    box = await page.evaluate(f"document.querySelector('#map {selector}').getBoundingClientRect()")
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("window", [{"width": 1300, "height": 900}, PHONE])
async def test_page_draws_a_map_with_each_transmitter_on_its_power(page, window):
    names, positions, power = Town().readings([EAST])
    names, power[3] = [*names[:3], MARKUP, *names[4:]], 100
    await page.set_viewport_size(window)
    async with (
        center(http=ANY_PORT, site=town_site(), model=Settings()) as service,
        AsyncExitStack() as stack,
    ):
        await page.goto(service.page)
        await shown(page, "#command", "--site")
        await send(await joined(stack, service, names), positions, power)
        await shown(page, "#samples", "16")
        (found,) = service.estimate().transmitters
        assert f"{found.lat:.5f}" in await page.inner_text("#transmitters")
        assert await fits_the_window(page)
        assert not await page.is_visible("#stems")
        await shown(page, "#notices", "left out")
        await page.mouse.move(*await middle_of(page, ".broken"))
        await shown(
            page, "#map-pointed", re.compile(re.escape(MARKUP) + ".* read.* 100.0 dB.*left out")
        )
        across, down = await page.locator("#map").evaluate(SHARES)
        grid = town_site().grid
        place = np.array([across - 0.5, 0.5 - down]) * grid.sides
        assert place == pytest.approx(grid.metres(found[:2]), abs=15)
        colour = await page.locator("#map canvas").evaluate(PIXEL, [across, down])
        assert colour == [128, 0, 38]


async def test_killed_and_silent_receivers_stay_on_the_map_as_such(page, processes, tmp_path):
    town, options = Town(), {"site": town_site(), "model": Settings(forgetting=0.5)}
    town_site().save(tmp_path / "site.json")
    async with center(http=ANY_PORT, **options) as service, AsyncExitStack() as stack:
        own = "--id=roof-15", "--site=site.json", "--center", service.listen
        agent = processes.start("agent", "-", *own, stdin=subprocess.PIPE, bufsize=0)
        _, positions, power = town.readings([WEST])
        agent.stdin.write("lat,lon,power\n{},{},{}\n".format(*positions[15], power[15]).encode())
        await taken(service, 1)
        sensors = await joined(stack, service, town.names[:15])
        agent.kill()
        await page.goto(service.page)

        async def report():
            for turn in range(10**6):
                await send(sensors[: 15 if turn < 5 else 14], *town.readings([WEST])[1:])
                await asyncio.sleep(0.2)

        reporting = asyncio.create_task(report())
        try:
            for name in "roof-14", "roof-15":
                await shown(page, "#map .name", name)
            await shown(page, "#sensors tr:has-text('roof-15')", "lost")
            await page.mouse.move(*await middle_of(page, ".absent"))
            await shown(page, "#map-pointed", re.compile(r"\((lost|silent)\) last read .* ago"))
            assert await page.locator("#map path").count() == 16 + 1
            assert not await page.inner_text("#map-age")
        finally:
            reporting.cancel()
        await stack.aclose()
        await shown(page, "#map-age", re.compile(r"No receiver reports. This map is \d+ s old"))


async def test_fast_receiver_and_a_backlog_leave_a_steady_transmitter():
    town, options = Town(), {"site": town_site(), "model": Settings(forgetting=0.7)}
    async with center(**options) as service, AsyncExitStack() as stack:
        sensors, count = await joined(stack, service, town.names), 0
        for burst in 15, 15, 15, 300, 15:
            await send(sensors, *town.readings([WEST])[1:])
            await taken(service, count := count + 16)
            for _ in range(burst):
                _, positions, power = town.readings([WEST])
                await sensors[1].send(positions[1], power[1])
            await taken(service, count := count + burst)
            assert metres_between(service.estimate().transmitters[0], WEST) < 200


@pytest.mark.parametrize("page", [TOUCH], indirect=True)
async def test_phone_reaches_every_receiver_and_hears_that_a_transmitter_has_moved(page):
    town, grid = Town(), town_site().grid
    twins, far = ["mast_" * 8 + end for end in "ab"], grid.degrees([grid.sides[0] / 2 + 500, 0])
    place, beside = grid.degrees([[300, -1030], [360, -1030]])
    async with (
        center(http=ANY_PORT, site=town_site(), model=Settings()) as service,
        AsyncExitStack() as stack,
    ):
        others = await joined(stack, service, ["beside", *twins, "far"])
        await send(others, [beside, place, place, far], [-94, -95, -95, -95])
        sensors = await joined(stack, service, town.names)
        for _ in range(20):
            await send(sensors, *town.readings([WEST])[1:])
        await page.goto(service.page)
        await shown(page, "#samples", "324")
        await shown(page, "#map-key", "the survey’s transmitter")
        assert re.search(r"[+−]\d+\.\d dB|0\.0 dB", await page.inner_text("#transmitters"))

        await page.touchscreen.tap(*await middle_of(page, ".outside"))
        await shown(page, "#map-pointed", "500 m beyond the map")
        frame = await page.locator("#map").bounding_box()
        across, down = 0.5 + grid.metres(place) / grid.sides * [1, -1]
        await page.touchscreen.tap(
            frame["x"] + across * frame["width"], frame["y"] + down * frame["height"]
        )
        await shown(page, "#map-pointed", twins[1])
        await page.evaluate("scrollBy(0, 60)")
        for _ in range(20):
            await send(sensors, *town.readings([EAST])[1:])
        await shown(page, "#samples", "644")
        said = await page.inner_text("#map-pointed")
        assert [name in said for name in [*twins, "beside"]] == [True, True, False]
        assert await fits_the_window(page)
        await shown(page, "#notices", "--forgetting auto")
        assert await on_first_screen(page, "#notices")


async def test_transmitters_keep_their_numbers(page):
    async with center(http=ANY_PORT, site=town_site(), model=Settings()) as service:
        await page.goto(service.page)
        script = """async (maps) => {
            const { numbered } = await import("./page/map_marks.js");
            let shown = [];
            return maps.map((places) => {
                shown = numbered(places.map((east) => ({ place: [east, 0], radius: 100 })), shown);
                return shown.map(({ number, place }) => [number, place[0]]);
            });
        }"""
        assert await page.evaluate(script, [[0], [900, 30], [880], [-700, 910]]) == [
            [[1, 0]],
            [[1, 30], [2, 900]],
            [[2, 880]],
            [[1, -700], [2, 910]],
        ]
