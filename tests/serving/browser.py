"""One real Chromium for all the tests of a session."""

import asyncio
import atexit
import functools
import shutil
from contextlib import contextmanager

import pytest

from tests.serving.harness import PATIENCE_S

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@functools.cache
def _browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no chromium on PATH, so the pages cannot be tested in a browser")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_S * 1000)
    playwright = sync_playwright().start()
    loop = asyncio.get_running_loop()
    atexit.register(playwright.stop)
    atexit.register(asyncio._set_running_loop, loop)
    return playwright.chromium.launch(executable_path=path, args=_FLAGS), loop


@contextmanager
def _using_browser():
    """Playwright marks its event loop as running, which between our tests would break others' `asyncio.run`."""
    before = asyncio._get_running_loop()
    browser, loop = _browser()
    asyncio._set_running_loop(loop)
    try:
        yield browser
    finally:
        asyncio._set_running_loop(before)


@contextmanager
def open_page(address, width=1440, height=810):
    """A page that must run without a script error, within its security policy, and ask no other server."""
    faults = []
    with _using_browser() as browser, browser.new_context(viewport={"width": width, "height": height}) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(str(address)) or faults.append(request.url))
        page.goto(str(address))
        try:
            yield page
        finally:
            assert not faults
