"""Synthetic solutions with every field filled, made in milliseconds and without observations."""

import hashlib
from dataclasses import replace
from datetime import date

import numpy as np

from ionocore.findings import Finding
from ionocore.model.geometry import earth_fixed
from ionocore.model.harmonics import on_grid
from ionocore.products import (
    GRID_LAT_DEG,
    GRID_LON_DEG,
    Bias,
    Geometry,
    Harmonics,
    HeldOut,
    InputFile,
    Maps,
    Provenance,
    Refinement,
    Shell,
    Solution,
    StationFit,
)
from ionocore.version import __version__

PAIRS = {"G": "C1W-C2W", "R": "C1P-C2P"}


def make_solution(
    day=date(2020, 1, 1),
    seed=0,
    *,
    product_class="final",
    preset="operational",
    simulated=True,
    stations=8,
    degree=15,
    layers=False,
):
    """The same arguments give the same solution; any other day, seed, class or preset gives another id.

    ``layers`` adds a refinement, further biases and a warning, and changes nothing else, not even the id.
    """
    rng = np.random.default_rng([day.toordinal(), seed])
    epochs = np.datetime64(day, "s") + np.arange(25) * np.timedelta64(3600, "s")
    nodes = epochs[:: 2 if preset == "classic" else 1]
    harmonics = _harmonics(rng, nodes, degree)
    vtec = np.maximum(on_grid(harmonics, epochs), 0.0)
    fits = tuple(_station(rng, number) for number in range(stations))
    identity = repr((day, seed, product_class, preset, simulated, stations, degree))
    solution = Solution(
        day=day,
        harmonics=harmonics,
        maps=Maps(epochs, GRID_LAT_DEG, GRID_LON_DEG, vtec, 0.5 + 0.05 * vtec),
        geometry=Geometry(15.0, 450.0) if preset == "classic" else Geometry(10.0, 506.7),
        biases=_biases(rng, fits),
        stations=fits,
        rejected={"BAD1": "no second frequency"},
        pierce_points=rng.poisson(0.5 * stations, (71, 73)),
        provenance=Provenance(
            solution_id=_digest(identity)[:16],
            product_class=product_class,
            inputs=(
                _input("orbit", "orbit.sp3", product_class),
                *(_input("observations", f"{fit.name}.crx.gz", "") for fit in fits),
            ),
            settings={"preset": preset, "systems": "GR"},
            software_version=__version__,
            simulated=simulated,
            stacked_days=(date.fromordinal(day.toordinal() - 1).isoformat(),),
        ),
        diagnostics={"unknowns": int(harmonics.coefficients_tecu.size), "sigma_tecu": 1.25},
        gps_only=_near(rng, harmonics),
        held_out=_held_out(rng, _near(rng, harmonics), tuple(fit.name for fit in fits[:2])),
    )
    return _with_layers(rng, solution) if layers else solution


def _with_layers(rng, solution):
    station = solution.stations[-1].name
    further = (
        Bias("G", PAIRS["G"], 12.5, 0.2, station=station, start_s=64800),
        Bias("G", "C1C-C1W", -1.25, 0.01, prn="G01", svn="G041", source="P1C12001.DCB"),
    )
    biases = tuple(
        replace(bias, end_s=64800) if (bias.station, bias.system) == (station, "G") else bias
        for bias in solution.biases
    )
    shells = tuple(
        wave_shell(rng, solution.day, height_km, step_s)
        for height_km, step_s in ((270.0, 900), (450.0, 900), (1100.0, 3600), (5000.0, 3600))
    )
    epochs = shells[1].epochs
    vtec = np.maximum(on_grid(solution.harmonics, epochs) + shells[1].correction_tecu, 0.0)

    def refitted(rows):
        return tuple(row if row.source else replace(row, value_ns=row.value_ns + 0.125) for row in rows)

    fine = Maps(epochs, GRID_LAT_DEG, GRID_LON_DEG, vtec, 0.3 + 0.04 * vtec)
    return replace(
        solution,
        biases=biases,
        further_biases=further,
        warnings=(Finding(station, "Its GPS bias stepped at 18:00.", "observations", "notice"),),
        refinement=Refinement(shells, fine, refitted(biases), refitted(further), {"iterations": 40}),
    )


