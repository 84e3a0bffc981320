"""The flow that looks after Prefect's server: it ends the runs of dead workers, and deletes old runs.

Prefect's server would show a dead worker's run as running for ever. It would also keep its deployment's one slot,
so that no later run could start. Marking it as crashed frees the slot.
"""

import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import (
    ArtifactFilter,
    FlowFilter,
    FlowRunFilter,
    TaskRunFilter,
    WorkPoolFilter,
)
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, StateType
from prefect.runtime import flow_run
from prefect.states import Crashed

KEPT = timedelta(days=30)  # how long Prefect keeps a run that has ended
LIVE_KEPT = timedelta(days=2)  # the same for live updates, which come every hour with a task for each station
POOL = "ionogim"
# Only the runs of these flows are ever changed or deleted. A user's flow may have a similar name, or share the pool.
LIVE_FLOW_NAMES = ["ionogim-live", "ionogim-update"]
FLOW_NAMES = [f"ionogim-{name}" for name in ("daily", "catch-up", "backfill", "day", "validate", "upkeep")]
FLOW_NAMES += LIVE_FLOW_NAMES
OUR_FLOWS = FlowFilter.model_validate({"name": {"any_": FLOW_NAMES}})
SERVE_PREFIX = "ionogim serve on "  # how the names of that command's workers begin
WORKER_STARTED = "prefect.worker.started"
HEARTBEAT_S = 30  # how often a run reports that it is alive; a worker does the same by default

_WATCH_S = 2 * HEARTBEAT_S
_LOOK_EVERY_S = 5.0
_BULK_DELETE: Any = "/flow_runs/bulk_delete"  # of the REST API; the Python client has no method for it
_DELETED_AT_ONCE = 50  # the most that the server takes
_UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_MESSAGE = "The run was interrupted: its process or its worker has ended. The next catch-up makes its days."

_Item = TypeVar("_Item")


def crash_runs_of(worker: str) -> None:
    """For a worker that is known to be dead."""
    with get_client(sync_client=True) as client:
        _crash(client, [run for run in _pool_runs(client, _UNFINISHED) if _worker_of(run) == worker])


def crash_orphans(watch_s: float = _WATCH_S, sparing: UUID | None = None) -> None:
    """Watch the unfinished runs, and crash those for which neither run nor worker gives a sign of life.

    Only silence during the watch counts, and the age of the last sign does not. So neither a wrong clock nor
    an earlier outage of the server can make a living run look dead.
    """
    with get_client(sync_client=True) as client:
        unfinished = (run for run in _pool_runs(client, _UNFINISHED) if run.id != sparing)
        silent = [(run, _last_signs(client, run)) for run in unfinished]
        deadline = time.monotonic() + watch_s
        while silent and time.monotonic() < deadline:
            time.sleep(min(_LOOK_EVERY_S, watch_s))
            silent = [(run, signs) for run, signs in silent if _last_signs(client, run) == signs]
        _crash(client, [run for run, _ in silent])


def _last_signs(client: SyncPrefectClient, run: FlowRun) -> tuple[object, ...]:
    """The run's state, its latest heartbeat, and its worker's. Any change shows that it is no orphan."""
    state, name = client.read_flow_run(run.id).state, _worker_of(run)
    own = _latest(client, "prefect.flow-run.heartbeat", {"id": [f"prefect.flow-run.{run.id}"]})
    started = _latest(client, WORKER_STARTED, {"labels": {"prefect.resource.name": name}})
    # A worker that started after the run did is only a successor with the same name.
    is_successor = started and state and started > state.timestamp
    workers = () if is_successor else _all(partial(client.read_workers_for_work_pool, POOL))
    return state and state.id, own, [worker.last_heartbeat_time for worker in workers if worker.name == name]


def _latest(client: SyncPrefectClient, event: str, resource: dict[str, Any]) -> datetime | None:
    """When the event last occurred. The Python client has no method for this call of the REST API."""
    query = {"filter": {"event": {"name": [event]}, "resource": resource, "order": "DESC"}, "limit": 1}
    events = client.request("POST", "/events/filter", json=query).json()["events"]
    return datetime.fromisoformat(events[0]["occurred"]) if events else None


