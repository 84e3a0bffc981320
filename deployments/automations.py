"""What Prefect itself watches for. The flows tell of everything else, so that no event is told twice."""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

from prefect.events.actions import DoNothing, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture

from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from ionogim.tasks.alert.messages import EXCEEDED, PUBLISHED
from ionogim.tasks.alert.receivers import RMS_AUTOMATION

SILENCE = timedelta(hours=36)

_Labels = dict[str, str | list[str]]
_ENDINGS = {f"prefect.flow-run.{state}" for state in ("Failed", "Crashed", "TimedOut")}


def automations(deployments: Sequence[UUID], receivers: Sequence[UUID]) -> list[AutomationCore]:
    def automation(name: str, trigger: EventTrigger, subject: str, body: str) -> AutomationCore:
        actions = [
            SendNotification(block_document_id=block, subject=subject, body=body) for block in receivers
        ]
        return AutomationCore(name=name, trigger=trigger, actions=[*actions] or [DoNothing()])

    # Only the run that a deployment started has it as a relative; the runs of its days do not.
    deployed: _Labels = {
        "prefect.resource.id": [f"prefect.deployment.{deployment}" for deployment in deployments]
    }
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
            EventTrigger(expect=_ENDINGS, match_related=deployed, for_each={"prefect.resource.id"}),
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
