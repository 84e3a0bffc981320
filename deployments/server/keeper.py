"""Runs a command that must not outlive this process, even if this process is killed.

A small process, the keeper, stands between the two. It reads from a pipe whose other end only we hold. The
operating system closes that end when we die, and the keeper then ends the command and all that the command
has started. Run as a module, this file is the keeper.
"""

import select
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psutil

_GRACE_S = 4.0
_POLL_S = 1.0


@contextmanager
def kept(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the command, and stop it on leaving. The process that is yielded ends if the command ends.

    The options are those of ``subprocess.Popen``. In a session of its own, the command does not get the
    terminal's Ctrl-C, so the caller decides in which order its commands stop.
    """
    keeper = [sys.executable, "-m", __name__, *command]
    with subprocess.Popen(keeper, stdin=subprocess.PIPE, start_new_session=True, **options) as process:
        yield process


def _keep(command: Sequence[str]) -> None:
    child = psutil.Popen(command, stdin=subprocess.DEVNULL)
    # The descendants are noted all along, because they can no longer be found once the command has died.
    family: set[psutil.Process] = set()
    while child.poll() is None and not select.select([sys.stdin], [], [], _POLL_S)[0]:
        family = {member for member in family if member.is_running()} | _descendants(child)
    family |= _descendants(child)
    with suppress(psutil.NoSuchProcess):
        child.terminate()
    _kill(family)  # a flow run may be killed at any moment without harm, and could not interrupt a solve
    with suppress(psutil.TimeoutExpired):
        child.wait(_GRACE_S)
    _kill([*_descendants(child), child])


def _descendants(process: psutil.Process) -> set[psutil.Process]:
    try:
        return set(process.children(recursive=True))
    except psutil.NoSuchProcess:
        return set()


def _kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


if __name__ == "__main__":
    _keep(sys.argv[1:])
