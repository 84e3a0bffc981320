"""Writers in processes of their own, for the tests that kill them or race them."""

import itertools
import multiprocessing
import os
import signal

from ionocore.archive.writer import publish
from ionocore.storage import Folder

# Children are forked from a server that has no threads and has imported what they need.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload([__name__, "s3fs"])


def start(target, *arguments):
    process = CONTEXT.Process(target=target, args=arguments, daemon=True)
    process.start()
    return process


def exit_code(process):
    process.join()
    return process.exitcode


def die_at_write(number, url, solution, metrics):
    """SIGKILL once that write's bytes are on disk, before they take their name."""
    writes, replace = itertools.count(), os.replace

    def replace_or_die(source, target):
        if next(writes) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    os.replace = replace_or_die
    publish(url, solution, metrics)


def publish_together(barrier, environment, url, solution):
    os.environ.update(environment)
    Folder(url).names()  # connect first, so that the race is close
    barrier.wait(60)
    publish(url, solution, {"id": solution.provenance.solution_id})
