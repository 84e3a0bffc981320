import io
import os
import pickle
import subprocess
import sys
import zipfile
from datetime import date, timedelta
from functools import partial

import pytest

from ionocore.errors import DayError, StationError
from ionogim.tasks.download.folders import inspection
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.probe import probe
from ionogim.tasks.runtime.tables import DownloadSettings
from tests.tasks.download.servers import LOGIN_PAGE, FtpServer, WebServer
from tests.tasks.download.stubs import (
    DAY,
    best,
    dcb,
    ionex,
    long_name,
    names,
    navigation,
    observations,
    orbit,
    write,
    write_stations,
)

NEXT = date(2020, 1, 2)


@pytest.fixture
def folder(tmp_path):
    root = tmp_path / "source"
    write_stations(root / "obs" / "a b", ["AAAA", "BBBB", "CCCC", "DDDD"])
    write(root, "obs/a b/odd name#1.dat", observations("EEEE"))
    write_stations(root / "later", ["AAAA", "ZZZZ"], NEXT)
    write(root, "COD20863.EPH.Z", orbit())
    write(root, "P1C12001.DCB", dcb("P1-C1"))
    write(root, "README", "Our data.\n")
    return root


def stations(inputs, day=DAY):
    return [offer.station for offer in inputs.stations(day, []).chosen]


def test_files_are_matched_by_content_and_read_in_place(given, folder, tmp_path):
    write(folder / "later", long_name("FFFF", NEXT), observations("FFFF"))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("x", observations("GGGG") + " " * 300_000)
    (folder / "big.zip").write_bytes(archive.getvalue())
    (folder / "loop").symlink_to(folder)
    inputs = pickle.loads(pickle.dumps(given(folder)))
    plan = inputs.stations(DAY, [])
    assert [offer.station for offer in plan.chosen] == [letter * 4 for letter in "ABCDEFG"]
    assert plan.rejected == {}
    assert best(inputs, plan.chosen[4]).location == str(folder / "obs/a b/odd name#1.dat")
    assert not (tmp_path / "cache").exists()


def test_bad_station_files_are_named_with_their_reasons(given, folder):
    day_folder = folder / "obs" / "a b"
    (folder / "later" / long_name("NULL")).write_bytes(b"")
    (day_folder / "page.crx").write_bytes(LOGIN_PAGE)
    (day_folder / "aaaa0010.20d.Z").write_bytes(b"")
    (day_folder / "brdc0010.20n").write_bytes(b"")
    write(folder, long_name("LIAR"), observations("LIAR", NEXT))
    write_stations(day_folder, ["LOST"], NEXT)
    rejected = given(folder).stations(DAY, ["bbbb00xxx"]).rejected
    words = {
        "NULL": "empty",
        "PAGE": "web page",
        "LIAR": "2020-01-02",
        "LOST": "another day",
        "BBBB": "excluded",
    }
    assert rejected.keys() == words.keys()
    assert all(word in rejected[station] for station, word in words.items())


def test_other_days_in_a_shared_folder_pass_silently(given, tmp_path):
    write_stations(tmp_path / "flat", ["AAAA", "BBBB", "CCCC"])
    write_stations(tmp_path / "flat", ["AAAA", "ZZZZ"], NEXT)
    assert given(tmp_path / "flat").stations(DAY, []).rejected == {}


def test_a_stations_second_file_stands_behind_its_first(given, folder):
    write(folder, "aaaa0010.20o", observations("AAAA"))
    inputs = given(folder)
    offer = inputs.stations(DAY, []).chosen[0]
    assert names(inputs.fetch_all(offer).files) == [long_name("AAAA"), "aaaa0010.20o"]
    assert names(inputs.fetch_all(offer.without_best()).files) == ["aaaa0010.20o"]
    assert offer.without_best().without_best() is None


def test_a_target_counts_only_when_the_user_sets_it(given, tmp_path):
    for name, x_m in {"AAAA": 6.4e6, "BBBB": 6.39e6, "CCCC": -6.4e6}.items():
        write(tmp_path / "few", long_name(name), observations(name, position_m=(x_m, 0, 0)))
    assert stations(given(tmp_path / "few", stations=2)) == ["AAAA", "CCCC"]
    write_stations(tmp_path / "many", [f"S{number:03d}" for number in range(260)])
    assert len(stations(given(tmp_path / "many"))) == 260


def test_of_years_only_the_days_files_are_opened_and_only_once(given, folder, monkeypatch):
    for offset in range(2, 1100):
        (folder / "later" / long_name("AAAA", DAY + timedelta(offset))).touch()
    opened, read = [], inspection.read_local
    monkeypatch.setattr(
        inspection, "read_local", lambda path, *size: opened.append(path) or read(path, *size)
    )
    assert len(stations(given(folder))) == 5
    assert len(set(opened)) == 8
    opened.clear()
    write_stations(folder, ["LATE"])
    assert len(stations(given(folder))) == 6
    assert opened == [str(folder / long_name("LATE"))]


def test_products_come_best_first_and_references_stay_apart(given, folder):
    write(folder, "igr20863.sp3", orbit(systems="G", agency="IGS"))
    write(folder, "esa20863.sp3", orbit(agency="ESOC"))
    write(folder, "copy/COD20863.EPH.Z", orbit())
    write(folder, "COD20864.EPH.Z", orbit(NEXT))
    write(folder, "P1C11912.DCB", dcb("P1-C1", date(2019, 12, 1)))
    write(folder, "P1P22001.DCB", dcb("P1-P2"))
    write(folder, "P1P22001_ALL.DCB", dcb("P1-P2", value_ns=2))
    write(folder, "corg0010.20i", ionex(title="RAPID"))
    write(folder, "codg0010.20i", ionex())
    write(folder, "igsg0010.20i", ionex(agency="IGS", title="PREDICTED"))
    write(folder, "out/IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz", ionex(agency="IGM"))
    products, references = given(folder).products(DAY, "GR"), given(folder).references(DAY)
    assert names(products.orbits) == ["COD20863.EPH.Z", "esa20863.sp3", "igr20863.sp3"]
    assert names(products.code_biases) == ["P1C12001.DCB"]
    assert names([references.code_map, references.code_monthly_biases]) == [
        "codg0010.20i",
        "P1P22001_ALL.DCB",
    ]
    assert references.igs_map is None


