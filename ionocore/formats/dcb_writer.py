"""Write satellites' P1-C1 biases in the layout of CODE's monthly DCB files."""

from collections.abc import Mapping
from datetime import date

from ionocore.formats.producer import agency_code
from ionocore.formats.prose import wrapped
from ionocore.products import Producer


def format_p1c1(
    month: date, biases_ns: Mapping[str, float], *, origin: str = "", producer: Producer | None = None
) -> bytes:
    """The file's text. The format has no comments, so only the title can say who made it.

    Where CODE's titles open with ``CODE'S``, ours open with ``origin``, or else with the agency code.
    """
    origin = " ".join(wrapped([origin], 80)) or agency_code(producer)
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
