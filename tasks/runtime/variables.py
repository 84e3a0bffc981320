"""The ``IONOGIM_*`` environment variables."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

PREFIX = "IONOGIM_"


def variable_of(key: str) -> str:
    """The variable that sets a key: ``alerts.threshold_tecu`` is set by IONOGIM_ALERTS__THRESHOLD_TECU."""
    return PREFIX + key.upper().replace(".", "__")


def misspelt_variables(keys: Iterable[str]) -> list[str]:
    """A warning for each variable that has our prefix and sets none of the keys. No value is quoted."""
    known = [variable_of(key).removeprefix(PREFIX) for key in keys]
    given = (name.upper().removeprefix(PREFIX) for name in os.environ if name.upper().startswith(PREFIX))
    return [
        f"{PREFIX}{name} is no setting, and is ignored{nearest(name, known, PREFIX)}"
        for name in sorted(given)
        if name.partition("__")[0] not in known  # within a table, an unknown key is an error
    ]


def nearest(name: str, right_names: Iterable[str], prefix: str = "") -> str:
    """The end of a sentence that suggests the most similar right name; empty if none is similar."""
    return "".join(f"; did you mean {prefix}{match}?" for match in get_close_matches(name, right_names, 1))


@contextmanager
def flags_in_environment(**flags: Any) -> Iterator[None]:
    """Hand the command line's flags to flows, here or in child processes, as variables.

    They cannot go as parameters: Prefect stores those, and ``--alert`` and ``--source`` may hold secrets.
    """
    before = dict(os.environ)
    for name, value in flags.items():
        if value is not None:
            is_list = isinstance(value, list | tuple)
            os.environ[variable_of(name)] = json.dumps(value) if is_list else str(value)
    try:
        yield
    finally:
        for name in map(variable_of, flags):
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)
