"""The only module that uses undocumented parts of Prefect. Both uses make the temporary server cheaper.

docs/design.md gives the time that each saves. If a release of Prefect moves or changes these parts,
ionogim goes on in the documented way, and only that time is lost.
"""

import gc
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_SETTINGS = {"server.database.migrate_on_start": False}
_ROUTES_USED = ("/admin", "/csrf-token", "/flows", "/flow_runs", "/task_runs", "/automations", "/artifacts")


def serve_without_migrations(listener: socket.socket) -> None:
    """Answer Prefect's API on the socket, from an empty database whose tables are created directly.

    ``prefect server start`` would reach the same tables by replaying every migration in Prefect's history.
    If this function returns or raises, the caller starts that command instead.
    """
    gc.disable()  # the imports make millions of objects and no garbage
    import uvicorn
    from prefect.server.api import server as api
    from prefect.server.database import provide_database_interface
    from prefect.settings import temporary_settings
    from sqlalchemy.schema import CreateIndex, CreateTable

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            database = provide_database_interface()
            async with (await database.engine()).begin() as connection:
                for table in database.Base.metadata.tables.values():
                    await connection.execute(CreateTable(table))
                    for index in table.indexes:
                        await connection.execute(CreateIndex(index, if_not_exists=True))
            await super().startup(sockets)
            gc.freeze()
            gc.enable()

    # FastAPI prepares each group of routes when a request first passes it, so ours are put at the front.
    api.API_ROUTERS = tuple(sorted(api.API_ROUTERS, key=lambda group: group.prefix not in _ROUTES_USED))  # type: ignore[assignment]
    with temporary_settings(_SETTINGS):  # type: ignore[arg-type]
        app = api.create_app(ephemeral=True)
        Server(uvicorn.Config(app, log_level="error", timeout_keep_alive=600)).run([listener])


@contextmanager
def without_events() -> Iterator[None]:
    """Within this, Prefect sends no events. Each task makes three, and a temporary server has no use for them."""
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError, TypeError):
            from prefect.events.clients import NullEventsClient
            from prefect.events.worker import EventsWorker

            EventsWorker.set_client_override(NullEventsClient)
            stack.callback(EventsWorker.set_client_override, None)
        yield
