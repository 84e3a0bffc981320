"""A simulated station's file, spoiled in the ways that real ones are."""

import math
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from ionocore.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.errors import StationError
from ionocore.extent import Window
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import Change
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import window_orbits
from ionocore.preprocess.arcs import without_satellites
from ionocore.preprocess.carriers import agreed_channels
from ionocore.preprocess.sky import DayContext, orbit_columns
from ionocore.preprocess.station import level_station
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario

DAY = date(2020, 1, 1)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    simulate_day(folder, DAY, Scenario(stations=6, interval_s=30, fault_scale=0))
    orbit = next(folder.glob("*SP3*"))
    context = DayContext(
        window_orbits(Window.of_day(DAY), [parse_sp3(orbit.read_bytes(), orbit.name)], [], "GR"), 10.0, "GR"
    )
    files = (parse_observations(path.read_bytes(), path.name) for path in sorted(folder.glob("*.rnx.gz")))
    return next(file for file in files if "C1W" in file.systems["G"].codes), context


def with_header(observations, **changes):
    return replace(observations, header=replace(observations.header, **changes))


def with_gps(observations, code, change, field="values"):
    records = observations.systems["G"]
    table = getattr(records, field).copy()
    change(table[:, records.codes.index(code)], records)
    return replace(observations, systems={**observations.systems, "G": replace(records, **{field: table})})


def with_all(observations, prefix, change):
    systems = {}
    for system, records in observations.systems.items():
        columns = zip(records.codes, records.values.T, strict=True)
        values = [change(column, records) if code.startswith(prefix) else column for code, column in columns]
        systems[system] = replace(records, values=np.column_stack(values))
    return replace(observations, systems=systems)


def assert_same_arcs(mended, clean, warning):
    """But for the few samples that the day's ends or the cutoff take."""
    assert not clean.warnings
    assert any(warning in found.cause for found in mended.warnings) if warning else not mended.warnings
    for one, other in zip(mended.systems, clean.systems, strict=True):
        keys = [arcs.prn[arcs.arc] * 1000 + arcs.epoch for arcs in (one, other)]
        _, own, theirs = np.intersect1d(*keys, return_indices=True)
        assert len(own) > 0.99 * max(map(len, keys))
        assert abs(len(one.prn) - len(other.prn)) <= 1
        assert np.median(np.abs(one.slant_tecu[own] - other.slant_tecu[theirs])) < 0.01
        np.testing.assert_allclose(one.elevation_rad[own], other.elevation_rad[theirs], atol=2e-4)


def gps(observations, context):
    return level_station("TEST", observations, context).systems[0]


@pytest.mark.parametrize("blank", [np.nan, 0.0, -9999.0, 9999999999.999])
def test_a_declared_but_empty_p1_gives_way_to_c1(station, blank):
    observations, context = station
    assert gps(observations, context).pair == "C1W-C2W"
    assert gps(with_gps(observations, "C1W", lambda values, _: values.fill(blank)), context).pair == "C1C-C2W"


def test_a_cross_correlating_receiver_needs_no_p1_c1_bias(station):
    observations, context = station
    without_p1 = with_gps(observations, "C1W", lambda values, _: values.fill(np.nan))
    assert gps(with_header(without_p1, receiver="TRIMBLE 4000SSI"), context).pair == "C1W-C2W"


@pytest.mark.parametrize(("digit", "breaks"), [(1, True), (5, True), (4, False)])
def test_only_bit_zero_of_the_flag_is_a_slip(station, digit, breaks):
    observations, context = station

    def flag(lli, records):
        lli[records.epoch == 1440] = digit

    more = len(gps(with_gps(observations, "L1C", flag, "lli"), context).prn) - len(
        gps(observations, context).prn
    )
    assert (more >= 4) if breaks else (more == 0)


def test_a_power_failure_ends_every_arc(station):
    observations, context = station
    arcs = gps(replace(observations, power_failure=np.arange(2880) == 1445), context)
    assert not set(arcs.arc[arcs.epoch <= 144]) & set(arcs.arc[arcs.epoch > 144])


def test_code_outliers_neither_break_nor_shift_an_arc(station):
    observations, context = station

    def spike(values, records):
        values[records.epoch % 200 == 77] += 500.0

    clean, spiked = gps(observations, context), gps(with_gps(observations, "C2W", spike), context)
    np.testing.assert_array_equal(spiked.arc, clean.arc)
    assert np.sqrt(np.mean((spiked.slant_tecu - clean.slant_tecu) ** 2)) < 0.05


def test_epochs_off_the_grid_are_snapped(station):
    observations, context = station
    late = replace(observations, epochs=observations.epochs + np.timedelta64(5, "ms"))
    np.testing.assert_allclose(
        gps(late, context).slant_tecu, gps(observations, context).slant_tecu, atol=1e-4
    )


