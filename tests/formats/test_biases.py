from datetime import date
from statistics import correlation

import pytest

from ionocore.errors import FormatError
from ionocore.formats.biases import derive, parse_biases
from ionocore.products import Bias
from tests.formats.product_files import DAY, bias_row, bias_sinex, dcb, encoded, read


def receivers(found, system, pair):
    derived = derive(found.biases + found.absolute, system, pair)
    return {bias.station: bias.value_ns for bias in derived if not bias.prn}


def parsed(lines, name="bias", day=None):
    return parse_biases(encoded(lines), name, day)


def test_codes_names_become_rinex_3_pairs():
    found = parsed(dcb())
    assert found.biases == (
        Bias("G", "C1W-C1C", 1.5, 0.01, prn="G05"),
        Bias("R", "C1P-C1C", -2.25, 0.02, prn="R07"),
        Bias("G", "C1W-C1C", -10, 0.03, station="ABCD"),
    )
    assert found.satellites("G", "C1C-C1W") == {"G05": -1.5}
    assert receivers(found, "G", "C1W-C1C") == {"ABCD": -10}
    assert found.satellites("G", "C1W-C2W") == {}


@pytest.mark.parametrize(
    ("title", "name", "period"),
    [
        ("YEAR 2020, MONTH 02", "P1C12101.DCB", (date(2020, 2, 1), date(2020, 2, 29))),
        ("30-DAY SOLUTION, ENDING D010, 2021", "x", (date(2020, 12, 12), date(2021, 1, 10))),
        ("No title", "P1C12101_RINEX.DCB.Z", (date(2021, 1, 1), date(2021, 1, 31))),
        ("No title", "P1C1.DCB", (None, None)),
    ],
)
def test_the_period_of_a_dcb_file(title, name, period):
    found = parsed(dcb(title), name)
    assert (found.first_day, found.last_day) == period


def test_a_row_cut_inside_a_number_is_left_out():
    found = parse_biases(encoded(dcb())[:-15], "bias")
    assert len(found.biases) == 2 and found.warnings


def test_differences_are_reversed_and_chained():
    found = parsed(
        bias_sinex(
            bias_row("DSB", "G01", "C1C  C1W", "-1.25E+00"),
            bias_row("DSB", "G01", "C1C  C2W", 4),
            bias_row("DSB", "G02", "C1C  C1W", 1),
            bias_row("DSB", "G02", "C1C  C2W", 1),
            bias_row("DSB", "G02", "C1W  C2W", 7),
            bias_row("DSB", "G03", "C1C  C5Q", 7),
        )
    )
    assert found.satellites("G", "C1W-C2W") == {"G01": 5.25, "G02": 7}
    assert (found.biases[0].svn, found.first_day, found.last_day) == ("G099", DAY, DAY)


def test_single_signals_give_differences_and_other_rows_stay_out():
    found = parsed(
        bias_sinex(
            bias_row("OSB", "R01", "C1P", 3),
            bias_row("OSB", "R01", "C2P", 5),
            bias_row("OSB", "R01", "L1C", 9, unit="cyc"),
            bias_row("OSB", "R", "C1P", 1, "abcd00XYZ"),
            bias_row("OSB", "R", "C2P", 0.5, "abcd00XYZ"),
            bias_row("ISB", "R", "C1P  C2P", 9, "EFGH"),
            bias_row("DSB", "R01", "C1P  C2P", 9, "IJKL"),
        )
    )
    assert found.satellites("R", "C1P-C2P") == {"R01": -2}
    assert receivers(found, "R", "C1P-C2P") == {"ABCD": 0.5}
    assert sorted(bias.value_ns for bias in found.biases) == [-2, 0.5, 9]
    assert not found.warnings


