from datetime import date

import pytest

from ionocore.formats.names import day_in_name, long_name, product_in_name, station_name


def test_our_long_names():
    assert long_name(date(2020, 1, 1), "GIM", "final") == "IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz"
    assert long_name(date(2020, 12, 31), "DCB", "rapid", "ABC") == "ABC0OPSRAP_20203660000_01D_01D_DCB.BIA.gz"


@pytest.mark.parametrize(
    ("name", "marker", "expected"),
    [
        ("a/b/abcd00xyz_r_20200010000_01d_30s_mo.crx.gz", "OTHER", "ABCD"),
        ("abcd001a15.20d.Z", "OTHER", "ABCD"),
        ("upload.dat", "../ é<b>c 1x", "BC1X"),
        ("x1.obs", "", "X1__"),
        ("", "", "____"),
    ],
)
def test_station_names(name, marker, expected):
    assert station_name(name, marker) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("BRDC00IGS_R_20240100000_01D_MN.rnx.gz", date(2024, 1, 10)),
        ("codg3650.99i.Z", date(1999, 12, 31)),
        ("COD20863.EPH.Z", date(2020, 1, 1)),
        ("igu20863_06.sp3", date(2020, 1, 1)),
        ("abcd3660.21o", None),
        ("abcd0000.00o", None),
        ("P1C12001.DCB", None),
    ],
)
def test_days_in_names(name, expected):
    assert day_in_name(name) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("COD20863.EPH_R", ("COD", "rapid")),
        ("igr20863.sp3.Z", ("IGS", "rapid")),
        ("CORG0010.20I", ("COD", "rapid")),
        ("c1pg0010.20i", ("COD", "predicted")),
        ("COD0OPSULT_20240100000_02D_05M_ORB.SP3", ("COD", "predicted")),
        ("abcd0010.20o", ("", "")),
    ],
)
def test_products_in_names(name, expected):
    assert product_in_name(name) == expected
