"""``ionogim slant --rays``: one table in the forms that spreadsheets save, with bad rows and sky directions."""

import csv
import io

import numpy as np
import pytest

from ionocore import FormatError, NoMapError, open_archive
from ionocore.archive.ray_table import horizontal_deg
from ionocore.formats import cells, spreadsheet
from ionogim.deployments.cli.main import main
from ionogim.deployments.cli.slant import slant
from ionogim.tasks.runtime.errors import UsageError

HEADER = "time,lat,lon,azimuth_deg,elevation_deg"
GOOD = "2020-01-01T12:30,46.9,7.5,180,25.5"
PLAIN = f"name,{HEADER},height_m\n007,{GOOD},1200.5\nZürich,2020-01-01T00:00,-33.9,-70,0,90,\n"
GERMAN = (
    f"name,{HEADER},height_m\r\n".replace(",", ";")
    + "007;01.01.2020 12:30;46,9;7,5;180;25,5;1.200,5\r\nZürich;01.01.2020;-33,9;-70;0;90;\r\n"
)
FORMS = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Windows": GERMAN.encode("cp1252"),
    "Unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()).encode(),
    "titles and blank rows": ("sep=;\r\nMy rays\r\n" + GERMAN.replace("\r\n", "\r\n;;;;;;\r\n\r\n")).encode(),
    "typed": PLAIN.replace(HEADER, "Time (UTC),Latitude,LON,Azimuth (deg),el").replace(",", ", ").encode(),
    "American": PLAIN.replace("2020-01-01T12:30", "1/1/20 12:30 PM").replace("1200.5", '"1,200.5"').encode(),
}


@pytest.fixture
def run(url, tmp_path, capsys):
    def rows_and_messages(table, **flags):
        (tmp_path / "in.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        slant(
            rays=tmp_path / "in.csv", to=tmp_path / "out.csv", **flags or {"store": url, "model": "harmonic"}
        )
        text = (tmp_path / "out.csv").read_bytes().decode("utf-8-sig")
        delimiter = text.partition("stec_tecu")[0][-1] if "input_" not in text else ","
        rows = list(csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter))
        return rows, capsys.readouterr().err

    return rows_and_messages


def values(rows, column="stec_tecu"):
    return [float(row[column].replace(",", ".") or "nan") for row in rows]


@pytest.fixture(scope="module")
def expected(url):
    archive, place = open_archive(url), ([46.9, -33.9], [7.5, -70], ["2020-01-01T12:30", "2020-01-01"])
    ray = {"azimuth_deg": [180, 0], "elevation_deg": [25.5, 90], "height_m": [1200.5, 0], "model": "harmonic"}
    return archive.slant_tec(*place, **ray), archive.slant_tec_rms(*place, **ray)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_archives_values_in_its_own_dialect(run, expected, form):
    rows, _ = run(FORMS[form])
    np.testing.assert_allclose([values(rows), values(rows, "stec_rms_tecu")], expected, atol=5e-4)
    assert [row["name"] for row in rows] == ["007", "Zürich"]
    assert ("," in rows[0]["stec_tecu"]) == ("," in list(rows[0].values())[2])


def test_a_bad_row_gets_an_empty_value_and_a_counted_reason(run):
    bad = {
        "2 of 11 rows have no time that can be read; the first is in line 3: 'noon'": [
            "noon,1,1,1,1",
            "2020-02-30T00:00,1,1,1,1",
        ],
        "2 of 11 rows have no number for lat; the first is in line 5": [
            "2020-001,#N/A,1,1,1",
            '2020-001,"1,1,1,1',
        ],
        "1 of 11 rows have lon outside -360 to 360": ["2020-001,1,400,1,1"],
        "1 of 11 rows are below the horizon": ["2020-001,1,1,1,-1"],
        "1 of 11 rows have no direction": ["2020-001,1,1"],
        "1 of 11 rows have more cells than the header": ["2020-001,46,9,7,5,25"],
        "1 of 11 rows have no map for their time; the first is in line 11: ": ["2020-003,1,1,1,1"],
    }
    rows, said = run("\n".join([HEADER, GOOD, *(row for some in bad.values() for row in some), GOOD]))
    assert [bool(row["stec_tecu"]) for row in rows] == [True, *[False] * 9, True]
    assert not any(row["stec_rms_tecu"] for row in rows[1:-1])
    assert all(reason in said for reason in bad) and len(said.splitlines()) == len(bad)


def test_pieces_of_a_long_table_join_up(run, monkeypatch):
    table = "\n".join(
        [
            f"{HEADER},note",
            *(f"{GOOD}{n},{note}" for n, note in enumerate(["a", "b", "c", '"d\ne"', "f,g", "=h", "i"])),
        ]
    )
    whole = run(table)
    monkeypatch.setattr(spreadsheet, "_ROWS_AT_ONCE", 2)
    assert run(table) == whole and len(whole[0]) == 7


def test_the_users_cells_stay_as_they_were_and_none_is_a_formula(run):
    kept = ["1e5", "0012", "NA", " x ", 'a "b", c', "two\nlines", "-12:30:05", "+5", "-"]
    formulas = ["=1+1", "@SUM(A1)", "-2+cmd|x!A0"]
    table = io.StringIO()
    csv.writer(table).writerows(
        [[*HEADER.split(","), "stec_tecu"], *([*GOOD.split(","), cell] for cell in kept + formulas)]
    )
    rows, said = run(table.getvalue())
    assert [row["input_stec_tecu"] for row in rows] == kept + [f"'{cell}" for cell in formulas]
    assert "no spreadsheet runs them: 3" in said and len(set(values(rows))) == 1


