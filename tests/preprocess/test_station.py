"""A simulated station's file, spoiled in the ways that real ones are."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from ionocore.errors import StationError
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.table import day_orbits
from ionocore.preprocess.station import DayContext, level_station
from ionocore.simulate.day import simulate_day
from ionocore.simulate.scenario import Scenario

DAY = date(2020, 1, 1)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    simulate_day(folder, DAY, Scenario(stations=6, interval_s=30, fault_scale=0))
    orbit = next(folder.glob("*SP3*"))
    context = DayContext(day_orbits(DAY, [parse_sp3(orbit.read_bytes(), orbit.name)], [], "GR"), 10.0, "GR")
    files = (parse_observations(path.read_bytes(), path.name) for path in sorted(folder.glob("*.rnx.gz")))
    return next(file for file in files if "C1W" in file.systems["G"].codes), context


def with_header(observations, **changes):
    return replace(observations, header=replace(observations.header, **changes))


def with_gps(observations, code, change, field="values"):
    records = observations.systems["G"]
    table = getattr(records, field).copy()
    change(table[:, records.codes.index(code)], records)
    return replace(observations, systems={**observations.systems, "G": replace(records, **{field: table})})


def gps(observations, context):
    return level_station("TEST", observations, context).systems[0]


@pytest.mark.parametrize("blank", [np.nan, 0.0])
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


def test_glonass_channels_come_from_elsewhere_or_are_reported(station):
    observations, context = station
    channels, bare = observations.header.glonass_channels, with_header(observations, glonass_channels={})
    assert set(level_station("TEST", bare, context).without_channel) == set(channels)
    helped = level_station("TEST", bare, replace(context, spare_glonass_channels=channels))
    assert not helped.without_channel
    np.testing.assert_array_equal(
        helped.systems[1].slant_tecu, level_station("TEST", *station).systems[1].slant_tecu
    )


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
    antipode = with_header(observations, position_m=tuple(-x for x in observations.header.position_m))
    next_day = replace(observations, epochs=observations.epochs + np.timedelta64(1, "D"))
    one_band = with_gps(observations, "L2W", lambda values, _: values.fill(np.nan))
    for spoiled, cause in (
        (antipode, "below its horizon"),
        (next_day, "holds 2020-01-02"),
        (one_band, "two frequencies"),
    ):
        with pytest.raises(StationError, match=cause):
            level_station("TEST", spoiled, replace(context, systems="G"))
