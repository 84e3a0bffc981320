"""The solved days that the accuracy benchmarks score, kept in a folder so that a second run is quick.

A kept file's name holds a digest of the code that made it. So a change to the layers repeats only their fits.
"""

import hashlib
import pickle
import tempfile
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from itertools import pairwise
from pathlib import Path

import ionocore
from benchmarks.days import PROVENANCE, arcs_of
from benchmarks.scoring import LeftOut
from benchmarks.simulated import FAMILY
from ionocore.products import Solution
from ionocore.shells.refine import refine
from ionocore.shells.seams import fit_seam
from ionocore.simulate.files import simulate_day
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.reduction import Reduction
from ionocore.solve.stack import stack_days

DAYS = [date(2020, 1, number) for number in (1, 2, 3)]
FOLDS = 4
REGIONAL_DAY = date(2025, 10, 17)


@dataclass(frozen=True)
class Case:
    """A day that is solved as far as the degree-15 map, and the rays of the stations that it did not use."""

    name: str
    solution: Solution
    reduction: Reduction
    test: LeftOut | None


def solve(name, days, without=(), method=OPERATIONAL):
    """A case for each of some consecutive days' arcs, stacked as the flow does it."""
    reductions, cases = [arcs.reduced(method, without) for arcs in days], []
    for arcs, own in zip(days, reductions, strict=True):
        solution = stack_days(own, [other for other in reductions if other is not own], method, PROVENANCE)
        test = LeftOut.of(arcs, without, solution) if without else None
        cases.append(Case(f"{own.day:%Y-%j}-{name}", solution, own, test))
    return cases


def with_layers(case, **options):
    return replace(case.solution, refinement=refine(case.solution, case.reduction.network, **options))


class Days:
    """The real days of the sample data, and the simulated family."""

    def __init__(self, data, keep):
        self.data, self._keep = Path(data), Path(keep)
        self._keep.mkdir(parents=True, exist_ok=True)

    def kept(self, name, make, *, layers=False):
        """What ``make`` returns, or returned under that name with the same code."""
        path = self._keep / f"{name}.{_digest(layers)}.pickle"
        if path.exists():
            return pickle.loads(path.read_bytes())
        made = make()
        for outdated in self._keep.glob(f"{name}.*.pickle"):
            outdated.unlink()
        path.with_suffix(".part").write_bytes(pickle.dumps(made))
        path.with_suffix(".part").replace(path)
        return made

    def folder(self, day):
        return self.data / ("regional" if day == REGIONAL_DAY else "days") / f"{day:%Y-%j}"

    def arcs(self, day):
        return self.kept(f"{day:%Y-%j}-arcs", lambda: arcs_of(self.folder(day), day, OPERATIONAL))

    def whole(self):
        """The three days of 2020 with all stations."""
        return self.kept("all", lambda: solve("all", [self.arcs(day) for day in DAYS]))

    def fold(self, number):
        """The three days without every fourth station by name."""

        def make():
            days = [self.arcs(day) for day in DAYS]
            names = sorted({station.name for arcs in days for station in arcs.stations})
            return solve(f"fold{number}", days, names[number::FOLDS])

        return self.kept(f"fold{number}", make)

    def regional(self, *without):
        """The ten stations of 2025-290, or all but those."""
        name, method = "-".join(without) or "all", replace(OPERATIONAL, min_stations=5)
        return self.kept(
            f"regional-{name}", lambda: solve(name, [self.arcs(REGIONAL_DAY)], without, method)[0]
        )

    def simulated(self, name):
        """A member of the family, without an eighth of its stations, or a quarter if it has few."""

        def make():
            member = FAMILY[name]
            with tempfile.TemporaryDirectory() as folder:
                simulate_day(folder, member.day, member.scenario(self.data))
                arcs = arcs_of(folder, member.day, OPERATIONAL)
            every = 8 if member.is_dense else 4
            return solve(name, [arcs], [station.name for station in arcs.stations[every - 1 :: every]])[0]

        return self.kept(f"simulated-{name}", make)

    def refined(self, case, variant="default", **options):
        """The case's solution with its layers. ``variant`` names the ``options`` of ``refine``."""
        return self.kept(f"{case.name}-{variant}", lambda: with_layers(case, **options), layers=True)

    def joined(self):
        """The three days with all stations and their layers, made to meet at midnight.

        The folds are scored without these seams, which touch only the two hours on either side.
        """
        cases = self.whole()

        def make():
            return [fit_seam(a.reduction, b.reduction, a.solution.geometry) for a, b in pairwise(cases)]

        seams = self.kept("seams", make, layers=True)
        return [self.refined(case, "joined", seams=seams) for case in cases]


@cache
def _digest(with_layers):
    science, here = Path(ionocore.__file__).parent, Path(__file__).parent
    unused = {"archive", "tec"} | (set() if with_layers else {"shells", "uncertainty"})
    paths = [
        path for path in sorted(science.rglob("*.py")) if unused.isdisjoint((path.parent.name, path.stem))
    ]
    paths += [here / name for name in ("days.py", "scoring.py", "simulated.py", "solved.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
