import numpy as np
import pytest

from ionocore.errors import FormatError
from ionocore.formats import sp3 as module
from ionocore.formats.sp3 import parse_sp3
from tests.formats.product_files import DAY, circle_m, encoded, read, sp3


def parsed(lines, name="orbit"):
    return parse_sp3(encoded(lines), name)


def test_more_than_a_hundred_satellites_and_both_midnights():
    prns = [f"{system}{number:02}" for system in "CEGR" for number in range(1, 31)]
    orbit = parsed(sp3(prns, range(0, 86401, 43200)))
    assert orbit.prns == tuple(prns)
    assert (orbit.header.first_day, orbit.header.last_day, orbit.header.systems) == (DAY, DAY, "CEGR")
    np.testing.assert_allclose(orbit.position_m[2, -1], circle_m("R30", 86400), rtol=0, atol=1e-3)


def test_absent_and_zero_records_are_unknown_and_shift_nothing():
    lines = sp3(times_s=range(0, 2700, 900))
    lines[-3] = "PG01" + f"{0:14.6f}" * 4
    del lines[-6]
    orbit = parsed(lines)
    assert np.isnan(orbit.position_m[..., 0]).tolist() == [[False, False], [True, False], [True, False]]
    np.testing.assert_allclose(orbit.position_m[1, 1], circle_m("R02", 900), rtol=0, atol=1e-3)


def test_version_a_numbers_its_satellites():
    lines = [line.replace("G07", "  7").replace("#dP", "#  ") for line in sp3(["G07"], system="ccc")]
    orbit = parsed(lines)
    assert (orbit.prns, orbit.header.systems, orbit.header.time_system) == (("G07",), "G", "GPS")


@pytest.mark.parametrize(
    ("system", "second"), [("GPS", 0), ("GAL", 0), ("UTC", 18), ("BDT", 14), ("TAI", -19)]
)
def test_epochs_are_brought_to_gps_time(system, second):
    assert parsed(sp3(system=system)).epochs[0] == np.datetime64(DAY) + np.timedelta64(second, "s")


def test_a_cut_file_keeps_its_whole_records_and_says_so():
    orbit = parse_sp3(encoded(sp3()[:11])[:-20], "orbit")
    assert np.isnan(orbit.position_m[..., 0]).tolist() == [[False, False], [False, True]]
    assert "cut off: its last epoch is 2021-03-10 00:15:00" in orbit.warnings[-1]


@pytest.mark.parametrize("damaged", [[], ["*  2021 13 10  0 15  0.0"]])
def test_records_that_lost_their_epoch_go_to_no_other(damaged):
    lines = sp3(times_s=range(0, 2700, 900))
    lines[7:9] = damaged  # R02 of the first epoch, and the second epoch's line
    orbit = parsed(lines)
    assert len(orbit.epochs) == 2 and orbit.warnings
    assert np.isnan(orbit.position_m[0, 1]).all()


def test_content_outranks_the_name_for_the_class():
    assert parsed(sp3(comment="Rapid orbits"), "igs21483.sp3").header.product_class == "rapid"
    assert parsed(sp3(), "igs21483.sp3").header.product_class == "final"


def test_refusals(monkeypatch):
    with pytest.raises(FormatError, match=r"^orbit: .*no positions"):
        parsed(sp3()[:5])
    monkeypatch.setattr(module, "MAX_POSITIONS", 100)
    with pytest.raises(FormatError, match="more than 100 positions"):
        parsed(sp3())


def test_a_real_file_equals_what_georinex_reads(samples):
    import georinex

    path = samples / "sp3" / "igs15904.sp3"
    ours, theirs = read(parse_sp3, path), georinex.load_sp3(path, None)
    assert list(ours.prns) == list(theirs.sv.values)
    np.testing.assert_array_equal(ours.epochs, theirs.time.values)
    np.testing.assert_array_equal(ours.position_m, theirs.position.values * 1e3)
