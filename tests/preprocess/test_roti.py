"""ROTI against a direct calculation, under plasma bubbles and cycle slips, and against the IGS's maps."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from ionocore.extent import Window
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.sp3 import parse_sp3
from ionocore.model.frames import frame_pole, to_sun_fixed
from ionocore.model.geometry import geocentric_deg, unit_vector
from ionocore.orbits.positions import window_orbits
from ionocore.preprocess.arcs import LinkRoti, StationArcs, without_satellites
from ionocore.preprocess.roti import joined_roti, roti_map, roti_tecu_min
from ionocore.preprocess.signals import is_wanted
from ionocore.preprocess.sky import DayContext
from ionocore.preprocess.station import level_station, preprocess_files
from ionocore.products import Roti
from tests.preprocess.test_real_slips import SLIPS, read

NIGHT_H, DAY_H = (0, 2), (9, 17)  # at BELE, where the Sun sets at 21:30 UT


def one_link(time_s, phase_tecu, starts=()):
    marked = np.isin(np.arange(len(time_s)), starts)
    return roti_tecu_min(np.zeros(len(time_s), int), time_s, phase_tecu, marked)


@pytest.mark.parametrize(("step_s", "late_s"), [(30, 0), (30, -0.002), (15, 0), (1, 0)])
def test_a_zigzag_on_any_trend_has_its_known_index_at_any_rate(step_s, late_s):
    time_s = np.arange(0.0, 900, step_s)
    phase_tecu = 0.25 * np.cos(np.pi * time_s / 30) + 0.1 * time_s  # rates of 6 +- 1 TECU/min
    assert one_link(time_s + late_s, phase_tecu)[time_s >= 300] == pytest.approx(1.0, abs=1e-3)


def test_no_rate_is_taken_across_a_slip_a_gap_or_two_links():
    time_s = np.arange(0.0, 600)
    assert one_link(time_s, 50.0 * (time_s > 407), starts=[408]) == pytest.approx(0)
    time_s = np.delete(np.arange(0.0, 600, 30), [12, 13])
    assert one_link(time_s, 50.0 * (time_s > 400)) == pytest.approx(0)
    time_s = np.arange(0.0, 600, 30)
    link = (time_s >= 450).astype(int)
    index = roti_tecu_min(link, time_s, 50.0 * link, np.zeros(20, bool))
    assert index[:15] == pytest.approx(0)
    assert np.isnan(index[15:]).all()  # four rates are too few


def test_slow_data_and_no_data_give_no_index():
    assert np.isnan(one_link(np.arange(0.0, 3600, 120), np.arange(30.0))).all()
    assert one_link(np.empty(0), np.empty(0)).shape == (0,)


def test_a_cell_is_the_mean_of_its_links_without_the_excluded_satellites():
    rows = [(1, 0, 1.0, 179.0, 1.0), (2, 600, -1.0, -178.0, 2.0), (1, 900, 89.9, 3.0, 0.5)]
    links = LinkRoti("G", *np.array(rows).T)
    station = StationArcs("TEST", (0, 0, 0), (), {}, (), (), True, roti=(links,))
    assert np.array(list(vars(roti_map([station])).values())).T.tolist() == [
        [0, 0, -180, 1.5, 2],
        [900, 87.5, 5, 0.5, 1],
    ]
    assert roti_map([without_satellites(station, ["G01", "R02"])]).roti_tecu_min.tolist() == [2.0]
    assert roti_map([without_satellites(station, ["G01", "G02"])]) is None


def test_a_later_window_replaces_the_hours_that_it_shares_with_an_earlier_one():
    def flat(hours, value):
        return Roti(3600.0 * np.arange(hours), *np.full((3, hours), value), np.ones(hours, int))

    parts = [
        (Window(datetime(2020, 1, 1, 22)), flat(4, 1.0)),
        (Window(datetime(2020, 1, 2, 1)), flat(2, 2.0)),
    ]
    joined = joined_roti(Window.of_day(date(2020, 1, 2)), parts)
    assert (joined.time_s.tolist(), joined.roti_tecu_min.tolist()) == ([0, 3600, 7200], [1, 2, 2])
    assert joined_roti(Window.of_day(date(2020, 1, 3)), parts) is None


@pytest.fixture(scope="module")
def bele(samples):
    """Belem's GPS observations of 2024-010, and a function from observations to its arcs."""
    paths = (path for path in (samples / "nav").iterdir() if "0100.24" in path.name or "2024010" in path.name)
    navigation = [parse_navigation(*read(path)) for path in paths]
    context = DayContext(window_orbits(Window.of_day(date(2024, 1, 10)), [], navigation, "G"), 10.0, "G")
    path = next((samples / "obs").glob("BELE*"))
    observations = parse_observations(*read(path), keep=lambda *key: key[0] == "G" and is_wanted(*key))
    return observations, lambda changed: level_station("BELE", changed, context)


