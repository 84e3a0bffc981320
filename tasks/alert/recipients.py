"""The alert receivers that ``ionogim deploy`` keeps in Prefect, as blocks whose URLs are stored encrypted."""

import re
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import cast
from uuid import UUID

from prefect.blocks.notifications import SlackWebhook
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import BlockDocument
from prefect.events.actions import SendNotification
from prefect.exceptions import PrefectHTTPStatusError
from pydantic import SecretStr

from ionogim.tasks.alert import receiver_key
from ionogim.tasks.alert.delivery import receiver_label
from ionogim.tasks.job import log

RMS_AUTOMATION = "ionogim: RMS exceeded"

_PREFIX = "ionogim-"
_PLAIN_TEXT = "format=text"
_Block = SlackWebhook  # despite its name it takes any Apprise URL, and every Prefect server knows it


@dataclass(frozen=True)
class Receivers:
    urls: tuple[str, ...] = field(default=(), repr=False)
    automated: frozenset[str] = frozenset()  # the keys of the receivers that the RMS automation notifies


def save_receiver(url: str) -> UUID:
    """Store the receiver, or replace it, and return its block's id."""
    block = _Block(url=SecretStr(_for_plain_text(url.strip())), notify_type="warning")
    return cast(UUID, block.save(_block_name(url), overwrite=True))


def receiver_blocks(client: SyncPrefectClient, *, include_secrets: bool = False) -> list[BlockDocument]:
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


def deployed_receivers() -> Receivers:
    """If the server does not answer, there are none. An alert may then come twice, but it is not lost."""
    try:
        with get_client(sync_client=True) as client:
            automations = client.read_automations_by_name(RMS_AUTOMATION)
            blocks = receiver_blocks(client, include_secrets=True) if automations else []
        urls = {block.id: _as_given(block) for block in blocks}
    except Exception as error:
        log.warning("Prefect did not name its alert receivers: %s", type(error).__name__)
        return Receivers()
    actions = [action for automation in automations if automation.enabled for action in automation.actions]
    notified = {action.block_document_id for action in actions if isinstance(action, SendNotification)}
    return Receivers(tuple(urls.values()), frozenset(receiver_key(urls[i]) for i in notified & urls.keys()))


def _block_name(url: str) -> str:
    return _PREFIX + receiver_label(url).replace(" ", "-")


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
