"""The science and the file formats of ionogim.

The names in ``__all__`` are the public interface; every submodule is private. They are imported on
first use, so that ``import ionocore`` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ionocore.errors import ArchiveError, FormatError, IonogimError, NoMapError
from ionocore.version import __version__

if TYPE_CHECKING:
    from ionocore.archive.ionex_files import open_ionex
    from ionocore.archive.reader import open_archive
    from ionocore.formats.ionex_dataset import read_ionex
    from ionocore.formats.observations.dataset import read_observations
    from ionocore.tec.station import station_tec

__all__ = [
    "ArchiveError",
    "FormatError",
    "IonogimError",
    "NoMapError",
    "__version__",
    "open_archive",
    "open_ionex",
    "read_ionex",
    "read_observations",
    "station_tec",
]

_HOMES = {
    "open_archive": "ionocore.archive.reader",
    "open_ionex": "ionocore.archive.ionex_files",
    "read_ionex": "ionocore.formats.ionex_dataset",
    "read_observations": "ionocore.formats.observations.dataset",
    "station_tec": "ionocore.tec.station",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ionocore' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
