import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from ionocore.archive.files import product_files
from ionocore.findings import Finding
from ionocore.formats.ionex import parse_ionex
from ionocore.validate.index import render_index
from ionocore.validate.metrics import Reference, References, Threshold, day_metrics
from ionocore.validate.report import render_report
from tests.solutions import make_solution
from tests.validate.browser import DESKTOP, PHONE, chromium, opened
from tests.validate.days import metrics_of, reference, with_scored_layers

MARKUP = "</script><script>console.error(1)</script><img src=x>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def report(folder, solution, references, files=()):
    text = render_report(solution, references, day_metrics(solution, references, Threshold()), files)
    (folder / "report.html").write_text(text, encoding="utf-8")
    return folder / "report.html"


def picture(page, name):
    return page.evaluate("(id) => document.querySelector(`#${id} canvas`).toDataURL()", name)


def reading(page, name, lat_deg, lon_deg):
    frame = page.locator(f"#{name} .frame")
    box = frame.bounding_box()
    frame.hover(
        position={"x": box["width"] * (lon_deg + 180) / 360, "y": box["height"] * (90 - lat_deg) / 180}
    )
    return float(page.inner_text(f"#{name} .key > span").split(": ")[1])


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
        assert page.inner_text("#warnings dd") == MARKUP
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
        yield {**(ok if number % 10 else alert), "day": day, "biases": {"satellites_ns": biases_ns}}


@pytest.mark.parametrize(("days", "width"), [(4018, DESKTOP), (1, PHONE), (0, PHONE)])
def test_the_index_links_every_day(browser, tmp_path, days, width):
    path = tmp_path / "index.html"
    path.write_text(render_index(list(archive(days)), {date(2025, 1, 2): MARKUP}), encoding="utf-8")
    assert path.stat().st_size < 2e6
    with opened(browser, path, width) as page:
        assert page.locator(".month a[href$='/report.html']").count() == days
        assert page.locator(".month .alert").count() == np.ceil(days / 10)
        assert page.get_attribute(".month .failed", "title") == f"2025-01-02: failed, {MARKUP}"
        if days > 1:
            page.select_option("#span", "30")
            page.select_option("#prn", "G07")
            assert "2024-12-02" in page.text_content("#bias")
            stability = page.evaluate("data.stability")
            assert (stability["G01"], stability["G02"]) == (0.2, 0)


def test_a_day_with_a_map_is_not_failed_and_links_are_the_callers():
    text = render_index([metrics_of(None)], {date(2020, 1, 1): "an old reason"}, lambda day: f"days/{day:%j}")
    assert "an old reason" not in text
    assert re.search(r'class="unvalidated" href="days/001"', text)


def test_a_day_with_layers_shows_the_fine_map_and_labels_its_test(browser, tmp_path):
    solution = with_scored_layers()
    with opened(browser, report(tmp_path, solution, References(reference(solution))), PHONE) as page:
        fine_tecu = solution.refinement.fine.vtec_tecu[48, 43, 24]  # 12:00, 20 S, 60 W
        assert reading(page, "fine", -20, -60) == pytest.approx(fine_tecu, abs=0.06)
        assert "not fitted to" in page.inner_text("#dstec h3")
        scores = page.inner_text("#dstec .scores").split()
        assert {"Degree-15", "Fine", "Layers", "CODE's", "0.50", "0.25"} <= set(scores)
        assert "stepped at 18:00" in page.inner_text("#warnings")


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
        assert page.wait_for_selector("#absent-day").inner_text() == "There is no report of 2020-01-03 yet."
        page.click("td summary")
        assert "stepped at 18:00" in page.inner_text("td details")
