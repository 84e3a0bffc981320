"""The size of the noise and the kinds of fault, found by comparison with an undisturbed station."""

from datetime import date

import numpy as np
import pytest

from ionocore.simulate.constellations import constellation
from ionocore.simulate.hardware import receiver_delays_ns, station_positions, true_biases
from ionocore.simulate.observations import observe
from ionocore.simulate.scenario import Scenario

DAY = date(2020, 1, 1)
SKY = [constellation("G", DAY, np.arange(0, 86_400, 60.0))]
STATIONS = station_positions(Scenario(stations=10))
METRES_PER_TECU = 0.105


def gps(name, **settings):
    return observe(Scenario(**settings), DAY, name, STATIONS[name], SKY)[0]


def test_levelling_errors_are_about_one_tecu():
    errors_tecu = []
    for name in STATIONS:
        noisy, clean = gps(name, fault_scale=0), gps(name, fault_scale=0, noise_scale=0)
        error_m = noisy.values - clean.values
        passes = np.split(error_m[:, -4] - error_m[:, -3], np.flatnonzero(np.diff(clean.time_s) != 60) + 1)
        errors_tecu += [part.mean() / METRES_PER_TECU for part in passes if len(part) > 60]
    assert 0.7 < np.std(errors_tecu) < 1.4


def test_every_kind_of_fault_occurs():
    faulty, clean = gps("S004", fault_scale=5, noise_scale=0), gps("S004", fault_scale=0, noise_scale=0)
    kept = np.isin(clean.time_s * 100 + clean.prn, faulty.time_s * 100 + faulty.prn)
    assert 0.001 < np.mean(~kept) < 0.1
    change = faulty.values - clean.values[kept]
    assert 0 < np.mean(np.abs(change[:, :-2]) >= 10) < 0.01

    np.testing.assert_allclose(change[:, -2:], change[:, -2:].round(), atol=1e-5)
    unbroken = (np.diff(faulty.time_s) == 60) & (np.diff(faulty.prn) == 0)
    first, second = np.diff(change[:, -2:].round(), axis=0)[unbroken].T
    flagged = faulty.lost_lock[1:].any(axis=1)[unbroken]
    assert not flagged[(first == 0) & (second == 0)].any()
    for kind in (
        (first != 0) & (second == 0),
        (first == 0) & (second != 0),
        (first != 0) & (first == second),
    ):
        assert set(flagged[kind]) == {True, False}


def test_satellite_biases_sum_to_zero_and_two_in_five_receivers_lack_c1w():
    biases = true_biases(Scenario(stations=400, systems="GREC"))
    for system in "GREC":
        values_ns = [bias.value_ns for bias in biases if bias.prn.startswith(system)]
        assert abs(sum(values_ns)) < 1e-9 < np.std(values_ns)
    pairs = [bias.pair for bias in biases if bias.station and bias.system == "G"]
    assert set(pairs) == {"C1W-C2W", "C1C-C2W"}
    assert pairs.count("C1C-C2W") / 400 == pytest.approx(0.4, abs=0.07)


def test_glonass_receiver_biases_follow_the_channel():
    scenario = Scenario(glonass_channel_bias_ns=2.0)
    delays_ns = np.array([receiver_delays_ns(scenario, f"S{n:03d}", "R")["C2P"] for n in range(200)])
    np.testing.assert_array_equal(delays_ns[:, 0], delays_ns[:, 4])  # R01 and R05 share channel 1
    assert delays_ns.var(axis=1).mean() ** 0.5 == pytest.approx(2.0, rel=0.15)


def test_orbits_join_at_midnight_and_velocities_fit_the_positions():
    for system in "GREC":
        before = constellation(system, DAY, np.array([86_399.0, 86_400.0, 86_401.0]))
        after = constellation(system, date(2020, 1, 2), np.array([0.0]))
        np.testing.assert_array_equal(before.position_m[:, 1], after.position_m[:, 0])
        earth_fixed = (before.position_m[:, 2] - before.position_m[:, 0]) / 2
        inertial = earth_fixed + np.cross([0, 0, 7.292115e-5], before.position_m[:, 1])
        np.testing.assert_allclose(before.velocity_m_s[:, 1], inertial, atol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"systems": "GG"},
        {"systems": "GJ"},
        {"interval_s": 45},
        {"stations": 0},
        {"noise_scale": -1},
        {"stations": {"../x": (6.37e6, 0, 0)}},
        {"stations": {"ZERO": (0, 0, 0)}},
    ],
)
def test_impossible_scenarios_are_refused(settings):
    with pytest.raises(ValueError, match="not"):
        Scenario(**settings)
