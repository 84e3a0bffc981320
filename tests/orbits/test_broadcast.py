from collections import Counter
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import window_orbits
from tests.formats.product_files import DAY, circle_m, encoded, ephemeris, navigation, read, sp3

TIME_S = np.arange(0, 86400, 30)
GPS_S, GLONASS_S = range(0, 86400, 7200), range(900, 86400, 1800)


def messages(*records):
    return parse_navigation(encoded(navigation(*records)), "nav")


def errors_m(prn, records):
    table = window_orbits(Window.of_day(DAY), [], [messages(*records)], "GR")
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


def orbits_and_errors_m(records, prn):
    table = window_orbits(Window.of_day(DAY), [], [messages(*records)], prn[0])
    return table, np.linalg.norm(table.position_m[:, table.prns.index(prn)] - circle_m(prn, TIME_S), axis=1)


@pytest.mark.parametrize("early_first", [False, True])
def test_glonass_records_doubled_with_a_copy_dated_a_second_early_all_serve(early_first):
    records = []
    for time_s in GLONASS_S:
        record = ephemeris("R01", time_s)
        early = [ephemeris("R01", time_s - 1)[0][:23] + record[0][23:], *record[1:]]
        records += [early, record] if early_first else [record, early]
    table, error_m = orbits_and_errors_m(records, "R01")
    assert error_m.max() < 4000 and not table.warnings


@pytest.mark.parametrize("owner_present", [False, True])
@pytest.mark.parametrize(
    ("prn", "owner", "times_s", "wrong"),
    [
        ("G05", "G07", GPS_S, slice(4, 6)),
        ("G05", "G07", GPS_S, slice(0, 5)),
        ("R05", "R07", GLONASS_S, slice(30, 48)),
    ],
)
def test_a_run_of_another_satellites_records_standing_first_is_outvoted(
    prn, owner, times_s, wrong, owner_present
):
    records = [ephemeris(prn, time_s, flies_as=owner) for time_s in times_s[wrong]]
    records += [ephemeris(each, time_s) for each in (prn, owner)[: 1 + owner_present] for time_s in times_s]
    table, error_m = orbits_and_errors_m(records, prn)
    assert error_m.max() < 100
    (finding,) = table.warnings
    assert finding.subject == prn and finding.cause.startswith(f"{len(times_s[wrong])} of its")


def test_a_majority_of_records_loses_if_it_is_another_satellites_orbit():
    records = [ephemeris("G05", time_s, flies_as="G07" if time_s > 25000 else None) for time_s in GPS_S]
    table, error_m = orbits_and_errors_m([*records, *(ephemeris("G07", time_s) for time_s in GPS_S)], "G05")
    assert np.nanmax(error_m) < 0.01 and np.isfinite(error_m[TIME_S < 30000]).all()
    assert {finding.subject for finding in table.warnings} == {"G05"}


def test_a_record_that_is_off_by_too_little_for_the_vote_loses_to_its_neighbours():
    records = [ephemeris("G01", time_s) for time_s in GPS_S]
    anomaly = records[5][1][61:]
    records[5][1] = records[5][1][:61] + f"{float(anomaly.replace('D', 'E')) + 1e-3:19.12E}"  # 26 km
    table, error_m = orbits_and_errors_m(records, "G01")
    assert error_m.max() < 0.01 and "1 of its 12" in table.warnings[0].cause


def test_the_real_merged_file_that_mixes_up_r10_and_r26(samples):
    found = read(parse_navigation, samples / "nav" / "BRDC00IGS_R_20240100000_01D_MN.rnx.gz")
    table = window_orbits(Window.of_day(found.header.first_day), [], [found], "R")
    track_m = table.position_m[:, table.prns.index("R10")]
    known = np.flatnonzero(np.isfinite(track_m[:, 0]))
    speed_m_s = np.linalg.norm(np.diff(track_m[known], axis=0), axis=1) / np.diff(TIME_S[known])
    assert speed_m_s.max() < 4000 and "R26" not in table.prns
    assert {finding.subject for finding in table.warnings if "did not fit" in finding.cause} == {"R10", "R26"}


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([], "there is no navigation file"),
        ([ephemeris("G01", 0)], "nav has none of its satellites"),
        ([ephemeris("R01", 900 - 2 * 86400)], "nav is for 2021-03-08"),
        ([ephemeris("R01", 900, health=1)], "its records in nav are unhealthy"),
    ],
)
def test_a_lost_constellation_is_named_with_its_cause(records, cause):
    precise = [parse_sp3(encoded(sp3(["G01"])), "orbit")]
    table = window_orbits(Window.of_day(DAY), precise, [messages(*records)] if records else [], "GR")
    (finding,) = table.warnings
    assert finding.subject == "GLONASS" and table.files == ("orbit",)
    assert "orbit has none of its satellites" in finding.cause and cause in finding.cause


