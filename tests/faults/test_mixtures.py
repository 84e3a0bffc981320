"""Random mixtures of faults, at random sizes, times and stations. LONG_CHECKS=1 tries many more."""

import os

import numpy as np
import pytest

from ionocore.simulate.faults import FAULTS
from tests.faults.network import STATIONS, UNMOVED_TECU, Fault, moved_tecu, told_of
from tests.flows.support import long_check

MIXTURES = 60 if os.environ.get("LONG_CHECKS") else 2


def random_sizes(rng):
    def signed(low, high):
        return float(rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(low), np.log(high))))

    return {
        "pieces": {"minutes": int(rng.choice([15, 60, 180])), "overlap_s": int(rng.choice([0, 300]))},
        "partial-twin": {"start_h": rng.uniform(0, 10), "end_h": rng.uniform(11, 24)},
        "bundle": {"name": str(rng.choice(["all.tar", "all.zip"]))},
        "two-days": {"hours": rng.uniform(1, 24)},
        "drifting-tags": {"first_s": signed(0.1, 0.9), "gain_s": signed(0.01, 0.5)},
        "receiver-swap": {
            "step_ns": signed(2, 100),
            "at_h": rng.uniform(0.5, 23.5),
            "gap_s": int(rng.choice([0, 600])),
            "announced": rng.random() < 0.3,
        },
        "clock-jumps": {"every_s": rng.uniform(1500, 20_000), "jump_ms": int(rng.choice([-1, 1]))},
        "wrong-channels": {"channel": int(rng.integers(-7, 7))},
        "mixed-l2": {"offset_ns": signed(1, 15)},
        "placeholder": {"value": float(rng.choice([-9999, 1, 9999999.999, 999999999.999]))},
        "stale-p1c1": {"error_ns": signed(0.5, 8)},
        "satellite-step": {"step_ns": signed(1, 30), "at_h": rng.uniform(1, 23)},
        "wrong-position": {"distance_km": signed(5, 5000)},
        "wrong-date": {"days": int(rng.choice([-365, -7, -1, 1, 30]))},
    }


def mixture(seed):
    """Eight faults among six stations, so that some meet at one station."""
    rng = np.random.default_rng(seed)
    stations, faults = rng.choice(list(STATIONS), 6, replace=False).tolist(), []
    for name in rng.choice(list(FAULTS), 8).tolist():
        of_satellite = name in ("stale-p1c1", "satellite-step")
        subject = f"G{rng.integers(1, 33):02d}" if of_satellite else str(rng.choice(stations))
        faults.append(Fault(name, subject, random_sizes(rng).get(name, {})))
    return faults


@long_check
@pytest.mark.parametrize("seed", range(MIXTURES))
def test_the_map_never_moves_without_a_warning(network, seed):
    """A warning about one station is no excuse for another: the faults that none names must be harmless."""
    faults = mixture(seed)
    solution = network.solved_with(faults)
    assert set(solution.rejected) & set(STATIONS) <= {fault.subject for fault in faults}, faults
    silent = [fault for fault in faults if not told_of(solution, fault.subject)]
    if moved_tecu(solution, network.solution) > UNMOVED_TECU:
        solution = network.solved_with(silent)
    assert moved_tecu(solution, network.solution) <= UNMOVED_TECU, silent
