"""The worker of ``ionogim serve``."""

import asyncio
import os
import signal
from collections.abc import Callable

from prefect.workers.process import ProcessWorker

from ionogim.deployments.definitions import POOL

_POLL_S = 1.0


def work(keep_going: Callable[[], bool]) -> None:
    """Start the runs that fall due, until SIGTERM or SIGINT, or until told. Runs in progress are stopped."""
    asyncio.run(_work(keep_going))


async def _work(keep_going: Callable[[], bool]) -> None:
    with_healthcheck = "PREFECT_WORKER_WEBSERVER_PORT" in os.environ
    worker = asyncio.create_task(ProcessWorker(POOL).start(with_healthcheck=with_healthcheck))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, worker.cancel)
    while not worker.done() and keep_going():
        await asyncio.wait([worker], timeout=_POLL_S)
    worker.cancel()
    await asyncio.wait([worker])
    if not worker.cancelled():
        worker.result()
