"""Write a day of satellite positions and clocks as SP3-d."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.times import gps_week

_MJD_ORIGIN = date(1858, 11, 17)
_SATELLITES_PER_LINE = 17


def format_sp3(
    day: date,
    step_s: int,
    prns: Sequence[str],
    position_m: Floats,
    clock_s: Floats,
    *,
    agency: str,
    comments: Sequence[str],
) -> bytes:
    """``position_m`` is Earth-fixed, over (epoch, satellite, axis), from the day's start in GPS time."""
    start = datetime.combine(day, time())
    week, weekday = gps_week(day)
    systems = {prn[0] for prn in prns}
    lines = [
        f"#dP{_epoch(start)} {len(position_m):7d} ORBIT IGS20 FIT {agency:>4.4}",
        f"## {week:4d} {weekday * DAY_S:15.8f} {step_s:14.8f} {(day - _MJD_ORIGIN).days:5d} {0:15.13f}",
        *_satellite_lines(prns),
        f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS ccc{' cccc' * 4}{' ccccc' * 4}",
        f"%c cc cc ccc ccc{' cccc' * 4}{' ccccc' * 4}",
        *[f"%f {0:10.7f} {0:12.9f} {0:14.11f} {0:18.15f}"] * 2,
        *[f"%i{f'{0:5d}' * 4}{f'{0:7d}' * 4}{0:10d}"] * 2,
        *(f"/* {comment:57.77}" for comment in [*comments, *[""] * (4 - len(comments))]),
    ]
    for index, (places_km, clocks_us) in enumerate(zip(position_m / 1e3, clock_s * 1e6, strict=True)):
        lines.append(f"*  {_epoch(start + timedelta(seconds=index * step_s))}")
        lines += (
            f"P{prn}{x:14.6f}{y:14.6f}{z:14.6f}{clock_us:14.6f}"
            for prn, (x, y, z), clock_us in zip(prns, places_km.tolist(), clocks_us.tolist(), strict=True)
        )
    return "\n".join([*lines, "EOF\n"]).encode("ascii")


def _epoch(epoch: datetime) -> str:
    return " ".join(f"{number:2d}" for number in epoch.timetuple()[:5]) + f" {epoch.second:11.8f}"


def _satellite_lines(prns: Sequence[str]) -> list[str]:
    """The list of satellites and their accuracies (0, unknown), each on five lines or more."""
    rows = [
        "".join(prns[first : first + _SATELLITES_PER_LINE])
        for first in range(0, max(len(prns), 5 * _SATELLITES_PER_LINE), _SATELLITES_PER_LINE)
    ]
    unused = "  0" * _SATELLITES_PER_LINE
    names = [f"+  {'' if i else len(prns):>3}   {row}{unused[len(row) :]}" for i, row in enumerate(rows)]
    return names + [f"++       {unused}"] * len(rows)
