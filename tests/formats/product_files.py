"""Small product files, laid out by hand from the format documents. Satellites fly on exact circles."""

import json
from datetime import date, datetime, timedelta

import numpy as np

from ionocore.times import gps_week

DAY = date(2021, 3, 10)
MIDNIGHT = datetime(2021, 3, 10)
LEAP_S = 18
MESSAGES = {"R": "FDMA", "E": "INAV", "C": "D1"}
RADIUS_M, TILT_RAD, SPIN_RAD_S = 26_000_000.0, 0.96, 7.2921151467e-5
MOTION_RAD_S = np.sqrt(3.986005e14 / RADIUS_M**3)


def read(parse, path, *arguments):
    return parse(path.read_bytes(), path.name, *arguments)


def encoded(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def record(content, label):
    return f"{content:60}{label}"


def circle_m(prn, time_s):
    """The Earth-fixed position, ``time_s`` after MIDNIGHT."""
    along, node = int(prn[1:]) + MOTION_RAD_S * time_s, -SPIN_RAD_S * time_s
    plane = (np.cos(along) + 1j * np.sin(along) * np.cos(TILT_RAD)) * np.exp(1j * node)
    return RADIUS_M * np.stack([plane.real, plane.imag, np.sin(along) * np.sin(TILT_RAD)], axis=-1)


def _stamp(time_s):
    at = MIDNIGHT + timedelta(seconds=time_s)
    return f"{at.year} {at.month:2} {at.day:2} {at.hour:2} {at.minute:2} {at.second:11.8f}"


def sp3(prns=("G01", "R02"), times_s=range(0, 86400, 900), system="GPS", behind_s=0, comment="Made up"):
    lines = [
        f"#dP{_stamp(times_s[0])} {len(times_s):7} ORBIT IGS14 FIT  ABC",
        f"## 2148 259200.00000000 {times_s[1] - times_s[0]:14.8f} 59283 0.0000000000000",
        *(f"+  {len(prns):3}   {''.join(prns[at : at + 17]):51}" for at in range(0, len(prns), 17)),
        f"%c M  cc {system} ccc",
        f"/* {comment}",
    ]
    for time_s in times_s:
        lines.append(f"*  {_stamp(time_s)}")
        for prn in prns:
            lines.append(
                f"P{prn}" + "".join(f"{x / 1e3:14.6f}" for x in [*circle_m(prn, time_s + behind_s), 0])
            )
    return [*lines, "EOF"]


def ephemeris(prn, time_s, version=3, health=0, channel=-4, flies_as=None):
    flies_as = flies_as or prn
    if prn[0] == "R":
        before, now, after = circle_m(flies_as, time_s + LEAP_S + np.array([-0.5, 0, 0.5])) / 1e3
        rows = zip(now, after - before, (0, 0, 0), (health, channel, 0), strict=True)
        numbers = [0, 0, 0, *(x for row in rows for x in row)]
    else:
        toe_s = (gps_week(DAY)[1] * 86400 + time_s) % 604_800
        anomaly, node = int(flies_as[1:]) + MOTION_RAD_S * time_s, SPIN_RAD_S * (toe_s - time_s)
        numbers = [0, 0, 0, 1, 0, 0, anomaly, 0, 0, 0, RADIUS_M**0.5, toe_s, 0, node, 0, TILT_RAD, 0, 0, 0]
        numbers += [0, 0, 100, 0, 2, health, 0, 1, 0]
    at = MIDNIGHT + timedelta(seconds=time_s)
    opening = (
        f"{int(prn[1:]):2} {at:%y %m %d %H %M %S}.0" if version == 2 else f"{prn} {at:%Y %m %d %H %M %S}"
    )
    words = [opening, *(f"{x:19.12E}".replace("E", "D") for x in numbers)]
    indent = " " * (len(opening) - 19)
    lines = [indent * bool(at) + "".join(words[at : at + 4]) for at in range(0, len(words), 4)]
    return [f"> EPH {prn} {MESSAGES.get(prn[0], 'LNAV')}"] * (version == 4) + lines


def navigation(*records, version=3, kind="N", comment="Made up"):
    return [
        record(f"{version:9.2f}{'':11}{kind:20}{'M' * (version > 2)}", "RINEX VERSION / TYPE"),
        record(comment, "COMMENT"),
        record("", "END OF HEADER"),
        *(line for lines in records for line in lines),
    ]


def ionex_map(kind, time, rows, inside=()):
    """Latitudes 10 and 5, longitudes 0, 5 and 10. ``inside`` goes between the two rows."""
    first, second = (
        [record(f"  {lat:6.1f}   0.0  10.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"), row]
        for lat, row in zip((10, 5), rows, strict=True)
    )
    return [
        record("     1", f"START OF {kind} MAP"),
        record(f"  2021     3    10{time}", "EPOCH OF CURRENT MAP"),
        *first,
        *inside,
        *second,
        record("     1", f"END OF {kind} MAP"),
    ]


def ionex(aux=(), maker="prog                ABC", comment="Made up", inside=()):
    return [
        record("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        record(maker, "PGM / RUN BY / DATE"),
        record(comment, "COMMENT"),
        record("  2021     3    10    11    59    60", "EPOCH OF FIRST MAP"),
        record("  2021     3    10    24     0  0.00", "EPOCH OF LAST MAP"),
        record("     2", "# OF MAPS IN FILE"),
        record("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT"),
        record("    10.0   5.0  -5.0", "LAT1 / LAT2 / DLAT"),
        record("     0.0  10.0   5.0", "LON1 / LON2 / DLON"),
        *aux,
        record("", "END OF HEADER"),
        *ionex_map("TEC", "    11    59    60", ["    3 9999  -12", "1000110002*****"]),
        *ionex_map("TEC", "    24     0     0", ["   10   20   30", "   40   50   60"], inside),
        *ionex_map("RMS", "    24     0     0", ["    1    2    3", "    4    5    6"]),
        record("", "END OF FILE"),
    ]


def dcb(title="CODE'S MONTHLY SOLUTION, YEAR 2021, MONTH 02", pair="P1-C1"):
    return [
        title,
        "",
        f"BIASES ({pair}):",
        "PRN / STATION NAME        VALUE (NS)  RMS (NS)",
        "***   ****************    *****.***   *****.***",
        f"{'G05':26}{1.5:9.3f}{0.01:12.3f}",
        f"{'R07':26}{-2.25:9.3f}{0.02:12.3f}",
        f"{'G     abcd 12345M001':26}{-10:9.3f}{0.03:12.3f}",
    ]


def bias_row(kind, prn, signals, value, station="", days=(69, 70), unit="ns"):
    period = f"2021:{days[0]:03}:00000 2021:{days[1]:03}:00000"
    svn = prn[0] + "099" * (len(prn) > 1)
    return f" {kind:4} {svn:4} {prn:3} {station:9} {signals:9} {period} {unit:4} {value:>21} {0.03:11.4f}"


def bias_sinex(*rows, comment="Made up"):
    return [
        f"%=BIA 1.00 ABC 21:075:00000 IGS 2021:069:00000 2021:070:00000 R {len(rows):08}",
        *("+FILE/COMMENT", f" {comment}", "-FILE/COMMENT"),
        *("+BIAS/SOLUTION", *rows, "-BIAS/SOLUTION", "%=ENDBIA"),
    ]


STATIONS = {"ABCD": (6_378_000.5, 1.0, -2.0), "EFGH": (0.0, 0.0, -6_357_000.0)}


def stations_csv(comment="Made up"):
    rows = [f'{name.lower()}00XYZ,{x},{y},{z},"{comment}, too"' for name, (x, y, z) in STATIONS.items()]
    return ["#StationName,X,Y,Z,Note", *rows, "ABCD01XYZ,6378100,0,0,", "ZERO00XYZ,0,0,0,", "NONE00XYZ,,,,"]


def stations_json(comment="Made up"):
    listed = {
        f"{name}00XYZ": {"X": str(x), "Y": y, "Z": z, "Receiver": {"Name": comment}}
        for name, (x, y, z) in STATIONS.items()
    }
    return [json.dumps(listed | {"NONE00XYZ": {"X": None}}, ensure_ascii=False)]


def stations_sinex(comment="Made up"):
    rows = [
        f"     1 STA{axis}   {name}  A    1 21:069:43200 m    2 {value:21.14e} 1.00000e-03"
        for name, position in STATIONS.items()
        for axis, value in zip("XYZ", position, strict=True)
    ]
    return ["%=SNX 2.02 ABC", f"* {comment}", "+SOLUTION/ESTIMATE", *rows, "-SOLUTION/ESTIMATE", "%ENDSNX"]


def metadata(comment="Made up"):
    return [
        "%=SNX 2.02 ABC",
        "+SATELLITE/PRN",
        f" R901 2010:001:00000 2021:068:86399 R03 {comment}",
        " R902 2021:069:00000 0000:000:00000 R03",
        " G901 2010:001:00000 0000:000:00000 G03",
        "-SATELLITE/PRN",
        "+SATELLITE/FREQUENCY_CHANNEL",
        " R901 2010:001:00000 0000:000:00000   5",
        " R902 2020:001:00000 2021:100:00000  -7",
        " R902 2021:100:00000 0000:000:00000   0",
        "-SATELLITE/FREQUENCY_CHANNEL",
    ]