def test_drifting_tags_are_used_with_the_geometry_of_their_own_time(station):
    """The orbits are moved by 12 s with the tags, so the lines of sight must stay as they were."""
    observations, context = station
    table_m = context.orbits.position_m
    moved = replace(context.orbits, position_m=table_m - 12 / 30 * np.gradient(table_m, axis=0))
    late = replace(observations, epochs=observations.epochs + np.timedelta64(12, "s"))
    arcs = level_station("TEST", late, replace(context, orbits=moved))
    assert_same_arcs(arcs, level_station("TEST", *station), "12.0 s from the multiples")


@pytest.mark.parametrize("late_s", [-18, 45])
def test_tags_in_another_time_scale_are_corrected(station, late_s):
    observations, context = station
    late = replace(observations, epochs=observations.epochs + np.timedelta64(late_s, "s"))
    assert_same_arcs(level_station("TEST", late, context), level_station("TEST", *station), "time tags are")


@pytest.mark.parametrize("header", [{}, {f"R{number:02d}": -7 for number in range(1, 25)}])
def test_glonass_channels_are_measured(station, header):
    observations, context = station
    arcs = level_station("TEST", with_header(observations, glonass_channels=header), context)
    assert arcs.glonass_channels == observations.header.glonass_channels
    assert_same_arcs(arcs, level_station("TEST", *station), "wrong GLONASS channels" if header else None)


def test_a_channel_that_cannot_be_measured_comes_from_elsewhere_or_is_reported(station):
    observations, context = station
    records = observations.systems["R"]
    values = records.values.copy()
    values[np.flatnonzero(records.prn == 5)[4:]] = np.nan
    brief = replace(observations, systems={**observations.systems, "R": replace(records, values=values)})
    bare = with_header(brief, glonass_channels={})
    assert level_station("TEST", bare, context).without_channel == ("R05",)
    assert not level_station(
        "TEST", bare, replace(context, spare_glonass_channels={"R05": 1})
    ).without_channel


def test_outvoted_stations_and_those_without_a_channel_are_read_again():
    right, tie = ({"R01": 1}, ()), {"R02": 3}
    stations = {"A": right, "B": right, "C": ({"R01": 5}, ()), "D": (tie, ("R01",)), "E": ({"R02": 4}, ())}
    assert agreed_channels(stations) == ({"R01": 1}, ["C", "D"])


