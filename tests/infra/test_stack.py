"""The stack as plain processes: Prefect's server on PostgreSQL, a worker and an S3 server."""

import base64
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil
import pytest

from benchmarks.s3 import free_port, has_rclone
from tests.deployments.support import BRISK, QUIET, Api
from tests.flows.support import (
    IONOGIM,
    ROOT,
    assert_stops_cleanly,
    descendants,
    environment,
    long_check,
    running,
    wait_for,
)
from tests.tasks.alert.conftest import webhook  # noqa: F401

pytestmark = pytest.mark.timeout(900)


class Stack(Api):
    def __init__(self, folder, process):
        lines = (folder / "env").read_text().splitlines()
        self.folder, self.variables = folder, dict(shlex.split(line)[1].split("=", 1) for line in lines)
        login = tuple(self.variables["PREFECT_API_AUTH_STRING"].split(":"))
        super().__init__(self.variables["PREFECT_API_URL"], process, login)


@contextmanager
def stack(*options):
    if not shutil.which("initdb") and not list(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        pytest.skip("PostgreSQL is not installed")
    if not has_rclone():
        pytest.skip("no rclone that can serve S3 (1.65 or newer) is on the PATH")
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to PostgreSQL's user
        folder = Path(name)
        folder.chmod(0o755)
        variables = environment(
            PATH=f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}",
            **QUIET,
            **BRISK,
            **{name: free_port() for name in ("PREFECT_PORT", "S3_PORT", "POSTGRES_PORT")},
        )
        log = folder / "stack.log"
        with running([ROOT / "infra/stack.sh", folder, *options], log, env=variables) as process:
            wait_for(lambda: "Prefect's UI: " in log.read_text(), process=process)
            yield Stack(folder, process)
            assert_stops_cleanly(process)


def assert_names_in_ui(stack, run_id, pictures):
    from playwright.sync_api import sync_playwright

    flags = ["--no-sandbox", "--no-proxy-server", "--disable-background-networking"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    login = base64.b64encode(stack.variables["PREFECT_API_AUTH_STRING"].encode()).decode()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1400, "height": 1400})
        page.add_init_script(f"localStorage.setItem('prefect-password', '{login}')")

        def expect(text, picture):
            try:
                page.locator(f"text=/{text}/ >> visible=true").first.wait_for()
            finally:
                page.screenshot(path=pictures / f"{picture}.png")

        page.goto(stack.url.removesuffix("api") + "runs")
        expect("daily 2020-01-01", "runs")
        page.goto(stack.url.removesuffix("api") + f"runs/flow-run/{run_id}")
        expect("reading 33 stations", "logs")
        page.locator('text="Task Runs" >> visible=true').last.click()
        expect("preprocess [A-Z0-9]{4} 2020-01-01", "tasks")


@pytest.fixture
def options(real_days, webhook, tmp_path):  # noqa: F811
    config = tmp_path / "ionogim.toml"
    config.write_text("[alerts]\nthreshold_tecu = 1.0\n")
    return ["--source", real_days, "--preset", "classic", "--config", config, "--alert", webhook.url]


@pytest.fixture
def up(options, monkeypatch):
    """The running stack. At the end its worker must be healthy, and no secret may have been kept."""
    health_port = free_port()
    monkeypatch.setenv("PREFECT_WORKER_WEBSERVER_HOST", "127.0.0.1")
    monkeypatch.setenv("PREFECT_WORKER_WEBSERVER_PORT", str(health_port))
    with stack(*options) as up:
        yield up
        kept = [
            up.find(kind) for kind in ("deployments", "flow_runs", "automations", "block_documents", "logs")
        ]
        logs = [path.read_text() for path in up.folder.glob("**/*.log")]
        for secret in ("hunter2", "t0ken", up.variables["AWS_SECRET_ACCESS_KEY"]):
            assert secret not in repr([kept, logs])

        assert httpx.get(f"http://127.0.0.1:{health_port}/health").status_code == 200


