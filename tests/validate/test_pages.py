import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from benchmarks.solutions import make_solution
from ionocore.archive.files import product_files
from ionocore.findings import Finding
from ionocore.formats.ionex import parse_ionex
from ionocore.model.interpolation import interpolate
from ionocore.validate.index import render_index
from ionocore.validate.metrics import Reference, References, Threshold, day_metrics
from ionocore.validate.report import render_report
from ionocore.weather.scores import day_scores, extract
from tests.archive.regions import PACIFIC, make_regional
from tests.validate.browser import DESKTOP, PHONE, chromium, opened, readout, spot
from tests.validate.days import GAP, NOTICE, ROUTINE, metrics_of, reference, with_scored_layers
from tests.weather.updates import DAY, NOON, TODAY, bubbles, maps_of, solution_of, update_of

MARKUP = "</script><script>console.error(1)</script><img src=x>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def report(folder, solution, references, files=(), live=None):
    text = render_report(solution, references, day_metrics(solution, references, Threshold()), files, live)
    (folder / "report.html").write_text(text, encoding="utf-8")
    return folder / "report.html"


def picture(page, name):
    return page.evaluate("(id) => document.querySelector(`#${id} canvas`).toDataURL()", name)


def reading(page, name, lat_deg, lon_deg):
    page.hover(**spot(page, name, lat_deg, lon_deg))
    return readout(page, name)[1]


def index(folder, *arguments, **keywords):
    (folder / "index.html").write_text(render_index(*arguments, **keywords), encoding="utf-8")
    return folder / "index.html"


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_slider_shows_each_hour_of_real_maps(browser, samples, tmp_path, width):
    def read(name):
        ionex = parse_ionex((samples / "ionex" / name).read_bytes(), name)
        return Reference(name, "final", ionex.maps, ionex.biases)

    code = read("COD0OPSFIN_20240350000_01D_01H_GIM.INX")
    solution = make_solution(date(2024, 2, 4), stations=238, degree=4)
    path = report(tmp_path, solution, References(code, read("IGS0OPSFIN_20240350000_01D_02H_GIM.INX")))
    assert path.stat().st_size < 5e6
    with opened(browser, path, width) as page:
        names = ("ours", "code", "difference", "sigma")
        before = [picture(page, name) for name in names]
        page.press("#time", "ArrowRight")
        assert page.inner_text("#clock") == "13:00 UT"
        assert all(picture(page, name) != old for name, old in zip(names, before, strict=True))
        ours, theirs = (maps.vtec_tecu[13, 43, 24] for maps in (solution.maps, code.maps))  # 20 S, 60 W
        assert reading(page, "code", -20, -60) == pytest.approx(theirs, abs=0.06)
        assert reading(page, "difference", -20, -60) == pytest.approx(ours - theirs, abs=0.11)
        old = picture(page, "difference")
        page.select_option("#pair", "code igs")
        assert picture(page, "difference") != old


def test_text_from_files_stays_text(browser, tmp_path):
    solution = make_solution(degree=2)
    first = solution.stations[0]
    solution = replace(
        solution,
        stations=(replace(first, name="<script>", residual_rms_tecu=9.0), *solution.stations[1:]),
        biases=tuple(
            replace(b, station="<script>") if b.station == first.name else b for b in solution.biases
        ),
        held_out=replace(solution.held_out, stations=("<script>", MARKUP)),
        rejected={"<script>": MARKUP + "\udcff"},
        diagnostics={MARKUP: MARKUP},
        warnings=(Finding(MARKUP, MARKUP, "observations", "notice"),),
    )
    with opened(
        browser, report(tmp_path, solution, References(reference(solution, name=MARKUP))), PHONE
    ) as page:
        assert page.locator("script").count() == 2
        assert "<script> fits worst" in page.inner_text(".clues")
        assert page.text_content("#notices li") == f"{MARKUP}: {MARKUP}"
        assert "<script>" in page.text_content("#residuals")
        assert f"{MARKUP} (final)" in page.inner_text("main")


