"""Tiny files that say what they are and which day they are for, and little more."""

import gzip
from datetime import date, datetime, time, timedelta

import ncompress

DAY = date(2020, 1, 1)


def _header(*records):
    return "".join(f"{content:<60}{label}\n" for content, label in [*records, ("", "END OF HEADER")])


def packed(name, text):
    if name.endswith(".gz"):
        return gzip.compress(text.encode(), mtime=0)
    return ncompress.compress(text.encode()) if name.endswith(".Z") else text.encode()


def long_name(station, day=DAY):
    return f"{station}00XXX_R_{day:%Y%j}0000_01D_30S_MO.rnx.gz"


def observations(station, day=DAY, position_m=(6378137.0, 0.0, 0.0), hours=range(24), systems="G"):
    """An epoch at each of the hours, which count from the day's midnight."""
    head = _header(
        ("     3.04           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        (station, "MARKER NAME"),
        ("".join(f"{value:14.4f}" for value in position_m), "APPROX POSITION XYZ"),
        *((f"{system}    2 C1C L1C", "SYS / # / OBS TYPES") for system in systems),
    )
    midnight = datetime.combine(day, time())
    return head + "".join(
        f"> {midnight + timedelta(hours=hour):%Y %m %d %H %M %S}.0000000  0  1\n"
        f"G01{2e7 + hour:14.3f}  {1e8:14.3f}\n"
        for hour in hours
    )


def orbit(day=DAY, systems="GR", agency="AIUB", comment=""):
    satellites = "".join(f"{system}01" for system in systems)
    return (
        f"#cP{day.year} {day.month:2d} {day.day:2d}  0  0  0.00000000      96 ORBIT IGS14 FIT {agency:4}\n"
        "## 2086 259200.00000000   900.00000000 58849 0.0000000000000\n"
        f"+    {len(systems)}   {satellites}\n/* {comment}\n*  {day:%Y %m %d}  0  0  0.00000000\nEOF\n"
    )


def navigation(day=DAY, system="M"):
    head = _header((f"     3.04           N: GNSS NAV DATA    {system}", "RINEX VERSION / TYPE"))
    return head + f"{system.replace('M', 'G')}01 {day:%Y %m %d} 12 00 00" + f"{0:19.12E}" * 3 + "\n"


def ionex(day=DAY, agency="AIUB", title="MAPS"):
    midnight = f"{day.year:6d}{day.month:6d}{day.day:6d}"
    return _header(
        ("     1.0            IONOSPHERE MAPS     GNSS", "IONEX VERSION / TYPE"),
        (f"{'STUB':20}{agency}", "PGM / RUN BY / DATE"),
        (title, "COMMENT"),
        (f"{midnight}     0     0     0", "EPOCH OF FIRST MAP"),
        (f"{midnight}    22     0     0", "EPOCH OF LAST MAP"),
        ("    12", "# OF MAPS IN FILE"),
        ("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT"),
        ("    87.5 -87.5  -2.5", "LAT1 / LAT2 / DLAT"),
        ("  -180.0 180.0   5.0", "LON1 / LON2 / DLON"),
    )


def dcb(pair, day=DAY, sliding=False, value_ns=1.0):
    period = f"ENDING DAY {day:%j, %Y}" if sliding else f"YEAR {day:%Y}, MONTH {day:%m}"
    return (
        f"CODE'S {'30-DAY' if sliding else 'MONTHLY'} {pair} STUB, {period}\n\n"
        f"PRN / STATION NAME        VALUE (NS)  RMS (NS)\nG01{value_ns:32.3f}{0.01:12.3f}\n"
    )


def station_list(positions_m):
    rows = (f"{name}00XXX,{x},{y},{z},0\n" for name, (x, y, z) in positions_m.items())
    return "#StationName,X,Y,Z,Latitude\n" + "".join(rows)


def write(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(packed(name, text))
    return path


def write_stations(folder, stations, day=DAY):
    for station in stations:
        write(folder, long_name(station, day), observations(station, day))


def names(files):
    return [file.origin.name for file in files]


def best(inputs, offer):
    return inputs.fetch_all(offer).files[0]
