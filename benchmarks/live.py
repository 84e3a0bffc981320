"""Live updates, replayed hour by hour, and scored at stations that they did not use.

python -m benchmarks.accuracy ../shared/data --parts live storm

Each update has the two days before as its archive, the update before it, and the files up to its own time.
"""

import tempfile
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from benchmarks.days import PROVENANCE, arcs_of, files_in, rms
from benchmarks.scoring import MODELS, LeftOut, by_class, pooled, print_table, ray_arguments, read
from benchmarks.simulated import FAMILY
from benchmarks.solved import DAYS, solve, with_layers
from ionocore import pipeline
from ionocore.archive.models import DayErrors, DayModel
from ionocore.extent import Window
from ionocore.formats.ionex import parse_ionex
from ionocore.live import update as live
from ionocore.model.uncertainty import BestRms
from ionocore.products import Solution
from ionocore.simulate.files import simulate_day
from ionocore.simulate.ionosphere import slant_tec
from ionocore.solve.method import OPERATIONAL
from ionocore.validate.metrics import CODE_MAPPING_HEIGHT_KM

FOLDS = {
    "A": ["AREG", "BOGI", "BREW", "BAIE", "BRST", "ARUC", "BAKO", "CHPG", "CEDU", "ANK2"],
    "B": ["AREQ", "BOR1", "ALBH", "ALGO", "BRUX", "BSHM", "ANMG", "CHPI", "ALIC", "BUCU", "AIRA"],
}
STORM = replace(FAMILY["storm"], stations=60)
# The hours from an update's time to a ray's.
LEADS = {
    "The last hour": (-1, 0),
    "The first hour after": (0, 1),
    "1 to 3 h": (1, 3),
    "3 to 6 h": (3, 6),
    "6 to 12 h": (6, 12),
    "12 to 24 h": (12, 24),
    "24 to 48 h": (24, 48),
}
HOURS = range(25)
STORM_HOURS = (0, *range(10, 19))  # the storm is at its height at 15 h


@dataclass(frozen=True)
class Fold:
    """A network without some stations, and their rays on the replayed day."""

    history: list[Solution]
    without: list[str]
    test: LeftOut
    true_tecu: np.ndarray
    yardstick_tecu: np.ndarray


def report(days):
    _print(*real_replay(days), "CODE's final map", "what they observed less their biases")


def report_storm(days):
    _print(*storm_replay(days), "The true map", "the truth")


def real_replay(days):
    day, arcs = DAYS[-1], days.arcs(DAYS[-1])
    code = read(parse_ionex, next(days.folder(day).glob("codg*"))).maps
    whole = days.kept("live-whole", lambda: _archived("whole", [arcs]), layers=True)[0]

    def fold(name, without):
        def make():
            return _archived(name, [days.arcs(each) for each in DAYS[:-1]], without)

        history = days.kept(f"live-{name}", make, layers=True)
        test = LeftOut.of(arcs, without, history[-1])
        geometry = replace(history[-1].geometry, mapping_height_km=CODE_MAPPING_HEIGHT_KM)
        code_tecu = test.slant_tecu(code, geometry)
        return Fold(history, without, test, test.calibrated_tecu(arcs, whole), code_tecu)

    folds = [fold(*pair) for pair in FOLDS.items()]
    return _replay(days.folder(day).parent, day, folds, HOURS)


def storm_replay(days):
    """Two quiet days, and then a storm from 6 h on. The yardstick is the true vertical TEC, read as a map."""
    day, stormy = STORM.day, STORM.scenario(days.data)
    quiet = replace(stormy, storm=None, volume=replace(stormy.volume, stormy=False))
    earlier, without = [day - timedelta(days=n) for n in (2, 1)], sorted(stormy.stations)[3::4]
    with tempfile.TemporaryDirectory() as folder:
        for each in earlier:
            simulate_day(folder, each, quiet)
        truth = simulate_day(folder, day, stormy)

        def make():
            return _archived("storm", [arcs_of(folder, each, OPERATIONAL) for each in earlier], without)

        history = days.kept("live-storm", make, layers=True)
        test = LeftOut.of(arcs_of(folder, day, OPERATIONAL), without, history[-1])
        true_tecu = slant_tec(stormy, day, test.rays.time_s, test.rays.start_m, test.rays.sight)
        mapped_tecu = test.slant_tecu(truth.maps, history[-1].geometry)
        fold = Fold(history, without, test, true_tecu, mapped_tecu)
        return _replay(folder, day, [fold], STORM_HOURS)


def _archived(name, days, without=()):
    cases = solve(name, days, without)
    return [with_layers(replace(case, solution=replace(case.solution, held_out=None))) for case in cases]


