"""``ionogim inspect``: what input files hold."""

import json as json_module
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ionocore.errors import FormatError
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.runtime.errors import UsageError


def inspect(*files: Path, json: Annotated[bool, Parameter(negative="")] = False) -> None:
    """Say what each input file is and holds, judged by its content.

    Parameters
    ----------
    files
        Observations, orbits, navigation, IONEX, biases, station lists or satellite metadata.
        A folder stands for the files in it and in its subfolders.
    json
        Print a JSON list with one object per file.
    """
    if not files:
        raise UsageError("name at least one file or folder")
    found = [_facts(path) for given in files for path in _files_in(given.expanduser())]
    refusals = [printable(facts["error"]) for facts in found if "error" in facts]
    if json:
        print(json_module.dumps(found, indent=1))
    else:
        for facts in (facts for facts in found if "error" not in facts):
            for line in (facts.pop("path"), *_lines(facts, "  ")):
                print(printable(line))
    if refusals:
        raise FormatError("\n".join(refusals))


def _files_in(path: Path) -> list[Path]:
    """Hidden files are passed over. A folder without files stands for itself, and is refused by name."""
    if not path.is_dir():
        return [path]
    entries = sorted(entry for entry in path.rglob("*") if entry.is_file())
    shown = [entry for entry in entries if not any(part[0] == "." for part in entry.relative_to(path).parts)]
    return shown or [path]


def _facts(path: Path) -> dict[str, Any]:
    from ionocore.formats.describe import describe

    try:
        return {"path": str(path), **describe(path.read_bytes(), path.name)}
    except IsADirectoryError:
        return {"path": str(path), "error": f"{path}: the folder holds no files, or cannot be read"}
    except OSError as error:
        return {"path": str(path), "error": f"{path}: cannot be read ({error.strerror})"}
    except FormatError as error:
        return {"path": str(path), "error": str(error)}


def _lines(facts: dict[str, Any], indent: str) -> Iterator[str]:
    for key, value in facts.items():
        label = f"{indent}{key.replace('_', ' ')}:"
        if isinstance(value, dict) and any(isinstance(entry, dict | list) for entry in value.values()):
            yield label
            yield from _lines(value, indent + "  ")
        elif isinstance(value, dict | list):
            entries = [f"{k} {v}" for k, v in value.items()] if isinstance(value, dict) else value
            if entries:
                yield f"{label} {', '.join(map(str, entries))}"
        elif value not in (None, ""):
            yield f"{label} {value}"
