"""What a live update takes from the archives and from folders, and that it downloads nothing twice."""

import pickle
from datetime import date, datetime, timedelta

import pytest

from ionocore.errors import DayError
from ionocore.extent import Region, Window
from ionocore.formats.names import span_in_name
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.probe import probe
from ionogim.tasks.download.transport import listings
from ionogim.tasks.runtime.errors import OutOfReachError
from tests.formats.bundling import tarred
from tests.tasks.download.servers import WebServer, status
from tests.tasks.download.stubs import (
    DAY,
    dcb,
    ionex,
    long_name,
    names,
    navigation,
    observations,
    orbit,
    station_list,
    write,
)

BEFORE = DAY - timedelta(1)
MIDNIGHT, HOUR = datetime(2020, 1, 1), timedelta(hours=1)
FOLDERS = {"bkg": "nrt/{:%j/%H}", "ga": "public/hourly/{:%Y/%j/%H}", "whu": "data/hourly/{:%Y/%j/%H}"}
FOLDERS["ign"] = "data/hourly/{:%Y/%j}"


def hourly_name(station, hour):
    return f"{station}00XXX_R_{MIDNIGHT + hour * HOUR:%Y%j%H}00_01H_30S_MO.rnx.gz"


def publish(mirrors, mirror, station, hour, epochs=2):
    folder = mirrors[mirror].root / FOLDERS[mirror].format(MIDNIGHT + hour * HOUR)
    text = observations(station, hours=[hour + number / 10 for number in range(epochs)])
    return write(folder, hourly_name(station, hour), text)


def ultra_rapid(day, systems="GR", agency="AIUB", comment=""):
    return orbit(day, systems, agency, f"ULTRA-RAPID {comment}").replace("      96 ORBIT", "     192 ORBIT")


def within(inputs, first_hour, last_hour):
    window = Window(MIDNIGHT + first_hour * HOUR, round(3600 * (last_hour - first_hour)))
    return inputs.within(window), window.day


def fetched(inputs, first_hour, last_hour):
    """Each station's files. As on a cluster, the inputs that fetch are a copy of those that chose."""
    live, day = within(inputs, first_hour, last_hour)
    plan, elsewhere = live.stations(day), pickle.loads(pickle.dumps(live))
    return {offer.station: elsewhere.fetch_all(offer).files for offer in plan.chosen}


def orbits(inputs, hour, systems="GR"):
    live, day = within(inputs, hour - 8, hour)
    products = live.products(day, systems)
    return products.orbits + products.navigation


@pytest.mark.parametrize(
    ("name", "start", "minutes"),
    [
        ("ALIC00AUS_R_20200011300_01H_30S_MO.crx.gz", "2020-01-01T13:00", 60),
        ("ALIC00AUS_S_20200011345_15M_01S_MO.crx.gz", "2020-01-01T13:45", 15),
        ("alic001x.20d.Z", "2020-01-01T23:00", 60),
        ("alic001b30.20d.gz", "2020-01-01T01:30", 15),
        ("alic0010.20o", "2020-01-01T00:00", 1440),
        ("IGS0OPSULT_20193651800_02D_15M_ORB.SP3.gz", "2019-12-31T18:00", 2880),
        ("igu20863_18.sp3.Z", "2019-12-31T18:00", 2880),
    ],
)
def test_a_name_gives_its_span(name, start, minutes):
    assert span_in_name(name) == Window(datetime.fromisoformat(start), 60 * minutes)


def test_other_names_give_no_span():
    odd = ["COD0OPSULT.SP3", "A_R_20200010000_00U_MO.rnx", "A_R_99993650000_99Y_MO.rnx", "P1C12001.DCB"]
    assert not any(map(span_in_name, odd))


