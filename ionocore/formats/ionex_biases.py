"""The block of code biases in the IONEX files that we write.

IONEX has room for one value for each satellite, and one for each station and system. A reader adds a
station's value to a satellite's, so only rows that can be added are written. The rest is in Bias-SINEX.
"""

from collections.abc import Iterable, Iterator, Sequence

from ionocore.constants import DAY_S, SYSTEM_NAMES
from ionocore.formats.prose import wrapped
from ionocore.products import Bias

_TITLE = "DIFFERENTIAL CODE BIASES"


def rows_for_ionex(biases: Iterable[Bias]) -> list[Bias]:
    """One row for each satellite, then one for each station and system: the first of each that fits.

    A system's pair is that of its first satellite row, which the solver makes the most used pair. A station's
    row fits if it is for that pair, or, as in CODE's files, for other signals on the same two frequencies.
    It does not fit if the satellites have rows of their own for its pair, since those have another datum.
    """
    usable = [bias for bias in biases if not (bias.prn and bias.station) and len(set(_bands(bias.pair))) == 2]
    pairs = {bias.system: bias.pair for bias in reversed(usable) if bias.prn}
    of_satellites = {(bias.system, bias.pair) for bias in usable if bias.prn}
    chosen: dict[tuple[str, int, str], Bias] = {}
    systems = "".join(SYSTEM_NAMES)
    for bias in usable:
        pair = pairs.setdefault(bias.system, bias.pair)
        own_datum = (bias.system, bias.pair) in of_satellites
        if bias.pair == pair or (_bands(bias.pair) == _bands(pair) and not own_datum):
            chosen.setdefault((bias.station, systems.index(bias.system), bias.prn), bias)
    return [chosen[key] for key in sorted(chosen)]


def bias_block(rows: Sequence[Bias]) -> Iterator[tuple[str, str]]:
    """The content and the label of each record. Comments name the signals, in the form of CODE's files."""
    yield _TITLE, "START OF AUX DATA"
    previous = ""
    for bias in rows:
        owner = f"{SYSTEM_NAMES[bias.system].upper():7}" if bias.prn else f"{bias.station:14} ({bias.system})"
        comment = f"Reference observables for {owner}: {bias.pair}"
        if comment != previous:
            yield comment, "COMMENT"
        previous = comment
        if (bias.start_s, bias.end_s) != (0, DAY_S):
            span = f"{_clock(bias.start_s)} to {_clock(bias.end_s)}"
            yield f"Valid for {bias.prn or bias.station} ({bias.system}) from {span} only", "COMMENT"
        values = f"{bias.value_ns:10.3f}{min(bias.sigma_ns, 99_999):10.3f}"
        if bias.prn:
            yield f"   {bias.prn}{values}", "PRN / BIAS / RMS"
        else:
            yield f"   {bias.system}  {bias.station:20}{values}", "STATION / BIAS / RMS"
    notes = (
        "Biases and their RMS errors are in nanoseconds",
        "The Bias-SINEX file has the other signals and other parts of the day. Where a station's signals "
        "differ from the satellites', take the satellites' biases for those signals from there. It also has "
        "each GLONASS receiver's bias for each satellite, where that was estimated.",
    )
    yield from ((line, "COMMENT") for line in wrapped(notes, 60))
    yield _TITLE, "END OF AUX DATA"


def _bands(pair: str) -> str:
    """``12`` for C1W-C2W."""
    return pair[1] + pair[5]


def _clock(time_s: int) -> str:
    return f"{time_s // 3600:02d}:{time_s // 60 % 60:02d}:{time_s % 60:02d}"
