"""What each day's current solution was made from and validated against, noted beside the archive."""

from datetime import date

from pydantic import BaseModel, ValidationError

from ionocore.storage import Folder
from ionogim.tasks.download.holdings import Files, Holdings


class MadeFrom(BaseModel, frozen=True):
    solution_id: str
    made_on: date | None = None  # None for a solution that came without a note, as those of release 1.0.0 do
    days: dict[date, Holdings] = {}  # the day itself, and each neighbour that it tried to stack
    references: Files = {}


def read_note(store_url: str, day: date) -> MadeFrom | None:
    try:
        return MadeFrom.model_validate_json(Folder(store_url).read(_key(day)) or b"")
    except ValidationError:
        return None


def write_note(store_url: str, day: date, note: MadeFrom) -> None:
    """Call it under the day's lock."""
    store, data = Folder(store_url), note.model_dump_json().encode()
    if store.read(_key(day)) != data:
        store.write(_key(day), data, durable=True)


def _key(day: date) -> str:
    return f"operations/made-from/{day.year}/{day}.json"
