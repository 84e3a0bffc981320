"""Kinds of content, on files written here and compressed by rnx2crx."""

import bz2
import codecs
import gzip
import subprocess
import sys
from datetime import datetime, timedelta

import ncompress
import numpy as np
import pytest
import xarray as xr

from ionocore import FormatError, read_observations
from ionocore.formats.observations.header import peek_observations
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.observations.types import ObservationHeader
from tests.formats.observations.files import (
    CODES,
    DIALECTS,
    START,
    encoded,
    epoch,
    event,
    header,
    labelled,
    random_epochs,
    random_file,
    table_of,
    type_lines,
)

dialects = pytest.mark.parametrize(("version", "compact"), DIALECTS)


def parse(text, **options):
    return parse_observations(text.encode() if isinstance(text, str) else text, "a.obs", **options)


def at(seconds):
    return START + timedelta(seconds=seconds)


@dialects
@pytest.mark.parametrize("seed", range(5))
def test_what_was_written_is_read(version, compact, seed):
    data, table = random_file(version, compact, seed, reinit_every_nth=seed or None)
    observations = parse(data)
    assert (table_of(observations), observations.warnings) == (table, ())


@dialects
@pytest.mark.parametrize("reader", ["native", "georinex"])
def test_any_selection_is_a_part_of_the_whole(version, compact, reader):
    data, table = random_file(version, compact)
    for codes in (CODES[version][:1], CODES[version][-1:], CODES[version][1::3], CODES[version]):
        part = parse(
            data, keep=lambda system, code, codes=codes: system != "R" and code in codes, reader=reader
        )
        assert table_of(part) == {key: v for key, v in table.items() if key[1][0] != "R" and key[2] in codes}


@dialects
def test_wrappers_line_ends_and_encodings_change_nothing(version, compact):
    texts, table = random_epochs(version)
    data = encoded(header(version, extra=labelled("Z?rich", "COMMENT")) + "".join(texts), compact)
    text = data.decode().replace("?", "ü")
    for variant in (
        text.encode(),
        text.replace("ürich ", "ürich").encode(),
        text.encode("latin-1"),
        text.encode("utf-16"),
        codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        text.replace("\n", "\r").encode(),
        "".join(line.ljust(80) + "\n" for line in text.splitlines()).encode(),
        text.encode() + b"\n\n\x1a",
        gzip.compress(ncompress.compress(text.encode())),
        bz2.compress(text.encode()),
    ):
        observations = parse(variant)
        assert (table_of(observations), observations.warnings) == (table, ())
        assert observations.header.comments == ("Zürich",)


@dialects
@pytest.mark.parametrize("reader", ["native", "georinex"])
def test_events_give_no_epoch_and_new_types_take_effect(version, compact, reader):
    codes = (CODES[version][4], "L7" if version == 2 else "L7Q", CODES[version][0])
    before, table = random_epochs(version, count=3)
    after, later = random_epochs(version, count=3, codes=codes, start=at(90))
    comment = labelled("> 2020 01 01 00 00  0.0000000  0  1", "COMMENT")
    parts = [
        header(version),
        before[0],
        event(version, None, 4, comment * 2),
        before[1],
        event(version, at(40), 5, ""),
        before[2],
        event(version, at(70), 4, type_lines(version, codes)),
        *after,
    ]
    observations = parse(encoded("".join(parts), compact), reader=reader)
    assert (table_of(observations), len(observations.epochs), observations.warnings) == (table | later, 6, ())
    assert observations.header.codes["G"] == (*CODES[version], codes[1])


@pytest.mark.parametrize("version", [2, 3])
def test_a_blank_line_after_every_epoch_is_no_damage(version):
    texts, table = random_epochs(version)
    observations = parse(header(version) + "\n".join(texts))
    assert (table_of(observations), observations.warnings) == (table, ())


@dialects
def test_files_joined_end_to_end_are_one(version, compact):
    first, table = random_file(version, compact)
    texts, later = random_epochs(version, codes=CODES[version][::-1], start=at(3600))
    second = encoded(header(version, CODES[version][::-1]) + "".join(texts), compact)
    assert table_of(parse(first + second)) == table | later
    with pytest.raises(FormatError, match="another station"):
        parse(first + second.replace(b"TEST", b"ELSE"))