@pytest.mark.parametrize(("jump_m", "every"), [(299_792.458, 24), (-299_792.458, 5), (150.0, 100)])
def test_clock_jumps_end_no_arc(station, jump_m, every):
    observations, context = station
    jumping = with_all(observations, "C", lambda values, records: values + jump_m * (records.epoch // every))
    assert_same_arcs(level_station("TEST", jumping, context), level_station("TEST", *station), "codes jump")


@pytest.mark.parametrize("phases", ["L", "L2"])
def test_a_wrong_sign_is_changed(station, phases):
    observations, context = station
    turned = with_all(observations, phases, lambda values, _: -values)
    assert_same_arcs(level_station("TEST", turned, context), level_station("TEST", *station), "sign")


@pytest.mark.parametrize("factor", [(1, 1, -1), (-1, -1, -1), (1.001, 1, 0.998)])
def test_a_wrong_position_is_found_from_the_codes(station, factor):
    observations, context = station
    true_m = observations.header.position_m
    wrong_m = np.multiply(true_m, factor)
    wrong_m *= np.linalg.norm(true_m) / np.linalg.norm(wrong_m)
    arcs = level_station("TEST", with_header(observations, position_m=tuple(wrong_m)), context)
    assert math.dist(arcs.position_m, true_m) < 300
    assert_same_arcs(arcs, level_station("TEST", *station), "stated position")


def moved(observations, orbits, at_h, distance_km):
    """From that hour on, the codes and phases have the ranges of a place so far to the east."""
    old_m = np.array(observations.header.position_m)
    turned = complex(*old_m[:2]) * np.exp(1j * 1e3 * distance_km / np.hypot(*old_m[:2]))
    new_m, systems = np.array([turned.real, turned.imag, old_m[2]]), {}
    for system, records in observations.systems.items():
        satellite_m = orbits.position_m[records.epoch, orbit_columns(orbits, system)[records.prn]]
        farther_m = np.linalg.norm(satellite_m - new_m, axis=1) - np.linalg.norm(satellite_m - old_m, axis=1)
        channels = observations.header.glonass_channels if system == "R" else {}
        channel = np.array([channels.get(f"R{number:02d}", 0) for number in range(33)])
        values = records.values.copy()
        for column, code in enumerate(records.codes):
            hz = np.array([carrier_hz(system, code[1], k) for k in channel])[records.prn]
            per_m = {"C": 1, "L": hz / SPEED_OF_LIGHT_M_S}.get(code[0], 0)
            values[:, column] += farther_m * per_m * (records.epoch >= 120 * at_h)
        systems[system] = replace(records, values=values)
    return replace(observations, systems=systems)


@pytest.mark.parametrize(
    ("at_h", "distance_km", "kept_h"),
    [(14, 1500, (0, 14)), (14, 30, (0, 14)), (22, 300, (0, 22)), (5, 700, (5, 24)), (11.5, 900, None)],
)
def test_a_receiver_that_is_moved_is_named_and_no_satellite_is_blamed(station, at_h, distance_km, kept_h):
    observations, context = station
    arcs = level_station("TEST", moved(observations, context.orbits, at_h, distance_km), context)
    assert {(finding.kind, finding.severity) for finding in arcs.warnings} == {("position", "notice")}
    found_km = re.search(r"was moved: .* (\d+) km away", arcs.warnings[-1].cause)[1]
    assert int(found_km) == pytest.approx(distance_km, rel=0.02, abs=1)
    first_h, last_h = arcs.systems[0].epoch.min() / 12, arcs.systems[0].epoch.max() / 12
    is_old_place = math.dist(arcs.position_m, observations.header.position_m) < 300
    assert last_h < at_h if is_old_place else first_h >= at_h
    assert (first_h, last_h) == pytest.approx(kept_h or ((0, at_h) if is_old_place else (at_h, 24)), abs=0.7)


def test_only_the_simulators_own_comment_marks_a_file_as_simulated(station):
    observations, context = station
    assert level_station("TEST", *station).simulated
    for comment, expected in (
        ("SIMULATED observations: no receiver measured them", True),  # as releases 1.0.0 and 1.1.0 wrote it
        ("ANTENNA PATTERN IS SIMULATED", False),
        ("SIMULATED", False),
    ):
        assert (
            level_station("TEST", with_header(observations, comments=(comment,)), context).simulated
            == expected
        )


def test_satellites_with_each_others_orbit_are_left_out(station):
    observations, context = station
    table_m = context.orbits.position_m.copy()
    table_m[:, [2, 9]] = table_m[:, [9, 2]]
    arcs = level_station(
        "TEST", observations, replace(context, orbits=replace(context.orbits, position_m=table_m))
    )
    expected = without_satellites(level_station("TEST", *station), context.orbits.prns[2:10:7])
    assert_same_arcs(arcs, expected, "G03, G10 do not fit the orbits")


def test_each_satellite_is_used_with_the_signals_that_it_has(station):
    observations, context = station
    records = observations.systems["G"]
    second = [records.codes.index(code) for code in ("C2W", "L2W")]
    values = np.column_stack([records.values, records.values[:, second]])
    civil = records.prn % 3 > 0
    values[np.ix_(civil, second)] = values[~civil, -2:] = np.nan
    lli = np.column_stack([records.lli, records.lli[:, second]])
    mixed = replace(records, codes=(*records.codes, "C2L", "L2L"), values=values, lli=lli)
    main, other = level_station("TEST", replace(observations, systems={"G": mixed}), context).systems
    assert (main.pair, other.pair) == ("C1W-C2W", "C1W-C2L")
    assert not (main.prn % 3).any() and (other.prn % 3).all()
    assert len(main.arc) + len(other.arc) == len(gps(*station).arc)


def test_applied_biases_make_c1_count_as_p1_for_as_long_as_the_files_say(station):
    observations, context = station
    without_p1 = with_gps(observations, "C1W", lambda values, _: values.fill(np.nan))
    applied = with_header(without_p1, dcbs_applied={"G": "CC2NONCC"})
    assert gps(applied, context).pair == "C1W-C2W"
    until_noon = replace(applied, changes=(Change(observations.epochs[1440], "dcbs", ""),))
    morning, afternoon = level_station("TEST", until_noon, context).systems[:2]
    assert (morning.pair, afternoon.pair) == ("C1W-C2W", "C1C-C2W")
    assert morning.epoch.max() < 144 <= afternoon.epoch.min()


def test_an_announced_receiver_ends_every_arc(station):
    observations, context = station
    swapped = replace(observations, changes=(Change(observations.epochs[1445], "receiver", "OTHER"),))
    arcs = level_station("TEST", swapped, context)
    assert arcs.receiver_changes_s == (1445 * 30,)
    arc, epoch = arcs.systems[0].arc, arcs.systems[0].epoch
    assert not set(arc[epoch <= 144]) & set(arc[epoch > 144])


def test_a_missing_position_comes_from_the_station_list(station):
    observations, context = station
    position_m, lost = observations.header.position_m, with_header(observations, position_m=None)
    assert (
        level_station("TEST", lost, replace(context, listed_positions_m={"TEST": position_m})).position_m
        == position_m
    )
    with pytest.raises(StationError, match="no usable position"):
        level_station("TEST", lost, context)


def test_each_rejection_names_its_cause(station):
    observations, context = station

    def later(seconds):
        return replace(observations, epochs=observations.epochs + np.timedelta64(seconds, "s"))

    for spoiled, cause in (
        (later(86400), "holds 2020-01-02"),
        (later(-245), "date or time is wrong.*data of 2020-01-02"),
        (later(5 * 3600), "date or time is"),
        (with_gps(observations, "L2W", lambda values, _: values.fill(np.nan)), "two frequencies"),
        (with_all(observations, "L1", lambda values, _: values * 0.19), "band 1 does not follow the code"),
    ):
        with pytest.raises(StationError, match=cause):
            level_station("TEST", spoiled, replace(context, systems="G"))
