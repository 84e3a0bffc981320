"""What is taken from the archives, and what is remembered."""

import pickle
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pytest

from ionocore.errors import DayError, StationError
from ionocore.times import today
from ionogim.tasks.download.files import ReferenceFiles
from ionogim.tasks.download.probe import probe
from ionogim.tasks.runtime.errors import OutOfReachError
from tests.tasks.download.servers import login_page, status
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
    packed,
    station_list,
    write,
    write_stations,
)

RECENT = today() - timedelta(days=1)
STAMP = f"{RECENT:%Y%j}0000_01D"


def test_orbits_fall_back_and_improve_as_files_appear(mirrors, public):
    def run():
        products = public().products(DAY, "GR")
        return products.orbit_class, names(products.orbits + products.navigation)

    write(mirrors["bkg"].root, "BRDC/2020/001/brdc0010.20n.Z", navigation(system="G"))
    write(mirrors["whu"].root, "data/daily/2020/brdc/brdc0010.20g.gz", navigation(system="R"))
    assert run() == ("broadcast", ["brdc0010.20n.Z", "brdc0010.20g.gz"])
    write(mirrors["bkg"].root, "products/orbits/2086/igr20863.sp3.Z", orbit(systems="G", agency="IGS"))
    assert run() == ("rapid", ["igr20863.sp3.Z", "brdc0010.20g.gz"])
    write(mirrors["aiub"].root, "CODE/2020/COD20863.EPH.Z", orbit())
    assert run() == ("final", ["COD20863.EPH.Z"])


def test_a_multi_gnss_orbit_is_fetched_only_for_the_systems_that_need_it(mirrors, public):
    write(mirrors["aiub"].root, "CODE/2020/COD20863.EPH.Z", orbit())
    write(mirrors["aiub"].root, "CODE_MGEX/CODE/2020/COM20863.EPH.Z", orbit(systems="GREC"))
    assert names(public().products(DAY, "GR").orbits) == ["COD20863.EPH.Z"]
    orbits = public().products(DAY, "GRE").orbits
    assert [(file.origin.url, file.origin.product_class) for file in orbits] == [
        (mirrors["aiub"].url + "CODE/2020/COD20863.EPH.Z", "final"),
        (mirrors["aiub"].url + "CODE_MGEX/CODE/2020/COM20863.EPH.Z", "final"),
    ]


def test_yesterday_is_asked_only_for_what_can_exist(mirrors, public):
    write(mirrors["aiub"].root, f"CODE/COD0OPSRAP_{STAMP}_05M_ORB.SP3", orbit(RECENT, "GRE"))
    public().products(RECENT, "GREC")
    public().references(RECENT)
    asked = [path for _, path in mirrors.requests]
    assert any("RAP_" in path for path in asked) and not any("FIN_" in path for path in asked)
    assert any(f"P1C1{RECENT:%y%m}" in path for path in asked) == (today().day == 1)
    rows = {(row.source, row.product): row.detail for row in probe(public(), RECENT)}
    assert rows["all", "code_final_orbit"] == f"it cannot exist before {RECENT + timedelta(days=3)}"


def test_yesterdays_beidou_comes_from_the_navigation_file_and_then_from_wuhan(mirrors, public):
    def run():
        products = public().products(RECENT, "GREC")
        return [name[:10] for name in names(products.orbits + products.navigation)]

    write(mirrors["aiub"].root, f"CODE/COD0OPSRAP_{STAMP}_05M_ORB.SP3", orbit(RECENT, "GRE"))
    write(mirrors["bkg"].root, f"BRDC/{RECENT:%Y/%j}/BRDC00IGS_R_{STAMP}_MN.rnx.gz", navigation(RECENT))
    assert run() == ["COD0OPSRAP", "BRDC00IGS_"]
    wuhan = f"phasebias/{RECENT:%Y}/orbit/WUM0MGXRAP_{STAMP}_05M_ORB.SP3.gz"
    write(mirrors["whu_rapid"].root, wuhan, orbit(RECENT, "GREC", "WHU"))
    assert run() == ["COD0OPSRAP", "WUM0MGXRAP"]


def test_a_settled_day_without_a_beidou_orbit_is_not_asked_about_again(mirrors, public):
    write(mirrors["aiub"].root, "CODE/2020/COD20863.EPH.Z", orbit())
    first = public().products(DAY, "GRC")
    mirrors.reset()
    assert (public().products(DAY, "GRC"), mirrors.requests) == (first, [])


