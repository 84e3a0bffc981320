import pytest

from tests.faults.network import Network


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    return Network(tmp_path_factory.mktemp("clean"))
