"""The analysis centres' products that a day is compared with, and whether they can serve for that day."""

from dataclasses import dataclass, replace

import numpy as np

from ionocore.errors import NoMapError
from ionocore.findings import Finding
from ionocore.products import Bias, Maps
from ionocore.validate.compare import overlap


@dataclass(frozen=True)
class Reference:
    name: str  # of the file
    product_class: str  # final, rapid or monthly
    maps: Maps | None
    biases: tuple[Bias, ...] = ()


@dataclass(frozen=True)
class References:
    code: Reference | None = None
    igs: Reference | None = None
    code_monthly: Reference | None = None  # biases only
    warnings: tuple[Finding, ...] = ()  # about these files, and about any that could not be read


def usable(references: References, ours: Maps) -> References:
    """The references without any map that cannot vouch for our day; a warning names each such file."""
    maps = (references.code, references.igs)
    code, igs = (reference if reference and _covers(reference.maps, ours) else None for reference in maps)
    unused = (
        Finding(
            reference.name,
            "it has no value inside this day on our grid, so it is not used",
            "reference",
            "notice",
        )
        for reference, kept in zip(maps, (code, igs), strict=True)
        if reference and not kept
    )
    return replace(references, code=code, igs=igs, warnings=(*references.warnings, *unused))


def _covers(theirs: Maps | None, ours: Maps) -> bool:
    """A neighbouring day's file shares a midnight with ours, and that is not enough."""
    if theirs is None:
        return False
    try:
        both = overlap(ours, theirs)
    except NoMapError:
        return False
    epochs = both.epochs[np.isfinite(both.first_tecu).any(axis=(1, 2))]
    return bool(((epochs > ours.epochs[0]) & (epochs < ours.epochs[-1])).any())
