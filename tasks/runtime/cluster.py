"""Many machines, through Dask. Its workers share nothing with the flow but the store, output and cache."""

import socket
import sys
from typing import Any
from urllib.parse import urlsplit

from distributed import Client
from prefect.context import FlowRunContext
from prefect.settings import get_current_settings
from prefect_dask.task_runners import DaskTaskRunner

from ionocore.errors import IonogimError
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.job import log


class ClusterRunner(DaskTaskRunner):
    def submit(self, task: Any, *arguments: Any, **keywords: Any) -> Any:
        _pickle_by_name(task)
        if (context := FlowRunContext.get()) and context.flow:  # the flow travels with each of its tasks
            _pickle_by_name(context.flow)
        return super().submit(task, *arguments, **keywords)


def cluster_runner(address: str) -> ClusterRunner:
    """Each day has a client of its own; as the process's default, one day's would be closed under another."""
    return ClusterRunner(address=address, client_kwargs={"set_as_default": False})


def check_cluster(address: str) -> None:
    """Refuse once, before any day, what would fail every one of them."""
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


def _pickle_by_name(decorated: Any) -> None:
    """A decorator has taken the function's name, so it would travel as code, with copies of the globals
    that it uses; locks among them cannot. Under the name ``decorated.fn`` a worker imports it instead."""
    function = decorated.fn
    named = getattr(sys.modules[function.__module__], function.__name__, None)
    if hasattr(named, "fn"):
        function.__qualname__ = f"{function.__name__}.fn"
