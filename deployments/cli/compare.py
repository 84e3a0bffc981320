"""``ionogim compare``: the maps and biases of two IONEX files."""

import json as json_format
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import IonogimError, NoMapError
from ionocore.json_types import OWNERS, BiasComparison, MapComparison

if TYPE_CHECKING:
    from ionocore.formats.ionex import Ionex


def compare(a: Path, b: Path, /, *, json: bool = False) -> None:
    """Compare two IONEX files: maps and biases, A minus B.

    Parameters
    ----------
    a
        An IONEX file, plain or compressed.
    b
        The IONEX file that is subtracted from it.
    json
        Print every figure as JSON, also by epoch, satellite and station.
    """
    from ionocore.validate.compare import compare_biases, compare_maps

    first, second = _read(a), _read(b)
    try:
        vtec = compare_maps(first.maps, second.maps)
    except NoMapError as error:
        raise NoMapError(f"{_span(a, first)} and {_span(b, second)}: {error}") from None
    day = max(first.first_day, second.first_day)  # a joined file has biases for each of its days
    biases = compare_biases(first.biases_of(day) or first.biases, second.biases_of(day) or second.biases)
    if json:
        print(json_format.dumps({"a": a.name, "b": b.name, "vtec": vtec, "biases": biases}, indent=2))
    else:
        print(f"{a.name} minus {b.name}", *_lines(vtec, biases), sep="\n")


def _read(path: Path) -> "Ionex":
    from ionocore.formats.ionex import parse_ionex
    from ionocore.validate.summary import one_line

    try:
        data = path.expanduser().read_bytes()
    except OSError as error:
        raise IonogimError(f"{path}: {error.strerror}") from None
    ionex = parse_ionex(data, path.name)
    for warning in ionex.warnings:
        print(one_line(f"Warning: {path.name}: {warning}"), file=sys.stderr)
    return ionex


def _span(path: Path, ionex: "Ionex") -> str:
    return f"{path.name} ({ionex.maps.epochs[0]} to {ionex.maps.epochs[-1]})"


def _lines(vtec: MapComparison, biases: dict[str, BiasComparison]) -> Iterator[str]:
    yield f"\nVTEC, common epochs: {vtec['epochs']}"
    yield f"  RMS           {vtec['rms_tecu']:6.2f} TECU"
    yield f"  weighted RMS  {vtec['weighted_rms_tecu']:6.2f} TECU"
    yield f"  mean          {vtec['mean_tecu']:+6.2f} TECU"
    if vtec["relative_rms"] is not None:
        yield f"  relative RMS  {100 * vtec['relative_rms']:6.1f} % of {vtec['reference_mean_tecu']:.1f} TECU"
    yield f"  worst epoch   {vtec['worst_epoch']['rms_tecu']:6.2f} TECU at {vtec['worst_epoch']['epoch']}"
    yield f"  worst region  {vtec['worst_region']['rms_tecu']:6.2f} TECU, {vtec['worst_region']['name']}"
    yield "\nRMS by latitude"
    for band in vtec["by_latitude"]:
        yield f"  {band['name']:<12}  {band['rms_tecu']:6.2f} TECU"
    yield ("\nBiases, RMS on a common datum" if biases else "\nBiases: none of like signals in common")
    for system, comparison in biases.items():
        for kind in OWNERS:
            if part := comparison[kind]:
                label = f"{SYSTEM_NAMES.get(system, system)} {kind}"
                yield f"  {label:<20}{part['rms_ns']:6.3f} ns over {part['count']}"
