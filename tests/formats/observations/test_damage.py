"""Damaged input is refused or read with a warning; it never crashes, hangs or shifts values."""

import contextlib
import random
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionocore import FormatError, read_observations
from ionocore.formats.observations import dataset, reader, structure
from ionocore.formats.observations.header import peek_observations
from ionocore.formats.observations.reader import parse_observations
from tests.formats.observations.files import (
    DIALECTS,
    START,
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


def body_start(data):
    return data.index(b"END OF HEADER\n") + 14


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice(
            [
                rng.randbytes(rng.randrange(4)),
                bytes(rng.choices(b"0123456789 &->.\nGR", k=rng.randrange(4))),
                bytes([rng.choice(b"9 \n&")]) * rng.randrange(60),
                data[other : other + rng.randrange(300)],
            ]
        )
        data[at : at + rng.choice([0, 1, len(new), rng.randrange(200)])] = new
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.2 else data)


def assert_survives(data, **options):
    with contextlib.suppress(FormatError):
        peek_observations(data, "a")
    try:
        observations = parse_observations(data, "a", **options)
    except FormatError as error:
        assert str(error).startswith("a: ")
        return
    for records in observations.systems.values():
        assert records.values.shape == records.lli.shape == (len(records.prn), len(records.codes))
        assert 0 <= records.epoch.min() <= records.epoch.max() < len(observations.epochs)
        assert 0 <= records.prn.min() <= records.prn.max() < 100
        assert records.lli.max() < 10


@dialects
def test_mutations_are_read_or_refused(version, compact):
    data, rng = random_file(version, compact, reinit_every_nth=4)[0], random.Random(version)
    for round_ in range(400):
        options = {"keep": lambda _, code: code[0] == "L", "step_s": 60} if round_ % 2 else {}
        assert_survives(mutated(data, rng), **options)


@dialects
@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(body=st.text("0123456789 &->.\nG", max_size=300), lines=st.integers(0, 20))
def test_any_text_after_a_good_start_is_read_or_refused(version, compact, body, lines):
    prefix = "3.0 " if version == 3 else "1.0 "
    start = labelled(prefix, "CRINEX VERS   / TYPE") * compact + header(version)
    first = epoch(version, START, {"G01": [(1.0, 0)]}).partition("\n")[0]
    if compact:
        first = f"{first:41}G01" if version == 3 else "&" + first[1:]
    assert_survives((start + first + "\n" * (lines % 3 + 1) + body + "\n" * lines).encode())


