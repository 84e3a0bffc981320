"""The figures of docs/method.md that are cheap enough to hold on every change."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.days import arcs_of, difference_tecu, rms
from ionocore.formats.ionex import parse_ionex
from ionocore.model.harmonics import on_grid
from ionocore.solve.method import CLASSIC, OPERATIONAL
from ionocore.solve.stack import stack_days
from ionocore.validate.compare import compare_biases
from tests.solve.support import graves

DAYS = [date(2020, 1, number) for number in (1, 2, 3)]


def code_of(real_days, day):
    path = next((real_days / f"{day:%Y-%j}").glob("codg*"))
    return parse_ionex(path.read_bytes(), path.name)


def test_operational_on_three_real_days(real_days):
    reductions = [arcs_of(real_days, day, OPERATIONAL).reduced(OPERATIONAL) for day in DAYS]
    first, second, third = reductions
    stacks = [(first, [second]), (second, [first, third]), (third, [second])]
    solutions = [stack_days(own, others, OPERATIONAL, None) for own, others in stacks]
    codes = [code_of(real_days, day) for day in DAYS]
    gaps = [difference_tecu(solution, code.maps) for solution, code in zip(solutions, codes, strict=True)]

    assert np.mean([rms(gap) for gap in gaps]) <= 2.2
    assert max(rms(gap) for gap in gaps) <= 2.4
    assert rms(difference_tecu(stack_days(first, [], OPERATIONAL, None), codes[0].maps)) <= 2.3
    rapid = stack_days(third, [first, second], OPERATIONAL, None)
    assert 0.01 < rms(difference_tecu(rapid, solutions[2].maps)) < 0.5
    satellites = [
        compare_biases(s.biases, c.biases)["G"]["satellites"] for s, c in zip(solutions, codes, strict=True)
    ]
    assert np.mean([entry["rms_ns"] for entry in satellites]) <= 0.09
    assert {bias.system for bias in solutions[0].biases} == set("GREC")
    for solution, gap in zip(solutions, gaps, strict=True):
        assert not graves(solution)
        sigma, covered = solution.maps.rms_tecu[..., :-1], solution.pierce_points[:, :-1] > 20
        assert 0.85 <= np.mean(np.abs(gap) <= 2 * sigma) <= 0.99
        assert sigma[:, covered].mean() < 0.8 * sigma[:, ~covered].mean()
        assert on_grid(solution.harmonics, solution.maps.epochs).min() > -1e-4
    for earlier, later in pairwise(solutions):
        assert rms(earlier.maps.vtec_tecu[-1] - later.maps.vtec_tecu[0]) <= 0.01


def broadcast_minus_precise_tecu(real_days, scratch):
    gps, days = replace(CLASSIC, systems="G"), []
    for name, left_out in (("broadcast", ("COD", "WUM")), ("precise", ("brdc", "WUM"))):
        (scratch / name).mkdir()
        for path in (real_days / "2020-001").iterdir():
            if not path.name.startswith(left_out):
                (scratch / name / path.name).symlink_to(path)
        days.append(arcs_of(scratch / name, DAYS[0], gps))
    common = list(
        set.intersection(*({prn for s in day.stations for prn in s.systems[0].prn} for day in days))
    )
    assert len(common) >= 28

    def on_common_satellites(station):
        (arcs,) = station.systems
        slant_tecu = np.where(np.isin(arcs.prn, common)[arcs.arc], arcs.slant_tecu, np.nan)
        return replace(station, systems=(replace(arcs, slant_tecu=slant_tecu),))

    broadcast, precise = (
        replace(d, stations=list(map(on_common_satellites, d.stations))).solved(gps) for d in days
    )
    return difference_tecu(broadcast, precise.maps)


def test_broadcast_orbits_give_the_same_map(real_days, tmp_path):
    assert rms(broadcast_minus_precise_tecu(real_days, tmp_path)) == pytest.approx(0, abs=0.05)
