"""The format as others see it. The two zip files here were written by releases, and are never to be made again.

format1.zip is from 1.0.0. It holds 2020-01-01 twice: level + hour + 2 sqrt(3) sin(latitude) TECU, at level 10
(rapid) and 20 (final). release110.zip is from 1.1.0. It holds a simulated 2020-01-02 of 16 stations, solved and
refined by that release, and the answers that it gave for 200 random rays.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive
from ionocore.archive import layout, records
from ionocore.archive.files import product_files
from ionocore.archive.group import load_solution
from ionocore.archive.writer import publish
from ionocore.findings import Finding
from ionocore.formats.ionex import parse_ionex
from ionocore.model.harmonics import on_grid
from tests.archive.checks import DAY, assert_cube_holds, assert_rounded

pytestmark = pytest.mark.filterwarnings("error")

STRANGER = """
import sys, warnings
sys.modules.update(ionocore=None, tasks=None, flows=None)  # importing them now fails
import numpy, s3fs, xarray
warnings.simplefilter("error")
cube = xarray.open_zarr(sys.argv[1])
assert cube.indexes["time"].is_monotonic_increasing and cube.indexes["time"].is_unique
day = cube.sel(time=slice("2020-01-01", "2020-01-02T00"))
numpy.savez(sys.argv[2], **{name: day[name].values for name in day.variables})
"""


@pytest.fixture
def kept(store):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), store)
    return store


@pytest.fixture(scope="module")
def release110(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release110")
    shutil.unpack_archive(Path(__file__).with_name("release110.zip"), folder)
    return folder


def test_plain_xarray_reads_the_ionex_values_from_s3(bucket, tmp_path):
    solution = make_solution()
    publish(f"{bucket}/gim.zarr", solution, {})
    subprocess.run(
        [sys.executable, "-I", "-c", STRANGER, f"{bucket}/gim.zarr", tmp_path / "seen"], check=True
    )
    name, data = next(iter(product_files(solution).items()))
    ionex = parse_ionex(data, name).maps
    with np.load(tmp_path / "seen.npz") as seen:
        for axis, expected in (("time", ionex.epochs), ("lat", ionex.lat_deg), ("lon", ionex.lon_deg)):
            np.testing.assert_array_equal(seen[axis], expected)
        np.testing.assert_allclose(seen["vtec"][:24], ionex.vtec_tecu[:24], rtol=1e-14)
        np.testing.assert_allclose(seen["vtec_rms"][:24], ionex.rms_tecu[:24], rtol=1e-14)
        assert np.isnan(seen["vtec"][24]).all()


@pytest.mark.parametrize("preset", ["classic", "operational"])
def test_the_stored_coefficients_reproduce_the_stored_grid(store, preset):
    publish(store, make_solution(preset=preset), {})
    stored = load_solution(store, DAY)
    assert_rounded(stored.maps.vtec_tecu, np.maximum(on_grid(stored.harmonics, stored.maps.epochs), 0))


def test_the_schema_tells_enough_to_evaluate_the_coefficients(store):
    from scipy.spatial.transform import Rotation
    from scipy.special import factorial, lpmv

    publish(store, make_solution(), {})
    (group,) = store.glob("solutions/*/*/")
    day = xr.open_zarr(group, chunks=None).sel(time="2020-01-01T07", node="2020-01-01T07", lat=-20, lon=115)
    to_frame = Rotation.from_euler("zy", [-day.pole_lon_deg, day.pole_lat_deg - 90], degrees=True)

    def angles(lat, lon):
        x, y, z = (to_frame * Rotation.from_euler("yz", [-lat, lon], degrees=True)).apply([1, 0, 0])
        return z, np.arctan2(y, x)

    (sin_beta, lon_rad), (_, sun_rad) = angles(-20, 115), angles(0, 180 - 15 * 7)
    total, values = 0.0, day.coefficients.values
    for n in range(16):
        for m in range(n + 1):
            norm = np.sqrt(factorial(n - m) * (2 * n + 1) * (2 - (m == 0)) / factorial(n + m))
            a, b = values[n * n + max(2 * m - 1, 0)], values[n * n + 2 * m]
            turn = m * (lon_rad - sun_rad)
            total += norm * (-1) ** m * lpmv(m, n, sin_beta) * (a * np.cos(turn) + b * np.sin(turn))
    assert total == pytest.approx(day.vtec.item(), abs=0.05)


def test_a_solution_is_a_zarr_group_as_the_schema_says(store):
    publish(store, make_solution(), {})
    (group,) = store.glob("solutions/*/*/")
    ours = open_archive(store).solution(DAY)
    xr.testing.assert_identical(xr.open_zarr(group, chunks=None), ours)
    xr.testing.assert_identical(xr.open_zarr(group, chunks=None, consolidated=False), ours)
    assert set(ours.attrs) == set(layout.SCHEMA["solution_attributes"]) - {"warnings", "parts", "region"}
    assert zarr.open_group(store, path=str(group.relative_to(store)), mode="r")["vtec"].dtype == np.int16


def test_format_1_stays_readable(kept):
    archive = open_archive(kept)
    maps = archive.maps()
    shape = np.arange(25)[:, None, None] + 2 * np.sqrt(3) * np.sin(np.radians(maps.lat.values))[:, None]
    assert_rounded(maps.vtec.values, 20 + shape + np.zeros(73))
    assert archive.vtec(0, 0, "2020-01-01T23:30") == pytest.approx(43.5)
    assert list(archive.coefficients().coefficients.values[0, 3]) == [23, 2, 0, 0]
    bias = archive.biases().sel(bias="G01 C1W-C2W")
    assert (bias.value_ns.item(), bias.sigma_ns.item(), bias.svn.item()) == (-7.25, 0.02, "G063")
    assert archive.metrics().status.item() == "ok"
    assert archive.solutions(DAY) == ["final-1", "rapid-1"]
    earlier = load_solution(kept, DAY, "rapid-1")
    assert_rounded(earlier.maps.vtec_tecu, 10 + shape + np.zeros(73))
    assert (earlier.held_out.stations, earlier.stations[0].name) == (("S000",), "S000")
    assert records.current(kept, DAY).provenance.inputs[0].name == "orbit.sp3"
    assert_cube_holds(kept, load_solution(kept, DAY))


@pytest.mark.parametrize("model", ["harmonic", "fine", "layered"])
def test_a_day_of_release_110_gives_the_answers_that_it_gave(release110, model):
    archive, then = open_archive(release110 / "gim.zarr"), dict(np.load(release110 / "answers.npz"))
    place = then["lat"], then["lon"], then["time"]
    ray = {name: then[name] for name in ("azimuth_deg", "elevation_deg", "height_m")}
    maps = archive.maps(model=model).isel(time=np.s_[::12], lat=np.s_[::7], lon=np.s_[::8])
    now = {
        "vtec": archive.vtec(*place, model=model),
        "slant_tec": archive.slant_tec(*place, **ray, model=model),
        "slant_delay_m": archive.slant_delay_m(*place, **ray, frequency_hz=1575.42e6, model=model),
        "maps": maps.vtec.values,
        "biases": archive.biases(model=model).value_ns.values,
    } | ({} if model == "layered" else {"maps_rms": maps.vtec_rms.values})
    for name, values in now.items():
        np.testing.assert_allclose(values, then[f"{model}.{name}"], atol=1e-3, rtol=0, err_msg=name)


def test_days_of_both_releases_have_expected_errors(kept, release110):
    ray = {"azimuth_deg": 0, "elevation_deg": [90, 30, 0]}
    assert (
        np.diff(open_archive(kept).slant_tec_rms(0, 0, DAY, **ray, model="harmonic"), prepend=0) > 0
    ).all()
    archive, then = open_archive(release110 / "gim.zarr"), dict(np.load(release110 / "answers.npz"))
    harmonic, fine, layered = (
        archive.vtec_rms(then["lat"], then["lon"], then["time"], model=model)
        for model in ("harmonic", "fine", "layered")
    )
    assert (layered > 0.5).all() and (layered <= np.minimum(harmonic, fine)).all() and harmonic.max() < 10


def test_a_day_of_release_110_opens_whole(release110):
    solution = load_solution(release110 / "gim.zarr", date(2020, 1, 2))
    assert [shell.height_km for shell in solution.refinement.shells] == [210, 410, 590, 2200, 6400]
    assert (len(solution.stations), len(solution.held_out.stations)) == (16, 3)
    assert "G01" in solution.orbits.prns
    assert solution.warnings[-1] == Finding("S001", "Its file was cut short.", "unclassified", "notice")
    findings = open_archive(release110 / "gim.zarr").solution(solution.day).findings
    assert findings["notice"][-1]["kind"] == "unclassified"


def test_a_solution_tells_the_kind_and_severity_of_its_warnings(store, tmp_path):
    warnings = Finding("ALIC", "Drifts.", "bias_drift", "grave"), Finding("G20", "Off.", "orbit", "notice")
    publish(store, replace(make_solution(), warnings=warnings), {})
    dataset = open_archive(store).solution(DAY)
    expected = {"grave": [asdict(warnings[0])], "notice": [asdict(warnings[1])], "routine": []}
    assert (dataset.warnings, dataset.findings) == ("ALIC: Drifts.\nG20: Off.", expected)
    dataset.to_netcdf(tmp_path / "day.nc")
    assert json.loads(xr.load_dataset(tmp_path / "day.nc").findings) == expected


def test_format_1_takes_new_days(kept):
    solution = make_solution(date(2003, 10, 29))
    publish(kept, solution, {})
    assert_cube_holds(kept, solution, load_solution(kept, DAY))


def test_what_is_written_changes_only_with_the_format_version(kept, tmp_path):
    publish(tmp_path / "new", load_solution(kept, DAY), {})

    def outline(store):
        (group,) = store.glob("solutions/*/final-1.*/zarr.json")
        record = json.loads((store / "current/2020/2020-01-01.final.json").read_bytes())
        described = [json.loads(path.read_bytes()) for path in (store / "zarr.json", group)]
        for metadata in described:
            for array in metadata["consolidated_metadata"]["metadata"].values():
                assert not array.pop("storage_transformers", None)  # zarr writes this optional list out
        return described, sorted(record), (store / "ionogim.json").read_bytes()

    assert outline(tmp_path / "new") == outline(kept)


def test_an_old_day_names_the_command_that_adds_layers_and_a_new_day_leaves_it_alone(kept):
    before = {path: path.read_bytes() for path in kept.rglob("*") if path.is_file()}
    publish(kept, make_solution(date(2020, 1, 2), layers=True), {})
    assert {path: path.read_bytes() for path in before} == before
    archive = open_archive(kept)
    tecu = archive.slant_tec(
        0, 0, ["2020-001T12", "2020-002T12"], azimuth_deg=0, elevation_deg=90, missing="nan"
    )
    assert np.isfinite(tecu).tolist() == [False, True]
    with pytest.raises(NoMapError, match="ionogim backfill 2020-01-01 2020-01-01 --force"):
        archive.maps(model="fine")


def test_a_day_with_layers_is_a_tree_of_zarr_groups(store):
    solution = make_solution(layers=True)
    publish(store, solution, {})
    (group,) = store.glob("solutions/*/*/")
    assert_rounded(xr.open_zarr(group / "fine").vtec.values, solution.refinement.fine.vtec_tecu)
    layered = xr.open_zarr(group / "layered")
    rows = (*solution.refinement.biases, *solution.refinement.further_biases)
    assert layered.bias_value_ns.values.tolist() == [row.value_ns for row in rows]
    for name, shell in zip(layered.attrs["shells"], solution.refinement.shells, strict=True):
        stored = xr.open_zarr(group / "layered" / name)
        assert stored.attrs["height_km"] == shell.height_km
        np.testing.assert_array_equal(stored.time, shell.epochs)
        np.testing.assert_allclose(stored.correction, shell.correction_tecu, atol=1e-12)


def test_a_lost_shell_is_an_error_and_not_a_shell_of_zeros(store):
    publish(store, make_solution(layers=True), {})
    next(store.glob("solutions/*/*/layered/shell_1/correction/c.*")).unlink()
    with pytest.raises(ArchiveError, match=r"shell_1/correction/c\.0\.0\.0 is missing"):
        open_archive(store).vtec(0, 0, DAY, model="layered", missing="nan")
