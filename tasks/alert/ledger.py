"""What has been told to whom, kept beside the archive so that every machine and rerun knows it.

    operations/alerts/days/DAY.json                the day's causes, and who was told of each
    operations/alerts/live.json                    the same for the live updates
    operations/alerts/outbox/TOPIC.RECIPIENT.json   a message not yet delivered
    operations/alerts/held/DAY                     the day has news for the end of a backfill or catch-up

Runs of one day never overlap, so a day's file has one writer. Any run may empty the outbox.
"""

import hashlib
import tempfile
from contextlib import AbstractContextManager
from datetime import date, datetime
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ionocore.storage import Folder
from ionogim.tasks.alert.messages import CLEARED, Message
from ionogim.tasks.runtime.logs import log

_LOCK_WAIT_S = 120
_Model = TypeVar("_Model", bound=BaseModel)


class Cause(BaseModel):
    message: Message  # the alert, or the notice that clears it, whichever is newer
    told: set[str] = set()  # the recipients that were sent the alert, and no clearing notice since

    def due(self, recipients: set[str]) -> set[str]:
        """The recipients that still lack ``message``. A clearing notice goes only to those that had the alert."""
        return set(self.told) if self.message.event == CLEARED else recipients - self.told


class _State(BaseModel):
    causes: dict[str, Cause] = {}  # by the name of the event

    def note(self, news: dict[str, Message]) -> None:
        """Who was told of a cause stays told, unless its message has a new kind."""
        for name, message in news.items():
            earlier = self.causes.pop(name, None)
            is_told = earlier and set(message.kinds) <= set(earlier.message.kinds)
            told = earlier.told if earlier and is_told else set()
            if told or message.event != CLEARED:
                self.causes[name] = Cause(message=message, told=told)


class DayState(_State):
    solution_id: str = ""  # the last one announced as published


class LiveState(_State):
    last_seen: dict[
        str, datetime
    ] = {}  # for each episode of disturbance, the end of the data that last showed it


class _Letter(BaseModel):
    message: Message


class Ledger:
    def __init__(self, store_url: str) -> None:
        self._folder = Folder(store_url) / "operations/alerts"

    def day(self, day: date) -> DayState:
        return self._read(f"days/{day}.json", DayState) or DayState()

    def save(self, day: date, state: DayState) -> None:
        self._folder.write(f"days/{day}.json", state.model_dump_json().encode())

    def live(self) -> LiveState:
        return self._read("live.json", LiveState) or LiveState()

    def save_live(self, state: LiveState) -> None:
        self._folder.write("live.json", state.model_dump_json().encode())

    def hold(self, day: date) -> None:
        self._folder.write(f"held/{day}", b"")

    def release(self, day: date) -> None:
        self._folder.delete(f"held/{day}")

    def held(self, first: date, last: date) -> list[date]:
        names = self._folder.names("held")
        return [
            date.fromisoformat(name) for name in names if len(name) == 10 and f"{first}" <= name <= f"{last}"
        ]

    def post(self, topic: str, recipient: str, message: Message) -> None:
        """Put a message in the outbox. An undelivered alert and its clearing notice cancel each other."""
        waiting = self.waiting(topic, recipient)
        if waiting and (waiting.event == CLEARED) != (message.event == CLEARED):
            self.remove(topic, recipient)
        else:
            letter = _Letter(message=message).model_dump_json()
            self._folder.write(f"outbox/{topic}.{recipient}.json", letter.encode())

    def waiting(self, topic: str, recipient: str) -> Message | None:
        letter = self._read(f"outbox/{topic}.{recipient}.json", _Letter)
        return letter.message if letter else None

    def remove(self, topic: str, recipient: str) -> None:
        self._folder.delete(f"outbox/{topic}.{recipient}.json")

    def topics(self, recipient: str) -> list[str]:
        """What the outbox holds for a recipient, oldest day first."""
        ending = f".{recipient}.json"
        return [name.removesuffix(ending) for name in self._folder.names("outbox") if name.endswith(ending)]

    def emptying(self) -> AbstractContextManager[object]:
        """Keeps two runs on one machine, or on one shared disk, from delivering the same message."""
        from filelock import FileLock

        if self._folder.is_local:
            return FileLock(self._folder.url_of("outbox.lock"), timeout=_LOCK_WAIT_S)
        name = hashlib.sha256(f"{Path.home()} {self._folder.url}".encode()).hexdigest()[:16]
        return FileLock(Path(tempfile.gettempdir()) / f"ionogim-outbox-{name}.lock", timeout=_LOCK_WAIT_S)

    def _read(self, key: str, model: type[_Model]) -> _Model | None:
        data = self._folder.read(key)
        try:
            return None if data is None else model.model_validate_json(data)
        except ValidationError:
            log.warning("%s is damaged and is ignored", self._folder.url_of(key))
            return None
