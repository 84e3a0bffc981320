"""Values at any number of places and times, each taken from the day or the file that covers its time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, Protocol, get_args

import numpy as np

from ionocore.archive.arguments import require_choice
from ionocore.archive.models import MODELS, Model
from ionocore.archive.origins import Origin
from ionocore.arrays import Floats, Ints, Times
from ionocore.errors import NoMapError

Missing = Literal["raise", "nan"]
Quantity = Literal["vertical_tec", "vertical_rms", "slant_tec", "slant_rms"]
_POINTS_PER_PIECE = 16_384  # their arrays fit a core's cache


class Product(Protocol):
    """What answers for a span of time: a stored day, or an IONEX file."""

    @property
    def origin(self) -> Origin: ...

    def function(self, quantity: Quantity, model: Model) -> Callable[..., Floats]:
        """It takes what ``as_point`` or ``as_ray`` gives. Raises ``NoMapError`` if the quantity is not held."""

    def why_missing(self, *point: Any) -> str:
        """Why that function gives NaN for one point or ray."""


Share = tuple[Product, Ints]  # with the places, in an array of times, of those that it answers for


class Supply(Protocol):
    """All the products of an archive, or of a list of files."""

    def shares(self, times: Times) -> Sequence[Share]:
        """For a flat array of times without NaT. Those that nothing covers are in no share."""

    def why_uncovered(self, time: np.datetime64) -> str: ...

    def each(self, function: Callable[[Share], None], shares: Iterable[Share]) -> object:
        """Call a function for each share, several at once where that is quicker."""


def share_out(supply: Supply, times: Times, wanted: Ints, missing: Missing) -> list[Share]:
    """The product for each of the ``wanted`` places in a flat array of times."""
    require_choice("missing", missing, get_args(Missing))
    shares = (
        [(product, wanted[rows]) for product, rows in supply.shares(times[wanted])] if wanted.size else []
    )
    if missing == "raise" and sum(rows.size for _, rows in shares) < wanted.size:
        uncovered = np.setdiff1d(wanted, np.concatenate([wanted[:0], *(rows for _, rows in shares)]))
        raise NoMapError(supply.why_uncovered(times[uncovered].min().astype("datetime64[s]")))
    return shares


def evaluate(
    supply: Supply, quantity: Quantity, model: Model, missing: Missing, times: Times, *numbers: Floats
) -> tuple[Floats, set[Origin]]:
    """The quantity for the broadcast arguments, and where the values come from.

    Each product is read once. A point with a NaN or a NaT among its arguments gets NaN, and needs no map.
    """
    require_choice("model", model, MODELS)
    broadcast = np.broadcast_arrays(times, *numbers)
    columns = [array.ravel() for array in broadcast]
    values = np.full(columns[0].shape, np.nan)

    def fill(share: Share) -> None:
        product, rows = share
        try:
            function = product.function(quantity, model)
        except NoMapError:
            if missing == "raise":
                raise
            return
        values[rows] = _in_pieces(lambda some: function(*(column[some] for column in columns)), rows)
        if missing == "raise" and (lost := rows[np.isnan(values[rows])]).size:
            raise NoMapError(product.why_missing(*(column[lost[0]] for column in columns)))

    known = np.flatnonzero(~np.any([np.isnan(column) for column in columns], axis=0))
    shares = share_out(supply, columns[0], known, missing)
    supply.each(fill, shares)
    return values.reshape(broadcast[0].shape)[()], {product.origin for product, _ in shares}


def _in_pieces(work: Callable[[Ints], Floats], rows: Ints) -> Floats:
    if rows.size <= _POINTS_PER_PIECE:
        return work(rows)
    from ionocore.parallel import each, pieces  # here, so that a small query starts without SciPy

    return np.concatenate(each(lambda piece: work(rows[piece]), pieces(rows.size, _POINTS_PER_PIECE)))
