"""Every product reader against other encodings and wrappers, and against damage."""

import bz2
import gzip
import io
import json
import os
import pickle
import re
import zipfile
from contextlib import suppress
from itertools import chain

import ncompress
import pytest

from ionocore.errors import FormatError
from ionocore.extent import Window
from ionocore.formats.biases import parse_biases
from ionocore.formats.describe import describe
from ionocore.formats.identify import identify
from ionocore.formats.ionex import Ionex, parse_ionex
from ionocore.formats.metadata import parse_satellite_metadata, parse_stations
from ionocore.formats.navigation import Navigation, parse_navigation
from ionocore.formats.sp3 import Sp3, parse_sp3
from ionocore.model.interpolation import interpolate
from ionocore.orbits.positions import window_orbits
from tests.formats import product_files as files
from tests.formats.mutations import mutated

DAMAGED_COPIES = 20_000 if os.environ.get("LONG_CHECKS") else 300
NOTE = "Zürich, Besançon"
AUX = [
    files.record("Reference observables for ABCD 12345M001 (G): C1C-C2W", "COMMENT"),
    files.record("   G05     1.000     0.100", "PRN / BIAS / RMS"),
    files.record(f"   G  ABCD{5:26.3f}     0.100", "STATION / BIAS / RMS"),
]
ROWS = [files.bias_row("OSB", "G01", code, 1.5) for code in ("C1C", "C1W")]


def navigation(version, prns):
    records = [files.ephemeris(prn, time_s, version) for prn in prns for time_s in (0, 1800)]
    return parse_navigation, files.navigation(*records, version=version, comment=NOTE)


CASES = {
    "sp3": (parse_sp3, files.sp3(["G01"], range(0, 10800, 900), comment=NOTE)),
    "navigation 2": navigation(2, ["G01"]),
    "navigation 4": navigation(4, ["G01", "R01"]),
    "ionex": (parse_ionex, files.ionex(AUX, comment=NOTE, inside=[files.record("    -2", "EXPONENT")])),
    "dcb": (parse_biases, files.dcb(f"{NOTE} 30-DAY SOLUTION, ENDING D010, 2021")),
    "bias-sinex": (parse_biases, files.bias_sinex(*ROWS, comment=NOTE)),
    "csv": (parse_stations, files.stations_csv(NOTE)),
    "json": (parse_stations, files.stations_json(NOTE)),
    "sinex": (parse_stations, files.stations_sinex(NOTE)),
    "metadata": (parse_satellite_metadata, files.metadata(NOTE)),
}


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("member", data)
    return buffer.getvalue()


VARIANTS = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "bom": lambda data: b"\xef\xbb\xbf" + data,
    "latin-1": lambda data: data.decode().encode("latin-1"),
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "blanks cut": lambda data: re.sub(b" +\n", b"\n", data),
    "blanks added": lambda data: data.replace(b"\n", b"   \n"),
    "no last newline": lambda data: data[:-1],
    "empty lines around": lambda data: b"\n" + data + b"\n\n",
    "gzip": gzip.compress,
    "compress": ncompress.compress,
    "bzip2": bz2.compress,
    "zip": zipped,
}


@pytest.mark.parametrize("case", CASES)
def test_the_form_of_a_file_changes_nothing(case):
    parse, lines = CASES[case]
    clean = files.encoded(lines)
    for name, variant in VARIANTS.items():
        assert pickle.dumps(parse(variant(clean), "x")) == pickle.dumps(parse(clean, "x")), name
        assert describe(variant(clean), "x") == describe(clean, "x"), name


@pytest.mark.parametrize("case", CASES)
def test_a_file_of_another_kind_is_refused(case):
    parse = CASES[case][0]
    for other_parse, lines in CASES.values():
        if other_parse is not parse:
            with pytest.raises(FormatError, match=r"^x: "):
                parse(files.encoded(lines), "x")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_damage_gives_a_result_or_a_format_error(case):
    parse, lines = CASES[case]
    clean = files.encoded(lines)
    outcomes = set()
    copies = (mutated(data, case, DAMAGED_COPIES // 2) for data in (clean, clean * 2))  # alone, and joined
    for attempt, data in enumerate(chain(*copies)):
        with suppress(FormatError):
            identify(data, "x")
            json.dumps(describe(data, "x"), allow_nan=False)
        try:
            found = parse(data, "x")
        except FormatError as error:
            assert str(error).startswith("x: ")
            outcomes.add("refused")
            continue
        outcomes.add("read")
        if isinstance(found, Ionex):
            interpolate(found.maps, found.maps.epochs[0] + 1800, 7.0, 3.0)
        elif attempt % 15 == 0:
            precise, broadcast = ([found] * isinstance(found, kind) for kind in (Sp3, Navigation))
            window_orbits(Window.of_day(files.DAY), precise, broadcast, "GR")
    assert outcomes == {"read", "refused"}
