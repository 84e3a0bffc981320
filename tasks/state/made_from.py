"""What each day's current solution was made from and validated against, noted beside the archive."""

from datetime import date

from pydantic import BaseModel, ValidationError

from ionocore.findings import Finding
from ionocore.storage import Folder
from ionogim.tasks.download.holdings import Files, Holdings


class Displaced(BaseModel, frozen=True):
    """A much better solution that was current before the present one."""

    solution_id: str
    stations: int
    had_all_hours: bool  # it is known to have had no grave gap in coverage
    note: "MadeFrom | None" = None  # which becomes the day's note again if the solution is restored


class MadeFrom(BaseModel, frozen=True):
    solution_id: str
    made_on: date | None = None  # None for a solution that came without a note, as those of release 1.0.0 do
    days: dict[date, Holdings] = {}  # the day itself, and each neighbour that it tried to stack
    references: Files = {}
    # When the sources answered for all of the above: whatever the day lacks was not there, rather than out
    # of reach. None if that is not known, as in the notes of release 1.1.0.
    answered_on: date | None = None
    displaced: Displaced | None = None
    warnings: tuple[Finding, ...] = ()  # of how the solution became current; they join its own in the metrics


def read_note(store_url: str, day: date) -> MadeFrom | None:
    """A damaged note comes back as one that belongs to no solution, so that the day is made again."""
    data = Folder(store_url).read(_key(day))
    try:
        return None if data is None else MadeFrom.model_validate_json(data)
    except ValidationError:
        return MadeFrom(solution_id="")


def write_note(store_url: str, day: date, note: MadeFrom) -> None:
    """Call it under the day's lock."""
    store, data = Folder(store_url), note.model_dump_json().encode()
    if store.read(_key(day)) != data:
        store.write(_key(day), data, durable=True)


def _key(day: date) -> str:
    return f"operations/made-from/{day.year}/{day}.json"