def test_what_is_missing_is_shown_as_missing(browser, tmp_path):
    solution = make_solution(degree=2)
    bare = replace(solution, gps_only=None, held_out=None, maps=replace(solution.maps, rms_tecu=None))
    with opened(browser, report(tmp_path, bare, References()), PHONE) as page:
        assert page.inner_text("h1 .badge >> nth=0") == "unvalidated"
        assert "CODE's map is missing." in page.inner_text("main")
        assert page.locator("canvas").count() == 2


def test_the_verdict_needs_no_script(tmp_path):
    solution = make_solution(degree=2)
    text = report(tmp_path, solution, References(reference(solution, 3.5))).read_text(encoding="utf-8")
    words = text.split("<script")[0]
    for expected in ("3.50 TECU RMS, above the threshold of 3 TECU", "simulated data", "no second frequency"):
        assert expected in words


def archive(days):
    """Every tenth day alerts; G01 moves by 0.2 ns each day while the datum drifts."""
    ok, alert = metrics_of(2.0), metrics_of(4.0)
    for number in range(days):
        biases_ns = {f"G{prn:02d}": prn + 0.001 * number for prn in range(1, 33)}
        biases_ns["G01"] += 0.2 * (number % 2)
        day = str(date(2014, 1, 1) + timedelta(number))
        yield {
            **(ok if number % 10 else alert),
            "day": day,
            "biases": ok["biases"] | {"satellites_ns": biases_ns},
        }


@pytest.mark.parametrize(("days", "width"), [(4018, DESKTOP), (1, PHONE), (0, PHONE)])
def test_the_index_links_every_day(browser, tmp_path, days, width):
    path = index(tmp_path, list(archive(days)), {date(2025, 1, 2): MARKUP})
    assert path.stat().st_size < 2e6
    with opened(browser, path, width) as page:
        assert page.locator(".month a[href$='/report.html']").count() == days
        assert page.locator(".month .alert").count() == np.ceil(days / 10)
        assert page.inner_text("#why-2025-01-02 p") == MARKUP
        if days > 1:
            page.select_option("#span", "30")
            page.select_option("#prn", "G07")
            assert "2024-12-02" in page.text_content("#bias")
            stability = page.evaluate("data.stability")
            assert (stability["G01"], stability["G02"]) == (0.2, 0)


def test_a_day_with_a_map_is_not_failed():
    text = render_index([metrics_of(None)], {date(2020, 1, 1): "an old reason"})
    assert "an old reason" not in text
    assert re.search(r'class="unvalidated" href="2020-01-01/report.html"', text)


def test_a_day_with_layers_shows_the_fine_map_and_labels_its_test(browser, tmp_path):
    solution = with_scored_layers()
    with opened(browser, report(tmp_path, solution, References(reference(solution))), PHONE) as page:
        fine_tecu = solution.refinement.fine.vtec_tecu[48, 43, 24]  # 12:00, 20 S, 60 W
        assert reading(page, "fine", -20, -60) == pytest.approx(fine_tecu, abs=0.06)
        assert "not fitted to" in page.inner_text("#dstec h3")
        scores = page.inner_text("#dstec .scores").split()
        assert {"Degree-15", "Fine", "Layers", "CODE's", "0.50", "0.25"} <= set(scores)
        assert "stepped at 18:00" in page.text_content("#warnings")


@pytest.mark.parametrize("size_tecu", [10.0, 40.0])
def test_only_a_day_that_alerts_has_red_marks(tmp_path, size_tecu):
    solution = make_solution(degree=2, layers=True)
    code = reference(solution, size_tecu * (solution.maps.lat_deg[:, None] < -82))
    words = report(tmp_path, solution, References(code)).read_text(encoding="utf-8").split("<script")[0]
    assert ("stands out" in words) == ('class="suspect"' in words) == ("above the threshold" in words)
    assert ("stands out" in words) == (size_tecu == 40)
    assert "Published" not in words and "not of this day" in words


def test_a_colour_bar_shows_what_lies_beyond_it(browser, tmp_path):
    solution = make_solution(degree=2)
    code = reference(solution)
    code.maps.vtec_tecu[12, 30:32, 30:32] = 250.0
    with opened(browser, report(tmp_path, solution, References(code)), DESKTOP) as page:
        assert page.inner_text("#code .over") == "250"
        assert float(page.inner_text("#difference .under")) < -200
        assert page.locator("#difference .over").count() == 0


