"""The faults are what they claim to be, as read back by georinex or from the text itself."""

import tarfile
import zipfile
from datetime import date, timedelta

import georinex
import numpy as np
import pytest

from ionocore.formats.biases import parse_biases
from ionocore.simulate import faults
from ionocore.simulate.files import simulate_day
from ionocore.simulate.recording import day_copy, read_recording, station_files
from ionocore.simulate.scenario import Scenario

DAY = date(2020, 1, 1)
SCENARIO = Scenario(stations=3, interval_s=300, with_reference=False)
M_PER_NS = 0.299792458


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    simulate_day(folder, DAY, SCENARIO)
    return folder


@pytest.fixture
def copy_with(clean, tmp_path):
    def make(fault, subject="S001", **sizes):
        with day_copy(clean, tmp_path / "new", DAY) as copy:
            fault(copy, subject, **sizes)
        return tmp_path / "new"

    return make


def recording(folder, station="S001"):
    return read_recording(station_files(folder)[station], DAY)


def change(clean, new, code, station="S001"):
    return recording(new, station).read("G", code) - recording(clean, station).read("G", code)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_georinex_sees_a_receivers_step_in_the_second_code_alone(clean, copy_with):
    new = copy_with(faults.receiver_swap, step_ns=10, at_h=0.25, gap_s=0, announced=False)
    before, after = (
        georinex.load(station_files(folder)["S001"], use="G", tlim=("2020-01-01T00:00", "2020-01-01T00:25"))
        for folder in (clean, new)
    )
    step_ns = (before - after).mean("sv") / M_PER_NS
    np.testing.assert_allclose(step_ns.C2W, [0, 0, 0, 10, 10, 10], atol=0.01)
    assert not step_ns.C1C.any() and not step_ns.L2W.any()


def test_pieces_hold_the_same_records_as_the_whole(clean, copy_with):
    parts = [read_recording(path, DAY) for path in sorted(copy_with(faults.pieces, minutes=15).glob("S001*"))]
    assert len(parts) > 90
    np.testing.assert_array_equal(np.vstack([part.rows for part in parts]), recording(clean).rows)


@pytest.mark.parametrize("name", ["all.tar", "all.zip"])
def test_a_bundle_takes_the_place_of_the_file(copy_with, name):
    new = copy_with(faults.bundle, name=name)
    with (zipfile.ZipFile if name.endswith("zip") else tarfile.open)(new / name) as bundle:
        names = bundle.namelist() if name.endswith("zip") else bundle.getnames()
    assert names == ["S00100SIM_R_20200010000_01D_05M_MO.rnx"] and "S001" not in station_files(new)


def test_a_satellite_steps_at_every_station_and_no_other_satellite_does(clean, copy_with):
    new = copy_with(faults.satellite_step, "G20", step_ns=-8, at_h=3)
    for station in station_files(clean):
        rows, moved_ns = recording(clean, station), change(clean, new, "C2W", station) / M_PER_NS
        expected_ns = 8 * ((rows.satellites == "G20") & (rows.time_s >= 10800))
        assert expected_ns.any() and np.nanmax(np.abs(moved_ns - expected_ns)) < 0.01


def test_one_monthly_bias_goes_stale(clean, copy_with):
    old, new = (
        parse_biases((folder / "P1C12001.DCB.Z").read_bytes(), "P1C1").satellites("G", "C1W-C1C")
        for folder in (clean, copy_with(faults.stale_p1c1, "G07", error_ns=-3))
    )
    assert new == pytest.approx(old | {"G07": old["G07"] - 3})


def test_with_mixed_l2_each_record_has_exactly_one_second_code(copy_with):
    rows = recording(copy_with(faults.mixed_l2))
    gps = np.char.startswith(rows.satellites, "G")
    civil, military = (np.isfinite(rows.read("G", code))[gps] for code in ("C2L", "C2W"))
    assert (civil != military).all() and 0.5 < civil.mean() < 0.8


def test_a_wrong_date_has_the_other_days_values(clean, copy_with, tmp_path):
    simulate_day(tmp_path / "other", DAY + timedelta(days=2), SCENARIO)
    rows = recording(copy_with(faults.wrong_date, other_folder=tmp_path / "other"))
    np.testing.assert_array_equal(rows.rows, recording(tmp_path / "other").rows)
    assert rows.time_s.min() >= 0 and rows.time_s.max() < 86400
