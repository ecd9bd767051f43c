"""Looking at the page in a browser."""

import re

import numpy as np

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
PHONE = {"width": 360, "height": 740}
TOUCH = {"viewport": {"width": 390, "height": 664}, "has_touch": True, "is_mobile": True}


async def shown(page, selector, text=None):
    await page.locator(selector, has_text=text).first.wait_for()


async def fits_the_window(page):
    return await page.evaluate("document.documentElement.scrollWidth <= visualViewport.width")


async def on_first_screen(page, selector):
    """Whether all of an element can be seen without scrolling."""
    await page.evaluate("scrollTo(0, 0)")
    box, window = await page.locator(selector).first.bounding_box(), page.viewport_size
    return (
        box["x"] + box["width"] <= window["width"] and box["y"] + box["height"] <= window["height"]
    )


async def points(page, selector):
    """Where the marks of a path start, in pixels."""
    strokes = await page.get_attribute(selector, "d")
    return np.array(re.findall(r"[ML]([-\d.e]+) ([-\d.e]+)", strokes), float).reshape(-1, 2)
