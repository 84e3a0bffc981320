"""The files of a simulated day, read by georinex and held to the identities of the observables."""

import gzip
import re
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import georinex
import hatanaka
import ncompress
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ionocore.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.sp3 import parse_sp3
from ionocore.simulate.files import simulate_day
from ionocore.simulate.geometry import direction
from ionocore.simulate.ionosphere import vertical_tec
from ionocore.simulate.scenario import Scenario

DAY = date(2022, 6, 30)
SMALL = Scenario(stations=2, interval_s=300)
# On the equator geodetic and geocentric verticals agree, so the textbook's spherical formulas are exact.
PLACE_M = np.array([6_378_137.0, 0.0, 0.0])
CLEAN = replace(
    SMALL, stations={"EQTR": PLACE_M}, systems="GREC", noise_scale=0, fault_scale=0, glonass_channel_bias_ns=0
)
EPOCHS = 24

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # georinex's use of xarray


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    truth = simulate_day(folder, DAY, CLEAN)
    (path,) = folder.glob("*.rnx.gz")
    header = georinex.rinexheader(path)
    slots = re.findall(r"(R\d\d) +(-?\d)", header["GLONASS SLOT / FRQ #"])
    p1_c1 = ncompress.decompress((folder / "P1C12206.DCB.Z").read_bytes()).decode().splitlines()[7:]
    return SimpleNamespace(
        biases={(bias.prn or bias.system): bias for bias in truth.biases},
        channels={prn: int(channel) for prn, channel in slots},
        p1_c1_ns={line[:3]: float(line[26:35]) for line in p1_c1},
        observations=georinex.load(path, tlim=("2022-06-30T00:00", "2022-06-30T01:59")),
        orbits=georinex.load(next(folder.glob("*.SP3.gz"))),
    )


def links(clean, system):
    """Per satellite seen throughout: codes less their biases, phases (all in m), carriers and geometry."""
    for prn in (str(prn) for prn in clean.observations.sv.values if prn.startswith(system)):
        seen = clean.observations.sel(sv=prn)
        first, second = clean.biases[system].pair.split("-")
        if int(seen[second].count()) < EPOCHS:
            continue
        bias_ns = clean.biases[prn].value_ns + clean.biases[system].value_ns
        if clean.biases[prn].pair != clean.biases[system].pair:
            bias_ns -= clean.p1_c1_ns[prn]
        hz = [
            carrier_hz(system, code[1], clean.channels[prn] if system == "R" else 0)
            for code in (first, second)
        ]
        phases = [code for code in sorted(seen.data_vars) if code[0] == "L" and seen[code].count()]
        yield SimpleNamespace(
            hz=np.array(hz)[:, None],
            code_m=np.array([seen[first] - bias_ns * 1e-9 * SPEED_OF_LIGHT_M_S, seen[second]]),
            phase_m=np.array([seen[c] * SPEED_OF_LIGHT_M_S / f for c, f in zip(phases, hz, strict=True)]),
            ray_m=ray_m(clean.orbits.position.sel(sv=prn).values * 1e3),
            clock_m=clean.orbits.clock.sel(sv=prn).values[:EPOCHS] * 1e-6 * SPEED_OF_LIGHT_M_S,
        )


def ray_m(orbit_m):
    """From the station to where the satellite was at emission, with the Earth's turn since then."""
    orbit, travel_s = CubicSpline(300 * np.arange(len(orbit_m)), orbit_m), 0.0
    for _ in range(3):
        x, y, z = orbit(300 * np.arange(EPOCHS) - travel_s).T
        turn = EARTH_ROTATION_RAD_S * travel_s
        ray = np.column_stack([x + turn * y, y - turn * x, z]) - PLACE_M
        travel_s = np.linalg.norm(ray, axis=1) / SPEED_OF_LIGHT_M_S
    return ray


def slant_tecu(ray):
    up, east, north = ray.T
    zenith, azimuth = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    angle = zenith - np.arcsin(6378.137 / 6821 * np.sin(zenith))
    lat = np.arcsin(np.sin(angle) * np.cos(azimuth))
    lon = np.arcsin(np.sin(angle) * np.sin(azimuth) / np.cos(lat))
    vertical = vertical_tec(CLEAN, DAY, 300.0 * np.arange(EPOCHS), direction(*np.degrees([lat, lon])))
    return vertical / np.cos(np.arcsin(6371 / (6371 + 478.35) * np.sin(0.9782 * zenith)))


