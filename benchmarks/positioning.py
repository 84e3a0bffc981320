"""Single-frequency GPS positions from RTKLIB with our maps, CODE's and the broadcast model."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ionocore.errors import FormatError
from ionocore.formats.compression import unpack
from ionocore.formats.identify import identify
from ionocore.formats.metadata import parse_stations


def plain_copy(source: Path, target: Path) -> Path:
    target.write_bytes(unpack(source.read_bytes(), source.name))
    return target


def positions_m(observations: Path, navigation: Path, ionex: Path | None, *flags: str) -> np.ndarray:
    """One Earth-fixed position per epoch from L1 code. RTKLIB ignores an IONEX file not named ``*.??i``."""
    options = [
        "pos1-posmode=single",
        "pos1-frequency=l1",
        "pos1-navsys=1",
        "pos1-elmask=15",
        "pos1-tropopt=saas",
        "pos1-sateph=brdc",
        f"pos1-ionoopt={'ionex-tec' if ionex else 'brdc'}",
        f"file-ionofile={ionex or ''}",
        "out-solformat=xyz",
    ]
    configuration = observations.with_suffix(".conf")
    configuration.write_text("\n".join(options) + "\n")
    command = ["rnx2rtkp", "-k", configuration, *flags, observations, navigation]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split()[2:5] for line in lines if line.strip() and not line.startswith("%")]
    return np.array(rows, dtype=float).reshape(-1, 3)


def _inputs(folder: Path, day) -> dict[str, Path]:
    """The day's files by station, and by kind for the others."""
    found = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            info = identify(path.read_bytes(), path.name)
        except FormatError:
            continue
        if info.first_day and info.first_day <= day <= (info.last_day or info.first_day):
            found.setdefault(info.station if info.kind == "observations" else info.kind, path)
    return found


def errors_m(folder: Path, day, coordinates: Path, stations, ionex_texts) -> dict[str, list[float]]:
    """Each station's 3D RMS error with each of our maps, then with CODE's, then with the broadcast model.

    ``folder`` holds the day's observations, GPS navigation file and CODE's map. ``coordinates`` is a station
    list that gives the truth. A station that lacks a file or coordinates is passed over.
    """
    import hatanaka

    truth_m, files = parse_stations(coordinates.read_bytes(), coordinates.name), _inputs(folder, day)
    errors = {}
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        navigation, observations = plain_copy(files["navigation"], work / "brdc.nav"), work / "station.obs"
        maps = [work / f"ours{number}.00i" for number in range(len(ionex_texts))]
        for path, text in zip(maps, ionex_texts, strict=True):
            path.write_bytes(text)
        maps += [plain_copy(files["ionex"], work / "code.00i"), None]
        for station in sorted(set(stations) & set(files) & set(truth_m)):
            observations.write_bytes(hatanaka.decompress(files[station].read_bytes()))
            gaps_m = (
                positions_m(observations, navigation, path, "-ti", "300") - truth_m[station] for path in maps
            )
            errors[station] = [float(np.sqrt(np.mean(np.sum(gap**2, axis=1)))) for gap in gaps_m]
    return errors
