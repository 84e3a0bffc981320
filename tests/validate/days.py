"""References at a known distance from a synthetic solution."""

from dataclasses import replace
from datetime import date
from functools import cache

from benchmarks.solutions import make_solution
from ionocore.findings import Finding
from ionocore.validate.dstec import arc_errors_tecu, compare_dstec
from ionocore.validate.metrics import Reference, References, Threshold, day_metrics

GAP = Finding("The network", "Only 1 of 8 stations has data from 06:00 to 18:00.", "coverage", "grave")
NOTICE = Finding("S002", "Its header has wrong GLONASS channels.", "observations", "notice")
ROUTINE = tuple(Finding(f"S{n:03d}", "Screening left out an arc.", "screening", "routine") for n in range(8))


@cache
def _solution(day, seed):
    return make_solution(day, seed, degree=2)


def reference(solution, below_tecu=1.0, name="codg0010.20i", product_class="final", systems="GR"):
    """A map that lies ``below_tecu`` under the solution's, with the same biases."""
    maps = replace(solution.maps, vtec_tecu=solution.maps.vtec_tecu - below_tecu)
    return Reference(name, product_class, maps, tuple(b for b in solution.biases if b.system in systems))


def with_scored_layers():
    """A solution with layers whose held-out errors are a half and a quarter of a TECU on every ray."""
    solution = make_solution(degree=2, layers=True)
    zero = 0 * arc_errors_tecu(solution.held_out, 0.0)
    scores = compare_dstec(solution.held_out, {"fine": zero + 0.5, "layered": zero + 0.25})
    return replace(solution, refinement=replace(solution.refinement, diagnostics={"held_out": scores}))


@cache
def metrics_of(rms_tecu, day=date(2020, 1, 1), seed=0):
    """The metrics of a day with this RMS against CODE; None for a day without CODE's map."""
    solution = replace(_solution(day, seed), gps_only=None, held_out=None)
    code = None if rms_tecu is None else reference(solution, rms_tecu)
    return day_metrics(solution, References(code), Threshold())
