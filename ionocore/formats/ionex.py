"""Ionosphere maps: IONEX 1.0 and 1.1 with a single layer, as one file or as several joined end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ionocore.formats import fields, text
from ionocore.formats.ionex_body import ionex_maps
from ionocore.formats.ionex_header import ionex_header
from ionocore.products import Bias, Maps


@dataclass(frozen=True)
class Ionex:
    maps: Maps  # north to south and west to east, whatever the file's order
    biases: tuple[Bias, ...]  # of the first part, if there are several
    agency: str
    product_class: str
    first_day: date
    last_day: date
    comments: tuple[str, ...]
    warnings: tuple[str, ...]
    parts: tuple["Ionex", ...] = ()  # the files that this one was joined from, in its order

    def biases_of(self, day: date) -> tuple[Bias, ...]:
        """The biases of the first part that is for the day; none if no part is."""
        parts = self.parts or (self,)
        return next((part.biases for part in parts if part.first_day <= day <= part.last_day), ())


def parse_ionex(data: bytes, name: str) -> Ionex:
    """Read the TEC maps, the RMS maps and the biases. The epochs are those of the maps themselves.

    Each part of a joined file is read by its own header. Raises ``FormatError`` if any part is damaged, or
    if the parts' grids differ.
    """
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        starts = [index for index, line in enumerate(lines) if "IONEX VERSION" in line[58:]]
        parts = fields.read_parts(lines, starts, lambda part: _part(part, name))
        return _joined(parts) if len(parts) > 1 else parts[0]


def _part(lines: Sequence[str], name: str) -> Ionex:
    header = ionex_header(lines, name)
    maps, warnings = ionex_maps(header, lines)
    first_day, last_day = fields.days_covered(maps.epochs[0].item(), maps.epochs[-1].item())
    return Ionex(
        maps,
        header.biases,
        header.agency,
        header.product_class,
        first_day,
        last_day,
        header.comments,
        (*header.warnings, *warnings),
    )


def _joined(parts: Sequence[Ionex]) -> Ionex:
    maps, warnings = _joined_maps([part.maps for part in parts])
    if len({(part.agency, part.product_class) for part in parts}) > 1:
        warnings.append("its parts are not all of the same centre and class")
    return replace(
        parts[0],
        maps=maps,
        first_day=min(part.first_day for part in parts),
        last_day=max(part.last_day for part in parts),
        comments=tuple(comment for part in parts for comment in part.comments),
        warnings=(*(warning for part in parts for warning in part.warnings), *warnings),
        parts=tuple(parts),
    )


def _joined_maps(parts: Sequence[Maps]) -> tuple[Maps, list[str]]:
    """One map for each epoch. The map that closes a day gives way to the one that opens the next."""
    for number, part in enumerate(parts, 1):
        if _grid(part) != _grid(parts[0]):
            raise ValueError(f"part {number} has another grid or height than part 1; split the file")
    epochs = np.concatenate([part.epochs for part in parts])
    closing = np.concatenate([part.epochs == part.epochs[-1] for part in parts])
    order = np.lexsort((closing, epochs))
    kept_epochs, first = np.unique(epochs[order], return_index=True)
    kept = order[first]

    vtec_tecu = np.concatenate([part.vtec_tecu for part in parts])
    rms_tecu = None
    if any(part.rms_tecu is not None for part in parts):
        grids = [part.vtec_tecu * np.nan if part.rms_tecu is None else part.rms_tecu for part in parts]
        rms_tecu = np.concatenate(grids)[kept]

    standing_tecu = vtec_tecu[kept[np.searchsorted(kept_epochs, epochs)]]
    overruled = ~closing & ~np.isclose(vtec_tecu, standing_tecu, equal_nan=True).all(axis=(1, 2))
    warnings = []
    if overruled.any():
        warnings.append(f"its parts disagree on {overruled.sum()} maps; the earlier part's were kept")
    return replace(parts[0], epochs=kept_epochs, vtec_tecu=vtec_tecu[kept], rms_tecu=rms_tecu), warnings


def _grid(maps: Maps) -> tuple[list[float], list[float], float]:
    return maps.lat_deg.round(3).tolist(), maps.lon_deg.round(3).tolist(), maps.height_km
