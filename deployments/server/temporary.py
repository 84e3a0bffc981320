"""A Prefect server for the length of one command, for users who have none.

Prefect would start one itself, but only when the first flow is called, and the command would wait for it.
This one starts first, and loads while the command does other work. Run as a module, this file is the server.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ionocore.errors import IonogimError
from ionogim.deployments.server import shortcuts
from ionogim.deployments.server.local import HOST, comes_up, prepare_for_prefect, server_command

_SERVER_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # Nobody will look at this server's history, and recording it costs more than running the tasks.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "OMP_NUM_THREADS": "1",
}


class TemporaryServer:
    """It listens on loopback, forgets everything when it ends, and ends when this process does."""

    def __init__(self) -> None:
        self.home = Path(tempfile.mkdtemp(prefix="ionogim-prefect-"))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        search = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        with socket.create_server((HOST, 0)) as listener, (self.home / "log").open("wb") as log:
            port = listener.getsockname()[1]
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(listener.fileno())],
                env=inherited | _SERVER_SETTINGS | {"PREFECT_HOME": str(self.home), "PYTHONPATH": search},
                cwd=self.home,
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.api_url = f"http://{HOST}:{port}/api"
        self.settled = threading.Event()  # set once the server is up or has failed
        self._is_up = False
        threading.Thread(target=self._watch, args=[port], daemon=True).start()

    def wait(self) -> None:
        """Return when the server answers. Raises IonogimError if it never will."""
        self.settled.wait()
        if not self._is_up:
            last_line = (self.home / "log").read_text(errors="replace").strip().splitlines()[-1:]
            raise IonogimError(f"Prefect's temporary server did not start: {''.join(last_line)}")

    def stop(self) -> None:
        with self._process:
            if self._process.poll() is None:
                os.killpg(self._process.pid, signal.SIGKILL)
        shutil.rmtree(self.home, ignore_errors=True)

    def _watch(self, port: int) -> None:
        self._is_up = comes_up(port, lambda: self._process.poll() is None)
        self.settled.set()


@contextmanager
def starting_server(*, always: bool = False) -> Iterator[TemporaryServer | None]:
    """Start a temporary server unless PREFECT_API_URL names one. It returns at once, and imports nothing."""
    prepare_for_prefect()
    if os.environ.get("PREFECT_API_URL") and not always:
        yield None
        return
    server = TemporaryServer()
    try:
        yield server
    finally:
        server.stop()


@contextmanager
def prefect_api(server: TemporaryServer | None, *, always: bool = False) -> Iterator[TemporaryServer | None]:
    """Within this, flows use the server that is yielded, or if that is None, the one that the user configured."""
    from prefect import settings

    if server and not always and settings.get_current_settings().api.url:  # named in a Prefect profile
        server.stop()
        server = None
    if server is None:
        yield None
        return
    quiet = {"api.url": server.api_url, "logging.to_api.enabled": False}
    with settings.temporary_settings(quiet), shortcuts.without_events():  # type: ignore[arg-type]
        yield server


def _serve(listener: socket.socket) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    port = listener.getsockname()[1]
    try:
        with listener:
            shortcuts.serve_without_migrations(listener)
    except (Exception, SystemExit):
        traceback.print_exc()
    # The shortcut does not fit this release of Prefect. It may have left some tables, so start afresh.
    fresh = {"PREFECT_HOME": tempfile.mkdtemp(dir=os.environ["PREFECT_HOME"])}
    subprocess.run([*server_command(port), "--no-services"], env=os.environ | fresh, check=False)


def _end_with_parent() -> None:
    with suppress(OSError):
        os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
    shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
