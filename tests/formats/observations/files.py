"""Writes small observation files from known numbers, and reads any by its fixed columns alone.

Both sides use a table: {(time, satellite, code): (value or None, loss-of-lock digit)}.
"""

import math
import random
from datetime import datetime, timedelta

import hatanaka
import numpy as np

START = datetime(2020, 2, 29, 23, 58)
CODES = {
    2: ("L1", "L2", "C1", "P1", "P2", "S1", "S2", "D1", "C5", "L5", "S5"),
    3: tuple(kind + signal for signal in ("1C", "2W", "2L", "5Q") for kind in "CLDS"),
}
DIALECTS = [(2, False), (2, True), (3, False), (3, True)]  # version, Hatanaka


def labelled(content, label):
    return f"{content:60}{label}\n"


def type_lines(version, codes):
    if version < 3:
        rows = ["".join(f"{code:>6}" for code in codes[at : at + 9]) for at in range(0, len(codes), 9)]
        heads, label = [f"{len(codes):6d}"], "# / TYPES OF OBSERV"
    else:
        rows = [" " + " ".join(codes[at : at + 13]) for at in range(0, len(codes), 13)]
        heads, label = [f"{system}{len(codes):5d}" for system in "GRE"], "SYS / # / OBS TYPES"
    return "".join(
        labelled(f"{'' if n else head:6}{row}", label) for head in heads for n, row in enumerate(rows)
    )


def header(version, codes=None, extra="", system="M"):
    number = {2: 2.11, 3: 3.04}.get(version, version)
    return (
        labelled(f"{number:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + labelled("TEST", "MARKER NAME")
        + type_lines(version, codes or CODES[min(int(version), 3)])
        + extra
        + labelled("", "END OF HEADER")
    )


def epoch_line(version, time, flag, count):
    if time is None:
        return f"{'>' if version >= 3 else '':{31 if version >= 3 else 28}}{flag}{count:3d}"
    date = f"> {time:%Y %m %d %H %M}" if version >= 3 else f" {time:%y %m %d %H %M}"
    return f"{date}{time.second + time.microsecond / 1e6:11.7f}  {flag}{count:3d}"


def epoch(version, time, records, flag=0):
    """``records`` gives each satellite's list of (value or None, loss-of-lock digit)."""
    lines, ids = [epoch_line(version, time, flag, len(records))], "".join(records)
    if version < 3:
        lines[0] += ids[:36]
        lines += [" " * 32 + ids[at : at + 36] for at in range(36, len(ids), 36)]
    for satellite, fields in records.items():
        text = "".join(" " * 16 if value is None else f"{value:14.3f}{lli or ' '}7" for value, lli in fields)
        lines += (
            [satellite + text] if version >= 3 else [text[at : at + 80] for at in range(0, len(text), 80)]
        )
    return "".join(line.rstrip() + "\n" for line in lines)


def event(version, time, flag, lines):
    return epoch_line(version, time, flag, lines.count("\n")) + "\n" + lines


def random_epochs(version, seed=0, count=8, codes=None, start=START):
    """The text of each epoch, and the table. Satellites come and go; values have every length and sign."""
    rng, codes = random.Random(seed), codes or CODES[min(int(version), 3)]
    satellites = [f"{system}{prn:02d}" for system in "GRE" for prn in (1, 7, 12, 24, 32)]
    scales = {(sv, code): 10 ** rng.randrange(12) for sv in satellites for code in codes}
    texts, table = [], {}
    for index in range(count):
        time, records = start + timedelta(seconds=30 * index), {}
        for sv in rng.sample(satellites, rng.randrange(11, 16)):
            records[sv] = []
            for code in codes:
                field = (
                    rng.randint(-scales[sv, code], scales[sv, code]) / 1000,
                    rng.choice([0, 0, 0, 1, 4, 5]),
                )
                if rng.random() < 0.1:
                    field = None, 0
                else:
                    table[time, sv, code] = field
                records[sv].append(field)
        texts.append(epoch(version, time, records))
    return texts, table


def encoded(text, compact, **options):
    return hatanaka.rnx2crx(text.encode(), **options) if compact else text.encode()


def random_file(version, compact, seed=0, **options):
    texts, table = random_epochs(version, seed)
    return encoded(header(version) + "".join(texts), compact, **options), table


def table_of(observations):
    times, table = observations.epochs.astype("M8[us]").tolist(), {}
    for system, records in observations.systems.items():
        for row, column in np.argwhere(~np.isnan(records.values) | (records.lli > 0)).tolist():
            value = records.values[row, column].item()
            key = times[records.epoch[row]], f"{system}{records.prn[row]:02d}", records.codes[column]
            table[key] = None if math.isnan(value) else value, records.lli[row, column].item()
    return table


def by_fixed_columns(text):
    """The times as tagged, and per system (codes, epoch index, PRN, values, flags), of plain RINEX."""
    lines = iter(text.decode("latin-1").replace("\r", "").removesuffix("\n").split("\n"))
    old, types, times, rows = float(next(lines)[:9]) < 3, {}, [], {}
    for line in lines:
        if line[60:].startswith(("# / TYPES OF OBSERV", "SYS / # / OBS TYPES")):
            system = "" if old else line[0].strip() or list(types)[-1]
            types.setdefault(system, []).extend(line[6:60].split())
        if line[60:].startswith("END OF HEADER"):
            break
    try:
        for line in filter(str.strip, lines):
            flag, count = (int(line[28]), int(line[29:32])) if old else (int(line[31]), int(line[32:35]))
            if 2 <= flag <= 5:
                for _ in range(count):
                    next(lines)
                continue
            records = (
                _old_records(line, lines, count, len(types[""]))
                if old
                else [next(lines) for _ in range(count)]
            )
            if flag < 2:
                for record in records:
                    rows.setdefault(record[0].strip() or "G", []).append((len(times), record))
                times.append(_time(line[1 : 26 if old else 29]))
    except StopIteration:
        pass
    return np.array(times), {system: _columns(types["" if old else system], rows[system]) for system in rows}


def _old_records(line, lines, count, types):
    ids = line[32:68] + "".join([next(lines)[32:68] for _ in range((count - 1) // 12)])
    return [
        ids[3 * index : 3 * index + 3] + "".join([next(lines).ljust(80) for _ in range(math.ceil(types / 5))])
        for index in range(count)
    ]


def _time(text):
    *date, second = text.split()
    year, *rest = map(int, date)
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    return np.datetime64(datetime(year, *rest), "ns") + np.timedelta64(round(float(second) * 1e9), "ns")


def _columns(codes, rows):
    width = 16 * len(codes)
    block = "".join(record[3:].ljust(width)[:width] for _, record in rows).encode()
    fields = np.frombuffer(block, [("value", "S14"), ("lli", "u1"), ("ssi", "S1")]).reshape(-1, len(codes))
    values = np.where(fields["value"] == b" " * 14, b"nan", fields["value"]).astype(float)
    lli = np.where(fields["lli"] == 32, 48, fields["lli"]) - 48
    return tuple(codes), [index for index, _ in rows], [int(record[1:3]) for _, record in rows], values, lli
