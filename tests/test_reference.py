"""The generated pages in docs/reference/ say what the code says."""

import re

import pytest

import ionocore
from ionocore.archive.reader import Archive
from ionogim.deployments.cli.main import app
from scripts.make_reference import COMMAND, FOLDER, pages


@pytest.mark.parametrize("columns", ["40", "200"])
def test_the_pages_are_current_at_any_width_of_the_terminal(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", columns)
    stale = [name for name, text in pages().items() if (FOLDER / name).read_text(encoding="utf-8") != text]
    assert not stale, f"docs/reference/ is out of date; renew it with: {COMMAND}"


def test_every_public_name_has_its_section():
    commands = [f"ionogim {name}" for name in app if not name.startswith("-")]
    names = [f"ionocore.{name}" for name in ionocore.__all__ if name != "__version__"]
    methods = [f"archive.{name}" for name in dir(Archive) if not name.startswith("_")]
    headings = re.findall(r"^#+ (.+)", "".join(pages().values()), re.MULTILINE)
    assert {*commands, *names, *methods, "daily", "catch_up", "backfill"} <= set(headings)