def test_the_links_lead_to_the_files_the_neighbours_and_the_index(browser, tmp_path):
    solution = make_solution(date(2020, 1, 2), degree=2, layers=True)
    files = [*product_files(solution), "metrics.json"]
    for day in ("2020-01-01", "2020-01-02"):
        (tmp_path / day).mkdir()
        path = report(tmp_path / day, solution, References(), files)
    days = [metrics_of(1.0), day_metrics(solution, References(), Threshold())]
    (tmp_path / "index.html").write_text(render_index(days), encoding="utf-8")

    with browser.new_page() as page:
        page.goto(path.as_uri())
        addresses = page.eval_on_selector_all(".files a", "links => links.map((link) => link.href)")
        assert addresses == [(path.parent / name).as_uri() for name in files]
        page.click("a[rel=prev]")
        page.wait_for_url("**/2020-01-01/report.html")
        page.click("a[rel=next]")
        absent = page.wait_for_selector("#absent-day").inner_text()
        assert absent == "There is no report of 2020-01-03: no run is on record for it."
        page.click("#latest summary")
        assert "stepped at 18:00" in page.inner_text("#latest details")


def test_the_readout_follows_the_time_in_quarter_hours(browser, tmp_path):
    solution = with_scored_layers()
    path = report(tmp_path, solution, References(reference(solution)))
    assert path.stat().st_size < 1.5e6
    with opened(browser, path, DESKTOP) as page:
        page.hover(**spot(page, "ours", -10, 175))
        page.evaluate("slider.focus({preventScroll: true})")
        for key, time in [("ArrowRight", "01T12:15"), ("ArrowRight", "01T12:30"), ("End", "02T00:00")]:
            page.keyboard.press(key)
            for name, maps in (("ours", solution.maps), ("fine", solution.refinement.fine)):
                expected = float(interpolate(maps, np.datetime64(f"2020-01-{time}"), -10, 175))
                assert readout(page, name) == ("10°S 175°E", pytest.approx(expected, abs=0.101))


def test_both_pages_lead_with_what_is_grave_though_the_status_is_ok(browser, tmp_path):
    solution = replace(make_solution(degree=2), warnings=(*ROUTINE, NOTICE, GAP))
    references = References(reference(solution))
    metrics = day_metrics(solution, references, Threshold())
    assert metrics["status"] == "ok"
    later_failures = {date(2020, 1, day): "no orbit" for day in range(2, 9)}
    for path in (report(tmp_path, solution, references), index(tmp_path, [metrics], later_failures)):
        with opened(browser, path, PHONE) as page:
            box = page.get_by_text(GAP.cause).first.bounding_box()
            assert box["y"] + box["height"] < 480
            assert box["x"] + box["width"] <= PHONE
            words = page.inner_text("main")
            assert words.count("8 on screening") == 1
            assert ROUTINE[0].cause not in words


def test_a_failed_day_in_the_calendar_leads_to_its_reason(browser, tmp_path):
    failed = {date(2020, 1, day): f"the orbit of day {day} is cut" for day in range(1, 20)}
    with opened(browser, index(tmp_path, [], failed), PHONE, has_touch=True) as page:
        assert (page.inner_text("#failed b"), page.inner_text("#missing b")) == ("19", "0")
        assert "day 2 is cut" not in page.inner_text("main")
        page.tap("#d2020-01-02")
        reason = page.wait_for_selector("#why-2020-01-02")
        assert "day 2 is cut" in reason.inner_text()
        assert -1 <= reason.bounding_box()["y"] < 900


@pytest.mark.parametrize(
    ("written", "age_h", "words"),
    [
        ("2020-01-02T07:00Z", 30, ""),
        ("2020-01-02T07:00Z", 40, "This page is stale: it is 40 hours old"),
        ("2025-06-01T07:00Z", 30, ""),
        ("2025-06-01T07:00Z", 240, "This page is 10 days old"),
    ],
)
def test_an_old_index_says_so_and_blames_no_backfill(browser, tmp_path, written, age_h, words):
    written = datetime.fromisoformat(written)
    path = index(tmp_path, [metrics_of(1.0)], written=written)
    with opened(browser, path, PHONE, now=written + timedelta(hours=age_h)) as page:
        header = page.inner_text("header")
        assert f"Written {written:%Y-%m-%d %H:%M} UTC" in header
        assert words in header
        assert page.is_visible("#stale") == bool(words)
        assert ("stopped" in header) == ("stale" in words)


