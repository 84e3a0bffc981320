"""Installed from a wheel or a git URL, ionogim works beside a user's own tasks, flows and deployments.

To be quick, the installations borrow this environment's dependencies and compiled kernels. With LONG_CHECKS=1
they fetch and compile their own, which also shows that pyproject.toml names them all.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from datetime import date
from pathlib import Path

import httpx
import pytest

from benchmarks.s3 import free_port
from tests.deployments.support import BRISK, QUIET, serving
from tests.flows.support import (
    ROOT,
    assert_stops_cleanly,
    environment,
    lend_kernels,
    long_check,
    metrics_of,
    simulate,
)

pytestmark = pytest.mark.timeout(1500)

THOROUGH = bool(os.environ.get("LONG_CHECKS"))
THEIRS = ("tasks", "flows.etl", "deployments.nightly")
IMPORTS = f"""
import importlib
from ionogim.flows.daily import daily
import ionogim.deployments.definitions
assert daily.name == "ionogim-daily"
assert [importlib.import_module(name).OWNER for name in {THEIRS}] == ["user"] * 3
"""
OLD_IMPORTS = """
from flows.backfill import backfill
from flows.catch_up import catch_up
from flows.daily import daily
assert [flow.name for flow in (daily, catch_up, backfill)] == ["ionogim-daily", "ionogim-catch-up", "ionogim-backfill"]
"""


def succeed(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def variables(**changes):
    return environment(**{"PYTHONPATH": None, "IONOGIM_PRESET": "classic"} | QUIET | BRISK | changes)


def site_packages(venv):
    return Path(sysconfig.get_path("purelib", vars={"base": venv}))


def install(requirement, venv):
    succeed(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install"]
    succeed(*pip, *(() if THOROUGH else ["--no-deps"]), requirement, env=variables())
    if not THOROUGH:  # Python does not run the .pth files of a folder added so, and the checkout stays unseen
        (site_packages(venv) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        lend_kernels(lambda package: site_packages(venv) / package.relative_to(ROOT) / "__pycache__")
    return venv


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the checkout's files as they are now, committed or not."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("clone")
    for name in succeed(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        succeed(*git, *arguments)
    return folder


@pytest.fixture(scope="module")
def from_git(clone, tmp_path_factory):
    return install(f"git+{clone.as_uri()}", tmp_path_factory.mktemp("git"))


@pytest.fixture(scope="module")
def from_wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, clone, env=variables())
    return install(*folder.glob("*.whl"), folder / "venv")


def users_project(folder, *, packages):
    for name in THEIRS:
        path = folder / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("OWNER = 'user'\n")
        if packages and "." in name:
            path.with_name("__init__.py").touch()
    return folder


def test_both_installations_hold_every_source_file_and_take_no_other_name(from_wheel, from_git, clone):
    def files(folder):
        found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(folder): path.read_bytes() for path in found}

    homes = {f"ionogim/{name}": name for name in ("deployments", "flows", "tasks")}
    homes |= {"ionocore": "ionocore", "flows": "compat/flows"}
    for venv in (from_wheel, from_git):
        for installed, source in homes.items():
            assert files(site_packages(venv) / installed) == files(clone / source)
        [names] = site_packages(venv).glob("ionogim-*.dist-info/top_level.txt")
        assert names.read_text().split() == ["flows", "ionocore", "ionogim"]


@pytest.mark.parametrize("packages", [False, True])
def test_our_modules_and_the_users_import_side_by_side(from_git, packages, tmp_path):
    """Python puts a script's folder first on its path, as PYTHONPATH=. does."""
    script = users_project(tmp_path, packages=packages) / "script.py"
    script.write_text(IMPORTS + ("" if packages else OLD_IMPORTS))
    succeed(from_git / "bin/python", script, cwd=tmp_path, env=variables())


def in_a_project(tmp_path, *, packages):
    """The user's folder, which has a day's files, and the arguments with which to start a process there."""
    folder = users_project(tmp_path / "any folder", packages=packages)
    simulate(folder / "source", date(2020, 1, 1))
    return folder, {"cwd": folder, "env": variables(PYTHONPATH=".", PREFECT_HOME=tmp_path / "prefect")}


@pytest.mark.parametrize("packages", [True, pytest.param(False, marks=long_check)])
def test_run_in_the_users_folder(from_wheel, packages, tmp_path):
    folder, there = in_a_project(tmp_path, packages=packages)
    succeed(from_wheel / "bin/ionogim", "run", "2020-01-01", "--source", "source", **there)
    assert metrics_of(folder, "2020-01-01")["simulated"]


@long_check
@pytest.mark.parametrize("origin", ["from_wheel", "from_git"])
@pytest.mark.parametrize("packages", [True, False])
def test_serve_in_the_users_folder(origin, packages, request, tmp_path):
    ionogim = request.getfixturevalue(origin) / "bin/ionogim"
    folder, there = in_a_project(tmp_path, packages=packages)
    port, log = free_port(), tmp_path / "serve.log"
    with serving([ionogim, "serve", "--source", "source", "--port", port], log, port, **there) as api:
        assert "<html" in httpx.get(f"http://127.0.0.1:{port}/", follow_redirects=True).text
        [daily] = api.named("deployments", "daily")
        stored_by_first_release = {
            "name": "old",
            "flow_id": daily["flow_id"],
            "entrypoint": "flows.daily.daily",
            "work_pool_name": "ionogim",
            "job_variables": {"working_dir": "."},
        }
        api.post("/deployments/", stored_by_first_release)
        assert api.ending(api.start("old", day="2020-01-01"))["state_name"] == "Completed"
        assert metrics_of(folder, "2020-01-01")["simulated"]
        assert_stops_cleanly(api.process)
    assert "Traceback" not in log.read_text()


@long_check
def test_the_demo(from_wheel, tmp_path):
    succeed(from_wheel / "bin/ionogim", "demo", cwd=tmp_path, env=variables())
    assert metrics_of(tmp_path / "ionogim-demo", "2020-01-01")["status"] == "ok"
