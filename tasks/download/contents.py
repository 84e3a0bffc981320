"""What a file holds, judged with all of its bytes at hand."""

import hashlib
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from ionocore.constants import DAY_S
from ionocore.errors import FormatError
from ionocore.formats.bundles import Member, is_bundle, members
from ionocore.formats.compression import LZW, unpack_head
from ionocore.formats.identify import FileInfo, identify, identify_joined, with_true_days
from ionocore.formats.text import normalised
from ionogim.tasks.download.files import Fetched
from ionogim.tasks.download.preference import is_daily_name

_MISSING_S = 300.0  # a day that lacks no more than this is not worth a second download
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<")
_PACKERS_STAMP = re.compile(rb"^.{60}(CRINEX PROG / DATE|PGM / RUN BY / DATE).*\n", re.MULTILINE)
_OPENING_BYTES = 4096


def identify_whole(data: bytes, name: str) -> FileInfo:
    """Raises ``FormatError`` for a file that is cut off. A bundle is given the days of all that it holds.

    Unpacking verifies the checksum of gzip and its like. A plain or .Z file has none, so its end is examined.
    """
    if is_bundle(file := io.BytesIO(data)):
        return _bundle(members(file, name))
    text = normalised(data, name)
    info = identify_joined(text, name)
    closed = text[-200:].rstrip().endswith((b"EOF", b"END OF FILE", b"%=ENDBIA", b"%ENDSNX"))
    if data.startswith(LZW) and not (closed or text.endswith(b"\n")):
        raise FormatError(f"{name}: the .Z file is cut off")
    if data.startswith(b"#") and info.kind == "orbit" and not closed:
        raise FormatError(f"{name}: the file is cut off before its EOF line")
    return _with_its_end(info, text, name)


def content_digest(data: bytes, name: str) -> str:
    """The same for every mirror's copy of an observation file, though each may pack and date it anew."""
    text = normalised(data, name)
    digest = hashlib.sha256(_PACKERS_STAMP.sub(b"", text[:_OPENING_BYTES]))
    digest.update(memoryview(text)[_OPENING_BYTES:])
    return digest.hexdigest()


def is_web_page(data: bytes) -> bool:
    """No GNSS format begins with a tag. A server that sends a page for a file usually wants a login."""
    with suppress(FormatError):
        data = unpack_head(data, "", _OPENING_BYTES)
    return bool(_MARKUP.match(data))


def identify_member(member: Member) -> FileInfo:
    """As in a folder, observations may be cut off and still serve, while a product must unpack whole."""
    if member.problem:
        raise FormatError(f"{member.name}: {member.problem}")
    info = identify(member.data, member.name)
    if info.kind == "observations":
        return _with_its_end(info, member.data, member.name)
    return identify_joined(member.data, member.name)


def holds_whole_day(file: Fetched, day: date) -> bool:
    """Whether an observation file has several systems and all of the day, so that a twin can add little."""
    from ionocore.formats.observations.reader import epoch_times

    try:
        data, name = file.read(), file.origin.name
        if len(identify(data, name).systems) < 2:
            return False
        time_s = (epoch_times(data, name) - np.datetime64(day)) / np.timedelta64(1, "s")
    except FormatError:
        return False
    steps_s = np.diff(np.unique(np.clip([0.0, *time_s, DAY_S], 0, DAY_S)))
    return bool(np.maximum(steps_s - 30, 0).sum() <= _MISSING_S)


def observed_span_s(data: bytes, name: str) -> float:
    """From an observation file's first epoch to its last; 0 where it has none that can be read."""
    from ionocore.formats.observations.reader import epoch_times

    try:
        epochs = epoch_times(data, name)
    except FormatError:
        return 0.0
    return float((epochs.max() - epochs.min()) / np.timedelta64(1, "s")) if len(epochs) else 0.0


def _with_its_end(info: FileInfo, data: bytes, name: str) -> FileInfo:
    """Observations that are not named as one day's file may run on past what their header says."""
    if info.kind != "observations" or (info.first_day and is_daily_name(name, info.first_day)):
        return info
    return with_true_days(info, data, name)


def _bundle(inside: Iterable[Member]) -> FileInfo:
    days: list[date] = []
    for member in inside:
        with suppress(FormatError):
            info = identify_member(member)
            days += filter(None, (info.first_day, info.last_day))
    return FileInfo("bundle", min(days, default=None), max(days, default=None))
