"""Without noise, the arcs equal the simulator's slant TEC plus its biases; with a wrong constant they do not."""

from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of
from ionocore.constants import carrier_hz
from ionocore.model.geometry import mapping
from ionocore.preprocess import tracks
from ionocore.simulate.files import simulate_day
from ionocore.simulate.ionosphere import vertical_tec
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL

DAY = date(2020, 1, 1)
SCENARIO = Scenario(
    stations=6,
    systems="GREC",
    interval_s=120,
    level_tecu=40,
    noise_scale=0,
    fault_scale=0,
    glonass_channel_bias_ns=0,
)
TOLERANCE_TECU = 0.05


@pytest.fixture(scope="module")
def noise_free(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noise-free")
    return folder, simulate_day(folder, DAY, SCENARIO)


def worst_error_tecu(folder, truth):
    bias_ns = {(b.prn or b.station, b.system, b.pair): b.value_ns for b in truth.biases}
    worst = {}
    for station in arcs_of(folder, DAY, OPERATIONAL).stations:
        for arcs in station.systems:
            owners = [(f"{arcs.system}{prn:02d}", arcs.system, arcs.pair) for prn in arcs.prn]
            if owners[0] not in bias_ns:  # a receiver without P1
                continue
            biases_ns = (
                np.array([bias_ns[owner] for owner in owners]) + bias_ns[station.name, arcs.system, arcs.pair]
            )
            vertical_tecu = vertical_tec(SCENARIO, DAY, arcs.epoch * 300.0, arcs.pierce.astype(float))
            expected = mapping(arcs.elevation_rad, SCENARIO.mapping_height_km) * vertical_tecu
            error = np.abs(arcs.slant_tecu - expected - (arcs.tecu_per_ns * biases_ns)[arcs.arc]).max()
            worst[arcs.system] = max(worst.get(arcs.system, 0), error)
    return worst


def test_every_system_gives_the_true_slant_tec(noise_free):
    worst = worst_error_tecu(*noise_free)
    assert set(worst) == set("GREC")
    assert max(worst.values()) < TOLERANCE_TECU


def test_one_frequency_for_all_glonass_satellites_is_caught(noise_free, monkeypatch):
    monkeypatch.setattr(tracks, "carrier_hz", lambda system, band, channel: carrier_hz(system, band, 0))
    worst = worst_error_tecu(*noise_free)
    assert worst["G"] < TOLERANCE_TECU < worst["R"] / 10
