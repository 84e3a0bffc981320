"""Physical and conventional constants, each with its authority."""

SPEED_OF_LIGHT_M_S = 299_792_458.0  # SI, exact
DAY_S = 86_400

# First-order group delay in metres is DELAY_M_HZ2_PER_TECU * TEC / f^2 (IERS Conventions 2010, section 9.4).
DELAY_M_HZ2_PER_TECU = 40.3e16

BASE_RADIUS_KM = 6371.0  # IONEX 1.0, "BASE RADIUS"
SHELL_HEIGHT_KM = 450.0  # the single layer of the IGS maps

WGS84_SEMI_MAJOR_AXIS_M = 6_378_137.0  # NIMA TR8350.2
WGS84_FLATTENING = 1 / 298.257223563
EARTH_ROTATION_RAD_S = 7.2921151467e-5  # IS-GPS-200

SYSTEM_NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou"}
TEC_SYSTEM_NAMES = SYSTEM_NAMES | {"J": "QZSS"}  # those that give one station's TEC; QZSS enters no map

# Carriers by system and RINEX 3.04 band number (RINEX 3.04, table 4 ff.). GLONASS is at channel 0.
_CARRIERS_MHZ = {
    "G": {"1": 1575.42, "2": 1227.60, "5": 1176.45},
    "R": {"1": 1602.0, "2": 1246.0, "3": 1202.025, "4": 1600.995, "6": 1248.06},
    "E": {"1": 1575.42, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795},
    "C": {"1": 1575.42, "2": 1561.098, "5": 1176.45, "6": 1268.52, "7": 1207.14, "8": 1191.795},
    "J": {"1": 1575.42, "2": 1227.60, "5": 1176.45, "6": 1278.75},
}
_GLONASS_STEP_MHZ = {"1": 0.5625, "2": 0.4375}  # GLONASS ICD 5.1, section 3.3.1.1
BANDS = {system: "".join(carriers) for system, carriers in _CARRIERS_MHZ.items()}


def carrier_hz(system: str, band: str, glonass_channel: int = 0) -> float:
    """Carrier frequency of a band; only GLONASS depends on the satellite's channel."""
    step_mhz = _GLONASS_STEP_MHZ.get(band, 0.0) if system == "R" else 0.0
    return (_CARRIERS_MHZ[system][band] + step_mhz * glonass_channel) * 1e6