@pytest.mark.parametrize(
    ("day", "expected"),
    [(DAY, {"G01": 69}), (None, {"G01": 70, "G02": 0}), (date(2021, 1, 1), {"G01": 68, "G02": 0})],
)
def test_the_day_chooses_among_intervals(day, expected):
    rows = [bias_row("DSB", "G01", "C1C  C1W", first, days=(first, first + 1)) for first in (68, 70, 69)]
    rows.append(bias_row("DSB", "G02", "C1C  C1W", 0, days=(68, 69)))
    assert parsed(bias_sinex(*rows), day=day).satellites("G", "C1C-C1W") == expected


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (dcb()[:5], "no code biases"),
        (dcb(pair="LC"), "which signals"),
        (bias_sinex(bias_row("OSB", "G01", "L1C", 1)), "no code biases"),
        (bias_sinex(bias_row("OSB", "G01", "C1C", "nan")), "'nan' is not a number"),
        (bias_sinex(bias_row("OSB", "G01", "C1C", 1))[:-2], "cut off"),
        (["Dear reader"], "neither"),
    ],
)
def test_refusals(lines, cause):
    with pytest.raises(FormatError, match=f"^bias: .*{cause}"):
        parsed(lines)


def test_signs_agree_between_a_real_dsb_file_and_a_real_osb_file(samples):
    relative = read(parse_biases, samples / "bias" / "CAS0OPSRAP_20240100000_01D_01D_DCB.BIA.gz")
    absolute = read(parse_biases, samples / "bias" / "code.bia")
    for pair in ("C1W-C1C", "C1W-C2W"):
        one, other = relative.satellites("G", pair), absolute.satellites("G", pair)
        common = sorted(one.keys() & other.keys())
        assert len(common) >= 30
        assert correlation([one[prn] for prn in common], [other[prn] for prn in common]) > 0.9


@pytest.mark.parametrize(
    "damage",
    [
        lambda row: row.replace("DSB", "D?B"),
        lambda row: row.replace("C1C", "?1C"),
        lambda row: row.replace("2021:069", "2021:0x9"),
        lambda row: row.replace("-1.25", "-1,25"),
        lambda row: row[:89],
        lambda row: row[1:],
    ],
)
def test_rows_that_cannot_be_read_are_counted_and_named(damage):
    sound, *others = (bias_row("DSB", prn, "C1C  C1W", -1.25) for prn in ("G01", "G02", "G03"))
    found = parsed(bias_sinex(sound[:91], *map(damage, others)))
    (warning,) = found.warnings
    assert found.satellites("G", "C1C-C1W") == {"G01": -1.25}
    assert "left out: 2" in warning and "G02" in warning and "G03" in warning


@pytest.mark.parametrize("between", [b"\n", b""])
def test_every_part_of_joined_bias_sinex_files_is_read(between):
    first = bias_sinex(bias_row("DSB", "G01", "C1C  C1W", 1))
    rows = [bias_row("DSB", prn, "C1C  C1W", 2, days=(70, 71)) for prn in ("G01", "G02")]
    second = bias_sinex(*rows)
    second[0] = second[0].replace(":070:", ":071:").replace(":069:", ":070:")
    data = encoded(first)[:-1] + between + encoded(second)
    found = parse_biases(data, "bias", DAY)
    assert found.satellites("G", "C1C-C1W") == {"G01": 1}
    assert (found.first_day, found.last_day, found.warnings) == (DAY, date(2021, 3, 11), ())
    assert parse_biases(data, "bias", found.last_day).satellites("G", "C1C-C1W") == {"G01": 2, "G02": 2}


def test_joined_dcb_files_keep_their_own_signals_and_months():
    march = [line.replace("1.500", "1.750") for line in dcb("YEAR 2021, MONTH 03")]
    found = parsed([*march, "", *dcb(), *dcb(pair="P2-C2")], day=DAY)
    assert found.satellites("G", "C1W-C1C") == {"G05": 1.75}
    assert found.satellites("G", "C2W-C2C") == {"G05": 1.5}
    assert found.warnings == ()
