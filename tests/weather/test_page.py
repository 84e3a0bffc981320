"""The live page in a browser whose clock the tests set."""

from dataclasses import replace
from datetime import UTC, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from ionocore.findings import Finding
from ionocore.weather.conditions import assess
from ionocore.weather.page import live_files
from tests.validate.browser import DESKTOP, PHONE, chromium, opened, readout, spot
from tests.weather.updates import FIJI, NOON, bubbles, conditions_of, pattern_tecu, update_of

pytestmark = pytest.mark.slow

MARKUP = "</script><script>console.error(1)</script><img src=x>"
NEXT_UPDATE = "body.drawn #issued:has-text('Issued 2020-01-10 13:20')"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def storm():
    return conditions_of(measured=1.5, forecast=1.2, roti=bubbles(11, 2.5))


def written(folder, conditions, files=()):
    for name, data in live_files(conditions, files).items():
        (folder / name).write_bytes(data)
    return folder / "index.html"


def after(minutes):
    """So long after the end of the data."""
    return (NOON + timedelta(minutes=minutes)).replace(tzinfo=UTC)


def wait_until(page, minutes):
    page.clock.set_fixed_time(after(minutes))
    page.clock.fast_forward("01:00")


def about(factor, hour, lat_deg, lon_deg):
    return pytest.approx(factor * pattern_tecu(hour, lat_deg, lon_deg), abs=0.11)


def test_a_finger_reads_now_and_ahead_on_a_phone_in_any_time_zone(browser, tmp_path, storm):
    options = {"has_touch": True, "timezone_id": "Pacific/Auckland"}
    with opened(browser, written(tmp_path, storm), PHONE, now=after(80), **options) as page:
        assert "Issued 2020-01-10 12:20 UTC" in page.inner_text("#issued")
        tiles = [
            page.inner_text(f"#{name} b").split() for name in ("age", "disturbance", "level", "irregular")
        ]
        assert tiles == [["80", "min"], ["+3", "moderate", "storm"], ["1.75", "GECU"], ["2.50", "TECU/min"]]
        assert page.inner_text("#freshness") == "up to date"
        assert "3 of 4 stations" in page.inner_text("#age")
        assert page.inner_text("#silent").split() == ["S003", "since", "2020-01-10", "09:00", "UTC"]

        page.tap(**spot(page, "vtec", -10, -50))
        assert page.inner_text("#clock") == "10 Jan 13:15 UTC"
        assert page.inner_text("#vtec-class") == "forecast, 75 min past the data"
        assert readout(page, "vtec") == ("10°S 50°W", about(1.2, 13.25, -10, -50))
        assert readout(page, "ahead")[1] == about(1.2, 19.25, -10, -50)
        assert readout(page, "deviation")[1] == 20
        assert "3 earlier days" in page.inner_text("#median-days")
        assert (page.inner_text("#roti-title").strip(), readout(page, "roti")[1]) == (
            "from 10 Jan 11:00 to 12:00",
            2.5,
        )


def test_the_keys_alone_go_back_to_the_measurement_and_return_to_now(browser, tmp_path, storm):
    with opened(browser, written(tmp_path, storm), DESKTOP, now=after(20)) as page:
        page.focus("#play")
        for key in ("Tab", "ArrowLeft", "Tab", "Tab", "ArrowUp", "ArrowUp", "Tab", "Tab", "Tab", "ArrowDown"):
            page.keyboard.press(key)
        assert page.inner_text("#vtec-class") == page.inner_text("#deviation-class") == "measured"
        assert page.inner_text("#ahead-class") == "forecast, 6 hours past the data"
        assert page.inner_text("#values").startswith(
            "2.5°N 0° at 10 Jan 12:00 UTC: 45.0 ± 0.5 TECU (measured)."
        )
        assert readout(page, "w") == ("2.5°N 0°", 3)
        assert page.get_attribute("#follow", "aria-pressed") == "false"
        page.press("#follow", "Enter")
        assert page.inner_text("#clock") == "10 Jan 12:15 UTC"


