"""A scheduled run in a process of its own, which is killed just before one of its writes to the archive.

Arguments: the simulated time, the number of that write, and the day.
"""

import itertools
import os
import signal
import sys
from datetime import datetime

import time_machine

from ionocore.storage import Folder
from ionogim.flows.daily import daily

now, fatal_write, day = sys.argv[1:]
writes, write = itertools.count(1), Folder.write


def write_or_die(folder, key, *arguments, **keywords):
    if "gim.zarr" in folder.url and next(writes) == int(fatal_write):
        os.kill(os.getpid(), signal.SIGKILL)
    write(folder, key, *arguments, **keywords)


Folder.write = write_or_die
with time_machine.travel(datetime.fromisoformat(now)):
    daily(day)
