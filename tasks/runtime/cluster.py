"""Runs a day's tasks on a Dask cluster, whose workers share only the store, the output and the cache.

Prefect sends a task or flow to a worker with a copy of each global value that its body names. A lock cannot
be copied, so a task that needs one takes it in a plain function that it calls.
"""

import socket
from urllib.parse import urlsplit

from distributed import Client
from prefect.settings import get_current_settings
from prefect_dask.task_runners import DaskTaskRunner

from ionocore.errors import IonogimError
from ionogim.tasks.job import log
from ionogim.tasks.runtime.errors import UsageError


def cluster_runner(address: str) -> DaskTaskRunner:
    """Each day gets its own client. A shared default client would be closed by the first day that ends."""
    return DaskTaskRunner(address=address, client_kwargs={"set_as_default": False})


def check_cluster(address: str) -> None:
    """Raise one error, before any day starts, if the cluster would make every day fail."""
    api = urlsplit(get_current_settings().api.url or "")
    try:
        with Client(address, set_as_default=False) as client:
            workers = len(client.nthreads())
            is_private = api.hostname in ("127.0.0.1", "localhost")
            reached = client.run(_is_listening, api.port or 80) if is_private else {}
    except ValueError:
        raise UsageError("write the Dask scheduler's address as tcp://host:8786") from None
    except OSError:
        raise IonogimError(f"the Dask scheduler at {address} does not answer") from None
    if not all(reached.values()):
        raise IonogimError(
            "Dask workers on other machines need PREFECT_API_URL set to a server that they reach"
        )
    log.info("Dask has %d workers%s", workers, "" if workers else "; waiting for one")


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
