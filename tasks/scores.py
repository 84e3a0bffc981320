"""Scores what the live updates had said of a day, for its report and the index.

Without updates, nothing is fetched or stored. No fault here fails a day.
"""

from datetime import date, timedelta

from ionocore.archive.live import extracts
from ionocore.errors import IonogimError
from ionocore.formats.ionex import parse_ionex
from ionocore.json_types import LiveScores
from ionocore.products import Solution
from ionocore.validate.metrics import Reference, References
from ionocore.weather.conditions import archived_maps
from ionocore.weather.scores import day_scores, keep_scores
from ionogim.tasks.download.step import readable
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.errors import reason_of
from ionogim.tasks.runtime.logs import log

_DAY = timedelta(days=1)


def live_scores(job: Job, solution: Solution, references: References) -> LiveScores | None:
    """Call it under the day's lock, as it stores them."""
    day, window = solution.day, solution.window
    try:
        scores = None
        if said := extracts(job.store, window.start - _DAY, window.end):
            day_before = archived_maps(job.store, day - _DAY, day - _DAY).get(day - _DAY)
            scores = day_scores(solution, said.values(), day_before, references.code, _prediction(job, day))
        return keep_scores(job.store, day, scores)
    except Exception as error:
        log.warning("%s: its live updates could not be scored: %s", day, reason_of(error))
        return None


def _prediction(job: Job, day: date) -> Reference | None:
    """CODE's. The scores do without one that cannot be fetched or read."""
    try:
        if fetched := job.inputs.predicted_map(day):
            [file] = readable([fetched])
            return Reference(file.name, "predicted", parse_ionex(file.read(), file.name).maps)
    except IonogimError as error:
        log.warning("%s: CODE's prediction is passed over: %s", day, error)
    return None
