import gzip
import re
from datetime import timedelta

import numpy as np
import pytest
import xarray

import ionocore
from ionocore.errors import FormatError
from ionocore.formats import text
from ionocore.formats.ionex import parse_ionex
from ionocore.model.interpolation import interpolate, why_missing
from ionocore.products import Bias, Maps
from tests.formats.product_files import DAY, encoded, ionex, read, record


def parsed(lines, name="map"):
    return parse_ionex(encoded(lines), name)


def test_touching_and_missing_values_hour_24_and_second_60():
    found = parsed(ionex())
    np.testing.assert_array_equal(found.maps.vtec_tecu[0], [[0.3, np.nan, -1.2], [1000.1, 1000.2, np.nan]])
    assert found.maps.epochs.astype(str).tolist() == ["2021-03-10T12:00:00", "2021-03-11T00:00:00"]
    assert (found.first_day, found.last_day) == (DAY, DAY)


def test_rms_maps_belong_to_their_own_epochs():
    rms_tecu = parsed(ionex()).maps.rms_tecu
    assert np.isnan(rms_tecu[0]).all()
    assert rms_tecu[1].tolist() == [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]


def test_an_exponent_inside_a_map_holds_from_there_on():
    maps = parsed(ionex(inside=[record("     1", "EXPONENT")])).maps
    assert maps.vtec_tecu[1].tolist() == [[1, 2, 3], [400, 500, 600]]
    assert maps.rms_tecu[1, 0].tolist() == [10, 20, 30]


def test_a_grid_from_south_to_north_is_turned():
    swap = {"    10.0   5.0  -5.0": "     0.0   5.0   5.0", "    10.0   0.0  10.0": "     0.0   0.0  10.0"}
    maps = parsed([swap.get(line[:20], line[:20]) + line[20:] for line in ionex()]).maps
    assert maps.lat_deg.tolist() == [5, 0]
    assert maps.vtec_tecu[1].tolist() == [[4, 5, 6], [1, 2, 3]]


def test_each_bias_gets_the_pair_of_its_comment_or_block():
    aux = [
        record("BIASES", "START OF AUX DATA"),
        record("    05     1.000     0.100", "PRN / BIAS / RMS"),
        record("   R05     2.000     0.100", "PRN / BIAS / RMS"),
        record("Reference observables for GALILEO: C1X-C5X", "COMMENT"),
        record("   E05     3.000     0.100", "PRN / BIAS / RMS"),
        record("Reference observables for ABCD 12345M001 (G): C1C-C2W", "COMMENT"),
        record(f"   G  ABCD 12345M001{4:16.3f}     0.100", "STATION / BIAS / RMS"),
        record(f"      efgh{5:26.3f}     0.100", "STATION / BIAS / RMS"),
        record("   C05     9.000     0.100", "PRN / BIAS / RMS"),
        record("BIASES", "END OF AUX DATA"),
        record("Biases [P1-C1]", "START OF AUX DATA"),
        record("   G05     6.000     0.100", "PRN / BIAS / RMS"),
        record("Biases [P1-C1]", "END OF AUX DATA"),
    ]
    found = parsed(ionex(aux))
    assert found.biases == (
        Bias("G", "C1W-C2W", 1, 0.1, prn="G05"),
        Bias("R", "C1P-C2P", 2, 0.1, prn="R05"),
        Bias("E", "C1X-C5X", 3, 0.1, prn="E05"),
        Bias("G", "C1C-C2W", 4, 0.1, station="ABCD"),
        Bias("G", "C1W-C2W", 5, 0.1, station="EFGH"),
        Bias("G", "C1W-C1C", 6, 0.1, prn="G05"),
    )
    assert "no signals of system 'C'" in found.warnings[0]