@pytest.mark.parametrize("mirror", FOLDERS)
def test_only_new_and_replaced_hours_are_downloaded(mirrors, public, mirror):
    for hour in (-3, -2, -1, 1, 2):
        publish(mirrors, mirror, "AAAA", hour)
    assert names(fetched(public(), -2, 1.3)["AAAA"]) == [hourly_name("AAAA", hour) for hour in (-2, -1, 1)]
    mirrors.reset()
    publish(mirrors, mirror, "AAAA", 0)
    longer = publish(mirrors, mirror, "AAAA", -1, epochs=9)
    files = fetched(public(), -2, 3)["AAAA"]
    assert len(files) == 5 and files[1].read() == longer.read_bytes()
    sent = sorted(path.rpartition("/")[2] for _, path in mirrors.transfers)
    assert sent == [hourly_name("AAAA", hour) for hour in (-1, 0, 2)]
    mirrors.reset()
    assert (fetched(public(), -2, 3)["AAAA"], mirrors.transfers) == (files, [])


def test_a_file_whose_line_in_the_listing_is_unchanged_is_not_asked_about(mirrors, public):
    publish(mirrors, "whu", "AAAA", 0)
    fetched(public(), 0, 1)
    mirrors["whu"].commands.clear()
    assert fetched(public(), 0, 1) and not {"SIZE", "MDTM", "RETR"} & set(mirrors["whu"].commands)


def test_each_kind_of_listing_marks_a_file_by_its_size_or_time():
    apache = '<tr><td><a href="a.gz">a.gz</a></td><td>2020-01-01 00:10  </td><td> 45K</td></tr>\n'
    entries = listings.from_index(f'{apache}<a href="b.gz">b.gz</a> a station\n', ["http://127.0.0.1/"])
    assert [entry.mark for entry in entries] == ["2020-01-01 00:10 45K", ""]
    assert listings.from_cddis("a.gz   123\n")[0].mark == "123"
    bucket = "<Key>p/a</Key><ETag>x</ETag><Size>5</Size><Key>p/b</Key><Size>7</Size>"
    page = listings.from_s3(f"<ListBucketResult>{bucket}</ListBucketResult>", "p/")[0]
    assert [entry.mark for entry in page] == ["x 5", "7"]


def test_what_a_failing_mirror_gave_stays_and_another_gives_the_rest(mirrors, public):
    publish(mirrors, "bkg", "AAAA", 0)
    first = fetched(public(), 0, 1)["AAAA"]
    mirrors.reset()
    mirrors["bkg"].fault = status(503)
    for hour in (0, 1):
        publish(mirrors, "whu", "AAAA", hour)
    assert fetched(public(retries=0), 0, 2)["AAAA"][:1] == first
    assert mirrors.transfers == [("whu", f"data/hourly/2020/001/01/{hourly_name('AAAA', 1)}")]
    with pytest.raises(OutOfReachError, match=r"(?s)no hourly observations.*bkg: server failing"):
        fetched(public(retries=0), 5, 6)


def test_a_damaged_file_is_downloaded_once_and_never_displaces_a_sound_one(mirrors, public, tmp_path):
    first, second = (publish(mirrors, "bkg", "AAAA", hour) for hour in (0, 1))
    sound = second.read_bytes()
    second.write_bytes(sound[:-20])
    [kept] = fetched(public(), 0, 2)["AAAA"]
    first.write_bytes(b"<html>")
    for transfers in (1, 0):
        mirrors.reset()
        live, day = within(public(), 0, 2)
        files = live.fetch_all(live.stations(day).chosen[0])
        assert (files.files, len(mirrors.transfers)) == ((kept,), transfers)
        assert "cut off" in files.warnings[0].cause
    second.write_bytes(sound)
    assert len(fetched(public(), 0, 2)["AAAA"]) == 2


def test_of_twins_one_is_taken_and_last_years_files_are_not(mirrors, public):
    folder = publish(mirrors, "bkg", "AAAA", 0).parent
    write(folder, "aaaa001a.20o.gz", observations("AAAA", hours=[0]))
    write(folder, "bbbb001a.20o.gz", observations("BBBB", hours=[0]))
    write(folder, "cccc001a.19o.gz", observations("CCCC", date(2019, 1, 1), hours=[0]))
    write(folder, hourly_name("DDDD", 0).replace("30S_MO", "MN"), navigation())
    found = {station: names(files) for station, files in fetched(public(), 0, 1).items()}
    assert found == {"AAAA": [hourly_name("AAAA", 0)], "BBBB": ["bbbb001a.20o.gz"]}


