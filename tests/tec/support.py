"""A GPS station without biases, whose files are written here at any rate and for any hours."""

from datetime import timedelta

import numpy as np

from ionocore.constants import DAY_S, DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import SIMULATED_COMMENT
from ionocore.formats.rinex_writer import Records, format_rinex
from ionocore.model.geometry import earth_fixed, geocentric_deg, mapping, pierce_direction, zenith
from ionocore.simulate.constellations import constellation
from tests.tec.conftest import DAY

POSITION_M = earth_fixed(48.0, 11.0)


def quiet_tecu(time_s, lat_deg):
    return 15 - 6 * np.cos(2 * np.pi * time_s / DAY_S) - 0.3 * (lat_deg - 48)


def records(time_s, vertical_tecu=quiet_tecu, multipath_m=0.0):
    """Times count from DAY's midnight. Rows are sorted by satellite, and multipath changes within a minute."""
    sky, random = constellation("G", DAY, time_s.astype(float)), np.random.default_rng(0)
    offset_m = sky.position_m - POSITION_M
    range_m = np.linalg.norm(offset_m, axis=-1)
    sight = offset_m / range_m[..., None]
    satellite, epoch = seen = np.nonzero(sight @ zenith(POSITION_M) > 0.1)
    lat_deg, _ = geocentric_deg(pierce_direction(POSITION_M, sight[seen], 450.0))
    factor = mapping(np.arcsin(sight[seen] @ zenith(POSITION_M)), 506.7)
    slant_tecu, columns = factor * vertical_tecu(time_s[epoch], lat_deg), []
    for hz in carrier_hz("G", "1"), carrier_hz("G", "2"):
        delay_m = DELAY_M_HZ2_PER_TECU * slant_tecu / hz**2
        knots = random.normal(0, 1.2 * multipath_m, (len(sky.prns), 5000))
        error_m = np.interp(5000 * satellite + time_s[epoch] / 40, np.arange(knots.size), knots.ravel())
        phase_m = range_m[seen] - delay_m + random.normal(0, 0.001, len(epoch))
        code_m = range_m[seen] + delay_m + error_m + random.normal(0, 0.05, len(epoch))
        columns += [code_m, phase_m * hz / SPEED_OF_LIGHT_M_S]
    prn, values = np.array([int(name[1:]) for name in sky.prns])[satellite], np.column_stack(columns)
    return Records(
        "G", ("C1W", "L1C", "C2W", "L2W"), time_s[epoch], prn, values, np.zeros(values.shape, bool)
    )


def of_rows(some, rows, shift_s=0):
    arrays = some.time_s[rows] + shift_s, some.prn[rows], some.values[rows], some.lost_lock[rows]
    return Records(some.system, some.codes, *arrays)


def written(path, some, days_later=0, marker="HERE"):
    header = {"marker": marker, "position_m": POSITION_M, "interval_s": 30, "glonass_channels": {}}
    path.write_bytes(
        format_rinex(DAY + timedelta(days_later), [some], comments=[SIMULATED_COMMENT], **header)
    )
    return path


def with_bands(path, to, bands):
    """A copy of a real file of DAY that has only these bands, which are given by system."""
    read = parse_observations(
        path.read_bytes(), path.name, keep=lambda s, c: c[0] in "CL" and c[1] in bands.get(s, ""), step_s=120
    )
    time_s = ((read.epochs - np.datetime64(DAY)) / np.timedelta64(1, "s")).astype(int)
    parts = [
        Records(s, r.codes, time_s[r.epoch], r.prn, r.values, r.lli & 1 == 1) for s, r in read.systems.items()
    ]
    header = {
        "marker": "COPY",
        "position_m": read.header.position_m,
        "interval_s": 120,
        "glonass_channels": {},
    }
    to.write_bytes(format_rinex(DAY, parts, comments=[], **header))
    return to
