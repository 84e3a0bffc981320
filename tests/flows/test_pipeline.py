"""The flow adds fetching and caching to ``pipeline.solve``, and nothing to its result."""

from datetime import date

import numpy as np

from benchmarks.days import PROVENANCE, files_in
from ionocore import pipeline
from ionocore.archive.group import load_solution
from ionocore.extent import Window
from ionocore.solve.method import CLASSIC


def test_the_function_and_the_flow_give_the_same_solution(plain_run, simulated):
    day = date(2020, 1, 1)
    stored = load_solution(plain_run(simulated, str(day)) / "gim.zarr", day)
    with files_in(simulated, [day], CLASSIC.systems) as (files, _, _):
        solution = pipeline.solve(Window.of_day(day), files, CLASSIC, PROVENANCE, layers=False)
    np.testing.assert_allclose(
        solution.harmonics.coefficients_tecu, stored.harmonics.coefficients_tecu, atol=1e-3
    )
    np.testing.assert_allclose(solution.maps.vtec_tecu, stored.maps.vtec_tecu, atol=0.051)
    for ours, theirs in zip(solution.biases, stored.biases, strict=True):
        assert (ours.prn, ours.station, ours.svn) == (theirs.prn, theirs.station, theirs.svn)
        assert abs(ours.value_ns - theirs.value_ns) < 1e-3
    assert solution.rejected == stored.rejected
    assert set(solution.warnings) == set(stored.warnings)
    assert solution.provenance.simulated
