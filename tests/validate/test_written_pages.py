"""The pages that the flows write for a sound, a missing, an alerting and a failed day, as a reader uses them."""

from datetime import date
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from ionocore.archive.group import load_solution
from tests.flows.conftest import by_default, call, prefect_client  # noqa: F401
from tests.flows.support import places, simulate
from tests.validate.browser import DESKTOP, PHONE, chromium, opened, readout, spot

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

SOUND, MISSING, ALERTING, FAILED = (date(2020, 1, day) for day in (1, 2, 3, 4))
TIMED_MAPS = ("ours", "code", "fine", "detail", "difference", "sigma")


@pytest.fixture
def out(by_default, made_once, monkeypatch):  # noqa: F811
    """The sound day has the default settings. The failed day has no files, and the missing one is never run."""

    def fill(folder):
        simulate(folder / "sound", SOUND, stations=30, systems="GR")
        simulate(folder / "alerting", ALERTING)
        assert by_default("run", SOUND, *places(folder, folder / "sound")).status == 0
        monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "0.01")
        flags = ("--preset=classic", *places(folder, folder / "alerting"))
        assert by_default("backfill", ALERTING, FAILED, *flags).status == 1

    return made_once("written", fill) / "out"


@pytest.fixture
def solution(out):
    return load_solution(out.parent / "gim.zarr", SOUND)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def served(out):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=out)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def about(value_tecu):
    """The archive and the page each round to 0.1 TECU."""
    return pytest.approx(float(value_tecu), abs=0.101)


def go_back(page):
    page.go_back()
    page.wait_for_selector("body.drawn")


def test_the_index_tells_the_four_days_apart_on_a_phone(browser, out):
    with opened(browser, out / "index.html", PHONE, has_touch=True) as page:
        counts = {name: page.inner_text(f"#{name} b") for name in ("ok", "missing", "alert", "failed")}
        assert set(counts.values()) == {"1"}
        assert "No run is on record" in page.inner_text(f"#why-{MISSING}")
        reason = page.locator(f"#why-{FAILED} p")
        assert f"nothing for {FAILED}" in reason.inner_text()
        assert reason.bounding_box()["x"] + reason.bounding_box()["width"] <= PHONE
        assert page.locator(f"#why-{SOUND}").count() == 0
        assert "The degree-15 map is" in page.inner_text("main")
        assert not page.is_visible("#stale")

        page.tap("#rms svg", position={"x": 240, "y": 100})
        assert page.inner_text("#rms .reading").startswith(f"{ALERTING}: ")
        page.tap("#rms .reading a")
        page.wait_for_url(f"**/{ALERTING}/report.html")
        assert "Where to look" in page.inner_text("#suspects")
        assert "above the threshold" in page.inner_text(".verdict")


def test_a_sound_day_reads_as_sound(browser, out):
    with opened(browser, out / f"{SOUND}/report.html", PHONE) as page:
        assert "No warning is grave." in page.inner_text(".verdict")
        assert page.locator(".danger").count() == 0
        assert page.inner_text("main").count("The degree-15 map is") == 1


def test_a_tap_pins_a_place_on_all_maps_and_play_moves_the_time(browser, out, solution):
    with opened(browser, out / f"{SOUND}/report.html", PHONE, has_touch=True) as page:
        page.tap(**spot(page, "code", -10, 50))
        assert {readout(page, name)[0] for name in (*TIMED_MAPS, "coverage", "daily")} == {"10°S 50°E"}
        assert readout(page, "ours")[1] == about(solution.maps.vtec_tecu[12, 39, 46])

        page.tap("#play")
        page.wait_for_function("slider.value != 12")
        page.tap("#play")
        clock, step = page.inner_text("#clock"), round(4 * float(page.input_value("#time")))
        fine_tecu = readout(page, "fine")[1]
        assert fine_tecu == about(solution.refinement.fine.vtec_tecu[step, 39, 46])
        assert page.inner_text("#values").startswith(f"10°S 50°E at {clock}")
        assert f"Fine map {fine_tecu:.1f}" in page.inner_text("#values")
        assert page.inner_text("#play") == "Play"

        page.tap("#unpin")
        assert page.inner_text("#ours .reading") == ""
        page.tap("#residuals svg", position={"x": 53, "y": 100})
        worst = max(solution.stations, key=lambda fit: fit.residual_rms_tecu)
        assert page.inner_text("#residuals .reading").startswith(worst.name)


def test_the_keys_alone_pin_a_place_and_read_its_day(browser, out, solution):
    with opened(browser, out / f"{SOUND}/report.html", DESKTOP) as page:
        page.focus("#play")
        for key in ("Tab", "Tab", "ArrowDown", "Shift+ArrowDown", "ArrowLeft", "Shift+Tab", "End"):
            page.keyboard.press(key)
        assert page.inner_text("#clock") == "24:00 UT"
        assert readout(page, "ours") == ("10°S 5°W", about(solution.maps.vtec_tecu[24, 39, 35]))
        assert page.inner_text("#place") == "10°S 5°W through the day"
        series = page.inner_html("#series")
        for key in ("Tab", "Escape"):
            page.keyboard.press(key)
        assert page.inner_text("#place") == "Mean of the grid through the day"
        assert page.inner_html("#series") != series


def test_back_restores_selectors_and_charts_alike(browser, out):
    with opened(browser, out / "index.html", DESKTOP) as page:
        first = page.inner_html("#bias")
        page.select_option("#span", "30")
        page.select_option("#prn", "G11")
        chosen = page.inner_html("#bias")
        assert chosen != first
        page.press("#rms svg", "Home")
        page.keyboard.press("Enter")
        page.wait_for_url(f"**/{SOUND}/report.html")
        page.wait_for_selector("body.drawn")

        page.click(**spot(page, "ours", 40, -100))
        page.press("#time", "ArrowLeft")
        page.select_option("#pair", "gps code")
        left = [page.input_value("#pair"), *(readout(page, name) for name in TIMED_MAPS)]
        page.click("a[rel=next]")
        assert str(MISSING) in page.wait_for_selector("#absent-day").inner_text()
        go_back(page)
        assert page.inner_text("#clock") == "11:45 UT"
        assert [page.input_value("#pair"), *(readout(page, name) for name in TIMED_MAPS)] == left

        go_back(page)
        assert (page.input_value("#span"), page.input_value("#prn")) == ("30", "G11")
        assert page.inner_html("#bias") == chosen


@pytest.mark.parametrize("from_disk", [True, False])
def test_the_two_bias_files_are_saved_under_different_names(browser, out, served, from_disk):
    [plain], [refitted] = ((out / str(SOUND) / folder).glob("*.BIA.gz") for folder in ("", "fine"))
    saved = {}
    with browser.new_page() as page:
        page.goto(f"{out.as_uri() if from_disk else served}/{SOUND}/report.html")
        for link in page.get_by_text("Bias-SINEX").all():
            with page.expect_download() as download:
                link.click()
            saved[download.value.suggested_filename] = download.value.path().read_bytes()
    assert saved == {plain.name: plain.read_bytes(), f"layers_{plain.name}": refitted.read_bytes()}
