"""IGS file names: ours, with the producer's agency code, and the hints that other people's give."""

import re
from datetime import date, datetime, time, timedelta
from typing import Literal

from ionocore.constants import DAY_S
from ionocore.extent import HOUR_S, Window
from ionocore.products import Producer, ProductClass
from ionocore.times import GPS_EPOCH, from_day_of_year, full_year

_LONG_STATION = re.compile(r"([A-Z0-9]{4})\d\d[A-Z]{3}_[RSU]_\d{11}_")
_LONG_PRODUCT = re.compile(r"([A-Z0-9]{3})\d[A-Z0-9]{3}([A-Z0-9]{3})_\d{11}_")
_LONG_DAY = re.compile(r"_(\d{4})(\d{3})\d{4}_")
_SHORT = re.compile(r"([A-Z0-9_]{4})(\d{3})[0A-X](?:\d\d)?\.(\d\d)([A-Z])(?![A-Z0-9])")
_WEEKLY = re.compile(r"([A-Z][A-Z0-9]{2})(\d{4})([0-6])(?:_\d\d)?\.(?:SP3|EPH)(_[A-Z0-9]+)?")
_LONG_SPAN = re.compile(r"_\d{7}(\d\d)(\d\d)_(\d\d)([MHDWLY])_")
_SHORT_SPAN = re.compile(r"[A-Z0-9_]{4}\d{3}([A-X])(\d\d)?\.")
_ULTRA_RAPID = re.compile(r"[A-Z0-9]{3}\d{5}_(\d\d)\.")
_UNITS_S = {"M": 60, "H": HOUR_S, "D": DAY_S, "W": 7 * DAY_S, "L": 31 * DAY_S, "Y": 366 * DAY_S}

_LONG_CLASSES = {"FIN": "final", "RAP": "rapid"} | dict.fromkeys(
    ("ULT", "PRD", "P0D", "P1D", "P2D", "P4D", "P5D"), "predicted"
)
# The three letters of a short product name, where they are not simply the centre of a final product.
_SHORT_PRODUCTS = {
    "COR": ("COD", "rapid"), "IGR": ("IGS", "rapid"), "ESR": ("ESA", "rapid"), "EHR": ("ESA", "rapid"),
    "JPR": ("JPL", "rapid"), "UPR": ("UPC", "rapid"), "UQR": ("UPC", "rapid"), "UHR": ("UPC", "rapid"),
    "CAR": ("CAS", "rapid"), "WHR": ("WHU", "rapid"), "GBM": ("GFZ", "rapid"),
    "IGL": ("IGS", "final"), "COF": ("COD", "final"), "COM": ("COD", "final"),
    "IGU": ("IGS", "predicted"), "IGV": ("IGS", "predicted"), "ESU": ("ESA", "predicted"),
    "COP": ("COD", "predicted"), "C1P": ("COD", "predicted"), "C2P": ("COD", "predicted"),
    "CKM": ("COD", "predicted"), "E1P": ("ESA", "predicted"), "E2P": ("ESA", "predicted"),
    "I1P": ("IGS", "predicted"), "I2P": ("IGS", "predicted"), "U2P": ("UPC", "predicted"),
}  # fmt: skip


def long_name(
    day: date,
    content: Literal["GIM", "DCB"],
    product_class: ProductClass,
    agency: str = "IGM",
    producer: Producer | None = None,
    *,
    fine: bool = False,
) -> str:
    """The IGS long name of a day's map (``GIM``) or biases (``DCB``).

    A ``producer`` overrules ``agency``. The fine map's name gives its 15-minute spacing; its biases are
    daily values like the others, so only their folder tells them apart.
    """
    solution = {"final": "FIN", "rapid": "RAP"}[product_class]
    ending = {"GIM": "15M_GIM.INX" if fine else "01H_GIM.INX", "DCB": "01D_DCB.BIA"}[content]
    return f"{agency_code(producer, agency)}0OPS{solution}_{day:%Y%j}0000_01D_{ending}.gz"


def agency_code(producer: Producer | None, default: str = "IGM") -> str:
    """The producer's agency code, or ``default`` if there is no producer.

    The code becomes part of a file's name, so anything but three capitals or digits raises ``ValueError``.
    """
    code = default if producer is None else producer.agency
    if not re.fullmatch("[A-Z0-9]{3}", code):
        raise ValueError(f"the agency code {code[:20]!r} is not three capitals or digits, such as IGM")
    return code


def credits_of(producer: Producer | None) -> list[str]:
    """The paragraphs of a header that say who made the file, and whom to ask about it."""
    if producer is None:
        return []
    known = (("Produced by", producer.name), ("Contact address:", producer.contact))
    return [f"{opening} {text}" for opening, text in known if text.strip()]


def station_name(file_name: str, marker: str) -> str:
    """Four characters that are safe in a path: from an IGS name, else the marker, else any name."""
    base = _base(file_name)
    if match := _LONG_STATION.match(base) or _SHORT.match(base):
        return match[1]
    letters = re.sub(r"[^A-Z0-9]", "", marker.upper()) or re.sub(r"[^A-Z0-9]", "", base.partition(".")[0])
    return letters[:4].ljust(4, "_")


def day_in_name(file_name: str) -> date | None:
    """The day on which a file starts, by its IGS long, short or GPS-week name."""
    base = _base(file_name)
    try:
        if match := _LONG_DAY.search(base):
            return from_day_of_year(int(match[1]), int(match[2]))
        if match := _SHORT.match(base):
            return from_day_of_year(full_year(int(match[3])), int(match[2]))
    except (ValueError, OverflowError):
        return None
    if match := _WEEKLY.match(base):
        return GPS_EPOCH + timedelta(weeks=int(match[2]), days=int(match[3]))
    return None


def span_in_name(file_name: str) -> Window | None:
    """The time that a file holds by its IGS name, such as one hour; None where the name does not say."""
    base, day = _base(file_name), day_in_name(file_name)
    if day is None or not GPS_EPOCH <= day < date(2200, 1, 1):
        return None
    if match := _LONG_SPAN.search(base):
        start_s, length_s = int(match[1]) * HOUR_S + int(match[2]) * 60, int(match[3]) * _UNITS_S[match[4]]
    elif _LONG_DAY.search(base):
        return None
    elif match := _SHORT_SPAN.match(base):
        start_s = (ord(match[1]) - ord("A")) * HOUR_S + int(match[2] or 0) * 60
        length_s = 15 * 60 if match[2] else HOUR_S
    elif match := _ULTRA_RAPID.match(base):  # the old name gives the middle of the two days
        start_s, length_s = int(match[1]) * HOUR_S - DAY_S, 2 * DAY_S
    else:
        start_s, length_s = 0, DAY_S
    return Window(datetime.combine(day, time()) + timedelta(seconds=start_s), length_s) if length_s else None


def product_in_name(file_name: str) -> tuple[str, str]:
    """The centre and the class that a product's name claims; empty where it claims none."""
    base = _base(file_name)
    if match := _LONG_PRODUCT.match(base):
        return match[1], _LONG_CLASSES.get(match[2], "")
    if (match := _WEEKLY.match(base)) and match[4]:  # CODE: .EPH_R, .EPH_M, .EPH_U, .EPH_P
        return match[1], "rapid" if match[4] in ("_R", "_M") else "predicted"
    if match or ((match := _SHORT.match(base)) and match[4] == "I"):
        return _SHORT_PRODUCTS.get(base[:3], (base[:3], "final"))
    return "", ""


def _base(file_name: str) -> str:
    return re.split(r"[/\\]", file_name)[-1].upper()
