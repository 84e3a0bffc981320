"""A storage folder that also tells the size and age of what it holds."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ionocore import s3
from ionocore.storage import Folder


@dataclass(frozen=True)
class Entry:
    """One line of a listing. Size and time are 0 where the listing does not give them."""

    name: str
    is_folder: bool = False
    size: int = 0
    modified_s: float = 0.0


class ListedFolder(Folder):
    def entries(self, key: str = "") -> list[Entry]:
        """What lies directly under a key; nothing where it does not exist."""
        found = []
        with self._explained("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                with os.scandir(self.url_of(key)) as items:
                    for item in items:
                        with suppress(FileNotFoundError):  # removed meanwhile by another process
                            stat = item.stat()
                            found.append(Entry(item.name, item.is_dir(), stat.st_size, stat.st_mtime))
            else:
                for row in s3.ask("ls", self.url_of(key), detail=True):
                    modified = row.get("LastModified")
                    seconds = modified.timestamp() if modified else 0.0
                    if name := row["name"].rpartition("/")[2]:
                        found.append(Entry(name, row["type"] == "directory", row["size"], seconds))
        return found

    def stamp(self, key: str) -> str:
        """Text that changes when the file does; empty where there is no such file."""
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                stat = Path(self.url_of(key)).stat()
                return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"
            row = s3.ask("info", self.url_of(key))
            return f"{row['size']} {row.get('ETag')} {row.get('LastModified')}"
        return ""