def test_a_satellite_that_is_unhealthy_for_a_while_is_named():
    records = [ephemeris("G01", time_s, health=63 * (time_s == 43200)) for time_s in GPS_S]
    cause = "it is flagged unhealthy in nav, so its observations are not used for 120 minutes"
    assert orbits_and_errors_m(records, "G01")[0].warnings == (Finding("G01", cause, "orbit", "routine"),)


@pytest.mark.parametrize("days", [-1, 1, 7])
def test_another_days_file_gives_no_satellites(days):
    found = messages(*(ephemeris("G01", time_s) for time_s in GPS_S))
    assert window_orbits(Window.of_day(DAY + timedelta(days=days)), [], [found], "G").prns == ()


def test_a_system_with_records_of_another_day_only_gives_no_satellites():
    found = messages(ephemeris("G01", -5 * 86400), *(ephemeris("R01", time_s) for time_s in GLONASS_S))
    assert window_orbits(Window.of_day(DAY), [], [found], "GR").prns == ("R01",)


def test_broadcast_fills_only_systems_without_a_precise_orbit():
    precise = [parse_sp3(encoded(sp3(["G01"])), "orbit")]
    broadcast = [messages(ephemeris("G02", 0), ephemeris("R03", 900))]
    table = window_orbits(Window.of_day(DAY), precise, broadcast, "GRE")
    assert (table.prns, table.broadcast) == (("G01", "R03"), {"R03"})
    assert table.files == ("orbit", "nav")
    assert window_orbits(Window.of_day(DAY), precise, broadcast, "G").prns == ("G01",)


