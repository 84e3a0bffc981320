"""Every public function and method is documented in full, and the examples in its docstring run.

The examples run in a folder that holds an archive of two days, an IONEX file and one simulated station's day.
They can use the names ``ionocore``, ``np`` and ``archive``. So can those in docs/python.md and docs/archive.md.
"""

import doctest
import gzip
import inspect
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ionocore
from benchmarks.solutions import make_solution
from ionocore.archive.files import product_files
from ionocore.archive.reader import Archive
from ionocore.archive.writer import publish
from ionocore.model.geometry import earth_fixed
from ionocore.products import OrbitNodes
from ionocore.simulate.constellations import constellation
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from tests.archive.updates import ROTI

DOCS = Path(__file__).parents[1] / "docs"
IONEX = "IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz"
RINEX = "ALIC00AUS_R_20200010000_01D_30S_MO.rnx"

_EXPORTED = {name: getattr(ionocore, name) for name in ionocore.__all__}
FUNCTIONS = {name: value for name, value in _EXPORTED.items() if inspect.isfunction(value)}
METHODS = {
    f"Archive.{name}": value for name, value in inspect.getmembers(Archive) if not name.startswith("_")
}
PUBLIC = FUNCTIONS | METHODS

# What the description of an argument must mention, by the argument's name.
CONVENTIONS = {
    r"lat": "[Gg]eocentric|[Gg]eodetic",
    r"lon": "east",
    r"time": "UTC|GPS time",
    r".*_deg": "degrees",
    r".*_m": "metres",
    r".*_s": "seconds",
    r".*_hz": "hertz",
}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder, day = tmp_path_factory.mktemp("examples"), date(2020, 1, 1)
    scenario = Scenario(stations={"ALIC": tuple(earth_fixed(-23.67, 133.89, 603.0))}, interval_s=30)
    truth = simulate_day(folder / "simulated", day, scenario)
    (station,) = (folder / "simulated").glob("ALIC*")
    (folder / RINEX).write_bytes(gzip.decompress(station.read_bytes()))
    time_s = np.arange(0.0, 86401.0, 900.0)
    sky = [constellation(system, day, time_s) for system in scenario.systems]
    position_m = np.concatenate([system.position_m for system in sky]).swapaxes(0, 1)
    orbits = OrbitNodes(time_s, tuple(prn for system in sky for prn in system.prns), position_m)
    maps = replace(truth.maps, rms_tecu=np.ones_like(truth.maps.vtec_tecu))
    first = replace(make_solution(day, layers=True), orbits=orbits, roti=ROTI, maps=maps, biases=truth.biases)
    first = replace(first, refinement=replace(first.refinement, biases=truth.biases))
    for solution in (first, make_solution(date(2020, 1, 2), layers=True)):
        publish(folder / "gim.zarr", solution, {"status": "ok"})
    (folder / IONEX).write_bytes(product_files(first)[IONEX])
    return folder


def sections(function):
    """The text under each numpy-style heading; the text before the first is under the empty name."""
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return {"": parts[0]} | dict(zip(parts[1::2], parts[2::2], strict=True))


def descriptions(parameters):
    entries = re.findall(r"^(\S[^:\n]*).*\n((?: +.*\n?)+)", parameters, flags=re.MULTILINE)
    return {name.strip(): text for names, text in entries for name in names.split(",")}


def run_examples(text, name):
    names = {"ionocore": ionocore, "np": np, "archive": ionocore.open_archive("gim.zarr")}
    test, report = doctest.DocTestParser().get_doctest(text, names, name, None, 0), []
    assert any(example.want for example in test.examples), "no example shows its result"
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    assert (failed, attempted) == (0, len(test.examples)), "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_gives_the_result_every_argument_and_the_errors(name):
    found = sections(PUBLIC[name])
    assert found[""].strip()
    assert re.search(r"^\w+Error\b.*\n +\S", found.get("Raises", ""), flags=re.MULTILINE)
    described = descriptions(found.get("Parameters", ""))
    assert set(described) == set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    for argument, text in described.items():
        for pattern, convention in CONVENTIONS.items():
            assert not re.fullmatch(pattern, argument) or re.search(convention, text), (argument, convention)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(examples, monkeypatch, name):
    monkeypatch.chdir(examples)
    run_examples(sections(PUBLIC[name])["Examples"], name)


@pytest.mark.parametrize("page", ["python.md", "archive.md"])
def test_the_examples_in_the_manual_run(examples, monkeypatch, page):
    monkeypatch.chdir(examples)
    run_examples(
        "\n".join(re.findall(r"```pycon\n(.*?)```", (DOCS / page).read_text(), flags=re.DOTALL)), page
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_path_may_start_with_a_tilde_and_the_result_comes_back_from_netcdf(
    examples, monkeypatch, tmp_path, name
):
    monkeypatch.setenv("HOME", str(examples))
    dataset = {
        "open_archive": lambda: ionocore.open_archive("~/gim.zarr").maps(),
        "open_ionex": lambda: ionocore.open_ionex(f"~/{IONEX}").maps(),
        "read_ionex": lambda: ionocore.read_ionex(f"~/{IONEX}"),
        "read_observations": lambda: ionocore.read_observations(Path("~", RINEX)),
        "station_tec": lambda: ionocore.station_tec(f"~/{RINEX}", "~/gim.zarr"),
    }[name]()
    dataset.to_netcdf(tmp_path / "saved.nc")
    saved = xr.load_dataset(tmp_path / "saved.nc")
    xr.testing.assert_equal(saved, dataset)
    # NetCDF gives a list of one item back as that item.
    np.testing.assert_equal(
        *({key: np.ravel(value).tolist() for key, value in each.attrs.items()} for each in (saved, dataset))
    )


def test_every_error_says_what_it_is_for():
    errors = [value for value in _EXPORTED.values() if inspect.isclass(value)]
    assert errors and all(issubclass(error, ionocore.IonogimError) and error.__doc__ for error in errors)
