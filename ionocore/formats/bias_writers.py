"""Writes code biases as Bias-SINEX 1.00 (Schaer 2016), and in the layout of CODE's monthly DCB files."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta

from ionocore.constants import DAY_S
from ionocore.formats.fields import wrapped
from ionocore.formats.names import agency_code
from ionocore.products import Bias, Producer
from ionocore.version import __version__

_SOLUTION_TITLES = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___"
)


def format_bias_sinex(
    day: date,
    biases: Iterable[Bias],
    *,
    description: Sequence[str],
    created: datetime,
    producer: Producer | None = None,
) -> bytes:
    """The file's text, in ASCII: one DSB row for each bias, valid for that bias's part of the day.

    The comments name the source of every value that was not estimated.
    """
    agency = agency_code(producer)
    name, contact = (producer.name.strip(), producer.contact) if producer else ("", "")
    ordered = sorted(biases, key=_place_in_file)
    period, stamp = _period(day, 0, DAY_S), _time(created)
    reference = {
        "DESCRIPTION": name or f"Analysis centre {agency}",
        "OUTPUT": "Daily differential code biases of an ionosphere solution",
        "CONTACT": contact,
        "SOFTWARE": f"ionogim {__version__}",
        "INPUT": "GNSS code and carrier phase observations",
    }
    keywords = {
        "PARAMETER_SPACING": f"{DAY_S:12d}",
        "DETERMINATION_METHOD": "IONOSPHERE_ANALYSIS",
        "BIAS_MODE": "RELATIVE",
        "TIME_SYSTEM": "G",
    }
    lines = [
        f"%=BIA 1.00 {agency:3.3} {stamp} {agency:3.3} {period} R {len(ordered):08d}",
        *_block(
            "FILE/REFERENCE",
            f"{'*INFO_TYPE':_<19} {'INFO':_<60}",
            *(f" {key:18} {line}" for key, value in reference.items() for line in wrapped([value], 60)),
        ),
        *_block("FILE/COMMENT", *(f" {line}" for line in wrapped([*description, *_sources(ordered)], 79))),
        *_block(
            "BIAS/DESCRIPTION",
            f"{'*KEYWORD':_<40} {'VALUE(S)':_<39}",
            *(f" {key:39} {value}" for key, value in keywords.items()),
        ),
        *_block("BIAS/SOLUTION", _SOLUTION_TITLES, *(_row(bias, day) for bias in ordered)),
        "%=ENDBIA",
    ]
    return "".join(f"{line}\n" for line in lines).encode("ascii", "replace")


def format_p1c1(month: date, biases_ns: Mapping[str, float], *, origin: str) -> bytes:
    """The file's text. The format has no comments, so only the title can say who made it.

    Where CODE's titles open with ``CODE'S``, ours open with ``origin``.
    """
    origin = " ".join(wrapped([origin], 80))
    lines = [
        f"{origin} MONTHLY GNSS P1-C1 DCB SOLUTION, YEAR {month.year}, MONTH {month.month:02d}",
        "-" * 80,
        "",
        "DIFFERENTIAL (P1-C1) CODE BIASES FOR SATELLITES AND RECEIVERS:",
        "",
        "PRN / STATION NAME        VALUE (NS)  RMS (NS)",
        "***   ****************    *****.***   *****.***",
        *(f"{prn:26}{value_ns:9.3f}{0:12.3f}" for prn, value_ns in sorted(biases_ns.items())),
    ]
    return "\n".join([*lines, ""]).encode("ascii")


def _place_in_file(bias: Bias) -> tuple[bool, str, str, str, str, int]:
    """Links, the rows that name both a station and a satellite, come first; then satellites; then stations.

    A reader that knows no links, such as Orekit 13, takes a link for the station's own row, and keeps the last.
    """
    is_link = bool(bias.station and bias.prn)
    return not is_link, bias.station, bias.system, bias.prn, bias.pair, bias.start_s


def _block(title: str, *lines: str) -> list[str]:
    return ["*" + "-" * 79, f"+{title}", *lines, f"-{title}"] if lines else []


def _time(moment: datetime) -> str:
    return f"{moment:%Y:%j}:{moment.hour * 3600 + moment.minute * 60 + moment.second:05d}"


def _period(day: date, start_s: int, end_s: int) -> str:
    midnight = datetime.combine(day, time())
    return " ".join(_time(midnight + timedelta(seconds=int(time_s))) for time_s in (start_s, end_s))


def _sources(biases: Iterable[Bias]) -> list[str]:
    """One sentence for each signal pair and source, since the format has no column for a row's origin."""
    owners: dict[tuple[str, str], dict[str, None]] = {}
    for bias in biases:
        if bias.source:
            owners.setdefault((bias.pair, bias.source), {})[f"{bias.station} {bias.prn}".strip()] = None
    return [f"Source of {pair} for {' '.join(names)}: {source}" for (pair, source), names in owners.items()]


def _row(bias: Bias, day: date) -> str:
    """The system's letter stands in for an SVN or a PRN that is unknown or does not apply."""
    first, second = bias.pair.split("-")
    period = _period(day, bias.start_s, bias.end_s)
    owner = f"{bias.svn or bias.system:4} {bias.prn or bias.system:3} {bias.station:9}"
    return f" DSB  {owner} {first:4} {second:4} {period} ns   {bias.value_ns:21.4f} {bias.sigma_ns:11.4f}"
