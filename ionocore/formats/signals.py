"""The RINEX 3 codes behind the older names P1, C1, P2 and C2, as CODE assigns them."""

_CODES = {
    "G": {"P1": "C1W", "C1": "C1C", "P2": "C2W", "C2": "C2C"},
    "R": {"P1": "C1P", "C1": "C1C", "P2": "C2P", "C2": "C2C"},
}
CLASSICAL_PAIRS = ("P1-P2", "P1-C1", "P2-C2")


def rinex3_pair(system: str, classical_pair: str) -> str:
    """``C1W-C2W`` for GPS and ``P1-P2``. Only GPS and GLONASS have such names."""
    if system not in _CODES:
        raise ValueError(f"{classical_pair} names no signals of system {system!r}")
    return "-".join(_CODES[system][signal] for signal in classical_pair.split("-"))
