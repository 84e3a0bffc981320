"""The block of code biases in the IONEX files that we write.

IONEX has room for one value for each satellite, and one for each station and system. A reader adds a
station's value to a satellite's, so all rows of a system must be for the same two frequencies.
"""

from collections.abc import Iterable, Iterator, Sequence

from ionocore.constants import DAY_S, SYSTEM_NAMES
from ionocore.formats.prose import wrapped
from ionocore.products import Bias

_TITLE = "DIFFERENTIAL CODE BIASES"


def rows_for_ionex(biases: Iterable[Bias]) -> list[Bias]:
    """Of each owner's biases, the first that is for its system's frequencies. Satellites come first.

    A system's frequencies are those of its first satellite's row, which the solver makes the most used pair.
    """
    usable = [bias for bias in biases if not (bias.prn and bias.station) and len(set(_bands(bias))) == 2]
    bands = {bias.system: _bands(bias) for bias in reversed(usable) if bias.prn}
    chosen: dict[tuple[str, int, str], Bias] = {}
    systems = "".join(SYSTEM_NAMES)
    for bias in usable:
        if _bands(bias) == bands.setdefault(bias.system, _bands(bias)):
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
        "differ from the satellites', take the satellites' rows for those signals from there.",
    )
    yield from ((line, "COMMENT") for line in wrapped(notes, 60))
    yield _TITLE, "END OF AUX DATA"


def _bands(bias: Bias) -> str:
    """``12`` for C1W-C2W."""
    return bias.pair[1] + bias.pair[5]


def _clock(time_s: int) -> str:
    return f"{time_s // 3600:02d}:{time_s // 60 % 60:02d}:{time_s % 60:02d}"
