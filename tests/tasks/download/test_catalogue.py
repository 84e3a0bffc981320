"""The URLs for a day, written out from the archives' layouts. Nothing here makes a request."""

from datetime import date

import pytest
from pydantic import ValidationError

from ionogim.tasks.download.files import is_daily_name
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.tables import DownloadSettings

AIUB = "https://www.aiub.unibe.ch/download/"
CDDIS = "https://cddis.nasa.gov/archive/gnss/"
BKG = "https://igs.bkg.bund.de/root_ftp/IGS/"
CAS = "https://data.bdsmart.cn/pub/"


def urls(source, product, day, **table):
    found = next(s for s in catalogue.sources(DownloadSettings(**table)) if s.name == source)
    return found.urls(catalogue.products()[product], date.fromisoformat(day))


EXPECTED = {
    "2012-06-28": {
        "aiub code_final_orbit": "CODE/2012/COD16944.EPH.Z",
        "aiub code_rapid_orbit": "CODE/2012_M/COD16944.EPH_M.Z",
        "aiub code_final_map": "CODE/2012/CODG1800.12I.Z",
        "aiub p1c1": "CODE/2012/P1C11206.DCB.Z",
        "aiub p1c1_rinex": "CODE/2012/P1C11206_RINEX.DCB.Z",
        "aiub p2c2_rinex": "CODE/2012/P2C21206_RINEX.DCB.Z",
        "aiub p1p2": "CODE/2012/P1P21206_ALL.DCB.Z CODE/2012/P1P21206.DCB.Z",
        "cddis observations": "data/daily/2012/180/12d/",
        "cddis mixed_navigation": "",
        "cddis gps_navigation": "data/daily/2012/brdc/brdc1800.12n.Z data/daily/2012/brdc/brdc1800.12n.gz",
        "cddis igs_glonass_orbit": "products/1694/igl16944.sp3.Z",
        "cddis code_final_map": "products/ionex/2012/180/codg1800.12i.Z",
        "cddis igs_final_map": "products/ionex/2012/180/igsg1800.12i.Z",
        "bkg igs_final_orbit": "products/1694/igs16944.sp3.Z products/orbits/1694/igs16944.sp3.Z",
    },
    "2020-11-30": {
        "aiub code_final_orbit": "CODE/2020/COD21341.EPH.Z",
        "aiub code_final_map": "CODE/2020/CODG3350.20I.Z",
        "aiub p1c1": "CODE/2020/P1C12011.DCB.Z",
        "bkg observations": "obs/2020/335/",
        "bkg gps_navigation": "BRDC/2020/335/brdc3350.20n.Z BRDC/2020/335/brdc3350.20n.gz",
        "bkg glonass_navigation": "BRDC/2020/335/brdc3350.20g.Z BRDC/2020/335/brdc3350.20g.gz",
        "cddis igs_rapid_orbit": "products/2134/igr21341.sp3.Z",
    },
    "2020-12-01": {
        "aiub code_final_orbit": "CODE/2020/COD21342.EPH.Z",
        "aiub code_final_map": "CODE/2020/CODG3360.20I.Z",
        "aiub p1c1": "CODE/2020/P1C12012.DCB.Z",
        "bkg observations": "obs/2020/336/",
        "bkg gps_navigation": "BRDC/2020/336/brdc3360.20n.gz BRDC/2020/336/brdc3360.20n.Z",
        "bkg glonass_navigation": "BRDC/2020/336/brdc3360.20g.gz BRDC/2020/336/brdc3360.20g.Z",
        "cddis igs_rapid_map": "products/ionex/2020/336/igrg3360.20i.Z",
    },
    "2022-11-26": {
        "aiub code_final_orbit": "CODE/2022/COD22376.EPH.Z",
        "aiub code_mgex_orbit": "CODE_MGEX/CODE/2022/COD0MGXFIN_20223300000_01D_05M_ORB.SP3.gz "
        "CODE_MGEX/CODE/2022/COM22376.EPH.Z",
        "aiub code_final_map": "CODE/2022/CODG3300.22I.Z",
        "cddis igs_final_orbit": "products/2237/igs22376.sp3.Z",
        "cddis code_mgex_orbit": "products/mgex/2237/COD0MGXFIN_20223300000_01D_05M_ORB.SP3.gz "
        "products/mgex/2237/com22376.eph.Z products/mgex/2237/com22376.sp3.Z "
        "products/mgex/2237/COM22376.EPH.Z",
        "cddis code_final_orbit": "products/2237/cod22376.eph.Z products/2237/COD22376.EPH.Z",
        "bkg igs_glonass_orbit": "products/glo_orbits/2237/igl22376.sp3.Z products/2237/igl22376.sp3.Z",
        "cddis igs_final_map": "products/ionex/2022/330/igsg3300.22i.Z",
        "cas cas_daily_biases": "product/bias/2022/CAS0MGXRAP_20223300000_01D_01D_DCB.BSX.gz",
    },
    "2022-11-27": {
        "aiub code_final_orbit": "CODE/2022/COD0OPSFIN_20223310000_01D_05M_ORB.SP3.gz",
        "aiub code_final_map": "CODE/2022/COD0OPSFIN_20223310000_01D_01H_GIM.INX.gz",
        "bkg igs_final_orbit": "products/2238/IGS0OPSFIN_20223310000_01D_15M_ORB.SP3.gz",
        "cddis code_mgex_orbit": "products/2238/COD0MGXFIN_20223310000_01D_05M_ORB.SP3.gz",
        "cddis igs_glonass_orbit": "",
        "cddis igs_final_map": "products/ionex/2022/331/IGS0OPSFIN_20223310000_01D_02H_GIM.INX.gz "
        "products/ionex/2022/331/igsg3310.22i.Z",
    },
    "2026-10-01": {
        "aiub code_final_orbit": "CODE/2026/COD0OPSFIN_20262740000_01D_05M_ORB.SP3.gz",
        "aiub code_rapid_orbit": "CODE/COD0OPSRAP_20262740000_01D_05M_ORB.SP3 "
        "CODE/COD0OPSRAP_20262740000_01D_05M_ORB.SP3.gz",
        "aiub code_rapid_map": "CODE/COD0OPSRAP_20262740000_01D_01H_GIM.INX.gz",
        "aiub p1c1": "CODE/2026/P1C12610.DCB.Z CODE/2026/P1C12610.DCB.gz",
        "aiub p1c1_sliding": "CODE/P1C1.DCB",
        "aiub code_sliding_biases": "CODE/CODE.BIA",
        "bkg igs_rapid_orbit": "products/2438/IGS0OPSRAP_20262740000_01D_15M_ORB.SP3.gz",
        "bkg igs_final_map": "",
        "bkg mixed_navigation": " ".join(
            f"BRDC/2026/274/{start}_20262740000_01D_MN.rnx.gz"
            for start in ("BRDC00IGS_R", "BRDC00WRD_R", "BRDC00WRD_S", "BRDM00DLR_S")
        ),
        "cas cas_daily_biases": "product/bias/2026/CAS0OPSRAP_20262740000_01D_01D_DCB.BIA.gz "
        "product/bias/2026/CAS0MGXRAP_20262740000_01D_01D_DCB.BSX.gz",
        "cas igs_rapid_map": "product/iono/ionex/2026/274/IGS0OPSRAP_20262740000_01D_02H_GIM.INX.gz "
        "product/iono/ionex/2026/274/igrg2740.26i.Z",
    },
}


