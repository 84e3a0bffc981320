"""The shell of an IONEX file, and the mapping function that turns its vertical TEC into a ray's.

The header's keyword can name two functions, COSZ and QFAC. CODE and ionogim use a third, the modified single-layer
function, so they write NONE and name it in the description. A file that names none is read as COSZ, as RTKLIB does.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM
from ionocore.formats import fields

_MODIFIED_HEIGHT_KM = 506.7  # CODE's
_MODIFIED_ZENITH_FACTOR = 0.9782
_Q_FACTOR = (
    1.0206,
    0.4663,
    3.5055,
    -1.8415,
)  # a polynomial in the square of the zenith angle over 90 degrees
_MODIFIED = re.compile(r"modified single.layer|\bMSLM\b", re.IGNORECASE)
_STATED_HEIGHT = re.compile(r"\bH ?= ?(\d{3,4}(?:\.\d*)?) ?km")
_EARTH_RADIUS = re.compile(r"\b6[34]\d\d(?:\.\d*)?")


@dataclass(frozen=True)
class IonexShell:
    height_km: float  # above the sphere of BASE_RADIUS_KM, whatever radius the file counts from
    function: Literal["COSZ", "QFAC", "modified"]
    radius_ratio: float  # R / (R + H) of the mapping function

    def factor(self, elevation_deg: Floats) -> Floats:
        """Slant over vertical TEC."""
        zenith_rad = np.radians(90 - elevation_deg)
        if self.function == "QFAC":
            return np.asarray(np.polyval(_Q_FACTOR[::-1], (2 * zenith_rad / np.pi) ** 2))
        if self.function == "modified":
            zenith_rad = _MODIFIED_ZENITH_FACTOR * zenith_rad
        factor: Floats = 1 / np.sqrt(1 - (self.radius_ratio * np.sin(zenith_rad)) ** 2)
        return factor


def ionex_shell(head: Sequence[str], comments: Sequence[str], height_km: float) -> IonexShell:
    """From the lines of a header, its comments, and the height that it states."""
    records = {fields.label(line): line[:60] for line in head}
    radius = _EARTH_RADIUS.search(records.get("BASE RADIUS", ""))
    radius_km = float(radius[0]) if radius else BASE_RADIUS_KM
    keyword, description = records.get("MAPPING FUNCTION", "").strip().upper(), " ".join(comments)
    above_km = radius_km + height_km - BASE_RADIUS_KM
    if keyword not in ("COSZ", "QFAC") and _MODIFIED.search(f"{keyword} {description}"):
        stated = _STATED_HEIGHT.search(description)
        mapping_height_km = float(stated[1]) if stated else _MODIFIED_HEIGHT_KM
        return IonexShell(above_km, "modified", radius_km / (radius_km + mapping_height_km))
    return IonexShell(above_km, "QFAC" if keyword == "QFAC" else "COSZ", radius_km / (radius_km + height_km))
