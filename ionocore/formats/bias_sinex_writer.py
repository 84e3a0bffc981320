"""Writes a day's differential code biases as Bias-SINEX 1.00 (Schaer 2016)."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta

from ionocore.constants import DAY_S
from ionocore.formats.prose import wrapped
from ionocore.products import Bias
from ionocore.version import __version__

_SOLUTION_TITLES = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___"
)


def format_bias_sinex(
    day: date, biases: Iterable[Bias], *, description: Sequence[str], agency: str = "IGM", created: datetime
) -> bytes:
    """The file's text: one DSB for each bias, valid from the day's midnight to the next."""
    ordered = sorted(biases, key=lambda bias: (bias.station, bias.system, bias.prn, bias.pair))
    period = f"{day:%Y:%j}:00000 {day + timedelta(days=1):%Y:%j}:00000"
    stamp = f"{created:%Y:%j}:{created.hour * 3600 + created.minute * 60 + created.second:05d}"
    reference = {
        "DESCRIPTION": f"Analysis centre {agency}",
        "OUTPUT": "Daily differential code biases of an ionosphere solution",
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
            *(f" {key:18} {value:.60}" for key, value in reference.items()),
        ),
        *_block("FILE/COMMENT", *(f" {line}" for line in wrapped(description, 79))),
        *_block(
            "BIAS/DESCRIPTION",
            f"{'*KEYWORD':_<40} {'VALUE(S)':_<39}",
            *(f" {key:39} {value}" for key, value in keywords.items()),
        ),
        *_block("BIAS/SOLUTION", _SOLUTION_TITLES, *(_row(bias, period) for bias in ordered)),
        "%=ENDBIA",
    ]
    return "".join(f"{line}\n" for line in lines).encode("ascii", "replace")


def _block(title: str, *lines: str) -> list[str]:
    return ["*" + "-" * 79, f"+{title}", *lines, f"-{title}"] if lines else []


def _row(bias: Bias, period: str) -> str:
    """The system's letter stands in for an SVN or a PRN that is unknown or does not apply."""
    first, second = bias.pair.split("-")
    owner = f"{bias.svn or bias.system:4} {bias.prn or bias.system:3} {bias.station:9}"
    return f" DSB  {owner} {first:4} {second:4} {period} ns   {bias.value_ns:21.4f} {bias.sigma_ns:11.4f}"
