"""The files for container engines and systemd, as far as they can be checked without running them."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.flows.support import ROOT

INFRA = ROOT / "infra"


def test_the_compose_file_fits_its_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*command, INFRA / "compose.yaml"]).returncode == 0


def test_every_service_is_watched_kept_and_private():
    services = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
    assert services.keys() == {"postgres", "s3", "server", "worker"}
    for service in services.values():
        assert service["healthcheck"]["test"] and service["volumes"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for name, value in service["environment"].items():
            if re.search("PASSWORD|SECRET|AUTH|CONNECTION", name):
                assert re.search(r"\$\{\w+:\?", value), name


def test_one_service_builds_the_image_and_the_other_waits_for_it():
    services = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["server"]
    assert services["worker"]["image"] == services["server"]["image"]
    assert "server" in services["worker"]["depends_on"]


def test_the_image_is_built_from_what_exists_and_does_not_run_as_root():
    text = (INFRA / "Containerfile").read_text()
    copied = [name for line in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.M) for name in line.split()]
    allowed = (INFRA / "Containerfile.dockerignore").read_text().split()
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    assert {folder.split("/")[0] for folder in folders.values()} <= set(copied)
    assert [name for name in copied if not (ROOT / name).exists() or f"!{name}" not in allowed] == []
    assert int(re.findall(r"^USER (\d+)$", text.rpartition("FROM ")[2], re.M)[-1]) > 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "ionogim.service"
    unit.write_text((INFRA / unit.name).read_text().replace("/opt/ionogim/bin/ionogim", sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (result.returncode, unit.name in result.stderr) == (0, False), result.stderr


def test_the_script_explains_a_wrong_call():
    result = subprocess.run([INFRA / "stack.sh"], capture_output=True, text=True)
    assert (result.returncode, result.stderr[:6]) == (2, "usage:")
