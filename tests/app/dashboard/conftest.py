"""A real browser, whose every page must stay free of errors and of outside requests."""

import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service import PATIENCE


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running, so it must be gone before any async test."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """`visit(service, "#/…")` is a page. `refusals` are the failed requests that it may log."""
    faults = []

    def open_page(service, address="", refusals=(), **options):
        context = stack.enter_context(browser.new_context(timezone_id="UTC", **options))
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE)

        def logged(message):
            if message.type == "error" and not any(text in message.text for text in refusals):
                faults.append(message.text)

        def requested(request):
            if not request.url.startswith((service.url, "data:", "blob:")):
                faults.append(request.url)

        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(f"{service.url}/{address}")
        return page

    with ExitStack() as stack:
        yield open_page
    assert not faults
