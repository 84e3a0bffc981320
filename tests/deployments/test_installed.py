"""Installed outside the checkout, with its declared dependencies alone, the commands work from any folder."""

import json
import subprocess
import sys
from datetime import timedelta

import httpx
import pytest

from ionocore.times import today
from tests.flows.support import (
    ROOT,
    assert_stops_cleanly,
    environment,
    long_check,
    metrics_of,
    running,
    simulate,
    wait_for,
)
from tests.s3 import free_port

pytestmark = [long_check, pytest.mark.timeout(1500)]


def install(origin, folder):
    requirement = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True)
        [requirement] = folder.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "--quiet", requirement], check=True)
    return folder / "venv/bin/ionogim"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_demo_run_and_serve(origin, tmp_path):
    ionogim, folder = install(origin, tmp_path), tmp_path / "any folder"
    folder.mkdir()
    (folder / "tasks.py").write_text("raise SystemExit('the wrong tasks module')")
    variables = environment(PYTHONPATH=None, PREFECT_HOME=tmp_path / "prefect", IONOGIM_PRESET="classic")
    yesterday = today() - timedelta(days=1)
    for day in (yesterday, yesterday - timedelta(days=1)):
        simulate(folder / "source", day)

    subprocess.run([ionogim, "demo"], cwd=folder, env=variables, check=True)
    assert metrics_of(folder / "ionogim-demo", "2020-01-01")["status"] == "ok"
    subprocess.run([ionogim, "run", str(day), "--source", "source"], cwd=folder, env=variables, check=True)
    assert metrics_of(folder, day)["simulated"]

    port, log = free_port(), tmp_path / "serve.log"
    command = [ionogim, "serve", "--source", "source", "--port", port, "--config", "ionogim.toml"]

    def runs(state):
        query = {"flow_runs": {"state": {"name": {"any_": [state]}}}}
        return [
            run["name"]
            for run in httpx.post(f"http://127.0.0.1:{port}/api/flow_runs/filter", json=query).json()
        ]

    for turn, cron in enumerate(["* * * * *", "off"], start=1):
        (folder / "ionogim.toml").write_text(f'[schedule]\ndaily = {json.dumps(cron)}\ncatch_up = "off"')
        with running(command, log, cwd=folder, env=variables) as process:
            wait_for(lambda turn=turn: log.read_text().count("Prefect's UI: ") == turn, process=process)
            assert "<html" in httpx.get(f"http://127.0.0.1:{port}/", follow_redirects=True).text
            # The second time, it is the database that remembers the run.
            wait_for(lambda: f"daily {yesterday}" in runs("Completed"), 300, process)
            assert metrics_of(folder, yesterday)["simulated"]
            assert_stops_cleanly(process)
    assert "Traceback" not in log.read_text()
