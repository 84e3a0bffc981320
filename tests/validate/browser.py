"""Pages opened in headless Chromium, which can reach no host but this one."""

import shutil
from contextlib import contextmanager

import pytest

from ionocore.extent import Region

DESKTOP, PHONE = 1280, 320
WORLD = Region(-90, 90, -180, 180)

_FLAGS = [
    "--no-sandbox",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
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
def opened(browser, path, width, now=None, **options):
    """The page once drawn, at the time ``now``. It must log nothing, load only pages, and fit the width."""
    page = browser.new_page(viewport={"width": width, "height": 900}, **options)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: request.is_navigation_request() or requests.append(request.url))
    try:
        if now:
            page.clock.set_fixed_time(now)
        page.goto(path.as_uri())
        assert complaints == [], complaints
        page.wait_for_selector("body.drawn")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert complaints == [], complaints
        assert requests == []
    finally:
        page.close()


def spot(page, name, lat_deg, lon_deg, view=WORLD):
    """The arguments with which to click, tap or hover at a place on a map that shows the region ``view``."""
    box = page.locator(f"#{name} .frame").bounding_box()
    position = {
        "x": box["width"] * (lon_deg - view.west_deg) / (view.east_deg - view.west_deg),
        "y": box["height"] * (view.north_deg - lat_deg) / (view.north_deg - view.south_deg),
    }
    return {"selector": f"#{name} .frame", "position": position}


def readout(page, name):
    """The place and the value that stand under a map."""
    place, value = page.inner_text(f"#{name} .reading").split(": ")
    return place, float(value)