def test_a_region_takes_its_own_stations(mirrors, tmp_path):
    for station in ("NEAR", "AWAY"):
        publish(mirrors, "bkg", station, 0)
    write(
        mirrors["igs"].root, "IGSNetwork.csv", station_list({"NEAR": (6.37e6, 0, 0), "AWAY": (0, 6.37e6, 0)})
    )
    inputs = Inputs(mirrors.settings(), str(tmp_path / "cache"), [], Region.parse("-5,5,-5,5"))
    assert list(fetched(inputs, 0, 1)) == ["NEAR"]


def test_the_newest_two_day_orbit_is_found_in_last_weeks_folder(mirrors, public):
    saturday, issues = date(2020, 1, 4), []
    for hour in (0, 6, 12):
        issues.append(f"IGS0OPSULT_2020004{hour:02d}00_02D_15M_ORB.SP3.gz")
        write(mirrors["bkg"].root / "products/2086", issues[-1], ultra_rapid(saturday, "G", "IGS", hour))
    found = [names(orbits(public(), 4 * 24 + hour)) for hour in (8, 9, 10, 15, 22)]
    assert found == [[issues[number]] for number in (0, 1, 1, 2, 2)]
    assert len(mirrors.transfers) == 3


def test_growing_and_overwritten_orbits_are_renewed_when_they_change(mirrors, public, tmp_path):
    def read():
        mirrors.reset()
        return [file.read() for file in orbits(public(retries=0), 10)], len(mirrors.transfers)

    def published(mirror, path, text):
        return write(mirrors[mirror].root, path, text).read_bytes()

    growing = "BRDC00WRD_S_20200010000_01D_MN.rnx.gz"
    code = published("aiub", "CODE/COD0OPSULT.SP3", ultra_rapid(BEFORE))
    broadcast = published("bkg", f"BRDC/2020/001/{growing}", navigation())
    assert [read(), read()] == [([code, broadcast], 2), ([code, broadcast], 0)]
    code = published("aiub", "CODE/COD0OPSULT.SP3", ultra_rapid(BEFORE, comment="NEWER"))
    assert read() == ([code, broadcast], 1)
    assert len(list(tmp_path.glob("cache/*/*/COD0OPSULT.SP3.*"))) == 2  # one file, and its record
    mirrors["aiub"].fault = mirrors["bkg"].fault = status(503)
    grown = published("cas", f"data/igs/2020/001/{growing}", navigation() + "\n")
    assert read() == ([code, grown], 1)


def test_beidou_comes_from_wuhans_hourly_orbit(mirrors, public):
    write(mirrors["aiub"].root, "CODE/COD0OPSULT.SP3", ultra_rapid(BEFORE, "GRE"))
    name = "WUM0MGXNRT_20193650800_02D_05M_ORB.SP3.gz"
    write(mirrors["whu"].root, f"gnss/products/mgex/2086/{name}", ultra_rapid(BEFORE, "GREC", "WHU"))
    assert names(orbits(public(), 10, "GRE")) == ["COD0OPSULT.SP3"]
    assert names(orbits(public(), 10, "GREC")) == ["COD0OPSULT.SP3", name]
    with pytest.raises(DayError, match="no orbit"):
        public().products(DAY, "GR")  # a day takes no prediction


def test_a_day_never_gets_what_a_live_update_has_fetched(mirrors, public):
    path = "BRDC/2020/001/BRDC00WRD_S_20200010000_01D_MN.rnx.gz"
    write(mirrors["bkg"].root, path, navigation())
    orbits(public(), 10)
    whole = write(mirrors["bkg"].root, path, navigation() + "\n").read_bytes()
    assert public().products(DAY, "GR").navigation[0].read() == whole