@pytest.mark.parametrize("code", [404, 403, 503])
def test_a_gap_is_out_of_reach_unless_every_source_says_not_there(mirrors, public, code):
    mirrors["aiub"].fault = mirrors["sopac"].fault = status(code)
    inputs = public(retries=0)
    with pytest.raises(DayError) as failure:
        inputs.products(DAY, "G")
    write(mirrors["bkg"].root, "products/2086/igs20863.sp3.Z", orbit(systems="G", agency="IGS"))
    write_stations(mirrors["bkg"].root / "obs/2020/001", ["AAAA"])
    found = inputs.products(DAY, "GR"), inputs.references(DAY), inputs.stations(DAY)
    verdicts = {isinstance(failure.value, OutOfReachError), *(each.out_of_reach for each in found)}
    assert verdicts == {code != 404}
    assert not public(stations=1).stations(DAY).out_of_reach


def test_references_are_final_else_rapid_and_never_predicted(mirrors, public):
    maps = mirrors["cas"].root / "product/iono/ionex/2020/001"
    write(maps, "codg0010.20i.Z", ionex(title="PREDICTED"))
    assert public().references(DAY) == ReferenceFiles(None, None, None)
    write(maps, "corg0010.20i.Z", ionex(title="RAPID"))
    write(maps, "igrg0010.20i.Z", ionex(agency="IGS"))
    assert public().references(DAY).code_map.origin.product_class == "rapid"
    write(mirrors["aiub"].root, "CODE/2020/CODG0010.20I.Z", ionex())
    write(mirrors["aiub"].root, "CODE/2020/P1P22001.DCB.Z", dcb("P1-P2"))
    found = filter(None, vars(public().references(DAY)).values())
    assert names(found) == ["CODG0010.20I.Z", "igrg0010.20i.Z", "P1P22001.DCB.Z"]


def test_a_recent_day_sees_rewritten_files_and_keeps_withdrawn_ones(mirrors, public, monkeypatch):
    root = mirrors["aiub"].root
    rapid = write(root, f"CODE/COD0OPSRAP_{STAMP}_05M_ORB.SP3", orbit(RECENT))
    write(root, "CODE/P1C1.DCB", dcb("P1-C1", RECENT - timedelta(days=4), sliding=True))
    first = public().products(RECENT, "GR")
    assert (first.orbit_class, names(first.code_biases)) == ("rapid", ["P1C1.DCB"])
    mirrors.reset()
    assert public(recheck_s=0).products(RECENT, "GR") == first
    assert mirrors.transfers == []

    rapid.write_text(orbit(RECENT, comment="AGAIN"))
    write(root, "CODE/P1C1.DCB", dcb("P1-C1", RECENT + timedelta(days=40), sliding=True))
    assert public().products(RECENT, "GR") == first
    second = public(recheck_s=0).products(RECENT, "GR")
    assert b"AGAIN" in second.orbits[0].read()
    assert b"AGAIN" not in first.orbits[0].read()
    assert second.code_biases == first.code_biases
    rapid.unlink()
    assert public(recheck_s=0).products(RECENT, "GR") == second

    write(root, f"CODE/{RECENT:%Y}/P1C1{RECENT:%y%m}.DCB.Z", dcb("P1-C1", RECENT))
    monkeypatch.setattr("ionogim.tasks.download.public.centres.today", lambda: RECENT + timedelta(days=32))
    assert public().products(RECENT, "GR").code_biases[0].origin.product_class == "monthly"


def test_late_stations_are_seen_and_a_failing_mirror_is_stood_in_for(mirrors, public):
    folder = mirrors["bkg"].root / f"obs/{RECENT:%Y/%j}"
    with pytest.raises(DayError, match=r"(?s)bkg: not there yet.*run it again later"):
        public().stations(RECENT, [])
    for count, station in enumerate(["AAAA", "LATE"], 1):
        write_stations(folder, [station], RECENT)
        plan = public().stations(RECENT, [])
        assert len([best(public(), offer) for offer in plan.chosen]) == count
    mirrors["bkg"].fault = status(503)
    assert public().stations(RECENT, []) == plan
    assert best(public(recheck_s=0), plan.chosen[0]).origin.name == long_name("AAAA", RECENT)