def _replay(folder, day, folds, hours):
    """For each ray, the dSTEC errors; and for each ray and update, the slant errors and their stated RMS."""
    midnight, updates = Window.of_day(day).start, [None] * len(folds)
    answers = [[] for _ in folds]
    with files_in(folder, [day, day - timedelta(days=1)], OPERATIONAL.systems) as (files, _, _):
        for hour in hours:
            at = midnight + timedelta(hours=hour)
            (window,) = live.windows(at, folds[0].history, updates[0])
            products = pipeline.read_products(window, files, OPERATIONAL)
            arcs = pipeline.preprocess_stations(products, files.observations)
            for number, fold in enumerate(folds):
                own = replace(arcs, stations=[s for s in arcs.stations if s.name not in fold.without])
                updates[number] = live.update(
                    at, [own], fold.history, OPERATIONAL, PROVENANCE, previous=updates[number]
                )
                answers[number].append(_answers(updates[number], day, fold, hour - 1))
    dstec = pooled([_dstec(fold, own) for fold, own in zip(folds, answers, strict=True)])
    for fold, own in zip(folds, answers, strict=True):
        older = replace(fold.history[0], provenance=PROVENANCE)
        own.append(_answers(live.update(midnight, [], [older], OPERATIONAL, PROVENANCE), day, fold, 0))
    return dstec, pooled([each for own in answers for each in own])


def _answers(update, day, fold, first_h):
    """What the archive's models answer from this update, for the rays from that hour of the day on."""
    (solution,) = (each for each in update.days if each.day == day)
    layers, geometry = solution.refinement, solution.geometry
    rows = fold.test.rays.time_s >= 3600 * first_h
    given = ray_arguments(day, fold.test.rays.take(rows))
    ray = [given[name] for name in ("time", "lat", "lon", "azimuth_deg", "elevation_deg", "height_m")]
    models = {
        "harmonic": DayModel(solution.maps, geometry),
        "fine": DayModel(layers.fine, geometry),
        "layered": DayModel(solution.maps, geometry, layers.shells),
    }
    best = BestRms(replace(layers.fine, vtec_tecu=layers.rms_tecu), geometry)
    lead_h = (given["time"] - np.datetime64(update.data_end)) / np.timedelta64(1, "h")
    answers = {"row": np.flatnonzero(rows), "lead_h": lead_h, "distance_km": fold.test.distance_km[rows]}
    for name, model in models.items():
        answers[name] = model.slant_tec(*ray)
        answers[name, "error"] = answers[name] - fold.true_tecu[rows]
        answers[name, "stated"] = DayErrors(best, (model, models["layered"])).slant_rms(*ray)
    return answers


def _dstec(fold, answers):
    """Each hour of the day is taken from the update that has it as its last hour, or as its next."""
    predictions = {"yardstick": fold.yardstick_tecu}
    for model in MODELS:
        for label in list(LEADS)[:2]:
            predictions[model, label] = tecu = np.full(len(fold.true_tecu), np.nan)
            for each in answers:
                rows = _at_lead(each, label)
                tecu[each["row"][rows]] = each[model][rows]
        predictions[model, "The forecast at midnight"] = answers[0][model]
    errors_tecu = fold.test.dstec_tecu(predictions)
    common = np.isfinite(sum(errors_tecu.values()))
    columns = errors_tecu | {"distance_km": fold.test.distance_km}
    return {key: values[common] for key, values in columns.items()}


def _at_lead(answers, label):
    return (answers["lead_h"] >= LEADS[label][0]) & (answers["lead_h"] < LEADS[label][1])


def share_within(answers, model, lead):
    """The share of the errors at that lead which lie within one stated RMS."""
    scores = np.abs(answers[model, "error"] / answers[model, "stated"])[_at_lead(answers, lead)]
    return np.mean(scores[np.isfinite(scores)] <= 1)


def _print(dstec, answers, yardstick, truth):
    classes = dict(by_class(dstec["distance_km"]))
    overall_tecu = rms(dstec["yardstick"])

    def row(label, key):
        return [label, *(rms(dstec[key][rows]) for rows in classes.values()), rms(dstec[key]) / overall_tecu]

    keys = [key for key in dstec if isinstance(key, tuple)]
    print_table(
        "dSTEC in TECU at the left-out stations, by the distance to the nearest station in the fit:",
        ["", *classes, "Over the first row"],
        [row(yardstick, "yardstick"), *(row(f"{MODELS[key[0]]}: {key[1].lower()}", key) for key in keys)],
    )

    def calibration(label):
        rows = _at_lead(answers, label)
        errors = (rms(answers["layered", part][rows]) for part in ("error", "stated"))
        return [label, *(f"{100 * share_within(answers, model, label):.0f}" for model in MODELS), *errors]

    print_table(
        f"Slant TEC at those stations, against {truth}. Per cent within one stated RMS, and TECU:",
        ["Lead", *MODELS.values(), "Layers' error", "Their stated RMS"],
        [calibration(label) for label in LEADS],
    )
