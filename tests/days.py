"""A folder's day as arcs and solutions, by the tasks' own functions but without a Prefect server."""

import tempfile
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.solve.day import reduce_day
from ionocore.solve.signal_biases import needed_pairs
from ionocore.solve.stack import stack_days
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.settings import DownloadSettings
from ionogim.tasks.download.step import day_files
from ionogim.tasks.preprocess import load_arcs, station_result
from ionogim.tasks.runtime.job import Job


@dataclass(frozen=True)
class Arcs:
    day: date
    stations: list
    published: dict

    def reduced(self, method, without=()):
        kept = [station for station in self.stations if station.name not in without]
        return reduce_day(self.day, kept, self.published, method)

    def solved(self, method):
        return stack_days(self.reduced(method), [], method, None)


def arcs_of(folder, day, method):
    with tempfile.TemporaryDirectory() as cache:
        job = Job(Inputs(DownloadSettings(), cache, [str(folder)]), method, store="", out="")
        files = day_files(job, day)
        products, plan = files.products, files.plan
        results = [station_result(job, products, offer, {}) for offer in plan.chosen]
        channels = {prn: k for result in results for prn, k in result.glonass_channels.items()}
        results = [
            station_result(job, products, r.offer, channels) if r.without_channel else r for r in results
        ]
        stations = sorted((load_arcs(job, day, r.key) for r in results if r.key), key=lambda s: s.name)
        return Arcs(day, stations, products.signal_biases(needed_pairs(stations)))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def difference_tecu(solution, maps):
    """Over the grid without its repeated column."""
    return (solution.maps.vtec_tecu - maps.vtec_tecu)[..., :-1]
