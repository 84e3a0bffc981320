"""The flow that looks after Prefect's server. It is deployed beside the flows that make maps."""

from datetime import UTC, datetime
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from ionogim.deployments.server.history import KEPT, forget_runs
from ionogim.deployments.server.orphans import crash_orphans


@flow(name="ionogim-upkeep", flow_run_name="upkeep", persist_result=False)
def upkeep() -> None:
    """Mark the runs of dead workers as crashed, and delete old runs from Prefect's database."""
    crash_orphans(sparing=UUID(flow_run.id))
    count = forget_runs(datetime.now(UTC) - KEPT)
    get_run_logger().info("Deleted %d runs that ended more than %d days ago", count, KEPT.days)
