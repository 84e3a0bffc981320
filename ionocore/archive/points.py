"""Values at any number of places and times, each taken from its own day's model."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ionocore.archive import records
from ionocore.archive.arguments import require_choice
from ionocore.archive.models import MODELS, Model, has_model
from ionocore.arrays import Floats, Ints, Times
from ionocore.errors import NoMapError
from ionocore.storage import Folder

Missing = Literal["raise", "nan"]
_POINTS_PER_PIECE = 16_384  # their arrays fit a core's cache


def evaluate(
    store: Folder,
    model: Model,
    missing: Missing,
    read: Callable[[records.DayRecord, Model], object],
    quantity: Callable[..., Floats],
    times: Times,
    *numbers: Floats,
) -> Floats:
    """Broadcast the arguments and give them to ``quantity``, a method of what ``read`` gives for a day.

    Each day is read once. A point with a NaN or a NaT among its arguments gets NaN, and needs no map.
    """
    require_choice("model", model, MODELS)
    require_choice("missing", missing, get_args(Missing))
    broadcast = np.broadcast_arrays(times, *numbers)
    columns = [array.ravel() for array in broadcast]
    times = columns[0]
    values = np.full(times.shape, np.nan)

    def fill(rows: Ints) -> None:
        record, covered = solution_for(store, times[rows])
        if missing == "raise" and not covered.all():
            first = times[rows[~covered]].min().astype("datetime64[s]")
            raise NoMapError(f"{store.url} has no map for {first}")
        if record and (missing == "raise" or has_model(record, model)):
            day, rows = read(record, model), rows[covered]
            values[rows] = _in_pieces(lambda some: quantity(day, *(column[some] for column in columns)), rows)

    known = np.flatnonzero(~np.any([np.isnan(column) for column in columns], axis=0))
    days = times[known].astype("datetime64[D]").astype(np.int64)
    order = np.argsort(days, kind="stable")
    if known.size:
        store.each(fill, np.split(known[order], np.flatnonzero(np.diff(days[order])) + 1))
    return values.reshape(broadcast[0].shape)[()]


def _in_pieces(work: Callable[[Ints], Floats], rows: Ints) -> Floats:
    if rows.size <= _POINTS_PER_PIECE:
        return work(rows)
    from ionocore.parallel import each, pieces  # here, so that a small query starts without SciPy

    return np.concatenate(each(lambda piece: work(rows[piece]), pieces(rows.size, _POINTS_PER_PIECE)))


def solution_for(store: Folder, times: Times) -> tuple[records.DayRecord | None, NDArray[np.bool_]]:
    """The solution for times of one day, and which of them it covers.

    Where the day is not stored, the 24:00 map of the day before still covers its midnight.
    """
    midnight = times[0].astype("datetime64[D]")
    day: date = midnight.item()
    if record := records.read_current(store, day):
        return record, np.ones(times.shape, bool)
    at_midnight = times == midnight
    record = records.read_current(store, day - timedelta(days=1)) if at_midnight.any() else None
    return record, at_midnight & (record is not None)
