"""The process in which the soak test's flows run. It holds nothing of the test, so its size is the product's.

Two economies make hundreds of solves with the default preset affordable: the map has a node every two hours, and the
layers get few iterations. Neither changes which steps are taken.
"""

import gc
import itertools
import logging
import multiprocessing
import os
import re
import signal
import socket
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from functools import partial
from logging.handlers import BufferingHandler

import psutil
import time_machine

from ionocore import pipeline
from ionocore.errors import IonogimError
from ionocore.solve.method import OPERATIONAL, PRESETS
from ionocore.storage import Folder
from ionogim.deployments.cli.main import reuse_freed_memory
from ionogim.deployments.cli.progress import hide_prefect_lines
from ionogim.flows.backfill import backfill
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from tests.flows.support import loopback_only
from tests.tasks.download.mirrors import forget_hosts

FLOWS = {"daily": daily, "catch-up": catch_up, "backfill": backfill}


class Production:
    def __init__(self, pool):
        self.pool = pool
        self.process = psutil.Process(self.call(os.getpid))

    def call(self, function, *arguments, **keywords):
        return self.pool.submit(function, *arguments, **keywords).result()

    def resident_mb(self):
        return self.process.memory_info().rss / 1e6

    def cpu_s(self):
        return sum(self.process.cpu_times()[:2])


@contextmanager
def production():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare) as pool:
        started = Production(pool)
        try:
            yield started
        finally:
            with suppress(psutil.NoSuchProcess):
                started.process.kill()


def _prepare():
    reuse_freed_memory()  # as every command does
    gc.freeze()  # likewise
    hide_prefect_lines()
    socket.getaddrinfo = loopback_only
    PRESETS["operational"] = replace(OPERATIONAL, node_step_s=7200)
    pipeline.refine = partial(pipeline.refine, effort=0.1)
    pipeline.fit_seam = partial(pipeline.fit_seam, effort=0.1)


def run_flow(now, name, *arguments, **keywords):
    """What the flow returns at that simulated time, or None if it fails; and the days that it solved."""
    forget_hosts()
    result, heard, log = None, BufferingHandler(capacity=10**6), logging.getLogger("ionogim")
    log.setLevel(logging.INFO)
    log.addHandler(heard)
    with time_machine.travel(now), suppress(IonogimError):
        result = FLOWS[name](*arguments, **keywords)
    log.removeHandler(heard)
    lines = "\n".join(record.getMessage() for record in heard.buffer)
    heard.close()
    return result, list(map(date.fromisoformat, re.findall(r"(\d{4}-\d\d-\d\d): making the maps", lines)))


def die_at_write(number):
    """From now on, the process is killed just before that write to the archive."""
    writes, write = itertools.count(1), Folder.write

    def write_or_die(folder, key, *arguments, **keywords):
        if "gim.zarr" in folder.url and next(writes) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        write(folder, key, *arguments, **keywords)

    Folder.write = write_or_die


def leak_strings(count, _kept=[]):  # noqa: B006
    """Small strings, which Python keeps in memory of its own and not in the C library's heap."""
    _kept.extend(f"{number:0100}" for number in range(count))