def wave_shell(rng, day, height_km, step_s):
    """A travelling wave of about 1 TECU, in the archive's steps of 0.02 TECU."""
    time_s = np.arange(0, 86401, step_s)
    lat, lon = np.radians(GRID_LAT_DEG)[:, None], np.radians(GRID_LON_DEG)
    phase = rng.integers(2, 9) * lon + time_s[:, None, None] / rng.uniform(3000, 9000)
    wave = np.cos(lat) * np.sin(rng.uniform(4, 12) * lat + rng.uniform(0, 6)) * np.sin(phase)
    wave[..., -1] = wave[..., 0]
    epochs = np.datetime64(day, "s") + time_s.astype("timedelta64[s]")
    return Shell(height_km, epochs, GRID_LAT_DEG, GRID_LON_DEG, np.rint(wave * 50).astype(int) * 0.02)


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()


def _input(kind, name, product_class):
    return InputFile(kind, name, f"https://archive.example/{name}", _digest(name), product_class)


def _harmonics(rng, nodes, degree):
    degrees = np.floor(np.sqrt(np.arange((degree + 1) ** 2)))
    steady = rng.normal(size=degrees.size)
    coefficients = (steady + 0.2 * rng.normal(size=(nodes.size, degrees.size))) * 3 / (degrees + 1) ** 2
    coefficients[:, 0] += 14.0
    coefficients[:, 2] += 5.0  # the day side
    return Harmonics(nodes, coefficients, "geomagnetic", 80.6, -72.7)


def _near(rng, harmonics):
    coefficients = harmonics.coefficients_tecu * rng.normal(1.0, 0.03, harmonics.coefficients_tecu.shape)
    return Harmonics(
        harmonics.epochs, coefficients, harmonics.frame, harmonics.pole_lat_deg, harmonics.pole_lon_deg
    )


def _station(rng, number):
    x, y, z = earth_fixed(np.degrees(np.arcsin(rng.uniform(-0.95, 0.95))), rng.uniform(-180, 180), 100.0)
    return StationFit(
        name=f"S{number:03d}",
        position_m=(float(x), float(y), float(z)),
        systems="GR",
        arcs=int(rng.integers(60, 120)),
        observations=int(rng.integers(3000, 5000)),
        residual_rms_tecu=float(rng.uniform(0.8, 2.0)),
    )


def _biases(rng, fits):
    biases = []
    for system, count in (("G", 32), ("R", 24)):
        values = rng.normal(0.0, 4.0, count)
        biases += [
            Bias(
                system, PAIRS[system], float(value), 0.02, prn=f"{system}{n:02d}", svn=f"{system}{n + 40:03d}"
            )
            for n, value in enumerate(values - values.mean(), start=1)
        ]
    for system, pair in PAIRS.items():
        biases += [Bias(system, pair, float(rng.normal(0.0, 10.0)), 0.1, station=fit.name) for fit in fits]
    link = Bias("R", PAIRS["R"], float(rng.normal()), 0.3, prn="R01", station=fits[0].name, svn="R041")
    return (*biases, link)


def _held_out(rng, harmonics, stations, arcs_each=4, length=24):
    """Passes whose slant TEC is noise: they have the form of real ones, and say nothing of the map."""
    arcs = len(stations) * arcs_each
    arc = np.repeat(np.arange(arcs), length)
    step = np.tile(np.arange(length), arcs)
    return HeldOut(
        stations=stations,
        harmonics=harmonics,
        station=arc // arcs_each,
        arc=arc,
        time_s=300.0 * (rng.integers(0, 288 - length, arcs)[arc] + step),
        elevation_rad=np.radians(16.0 + 60.0 * np.sin(np.pi * step / length)),
        lat_deg=rng.uniform(-60, 60, arcs)[arc] + 0.3 * step,
        lon_deg=rng.uniform(-170, 160, arcs)[arc] + 0.3 * step,
        slant_tecu=rng.normal(20.0, 1.0, arc.size),
    )
