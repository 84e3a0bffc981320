"""Any producer's IONEX files, asked as an archive is."""

import re
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.positioning import plain_copy
from ionocore import FormatError, NoMapError, open_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.products import Maps

NOON = "2020-01-01T12"
L1 = {"frequency_hz": 1575.42e6}


@pytest.fixture
def written(tmp_path):
    def write(name, tecu=20.0, hours=(0, 12, 24), title="Final maps", edits=(), **changes):
        """One value everywhere, on a coarse grid."""
        epochs = np.datetime64("2020-01-01", "s") + 3600 * np.array(hours)
        values = np.full((len(hours), 5, 5), tecu)
        maps = Maps(epochs, np.linspace(80, -80, 5), np.linspace(-180, 180, 5), values, values / 10)
        header = {"cutoff_deg": 10.0, "stations": 1, "created": datetime(2020, 2, 1, tzinfo=UTC)}
        text = format_ionex(replace(maps, **changes), (), description=[title], **header)
        for old, new in edits:
            text = text.replace(old, new)
        (tmp_path / name).write_bytes(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ({}, 1.7008),
        ({"height_km": 350.0}, 1.7512),
        ({"title": "A modified single-layer function"}, 1.6360),
        ({"title": "The modified single-layer function, with H = 450 km"}, 1.6594),
        ({"title": "A modified single-layer function", "edits": [(b"NONE", b"COSZ")]}, 1.7008),
        ({"edits": [(b"NONE", b"QFAC")]}, 1.7586),
    ],
)
def test_a_ray_follows_the_headers_height_and_mapping_function(written, header, factor):
    files, ray = open_ionex(written("a", **header)), {"azimuth_deg": 77, "elevation_deg": 30}
    assert files.slant_tec(10, 20, NOON, **ray) == pytest.approx(20 * factor, abs=0.002)
    assert files.slant_tec_rms(10, 20, NOON, **ray) == pytest.approx(2 * factor, abs=0.002)


def test_the_q_factor_is_near_the_function_of_a_shell_at_350_km(written):
    ray = {"azimuth_deg": 77, "elevation_deg": np.arange(0, 91, 5)}
    files = written("q", edits=[(b"NONE", b"QFAC")]), written("c", height_km=350.0)
    np.testing.assert_allclose(
        *(open_ionex(file).slant_tec(10, 20, NOON, **ray) for file in files), rtol=0.05
    )


def test_a_ray_crosses_the_shell_at_the_headers_radius(written):
    slope = np.broadcast_to(np.linspace(0, 360, 5), (3, 5, 5))  # 180 TECU more than the longitude
    path = written("a", vtec_tecu=slope, height_km=400.0, edits=[(b"6371.0", b"6378.1")])
    zenith = np.radians(70)  # due east along the equator, the geometry is a plane triangle
    at_shell = np.arcsin(6378.137 / 6778.1 * np.sin(zenith))
    tecu = open_ionex(path).slant_tec(0, 0, NOON, azimuth_deg=90, elevation_deg=20)
    assert tecu == pytest.approx((180 + np.degrees(zenith - at_shell)) / np.cos(at_shell), rel=1e-4)


def test_the_better_file_answers_in_any_order(written):
    paths = [
        written("predicted", 1, (0, 12, 24, 36, 48, 60), "Predicted maps"),
        written("rapid", 2, (0, 12, 24, 36), "Rapid maps", height_km=350.0),
        written("first", 3, (0, 6, 12)),
        written("second", 4, (12, 18, 24)),
    ]
    times = np.datetime64("2020-01-01T00") + np.array([11, 12, 24, 25, 37])
    for order in (paths, paths[::-1]):
        files = open_ionex(order)
        np.testing.assert_allclose(files.vtec(0, 0, times), [3, 4, 4, 2, 1])
        assert files.product_class(times).tolist() == ["final"] * 3 + ["rapid", "forecast"]
    assert files.notice(times) == "some values are a forecast, not a measurement"
    assert [day.day for day in files.days()] == [1, 2, 3]
    assert files.maps("2020-01-01").vtec[:, 0, 0].values.tolist() == [3, 3, 4, 4, 4]
    with pytest.raises(ValueError, match="rapid has another grid or height"):
        files.maps()


