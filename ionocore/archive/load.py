"""A stored solution as the value that was published."""

from datetime import date

from ionocore.archive import layout, records
from ionocore.archive.group import read_group
from ionocore.errors import NoMapError
from ionocore.products import Solution
from ionocore.storage import Folder, Url


def load_solution(url: Url, day: date, solution_id: str | None = None) -> Solution:
    """A day's current solution, or an earlier one. The maps come back in steps of 0.1 TECU."""
    store = Folder(url)
    layout.require_archive(store)
    return read_group(store, day, locate(store, day, solution_id))


def locate(store: Folder, day: date, solution_id: str | None) -> str:
    """The group of a day's current solution, or of the one named."""
    if solution_id is not None:
        if group := records.find_group(store, day, solution_id):
            return group
        raise NoMapError(f"{store.url} has no solution {solution_id!r} for {day}")
    if record := records.read_current(store, day):
        return record.group
    raise NoMapError(f"{store.url} has no map for {day}")
