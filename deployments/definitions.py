"""The deployments: flows that Prefect's server knows, each with its schedule.

They hold no settings. A run takes those from its worker's environment.
"""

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
from ionogim.deployments.automations import alerting, healing, live_silence
from ionogim.deployments.upkeep import HEARTBEAT_S, POOL, upkeep
from ionogim.flows.backfill import backfill
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from ionogim.flows.live import live as live_flow
from ionogim.tasks.alert.step import recipient_blocks, save_recipient
from ionogim.tasks.runtime.settings import Settings
from ionogim.tasks.runtime.tables import OFF

_UPKEEP_CRON = "30 3 * * *"
_LIVE_CRON = "20 * * * *"  # by then most files of the last hour have come
_JOB_VARIABLES = {
    # By default a run starts in a temporary folder, and an archive at a relative path would be deleted with it.
    "working_dir": ".",
    "env": {"PREFECT_FLOWS_HEARTBEAT_FREQUENCY": str(HEARTBEAT_S)},
}


def apply(settings: Settings, *, live: bool = False) -> list[str]:
    """Bring the server in line with the settings, and return lines that say what it now holds.

    With ``live``, updates are scheduled even if the settings have none.
    """
    schedule = settings.schedule
    live_cron = _LIVE_CRON if live and schedule.live == OFF else schedule.live
    plan: dict[str, tuple[Flow[..., Any], str, ConcurrencyLimitStrategy | None]] = {
        "daily": (daily, schedule.daily, ConcurrencyLimitStrategy.ENQUEUE),
        # One catch-up does the work of all that were missed.
        "catch-up": (catch_up, schedule.catch_up, ConcurrencyLimitStrategy.CANCEL_NEW),
        "backfill": (backfill, OFF, ConcurrencyLimitStrategy.ENQUEUE),
        # An update that had to wait would be out of date. Its slot is its own, so it waits for no other flow.
        "live": (live_flow, live_cron, ConcurrencyLimitStrategy.CANCEL_NEW),
        # It frees the slots of dead runs, so it must never wait for a slot itself.
        "upkeep": (upkeep, _UPKEEP_CRON, None),
    }
    with get_client(sync_client=True) as client:
        with suppress(ObjectAlreadyExists):
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(WorkPoolCreate(name=POOL, type="process", base_job_template=template))
        deployments = {name: _deploy(client, name, *entry) for name, entry in plan.items()}
        recipients = sorted({save_recipient(url) for url in settings.alert_urls})
        ids = list(deployments.values())
        # A live update that crashes would do so every hour, so its absence is told of, once.
        watching = alerting([one for one in ids if one != deployments["live"]], recipients)
        silence = live_silence(deployments["live"], recipients)
        if live_cron == OFF:
            for old in client.read_automations_by_name(silence.name):
                client.delete_automation(old.id)
        else:
            watching.append(silence)
        for automation in (*watching, *healing(ids, deployments["upkeep"])):
            _automate(client, automation)
        for block in recipient_blocks(client):
            if block.id not in recipients:
                client.delete_block_document(block.id)
    return [
        *(
            f"Deployment {flow.name}/{name}: {'on demand' if cron == OFF else f'{cron} (UTC)'}"
            for name, (flow, cron, _) in plan.items()
        ),
        *(f"Automation '{automation.name}': recipients: {len(recipients)}" for automation in watching),
    ]


def _deploy(
    client: SyncPrefectClient,
    name: str,
    flow: Flow[..., Any],
    cron: str,
    when_busy: ConcurrencyLimitStrategy | None,
) -> UUID:
    """Create or replace a deployment. ``when_busy`` says what a second run does while the first one runs.

    The entry point names an installed module, so no code is copied to the workers.
    """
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
        concurrency_limit=1 if when_busy else None,
        concurrency_options=ConcurrencyOptions(collision_strategy=when_busy) if when_busy else None,
        work_pool_name=POOL,
        job_variables=_JOB_VARIABLES,
    )


def _automate(client: SyncPrefectClient, wanted: AutomationCore) -> None:
    """An automation that is already right is left alone, because replacing it would restart its timer."""
    stored = client.read_automations_by_name(wanted.name)
    if [old.model_dump(include=set(AutomationCore.model_fields)) for old in stored] != [wanted.model_dump()]:
        for old in stored:
            client.delete_automation(old.id)
        client.create_automation(wanted)
