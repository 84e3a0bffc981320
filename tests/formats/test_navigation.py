from datetime import timedelta

import numpy as np
import pytest

from ionocore.errors import FormatError
from ionocore.formats.metadata import parse_satellite_metadata
from ionocore.formats.navigation import parse_navigation
from tests.formats.product_files import DAY, encoded, ephemeris, navigation, read


def parsed(*records, **options):
    return parse_navigation(encoded(navigation(*records, **options)), "nav")


@pytest.mark.parametrize(("prn", "kind"), [("G07", "N"), ("R17", "G")])
def test_versions_2_3_and_4_give_the_same_records(prn, kind):
    two = parsed(ephemeris(prn, 900, 2), version=2, kind=kind).records
    assert [record.prn for record in two] == [prn]
    assert two == parsed(ephemeris(prn, 900)).records == parsed(ephemeris(prn, 900, 4), version=4).records


@pytest.mark.parametrize(
    ("prn", "message", "read"),
    [("E11", "INAV", 1), ("E11", "FNAV", 1), ("C21", "D1", 1), ("C01", "D2", 1), ("C21", "CNV1", 0)],
)
def test_galileo_and_beidou_are_the_same_in_rinex_3_and_4(prn, message, read):
    lines = ephemeris(prn, 0)
    found = parsed(ephemeris("G01", 0, 4), [f"> EPH {prn} {message}", *lines], version=4)
    assert found.records[1:] == parsed(lines).records * read and not found.warnings


def test_blank_lines_duplicates_extra_lines_and_other_systems_cost_nothing():
    gps, glonass = ephemeris("G01", 0), ephemeris("R01", 900)
    found = parsed(gps[:7], [""], ephemeris("I01", 0), [*glonass, f"{'':23}{1:19.12E}"], gps, glonass)
    assert found.records == parsed(gps, glonass).records
    assert not found.warnings


def test_rinex_4_messages_of_other_types_are_passed_over():
    other = ephemeris("G02", 0)
    found = parsed(
        ["> EPH G02 CNAV", *other], ["> ION G02 LNAV", *other[:3]], ephemeris("G01", 0, 4), version=4
    )
    assert [record.prn for record in found.records] == ["G01"] and not found.warnings


@pytest.mark.parametrize(
    "spoil",
    [
        lambda lines: lines[:5],
        lambda lines: [*lines[:2], lines[2][:70], *lines[3:]],
        lambda lines: [*lines[:2], lines[2].replace("D", "x"), *lines[3:]],
        lambda lines: [lines[0].replace(" 03 ", " 13 "), *lines[1:]],
    ],
)
def test_one_odd_record_is_left_out_with_a_warning(spoil):
    found = parsed(spoil(ephemeris("G01", 0)), ephemeris("G02", 0))
    assert [record.prn for record in found.records] == ["G02"]
    assert "G01" in found.warnings[0]


def test_channels_are_the_days_commonest():
    records = [ephemeris("R01", 1800 * at, channel=channel) for at, channel in enumerate([3, 255, -1])]
    found = parsed(*records, ephemeris("R02", -7200, channel=2))
    assert found.glonass_channels(DAY) == {"R01": -1}
    assert found.glonass_channels(DAY + timedelta(days=1)) == {}
    assert (found.header.first_day, found.header.last_day) == (DAY, DAY)


def test_too_many_records_are_refused(monkeypatch):
    monkeypatch.setattr("ionocore.formats.navigation.MAX_RECORDS", 1)
    with pytest.raises(FormatError, match="limit of 1 GPS"):
        parsed(ephemeris("G01", 0), ephemeris("G02", 0))
    found = parsed(ephemeris("G01", 0), ephemeris("E01", 0), ephemeris("E02", 0))
    assert found.systems == "G" and "limit of 1 Galileo" in found.warnings[0]


def test_a_file_of_other_systems_is_refused():
    with pytest.raises(FormatError, match=r"^nav: .*no usable orbit of GPS"):
        parsed(ephemeris("I01", 0))


@pytest.mark.parametrize(
    "name", ["brdc0910.09g", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"]
)
def test_real_channels_equal_those_of_the_satellite_metadata(samples, name):
    found = read(parse_navigation, samples / "nav" / name)
    metadata = read(parse_satellite_metadata, samples / "meta" / "igs_satellite_metadata.snx")
    channels = found.glonass_channels(found.header.first_day)
    assert len(channels) >= 10
    assert channels.items() <= metadata.glonass_channels(found.header.first_day).items()


@pytest.mark.parametrize(("name", "system"), [("brdc0910.09n", "G"), ("brdc0910.09g", "R")])
def test_a_real_files_elements_are_those_that_georinex_reads(samples, name, system):
    import georinex

    found = read(parse_navigation, samples / "nav" / name)
    prns, epoch_s, elements = found.elements(system, found.header.first_day)
    theirs = georinex.rinexnav2(samples / "nav" / name)
    times = np.datetime64(found.header.first_day, "ns") + epoch_s.astype("timedelta64[s]")
    at = theirs.indexes["time"].get_indexer(times), theirs.indexes["sv"].get_indexer(prns)
    assert len(prns) == np.isfinite(theirs["health"]).sum()
    for field, values in elements.items():
        np.testing.assert_array_equal(values, theirs[field].values[at], field)
