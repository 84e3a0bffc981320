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
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest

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
from tests.s3 import free_port
from tests.tasks.alert.conftest import webhook  # noqa: F401

pytestmark = [long_check, pytest.mark.timeout(900)]


class Stack:
    def __init__(self, folder, process):
        self.folder, self.process = folder, process
        lines = (folder / "env").read_text().splitlines()
        self.variables = dict(shlex.split(line)[1].split("=", 1) for line in lines)
        self.url, login = self.variables["PREFECT_API_URL"], self.variables["PREFECT_API_AUTH_STRING"]
        self.api = httpx.Client(base_url=self.url, auth=tuple(login.split(":")), timeout=60)

    def find(self, kind, **query):
        return self.api.post(f"/{kind}/filter", json=query).raise_for_status().json()

    def start(self, deployment, **parameters):
        [found] = self.find("deployments", deployments={"name": {"any_": [deployment]}})
        answer = self.api.post(f"/deployments/{found['id']}/create_flow_run", json={"parameters": parameters})
        return answer.raise_for_status().json()["id"]

    def ending(self, run_id):
        def ended():
            time.sleep(1)
            run = self.api.get(f"/flow_runs/{run_id}").json()
            return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and run

        return wait_for(ended, 300, self.process)


@contextmanager
def stack(*options):
    if not shutil.which("initdb") and not list(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        pytest.skip("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to PostgreSQL's user
        folder = Path(name)
        folder.chmod(0o755)
        variables = environment(
            PATH=f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}",
            IONOGIM_SCHEDULE__DAILY="off",
            IONOGIM_SCHEDULE__CATCH_UP="off",
            PREFECT_WORKER_QUERY_SECONDS=2,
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


def test_a_schedule_makes_a_real_day_and_each_event_is_told_once(real_days, webhook, tmp_path, monkeypatch):  # noqa: F811
    health_port = free_port()
    monkeypatch.setenv("PREFECT_WORKER_WEBSERVER_HOST", "127.0.0.1")
    monkeypatch.setenv("PREFECT_WORKER_WEBSERVER_PORT", str(health_port))
    config = tmp_path / "ionogim.toml"
    config.write_text("[alerts]\nthreshold_tecu = 1.0\n")
    options = ["--source", real_days, "--preset", "classic", "--config", config, "--alert", webhook.url]

    def next_title():
        count = len(titles)
        titles.append(wait_for(lambda: webhook.messages[count:], 90)[0][0])
        return titles[-1]

    titles = []
    with stack(*options) as up:
        assert httpx.post(f"{up.url}/flows/filter").status_code == 401

        # The samples hold no yesterday, so the schedule is given the day.
        [daily] = up.find("deployments", deployments={"name": {"any_": ["daily"]}})
        due = datetime.now(UTC) + timedelta(seconds=70)
        schedule = {"schedule": {"cron": f"{due:%M %H} * * *"}, "parameters": {"day": "2020-01-01"}}
        up.api.post(f"/deployments/{daily['id']}/schedules", json=[schedule]).raise_for_status()
        first = {"flow_runs": {"tags": {"all_": ["auto-scheduled"]}}, "sort": "EXPECTED_START_TIME_ASC"}
        run = up.ending(wait_for(lambda: up.find("flow_runs", **first))[0]["id"])
        assert (run["name"], run["state_name"]) == ("daily 2020-01-01", "Completed")
        metrics = json.loads((up.folder / "s3/ionogim/out/2020-01-01/metrics.json").read_text())
        assert (metrics["status"], len(metrics["stations"]["used"])) == ("alert", 33)
        assert next_title().startswith("ionogim 2020-01-01: RMS against CODE is")
        assert "Worst epoch" in webhook.messages[0][1]
        told = {"filter": {"event": {"name": ["prefect.automation.action.executed"]}}}
        assert len(wait_for(lambda: up.find("events", **told)["events"])) == 1

        [day] = up.find("flow_runs", flow_runs={"name": {"any_": ["make 2020-01-01"]}})
        if shutil.which("chromium"):
            assert_names_in_ui(up, day["id"], tmp_path)

        rerun = [*IONOGIM, "run", "2020-01-01", *map(str, options)]
        subprocess.run(rerun, env=environment(**up.variables), check=True, capture_output=True)

        assert up.ending(up.start("daily", day="2019-12-31"))["state_name"] == "NoMap"
        assert next_title() == "ionogim 2019-12-31: failed"

        assert up.ending(up.start("backfill", start="soon", end="later"))["state_name"] == "Failed"
        assert next_title() == "ionogim: run 'backfill soon to later' failed"

        doomed = up.start("daily", day="2020-01-02")
        wait_for(lambda: up.find("flow_runs", flow_runs={"name": {"any_": ["make 2020-01-02"]}}))
        children = [child for child in descendants(up.process) if child.status() != psutil.STATUS_ZOMBIE]
        runs = [
            c
            for c in children
            if c.environ().get("PREFECT__FLOW_RUN_ID", "").replace("-", "") == doomed.replace("-", "")
        ]
        runs[-1].kill()
        assert up.ending(doomed)["state_name"] == "Crashed"
        assert next_title() == "ionogim: run 'daily 2020-01-02' crashed"

        hurry = "import datetime, ionogim.deployments.automations as a; a.SILENCE = datetime.timedelta(seconds=18)"
        deploy = [
            sys.executable,
            "-c",
            f"{hurry}; from ionogim.deployments.cli.main import main; main()",
            "deploy",
        ]
        variables = environment(
            **up.variables, IONOGIM_SCHEDULE__DAILY="off", IONOGIM_SCHEDULE__CATCH_UP="off"
        )
        subprocess.run([*deploy, "--alert", webhook.url], env=variables, check=True, capture_output=True)
        assert next_title() == "ionogim: no map for 0.005 hours"
        assert [title for title, _ in webhook.messages] == titles

        kept = [
            up.find(kind) for kind in ("deployments", "flow_runs", "automations", "block_documents", "logs")
        ]
        logs = [path.read_text() for path in up.folder.glob("**/*.log")]
        for secret in ("hunter2", "t0ken", up.variables["AWS_SECRET_ACCESS_KEY"]):
            assert secret not in repr([kept, logs])

        assert httpx.get(f"http://127.0.0.1:{health_port}/health").status_code == 200

        up.start("daily", day="2020-01-03")  # the stack is stopped in the middle of it
        wait_for(lambda: up.find("flow_runs", flow_runs={"name": {"any_": ["make 2020-01-03"]}}))