def next_title(webhook, titles):  # noqa: F811
    titles.append(wait_for(lambda: webhook.messages[len(titles) :], 90)[0][0])
    return titles[-1]


def test_a_schedule_makes_a_real_day_and_its_alert_is_told_once(up, webhook):  # noqa: F811
    assert httpx.post(f"{up.url}/flows/filter").status_code == 401

    # The samples hold no yesterday, so the schedule is given the day.
    [daily] = up.named("deployments", "daily")
    now = datetime.now(UTC).replace(microsecond=0).isoformat()
    schedule = {"schedule": {"interval": 86400, "anchor_date": now}, "parameters": {"day": "2020-01-01"}}
    up.post(f"/deployments/{daily['id']}/schedules", [schedule])
    # Left alone, the scheduler makes runs only for the times after its next round, which may be a minute away.
    up.post(f"/deployments/{daily['id']}/schedule", {"start_time": now})
    first = {"deployments": {"id": {"any_": [daily["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
    run = up.ending(wait_for(lambda: up.find("flow_runs", **first))[0]["id"])
    assert (run["name"], run["state_name"]) == ("daily 2020-01-01", "Completed")
    metrics = json.loads((up.folder / "s3/ionogim/out/2020-01-01/metrics.json").read_text())
    assert (metrics["status"], len(metrics["stations"]["used"])) == ("alert", 33)
    assert next_title(webhook, []).startswith("ionogim 2020-01-01: RMS against CODE is")
    assert "Worst epoch" in webhook.messages[0][1]
    told = {"filter": {"event": {"name": ["prefect.automation.action.executed"]}}}
    assert len(wait_for(lambda: up.find("events", **told)["events"])) == 1


@long_check
def test_the_ui_names_the_runs_and_each_event_is_told_once(up, options, webhook, tmp_path):  # noqa: F811
    titles = []
    assert up.ending(up.start("daily", day="2020-01-01"))["state_name"] == "Completed"
    assert next_title(webhook, titles).startswith("ionogim 2020-01-01: RMS against CODE is")
    [day] = up.named("flow_runs", "make 2020-01-01")
    if shutil.which("chromium"):
        assert_names_in_ui(up, day["id"], tmp_path)

    rerun = [*IONOGIM, "run", "2020-01-01", *map(str, options)]
    subprocess.run(rerun, env=environment(**up.variables), check=True, capture_output=True)

    assert up.ending(up.start("daily", day="2019-12-31"))["state_name"] == "NoMap"
    assert next_title(webhook, titles) == "ionogim 2019-12-31: failed"

    assert up.ending(up.start("backfill", start="soon", end="later"))["state_name"] == "Failed"
    assert next_title(webhook, titles) == "ionogim: run 'backfill soon to later' failed"

    doomed = up.start("daily", day="2020-01-02")
    up.until(lambda: up.named("flow_runs", "make 2020-01-02"))
    children = [child for child in descendants(up.process) if child.status() != psutil.STATUS_ZOMBIE]
    runs = [
        c
        for c in children
        if c.environ().get("PREFECT__FLOW_RUN_ID", "").replace("-", "") == doomed.replace("-", "")
    ]
    runs[-1].kill()
    assert up.ending(doomed)["state_name"] == "Crashed"
    assert next_title(webhook, titles) == "ionogim: run 'daily 2020-01-02' crashed"

    hurry = (
        "import datetime, ionogim.deployments.automations as a; a.SILENCE = datetime.timedelta(seconds=10.8)"
    )
    deploy = [
        sys.executable,
        "-c",
        f"{hurry}; from ionogim.deployments.cli.main import main; main()",
        "deploy",
    ]
    variables = environment(**up.variables, **QUIET)
    subprocess.run([*deploy, "--alert", webhook.url], env=variables, check=True, capture_output=True)
    assert next_title(webhook, titles) == "ionogim: no map for 0.003 hours"
    assert [title for title, _ in webhook.messages][: len(titles)] == titles
