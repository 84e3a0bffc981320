"""Orphans and old runs, against a real server. The tests play the workers."""

import re
import threading
from datetime import UTC, datetime
from uuid import uuid4

import pytest
from prefect import flow, task
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import ArtifactCreate, LogCreate
from prefect.states import Cancelled, Completed, Crashed, Pending, Running

from ionogim.deployments.server.lasting import _lasting_name
from ionogim.deployments.server.temporary import prefect_api, starting_server
from ionogim.deployments.upkeep import (
    FLOW_NAMES,
    LIVE_FLOW_NAMES,
    POOL,
    crash_orphans,
    crash_runs_of,
    forget_runs,
)
from tests.flows.support import ROOT, wait_for


@flow(name="ionogim-day")
def our_flow():
    pass


@flow(name="my-ionogim-wrapper")
def their_flow():
    pass


@task
def step():
    pass


@pytest.fixture
def start(call, prefect):
    """Takes a deployment's run as far as a worker of that name would, with a day and a task within it."""
    assert call("deploy").status == 0
    started = []

    def start(deployment, worker):
        found = prefect.read_deployment_by_name(f"ionogim-{deployment}/{deployment}")
        run = prefect.create_flow_run_from_deployment(found.id)
        prefect.send_worker_heartbeat(POOL, worker)
        if prefect.set_flow_run_state(run.id, Pending()).state.is_pending():
            prefect.update_flow_run_labels(run.id, {"prefect.worker.name": worker})
            prefect.set_flow_run_state(run.id, Running())
            link = prefect.create_task_run(step, run.id, str(uuid4()))
            day = prefect.create_flow_run(our_flow, parent_task_run_id=link.id, state=Running())
            prefect.create_task_run(step, day.id, str(uuid4()), state=Running())
            started.append(day.id)
        started.append(run.id)
        return run.id

    yield start
    for run_id in started:
        prefect.delete_flow_run(run_id)


def states(prefect, run_id):
    """Of the run and of all within it."""
    within = {"flow_runs": {"id": {"any_": [str(run_id)]}}}
    found = [prefect.read_flow_run(run_id).state_name]
    found += [t["state_name"] for t in prefect.request("POST", "/task_runs/filter", json=within).json()]
    days = {"flow_runs": {"parent_flow_run_id": {"any_": [str(run_id)]}}}
    for day in prefect.request("POST", "/flow_runs/filter", json=days).json():
        found += states(prefect, day["id"])
    return set(found)


def test_a_restarted_worker_frees_its_own_slot_and_no_other(start, prefect):
    mine, theirs = start("daily", "mine"), start("catch-up", "theirs")
    assert states(prefect, start("daily", "mine")) == {"AwaitingConcurrencySlot"}
    crash_runs_of("mine")
    assert (states(prefect, mine), states(prefect, theirs)) == ({"Crashed"}, {"Running"})
    assert states(prefect, start("daily", "mine")) == {"Running"}


def test_a_live_update_waits_for_no_other_flow_and_a_second_one_is_not_queued(start, prefect):
    for deployment in ("daily", "catch-up"):
        start(deployment, "mine")
    assert [states(prefect, start("live", "mine")) for _ in range(2)] == [{"Running"}, {"Cancelled"}]


def test_only_the_runs_of_a_silent_worker_are_orphans(start, prefect):
    dead, alive = start("daily", "dead"), start("catch-up", "alive")
    by_hand = prefect.create_flow_run(our_flow, state=Running()).id
    over = threading.Event()

    def beat():
        while not over.wait(0.2):
            prefect.send_worker_heartbeat(POOL, "alive")

    beating = threading.Thread(target=beat)
    beating.start()
    try:
        crash_orphans(watch_s=3)
    finally:
        over.set()
        beating.join()
    assert [states(prefect, run) for run in (dead, alive, by_hand)] == [{"Crashed"}, {"Running"}, {"Running"}]
    assert states(prefect, start("daily", "alive")) == {"Running"}


def test_what_a_crashed_run_left_running_is_ended(start, prefect):
    run = start("daily", "alive")
    prefect.set_flow_run_state(run, Crashed())
    assert states(prefect, run) == {"Crashed", "Running"}
    crash_orphans(watch_s=0)
    assert states(prefect, run) == {"Crashed"}


def test_a_users_flow_in_our_pool_is_left_alone(start, prefect):
    ours = start("daily", "dead")
    deployment = prefect.create_deployment(prefect.create_flow(their_flow), "theirs", work_pool_name=POOL)
    try:
        theirs = prefect.create_flow_run_from_deployment(deployment, state=Running()).id
        prefect.update_flow_run_labels(theirs, {"prefect.worker.name": "dead"})
        crash_runs_of("dead")
        crash_orphans(watch_s=0)
        assert (states(prefect, ours), states(prefect, theirs)) == ({"Crashed"}, {"Running"})
    finally:
        prefect.delete_deployment(deployment)


def test_the_upkeep_knows_every_flow_of_ours():
    sources = [path.read_text() for name in ("flows", "deployments") for path in (ROOT / name).rglob("*.py")]
    names = set(re.findall(r'@flow\(\s*name="([^"]+)"', "".join(sources)))
    assert "ionogim-day" in names and names <= set(FLOW_NAMES)


def test_a_name_is_reused_only_once_its_worker_is_gone(tmp_path):
    with _lasting_name(tmp_path) as first, _lasting_name(tmp_path) as second:
        assert first != second
    with _lasting_name(tmp_path) as again, _lasting_name(tmp_path / "another home") as other:
        assert again in (first, second) and other not in (first, second)


@pytest.fixture
def empty_server():
    """A client of a server of its own. The session's has hundreds of runs, which are slow to delete."""
    with starting_server(always=True) as server, prefect_api(server, always=True):
        server.wait()
        with get_client(sync_client=True) as client:
            yield client


def test_old_runs_go_with_all_their_records_and_others_stay(empty_server):
    prefect = empty_server

    def run_of(a_flow, *, ended=True):
        run = prefect.create_flow_run(a_flow, state=Running())
        prefect.create_task_run(step, run.id, "0")
        prefect.create_artifact(ArtifactCreate(type="markdown", data="table", flow_run_id=run.id))
        line = LogCreate(name="test", level=20, message="", timestamp=datetime.now(UTC), flow_run_id=run.id)
        prefect.create_logs([line])
        if ended:
            prefect.set_flow_run_state(run.id, Completed())
        return str(run.id)

    def records(run_id):
        kinds = {
            "flow_runs": "id",
            "task_runs": "flow_run_id",
            "artifacts": "flow_run_id",
            "logs": "flow_run_id",
        }
        return [
            len(prefect.request("POST", f"/{kind}/filter", json={kind: {key: {"any_": [run_id]}}}).json())
            for kind, key in kinds.items()
        ]

    old, foreign, unfinished = run_of(our_flow), run_of(their_flow), run_of(our_flow, ended=False)
    namesake = run_of(their_flow.with_options(name="ionogim-daily-plots"))
    prefect.set_flow_run_state(prefect.create_flow_run(our_flow).id, Cancelled())  # it never began
    cut = datetime.now(UTC)
    recent = run_of(our_flow)
    assert (forget_runs(cut, LIVE_FLOW_NAMES), forget_runs(cut)) == (0, 2)
    wait_for(lambda: records(old) == [0, 0, 0, 0], 30)  # the server deletes logs in the background
    assert [records(run) for run in (foreign, namesake, unfinished, recent)] == [[1, 1, 1, 1]] * 4
