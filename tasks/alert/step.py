"""The alert step, and the recipients that ``ionogim deploy`` keeps in Prefect for it.

They are kept as blocks, whose URLs Prefect stores encrypted.
"""

import re
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import cast
from uuid import UUID

from prefect import task
from prefect.blocks.notifications import SlackWebhook
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import BlockDocument
from prefect.events.actions import SendNotification
from prefect.exceptions import PrefectHTTPStatusError
from pydantic import SecretStr

from ionocore.json_types import Metrics
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.alert.delivery import recipient_key, recipient_label
from ionogim.tasks.runtime.logs import log

RMS_AUTOMATION = "ionogim: RMS exceeded"

_PREFIX = "ionogim-"
_PLAIN_TEXT = "format=text"
_Block = SlackWebhook  # despite its name it takes any Apprise URL, and every Prefect server knows it


@task(name="alert", task_run_name="alert {metrics[day]}", cache_policy=NO_CACHE)
def alert(alerts: Alerts, metrics: Metrics, report_url: str) -> None:
    """Tell what is new about a day. Call it under the day's lock, so that no two runs send the same message."""
    alerts.day_done(metrics, report_url)


@dataclass(frozen=True)
class Recipients:
    urls: tuple[str, ...] = field(default=(), repr=False)
    automated: frozenset[str] = frozenset()  # the keys of the recipients that the RMS automation notifies


def save_recipient(url: str) -> UUID:
    """Store the recipient, or replace it, and return its block's id."""
    block = _Block(url=SecretStr(_for_plain_text(url.strip())), notify_type="warning")
    return cast(UUID, block.save(_block_name(url), overwrite=True))


def recipient_blocks(client: SyncPrefectClient, *, include_secrets: bool = False) -> list[BlockDocument]:
    """Our blocks, and none that the user has made."""
    try:
        blocks = client.read_block_documents_by_type(
            _Block.get_block_type_slug(), include_secrets=include_secrets
        )
    except PrefectHTTPStatusError as error:
        if error.response.status_code != HTTPStatus.NOT_FOUND:
            raise
        return []  # no such block was ever saved on this server
    return [block for block in blocks if re.fullmatch(rf"{_PREFIX}[a-z0-9]+-[0-9a-f]{{8}}", block.name or "")]


def deployed_recipients() -> Recipients:
    """If the server does not answer, there are none. An alert may then come twice, but it is not lost."""
    try:
        with get_client(sync_client=True) as client:
            automations = client.read_automations_by_name(RMS_AUTOMATION)
            blocks = recipient_blocks(client, include_secrets=True) if automations else []
        urls = {block.id: _as_given(block) for block in blocks}
    except Exception as error:
        log.warning("Prefect did not name its alert recipients: %s", type(error).__name__)
        return Recipients()
    actions = [action for automation in automations if automation.enabled for action in automation.actions]
    notified = {action.block_document_id for action in actions if isinstance(action, SendNotification)}
    return Recipients(tuple(urls.values()), frozenset(recipient_key(urls[i]) for i in notified & urls.keys()))


def _block_name(url: str) -> str:
    return _PREFIX + recipient_label(url).replace(" ", "-")


def _for_plain_text(url: str) -> str:
    """Prefect does not tell Apprise that a message is plain text. A service that expects HTML, as e-mail
    does, would then run the lines together and obey any markup in them. Saying so in the URL prevents both."""
    from apprise import Apprise, NotifyFormat

    service = Apprise.instantiate(url)
    formats = service.notify_format if service else ()  # one format, or several with the default first
    expects_html = NotifyFormat.HTML in (formats[:1] if isinstance(formats, tuple) else [formats])
    if not expects_html or re.search("[?&]format=", url):
        return url
    return f"{url}{'&' if '?' in url else '?'}{_PLAIN_TEXT}"


def _as_given(block: BlockDocument) -> str:
    """The URL as the user wrote it, which is the one that the block is named after."""
    url: str = block.data["url"]
    return url if block.name == _block_name(url) else re.sub(f"[?&]{_PLAIN_TEXT}$", "", url)
