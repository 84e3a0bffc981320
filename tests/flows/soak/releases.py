"""Simulated days, each file with the place and the hour at which the real archives would publish it."""

import gzip
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta

import ncompress

from ionocore.formats.bias_writers import format_p1c1
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.times import gps_week

STATIONS = 12
_SCENARIO = Scenario(stations=STATIONS, interval_s=300, systems="G")
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Release:
    host: str
    path: str
    data: bytes
    at: datetime
    feeds: tuple[date, ...] = ()  # the days that it is a reason to solve
    until: datetime = _NEVER


def releases(days, folder, random):
    """In the order of their publication."""
    found = [release for day in days for release in _of_day(day, folder / str(day), random)]
    for month in sorted({day.replace(day=1) for day in days}):
        found += _of_month(month, tuple(day for day in days if day.month == month.month), folder)
    return sorted(found, key=lambda release: release.at)


def _of_day(day, folder, random):
    simulate_day(folder, day, replace(_SCENARIO, orbit_class="rapid", reference_class="rapid", noise_scale=2))
    noisy = [file.read_bytes() for file in sorted(folder.glob("*.rnx.gz"))]
    simulate_day(folder, day, _SCENARIO)
    end, stamp, week = _midnight(day) + _DAY, f"{day:%Y%j}0000_01D", gps_week(day)[0]

    def made(pattern):
        [file] = folder.glob(pattern)
        return file.read_bytes()

    straggler, late, replaced = random.sample(range(STATIONS), 3)
    is_late, is_replaced = random.random() < 0.3, random.random() < 0.3
    for index, file in enumerate(sorted(folder.glob("*.rnx.gz"))):
        delay = 9 * _HOUR if index == straggler else 3 * _DAY if index == late and is_late else _HOUR
        name = file.name.replace("_05M_", "_30S_")  # the archives have no slower files
        sound = Release("bkg", f"obs/{day:%Y/%j}/{name}", file.read_bytes(), end + delay, (day,))
        if index == replaced and is_replaced:
            yield replace(sound, data=noisy[index])
            sound = replace(sound, at=end + 8 * _DAY)
        yield sound

    rapid_orbit, final_orbit = made("*RAP*.SP3.gz"), made("*FIN*.SP3.gz")
    rapid_map, final_map = made("*RAP*.INX.gz"), made("*FIN*.INX.gz")
    week_end = _midnight(day) + (7 - gps_week(day)[1]) * _DAY
    rapid = {"at": end + 6.5 * _HOUR, "until": end + 7 * _DAY}
    maps = f"product/iono/ionex/{day:%Y/%j}"
    yield Release(
        "aiub", f"CODE/COD0OPSRAP_{stamp}_05M_ORB.SP3", gzip.decompress(rapid_orbit), feeds=(day,), **rapid
    )
    yield Release("aiub", f"CODE/COD0OPSRAP_{stamp}_01H_GIM.INX.gz", rapid_map, **rapid)
    yield Release("aiub", f"CODE/{day:%Y}/COD0OPSFIN_{stamp}_01H_GIM.INX.gz", final_map, end + 4 * _DAY)
    yield Release(
        "aiub", f"CODE/{day:%Y}/COD0OPSFIN_{stamp}_05M_ORB.SP3.gz", final_orbit, end + 6 * _DAY, (day,)
    )
    yield Release(
        "bkg", f"products/{week}/IGS0OPSRAP_{stamp}_15M_ORB.SP3.gz", rapid_orbit, end + 17 * _HOUR, (day,)
    )
    yield Release(
        "bkg", f"products/{week}/IGS0OPSFIN_{stamp}_15M_ORB.SP3.gz", final_orbit, week_end + 12 * _DAY, (day,)
    )
    yield Release("cas", f"{maps}/IGS0OPSRAP_{stamp}_02H_GIM.INX.gz", rapid_map, end + 28 * _HOUR)
    yield Release("cas", f"{maps}/IGS0OPSFIN_{stamp}_02H_GIM.INX.gz", final_map, week_end + 11 * _DAY)


def _of_month(month, days, folder):
    """The biases of a month are computed on the first day of the next."""
    at = _midnight((month + 31 * _DAY).replace(day=1)) + 12 * _HOUR
    [p1c1] = (folder / str(days[0])).glob("P1C1*")
    p1p2 = format_p1c1(month, {f"G{n:02}": 0.0 for n in range(1, 33)}, origin="CODE'S").replace(
        b"P1-C1", b"P1-P2"
    )
    yield Release("aiub", f"CODE/{month:%Y}/{p1c1.name}", p1c1.read_bytes(), at, days)
    yield Release("aiub", f"CODE/{month:%Y}/P1P2{month:%y%m}_ALL.DCB.Z", ncompress.compress(p1p2), at)


def _midnight(day):
    return datetime.combine(day, time(), UTC)


class Publisher:
    """Puts on the mirrors what is due, and takes away what has expired."""

    def __init__(self, mirrors, waiting):
        self.mirrors, self.waiting, self.out = mirrors, list(waiting), {}

    def advance(self, now):
        while self.waiting and self.waiting[0].at <= now:
            release = self.waiting.pop(0)
            self.mirrors[release.host].put(release.path, release.data)
            self.out[release.host, release.path] = release
        for place, release in list(self.out.items()):
            if release.until <= now:
                (self.mirrors[release.host].root / release.path).unlink()
                del self.out[place]

    def inputs(self, days):
        """The files for these days that can be had now."""
        reachable = (release for release in self.out.values() if not self.mirrors[release.host].fault)
        return {(release.path, release.at) for release in reachable if set(release.feeds) & set(days)}
