"""The header of an IONEX file: its grid, who made it, and the code biases in its auxiliary blocks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.formats import fields
from ionocore.formats.biases import rinex3_pair
from ionocore.formats.names import product_in_name
from ionocore.products import Bias

MAX_AXIS_NODES = 3601  # a tenth of a degree

# Words in the "program" and "run by" fields. The IGS combination has been run by several centres.
_AGENCIES = {
    "CMPCMB": "IGS", "AIUB": "COD", "CODE": "COD", "ESOC": "ESA", "JPL": "JPL", "UPC": "UPC",
    "AOE": "CAS", "CAS": "CAS", "NRCAN": "EMR", "WHU": "WHU",
}  # fmt: skip
_CLASS_WORDS = {
    "KLOBUCHAR": "predicted", "PREDICT": "predicted", "RAPID": "rapid", "FINAL": "final",
}  # fmt: skip
_SYSTEM_LETTERS = {name.upper(): letter for letter, name in SYSTEM_NAMES.items()} | {"QZSS": "J"}
_REFERENCE = re.compile(r"REFERENCE OBSERVABLES FOR (\w+).*?(?:\(([A-Z])\))? *: *(C\d[A-Z]-C\d[A-Z])")
_DECIMAL = re.compile(r"-?\d*\.\d+")


@dataclass(frozen=True)
class IonexHeader:
    first_day: date
    last_day: date
    map_count: int
    lat_deg: Floats  # in the file's order
    lon_deg: Floats
    height_km: float
    exponent: int
    agency: str
    product_class: str
    comments: tuple[str, ...]  # descriptions too
    biases: tuple[Bias, ...]
    warnings: tuple[str, ...]
    line_count: int


def ionex_header(lines: Sequence[str], name: str) -> IonexHeader:
    if not lines or "IONEX VERSION" not in lines[0]:
        raise ValueError("not an IONEX file: the first line is not IONEX VERSION / TYPE")
    end = next((index for index, line in enumerate(lines) if "END OF HEADER" in line[58:]), None)
    if end is None:
        raise ValueError("the file is cut off inside its IONEX header")
    head = lines[:end]
    records = {fields.label(line): line[:60] for line in head}

    def record(label: str) -> str:
        if label not in records:
            raise ValueError(f"the IONEX header lacks {label}")
        return records[label]

    lowest_km, highest_km, _ = grid_numbers(record("HGT1 / HGT2 / DHGT"), 3)
    if lowest_km != highest_km:
        raise ValueError("the maps have several heights; only single-layer IONEX is read")
    comments = tuple(line[:60].strip() for line in head if line.rstrip().endswith(("COMMENT", "DESCRIPTION")))
    first_day, last_day = fields.days_covered(
        fields.epoch(record("EPOCH OF FIRST MAP")), fields.epoch(record("EPOCH OF LAST MAP"))
    )
    maker = next((line[:40] for line in head if "PGM / RUN BY" in line), "")
    agency, product_class = _origin(maker, comments, name)
    biases, causes = _biases(head)
    return IonexHeader(
        first_day=first_day,
        last_day=last_day,
        map_count=int(fields.number(record("# OF MAPS IN FILE"))),
        lat_deg=_axis(record("LAT1 / LAT2 / DLAT"), 90),
        lon_deg=_axis(record("LON1 / LON2 / DLON"), 360),
        height_km=lowest_km,
        exponent=exponent(records.get("EXPONENT", "-1")),
        agency=agency,
        product_class=product_class,
        comments=comments,
        biases=biases,
        warnings=fields.skipped(causes),
        line_count=end + 1,
    )


def grid_numbers(line: str, count: int) -> list[float]:
    """Fields of six columns, which may touch."""
    return [fields.number(line[start : start + 6]) for start in range(2, 2 + 6 * count, 6)]


def exponent(line: str) -> int:
    value = fields.number(line[:60])
    if value not in range(-9, 10):
        raise ValueError(f"{value:g} is not a usable exponent")
    return int(value)


def _axis(line: str, limit_deg: float) -> Floats:
    first, last, step = grid_numbers(line, 3)
    steps = (last - first) / step if step else (0 if first == last else -1)
    is_even = 0 <= steps < MAX_AXIS_NODES and abs(steps - round(steps)) <= 1e-6
    if not is_even or max(abs(first), abs(last)) > limit_deg:
        raise ValueError(f"{first:g} to {last:g} in steps of {step:g} degrees is not a grid")
    return np.linspace(first, last, round(steps) + 1)


def _origin(maker: str, comments: Sequence[str], name: str) -> tuple[str, str]:
    """The analysis centre and the product class. Only the first comment is searched for the class,
    since later ones mention other products.
    """
    named_agency, named_class = product_in_name(name)
    words = re.findall("[A-Z]+", maker.upper())
    run_by = maker[20:].strip()
    agency = next((centre for word, centre in _AGENCIES.items() if word in words), "")
    agency = agency or (run_by if re.fullmatch("[A-Z0-9]{3}", run_by) else named_agency)
    title = comments[0].upper() if comments else ""
    stated = next((product_class for word, product_class in _CLASS_WORDS.items() if word in title), "")
    return agency, stated or named_class or ("final" if title.startswith("CODE'S GLOBAL") else "")


def _biases(head: Sequence[str]) -> tuple[tuple[Bias, ...], list[str]]:
    """A row's pair is that of its own comment, else of its system's, else of its block, else P1-P2."""
    biases, causes = [], []
    block_pair = "P1-P2"
    stated: dict[tuple[str, str], str] = {}  # by system and station
    for line in head:
        label = fields.label(line)
        if label == "START OF AUX DATA":
            match = re.search("[PC][12]-[PC][12]", line[:60].upper())
            block_pair = match[0] if match else "P1-P2"
        elif label == "END OF AUX DATA":
            stated = {}
        elif label == "COMMENT" and (match := _REFERENCE.match(line[:60].upper())):
            owner, system, pair = match.groups()
            stated[(system, owner[:4]) if system else (_SYSTEM_LETTERS.get(owner, owner), "")] = pair
        elif label in ("PRN / BIAS / RMS", "STATION / BIAS / RMS"):
            try:
                biases.append(_bias(line, label.startswith("PRN"), stated, block_pair))
            except ValueError as error:
                causes.append(str(error))
    return tuple(biases), causes


def _bias(line: str, of_satellite: bool, stated: dict[tuple[str, str], str], block_pair: str) -> Bias:
    system = line[3].strip().upper() or "G"
    prn = fields.satellite(line[3:6]) if of_satellite else ""
    station = "" if of_satellite else line[6:10].strip().upper()
    numbers = _DECIMAL.findall(line[6 if of_satellite else 10 : 60])
    if len(numbers) != 2 or not (prn or station):
        raise ValueError(f"{line[:60].strip()!r} is not a bias and its RMS")
    pair = stated.get((system, station)) or stated.get((system, "")) or rinex3_pair(system, block_pair)
    return Bias(system, pair, float(numbers[0]), float(numbers[1]), prn=prn, station=station)
