"""A real Chromium, driven by Playwright, for benchmarks and tests."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.servers import find_program

LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 390, "height": 844}


@contextmanager
def chromium():
    """The system's own Chromium. Playwright starts it with its background connections off."""
    path = shutil.which("chromium-browser") or find_program("chromium", "put it on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield browser
        browser.close()
