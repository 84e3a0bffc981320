from datetime import date

import pytest

from ionocore.simulate.day import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL
from tests.days import arcs_of

DAY = date(2020, 1, 1)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The demo's day: its folder and its truth."""
    folder = tmp_path_factory.mktemp("simulated")
    return folder, simulate_day(folder, DAY, Scenario())


@pytest.fixture(scope="session")
def simulated_arcs(simulated):
    return arcs_of(simulated[0], DAY, OPERATIONAL)
