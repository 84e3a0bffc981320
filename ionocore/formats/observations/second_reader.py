"""Values and loss-of-lock flags by ``crx2rnx`` and georinex, in place of our own kernels.

Given a whole file, georinex stops without a word at an undated event, takes slip records for observations
and drops the flags of most bands. So the header, epochs and events stay ours, and it gets only the
records, as small RINEX 3 files of a kind that it reads in full.
"""

import io

import hatanaka
import numpy as np
from georinex.obs3 import rinexobs3

from ionocore.arrays import Bytes, Floats, Ints
from ionocore.errors import FormatError
from ionocore.formats.observations.decoding import FIELD_WIDTH, VALUE_WIDTH
from ionocore.formats.observations.epochs import LINE
from ionocore.formats.observations.header import Layout
from ionocore.formats.observations.structure import Structure

_BATCH = 99  # the most records that georinex takes in one epoch
_MOST_TYPES = 13  # on one header line


def as_plain(structure: Structure) -> Structure:
    if not structure.header.compact:
        return structure
    try:
        text = hatanaka.crx2rnx(structure.text[: structure.whole_bytes])
    except hatanaka.HatanakaException as error:
        raise FormatError(
            f"{structure.name}: crx2rnx refuses it: {' '.join(str(error).split())[:200]}"
        ) from None
    return Structure(text, structure.name)


def decode(
    structure: Structure, layout: Layout, records: Ints, columns: Ints, values: Floats, lli: Bytes
) -> tuple[int, int, int]:
    offsets = np.flatnonzero(columns >= 0) * FIELD_WIDTH
    unreadable = []
    for row in range(0, records.shape[1], _BATCH):
        lines = records[LINE, row : row + _BATCH].tolist()
        texts = [_record(structure, layout, line, len(columns)) for line in lines]
        for column in range(0, len(offsets), _MOST_TYPES):
            chosen = offsets[column : column + _MOST_TYPES].tolist()
            fields = [[text[at : at + FIELD_WIDTH] for at in chosen] for text in texts]
            block = np.s_[row : row + _BATCH, column : column + _MOST_TYPES]
            values[block], lli[block] = _read(fields, structure.name)
            blanks = np.argwhere(np.isnan(values[block])).tolist()
            unreadable += [lines[i] for i, j in blanks if fields[i][j][:VALUE_WIDTH].strip()]
    return len(unreadable), min(unreadable, default=-1), 0


def _record(structure: Structure, layout: Layout, line: int, count: int) -> str:
    if structure.header.version >= 3:
        text = structure.line(line)[3:].ljust(count * FIELD_WIDTH)
    else:
        text = b"".join(structure.line(line + index)[:80].ljust(80) for index in range(layout.record_lines))
    return text.decode("latin-1")


def _read(fields: list[list[str]], name: str) -> tuple[Floats, Bytes]:
    codes = [f"L1{chr(ord('A') + index)}" for index in range(len(fields[0]))]  # it keeps the flags of L1
    lines = [
        f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}{'G':20}RINEX VERSION / TYPE",
        f"G{len(codes):5d} {' '.join(codes):53}SYS / # / OBS TYPES",
        f"{'30.000':>10}{'':50}INTERVAL",
        f"{'':60}END OF HEADER",
        f"> 2000 01 01 00 00  0.0000000  0{len(fields):3d}",
        *(f"G{index + 1:02d}{''.join(record)}" for index, record in enumerate(fields)),
    ]
    try:
        table = rinexobs3(io.StringIO("\n".join(lines) + "\n"), useindicators=True)
    except ValueError as error:
        raise FormatError(f"{name}: georinex refuses its records: {str(error)[:200]!r}") from None
    values = np.stack([table[code].values[0] for code in codes], axis=1)
    flags = np.stack([table[f"{code}lli"].values[0] for code in codes], axis=1)
    return np.where(np.isfinite(values), values, np.nan), np.nan_to_num(flags).astype(np.uint8)
