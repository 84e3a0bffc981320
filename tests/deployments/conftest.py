from tests.flows.conftest import call, prefect_client, webhook  # noqa: F401