@dialects
def test_a_cut_keeps_the_whole_epochs_and_says_so(version, compact):
    data, table = random_file(version, compact)
    times = sorted({key[0] for key in table})
    counts = []
    for size in range(len(data) // 4, len(data), 131):
        observations = parse_observations(data[:size], "a")
        found, kept = table_of(observations), times[: len(observations.epochs)]
        expected = {key: value for key, value in table.items() if key[0] in kept}
        if "may lack values" in "".join(observations.warnings):
            assert all(value in (None, expected.get(key, [None])[0]) for key, (value, _) in found.items())
        else:
            assert found.keys() == expected.keys()
            assert (
                "ends inside the epoch" in "".join(observations.warnings)
                or b"\n" in data[size - 1 : size + 3]
            )
            counts.append(len(kept))
    assert counts == sorted(counts)
    assert counts[-1] >= len(times) - 1


@dialects
@pytest.mark.parametrize("copies", [0, 2])
def test_a_lost_or_doubled_line_never_moves_a_value(version, compact, copies):
    data, table = random_file(version, compact, reinit_every_nth=2)
    head, lines = data[: body_start(data)], data[body_start(data) :].splitlines(keepends=True)
    for index in range(0, len(lines), 3):
        damaged = head + b"".join(lines[:index] + [lines[index]] * copies + lines[index + 1 :])
        observations = parse_observations(damaged, "a")
        found = table_of(observations)
        assert found.items() <= table.items(), index
        assert found == table or observations.warnings
        assert len(observations.epochs) >= 4


def ending_in_blank_lines(count, filled, filled_before):
    """A RINEX 2 file of three epochs. Its last satellite has values for the first few of ``count`` types."""
    codes = [kind + band for band in "125" for kind in "CLDS"][:count]

    def records(second, last_filled):
        fields = {
            f"G{prn:02d}": [((7 * prn + 3 * at) * 123_456.789 + second, 0) for at in range(count)]
            for prn in range(1, 15)
        }
        return fields | {"G14": fields["G14"][:last_filled] + [(None, 0)] * (count - last_filled)}

    each = (0, filled_before), (30, filled_before), (60, filled)
    body = "".join(epoch(2, START + timedelta(seconds=s), records(s, some)) for s, some in each)
    return (header(2, codes) + body).encode()


@pytest.mark.parametrize(("count", "filled"), [(7, 5), (7, 2), (10, 4), (12, 3), (12, 8)])
@pytest.mark.parametrize("was_full", [False, True])
def test_trimmed_blank_lines_do_not_cost_the_last_epoch(count, filled, was_full):
    data = ending_in_blank_lines(count, filled, count if was_full else filled)
    for trimmed in data[:-1], data.rstrip() + b"\n", data.rstrip():
        observations = parse_observations(trimmed, "a")
        assert table_of(observations) == table_of(parse_observations(data, "a"))
        assert all("may lack values" in warning for warning in observations.warnings)
        if trimmed.endswith(b"\n"):
            assert bool(observations.warnings) == was_full


@pytest.mark.parametrize(("count", "filled"), [(7, 7), (10, 10), (7, 5), (12, 8)])
def test_a_line_lost_from_the_last_epoch_is_not_taken_for_a_trimmed_one(count, filled):
    data = ending_in_blank_lines(count, filled, filled)
    lines = data.splitlines(keepends=True)
    for index in range(len(lines) - 9, len(lines)):
        found = table_of(parse_observations(b"".join(lines[:index] + lines[index + 1 :]), "a"))
        assert found.items() <= table_of(parse_observations(data, "a")).items(), index


@dialects
def test_an_unreadable_value_is_blank_and_reported(version, compact):
    data, table = random_file(version, compact)
    at = data.index(b"3&" if compact else b".", data.index(b"\n", body_start(data) + 100)) + 2
    observations = parse_observations(data[:at] + b"x" + data[at + 1 :], "a")
    values = {key: field for key, field in table_of(observations).items() if field[0] is not None}
    assert values.items() < table.items()
    assert len({key[1:] for key in table.keys() - values.keys()}) == 1
    assert "unreadable values" in observations.warnings[0]


def test_a_cut_between_epochs_shows_against_the_header():
    last = labelled("  2020     3     1    23    59   30.0000000     GPS", "TIME OF LAST OBS")
    text = header(3, extra=last) + "".join(random_epochs(3)[0])
    assert "stop at 2020-03-01T00:01:30" in parse_observations(text.encode(), "a").warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("<!DOCTYPE html><title>Log in</title>", "web page"),
        ("some words\n", "not a RINEX file"),
        (header(3).replace("OBSERVATION DATA", "N: GNSS NAV DATA"), "not observations"),
        (header(3).replace("3.04", "5.00"), "version '5.00'"),
        (header(3)[:300], "ends inside its header"),
        (header(3), "no whole epoch"),
        (header(3).replace("OBS TYPES", "COMMENT"), "no observation types"),
        (header(3, extra=labelled("G    0", "SYS / SCALE FACTOR")), "scale factor"),
        (header(3, extra=labelled(f"{'':48}XYZ", "TIME OF FIRST OBS")), "time system 'XYZ'"),
        (header(3, ("L1C",) * 201), "limit of 200 observation types"),
        (header(3) + "1" * 20_000, "limit of 16384 characters"),
        (header(3) + "> 2020 01 01 00 00  0.0000000  9  0\n" * 1001, "limit of 1000 places"),
        (
            header(2) + "".join(event(2, None, 4, type_lines(2, (c,))) for c in ("L1", "L2")) * 101,
            "200 times",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_refusals_name_the_file_and_the_cause(text, cause):
    with pytest.raises(FormatError, match=f"^a: .*{cause}"):
        parse_observations(text.encode(), "a")


@pytest.mark.parametrize(
    ("module", "limit"),
    [(structure, "MAX_LINES"), (structure, "MAX_EVENTS"), (structure, "MAX_EVENT_LINES"),
     (reader, "MAX_VALUES"), (dataset, "MAX_CELLS")],
)  # fmt: skip
def test_each_limit_refuses(module, limit, monkeypatch, tmp_path):
    path = tmp_path / "a"
    path.write_text(header(3) + event(3, None, 4, labelled("", "COMMENT")) * 9 + "".join(random_epochs(3)[0]))
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(FormatError, match="more than the limit of 5 "):
        read_observations(path)