@pytest.mark.parametrize(
    ("precise", "broadcast", "system", "satellites", "limit_m"),
    [
        ("esa15253.sp3", "brdc0910.09n", "G", 30, 10),
        ("esa15253.sp3", "brdc0910.09g", "R", 18, 20),
        ("igs15904.sp3", "brdc1820.10n", "G", 30, 10),  # holds a record filed under the wrong satellite
        ("Sta21114.sp3.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "R", 21, 20),
        ("Sta21114.sp3.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "E", 22, 4),
        ("Sta21114.sp3.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "C", 29, 6),  # C05 is geostationary
    ],
)
def test_real_broadcast_orbits_agree_with_precise_ones(
    samples, precise, broadcast, system, satellites, limit_m
):
    orbit = read(parse_sp3, samples / "sp3" / precise)
    truth = window_orbits(Window.of_day(orbit.header.first_day), [orbit], [], system)
    table = window_orbits(truth.window, [], [read(parse_navigation, samples / "nav" / broadcast)], system)
    common = sorted(set(truth.prns) & set(table.prns))
    one, other = (each.position_m[:, [each.prns.index(prn) for prn in common]] for each in (truth, table))
    assert len(common) >= satellites
    assert np.sqrt(np.nanmean(np.sum((one - other) ** 2, axis=2))) < limit_m


def test_galileo_is_unhealthy_where_either_of_its_messages_says_so():
    records = [ephemeris("E01", time_s) for time_s in GPS_S] + [ephemeris("E01", 43200, health=16)]
    error_m = orbits_and_errors_m(records, "E01")[1]
    np.testing.assert_array_equal(np.isnan(error_m), (TIME_S > 39600) & (TIME_S <= 46800))


def test_beidous_clock_is_14_s_behind():
    records = [ephemeris("C21", time_s) for time_s in GPS_S]
    table = window_orbits(Window.of_day(DAY), [], [messages(*records)], "C")
    # The two values of the Earth's mass and rotation alone differ by some metres.
    assert np.nanmax(np.linalg.norm(table.position_m[:, 0] - circle_m("C21", TIME_S - 14), axis=1)) < 30


def test_geostationary_satellites_stay_over_the_equator_under_any_number(samples):
    found = read(parse_navigation, samples / "nav" / "BRD400DLR_S_20230710000_01D_MN.rnx.gz")
    swapped = {"C01": "C21", "C21": "C01"}
    renumbered = replace(
        found, records=tuple(r._replace(prn=swapped.get(r.prn, r.prn)) for r in found.records)
    )
    table = window_orbits(Window.of_day(found.header.first_day), [], [renumbered], "C")
    assert len(table.prns) == 44 and {finding.severity for finding in table.warnings} == {"routine"}
    # These are the satellites' published longitudes.
    for prn, lon_deg in {"C02": 84, "C03": 110.5, "C04": 160, "C05": 58.75, "C59": 140, "C60": 80}.items():
        x_m, y_m, _ = table.position_m[:, table.prns.index(prn)].T
        assert np.degrees(np.arctan2(y_m, x_m)) == pytest.approx(lon_deg, abs=0.5)
    height_m = table.position_m[:, table.prns.index("C21"), 2]
    assert np.degrees(np.abs(height_m).max() / 42_164e3) < 2


def test_a_real_merged_file_gives_four_systems_and_only_routine_findings(samples):
    found = read(parse_navigation, samples / "nav" / "BRDC00IGS_R_20240100000_01D_MN.rnx.gz")
    table = window_orbits(Window.of_day(found.header.first_day), [], [found], "GREC")
    assert Counter(prn[0] for prn in table.prns) == {"G": 30, "R": 24, "E": 23, "C": 44}
    assert {finding.severity for finding in table.warnings} == {"routine"}


def test_satellites_swapped_all_day_in_a_precise_orbit_are_named():
    prns = [f"G0{number}" for number in range(1, 7)]
    broadcast = messages(*(ephemeris(prn, time_s) for prn in prns for time_s in GPS_S))
    orbit = parse_sp3(encoded(sp3(prns)), "orbit")

    def subjects():
        return [
            finding.subject
            for finding in window_orbits(Window.of_day(DAY), [orbit], [broadcast], "G").warnings
        ]

    assert subjects() == []
    orbit.position_m[:, [0, 1]] = orbit.position_m[:, [1, 0]]
    assert subjects() == ["G01", "G02"]
    orbit.position_m[..., 2] *= -1
    assert subjects() == ["GPS"]


def test_a_gps_file_and_a_glonass_file_joined_give_both_systems():
    gps = navigation(ephemeris("G01", 0, version=2), version=2)
    glonass = navigation(ephemeris("R02", 900, version=2), version=2, kind="G")
    found = parse_navigation(encoded(gps + glonass), "nav")
    assert (
        window_orbits(Window.of_day(DAY), [], [found], "GR").prns == ("G01", "R02") and found.warnings == ()
    )
    with_empty_part = parse_navigation(encoded(gps + navigation() + glonass), "nav")
    assert with_empty_part.records == found.records and "no records" in with_empty_part.warnings[0]


def test_a_real_glonass_file_with_every_record_doubled_a_second_early(samples):
    found = read(parse_navigation, samples / "nav" / "brdc0100.24g.gz")
    early = [record._replace(epoch=record.epoch - timedelta(seconds=1)) for record in found.records]
    files = found, replace(found, records=(*early, *found.records))
    clean, doubled = (window_orbits(Window.of_day(found.header.first_day), [], [file], "R") for file in files)
    assert doubled.prns == clean.prns and len(clean.prns) > 20
    assert np.isnan(doubled.position_m).mean() <= np.isnan(clean.position_m).mean() + 0.001
    assert np.nanmax(np.linalg.norm(doubled.position_m - clean.position_m, axis=-1)) < 4000


def test_a_real_file_with_two_of_g07s_records_put_first_under_g05(real_days):
    found = read(parse_navigation, real_days / "2020-001" / "brdc0010.20n.gz")
    orbit = read(parse_sp3, real_days / "2020-001" / "COD20863.EPH.Z")
    strays = [r._replace(prn="G05") for r in found.records if r.prn == "G07" and r.epoch.hour in (8, 10)]
    day, found = found.header.first_day, replace(found, records=(*strays, *found.records))
    broadcast, precise = (
        window_orbits(Window.of_day(day), [], [found], "G"),
        window_orbits(Window.of_day(day), [orbit], [found], "G"),
    )
    ours_m, true_m = (table.position_m[:, table.prns.index("G05")] for table in (broadcast, precise))
    assert np.linalg.norm(ours_m - true_m, axis=1).max() < 20
    assert "G05" in {finding.subject for finding in broadcast.warnings} and precise.warnings == ()


def test_across_midnight_broadcast_orbits_serve_where_the_precise_ones_end():
    yesterday = parse_sp3(encoded(sp3(times_s=range(-86400, 1, 900))), "yesterday")
    today = messages(*(ephemeris("G01", time_s) for time_s in range(0, 21601, 7200)))
    window = Window(Window.of_day(DAY).start - timedelta(hours=4), 9 * 3600)
    table = window_orbits(window, [yesterday], [today], "G")
    true_m = circle_m("G01", np.arange(-4 * 3600, 5 * 3600, 30))
    assert np.linalg.norm(table.position_m[:, 0] - true_m, axis=1).max() < 2
    assert (len(table.files), table.warnings) == (2, ())