@pytest.mark.parametrize(
    "text",
    [
        "2020-01-13T14:30:00.000Z", "2020-01-13 16:30+02:00", "2020/1/13 14:30:00,0", "2020-013T14:30",
        "13.01.20 14:30", "13/01/2020 14:30 UTC", "1/13/2020 2:30:00\N{NARROW NO-BREAK SPACE}PM", "13-Jan-20 14:30",
        "Monday, January 13, 2020 2:30 pm", "43843,6041666667", "20200113T1430", " 2020-01-12T24:00-14:30 ",
    ],
)  # fmt: skip
def test_a_time_in_each_form(text):
    assert cells.times([text])[0] == np.datetime64("2020-01-13T14:30")


def test_what_is_no_time_or_number_is_not_made_one():
    assert np.isnat(
        cells.times(
            ["", "2020", "30:00.0", "12:30", "58849.5", "2020-01-01 13:00 PM", "2020-01-01 12:00 CET"]
        )
    ).all()
    assert np.isnan(cells.numbers(["1_0", "1,2,3", "12 N", "0x10"])).all()
    assert cells.numbers(["1,234", "1.234", "1 234", "\N{MINUS SIGN}5°"], ".").tolist() == [
        1234,
        1.234,
        1234,
        -5,
    ]


def test_the_order_of_day_and_month_is_never_guessed(run, url):
    assert cells.times(["04/01/2020", "13/01/2020"])[0] == np.datetime64("2020-01-04")
    assert cells.times(["04/01/2020", "01/13/2020"])[0] == np.datetime64("2020-04-01")
    table = f"date,{HEADER}\n04/01/2020,12:00,1,1,1,1"
    with pytest.raises(FormatError, match=r"in\.csv: its dates, such as 04/01/2020, .* give --dates"):
        run(table)
    assert run(table, store=url, model="harmonic", dates="day-first")[0][0]["stec_tecu"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "save the table as CSV"),
        (GOOD.encode(), "names the columns. It needs time, lat"),
        (b"time,lat,lon,ra_deg\n", "has no column dec_deg"),
        (f"{HEADER},LAT".encode(), "two columns called lat"),
    ],
)
def test_a_table_that_cannot_be_read_leaves_no_file(run, tmp_path, table, cause):
    with pytest.raises(FormatError, match=cause):
        run(table)
    assert not (tmp_path / "out.csv").exists()


def test_a_table_without_any_value_fails(run, url, capsys):
    with pytest.raises(NoMapError, match="no row of"):
        run(f"{HEADER}\n2020-01-04,1,1,1,1", store=url)
    assert "has no layered model for 2020-01-04" in capsys.readouterr().err


def test_ionex_files_serve_a_table_and_a_single_ray(run, ionex, expected, capsys):
    np.testing.assert_allclose(values(run(PLAIN, ionex=[ionex])[0]), expected[0], atol=5e-4)
    ray = "--lat -33.9 --lon -70 --time 2020-01-01 --azimuth 0 --elevation 90"
    main(["slant", "--ionex", ionex, ionex, *ray.split()])
    assert capsys.readouterr().out.startswith(f"{expected[0][1]:.2f} TECU")


def test_a_row_without_azimuth_and_elevation_takes_its_sky_direction(run):
    azimuth, elevation = horizontal_deg(
        np.array(["2020-01-01T22"], "M8[us]"), *np.array([[52.9, 6.9, 83.6, 22.0]]).T
    )
    rows, said = run(
        f"{HEADER},ra_deg,dec_deg\n2020-01-01T22:00,52.9,6.9,{azimuth[0]},{elevation[0]},0,0\n"
        "2020-01-01T22:00,52.9,6.9,,,83.6,22\n2020-01-01T22:00,52.9,6.9,,,83.6,-80"
    )
    assert rows[0]["stec_tecu"] == rows[1]["stec_tecu"] != rows[2]["stec_tecu"] == ""
    assert "1 of 3 rows are below the horizon" in said


def test_sky_directions_agree_with_astropy():
    from astropy import units
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import data, iers

    rng = np.random.default_rng(0)
    lat, lon, ra, dec = rng.uniform([-90, -360, 0, -90], [90, 360, 360, 90], (300, 4)).T
    times = np.datetime64("1995-01-01", "s") + rng.integers(0, 30 * 365 * 86400, 300)
    azimuth, elevation = horizontal_deg(times, lat, lon, ra, dec)
    with (
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.earth_orientation_table.set(iers.IERS_B.open()),
    ):
        frame = AltAz(obstime=Time(times), location=EarthLocation.from_geodetic(lon, lat))
        theirs = SkyCoord(ra, dec, unit="deg").transform_to(frame)
        apart_deg = theirs.separation(SkyCoord(azimuth, elevation, unit="deg", frame=frame)).to_value(
            units.deg
        )
    print("largest separation in degrees:", apart_deg.max())
    assert apart_deg.max() < 0.005


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"rays": "a.csv"}, "needs both"),
        ({"rays": "a.csv", "to": "a.csv"}, "another file"),
        ({"rays": "a.csv", "to": "b.xlsx"}, "must end in"),
        ({"rays": "a.csv", "to": "b.csv", "lat": 0.0}, "--lat is for a single ray"),
        ({"lat": 0.0, "lon": 0.0, "time": "now"}, "lacks --azimuth, --elevation"),
    ],
)
def test_wrong_calls(tmp_path, flags, cause):
    with pytest.raises(UsageError, match=cause):
        slant(
            **{name: tmp_path / value if name in ("rays", "to") else value for name, value in flags.items()}
        )
