"""Regional production through the command line."""

import shutil
from dataclasses import replace
from datetime import date
from functools import partial

import hatanaka
import numpy as np
import pytest

from benchmarks.days import files_in
from benchmarks.positioning import plain_copy, positions_m
from benchmarks.solutions import make_solution
from ionocore import pipeline
from ionocore.archive import writer
from ionocore.archive.group import load_solution
from ionocore.extent import Region, Regional, Window
from ionocore.formats.ionex import parse_ionex
from ionocore.model.geometry import geocentric_deg
from ionocore.model.interpolation import interpolate
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.products import HeldOut
from ionocore.solve.method import OPERATIONAL
from ionocore.validate.dstec import dstec_errors_tecu
from ionocore.validate.metrics import References, Threshold, day_metrics
from ionogim.tasks import report
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.settings import load_settings
from ionogim.tasks.state.results import Cached
from ionogim.tasks.validate import Validated
from tests.archive.regions import make_regional
from tests.flows.support import DAYS, actions, fingerprint, grave_warnings, metrics_of, places

EUROPE = "35,55,-5,30"
PACIFIC = "-56,-46,175,-155"  # across the date line, and with one of the simulated stations
RELEASED_SWITCHES = (
    "preset systems cutoff_deg mapping_height_km node_step_s sample_step_s error_model estimated_prior "
    "background non_negative frame min_stations"
)


def map_file(folder, day):
    [path] = (folder / "out" / day).glob("**/*_GIM.INX.gz")
    assert path.parent.name == "region"
    return path


def read_back(folder, day):
    path = map_file(folder, day)
    return parse_ionex(path.read_bytes(), path.name).maps


@pytest.mark.slow
def test_one_station_across_the_date_line_by_flag_and_then_by_file(
    ionogim, simulated, shared_cache, tmp_path
):
    flags = places(tmp_path, simulated, shared_cache)
    result = ionogim("run", DAYS[0], "--region", PACIFIC, *flags)
    assert result.status == 0, result.err
    assert "The map of the region 56 S to 46 S, 175 E to 155 W differs" in result.out
    assert metrics_of(tmp_path, DAYS[0])["stations"]["used"] == ["S013"]
    maps = read_back(tmp_path, DAYS[0])
    assert (maps.vtec_tecu.shape, maps.lat_deg[0], maps.lon_deg[0]) == ((97, 11, 31), -46, 175)

    (tmp_path / "mine.toml").write_text(f"region = [{PACIFIC}]")
    flags += ["--config", "mine.toml"]
    map_file(tmp_path, DAYS[0]).unlink()
    assert actions(ionogim("backfill", DAYS[0], DAYS[0], *flags)) == [["complete", "ok"]]
    assert actions(ionogim("catch-up", "--days=1", "--end", DAYS[0], *flags)) == [["skip", "ok"]]
    np.testing.assert_array_equal(read_back(tmp_path, DAYS[0]).vtec_tecu, maps.vtec_tecu)
    assert "for the region -56,-46,175,205" in ionogim("status", "--store=gim.zarr").out


@pytest.mark.parametrize("command", [("run", "2019-01-01"), ("backfill", *DAYS[:2]), ("catch-up",)])
@pytest.mark.parametrize(("make", "flags"), [(make_solution, ["--region", EUROPE]), (make_regional, [])])
def test_another_extents_store_is_refused_before_any_work(ionogim, simulated, tmp_path, command, make, flags):
    writer.publish(tmp_path / "gim.zarr", make(stations=2, degree=2), {})
    before = fingerprint(tmp_path)
    result = ionogim(*command, *flags, *places(tmp_path, simulated))
    assert result.status == 1
    assert "and cannot take" in result.message
    assert fingerprint(tmp_path) == before


