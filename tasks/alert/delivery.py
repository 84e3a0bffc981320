"""Sends a message to a recipient through Apprise, or to Prefect as an event. URLs never reach a log."""

import hashlib
import logging
import os
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from ionocore.errors import IonogimError
from ionogim.tasks.alert.messages import CLEARED, FAILED, Message
from ionogim.tasks.runtime.logs import log

if TYPE_CHECKING:
    from apprise import Apprise


# These libraries log hosts, paths and tokens.
_TALKATIVE = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")
_SALT = b"ionogim receiver"  # stored keys and block names depend on it
_SILENCING = threading.Lock()


@cache
def recipient_key(url: str) -> str:
    """What stands for a URL in the archive. The hash is slow, as a URL may hold a guessable password."""
    return hashlib.pbkdf2_hmac("sha256", url.strip().encode(), _SALT, 100_000).hex()[:16]


def recipient_label(url: str) -> str:
    """Enough for an operator to tell recipients apart, such as ``slack 3fa2b1c0``."""
    scheme = re.match(r"([a-z0-9]{1,20})://", url.strip().lower())
    return f"{scheme[1] if scheme else 'unknown'} {recipient_key(url)[:8]}"


def check_urls(urls: Sequence[str]) -> None:
    """Refuse a mistyped URL now, and not on the night when it is needed. Nothing is contacted."""
    for number, url in enumerate(urls, start=1):
        with _silenced():
            if _service(url) is None:
                raise IonogimError(
                    f"alert URL {number} ({recipient_label(url)}) is not one that Apprise understands; "
                    "write it like json://host/path, mailto://user:password@host or slack://token/#channel"
                )


def deliver(url: str, message: Message) -> bool:
    """Whether the recipient took the message."""
    kind = {FAILED: "failure", CLEARED: "success", "": "info"}.get(message.event, "warning")
    with _silenced():
        service = _service(url)
        try:
            return service is not None and bool(
                service.notify(message.body, message.title, notify_type=kind, body_format="text")
            )
        except Exception:  # its text may quote the URL
            return False


def emit(message: Message, resource_id: str, **details: Any) -> bool:
    """Whether Prefect took the event. A command that fails before it starts Prefect has no server to tell."""
    if "prefect" not in sys.modules and not os.environ.get("PREFECT_API_URL"):
        return False
    try:
        from prefect.events import emit_event

        resource = {"prefect.resource.id": resource_id, "prefect.resource.name": message.title}
        payload = {"title": message.title, "body": message.body, **details}
        return emit_event(event=message.event, resource=resource, payload=payload) is not None
    except Exception as error:
        log.warning("The event %s was not emitted: %s", message.event, type(error).__name__)
        return False


def _service(url: str) -> "Apprise | None":
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(async_mode=False, app_id="ionogim", app_desc="ionogim")
    service = Apprise(asset=asset)
    try:
        return service if service.add(url.strip()) else None
    except Exception:  # its text may quote the URL
        return None


@contextmanager
def _silenced() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in _TALKATIVE]
    with _SILENCING:
        before = [(logger.level, logger.propagate, logger.handlers) for logger in loggers]
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
            logger.propagate, logger.handlers = False, [logging.NullHandler()]
        try:
            yield
        finally:
            for logger, (level, propagate, handlers) in zip(loggers, before, strict=True):
                logger.setLevel(level)
                logger.propagate, logger.handlers = propagate, handlers
