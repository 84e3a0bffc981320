import pytest

from ionocore.archive.files import product_files
from ionocore.archive.writer import publish
from tests.archive.regions import PACIFIC, make_regional
from tests.deployments.cli.days import FINAL, METRICS, RAPID, WITHOUT_LAYERS


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("commands"))
    publish(url, RAPID, {})
    publish(url, FINAL, METRICS)
    publish(url, WITHOUT_LAYERS, {"status": "unvalidated", "vtec": None})
    return url


@pytest.fixture(scope="session")
def final_files():
    return product_files(FINAL)


@pytest.fixture(scope="session")
def ionex(tmp_path_factory, final_files):
    name, data = next(iter(final_files.items()))
    path = tmp_path_factory.mktemp("ionex") / name
    path.write_bytes(data)
    return str(path)


@pytest.fixture(scope="session")
def regional_url(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("regional"))
    publish(url, make_regional(PACIFIC), {})
    return url
