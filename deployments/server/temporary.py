"""A Prefect server for the length of one command, where the user has none.

Prefect would start one itself, but only when the first flow is called, and after importing the server a
second time in the client. This one starts first and loads while the command does other work. Run as a
module, this file is the server.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ionocore.errors import IonogimError

_SERVER_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    # Nobody will look at this server's history, and recording it costs more than running the tasks.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "OMP_NUM_THREADS": "1",
}


class TemporaryServer:
    """It listens on loopback, forgets everything when it ends, and ends with its parent however that dies."""

    def __init__(self) -> None:
        self._home = Path(tempfile.mkdtemp(prefix="ionogim-prefect-"))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        search = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        with socket.create_server(("127.0.0.1", 0)) as listener, (self._home / "log").open("wb") as log:
            self.api_url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(listener.fileno())],
                env=inherited | _SERVER_SETTINGS | {"PREFECT_HOME": str(self._home), "PYTHONPATH": search},
                cwd=self._home,
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        self.settled = threading.Event()  # it is up, or it has died
        self._is_up = False
        threading.Thread(target=self._watch, daemon=True).start()

    def wait(self) -> None:
        self.settled.wait()
        if not self._is_up:
            last_words = (self._home / "log").read_text(errors="replace").strip().splitlines()[-1:]
            raise IonogimError(f"Prefect's temporary server did not start: {''.join(last_words)}")

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._home, ignore_errors=True)

    def _watch(self) -> None:
        self._is_up = any(line == b"ready\n" for line in self._process.stdout or ())
        self.settled.set()


@contextmanager
def prefect_api(*, always_temporary: bool = False) -> Iterator[TemporaryServer | None]:
    """Within this, flows run against the user's server if one is configured, else against the one yielded."""
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
    os.environ.setdefault("DO_NOT_TRACK", "1")
    if os.environ.get("PREFECT_API_URL") and not always_temporary:
        yield None
        return
    server = TemporaryServer()
    try:
        from prefect import settings  # slow, so a profile is looked at only once the server is on its way

        if settings.get_current_settings().api.url and not always_temporary:
            server.stop()
            yield None
            return
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(
                filter(None, [os.environ.get(name.upper()), os.environ.get(name), "127.0.0.1"])
            )
        quiet = {"api.url": server.api_url, "logging.to_api.enabled": False}
        with settings.temporary_settings(quiet), _without_events():  # type: ignore[arg-type]
            yield server
    finally:
        server.stop()


@contextmanager
def _without_events() -> Iterator[None]:
    """This server would only drop them, and each station's task makes three."""
    from prefect.events.clients import NullEventsClient
    from prefect.events.worker import EventsWorker

    EventsWorker.set_client_override(NullEventsClient)
    try:
        yield
    finally:
        EventsWorker.set_client_override(None)


def _serve(listener_fd: int) -> None:
    import gc

    def follow_parent() -> None:
        os.read(0, 1)  # returns when the parent's end of the pipe closes
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    gc.disable()  # the import makes millions of objects and no garbage
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # An empty database needs no migrations, which would take longer than all the rest of the start.
            database = provide_database_interface()
            async with (await database.engine()).begin() as connection:
                for table in database.Base.metadata.tables.values():
                    await connection.execute(CreateTable(table))
                    for index in table.indexes:
                        await connection.execute(CreateIndex(index, if_not_exists=True))
            await super().startup(sockets)
            gc.freeze()
            gc.enable()
            if self.started:
                print("ready", flush=True)

    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", timeout_keep_alive=600)
    Server(config).run([socket.socket(fileno=listener_fd)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
