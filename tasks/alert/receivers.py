"""The alert receivers that ``ionogim deploy`` keeps in Prefect, as blocks whose URLs are stored encrypted."""

import re
from dataclasses import dataclass, field
from uuid import UUID

from prefect.blocks.notifications import SlackWebhook
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import BlockDocument
from prefect.events.actions import SendNotification
from pydantic import SecretStr

from ionogim.tasks.alert import receiver_key
from ionogim.tasks.alert.delivery import receiver_label
from ionogim.tasks.runtime.job import log

RMS_AUTOMATION = "ionogim: RMS exceeded"

_PREFIX = "ionogim-"
_Block = SlackWebhook  # of the blocks that every server knows, the one that takes any Apprise URL as it is


@dataclass(frozen=True)
class Receivers:
    urls: tuple[str, ...] = field(default=(), repr=False)
    automated: frozenset[str] = frozenset()  # keys of those that the automation tells of an exceeded RMS


def save_receiver(url: str) -> UUID:
    name = _PREFIX + receiver_label(url).replace(" ", "-")
    return _Block(url=SecretStr(url.strip())).save(name, overwrite=True, _sync=True)  # type: ignore[call-arg, return-value]


def receiver_blocks(client: SyncPrefectClient, *, include_secrets: bool = False) -> list[BlockDocument]:
    query = {"block_documents": {"name": {"like_": _PREFIX}}, "include_secrets": include_secrets}
    found = map(
        BlockDocument.model_validate, client.request("POST", "/block_documents/filter", json=query).json()
    )
    return [block for block in found if re.fullmatch(rf"{_PREFIX}[a-z0-9]+-[0-9a-f]{{8}}", block.name or "")]


def deployed_receivers() -> Receivers:
    """None where Prefect does not say: an alert may then come twice, but is not lost."""
    try:
        with get_client(sync_client=True) as client:
            automations = client.read_automations_by_name(RMS_AUTOMATION)
            blocks = receiver_blocks(client, include_secrets=True) if automations else []
        urls = {block.id: block.data["url"] for block in blocks}
    except Exception as error:
        log.warning("Prefect did not name its alert receivers: %s", type(error).__name__)
        return Receivers()
    actions = [action for automation in automations if automation.enabled for action in automation.actions]
    notified = {action.block_document_id for action in actions if isinstance(action, SendNotification)}
    return Receivers(tuple(urls.values()), frozenset(receiver_key(urls[i]) for i in notified & urls.keys()))