@pytest.mark.parametrize(
    ("maker", "title", "name", "expected"),
    [
        ("prog                AIUB", "CODE'S GLOBAL MAPS", "x", ("COD", "final")),
        ("prog                AIUB", "CODE'S RAPID MAPS", "codg0690.21i", ("COD", "rapid")),
        ("prog                AIUB", "A KLOBUCHAR MODEL", "codg0690.21i", ("COD", "predicted")),
        ("cmpcmb              gAGE/UPC", "Maps", "igrg0690.21i", ("IGS", "rapid")),
        ("prog                ESA/ESOC", "Maps", "codg0690.21i", ("ESA", "final")),
        ("prog                somebody", "Maps", "XYZ0OPSRAP_20210690000_01D_01H_GIM.INX", ("XYZ", "rapid")),
        ("prog                somebody", "Maps", "x", ("", "")),
    ],
)
def test_centre_and_class_come_from_the_content_first(maker, title, name, expected):
    found = parsed(ionex(maker=maker, comment=title), name)
    assert (found.agency, found.product_class) == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"   40   50   60", b"   40   50", "TEC map 2: a latitude lacks its 3 values"),
        (b"   40   50   60", b"   40   5x   60", "TEC map 2: a value is not a whole number"),
        (b"450.0 450.0   0.0", b"200.0 800.0  50.0", "several heights"),
        (b"   5.0  -5.0", b"   5.0-1e-09", "not a grid"),
        (b"     5.0   0.0  10.0", b"     7.5   0.0  10.0", "latitudes are not those of the header"),
        (b"    24     0     0", b"     1     0     0", "do not ascend"),
    ],
)
def test_damage_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(FormatError, match=f"^map: .*{cause}"):
        parse_ionex(encoded(ionex()).replace(old, new), "map")


@pytest.mark.parametrize("kept", [5, 14, 17, 27])
def test_a_cut_file_is_refused(kept):
    with pytest.raises(FormatError, match="cut off"):
        parsed(ionex()[:kept])


def test_read_ionex(tmp_path):
    path = tmp_path / "odd name"
    path.write_bytes(encoded(ionex([record("   G05     6.000     0.100", "PRN / BIAS / RMS")])))
    dataset = ionocore.read_ionex(path)
    assert dataset.vtec.dims == ("time", "lat", "lon")
    assert dataset.vtec.sel(time="2021-03-11T00:00", lat=5, lon=10) == 6
    assert dataset.vtec_rms.sel(time="2021-03-11T00:00", lat=5, lon=10) == 0.6
    assert (dataset.dcb.sel(bias="G05"), dataset.pair.sel(bias="G05")) == (6, "C1W-C2W")


@pytest.mark.parametrize(
    "name", ["codg0080.20i.Z", "esag0080.20i.Z", "casg0010.99i.Z", "jplg0010.17i.gz", "ionex_file.00i"]
)
def test_real_files_equal_a_reading_by_words(samples, name):
    lines = read(text.lines, samples / "ionex" / name)
    counts = np.array(" ".join(line for line in lines if re.fullmatch(r"[ \d-]+", line)).split(), float)
    found = read(parse_ionex, samples / "ionex" / name)
    ours = np.concatenate([found.maps.vtec_tecu, found.maps.rms_tecu]).ravel()
    np.testing.assert_array_equal(ours, np.where(counts == 9999, np.nan, counts / 10))
    assert len(found.biases) == sum("BIAS / RMS" in line for line in lines)


def station_rows(value_ns):
    rows = [record(f"   G05{value_ns:10.3f}     0.100", "PRN / BIAS / RMS")]
    return rows + [record(f"   {s}  ABCD{value_ns:26.3f}     0.100", "STATION / BIAS / RMS") for s in "RG"]


def next_day(aux=()):
    """Its maps are at 00:00 and 24:00 of the day after DAY."""
    lines = [line.replace("    10    11    59    60", "    11     0     0     0") for line in ionex(aux)]
    return [line.replace("    10    24", "    11    24") for line in lines]


@pytest.mark.parametrize(
    "join",
    [
        lambda one, other: encoded(one + other),
        lambda one, other: encoded(other + one),
        lambda one, other: encoded(one[:-1] + other),
        lambda one, other: encoded(one)[:-1] + encoded(other),
        lambda one, other: gzip.compress(encoded(one)) + gzip.compress(encoded(other)),
    ],
    ids=["in order", "reversed", "no END OF FILE", "no line end", "gzipped"],
)
def test_each_part_of_a_joined_file_is_read_by_its_own_header(join):
    first = ionex([record("    -2", "EXPONENT"), *station_rows(1)])
    del first[-8:-1]  # one RMS map of two, with no END OF FILE after it, would be a file that is cut off
    found = parse_ionex(join(first, next_day(station_rows(2))), "map")
    assert [str(epoch)[8:13] for epoch in found.maps.epochs] == ["10T12", "11T00", "12T00"]
    assert found.maps.vtec_tecu[:, 0, 0].tolist() == [0.03, 0.3, 1.0]  # the midnight is the second day's
    assert (found.first_day, found.last_day, found.warnings) == (DAY, DAY + timedelta(1), ())
    assert [found.biases_of(DAY + timedelta(days))[0].value_ns for days in (0, 1)] == [1, 2]


