"""The deployments. They hold no settings: a run takes those from its worker's environment."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate, WorkPoolCreate
from prefect.client.schemas.objects import ConcurrencyLimitStrategy, ConcurrencyOptions
from prefect.client.schemas.schedules import CronSchedule
from prefect.events.schemas.automations import AutomationCore
from prefect.exceptions import ObjectAlreadyExists
from prefect.workers.process import ProcessWorker

from ionocore.version import __version__
from ionogim.deployments.automations import automations
from ionogim.flows.backfill import backfill
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from ionogim.tasks.alert.receivers import receiver_blocks, save_receiver
from ionogim.tasks.runtime.settings import OFF, Settings

POOL = "ionogim"

# A worker would otherwise run each flow in a temporary folder, and an archive at a relative path would go with it.
_JOB_VARIABLES = {"working_dir": "."}


def apply(settings: Settings) -> list[str]:
    """Bring the server in line with the settings, and say what it now holds. Repeating it changes nothing."""
    schedule = settings.schedule
    plan: dict[str, tuple[Flow[..., Any], str, ConcurrencyLimitStrategy]] = {
        "daily": (daily, schedule.daily, ConcurrencyLimitStrategy.ENQUEUE),
        # One catch-up does the work of all that were missed.
        "catch-up": (catch_up, schedule.catch_up, ConcurrencyLimitStrategy.CANCEL_NEW),
        "backfill": (backfill, OFF, ConcurrencyLimitStrategy.ENQUEUE),
    }
    with get_client(sync_client=True) as client:
        with suppress(ObjectAlreadyExists):
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(WorkPoolCreate(name=POOL, type="process", base_job_template=template))
        deployments = [_deploy(client, name, *entry) for name, entry in plan.items()]
        receivers = sorted({save_receiver(url) for url in settings.alert_urls})
        watching = automations(deployments, receivers)
        for automation in watching:
            _automate(client, automation)
        for block in receiver_blocks(client):
            if block.id not in receivers:
                client.delete_block_document(block.id)
    return [
        *(
            f"Deployment {flow.name}/{name}: {'on demand' if cron == OFF else f'{cron} (UTC)'}"
            for name, (flow, cron, _) in plan.items()
        ),
        *(f"Automation '{automation.name}': receivers: {len(receivers)}" for automation in watching),
    ]


def _deploy(
    client: SyncPrefectClient, name: str, flow: Flow[..., Any], cron: str, when_busy: ConcurrencyLimitStrategy
) -> UUID:
    """The server replaces a deployment of the same name. The entry point is a module, so no code is copied."""
    crons = [] if cron == OFF else [CronSchedule(cron=cron, timezone="UTC")]
    return client.create_deployment(
        client.create_flow(flow),
        name,
        version=__version__,
        description=flow.description,
        entrypoint=f"{flow.fn.__module__}.{flow.fn.__name__}",
        parameter_openapi_schema=flow.parameters.model_dump_for_openapi(),
        enforce_parameter_schema=True,
        schedules=[DeploymentScheduleCreate(schedule=schedule) for schedule in crons],
        concurrency_limit=1,
        concurrency_options=ConcurrencyOptions(collision_strategy=when_busy),
        work_pool_name=POOL,
        job_variables=_JOB_VARIABLES,
    )


def _automate(client: SyncPrefectClient, wanted: AutomationCore) -> None:
    """Replacing it restarts the wait for a map, so an automation that is right is left alone."""
    stored = client.read_automations_by_name(wanted.name)
    if [old.model_dump(include=set(AutomationCore.model_fields)) for old in stored] != [wanted.model_dump()]:
        for old in stored:
            client.delete_automation(old.id)
        client.create_automation(wanted)
