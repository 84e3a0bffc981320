"""The shortcuts work with the installed Prefect, and their absence costs only time."""

import re
import sys

import psutil
from prefect import flow, task
from prefect.events.clients import NullEventsClient
from prefect.events.worker import EventsWorker

from ionogim.deployments.server.temporary import prefect_api, starting_server
from tests.flows.support import ROOT

WITHOUT_THE_TABLES = """
import sys
if "ionogim.deployments.server.temporary" in sys.orig_argv:
    import prefect.server.database
    prefect.server.database.PrefectDBInterface.Base = None
"""


@task
def double(number):
    return 2 * number


@flow
def doubled(number):
    return double.submit(number).result()


def commands_of(server):
    family = [p for p in psutil.Process().children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE]
    return {p: " ".join(p.cmdline()) for p in family if p.cwd() == str(server.home.resolve())}


def test_they_are_taken():
    with starting_server(always=True) as starting, prefect_api(starting, always=True) as server:
        server.wait()
        assert doubled(2) == 4
        assert len(commands_of(server)) == 1
        assert EventsWorker.instance().client_type is NullEventsClient


def test_prefects_own_command_serves_when_its_insides_have_changed(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_THE_TABLES)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.delattr(EventsWorker, "set_client_override")
    with starting_server(always=True) as starting, prefect_api(starting, always=True) as server:
        server.wait()
        assert doubled(2) == 4
        commands = commands_of(server)
        assert any("prefect server start" in command for command in commands.values())
        EventsWorker.drain_all()
    left = psutil.wait_procs(commands, timeout=10)[1]
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []
    assert not server.home.exists()


def test_no_other_module_reaches_into_prefect():
    inside = re.compile(r"(from|import) prefect\.(server|events\.worker|(\w+\.)*_)|_sync=")
    modules = (path for top in ("deployments", "flows", "tasks") for path in (ROOT / top).rglob("*.py"))
    assert [path.name for path in modules if inside.search(path.read_text())] == ["shortcuts.py"]
