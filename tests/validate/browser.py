"""Pages opened in headless Chromium, which can resolve no host."""

import shutil
from contextlib import contextmanager

import pytest

DESKTOP, PHONE = 1280, 375

_FLAGS = [
    "--no-sandbox",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_FLAGS)


@contextmanager
def opened(browser, path, width, **options):
    """The page once drawn. It must log nothing, ask for nothing but itself, and fit the width."""
    page = browser.new_page(viewport={"width": width, "height": 900}, **options)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        assert complaints == []
        page.wait_for_selector("body.drawn")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert complaints == []
        assert requests == [path.as_uri()]
    finally:
        page.close()
