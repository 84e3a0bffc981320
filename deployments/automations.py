"""The automations: rules by which Prefect's server acts when an event comes, or fails to come."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from uuid import UUID

from prefect.events.actions import DoNothing, RunDeployment, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture

from ionogim.deployments.upkeep import HEARTBEAT_S, POOL, SERVE_PREFIX, WORKER_STARTED
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from ionogim.tasks.alert.messages import EXCEEDED, PUBLISHED
from ionogim.tasks.alert.step import RMS_AUTOMATION

SILENCE = timedelta(hours=36)
LIVE_SILENCE = timedelta(hours=4)

_Labels = dict[str, str | list[str]]
_HEARTBEAT = "prefect.flow-run.heartbeat"
_BAD_ENDINGS = {f"prefect.flow-run.{state}" for state in ("Failed", "Crashed", "TimedOut")}


def alerting(deployments: Sequence[UUID], recipients: Sequence[UUID]) -> list[AutomationCore]:
    """The alerts that the server sends. The flows send all others, so that none is sent twice."""
    automation = partial(_notifying, recipients)
    # A backfill's maps do not show that the schedule is alive.
    scheduled: _Labels = {
        "prefect.resource.role": "flow",
        "prefect.resource.name": [daily.name, catch_up.name],
    }
    hours = f"{SILENCE / timedelta(hours=1):g} hours"
    return [
        automation(
            RMS_AUTOMATION,
            EventTrigger(expect={EXCEEDED}, for_each={"prefect.resource.id"}),
            "{{ event.payload.title }}",
            "{{ event.payload.body }}",
        ),
        automation(
            "ionogim: run failed or crashed",
            EventTrigger(
                expect=_BAD_ENDINGS, match_related=_started_by(deployments), for_each={"prefect.resource.id"}
            ),
            "ionogim: run '{{ event.resource.name }}' {{ event.resource['prefect.state-name'] | lower }}",
            "{{ event.resource['prefect.state-message'] }}\nRun: {{ flow_run | ui_url }}",
        ),
        automation(
            "ionogim: no map",
            EventTrigger(
                expect={PUBLISHED}, match_related=scheduled, posture=Posture.Proactive, within=SILENCE
            ),
            f"ionogim: no map for {hours}",
            f"No daily or catch-up run has published a map for {hours}. "
            "Check that the worker is running, then run 'ionogim sources yesterday'.",
        ),
    ]


def live_silence(deployment: UUID, recipients: Sequence[UUID]) -> AutomationCore:
    """For when the live runs crash, hang or do not start. One that ends as NoMap has sent its own alert."""
    ended = {"prefect.flow-run.Completed", "prefect.flow-run.NoMap"}
    hours = f"{LIVE_SILENCE / timedelta(hours=1):g} hours"
    return _notifying(
        recipients,
        "ionogim: no live update",
        EventTrigger(
            after=ended,
            expect=ended,
            match_related=_started_by([deployment]),
            posture=Posture.Proactive,
            within=LIVE_SILENCE,
        ),
        f"ionogim: no live update for {hours}",
        f"No live run has come to its end for {hours}. Check that the worker is running, and see its last runs.",
    )


def _notifying(
    recipients: Sequence[UUID], name: str, trigger: EventTrigger, subject: str, body: str
) -> AutomationCore:
    actions = [SendNotification(block_document_id=block, subject=subject, body=body) for block in recipients]
    return AutomationCore(name=name, trigger=trigger, actions=[*actions] or [DoNothing()])


def healing(deployments: Sequence[UUID], upkeep: UUID) -> list[AutomationCore]:
    """Start the upkeep flow whenever a worker may have died. The flow finds out whether one has."""
    triggers = {
        # 'ionogim serve' looks for dead runs itself when it starts.
        "ionogim: a worker has started": EventTrigger(
            expect={WORKER_STARTED},
            match={"prefect.resource.name": f"!{SERVE_PREFIX}*"},
            match_related={"prefect.resource.role": "work-pool", "prefect.resource.name": POOL},
        ),
        "ionogim: a run has fallen silent": EventTrigger(
            after={_HEARTBEAT},
            expect={"prefect.flow-run.*"},
            match_related=_started_by(deployments),
            for_each={"prefect.resource.id"},
            posture=Posture.Proactive,
            within=timedelta(seconds=3 * HEARTBEAT_S),
        ),
    }
    action = RunDeployment(source="selected", deployment_id=upkeep, parameters=None, job_variables=None)
    return [
        AutomationCore(name=name, trigger=trigger, actions=[action]) for name, trigger in triggers.items()
    ]


def _started_by(deployments: Sequence[UUID]) -> _Labels:
    """Matches the run that a deployment started, but not the runs of the single days within it."""
    return {"prefect.resource.id": [f"prefect.deployment.{deployment}" for deployment in deployments]}
