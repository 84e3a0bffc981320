"""Where a day's tasks run: on threads of this process, or on the workers of a Dask cluster.

Dask's workers share only the store, the output and the cache. Prefect sends a task or flow to a worker with a
copy of each global value that its body names. A lock cannot be copied, so a task that needs one takes it in a
plain function that it calls.
"""

import socket
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ionocore.errors import IonogimError
from ionocore.parallel import CORES
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.logs import log

_DOWNLOAD_THREADS = 14  # they mostly wait for servers, so they come on top of one thread for each core


def task_runner(dask_scheduler: str | None) -> TaskRunner[Any]:
    """Threads use all the cores, because the compiled kernels release Python's global lock."""
    if not dask_scheduler:
        return ThreadPoolTaskRunner(max_workers=CORES + _DOWNLOAD_THREADS)
    from prefect_dask.task_runners import DaskTaskRunner

    # Each day gets its own client. A shared default client would be closed by the first day that ends.
    return DaskTaskRunner(address=dask_scheduler, client_kwargs={"set_as_default": False})


def check_cluster(address: str) -> None:
    """Raise one error, before any day starts, if the Dask cluster would make every day fail."""
    if not find_spec("prefect_dask"):
        raise UsageError("a Dask scheduler needs the extra: pip install 'ionogim[dask]'")
    from distributed import Client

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
