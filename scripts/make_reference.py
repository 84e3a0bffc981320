"""Write docs/reference/: the commands from their help, and the Python interface from its docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ionocore
from ionocore.archive.reader import Archive
from ionogim.deployments.cli.main import app
from ionogim.flows.backfill import backfill
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from ionogim.flows.live import live

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
COMMAND = "python scripts/make_reference.py"

_WIDTH = 100  # of a signature that stays on one line
_COMMANDS = f"""# The commands

`ionogim COMMAND --help` prints the same text, and `{COMMAND}` writes this page from it.
The [tutorial](../tutorial.md) shows the commands at work.

A command exits with 0 for success, 1 for a failure and 2 for a wrong call. A parameter that is listed as
`START, --start` can be given by its place or by its flag."""
_PYTHON = f"""# The Python interface

`help()` prints the same text, and `{COMMAND}` writes this page from it.
[Using ionogim from Python](../python.md) shows the interface at work. Whatever is not listed here is private.

In the examples, `archive` is what `ionocore.open_archive` returns, and `np` is NumPy."""


def pages() -> dict[str, str]:
    """The text of each page, by the name of its file."""
    blocks = {"commands.md": _commands(), "python.md": _python()}
    return {name: "\n\n".join(block.strip() for block in page) + "\n" for name, page in blocks.items()}


def _commands() -> list[str]:
    """cyclopts lists the commands twice before it describes them. The list with their summaries is kept."""
    return [_COMMANDS, app.generate_docs("markdown").split("**Commands**:", 1)[1]]


def _python() -> Iterator[str]:
    exported = {f"ionocore.{name}": getattr(ionocore, name) for name in ionocore.__all__}
    methods = {name: value for name, value in inspect.getmembers(Archive) if not name.startswith("_")}
    chapters: dict[str, tuple[str, dict[str, Any]]] = {
        "Functions": ("", {name: value for name, value in exported.items() if inspect.isfunction(value)}),
        "The archive": (_docstring(Archive), {f"archive.{name}": value for name, value in methods.items()}),
        "Flows": (
            "Each flow is in a module of its own name: `from ionogim.flows.daily import daily`.",
            {flow.fn.__name__: flow.fn for flow in (daily, catch_up, backfill, live)},
        ),
        "Errors": ("", {name: value for name, value in exported.items() if inspect.isclass(value)}),
    }
    yield _PYTHON
    yield "`ionocore.__version__` is the number of the release, as text."
    yield "\n".join(
        f"- {title}: " + ", ".join(f"[`{name}`](#{name.replace('.', '').lower()})" for name in members)
        for title, (_, members) in chapters.items()
    )
    for title, (introduction, members) in chapters.items():
        yield f"## {title}\n\n{introduction}"
        for name, value in members.items():
            yield f"### {name}\n\n```text\n{_signature(name, value)}\n```\n\n{_docstring(value)}"


def _signature(name: str, value: Callable[..., Any]) -> str:
    """It has no types, since their names are private. The description of each parameter says what it takes."""
    if inspect.isclass(value):
        return f"class {value.__name__}({', '.join(base.__name__ for base in value.__bases__)})"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return textwrap.fill(call, _WIDTH, subsequent_indent=" " * (len(name) + 1))


def _docstring(value: object) -> str:
    """A docstring in NumPy's style, as Markdown."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    blocks = [_prose(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            blocks += [f"**{title}**", f"```pycon\n{body.strip()}\n```"]
        else:
            blocks += [
                f"**{title}**",
                re.sub(r"^(\S.*)\n((?:\n* +.*\n?)+)", _entry, _prose(body), flags=re.M),
            ]
    return "\n\n".join(block.strip() for block in blocks)


def _entry(found: re.Match[str]) -> str:
    """A name and its indented description, as an item of a list."""
    names = ", ".join(f"`{name}`" for name in found[1].split(", "))
    return f"- {names}: {textwrap.indent(textwrap.dedent(found[2]), '  ').lstrip()}"


def _prose(text: str) -> str:
    return text.replace("``", "`")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file_name, page_text in pages().items():
        (FOLDER / file_name).write_text(page_text, encoding="utf-8")