def _crash(client: SyncPrefectClient, runs: Sequence[FlowRun]) -> None:
    for run in runs:
        client.set_flow_run_state(run.id, Crashed(message=_MESSAGE))
    # A worker that sees a run's process die marks only that run, so all crashed runs are looked into.
    for run in _pool_runs(client, [StateType.CRASHED]):
        _crash_parts(client, run)


def _crash_parts(client: SyncPrefectClient, run: FlowRun) -> None:
    """The unfinished flow runs and task runs within a crashed run."""
    unfinished = {"state": {"type": {"any_": _UNFINISHED}}}
    days = FlowRunFilter.model_validate({"parent_flow_run_id": {"any_": [run.id]}})
    for day in _all(partial(client.read_flow_runs, flow_run_filter=days)):
        if day.state_type in _UNFINISHED:
            client.set_flow_run_state(day.id, Crashed(message=_MESSAGE))
        if day.state_type is not StateType.COMPLETED:
            _crash_parts(client, day)
    tasks = TaskRunFilter.model_validate(unfinished | {"flow_run_id": {"any_": [run.id]}})
    for task in _all(partial(client.read_task_runs, task_run_filter=tasks)):
        client.set_task_run_state(task.id, Crashed(message=_MESSAGE), force=True)


def _pool_runs(client: SyncPrefectClient, states: Sequence[StateType]) -> list[FlowRun]:
    pool = WorkPoolFilter.model_validate({"name": {"any_": [POOL]}})
    runs = FlowRunFilter.model_validate({"state": {"type": {"any_": states}}})
    return _all(
        partial(client.read_flow_runs, flow_filter=OUR_FLOWS, work_pool_filter=pool, flow_run_filter=runs)
    )


def _all(read: Callable[..., list[_Item]]) -> list[_Item]:
    """The server answers a page at a time."""
    items: list[_Item] = []
    while page := read(offset=len(items)):
        items += page
    return items


def _worker_of(run: FlowRun) -> str:
    return str(run.labels.get("prefect.worker.name", ""))


def forget_runs(ended_before: datetime, flow_names: Sequence[str] = FLOW_NAMES) -> int:
    """Delete ionogim's runs that ended before then, with their tasks, logs and tables. Returns their number.

    Prefect's own clean-up of runs is not used, because it is a setting of the server, which may not be ours,
    and because it would delete the runs of other projects too.
    """
    ended = {"state": {"type": {"any_": list(TERMINAL_STATES)}}}
    # A run that was cancelled because another was at work has neither a start nor an end.
    never_began = {"start_time": {"is_null_": True}, "expected_start_time": {"before_": ended_before}}
    flows, count = FlowFilter.model_validate({"name": {"any_": list(flow_names)}}), 0
    with get_client(sync_client=True) as client:
        for when in ({"end_time": {"before_": ended_before}}, never_began):
            old = FlowRunFilter.model_validate(ended | when)
            while runs := client.read_flow_runs(
                flow_filter=flows, flow_run_filter=old, limit=_DELETED_AT_ONCE
            ):
                ids = {"any_": [str(run.id) for run in runs]}
                theirs = ArtifactFilter.model_validate({"flow_run_id": ids})
                for artifact in client.read_artifacts(artifact_filter=theirs):
                    client.delete_artifact(artifact.id)
                # Deleted one by one, each would wait in SQLite for the deletion of the last one's logs.
                client.request("POST", _BULK_DELETE, json={"flow_runs": {"id": ids}})
                count += len(runs)
    return count


@flow(name="ionogim-upkeep", flow_run_name="upkeep", persist_result=False)
def upkeep() -> None:
    """Mark the runs of dead workers as crashed, and delete old runs from Prefect's database."""
    crash_orphans(sparing=UUID(flow_run.id))
    now = datetime.now(UTC)
    count = forget_runs(now - KEPT) + forget_runs(now - LIVE_KEPT, LIVE_FLOW_NAMES)
    get_run_logger().info("Deleted %d old runs", count)
