"""Rays made up for the tests: arcs that cross the sky of a few stations."""

from datetime import date

import numpy as np

from ionocore.extent import IGS_GRID, Window
from ionocore.model.geometry import earth_fixed, line_of_sight
from ionocore.products import Maps
from ionocore.shells.recipe import STEP_S
from ionocore.shells.sights import Sights

POLE = (80.6, -72.7)
ARC_EPOCHS = 12
WINDOW = Window.of_day(date(2020, 1, 1))


def make_maps(vtec_tecu, window=WINDOW):
    epochs = window.epochs(STEP_S)
    return Maps(epochs, IGS_GRID.lat_deg, IGS_GRID.lon_deg, vtec_tecu * np.ones((len(epochs), 71, 73)))


def ones(layer, window=WINDOW):
    return np.ones((layer.grid.columns, layer.grid.rows, len(window.nodes_s(STEP_S))), np.float32)


def make_rays(places_deg, arcs_each=6, seed=0):
    rng = np.random.default_rng(seed)
    arc = np.repeat(np.arange(len(places_deg) * arcs_each), ARC_EPOCHS)
    station, step = arc // arcs_each, np.arange(len(arc)) % ARC_EPOCHS
    lat, lon = np.array(places_deg, float)[station].T
    azimuth = rng.uniform(0, 360, arc[-1] + 1)[arc] + 8 * step
    elevation = 12 + 60 * np.sin(np.pi * step / ARC_EPOCHS)
    time_s = float(STEP_S) * (rng.integers(0, 96 - ARC_EPOCHS + 1, arc[-1] + 1)[arc] + step)
    sight = line_of_sight(lat, lon, azimuth, elevation)
    return Sights(
        station, arc, time_s, earth_fixed(lat, lon), sight, np.radians(elevation), np.zeros(len(arc))
    )