def test_the_orbit_class_falls_to_rapid_then_broadcast_then_a_clear_error(given, folder):
    cut = write(folder, "COD0OPSFIN_20200010000_01D_05M_ORB.SP3.gz", orbit())
    cut.write_bytes(cut.read_bytes()[:-12])
    others = [write(folder, "igr20863.sp3", orbit(agency="IGS")), write(folder, "nav", navigation())]
    for path, expected in zip(
        [folder / "COD20863.EPH.Z", *others], ["final", "rapid", "broadcast"], strict=True
    ):
        assert given(folder).products(DAY, "GR").orbit_class == expected
        path.unlink()
    with pytest.raises(DayError, match=r"(?s)no orbit for 2020-01-01.*cut off"):
        given(folder).products(DAY, "GR")


def test_a_wrong_source_is_a_clear_error(given, folder):
    for source, words in {
        folder / "typo": "typo: there is no such folder",
        folder / "README": "Not a directory",
        "sftp://127.0.0.1/x": "a --source is a folder",
        "": "a --source is a folder",
    }.items():
        with pytest.raises(DayError, match=words):
            given(source).products(DAY, "GR")


def test_a_local_source_imports_no_network_library(folder, tmp_path):
    code = (
        "import sys, datetime; from ionogim.tasks.download.inputs import Inputs, DownloadSettings\n"
        "Inputs(DownloadSettings(), sys.argv[1], sys.argv[2:]).products(datetime.date(2020, 1, 1), 'GR')\n"
        "assert not {'requests', 's3fs', 'prefect', 'numba'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "cache", folder], check=True)


@pytest.mark.parametrize("server_type", [WebServer, FtpServer])
def test_a_folder_url_gives_what_the_folder_gives(given, folder, server_type):
    def digests(inputs):
        products = inputs.products(DAY, "GR")
        files = [
            *map(partial(best, inputs), inputs.stations(DAY, []).chosen),
            *products.orbits,
            *products.code_biases,
        ]
        return [(file.origin.name, file.origin.sha256, file.read()) for file in files]

    with server_type(folder) as server:
        assert digests(given(server.url)) == digests(given(folder))
        assert not any("later" in path for path in server.transfers)
        server.transfers.clear()
        assert digests(given(server.url)) == digests(given(folder))
        assert server.transfers == []
        write(folder, "P1C12001.DCB", dcb("P1-C1", value_ns=2.5) + "\n")
        assert digests(given(server.url)) == digests(given(folder))
        with pytest.raises(DayError, match="typo/: not there"):
            given(server.url + "typo").stations(DAY, [])


def test_a_remote_station_with_another_day_inside_fails_when_fetched(given, folder):
    write(folder, long_name("A000"), observations("A000", NEXT))
    with WebServer(folder) as server:
        inputs = given(server.url)
        with pytest.raises(StationError, match="holds another day, 2020-01-02"):
            best(inputs, inputs.stations(DAY, []).chosen[0])


def test_of_a_remote_year_only_the_days_folder_is_listed(given, tmp_path):
    for offset in range(20):
        write_stations(tmp_path / "web/2020" / f"{offset + 1:03d}", ["AAAA"], DAY + timedelta(offset))
    with WebServer(tmp_path / "web") as server:
        assert stations(given(server.url)) == ["AAAA"]
        assert [path for path, _ in server.requests] == ["", "2020/", "2020/001/"]


def test_a_password_in_the_url_is_used_and_never_shown(given, folder):
    with FtpServer(folder, login=("me", "hunter@2")) as server:
        inputs = given(server.url.replace("//", "//me:hunter%402@"))
        results = [inputs.products(DAY, "GR"), inputs.stations(DAY, []), probe(inputs, DAY)]
        with pytest.raises(DayError, match="login needed") as refusal:
            given(server.url.replace("//", "//me:hunter3@")).products(DAY, "GR")
    assert "hunter" not in repr([results, refusal.value])
    assert ("observations", "ok", "5 found") in [(row.product, row.status, row.detail) for row in results[2]]


def test_source_and_cache_on_s3(given, folder, bucket):
    from ionocore.storage import Folder

    for path in filter(os.path.isfile, folder.rglob("*")):
        Folder(f"{bucket}/data").write(path.relative_to(folder).as_posix(), path.read_bytes())
    inputs = Inputs(DownloadSettings(), f"{bucket}/data/cache", [f"{bucket}/data"])
    with inputs.cache.holding(DAY):
        assert stations(inputs) == stations(given(folder))
        fetched = pickle.loads(pickle.dumps(best(inputs, inputs.stations(DAY, []).chosen[0])))
        assert fetched.read() == (folder / "obs/a b" / long_name("AAAA")).read_bytes()
        assert fetched.location.startswith(f"{bucket}/data/cache/")
        assert names(inputs.products(DAY, "GR").orbits) == ["COD20863.EPH.Z"]
    with pytest.raises(DayError, match="does not exist"):
        given(f"{bucket}/typo").stations(DAY, [])
