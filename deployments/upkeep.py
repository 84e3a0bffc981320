"""The flow that looks after Prefect's server. It is deployed beside the flows that make maps."""

from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES
from prefect.runtime import flow_run

from ionogim.deployments.server.orphans import OUR_FLOWS, crash_orphans

KEPT = timedelta(days=30)


def forget_runs(ended_before: datetime) -> int:
    """Delete ionogim's runs that ended before then, with their tasks, logs and tables. Returns their number.

    Prefect's own clean-up of runs is not used, because it is a setting of the server, which may not be ours,
    and because it would delete the runs of other projects too.
    """
    old = FlowRunFilter.model_validate(
        {"state": {"type": {"any_": list(TERMINAL_STATES)}}, "end_time": {"before_": ended_before}}
    )
    count = 0
    with get_client(sync_client=True) as client:
        while runs := client.read_flow_runs(flow_filter=OUR_FLOWS, flow_run_filter=old):
            theirs = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id for run in runs]}})
            for artifact in client.read_artifacts(artifact_filter=theirs):
                client.delete_artifact(artifact.id)
            for run in runs:
                client.delete_flow_run(run.id)
            count += len(runs)
    return count


@flow(name="ionogim-upkeep", flow_run_name="upkeep", persist_result=False)
def upkeep() -> None:
    """Mark the runs of dead workers as crashed, and delete old runs from Prefect's database."""
    crash_orphans(sparing=UUID(flow_run.id))
    count = forget_runs(datetime.now(UTC) - KEPT)
    get_run_logger().info("Deleted %d runs that ended more than %d days ago", count, KEPT.days)
