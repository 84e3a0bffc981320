"""However a source keeps its files, each station gets its own, and what is not used is named."""

import gzip
import os
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

from ionocore.errors import DayError
from ionocore.extent import Window
from ionocore.formats import compression
from ionocore.formats.observations.joining import read_window
from ionogim.tasks.download.folders import inspection
from ionogim.tasks.download.probe import probe
from tests.formats.bundling import tarred, zipped
from tests.tasks.download.servers import WebServer
from tests.tasks.download.stubs import DAY, dcb, ionex, long_name, names, observations, orbit, write

BEFORE, NEXT = DAY - timedelta(1), DAY + timedelta(1)
FAR = (0.0, 6378137.0, 0.0)


@pytest.fixture
def root(tmp_path):
    write(tmp_path / "source", "COD20863.EPH.Z", orbit())
    return tmp_path / "source"


@pytest.fixture(params=["folder", "server"])
def inputs(request, given, root):
    if request.param == "folder":
        yield given(root)
    else:
        with WebServer(root) as server:
            yield given(server.url)


def hours_by_station(inputs):
    found = {}
    for offer in inputs.stations(DAY).chosen:
        day = read_window(
            [(file.origin.name, file.read()) for file in inputs.fetch_all(offer).files], Window.of_day(DAY)
        )
        found[offer.station] = ((day.epochs - np.datetime64(DAY)) // np.timedelta64(1, "h")).tolist()
    return found


def warnings(inputs, exclude=()):
    return {finding.subject: finding.cause for finding in inputs.stations(DAY, exclude).warnings}


def test_every_way_of_cutting_and_naming_gives_the_whole_day(inputs, root):
    for hour in range(0, 24, 6):
        piece = long_name("PIEC").replace("0000_01D", f"{hour:02d}00_06H")
        write(root / f"{hour}", piece, observations("PIEC", hours=range(hour, hour + 7)))
    write(root, long_name("TWIN"), observations("TWIN", hours=range(2)))
    write(root, "twin0010.20o", observations("Twin Peaks"))
    write(root, long_name("LONG", BEFORE).replace("01D", "02D"), observations("LONG", hours=range(-24, 24)))
    write(root, "week.obs", observations("WEEK", hours=range(-100, 68)))
    for day in (BEFORE, DAY):
        noon = long_name("NOON", day).replace("0000_01D", "1200_01D")
        write(root, noon, observations("NOON", day, hours=range(12, 36)))
    expected = {name: list(range(24)) for name in ("LONG", "NOON", "PIEC", "TWIN", "WEEK")}
    assert hours_by_station(inputs) == expected
    assert warnings(inputs) == {}


def test_only_an_earlier_file_that_is_needed_is_read_to_its_end(given, root, monkeypatch):
    read, whole = [], inspection.with_true_days
    monkeypatch.setattr(inspection, "with_true_days", lambda *a: read.append(a[2]) or whole(*a))
    for day in (BEFORE - timedelta(1), BEFORE, DAY):
        write(root, long_name("GOOD", day), observations("GOOD", day))
    write(root, long_name("LIAR", BEFORE), observations("LIAR", hours=range(-24, 24)))
    assert hours_by_station(given(root)) == {"GOOD": list(range(24)), "LIAR": list(range(24))}
    assert read == [long_name("LIAR", BEFORE)]


@pytest.mark.parametrize("pack", [zipped, lambda files: tarred(files, "gz")], ids=["zip", "tar.gz"])
def test_a_bundle_gives_stations_and_products_and_no_name_becomes_a_path(inputs, root, tmp_path, pack):
    (root / "COD20863.EPH.Z").unlink()
    files = {
        "../../../escaped.obs": observations("AAAA", hours=range(12)).encode(),
        f"{tmp_path}/escaped.obs": observations("AAAA", hours=range(12, 24)).encode(),
        long_name("BBBB"): gzip.compress(observations("BBBB").encode()),
        "orbit": orbit().encode(),
        "notes.txt": b"Our network.",
    }
    (root / "all").write_bytes(pack(files))
    assert hours_by_station(inputs) == {"AAAA": list(range(24)), "BBBB": list(range(24))}
    assert names(inputs.products(DAY, "GR").orbits) == ["orbit"]
    assert "(in all)" in warnings(inputs)["notes.txt"]
    assert not list(tmp_path.parent.rglob("*escaped*"))


def test_a_bundle_is_read_once_unless_it_changes_or_its_files_are_evicted(given, root, monkeypatch):
    opened, members = [], inspection.members
    monkeypatch.setattr(inspection, "members", lambda *a: opened.append(a[1]) or members(*a))
    (root / "a.tar").write_bytes(tarred({"a": observations("AAAA").encode()}))
    offer = given(root).stations(DAY).chosen[0]
    assert (given(root).stations(NEXT).chosen, len(hours_by_station(given(root))), len(opened)) == ((), 1, 1)
    Path(given(root).fetch_all(offer).files[0].location).unlink()
    assert (len(hours_by_station(given(root))), len(opened)) == (1, 2)
    (root / "a.tar").write_bytes(tarred({"a": observations("BBBB").encode()}))
    assert list(hours_by_station(given(root))) == ["BBBB"]


def test_whatever_is_not_used_is_listed_with_the_reason(inputs, root, monkeypatch):
    monkeypatch.setattr(compression, "RATIO_FREE_BYTES", 1 << 20)
    write(root, long_name("AAAA"), observations("AAAA"))
    write(root, "aaaa001b.20o", "")
    write(root, "notes.pdf", "%PDF-1.4")
    write(root, "jplg0010.20i", ionex(agency="JPL"))
    write(root, "tomorrow.sp3", orbit(NEXT))
    (root / "huge.tgz").write_bytes(tarred({"a": bytes(4 << 20)}, "gz"))
    write(root / "next", long_name("AAAA", NEXT), observations("AAAA", NEXT))
    write(root / "next", "README", "Of no concern to the first of January.")
    write(root / "out", "metrics.json", "{}").with_name("report.html").touch()
    words = {
        "aaaa001b.20o": "empty",
        "notes.pdf": "is not RINEX",
        "jplg0010.20i": "references",
        "tomorrow.sp3": "another day",
        "huge.tgz": "limit",
    }
    found = warnings(inputs)
    assert found.keys() == words.keys()
    assert all(word in found[name] for name, word in words.items())
    listed = {row.detail.partition(":")[0] for row in probe(inputs, DAY) if row.status == "not used"}
    assert listed >= {*words, "README"}


def test_products_joined_end_to_end_serve_each_of_their_days(inputs, root):
    write(root, "maps.inx", ionex(BEFORE) + ionex(DAY) + ionex(NEXT))
    assert inputs.references(DAY).code_map.origin.name == "maps.inx"


def test_stations_that_share_four_letters_get_names_of_their_own(given, root):
    for name, marker, *position_m in [
        ("base01_morning.obs", "BASE01"),
        ("base01_evening.obs", "Base 01"),
        ("base02.obs", "BASE02"),
        (long_name("BA02"), "BA02"),
        (long_name("WTZR"), "WTZR"),
        (long_name("WTZR").replace("00XXX", "01XXX"), "WTZR"),
        ("north/roof0010.20o", "ROOF"),
        ("south/roof0010.20o", "ROOF", FAR),
        ("zimm.obs", "ZIMMERWALD"),
    ]:
        write(root, name, observations(marker, DAY, *position_m))
    counts = {offer.station: len(offer.files) for offer in given(root).stations(DAY).chosen}
    assert counts == {"BA01": 2} | dict.fromkeys(["BA02", "BAS0", "ROO0", "ROOF", "WTZ1", "WTZR", "ZIMM"], 1)
    found = warnings(given(root))
    assert found.keys() == {"BA01", "BAS0", "ROO0", "WTZ1"}
    assert "BASE02 of base02.obs" in found["BAS0"]
    for name, meant in {"base02": {"BAS0"}, "BA01": {"BA01"}, "BASE": {"BA01", "BAS0"}}.items():
        assert given(root).stations(DAY, [name]).rejected.keys() == meant


def test_a_misspelt_name_is_answered_with_the_nearest(given, root):
    for station in ("ALIC", "ALCO", "ALGO"):
        write(root, long_name(station), observations(station))
    write(root, "list.csv", "#StationName,X,Y,Z,Latitude\nALBH00CAN,6378137,0,0,0\n")
    found = warnings(given(root), ["ALCI", "algo00can", "ALBH", "QQQQ"])
    assert found.keys() == {"ALCI", "QQQQ"}
    assert found["ALCI"].endswith("the nearest name is ALIC")
    assert "nearest" not in found["QQQQ"]
    assert given(root, pin="ALOG").stations(DAY).rejected["ALOG"].endswith("ALGO")


def test_the_early_look_for_misspelt_names_opens_no_bundle(given, root, tmp_path):
    write(root, long_name("ALIC"), observations("ALIC"))
    write(root, long_name("ALGO"), "Cut off.")
    [finding] = given(root).misspelt(DAY, ["ALCI", "alic", "ALGO"])
    assert (finding.subject, finding.kind) == ("ALCI", "excluded") and finding.cause.endswith("ALIC")
    with ZipFile(root / "more.zip", "w") as bundle:
        bundle.writestr("bogt0010.20o", observations("BOGT"))
    assert given(root).misspelt(DAY, ["BOGT"]) == []
    assert not (tmp_path / "cache").exists()


def test_only_an_unused_file_that_may_be_a_loss_is_more_than_routine(given, root):
    write(root, long_name("ALIC"), observations("ALIC"))
    write(root, "README.txt", "Our stations.")
    write(root, "jplg0010.20i", ionex(agency="JPL"))
    write(root, "P1C12001.DCB", "Cut off.")
    found = {finding.subject: finding.severity for finding in given(root).stations(DAY).warnings}
    assert found == {"P1C12001.DCB": "notice", "README.txt": "routine", "jplg0010.20i": "routine"}


def test_the_early_check_names_the_true_cause(given, tmp_path):
    def cause(day=DAY):
        with pytest.raises(DayError) as refusal:
            given(tmp_path / "in").check(day)
        return str(refusal.value)

    (tmp_path / "in/sub").mkdir(parents=True)
    assert cause().endswith("is empty")
    assert "2999-01-01 lies in the future" in cause(date(2999, 1, 1))
    write(tmp_path / "in", "notes.txt", "Data will follow.")
    assert "no file that can be read" in cause()
    write(tmp_path / "in", "P1C12001.DCB", dcb("P1-C1"))
    write(tmp_path / "in", long_name("AAAA", NEXT), observations("AAAA", NEXT))
    assert "holds 2020-01-02, and nothing for 2020-01-01" in cause()
    assert cause(NEXT).startswith("no orbit for 2020-01-02")
    (tmp_path / "in/orbits.tar").write_bytes(tarred({"a": orbit(NEXT).encode()}))
    given(tmp_path / "in").check(NEXT)


def test_the_early_check_loads_nothing_heavy(root, tmp_path):
    write(root, "long.obs", observations("AAAA", BEFORE))
    code = (
        "import sys, datetime; from ionogim.tasks.download.inputs import Inputs, DownloadSettings\n"
        "Inputs(DownloadSettings(), sys.argv[1], sys.argv[2:]).check(datetime.date(2020, 1, 1))\n"
        "print(*{'requests', 's3fs', 'prefect', 'numba', 'scipy'} & sys.modules.keys(), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "cache", root]) == b""


def test_a_version_follows_the_contents_alone(given, root, monkeypatch):
    def version():
        offer = given(root).stations(DAY).chosen[0]
        return given(root).version(offer)

    path = write(root, long_name("AAAA"), observations("AAAA", hours=range(12)))
    first = version()
    assert first == given(root).fetch_all(given(root).stations(DAY).chosen[0]).version
    with monkeypatch.context() as patch:
        patch.delattr("ionogim.tasks.download.files.read_local")
        assert version() == first
    os.utime(path, (0, 0))
    path.with_name("copy.gz").write_bytes(path.read_bytes())
    assert version() == first
    write(root, "rest.obs", observations("AAAA", hours=range(12, 24)))
    assert version() != first
