"""RTKLIB as an outside reader of our IONEX files."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.positioning import plain_copy, positions_m
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex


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
