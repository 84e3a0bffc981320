"""RTKLIB as an outside reader of our IONEX files."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime

import hatanaka
import numpy as np
import pytest

from benchmarks.positioning import plain_copy, positions_m
from ionocore.extent import Region
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.model.interpolation import interpolate
from ionocore.products import Maps


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_rnx2rtkp_uses_the_values_that_we_write(real_days, tmp_path):
    folder = real_days / "2020-001"
    observations = plain_copy(folder / "bjfs0010.20o.gz", tmp_path / "bjfs.obs")
    navigation = plain_copy(folder / "brdc0010.20n.gz", tmp_path / "brdc.nav")
    original = plain_copy(folder / "codg0010.20i.Z", tmp_path / "code.20i")
    code = parse_ionex(original.read_bytes(), original.name)

    def solved_m(ionex):
        return positions_m(observations, navigation, ionex, "-ti", "1800")

    def written(maps):
        header = {"description": ["A test"], "cutoff_deg": 10.0, "stations": 1, "created": datetime.now(UTC)}
        (tmp_path / "ours.20i").write_bytes(format_ionex(maps, code.biases, **header))
        return tmp_path / "ours.20i"

    expected_m = solved_m(original)
    assert len(expected_m) == 48
    np.testing.assert_allclose(solved_m(written(code.maps)), expected_m, rtol=0, atol=1e-3)

    # Ten TECU too many are 1.6 m of delay at the zenith and more below, which sink the station.
    moved_m = solved_m(written(replace(code.maps, vtec_tecu=code.maps.vtec_tecu + 10))) - expected_m
    up = expected_m[0] / np.linalg.norm(expected_m[0])
    assert -5 < np.mean(moved_m @ up) < -1.6


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
@pytest.mark.slow
@pytest.mark.parametrize(("station", "edges"), [("ALGO", "20,70,-130,-25"), ("ALIC", "-45,-5,95,185")])
def test_rnx2rtkp_reads_a_regional_map_in_any_hemisphere(real_days, tmp_path, station, edges):
    folder, observations = real_days / "2020-001", tmp_path / "station.obs"
    observations.write_bytes(hatanaka.decompress(next(folder.glob(f"{station}*")).read_bytes()))
    navigation = plain_copy(folder / "brdc0010.20n.gz", tmp_path / "brdc.nav")
    original = plain_copy(folder / "codg0010.20i.Z", tmp_path / "code.20i")
    code, grid = parse_ionex(original.read_bytes(), original.name).maps, Region.parse(edges).grid(2.5)
    nodes = code.epochs[:, None, None], grid.lat_deg[:, None], grid.lon_deg
    values_tecu = (interpolate(replace(code, vtec_tecu=v), *nodes) for v in (code.vtec_tecu, code.rms_tecu))
    cut = Maps(code.epochs, grid.lat_deg, grid.lon_deg, *values_tecu)
    header = {"description": ["A test"], "cutoff_deg": 10.0, "stations": 1, "created": datetime.now(UTC)}
    (tmp_path / "cut.20i").write_bytes(format_ionex(cut, (), **header))
    first_hour = "-ti", "600", "-te", "2020/01/01", "01:00:00"
    expected_m = positions_m(observations, navigation, original, *first_hour)
    assert len(expected_m) == 7
    found_m = positions_m(observations, navigation, tmp_path / "cut.20i", *first_hour)
    np.testing.assert_allclose(found_m, expected_m, rtol=0, atol=0.1)
