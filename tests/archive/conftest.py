import pytest

from tests.s3 import bucket, s3_server  # noqa: F401


@pytest.fixture(params=["disk", "s3"])
def anywhere(request, tmp_path):
    """Where a store is still to be made."""
    return f"{tmp_path if request.param == 'disk' else request.getfixturevalue('bucket')}/gim.zarr"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "gim.zarr"
