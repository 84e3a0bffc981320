"""However a station's epochs are cut into files, reading them gives what the one clean file gives."""

import gzip
import re
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from ionocore.errors import FormatError, StationError
from ionocore.extent import Window
from ionocore.formats.observations import joining as day_module
from ionocore.formats.observations.joining import read_window
from ionocore.formats.observations.reader import parse_observations
from tests.formats.observations.files import (
    CODES,
    DIALECTS,
    encoded,
    epoch,
    event,
    header,
    labelled,
    random_epochs,
    random_file,
    table_of,
)

DAY, MIDNIGHT = date(2020, 3, 1), datetime(2020, 3, 1)
dialects = pytest.mark.parametrize(("version", "compact"), DIALECTS)


def steady(version, codes, seconds, lli=0, extra="", satellite="G01"):
    """One satellite, whose values are the second of the day plus the column's number."""
    epochs = (
        epoch(version, MIDNIGHT + timedelta(seconds=t), {satellite: [(t + i + 1, lli * (t == seconds[0]))
                                                                     for i in range(len(codes))]})
        for t in seconds
    )  # fmt: skip
    return (header(version, codes, extra) + "".join(epochs)).encode()


def receiver(words):
    return labelled(words, "REC # / TYPE / VERS")


@dialects
def test_overlapping_pieces_in_any_order_give_the_days_epochs_once(version, compact):
    texts, table = random_epochs(version, count=20)  # the first four are of the day before
    cuts = [(12, 20), (0, 7), (6, 13), (9, 10)]
    files = [
        (f"{a}", gzip.compress(encoded(header(version) + "".join(texts[a:b]), compact))) for a, b in cuts
    ]
    joined = read_window(files, Window.of_day(DAY), step_s=30)
    assert table_of(joined) == {key: value for key, value in table.items() if key[0] >= MIDNIGHT}
    assert np.array_equal(np.diff(joined.epochs), np.full(15, np.timedelta64(30, "s")))
    assert all((np.diff(records.epoch) >= 0).all() for records in joined.systems.values())
    assert joined.warnings == joined.changes == ()
    assert table_of(read_window(files, None)) == table


def test_pieces_may_list_other_codes():
    first, early = random_epochs(3, codes=CODES[3][:6], start=MIDNIGHT)
    second, late = random_epochs(3, codes=CODES[3][:2:-1], start=MIDNIGHT + timedelta(hours=1))
    files = [header(3, CODES[3][:6]) + "".join(first), header(3, CODES[3][:2:-1]) + "".join(second)]
    assert table_of(read_window([("a", text.encode()) for text in files], Window.of_day(DAY))) == early | late


def test_a_twin_in_rinex_2_fills_the_gap_under_rinex_3_codes_and_starts_a_new_arc():
    new = steady(3, ("C1C", "L1C", "C2W", "L2W"), [0, 30, 60])
    old = steady(2, ("C1", "L1", "P2", "L2"), [0, 30, 60, 90, 120])
    records = read_window([("new", new), ("old", old)], Window.of_day(DAY), step_s=30).systems["G"]
    assert records.codes == ("C1C", "L1C", "C2W", "L2W")
    assert np.array_equal(records.values, np.arange(0, 121, 30)[:, None] + np.arange(1, 5))
    assert np.argwhere(records.lli).tolist() == [[3, 1], [3, 3]]


def test_a_twin_is_decoded_only_for_what_the_first_file_lacks(monkeypatch):
    hours, parsed = range(0, 86400, 3600), []
    monkeypatch.setattr(
        day_module, "parse_observations", lambda d, n, **k: parsed.append(n) or parse_observations(d, n, **k)
    )
    gps, glonass = (steady(3, ("L1C",), hours, satellite=satellite) for satellite in ("G01", "R01"))
    files = [("gps", gps), ("glonass", glonass), ("twin", gps)]
    joined = read_window(files, Window.of_day(DAY), step_s=3600, keep=lambda system, _: system in "GR")
    assert parsed == ["gps", "glonass"]
    assert [len(records.prn) for records in joined.systems.values()] == [24, 24]
    assert joined.spare_files == ("twin",)


