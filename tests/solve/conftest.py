from dataclasses import replace
from datetime import date

import pytest

from benchmarks.days import arcs_of
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.stack import stack_days
from tests.solve.support import QUICK

DAY = date(2020, 1, 1)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The demo's day: its folder and its truth."""
    folder = tmp_path_factory.mktemp("simulated")
    return folder, simulate_day(folder, DAY, Scenario())


@pytest.fixture(scope="session")
def simulated_arcs(simulated):
    return arcs_of(simulated[0], DAY, OPERATIONAL)


@pytest.fixture(scope="session")
def sparse_arcs(simulated_arcs):
    """Every second station: S001, S003 and so on."""
    return replace(simulated_arcs, stations=simulated_arcs.stations[::2])


@pytest.fixture(scope="session")
def sparse_reduction(sparse_arcs):
    return sparse_arcs.reduced(QUICK)


@pytest.fixture(scope="session")
def clean(sparse_reduction):
    return stack_days(sparse_reduction, [], QUICK, None)
