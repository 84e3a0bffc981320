import gzip
import json
import subprocess
import sys
from datetime import date

import pytest

from ionocore.errors import FormatError
from ionocore.formats.describe import describe
from ionocore.formats.identify import FileInfo, identify
from tests.formats import product_files as files
from tests.formats.product_files import DAY, encoded, read, record

FOLDER_KINDS = {
    "obs": {"observations"},
    "nav": {"navigation"},
    "sp3": {"orbit"},
    "ionex": {"ionex"},
    "bias": {"bias"},
    "meta": {"stations", "metadata"},
}
REFUSED = {"uqrg0010.25i.truncated.zip": "cut off inside its IONEX header"}


def observations(first, last, epoch):
    return [
        record(f"     3.04{'':11}O{'':19}G", "RINEX VERSION / TYPE"),
        record("Wxyz hill", "MARKER NAME"),
        record("G    2 C1C L1C", "SYS / # / OBS TYPES"),
        record(first, "TIME OF FIRST OBS"),
        record(last, "TIME OF LAST OBS"),
        record("", "END OF HEADER"),
        f"> {epoch}.0000000  0  1",
        f"G01{2e7:14.3f}",
    ]


@pytest.mark.parametrize(
    ("first", "last", "epoch", "last_day"),
    [
        ("2021 3 10 0 0 0", "2021 3 11 0 0 0", "2021 03 10 00 00 00", DAY),
        ("2021 3 9 23 59 42", "", "2021 03 09 23 59 42", DAY),
        ("2021 3 10 12 0 0", "2021 3 11 12 0 0", "2021 03 10 12 00 00", date(2021, 3, 11)),
        ("2021 4 1 0 0 0", "2021 4 1 23 0 0", "2021 03 10 00 00 00", DAY),
    ],
)
def test_the_days_of_observations_come_from_the_content(first, last, epoch, last_day):
    info = identify(encoded(observations(first, last, epoch)), "abcd0010.99n")
    assert (info.kind, info.station, info.first_day, info.last_day) == ("observations", "ABCD", DAY, last_day)


def test_the_start_of_a_file_is_enough():
    data = gzip.compress(encoded(files.sp3(comment="SIMULATED final")))
    expected = FileInfo("orbit", DAY, DAY, agency="ABC", product_class="final", systems="GR", simulated=True)
    assert identify(data[:1000], "x") == expected


def test_pairs_include_those_that_can_be_derived():
    rows = [files.bias_row("DSB", "G01", "C1C  C1W", 1), files.bias_row("DSB", "G01", "C1C  C2W", 1)]
    assert identify(encoded(files.bias_sinex(*rows)), "x").pairs == (
        "C1C-C1W",
        "C1C-C2W",
        "C1W-C1C",
        "C1W-C2W",
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"     3.04           N RINEX VERSION\n", "^x: "),
        (b"<html>Log in</html>", "web page"),
        (b'{"error": 404}', "is not RINEX"),
        (b"%=SNX 2.02\n", "neither station coordinates nor"),
        (encoded([record(f"     2.11{'':11}METEOROLOGICAL DATA", "RINEX VERSION / TYPE"), "x"]), "^x: "),
    ],
)
def test_refusals(data, cause):
    with pytest.raises(FormatError, match=cause):
        identify(data, "x")


def test_identifying_and_channels_load_no_heavy_library():
    script = (
        "import sys; from tests.formats.product_files import *\n"
        "from ionocore.formats import identify, navigation as module; import ionocore.orbits.positions\n"
        "data = encoded(navigation(ephemeris('R01', 0))); identify.identify(data, 'x')\n"
        "module.parse_navigation(data, 'x').glonass_channels(DAY)\n"
        "print(*{'georinex', 'numba', 'pandas', 'scipy', 'xarray'} & set(sys.modules), end='')"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout == b""


def test_describing_observations_counts_what_is_filled_in():
    facts = describe(encoded(observations("", "", "2021 03 10 00 00 00")), "x")
    assert (facts["station"], facts["first_day"], facts["epochs"]) == ("WXYZ", "2021-03-10", 1)
    assert facts["values"] == {"G": {"C1C": 1, "L1C": 0}}


def test_describing_maps_and_navigation():
    facts = describe(encoded(files.ionex()), "x")
    assert (facts["interval_s"], facts["vtec_tecu"]["max"], facts["vtec_tecu"]["missing"]) == (
        43200,
        1000.2,
        2,
    )
    lines = files.navigation(files.ephemeris("G01", 0, health=63), files.ephemeris("R01", 0))
    facts = describe(encoded(lines), "x")
    assert (facts["unhealthy"], facts["glonass_channels"]) == (["G01"], {"R01": -4})


@pytest.mark.parametrize("folder", FOLDER_KINDS)
def test_every_sample_is_described_or_refused_for_its_known_cause(samples, folder):
    for path in (samples / folder).iterdir():
        if path.name in REFUSED:
            with pytest.raises(FormatError, match=REFUSED[path.name]):
                read(describe, path)
        else:
            facts = read(describe, path)
            assert facts["kind"] in FOLDER_KINDS[folder]
            assert json.loads(json.dumps(facts, allow_nan=False)) == facts


def test_every_file_of_the_real_days_is_for_its_day(real_days):
    for folder in real_days.glob("2020-*"):
        day = date(2020, 1, int(folder.name[-3:]))
        for path in folder.iterdir():
            info = identify(path.read_bytes()[: 256 << 10], "no name")
            assert info.first_day <= day <= info.last_day, path
            assert info.kind == "bias" or info.first_day == info.last_day, path
