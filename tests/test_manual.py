"""Whatever the manual links to or names exists: pages, headings, files, commands, flags and make's targets."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
FOLDERS = "benchmarks|compat|deployments|docs|flows|infra|ionocore|scripts|tasks|tests"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def split(page):
    """The page's text outside its blocks of code, and each line or span of code."""
    parts = page.read_text(encoding="utf-8").split("```")
    prose = "".join(parts[::2])
    return prose, [*"".join(parts[1::2]).splitlines(), *re.findall(r"`([^`]+)`", prose)]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", split(page)[0], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", split(page)[0]):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def missing_files(page):
    code = "\n".join(split(page)[1])
    paths = re.findall(rf"(?<![\w./-])(?:{FOLDERS})/[\w./-]*", code)
    modules = [f"{name.replace('.', '/')}.py" for name in re.findall(r"-m (benchmarks\.\w+)", code)]
    return [path for path in (*paths, *modules) if not (ROOT / path).exists()]


def unknown_commands(page):
    """The generated reference, which another test keeps current, says which commands and flags there are."""
    sections = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8").split("\n## ionogim ")[1:]
    flags = {section.split()[0]: {"--help", *re.findall(r"--[\w-]+", section)} for section in sections}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for code in split(page)[1]:
        if call := re.match(r"ionogim ([a-z][\w-]*)([^#]*)", code):
            if call[1] not in flags or not set(re.findall(r"--[\w-]+", call[2])) <= flags[call[1]]:
                yield code
        elif (call := re.match(r"make ([a-z][\w-]*)", code)) and call[1] not in targets:
            yield code


@each_page
def test_all_that_a_page_names_exists(page):
    assert [*broken_links(page), *missing_files(page), *unknown_commands(page)] == []


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    names = [str(page.relative_to(ROOT)) for page in PAGES]
    assert [name for name in names if f"]({name})" not in readme] == ["README.md"]


def test_each_kind_of_slip_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `title`\n[a](#a-title) [b](#other) [c](gone.md) `tasks/job.py` `tasks/gone.py` `make gone`\n"
        "```sh\nionogim run DAY --store x\nionogim run DAY --gone\nionogim gone\npython -m benchmarks.gone\n```\n"
    )
    assert list(broken_links(page)) == ["#other", "gone.md"]
    assert missing_files(page) == ["tasks/gone.py", "benchmarks/gone.py"]
    assert list(unknown_commands(page)) == ["ionogim run DAY --gone", "ionogim gone", "make gone"]
