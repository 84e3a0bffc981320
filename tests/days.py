"""A folder's day as arcs and solutions, by the steps of the daily flow but without a Prefect server."""

import tempfile
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from ionocore.errors import IonogimError
from ionocore.preprocess.carriers import agreed_channels
from ionocore.preprocess.station import preprocess_files
from ionocore.solve.adjustment import reduce_day
from ionocore.solve.signal_biases import needed_pairs
from ionocore.solve.stack import stack_days
from ionocore.tec.orbits import orbit_nodes
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.step import day_files
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.tables import DownloadSettings


@dataclass(frozen=True)
class Arcs:
    day: date
    stations: list
    published: dict
    rejected: dict = field(default_factory=dict)  # before the solve
    warnings: tuple = ()  # about the files and the orbits
    orbits: object = None

    def reduced(self, method, without=()):
        kept = [station for station in self.stations if station.name not in without]
        return reduce_day(self.day, kept, self.published, method)

    def solved(self, method, without=()):
        solution = stack_days(self.reduced(method, without), [], method, None)
        return replace(
            solution,
            rejected=self.rejected | solution.rejected,
            warnings=(*self.warnings, *solution.warnings),
            orbits=self.orbits,
        )


def arcs_of(folder, day, method):
    with tempfile.TemporaryDirectory() as cache:
        job = Job(Inputs(DownloadSettings(), cache, [str(folder)]), method, store="", out="")
        files = day_files(job, day)
        context, offers = files.products.context, {offer.station: offer for offer in files.plan.chosen}
        stations, rejected = {}, dict(files.plan.rejected)
        warnings = [*files.plan.warnings, *files.products.warnings]

        def read(name, context):
            try:
                fetched = job.inputs.fetch_all(offers[name])
                warnings.extend(fetched.warnings)
                contents = [(file.read(), file.origin.name) for file in fetched.files]
                stations[name] = preprocess_files(name, contents, context)
            except IonogimError as error:
                rejected[name] = str(error)

        for name in sorted(offers):
            read(name, context)
        agreed, again = agreed_channels(
            {s.name: (s.glonass_channels, s.without_channel) for s in stations.values()}
        )
        for name in again:
            read(name, replace(context, network_glonass_channels=agreed))
        published = files.products.signal_biases(needed_pairs(stations.values()))
        return Arcs(
            day, list(stations.values()), published, rejected, tuple(warnings), orbit_nodes(context.orbits)
        )


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def difference_tecu(solution, maps):
    """Over the grid without its repeated column."""
    return (solution.maps.vtec_tecu - maps.vtec_tecu)[..., :-1]
