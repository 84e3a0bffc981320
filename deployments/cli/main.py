"""The command line. Exit status: 0 for success, 1 for a failure, 2 for a wrong call."""

import ctypes
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from cyclopts import App, CycloptsError

from ionocore.errors import IonogimError
from ionocore.version import __version__
from ionogim.deployments.cli import (
    checks,
    compare,
    export,
    forecast,
    inspect,
    plot,
    run,
    serve,
    slant,
    status,
    tec,
    vtec,
)
from ionogim.tasks.runtime.errors import UsageError

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # glibc's malloc.h
_KEPT_BYTES = 2**31 - 1


app = App(
    name="ionogim",
    help="Daily global ionosphere maps and code biases from IGS GNSS observations.",
    version=__version__,
    help_format="plaintext",
    result_action="return_value",
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    run.demo,
    run.run,
    run.live,
    run.backfill,
    run.catch_up,
    run.restore,
    serve.serve,
    serve.deploy,
    status.status,
    vtec.vtec,
    slant.slant,
    tec.tec,
    plot.plot,
    export.export,
    forecast.forecast,
    compare.compare,
    inspect.inspect,
    checks.sources,
    checks.test_alert,
)
for order, command in enumerate(_COMMANDS):
    app.command(command, sort_key=order)


def main(arguments: Sequence[str] | None = None) -> None:
    reuse_freed_memory()
    # The settings are slow to import, and most calls have no such variable.
    if any(name.upper().startswith("IONOGIM_") for name in os.environ):
        from ionogim.tasks.runtime.settings import warn_of_misspelt_variables

        warn_of_misspelt_variables()
    try:
        app(arguments, exit_on_error=False)
    except CycloptsError:
        sys.exit(2)
    except (UsageError, IonogimError) as error:
        print(f"ionogim: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except KeyboardInterrupt:
        print("ionogim: interrupted; run the same command again to resume", file=sys.stderr, flush=True)
        os._exit(130)  # a solve in another thread cannot be stopped, and nothing is lost by leaving it
    except BrokenPipeError:
        os._exit(0)


def reuse_freed_memory() -> None:
    """Have glibc keep one heap for all threads, in place of asking the kernel for each large array.

    The kernel clears every fresh page, which is slow. Call it before any thread starts.
    """
    with suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, _KEPT_BYTES)):
            mallopt(option, value)
