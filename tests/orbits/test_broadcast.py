from datetime import timedelta

import numpy as np
import pytest

from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.table import day_orbits
from tests.formats.product_files import DAY, circle_m, encoded, ephemeris, navigation, read, sp3

TIME_S = np.arange(0, 86400, 30)
GPS_S, GLONASS_S = range(0, 86400, 7200), range(900, 86400, 1800)


def messages(*records):
    return parse_navigation(encoded(navigation(*records)), "nav")


def errors_m(prn, records):
    table = day_orbits(DAY, [], [messages(*records)], "GR")
    assert table.prns == (prn,) and table.broadcast == {prn}
    return np.linalg.norm(table.position_m[:, 0] - circle_m(prn, TIME_S), axis=1)


def test_gps_elements_of_a_circle_give_the_circle():
    assert errors_m("G01", [ephemeris("G01", time_s) for time_s in GPS_S]).max() < 0.01


def test_a_glonass_state_follows_the_circle_but_for_the_earths_flattening():
    assert errors_m("R01", [ephemeris("R01", time_s) for time_s in GLONASS_S]).max() < 100


def test_unhealthy_hours_and_satellites_are_left_out():
    records = [ephemeris("G01", time_s, health=63 * (time_s == 43200)) for time_s in GPS_S]
    records += [ephemeris("R01", time_s, health=1) for time_s in GLONASS_S]
    np.testing.assert_array_equal(np.isnan(errors_m("G01", records)), (TIME_S > 39600) & (TIME_S <= 46800))


def test_a_record_serves_only_near_its_epoch():
    known = np.isfinite(errors_m("G01", [ephemeris("G01", 43200)]))
    np.testing.assert_array_equal(known, np.abs(TIME_S - 43200) <= 9000)


def test_a_record_filed_under_the_wrong_satellite_is_not_used():
    records = [ephemeris("G01", time_s, flies_as="G02" if time_s == 43200 else None) for time_s in GPS_S]
    assert errors_m("G01", records).max() < 0.01


@pytest.mark.parametrize("days", [-1, 1, 7])
def test_another_days_file_gives_no_satellites(days):
    found = messages(*(ephemeris("G01", time_s) for time_s in GPS_S))
    assert day_orbits(DAY + timedelta(days=days), [], [found], "G").prns == ()


def test_a_system_with_records_of_another_day_only_gives_no_satellites():
    found = messages(ephemeris("G01", -5 * 86400), *(ephemeris("R01", time_s) for time_s in GLONASS_S))
    assert day_orbits(DAY, [], [found], "GR").prns == ("R01",)


def test_broadcast_fills_only_systems_without_a_precise_orbit():
    precise = [parse_sp3(encoded(sp3(["G01"])), "orbit")]
    broadcast = [messages(ephemeris("G02", 0), ephemeris("R03", 900))]
    table = day_orbits(DAY, precise, broadcast, "GRE")
    assert (table.prns, table.broadcast) == (("G01", "R03"), {"R03"})
    assert day_orbits(DAY, precise, broadcast, "G").prns == ("G01",)


@pytest.mark.parametrize(
    ("precise", "broadcast", "system", "satellites", "limit_m"),
    [
        ("esa15253.sp3", "brdc0910.09n", "G", 30, 10),
        ("esa15253.sp3", "brdc0910.09g", "R", 18, 20),
        ("igs15904.sp3", "brdc1820.10n", "G", 30, 10),  # holds a record filed under the wrong satellite
        ("Sta21114.sp3.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "R", 21, 20),
    ],
)
def test_real_broadcast_orbits_agree_with_precise_ones(
    samples, precise, broadcast, system, satellites, limit_m
):
    orbit = read(parse_sp3, samples / "sp3" / precise)
    truth = day_orbits(orbit.header.first_day, [orbit], [], system)
    table = day_orbits(truth.day, [], [read(parse_navigation, samples / "nav" / broadcast)], system)
    common = sorted(set(truth.prns) & set(table.prns))
    one, other = (each.position_m[:, [each.prns.index(prn) for prn in common]] for each in (truth, table))
    assert len(common) >= satellites
    assert np.sqrt(np.nanmean(np.sum((one - other) ** 2, axis=2))) < limit_m