@pytest.mark.parametrize("version", [2, 3])
def test_slip_records_are_no_observations_and_power_failures_are_marked(version):
    records = {f"G{prn:02d}": [(1.0, 0)] * len(CODES[version]) for prn in range(1, 14)}
    epochs = [epoch(version, at(30 * n), records, flag) for n, flag in enumerate((0, 6, 1, 0))]
    observations = parse(header(version) + "".join(epochs))
    assert observations.epochs.astype("M8[s]").tolist() == [at(0), at(60), at(90)]
    assert observations.power_failure.tolist() == [False, True, False]


def test_a_blank_system_letter_is_gps_and_zero_is_a_value():
    observations = parse(header(2, ("L1",), system=" ") + epoch(2, START, {"  7": [(0.0, 4)]}))
    assert table_of(observations) == {(START, "G07", "L1"): (0.0, 4)}


def test_a_wrong_count_of_types_is_accepted_only_if_the_records_fit_the_list():
    texts, table = random_epochs(2)
    observations = parse(header(2).replace("    11 ", "    10 ") + "".join(texts))
    assert table_of(observations) == table
    assert "declares 10 observation types and lists 11" in observations.warnings[0]
    with pytest.raises(FormatError, match="do not fit the list"):
        parse(header(2).replace("S5", "  ") + "".join(texts))


def test_scale_factors_divide():
    scales = labelled("G   10   1 L1C", "SYS / SCALE FACTOR") + labelled("R  100", "SYS / SCALE FACTOR")
    records = {sv: [(500.0, 0)] * 2 for sv in ("G01", "R01", "E01")}
    systems = parse(header(3, ("C1C", "L1C"), scales) + epoch(3, START, records)).systems
    assert [systems[system].values[0].tolist() for system in "GRE"] == [[500, 50], [5, 5], [500, 500]]


@pytest.mark.parametrize(
    ("system", "tag", "behind_s"),
    [("M", "GLO", 18), ("R", "", 18), ("C", "", 14), ("R", "GPS", 0), ("E", "", 0)],
)
def test_time_tags_become_gps_time(system, tag, behind_s):
    first = labelled(f"  2020     2    29    23    58    0.0000000     {tag}", "TIME OF FIRST OBS")
    text = header(3, ("C1C",), first, system) + epoch(3, START, {"R01": [(1.0, 0)]})
    head, first_epoch = peek_observations(text.encode(), "a")
    assert parse(text).epochs[0] == np.datetime64(at(behind_s))
    assert head.first_epoch == first_epoch == at(behind_s)


def test_the_calendar_agrees_with_python_and_has_no_30_february():
    times = [datetime(1980, 1, 6) + timedelta(days=day, seconds=day) for day in range(36_000)]
    text = header(2, ("L1",)) + "".join(epoch(2, time, {}) for time in times)
    assert parse(text).epochs.astype("M8[s]").tolist() == times
    for date in ("21 02 29", "20 02 30", "20 04 31"):
        with pytest.raises(FormatError, match="damage"):
            parse(header(2) + epoch(2, START, {}).replace("20 02 29", date))


def test_picosecond_epochs_and_crinex_3_1_are_read():
    texts, table = random_epochs(3)
    head = header(4.02)
    assert table_of(parse(head + "".join(t.replace("\n", f"{'':22}00345\n", 1) for t in texts))) == table
    compact = encoded(head + "".join(texts), True).replace(b"3.0 ", b"3.1 ", 1)
    compact = compact.replace(b"\n\n", b"\n3&1200 00345\n", 1).replace(b"\n\n", b"\n    6\n")
    assert table_of(parse(compact.replace(b"HEADER\n", b"HEADER\n& an escape line\n"))) == table


@pytest.mark.parametrize(
    ("version", "system", "code", "band"),
    [(3.02, "C", "C1I", "2"), (3.02, "C", "L1X", "2"), (3.04, "C", "L1X", "1"), (3.04, "C", "C2I", "2"),
     (3.03, "C", "C1I", "2"), (3.02, "G", "C1C", "1"), (2.11, "R", "P2", "2")],
)  # fmt: skip
def test_bands_are_those_of_rinex_3_04(version, system, code, band):
    assert ObservationHeader(version).band(system, code) == band