@pytest.mark.parametrize("system", "GREC")
def test_geometry_free_code_and_phase_give_the_slant_tec(clean, system):
    seen = list(links(clean, system))
    assert len(seen) >= 3
    for link in seen:
        metres_per_tecu = 40.3e16 * (link.hz[1] ** -2 - link.hz[0] ** -2)
        expected = slant_tecu(link.ray_m)
        np.testing.assert_allclose((link.code_m[1] - link.code_m[0]) / metres_per_tecu, expected, atol=0.02)
        assert np.ptp((link.phase_m[0] - link.phase_m[1]) / metres_per_tecu - expected) < 0.01


@pytest.mark.parametrize("system", "GREC")
def test_melbourne_wubbena_is_flat(clean, system):
    spreads_m = []
    for link in links(clean, system):
        wide = np.diff(link.hz * link.phase_m, axis=0) / np.diff(link.hz, axis=0)
        spreads_m.append(np.ptp(wide - (link.hz * link.code_m).sum(axis=0) / link.hz.sum()))
    assert max(spreads_m) < 0.004


def test_ionosphere_free_phase_leaves_one_receiver_clock(clean):
    clocks_m = []
    for link in (link for system in "GREC" for link in links(clean, system)):
        free_m = np.diff(link.hz**2 * link.phase_m, axis=0)[0] / np.diff(link.hz**2, axis=0)[0]
        clock_m = free_m - np.linalg.norm(link.ray_m, axis=1) + link.clock_m
        clocks_m.append(clock_m - clock_m[0])
    assert np.ptp(clocks_m, axis=0).max() < 0.02


def test_hatanaka_round_trip_keeps_every_line(tmp_path):
    simulate_day(tmp_path, DAY, SMALL)
    text = gzip.decompress(next(tmp_path.glob("*.rnx.gz")).read_bytes())
    restored = hatanaka.crx2rnx(hatanaka.rnx2crx(text))
    assert restored.splitlines() == [line.rstrip() for line in text.splitlines()]


def test_files_have_igs_names_say_that_they_are_simulated_and_repeat_exactly(tmp_path):
    for name in "ab":
        simulate_day(tmp_path / name, DAY, SMALL)
    files = contents(tmp_path / "a")
    assert files == contents(tmp_path / "b")
    assert sorted(files) == [
        "COD0OPSFIN_20221810000_01D_01H_GIM.INX.gz",
        "P1C12206.DCB.Z",
        "S00100SIM_R_20221810000_01D_05M_MO.rnx.gz",
        "S00200SIM_R_20221810000_01D_05M_MO.rnx.gz",
        "SIM0OPSFIN_20221810000_01D_05M_ORB.SP3.gz",
    ]
    for name, data in files.items():
        assert b"SIMULATED" in (gzip if name.endswith("gz") else ncompress).decompress(data)[:2000]


def test_biases_follow_the_seed_and_not_the_day(tmp_path):
    biases = simulate_day(tmp_path, DAY, SMALL).biases
    assert simulate_day(tmp_path, date(2022, 7, 1), SMALL).biases == biases
    assert simulate_day(tmp_path, DAY, replace(SMALL, seed=1)).biases != biases


def test_reference_can_be_left_out(tmp_path):
    simulate_day(tmp_path, DAY, replace(SMALL, with_reference=False))
    assert len(contents(tmp_path)) == 4
    assert not list(tmp_path.glob("*GIM*"))


@pytest.mark.parametrize(("orbit_class", "reference_class"), [("final", "rapid"), ("rapid", "final")])
def test_products_read_back_as_the_truth_and_state_their_class(tmp_path, orbit_class, reference_class):
    truth = simulate_day(
        tmp_path, DAY, replace(SMALL, orbit_class=orbit_class, reference_class=reference_class)
    )

    def read(parse, pattern):
        (path,) = tmp_path.glob(pattern)
        return parse(path.read_bytes(), "nameless")

    assert read(parse_sp3, f"SIM0OPS{orbit_class[:3].upper()}*").header.product_class == orbit_class
    assert len(read(parse_biases, "P1C1*").satellites("G", "C1W-C1C")) == 32
    reference = read(parse_ionex, f"COD0OPS{reference_class[:3].upper()}*")
    assert (reference.agency, reference.product_class) == ("COD", reference_class)
    np.testing.assert_allclose(reference.maps.vtec_tecu, truth.maps.vtec_tecu, atol=0.0501)
    found, expected = (
        {(bias.system, bias.pair, bias.prn, bias.station): bias.value_ns for bias in source.biases}
        for source in (reference, truth)
    )
    assert found == pytest.approx(expected, abs=6e-4)
