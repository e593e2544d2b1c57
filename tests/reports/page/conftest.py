import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def opening():
    """Opens a page in headless Chromium. Whatever is done with it must log nothing and fetch nothing."""
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")

    @contextmanager
    def opened(path):
        with browser.new_context(offline=True, timezone_id="Asia/Kolkata") as context:
            tab, heard = context.new_page(), []
            tab.on("console", lambda message: heard.append(message.text))
            tab.on("pageerror", lambda error: heard.append(str(error)))
            tab.on("request", lambda request: heard.append(request.url))
            tab.goto(path.as_uri())
            tab.wait_for_selector("body[data-drawn]")
            yield tab
            assert [each for each in heard if not each.startswith("data:")] == [path.as_uri()]

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        yield opened