def test_thinning_keeps_the_nearest_epoch_and_carries_slips_and_power_failures():
    rows = [
        (0.004, 0, {"G01": (1.0, 0), "G02": (1.0, 0), "G03": (1.0, 0)}),
        (10, 1, {"G01": (2.0, 1), "G02": (2.0, 4), "G03": (2.0, 1)}),
        (29.6, 0, {"G01": (3.0, 0), "G04": (3.0, 1)}),
        (29.999, 0, {"G01": (4.0, 4), "G02": (4.0, 0), "G03": (None, 0)}),
        (60, 0, {"G01": (5.0, 0), "G03": (5.0, 0), "G05": (5.0, 0)}),
        (90.6, 0, {"G01": (6.0, 1)}),
    ]
    epochs = [epoch(3, at(s), {sv: [field] for sv, field in row.items()}, flag) for s, flag, row in rows]
    thin = parse(header(3, ("L1C",)) + "".join(epochs), step_s=30)
    assert thin.epochs.astype("M8[us]").tolist() == [at(0.004), at(29.999), at(60)]
    assert thin.power_failure.tolist() == [False, True, False]
    flags = {key[:2]: lli for key, (_, lli) in table_of(thin).items() if lli}
    assert flags == {(at(29.999), "G01"): 5, (at(60), "G03"): 1}


def test_repeats_and_undeclared_systems_are_left_out_with_a_warning():
    one = epoch(3, START, {"G01": [(1.0, 0)], "G 1": [(2.0, 0)], "J01": [(3.0, 0)]})
    observations = parse(header(3, ("L1C",)) + one + epoch(3, START, {"G01": [(4.0, 0)]}))
    assert table_of(observations) == {(START, "G01", "L1C"): (1.0, 0)}
    for words in ("repeat a satellite", "system J", "repeat an earlier time"):
        assert words in " ".join(observations.warnings)


def test_header_facts():
    extra = (
        labelled(f"{'1':20}{'A RECEIVER':20}2.0", "REC # / TYPE / VERS")
        + labelled("-12345678.1234-23456789.1234  3000000.0000", "APPROX POSITION XYZ")
        + labelled("  9 R01  1 R02 -4 R03  5 R04  6 R05  1 R06 -4 R07  5 R08  6", "GLONASS SLOT / FRQ #")
        + labelled("    R10 -7", "GLONASS SLOT / FRQ #")
    )
    head, first = peek_observations(header(3, extra=extra).encode(), "a")
    assert (head.marker, head.receiver, first) == ("TEST", "A RECEIVER", None)
    assert head.position_m == (-12345678.1234, -23456789.1234, 3e6)
    assert (len(head.glonass_channels), head.glonass_channels["R10"]) == (9, -7)
    zero = labelled(f"{0:14.4f}" * 3, "APPROX POSITION XYZ")
    assert peek_observations(header(3, extra=zero).encode(), "a")[0].position_m is None


def test_peeking_does_not_load_numba():
    code = "import sys, ionocore.formats.observations.header; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_dataset_holds_the_table_in_order_of_time(tmp_path):
    texts, table = random_epochs(3)
    path = tmp_path / "no name"
    path.write_text(header(3) + "".join(reversed(texts)))
    dataset = read_observations(path)
    assert dataset.L1C.dims == ("time", "sv")
    assert (dataset.attrs["marker"], dataset.attrs["interval_s"]) == ("TEST", 30)
    assert dataset.attrs["warnings"] == ["the epochs are not in order of time"]
    times, satellites = dataset.time.values.astype("M8[s]").tolist(), dataset.sv.values.tolist()
    assert times == sorted(times)
    assert table == {
        (times[i], satellites[j], code): (dataset[code].values[i, j], dataset[f"{code}lli"].values[i, j])
        for code in CODES[3]
        for i, j in np.argwhere(dataset[code].notnull().values)
    }
    part = read_observations(str(path), systems="ge", observables=["L5Q"])
    xr.testing.assert_equal(
        part, dataset[["L5Q", "L5Qlli"]].sel(sv=[sv for sv in satellites if sv[0] != "R"])
    )
    assert not read_observations(path, systems=["C"]).data_vars