def test_from_a_disk_it_renews_itself_keeps_the_pin_and_turns_stale(browser, tmp_path, storm):
    with opened(browser, written(tmp_path, storm), PHONE, now=after(20)) as page:
        page.click(**spot(page, "vtec", 30, 60))
        written(tmp_path, conditions_of(NOON + timedelta(hours=1), days=1))
        wait_until(page, 199)
        page.wait_for_selector(NEXT_UPDATE)
        assert readout(page, "vtec") == ("30°N 60°E", about(1, 15.25, 30, 60))
        assert not page.is_visible("#stale")

        wait_until(page, 201)
        assert "This update is stale: it is 2 hours old." in page.inner_text("#stale")
        assert page.title().startswith("Stale: ") and page.inner_text("#freshness") == "stale"


def test_from_a_server_it_outlives_an_outage_and_then_loads_the_next_update(browser, tmp_path, storm):
    written(tmp_path, storm)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser.new_page() as page:
        Thread(target=server.serve_forever, daemon=True).start()
        page.clock.set_fixed_time(after(20))
        page.route("**/index.html", lambda route: route.continue_())  # which turns the browser's cache off
        page.goto(f"http://127.0.0.1:{server.server_port}/index.html")
        page.wait_for_selector("body.drawn")
        for name in ("index.html", "latest.json"):
            (tmp_path / name).unlink()
        with page.expect_response("**/latest.json"):
            wait_until(page, 50)
        assert page.inner_text("#clock") == "10 Jan 12:45 UTC"

        written(tmp_path, conditions_of(NOON + timedelta(hours=1), days=1))
        wait_until(page, 85)
        page.wait_for_selector(NEXT_UPDATE)
        assert page.inner_text("#clock") == "10 Jan 13:15 UTC"
        server.shutdown()


def test_a_first_update_that_is_years_old_rests_at_its_data_and_keeps_text_as_text(browser, tmp_path):
    update = update_of()
    days = (
        replace(day, stations=(replace(day.stations[0], name=MARKUP),), maps=replace(day.maps, rms_tecu=None))
        for day in update.days
    )
    warnings = tuple(Finding(MARKUP, MARKUP, "file", severity) for severity in ("notice", "grave"))
    files = [MARKUP, "updates/1/fine/IGM0OPSNRT_20200100000_01D_15M_GIM.INX.gz"]
    path = written(tmp_path, assess(replace(update, days=tuple(days), warnings=warnings), {}), files)
    with opened(browser, path, PHONE, now=after(1e6)) as page:
        assert page.locator("script").count() == 2
        assert page.text_content("#grave li") == page.text_content("#warnings li") == f"{MARKUP}: {MARKUP}"
        assert MARKUP in page.inner_text("#stations")
        links = page.locator(".files a").all_inner_texts()
        assert links == [MARKUP, "2020-01-10, fine map (IONEX)", "latest.json"]
        assert "694 days old" in page.inner_text("#stale")
        assert [page.inner_text(name) for name in ("#follow", "#clock")] == ["Latest", "10 Jan 12:00 UTC"]
        for words in ("needs at least one earlier day", "has no ROTI", "states no error"):
            assert words in page.inner_text("main")


def test_a_region_has_its_own_extent_and_tells_when_its_data_have_stopped(browser, tmp_path):
    update = update_of(region=FIJI, roti=bubbles(11, 0.75, -15.0, (-175.0,)))
    unobserved = replace(update.days[0], diagnostics={"coverage": {"stations": [0] * 24, "globe_share": []}})
    update = replace(update, issued=NOON + timedelta(hours=3), days=(unobserved, *update.days[1:]))
    with opened(browser, written(tmp_path, assess(update, {})), DESKTOP, now=after(180)) as page:
        assert "25 S to 5 S, 165 E to 170 W" in page.title()
        assert "GECU" not in page.inner_text("main")
        assert page.inner_text("#freshness") == "no recent data"
        page.click(**spot(page, "vtec", -15, 186, view=FIJI))
        assert readout(page, "vtec") == ("15°S 174°W", about(1, 15, -15, 186))
        assert readout(page, "roti")[1] == 0.75
        page.press("#time", "Home")
        assert page.inner_text("#vtec-class") == "modelled, without data"