def by_link(station, hours=(0, 24)):
    links = station.roti[0]
    series = pd.Series(links.roti_tecu_min, [links.prn.astype(int), links.time_s.astype(int) // 300])
    return series[(links.time_s >= 3600 * hours[0]) & (links.time_s < 3600 * hours[1])]


def test_it_agrees_with_a_direct_calculation_from_the_phases(bele):
    observations, arcs_of = bele
    records = observations.systems["G"]
    l1, l2 = (records.values[:, records.codes.index(code)] for code in ("L1C", "L2W"))
    table = pd.DataFrame({"prn": records.prn.astype(int), "epoch": records.epoch})
    table["tecu"] = 9.5196 * (0.190293673 * l1 - 0.244210213 * l2)
    table["rot"] = 2 * table.groupby("prn").tecu.diff()
    direct = table.groupby([table.prn, table.epoch // 10]).rot.std(ddof=0)
    # The direct calculation knows of no slip, elevation mask or least count, so some of its values must differ.
    for hours, share in ((DAY_H, 0.9), (NIGHT_H, 0.6)):
        ours = by_link(arcs_of(observations), hours)
        equal = np.isclose(ours, direct[ours.index], rtol=1e-3).mean()
        print(f"from {hours[0]} to {hours[1]} h: {equal:.0%} of {len(ours)} values are equal")
        assert equal > share


def test_belems_bubbles_show_after_sunset_even_where_they_cut_the_arcs_short(bele):
    observations, arcs_of = bele
    station = arcs_of(observations)
    night, day = by_link(station, NIGHT_H), by_link(station, DAY_H)
    print(f"the median is {night.median():.2f} TECU/min by night and {day.median():.2f} by day")
    assert night.median() > 0.8 and day.median() < 0.06 and day.max() < 0.3

    arcs = station.systems[0]
    high = (arcs.elevation_rad > np.radians(20)) & (arcs.epoch < 12 * NIGHT_H[1])
    assert len(night) > 1.1 * high.sum()

    cells = roti_map([station])
    irregular = cells.roti_tecu_min > 0.5
    assert irregular.sum() > 50
    assert set(cells.time_s[irregular] // 3600) <= {23, 0, 1, 2, 3, 4, 5}
    assert np.abs(cells.lon_deg + 48.5).max() < 12 and np.abs(cells.lat_deg + 1.4).max() < 12


@pytest.mark.parametrize("epochs_apart", [40, 10])
def test_unflagged_slips_do_not_raise_it(bele, epochs_apart):
    observations, arcs_of = bele
    records, random = observations.systems["G"], np.random.default_rng(0)
    values = records.values.copy()
    for prn in np.unique(records.prn):
        rows = np.flatnonzero(records.prn == prn)
        cycles = np.array(SLIPS)[random.integers(len(SLIPS), size=len(rows))]
        cycles[records.epoch[rows] % epochs_apart != prn % epochs_apart] = 0
        for column, code in enumerate(records.codes):
            if code[:2] in ("L1", "L2"):
                values[rows, column] += np.cumsum(cycles[:, int(code[1]) - 1])
    slipped = replace(observations, systems={"G": replace(records, values=values)})
    clean, spoilt = arcs_of(observations), arcs_of(slipped)
    day, night = by_link(spoilt, DAY_H), by_link(spoilt, NIGHT_H)
    by_day, by_night = (
        day.mean() / by_link(clean, DAY_H).mean(),
        night.mean() / by_link(clean, NIGHT_H).mean(),
    )
    print(f"slips change the mean by {by_day - 1:+.1%} by day and {by_night - 1:+.1%} by night")
    assert len(day) > 0.95 * len(by_link(clean, DAY_H))
    assert day.max() < 0.3 and by_day < 1.02
    assert by_night == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3])
def test_it_follows_the_igs_map_where_we_have_stations(real_days, number):
    """The IGS's map has 2 degrees of magnetic latitude by 8 minutes of magnetic local time, from 50 N."""
    day, folder = date(2020, 1, number), real_days / f"2020-00{number}"
    path = real_days.parent / f"roti/roti00{number}0.20f"
    if not path.exists():
        pytest.skip("the IGS's ROTI maps are not at ../shared/data/roti")
    numbers = path.read_text("latin-1").split("ROTIPOLARMAP")[2].split()[3:-2]
    theirs = np.array(numbers, float).reshape(20, 183)[:, 3:]

    orbits = window_orbits(Window.of_day(day), [parse_sp3(*read(next(folder.glob("COD*.EPH*"))))], [], "GR")
    northern = ["ALBH", "ALGO", "AMC4", "BAIE", "BAKE", "BOGI", "BOR1", "BREW", "BRST", "BRUX"]
    files = [file for file in folder.glob("*.crx*") if file.name[:4] in northern]
    ours = roti_map(preprocess_files(f.name[:4], [read(f)], DayContext(orbits, 10.0, "GR")) for f in files)
    places = to_sun_fixed(
        frame_pole("geomagnetic", day), ours.time_s + 450, unit_vector(ours.lat_deg, ours.lon_deg)
    )
    lat_deg, from_noon_deg = geocentric_deg(places)
    table = pd.DataFrame(
        {"ours": ours.roti_tecu_min, "down": 90 - lat_deg, "round": (from_noon_deg + 180) % 360}
    )
    table = table[table.down < 40]
    table["igs"] = theirs[(table.down // 2).astype(int), (table["round"] // 2).astype(int)]
    boxes = table.groupby([table.down // 4, table["round"] // 15])
    means = boxes.mean()[boxes.size() >= 5]
    ratio, correlation = (means.ours / means.igs).median(), means.ours.corr(means.igs)
    print(f"{day}: {len(means)} boxes, median ratio {ratio:.2f}, correlation {correlation:.2f}")
    assert len(means) > 150
    assert 0.8 < ratio < 1.2
    assert correlation > 0.45