def test_parts_that_contradict_each_other_are_named():
    found = parsed(ionex() + ionex([record("    -2", "EXPONENT")]))
    assert found.maps.vtec_tecu[0, 0, 0] == 0.3 and "disagree" in found.warnings[0]
    assert parsed(ionex() * 2).warnings == ()
    assert "no header" in parsed(ionex() + ionex()[10:]).warnings[0]
    with pytest.raises(FormatError, match="part 2 has another grid or height"):
        parsed(ionex() + [line.replace("450.0", "350.0") for line in next_day()])
    with pytest.raises(FormatError, match=r"part 2: .*cut off"):
        parsed(ionex() + next_day()[:-9])


def test_two_real_days_joined_are_the_two_days(samples):
    days = [read(text.lines, samples / "ionex" / name) for name in ("codg0080.20i.Z", "codg0090.20i.Z")]
    first, second, both = (parsed(lines).maps for lines in (*days, days[0] + days[1]))
    np.testing.assert_array_equal(both.vtec_tecu, np.concatenate([first.vtec_tecu[:-1], second.vtec_tecu]))
    np.testing.assert_array_equal(both.rms_tecu, np.concatenate([first.rms_tecu[:-1], second.rms_tecu]))


@pytest.mark.parametrize("lines", [ionex(), ionex(station_rows(1) * 3) + next_day(station_rows(2))])
def test_a_dataset_from_the_home_folder_survives_netcdf(tmp_path, monkeypatch, lines):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "map").write_bytes(encoded(lines))
    dataset = ionocore.read_ionex("~/map")
    assert dataset.indexes["bias"].is_unique
    assert dataset.sizes["bias"] == sum("BIAS / RMS" in line for line in lines)
    dataset.to_netcdf(tmp_path / "map.nc")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "map.nc"), dataset)


def test_labels_name_the_system_and_a_later_day(tmp_path):
    (tmp_path / "map").write_bytes(encoded(ionex(station_rows(1)) + next_day(station_rows(2)[:1])))
    dcb = ionocore.read_ionex(tmp_path / "map").dcb.to_series().to_dict()
    assert dcb == {"G05": 1, "ABCD R": 1, "ABCD": 1, "G05 2021-03-11": 2}


def test_two_real_days_with_glonass_stations_can_be_subtracted_and_joined(samples):
    first, second = (ionocore.read_ionex(samples / "ionex" / f"esag00{day}0.20i.Z") for day in (8, 9))
    change_ns = second.dcb - first.dcb
    assert set(first.system.values) == {"G", "R"} and change_ns.size > 300 and abs(change_ns).median() < 0.5
    assert xarray.concat([first.dcb, second.dcb], "day", join="outer", coords="all").sizes["day"] == 2


@pytest.fixture
def regional():
    """Two maps of Europe, two hours apart. Both rise by 0.1 TECU for each degree eastwards."""
    lat_deg, lon_deg = np.arange(62.0, 34, -1), np.arange(-15.0, 26)
    vtec_tecu = np.array([10.0, 14.0])[:, None, None] + 0.1 * lon_deg + 0 * lat_deg[:, None]
    return Maps(np.datetime64(DAY, "s") + np.array([0, 7200]), lat_deg, lon_deg, vtec_tecu)


def test_a_regional_map_is_read_in_place_where_the_rotation_leaves_it(regional):
    assert interpolate(regional, f"{DAY}T00:30", 50, 5) == pytest.approx(11.5)
    times = regional.epochs[0] + np.arange(0, 7201, 600)[:, None]
    assert np.isfinite(interpolate(regional, times, 35, regional.lon_deg)).all()


@pytest.mark.parametrize(
    ("clock", "lat_deg", "cause"),
    [("02:01", 50, "run from"), ("00:30", 20, "cover latitudes 35 to 62"), ("00:30", 62, "missing")],
)
def test_a_value_that_a_map_lacks_has_its_true_cause(regional, clock, lat_deg, cause):
    regional.vtec_tecu[:, 0] = np.nan
    assert np.isnan(interpolate(regional, f"{DAY}T{clock}", lat_deg, 5))
    assert cause in why_missing(regional, f"{DAY}T{clock}", lat_deg, 5)


def test_a_day_that_a_joined_file_skips_has_no_values():
    later = [line.replace("  2021     3    10", "  2021     3    14") for line in ionex()]
    maps = parsed(ionex() + later).maps
    values_tecu = interpolate(maps, ["2021-03-11T00:00", "2021-03-12T00:00", "2021-03-14T12:00"], 10, 0)
    np.testing.assert_array_equal(values_tecu, [1.0, np.nan, 0.3])
    assert "no maps between 2021-03-11" in why_missing(maps, "2021-03-12", 10, 0)
