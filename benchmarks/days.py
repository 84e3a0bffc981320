"""A folder's day as arcs, reductions and solutions, by the steps of the daily flow but without Prefect."""

import tempfile
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ionocore import pipeline
from ionocore.extent import Window
from ionocore.model.geometry import earth_fixed, line_of_sight
from ionocore.products import Provenance
from ionocore.simulate.ionosphere import slant_tec
from ionocore.tec.orbits import orbit_nodes
from ionocore.version import __version__
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.step import product_files, readable
from ionogim.tasks.runtime.tables import DownloadSettings

PROVENANCE = Provenance("unpublished", "final", (), {"preset": "operational"}, __version__)


class Arcs(pipeline.Preprocessed):
    """Preprocessed stations, ready to be solved with any method and without some of them."""

    @property
    def day(self):
        return self.products.window.day

    @property
    def published(self):
        return self.products.signal_biases(self.stations)[0]

    @property
    def orbits(self):
        return orbit_nodes(self.products.context.orbits)

    def reduced(self, method, without=()):
        return pipeline.reduce(self.products, [s for s in self.stations if s.name not in without], method)

    def solved(self, method, without=()):
        return self.completed(pipeline.stack(self.reduced(method, without), [], method, PROVENANCE))


@contextmanager
def files_in(folder, days, systems):
    """The files that the flow would choose for those days, the stations that it would reject, and its warnings."""
    with tempfile.TemporaryDirectory() as cache:
        inputs = Inputs(DownloadSettings(), cache, [str(folder)])
        products, observations, rejected, warnings = defaultdict(list), defaultdict(list), {}, []
        for day in days:
            for kind, files in vars(product_files(inputs.products(day, systems))).items():
                products[kind] += files
            plan = inputs.stations(day, ())
            rejected |= plan.rejected
            warnings += plan.warnings
            for offer in plan.chosen:
                fetched = inputs.fetch_all(offer)
                observations[offer.station] += readable(fetched.files)
                warnings += fetched.warnings
        yield replace(pipeline.Files(**products), observations=observations), rejected, warnings


def arcs_of(folder, day, method):
    with files_in(folder, [day], method.systems) as (files, rejected, warnings):
        products = pipeline.read_products(Window.of_day(day), files, method)
        arcs = pipeline.preprocess_stations(products, files.observations)
    products = replace(products, warnings=(*warnings, *products.warnings))
    return Arcs(products, arcs.stations, rejected | arcs.rejected)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def difference_tecu(solution, maps):
    """Over the grid without its repeated column."""
    return (solution.maps.vtec_tecu - maps.vtec_tecu)[..., :-1]


def true_slant_tecu(scenario, day, table):
    """The simulator's slant TEC along the rays of a station's table."""
    place = table.station_lat, table.station_lon
    sight = line_of_sight(*np.broadcast_arrays(*place, table.azimuth_deg, table.elevation_deg))
    time_s = (table.time.to_numpy() - np.datetime64(day)) / np.timedelta64(1, "s")
    return slant_tec(scenario, day, time_s, earth_fixed(*place, table.station_height_m), sight)
