"""Broadcast orbits in place of precise ones, on a real day."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of, difference_tecu, rms
from ionocore.solve.method import CLASSIC
from tests.flows.support import long_check

DAY = date(2020, 1, 1)


def broadcast_minus_precise_tecu(real_days, scratch):
    gps, days = replace(CLASSIC, systems="G"), []
    for name, left_out in (("broadcast", ("COD", "WUM")), ("precise", ("brdc", "WUM"))):
        (scratch / name).mkdir()
        for path in (real_days / "2020-001").iterdir():
            if not path.name.startswith(left_out):
                (scratch / name / path.name).symlink_to(path)
        days.append(arcs_of(scratch / name, DAY, gps))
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


@long_check
def test_broadcast_orbits_give_the_same_map(real_days, tmp_path):
    assert rms(broadcast_minus_precise_tecu(real_days, tmp_path)) == pytest.approx(0, abs=0.05)
