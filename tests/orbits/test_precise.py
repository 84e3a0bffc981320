from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from ionocore.extent import Window
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import window_orbits
from tests.formats.product_files import DAY, circle_m, encoded, read, sp3

TIME_S = np.arange(0, 86400, 30)


def orbit(**options):
    return parse_sp3(encoded(sp3(**options)), "orbit")


def errors_m(*orbits):
    table = window_orbits(Window.of_day(DAY), orbits, [], "G")
    assert table.prns == ("G01",) and not table.broadcast
    return np.linalg.norm(table.position_m[:, 0] - circle_m("G01", TIME_S), axis=1)


def test_a_day_that_ends_at_a_quarter_to_is_covered_to_its_end():
    error_m = errors_m(orbit())
    assert error_m[TIME_S <= 85500].max() < 0.02
    assert error_m.max() < 2


def test_neighbouring_days_replace_extrapolation_in_any_order_and_spacing():
    before, after = orbit(times_s=range(-86400, 1, 300)), orbit(times_s=range(86400, 172800, 300))
    assert errors_m(after, before, orbit()).max() < 0.002


def test_no_more_than_one_interval_is_extrapolated():
    error_m = errors_m(orbit(times_s=range(900, 85500, 900)))
    np.testing.assert_array_equal(np.isfinite(error_m), (TIME_S >= 900) & (TIME_S <= 84600))


def test_a_gap_is_not_bridged_unless_a_later_file_has_it():
    gappy = orbit(times_s=[time_s for time_s in range(0, 86401, 900) if time_s != 43200])
    np.testing.assert_array_equal(np.isnan(errors_m(gappy)), np.abs(TIME_S - 43200) < 900)
    assert errors_m(gappy, orbit(times_s=range(0, 86401, 300))).max() < 0.02


def test_the_earlier_file_wins():
    late = orbit(behind_s=1)
    assert errors_m(orbit(), late).max() < 2 < 2000 < errors_m(late, orbit()).min()


@pytest.mark.parametrize(("system", "behind_s"), [("UTC", 18), ("TAI", -19), ("BDT", 14)])
def test_a_file_in_another_time_scale_covers_the_whole_day(system, behind_s):
    assert errors_m(orbit(system=system, behind_s=behind_s)).max() < 3


@pytest.mark.parametrize("wrong", [slice(40, 41), slice(20, 23), slice(30, 60), slice(70, 96)])
def test_wrong_positions_are_outvoted_and_named(wrong):
    found = orbit(prns=("G01", "G02"))
    found.position_m[wrong, 0] = found.position_m[wrong, 1]
    table = window_orbits(Window.of_day(DAY), [found], [], "G")
    error_m = np.linalg.norm(table.position_m[:, 0] - circle_m("G01", TIME_S), axis=1)
    untouched = ((wrong.start - 1) * 900 >= TIME_S) | (wrong.stop * 900 <= TIME_S)
    assert error_m[untouched].max() < 2 and np.isnan(error_m[~untouched]).all()
    assert {finding.subject for finding in table.warnings} == {"G01"}
    assert table.warnings[0].cause.startswith(f"{wrong.stop - wrong.start} of its positions in orbit")


def test_a_satellite_whose_positions_are_all_zero_is_named():
    lines = [
        f"PG02{0:14.6f}{0:14.6f}{0:14.6f}" if line[:4] == "PG02" else line for line in sp3(("G01", "G02"))
    ]
    table = window_orbits(Window.of_day(DAY), [parse_sp3(encoded(lines), "orbit")], [], "G")
    assert table.prns == ("G01",)
    assert [(finding.subject, "whole day" in finding.cause) for finding in table.warnings] == [("G02", True)]


def test_an_orbit_that_ends_early_gives_one_finding_for_the_system():
    table = window_orbits(
        Window.of_day(DAY), [orbit(prns=("G01", "G02", "G03"), times_s=range(0, 64801, 900))], [], "G"
    )
    assert [(finding.subject, "360 minutes" in finding.cause) for finding in table.warnings] == [
        ("GPS", True)
    ]


@pytest.mark.parametrize("day", ["2020-001", "2020-002", "2020-003"])
def test_codes_real_orbits_give_no_finding(real_days, day):
    found = read(parse_sp3, next((real_days / day).glob("COD*.EPH.Z")))
    table = window_orbits(Window.of_day(found.header.first_day), [found], [], "GR")
    assert table.warnings == () and table.files == (found.name,)


@pytest.mark.parametrize(
    "times_s",
    [range(-86400, 0, 900), range(-86400, 1, 900), range(86400, 172800, 900), range(0, 86400, 7200)],
)
def test_another_days_file_or_a_sparse_one_gives_no_satellites(times_s):
    table = window_orbits(Window.of_day(DAY), [orbit(times_s=times_s)], [], "GR")
    assert table.prns == () and table.position_m.shape == (2880, 0, 3)


def test_real_positions_every_5_minutes_are_recovered_from_every_15(samples):
    full = read(parse_sp3, samples / "sp3" / "COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz")
    thinned = replace(full, epochs=full.epochs[:-1:3], position_m=full.position_m[:-1:3])
    table = window_orbits(Window.of_day(date(2023, 2, 19)), [thinned], [], "GR")
    truth_m = full.position_m[:-1, [full.prns.index(prn) for prn in table.prns]]
    error_m = np.linalg.norm(table.position_m[::10] - truth_m, axis=2)
    assert len(table.prns) > 50 and error_m[:-2].max() < 0.05 and error_m.max() < 2