def test_files_that_nearly_meet_are_bridged_and_a_missing_day_is_not(written):
    files = open_ionex([written("a", 10, (1, 23), ""), written("b", 20, (25, 47)), written("d", 5, (73, 95))])
    assert files.vtec(0, 0, "2020-01-02T00:30") == pytest.approx(17.5)
    assert files.product_class("2020-01-02T00:30") == "unknown"
    with pytest.raises(NoMapError, match="no maps between 2020-01-02T23:00:00 and 2020-01-04T01:00:00"):
        files.vtec(0, 0, "2020-01-03T12")


def test_a_ray_that_leaves_a_regional_file_says_where(written):
    files = open_ionex(written("a", lat_deg=np.linspace(55, 35, 5), lon_deg=np.linspace(0, 20, 5)))
    rays = {"azimuth_deg": 0, "elevation_deg": [80, 10]}
    assert np.isnan(files.slant_tec(50, 10, NOON, **rays, missing="nan")).tolist() == [False, True]
    with pytest.raises(NoMapError, match=r"at 63\.\d+, 10, where the ray crosses .* latitudes 35 to 55"):
        files.slant_tec(50, 10, NOON, **rays)


def test_a_ray_below_the_horizon_costs_only_itself(written):
    files = open_ionex(written("a"))
    for ask in (files.slant_tec, files.slant_tec_rms):
        assert np.isnan(ask(0, 0, NOON, azimuth_deg=0, elevation_deg=[0, -0.1, 90])).tolist() == [0, 1, 0]
    assert np.isnan(files.slant_delay_m(0, 0, NOON, azimuth_deg=0, elevation_deg=-5, **L1, missing="nan"))
    with pytest.raises(ValueError, match="elevation_deg"):
        files.slant_tec(0, 0, NOON, azimuth_deg=0, elevation_deg=[30, -91])


def test_files_that_cannot_serve_are_named(written, tmp_path):
    with pytest.raises(FormatError, match="absent: No such file"):
        open_ionex([written("a"), tmp_path / "absent"])
    with pytest.raises(ValueError, match="at least one"):
        open_ionex(tmp_path.glob("*.none"))
    with pytest.warns(UserWarning, match="b: the header promises 4 maps"):
        open_ionex(written("b", edits=[(b"     3" + 54 * b" " + b"# OF", b"     4" + 54 * b" " + b"# OF")]))


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_rays_through_codes_file_agree_with_rtklib(real_days, tmp_path):
    """RTKLIB's trace gives each ray and its delay on L1, to 0.01 m. It always takes the function COSZ."""
    for name in ("bjfs0010.20o.gz", "brdc0010.20n.gz", "codg0010.20i.Z"):
        plain_copy(real_days / "2020-001" / name, tmp_path / name.rpartition(".")[0])
    (tmp_path / "options").write_text("pos1-ionoopt=ionex-tec\npos1-elmask=10\nfile-ionofile=codg0010.20i\n")
    command = "rnx2rtkp -k options -p 0 -sys G -ti 2700 -x 4 -o out bjfs0010.20o brdc0010.20n"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    traced = re.findall(
        r"ionocorr: time=(\S+ \S+) opt=5 sat=\s*(\d+) pos=(\S+) (\S+) azel=(\S+) (\S+)\n"
        r"(?:. (?:iontec|iondelay|interptec).*\n)+?. iontec +: delay=\s*(\S+)",
        (tmp_path / "out.trace").read_text("latin-1"),
    )
    last = {(time.replace("/", "-"), satellite): numbers for time, satellite, *numbers in traced}
    times = [time for time, _ in last]
    lat, lon, azimuth, elevation, expected_m = np.array(list(last.values()), float).T
    ray = {"azimuth_deg": azimuth, "elevation_deg": elevation} | L1
    code = tmp_path / "codg0010.20i"
    as_stated_m = open_ionex(code).slant_delay_m(lat, lon, times, **ray)
    code.write_bytes(code.read_bytes().replace(b"  NONE  ", b"  COSZ  "))
    delay_m = open_ionex(code).slant_delay_m(lat, lon, times, **ray)
    print(
        len(times),
        "rays, RMS and largest in m:",
        np.std(delay_m - expected_m),
        np.abs(delay_m - expected_m).max(),
    )
    assert len(times) > 200
    # RTKLIB takes the Earth for a sphere and geodetic latitudes for geocentric ones, which moves its pierce points.
    np.testing.assert_allclose(delay_m, expected_m, rtol=0.02, atol=0.005)
    assert np.mean(delay_m / expected_m) == pytest.approx(1, abs=0.005)
    assert (as_stated_m / delay_m)[elevation < 15].max() < 0.94  # CODE's own function is flatter