def test_an_old_day_that_is_missing_is_not_called_late(public):
    with pytest.raises(DayError, match=r"aiub: not there: http.*CODE/2012/COD16944\.EPH\.Z"):
        public().products(date(2012, 6, 28), "GR")


def test_stations_are_chosen_from_all_listings_by_the_lists_positions(mirrors, public):
    near = {f"EU{n:02d}": (6.37e6, 1e3 * n, 0) for n in range(16)}
    write_stations(mirrors["ga"].root / "public/daily/2020/001", [*near, "ZZZZ"])
    write(mirrors["whu"].root, "data/daily/2020/001/20d/isle0010.20o.Z", observations("ISLE"))
    positions_m = near | {"ISLE": (-6.37e6, 0, 0), "GONE": (0, 6.37e6, 0)}
    write(mirrors["igs"].root, "IGSNetwork.csv", station_list(positions_m))
    inputs = pickle.loads(pickle.dumps(public(stations=2)))
    plan = inputs.stations(DAY, [])
    assert names(map(partial(best, inputs), plan.chosen)) == [long_name("EU00"), "isle0010.20o.Z"]
    assert len(plan.spares) == 16
    assert plan.replacement(plan.chosen[0]).station == "EU01"


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("aaaa0010.20o.gz", packed(".gz", observations("AAAA"))[:-20], "cut off"),
        ("aaaa0010.20o.Z", packed(".Z", observations("AAAA"))[:-5], "cut off"),
        ("aaaa0010.20o.gz", packed(".gz", orbit()), "not observations"),
        ("aaaa0010.20o.gz", packed(".gz", observations("AAAA", date(2019, 1, 1))), "another day"),
        ("aaaa0010.20o.gz", b"<html>Please log in</html>", "login needed"),
        ("aaaa0010.20o.gz", b"", "empty"),
    ],
    ids=["cut gzip", "cut Z", "kind", "day", "page", "empty"],
)
def test_only_a_whole_file_of_the_right_kind_enters_the_cache(mirrors, public, tmp_path, name, data, words):
    mirrors["bkg"].put(f"obs/2020/001/{name}", data)
    offer = public().stations(DAY, []).chosen[0]
    with pytest.raises(StationError, match=words):
        best(public(), offer)
    assert len(mirrors.transfers) == 1
    assert not list((tmp_path / "cache").rglob("aaaa*"))


def test_a_damaged_copy_is_downloaded_again(mirrors, public):
    write_stations(mirrors["bkg"].root / "obs/2020/001", ["AAAA"])
    offer = public().stations(DAY, []).chosen[0]
    fetched = best(public(), offer)
    good = fetched.read()
    Path(fetched.location).write_bytes(good[:-1])
    assert best(public(), offer).read() == good


def test_a_local_folder_in_the_catalogue_is_read_in_place(public, tmp_path):
    write_stations(tmp_path / "mine/2020", ["AAAA"])
    mine = {"base_url": str(tmp_path / "mine"), "first": True, "paths": {"observations": "{Y}/"}}
    inputs = public(sources={"mine": mine})
    assert best(inputs, inputs.stations(DAY, []).chosen[0]).location.startswith(str(tmp_path / "mine"))


def test_the_probe_tells_who_answers_and_why_not(mirrors, public, tmp_path):
    write(mirrors["aiub"].root, "CODE/2020/COD20863.EPH.Z", orbit())
    write_stations(mirrors["whu"].root / "data/daily/2020/001/20d", ["AAAA", "BBBB"])
    mirrors["bkg"].fault, mirrors["cas"].fault = status(503), login_page
    rows = {(row.source, row.product): (row.status, row.detail) for row in probe(public(), DAY)}
    assert rows["aiub", "code_final_orbit"] == ("ok", "COD20863.EPH.Z")
    assert rows["aiub", "code_final_map"] == ("not there", "")
    assert rows["whu", "observations"] == ("ok", "2 stations")
    assert rows["bkg", "all"] == ("server failing", "HTTP 503")
    assert rows["cas", "observations"][0] == rows["cas", "igs_final_map"][0] == "login needed"
    assert rows["kasi", "all"] == ("not asked", "switched off")
    assert "EARTHDATA_TOKEN" in rows["cddis", "all"][1]
    assert not (tmp_path / "cache").exists()
