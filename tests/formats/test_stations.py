import math

import pytest

from ionocore.errors import FormatError
from ionocore.formats.metadata import parse_stations, station_list
from tests.formats.product_files import STATIONS, encoded, read, stations_csv, stations_json, stations_sinex


@pytest.mark.parametrize("lines", [stations_csv(), stations_json(), stations_sinex()])
def test_every_form_gives_the_same_positions(lines):
    assert parse_stations(encoded(lines), "list") == STATIONS


def test_a_list_saved_by_a_spreadsheet():
    lines = [line.replace(",", ";").replace(".", ",") for line in stations_csv()]
    assert parse_stations(encoded(lines), "list") == STATIONS


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (stations_csv()[:1], "no station positions"),
        (["#StationName,Latitude"], "lacks the columns"),
        ([stations_json()[0][:50]], "JSON is damaged or cut off"),
        (['{"X":' * 100_000], "JSON is damaged"),
        (stations_sinex()[:6], "cut off"),
    ],
)
def test_refusals(lines, cause):
    with pytest.raises(FormatError, match=f"^list: .*{cause}"):
        parse_stations(encoded(lines), "list")


def test_the_real_list_agrees_with_real_coordinates(samples):
    listed = read(parse_stations, samples / "meta" / "IGSNetwork.csv")
    solved = read(parse_stations, samples / "meta" / "IGS0OPSSNX_20240350000_01D_01D_CRD.SNX")
    apart_m = sorted(math.dist(listed[name], solved[name]) for name in listed.keys() & solved.keys())
    assert len(apart_m) > 300 and apart_m[len(apart_m) // 2] < 2


@pytest.mark.parametrize("damaged", ["n/a", "", "(2.0)", "9e9"])
def test_a_damaged_entry_is_named_and_no_other_monument_takes_its_place(damaged):
    positions, (warning,) = station_list(encoded(stations_csv()).replace(b"-2.0", damaged.encode()), "list")
    assert list(positions) == ["EFGH"] and "left out: 1 (ABCD" in warning


def test_a_spreadsheets_minus_signs_are_read():
    data = encoded(stations_csv()).replace(b"-", "\N{MINUS SIGN}".encode())
    assert station_list(data, "list") == (STATIONS, ())