@pytest.mark.parametrize("day", EXPECTED)
def test_candidates_are_those_of_the_era(day):
    bases = {"aiub": AIUB, "cddis": CDDIS, "bkg": BKG, "cas": CAS}
    for key, paths in EXPECTED[day].items():
        source, product = key.split()
        assert urls(source, product, day) == [bases[source] + path for path in paths.split()], key


def test_observation_folders_and_metadata():
    every = catalogue.sources(DownloadSettings())
    assert [url for source in every for url in urls(source.name, "observations", "2026-10-01")] == [
        CDDIS + "data/daily/2026/274/26d/",
        BKG + "obs/2026/274/",
        CAS + "data/igs/2026/274/",
        "https://ga-gnss-data-rinex-v1.s3.amazonaws.com/public/daily/2026/274/",
        "http://garner.ucsd.edu/pub/rinex/2026/274/",
        "ftp://igs-ftp.bkg.bund.de/IGS/obs/2026/274/",
        "ftp://igs.gnsswhu.cn/pub/gps/data/daily/2026/274/26d/",
        "ftp://igs.ign.fr/pub/igs/data/2026/274/",
        "ftp://gssc.esa.int/gnss/data/daily/2026/274/",
        "ftp://nfs.kasi.re.kr/gps/data/daily/2026/274/26d/",
    ]
    first = urls("igs", "station_list", "2003-01-01")[0]
    assert first == "https://files.igs.org/pub/station/general/IGSNetworkWithFormer.json"


def test_observation_names_of_every_era_are_known():
    day = date(2020, 12, 1)
    daily = ["abcd3360.20d.Z", "abcd3360.20d.gz", "ABCD00XXX_S_20203360000_01D_15S_MO.crx.gz"]
    others = ["abcd336a.20d.gz", "abcd3350.20d.gz", "brdc3360.20n.gz", "abcd3360.20d.gz.md5", "SHA512SUMS"]
    others += ["ABCD00XXX_R_20203360000_01D_MN.rnx.gz", "ABCD00XXX_R_20203360000_01H_30S_MO.crx.gz"]
    assert [name for name in daily + others if is_daily_name(name, day)] == daily


def test_a_user_moves_extends_and_adds_sources():
    table = {
        "bkg": {"base_url": "http://127.0.0.1/bkg", "paths": {"maps": "ion/{Y}/"}},
        "mine": {"base_url": "/gnss", "first": True, "paths": {"observations": "{Y}-{D}"}},
    }
    assert urls("bkg", "observations", "2012-06-28", sources=table) == ["http://127.0.0.1/bkg/obs/2012/180/"]
    assert urls("bkg", "igs_final_map", "2012-06-28", sources=table)[0].endswith("ion/2012/igsg1800.12i.Z")
    assert urls("mine", "observations", "2012-06-28", sources=table) == ["/gnss/2012-180/"]
    settings = DownloadSettings(sources=table)
    assert [source.name for source in catalogue.sources(settings)][:3] == ["mine", "aiub", "cddis"]
    assert DownloadSettings(**settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ({"bgk": {"enabled": False}}, "not one of aiub"),
        ({"bkg": {"url": "x"}}, "Extra inputs"),
        ({"bkg": {"paths": {"orbit": "x/"}}}, "no product"),
        ({"bkg": {"paths": {"orbits": "{week}/"}}}, "placeholders are"),
        ({"bkg": {"base_url": "sftp://127.0.0.1/"}}, "use a folder"),
        ({"bkg": {"base_url": "http://me:hunter2@127.0.0.1/"}}, ".netrc"),
    ],
)
def test_a_wrong_table_is_explained(sources, words):
    with pytest.raises((ValidationError, UsageError), match=words) as refusal:
        catalogue.sources(DownloadSettings(sources=sources))
    assert "hunter2" not in str(refusal.value)