def test_a_shared_output_folder_loses_no_global_map_and_gets_a_warning(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(report.log, "warning", lambda text, *_: warnings.append(text))
    monkeypatch.setattr(report, "_show_in_prefect", lambda *_: None)
    job = Job(load_settings(**{name: str(tmp_path / name) for name in ("store", "out", "cache")}))
    day, small = date(2020, 1, 1), {"stations": 2, "degree": 2}
    references, cached = Cached(day, "references"), Cached(day, "solution")
    references.save(job.cache, References())
    for solution in (
        make_solution(**small),
        make_regional(),
        make_regional(Regional(Region.parse(EUROPE), 1.0, 1800)),
    ):
        cached.save(job.cache, solution)
        report.report.fn(
            job, Validated(cached, references, {}, day_metrics(solution, References(), Threshold()))
        )
    assert sorted(path.name[-14:-7] for path in tmp_path.glob("out/**/*_GIM.INX.gz")) == [
        "01H_GIM",
        "30M_GIM",
    ]
    assert warnings and all("give each its own --out" in text for text in warnings)


def test_a_region_without_a_station_fails_with_the_nearest(ionogim, simulated, shared_cache, tmp_path):
    result = ionogim("run", DAYS[0], "--region=-89,-80,0,20", *places(tmp_path, simulated, shared_cache))
    assert result.status == 1
    assert "the nearest, S016, is" in result.message


@pytest.mark.parametrize(
    ("region", "line", "cause"),
    [
        ("55,35,-5,30", "", "SOUTH must be less than NORTH"),
        ("-5,30", "", "write SOUTH,NORTH,WEST,EAST"),
        (EUROPE, "region_step_deg = 0.25", "a multiple of 0.1"),
        (EUROPE, "region_step_minutes = 7", "choose from 5, 10"),
        ("-80,80,-170,170", "region_step_deg = 0.1", "raise region_step_deg"),
    ],
)
def test_a_wrong_region_is_a_wrong_call(call, tmp_path, region, line, cause):
    (tmp_path / "mine.toml").write_text(line)
    result = call("backfill", *DAYS[:2], "--dry-run", "--region", region, "--config=mine.toml", "--source=.")
    assert result.status == 2
    assert cause in result.message


def test_each_region_and_grid_has_its_own_keys_and_the_globe_keeps_those_of_release_110():
    asked = [{}, {"region": EUROPE}, {"region": PACIFIC}, {"region": EUROPE, "region_step_minutes": 30}]
    globe, *regions = (Job(load_settings(**settings)).switches for settings in asked)
    assert globe == {name: getattr(OPERATIONAL, name) for name in RELEASED_SWITCHES.split()}
    assert len({str(switches["region"]) for switches in regions}) == 3
    assert {switches["min_stations"] for switches in regions} == {1}
    assert Job(load_settings(region=EUROPE, min_stations=15)).method.min_stations == 15


def dstec_tecu(arcs, day, maps):
    """Each map's dSTEC on the GPS arcs of stations, wherever all the maps have a value."""
    errors = []
    for gps in (part for station in arcs for part in station.systems if part.system == "G"):
        rays = (gps.arc, gps.epoch * float(SAMPLE_S), gps.elevation_rad, *geocentric_deg(gps.pierce))
        held = HeldOut((), None, np.zeros_like(gps.arc), *rays, gps.slant_tecu)
        errors.append([dstec_errors_tecu(held, day, partial(interpolate, each), 506.7) for each in maps])
    errors = np.concatenate(errors, axis=1)
    return np.sqrt(np.mean(errors[:, np.isfinite(errors).all(axis=0)] ** 2, axis=1))


@pytest.fixture
def dstec_ratio(by_default, real_days, made_once):
    """At two stations left out of a day at solar maximum: the IONEX file's dSTEC over the degree-15 map's."""
    source, day, left_out = real_days.parent / "regional/2025-290", date(2025, 10, 17), ["IENG", "ILDX"]

    def fill(folder):
        flags = ["--region", EUROPE, "--exclude", ",".join(left_out), *places(folder, source)]
        result = by_default("run", "2025-290", *flags)
        assert (result.status, grave_warnings(folder, day)) == (0, [])
        with files_in(source, [day], "G") as (files, _, _):
            products = pipeline.read_products(Window.of_day(day), files, replace(OPERATIONAL, systems="G"))
            arcs = [
                pipeline.preprocess_station(products, name, files.observations[name], {}) for name in left_out
            ]
        maps = read_back(folder, str(day)), load_solution(folder / "gim.zarr", day).maps
        np.save(folder / "dstec.npy", dstec_tecu(arcs, day, maps))

    return np.divide(*np.load(made_once("maximum", fill) / "dstec.npy"))


@pytest.mark.slow
def test_the_ionex_of_a_real_region_beats_the_degree_15_map_at_stations_left_out(dstec_ratio):
    assert dstec_ratio <= 0.9


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, reason="it holds over all nine stations, but one shell gains least at these two"
)
def test_it_does_so_by_a_quarter(dstec_ratio):
    assert dstec_ratio <= 0.75


@pytest.fixture
def europe(by_default, real_days, made_once, monkeypatch):
    """With GPS alone and no layers, which takes a third of the time."""

    def fill(folder):
        monkeypatch.setenv("IONOGIM_LAYERS", "false")
        monkeypatch.setenv("IONOGIM_SYSTEMS", "G")
        result = by_default("run", DAYS[0], "--region", EUROPE, *places(folder, real_days / "2020-001"))
        assert result.status == 0, result.err

    return made_once("europe", fill)


@pytest.mark.slow
def test_the_european_stations_of_a_global_day_give_ok(europe):
    metrics = metrics_of(europe, DAYS[0])
    assert (metrics["status"], grave_warnings(europe, DAYS[0])) == ("ok", [])
    assert metrics["stations"]["used"] == ["ARUC", "BOGI", "BOR1", "BRST", "BRUX", "BSHM", "CEBR"]
    assert metrics["vtec"]["code"]["rms_tecu"] <= 1.2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_rtklib_positions_with_the_regions_map_as_with_codes(europe, real_days, tmp_path):
    folder, observations = real_days / "2020-001", tmp_path / "station.obs"
    observations.write_bytes(hatanaka.decompress(next(folder.glob("BOR1*")).read_bytes()))
    navigation = plain_copy(folder / "brdc0010.20n.gz", tmp_path / "brdc.nav")
    ours_m, codes_m = (
        positions_m(observations, navigation, plain_copy(path, tmp_path / "map.20i"), "-ti", "1800")
        for path in (map_file(europe, DAYS[0]), folder / "codg0010.20i.Z")
    )
    assert len(ours_m) == len(codes_m) == 48
    ours_off_m, codes_off_m = (
        np.linalg.norm(found_m - np.median(codes_m, axis=0)) for found_m in (ours_m, codes_m)
    )
    assert ours_off_m <= 1.3 * codes_off_m