@pytest.mark.parametrize("remote", [False, True], ids=["folder", "server"])
def test_a_source_may_hold_days_hours_quarters_and_bundles(given, tmp_path, remote):
    root = tmp_path / "source"
    for day in (BEFORE - timedelta(1), BEFORE, DAY, DAY + timedelta(1)):
        write(root / f"{day:%Y-%j}", long_name("DAYS", day), observations("DAYS", day))
    for hour in range(-4, 4):
        write(root, hourly_name("HOUR", hour), observations("HOUR", hours=[hour]))
        write(root, f"odd {hour}.obs", observations("FREE", hours=[hour]))
    for minute in (0, 15, 30, 45):
        write(root, f"quar001b{minute:02d}.20o", observations("QUAR", hours=[1 + minute / 60]))
    (root / "more.tar").write_bytes(tarred({"a": observations("PACK", hours=range(-2, 2)).encode()}))
    with WebServer(root) as server:
        inputs = given(server.url if remote else root)
        found = {station: names(files) for station, files in fetched(inputs, -2, 1.5).items()}
        server.transfers.clear()
        assert (fetched(inputs, -2, 1.5).keys(), server.transfers) == (found.keys(), [])
    assert found["DAYS"] == [long_name("DAYS", BEFORE), long_name("DAYS")]
    assert found["HOUR"] == [hourly_name("HOUR", hour) for hour in (-2, -1, 0, 1)]
    assert (found["QUAR"], found["PACK"]) == (["quar001b00.20o", "quar001b15.20o"], ["a"])
    assert "odd 1.obs" in found["FREE"] and "odd 2.obs" not in found["FREE"]


def test_a_source_gives_the_newest_prediction_and_the_latest_biases(given, tmp_path):
    root = tmp_path / "source"
    write(root, "notes.sp3", "Cut off.")
    with pytest.raises(DayError, match=r"(?s)no orbit for 2020-01-01 02:00 to .*unreadable: notes.sp3"):
        orbits(given(root), 10)
    for hour in (0, 6, 12):
        write(
            root, f"IGS0OPSULT_2019365{hour:02d}00_02D_15M_ORB.SP3.gz", ultra_rapid(BEFORE, "G", "IGS", hour)
        )
    write(root, "brdc0010.20n", navigation(system="G"))
    write(root, "P1C1.DCB", dcb("P1-C1", DAY - timedelta(3), sliding=True))
    write(root, "P1C11901.DCB", dcb("P1-C1", date(2019, 1, 1)))
    assert names(orbits(given(root), 10)) == ["IGS0OPSULT_20193651200_02D_15M_ORB.SP3.gz", "brdc0010.20n"]
    live, day = within(given(root), 2, 10)
    assert names(live.products(day, "G").code_biases) == ["P1C1.DCB"]
    assert [finding.subject for finding in live.stations(day).warnings] == ["notes.sp3"]


def test_codes_prediction_of_the_day_before_is_preferred_and_is_no_reference(mirrors, public, given):
    folder = mirrors["cas"].root / "product/iono/ionex/2020/001"
    for name in ("c1pg0010.20i.Z", "c2pg0010.20i.Z"):
        write(folder, name, ionex(title=f"PREDICTED {name}"))
        for inputs in (public(), given(folder)):
            assert (inputs.predicted_map(DAY).origin.name, inputs.references(DAY).code_map) == (name, None)


def test_the_probe_tells_of_the_hourly_archives(mirrors, public):
    for station in ("AAAA", "BBBB"):
        publish(mirrors, "ga", station, 22)
    write(mirrors["aiub"].root, "CODE/COD0OPSULT.SP3", ultra_rapid(DAY))
    rows = {(row.source, row.product): (row.status, row.detail) for row in probe(public(), DAY)}
    assert rows["ga", "hourly_observations"] == ("ok", "2 stations, up to 2020-01-01 23:00")
    assert rows["aiub", "code_ultra_rapid_orbit"] == ("ok", "COD0OPSULT.SP3")
    assert rows["bkg", "hourly_observations"] == rows["bkg", "igs_ultra_rapid_orbit"] == ("not there", "")