def test_a_bad_piece_costs_only_itself_and_is_named():
    here, far = (labelled(f"{6.4e6:14.4f}{y_m:14.4f}{0:14.4f}", "APPROX POSITION XYZ") for y_m in (0, 5e4))
    files = [
        ("far", steady(3, ("L1C",), [90], extra=far)),
        ("good", steady(3, ("L1C",), [0, 30], extra=here)),
        ("empty", b""),
        ("late", steady(3, ("L1C",), [90_000])),
    ]
    joined = read_window(files, Window.of_day(DAY))
    assert len(joined.epochs) == 2
    assert re.search("far: .*50 km.*empty: .*empty.*late: holds 2020-03-02", " ".join(joined.warnings))
    with pytest.raises(StationError, match="late: holds 2020-03-02, not 2020-03-01; empty: "):
        read_window(files[2:], Window.of_day(DAY))
    with pytest.raises(FormatError, match=r"^empty: "):
        read_window(files[2:3], Window.of_day(DAY))


def test_flags_that_only_mark_the_start_of_a_file_end_no_arc():
    files = [(f"{t}", steady(3, ("L1C", "L2W"), [t, t + 30], lli=1)) for t in (0, 60, 120)]
    joined = read_window(files, Window.of_day(DAY))
    assert joined.systems["G"].lli[:, 0].tolist() == [1, 0, 0, 0, 0, 0]
    assert "2 files open with a slip flag" in joined.warnings[0]


def test_a_new_receiver_shows_in_an_event_in_a_later_header_and_in_a_later_file():
    first = steady(3, ("L1C",), [0, 30], extra=receiver("1 OLD"))
    second = steady(3, ("L1C",), [60, 90], extra=receiver("2   NEW"))
    records = second.partition(b"END OF HEADER\n")[2]
    same, other = (event(3, None, 4, receiver(words)).encode() for words in ("1  OLD", "2 NEW"))
    for files in ([first + same + other + records], [first + second], [second, first]):
        (change,) = read_window([("a", data) for data in files], Window.of_day(DAY)).changes
        assert (change.time, change.what, change.value) == (
            np.datetime64("2020-03-01T00:01"),
            "receiver",
            "2 NEW",
        )


def test_the_header_says_which_biases_were_applied():
    extra = labelled("G CC2NONCC          P1C1.DCB", "SYS / DCBS APPLIED") + labelled(
        "R", "SYS / DCBS APPLIED"
    )
    found = parse_observations(steady(3, ("C1C",), [0], extra=extra), "a")
    assert found.header.dcbs_applied == {"G": "CC2NONCC P1C1.DCB"}


@pytest.mark.parametrize("offset_s", [0.45, -0.45, 7.0, 14.5])
def test_drifting_time_tags_survive_the_thinning_with_their_true_times(offset_s):
    seconds = [round(30 * n + offset_s * (1 + n / 1000) + 0.01 * n * np.sign(offset_s), 3) for n in range(20)]
    found = read_window([("a", steady(3, ("L1C",), seconds))], Window.of_day(DAY), step_s=30)
    assert ((found.epochs - np.datetime64(DAY)) / np.timedelta64(1, "s")).tolist() == seconds
    assert "0.5 s" in parse_observations(steady(3, ("L1C",), seconds), "a", step_s=30).warnings[0]


def test_the_edge_of_a_gap_does_not_stand_in_for_a_missing_epoch():
    found = read_window(
        [("a", steady(3, ("L1C",), [*range(0, 26, 5), *range(35, 61, 5)]))], Window.of_day(DAY), step_s=30
    )
    assert found.systems["G"].values[:, 0].tolist() == [1, 61]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("spelling", [r"\1\2 \3", r"\1\2   \3", r"\1.000  \3"])
def test_epoch_lines_out_of_their_columns_are_read(version, spelling):
    data, table = random_file(version, False)
    moved = re.sub(r"(\d)(\.0000000)  (0 \d\d)", spelling, data.decode()).encode()
    found = parse_observations(moved, "a")
    assert table_of(found) == table
    assert found.warnings == ("8 epoch lines do not keep to their columns, and are read word by word",)


@dialects
def test_a_last_line_without_its_end_is_kept(version, compact):
    data, table = random_file(version, compact)
    found = table_of(parse_observations(data.rstrip(), "a"))
    assert {key: value for key, (value, _) in found.items() if value is not None} == {
        key: value for key, (value, _) in table.items()
    }


@pytest.mark.parametrize("field", ["   7", "   7          ", "  20000007.", "  20000007.12"])
def test_a_value_without_its_decimals_is_damaged(field):
    data = steady(3, ("C1C", "C2W"), [0, 30]).replace(b"         2.000 7", field.encode(), 1)
    found = parse_observations(data, "a")
    assert np.array_equal(found.systems["G"].values, [[1, np.nan], [31, 32]], equal_nan=True)
    assert "1 unreadable values" in found.warnings[0]
