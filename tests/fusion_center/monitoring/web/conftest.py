import shutil

import pytest

from tests.processes import PATIENCE

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


@pytest.fixture
async def page(request):
    """A tab that fails the test if a script throws, or if it asks any other host for anything.

    A test may parametrize it with the options of its context.
    """
    api = pytest.importorskip("playwright.async_api", reason="no Playwright: make test-all adds it")
    browsers = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if not (executable := next(filter(None, browsers), None)):
        pytest.skip("no chromium on PATH")
    errors, requests = [], []
    async with api.async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable, args=OFFLINE)
        tab = await browser.new_page(**getattr(request, "param", {}))
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("request", lambda asked: requests.append(asked.url))
        yield tab
        await browser.close()
    assert not errors
    assert all(url.startswith("http://127.0.0.1:") for url in requests)
