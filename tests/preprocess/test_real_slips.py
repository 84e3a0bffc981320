"""Slip detection on real arcs: quiet ones with slips put in, and those of the equator at solar maximum."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from ionocore.extent import Window
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import window_orbits
from ionocore.preprocess.carriers import check_carriers
from ionocore.preprocess.columns import read_columns
from ionocore.preprocess.signals import choose_pairs, is_wanted
from ionocore.preprocess.sky import Sky
from ionocore.preprocess.tracks import cut_tracks, level_arcs

HIGH = np.sin(np.radians(20))
# Cycles on the two bands: equal ones hide from the wide lane, (9, 7) and (5, 4) from the geometry-free phase.
SLIPS = [(1, 1), (-1, -1), (2, 2), (5, 5), (1, 0), (0, 1), (-3, 2), (9, 7), (5, 4), (77, 60)]


def read(path):
    return path.read_bytes(), path.name


def systems_of(path, orbits):
    """Per system: the two signals, a function that cuts tracks from them, and each record's sine of elevation."""
    observations = parse_observations(*read(path), keep=is_wanted)
    time_s = orbits.window.time_s(observations.epochs)
    sky = Sky(orbits, observations.header.position_m, time_s)
    for system in "GR":
        records = observations.systems[system]
        pair = choose_pairs(system, read_columns(observations, system, []))[0]
        channels = check_carriers(pair, records.prn).channels
        sine = sky.sines(system, records.epoch, records.prn)

        def cut(signals, pair=pair, records=records, sine=sine, channels=channels):
            pair = replace(pair, signals=signals)
            return cut_tracks(pair, records.prn, time_s[records.epoch], sine > 0.087, np.empty(0), channels)

        yield pair.signals, cut, sine


def slips_found(real_days):
    folder = real_days / "2020-001"
    orbits = window_orbits(
        Window.of_day(date(2020, 1, 1)), [parse_sp3(*read(folder / "COD20863.EPH.Z"))], [], "GR"
    )
    random, found = np.random.default_rng(0), {slip: [] for slip in SLIPS}
    for path in sorted(folder.glob("*.crx.gz")):
        for signals, cut, sine in systems_of(path, orbits):
            clean = cut(signals)
            rows = np.arange(random.integers(120), len(clean.record), 120)
            rows = rows[(sine[clean.record[rows]] > HIGH) & ~clean.starts[rows]]
            kinds = random.integers(len(SLIPS), size=len(rows))
            slipped = []
            for band, signal in enumerate(signals):
                steps, phase = np.zeros(len(clean.record)), signal.phase_cycles.copy()
                steps[rows] = np.array(SLIPS)[kinds, band]
                phase[clean.record] += np.cumsum(steps)
                slipped.append(replace(signal, phase_cycles=phase))
            starts = cut(tuple(slipped)).starts
            for row, kind in zip(rows, kinds, strict=True):
                found[SLIPS[kind]].append(starts[row])
    return found


def test_injected_slips_are_found_at_their_epoch(real_days):
    found = slips_found(real_days)
    assert np.concatenate(list(found.values())).mean() >= 0.99
    assert np.concatenate([hits for (one, two), hits in found.items() if one == two]).mean() >= 0.99


def usable_share(samples, station):
    navigation = [
        parse_navigation(*read(path))
        for path in (samples / "nav").iterdir()
        if "0100.24" in path.name or "2024010" in path.name
    ]
    day = date(2024, 1, 10)
    path = next(path for path in (samples / "obs").iterdir() if path.name.upper().startswith(station))
    usable = total = 0
    for signals, cut, sine in systems_of(path, window_orbits(Window.of_day(day), [], navigation, "GR")):
        tracks = cut(signals)
        sine = sine[tracks.record]
        levels = level_arcs(tracks, sine, sine > np.sin(np.radians(10)))
        usable += np.count_nonzero(levels.usable[levels.arc] & (sine > HIGH))
        total += np.count_nonzero(sine > HIGH)
    assert total > 15_000
    return usable / total


@pytest.mark.parametrize("station", ["BELE", "DGAR"])
def test_a_disturbed_ionosphere_is_not_a_slip(samples, station):
    assert usable_share(samples, station) >= 0.85
