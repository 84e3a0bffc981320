"""Seeded damage to the bytes of a file, for fuzzing the readers."""

import random
import re

_NUMBER = re.compile(rb"[-+]?\d+\.?\d*(?:[EeDd][-+]?\d+)?")
_EXTREMES = (b"0", b"-1", b"9" * 20, b"1e308", b"-1e308", b"1e-320", b"nan", b"inf", b"*" * 20, b".", b"")
_ODD_BYTES = b"\0\t\n\r -+.*>&%#09AGRZ\x85\xb2\xff"


def mutated(data, seed, count):
    """``count`` copies of ``data``, each damaged in one to three places. A seed always gives the same ones."""
    rng = random.Random(seed)
    for _ in range(count):
        copy = data
        for damage in rng.choices(_DAMAGES, k=rng.randint(1, 3)):
            copy = copy and damage(copy, rng)
        yield copy


def _place(data, rng):
    """Half the damage goes to the start of the file, where its header is."""
    return rng.randrange(len(data) if rng.random() < 0.5 else min(len(data), 1000))


def _change_byte(data, rng):
    at = _place(data, rng)
    return data[:at] + bytes([rng.choice([rng.randrange(256), *_ODD_BYTES])]) + data[at + 1 :]


def _shift_columns(data, rng):
    at = _place(data, rng)
    return data[:at] + b" " * rng.randrange(3) + data[at + rng.randrange(4) :]


def _cut(data, rng):
    return data[: rng.randrange(len(data))]


def _change_number(data, rng):
    """Most new numbers keep the old one's columns, so that the reader gets as far as using them."""
    match = _NUMBER.search(data, _place(data, rng))
    if not match:
        return data
    width = len(match[0])
    digits = re.sub(rb"\d", lambda _: b"%d" % rng.randrange(10), match[0])
    extreme = rng.choice(_EXTREMES)
    number = rng.choice([digits, extreme[:width].rjust(width), extreme])
    return data[: match.start()] + number + data[match.end() :]


def _change_lines(data, rng):
    """Drop, double, move or shorten a few lines."""
    lines = data.split(b"\n")
    at = data.count(b"\n", 0, _place(data, rng))
    run = slice(at, at + rng.randint(1, 3))
    chosen = lines[run]
    lines[run] = rng.choice([[], chosen * 2, [line[: rng.randint(0, len(line))] for line in chosen]])
    if rng.random() < 0.3:
        elsewhere = rng.randint(0, len(lines))
        lines[elsewhere:elsewhere] = chosen
    return b"\n".join(lines)


_DAMAGES = (_change_byte, _shift_columns, _cut, _change_number, _change_number, _change_lines, _change_lines)