def test_the_index_is_stamped_with_the_present():
    before = datetime.now(UTC).replace(microsecond=0)
    stamp = re.search(r'datetime="(.+?)"', render_index([]))[1]
    assert before <= datetime.fromisoformat(stamp) <= datetime.now(UTC)


@pytest.mark.slow
def test_the_report_draws_roti_and_both_pages_score_the_live_updates(browser, tmp_path):
    solution = replace(solution_of(TODAY), roti=bubbles(13, 2.5))
    said = [extract(update_of(end, 1.05, 1.2)) for end in (NOON - DAY / 2, NOON)]
    live = day_scores(
        solution, said, maps_of(TODAY - DAY, 1.3), None, Reference(MARKUP, "", maps_of(TODAY, 0.75))
    )
    scores = live["by_lead_h"]["0"], live["forecast"], live["repeated"], live["prediction"]
    now, forecast, repeated, prediction = (f"{score['rms_tecu']:.2f}" for score in scores)
    with opened(browser, report(tmp_path, solution, References(), live=live), PHONE) as page:
        page.click(**spot(page, "ours", -10, -50))
        assert page.inner_text("#roti .reading") == "10°S 50°W: no ray passed"
        page.press("#time", "ArrowRight")
        assert page.inner_text("#roti-hour") == "13:00 to 14:00 UT"
        assert readout(page, "roti") == readout(page, "roti-day") == ("10°S 50°W", 2.5)
        words = " ".join(page.inner_text("#live").split())
        assert f"forecast, issued 2020-01-10 00:20 UTC 24 maps {forecast} {repeated} missing" in words
        assert f"CODE's prediction 24 maps {prediction}" in words and MARKUP in words

    metrics = [metrics_of(1.0), metrics_of(1.0, TODAY)]
    with opened(browser, index(tmp_path, metrics, live={TODAY: live}, has_live_page=True), PHONE) as page:
        figures = f"live updates {now}; forecast {forecast}; the day before repeated {repeated}; "
        assert f"{figures}CODE's prediction {prediction}." in page.inner_text("#latest")
        page.press("#live svg", "End")
        assert f"forecast {forecast} TECU" in page.inner_text("#live .reading")
        assert page.get_attribute("nav a", "href") == "live/index.html"


def test_without_live_updates_no_page_speaks_of_them(tmp_path):
    text = report(tmp_path, make_solution(degree=2), References()).read_text(encoding="utf-8")
    for page in (text, render_index([metrics_of(1.0)])):
        words = re.sub(r"<[^>]*>", "", page.split("<main>")[1].split("</main>")[0])
        assert not re.search(r"\blive\b|forecast", words)


@pytest.mark.slow
def test_a_region_across_the_date_line_is_drawn_on_its_own_extent(browser, tmp_path):
    solution = replace(make_regional(PACIFIC, layers=True), roti=bubbles(12, 0.75, -40.0, (-180.0,)))
    references = References(reference(solution))
    with opened(browser, report(tmp_path, solution, references, product_files(solution)), PHONE) as page:
        assert page.inner_text(".files a >> nth=0") == "The region's map (IONEX)"
        assert "50 S to 30 S, 165 E to 175 W" in page.title()
        assert "degree-15" not in " ".join(page.locator("section figcaption, h3").all_inner_texts())
        page.click(**spot(page, "ours", -40, 182, view=PACIFIC.grid))
        expected = float(interpolate(solution.regional, np.datetime64("2020-01-01T12"), -40, 182))
        assert readout(page, "ours") == ("40°S 178°W", pytest.approx(expected, abs=0.06))
        assert readout(page, "difference")[1] == pytest.approx(3, abs=0.11)
        assert readout(page, "roti")[1] == 0.75
        for _ in range(3):
            page.keyboard.press("ArrowRight")
        assert readout(page, "ours")[0] == "40°S 174°W"  # the grid's edge
        assert page.locator("#fine").count() == 0
    text = render_index([day_metrics(solution, references, Threshold())])
    assert "Regional ionosphere maps · 50 S to 30 S, 165 E to 175 W" in text
