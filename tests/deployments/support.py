"""A Prefect server as its users see it, through the REST API, and ``ionogim serve`` as a real process."""

import time
from contextlib import contextmanager

import httpx

from tests.flows.support import running, wait_for

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
QUIET = {"IONOGIM_SCHEDULE__DAILY": "off", "IONOGIM_SCHEDULE__CATCH_UP": "off"}
BRISK = {"PREFECT_WORKER_QUERY_SECONDS": "1"}


class Api:
    def __init__(self, url, process, auth=None):
        self.url, self.process, self.auth = url, process, auth

    def post(self, path, body):
        def answered():  # 503 means that the database is busy, and Prefect's own client also asks again
            answer = httpx.post(self.url + path, json=body, auth=self.auth, timeout=60)
            return answer.status_code != 503 and answer

        return wait_for(answered).raise_for_status().json()

    def find(self, kind, **query):
        return self.post(f"/{kind}/filter", query)

    def named(self, kind, name):
        return self.find(kind, **{kind: {"name": {"any_": [name]}}})

    def start(self, deployment, **parameters):
        [found] = self.named("deployments", deployment)
        return self.post(f"/deployments/{found['id']}/create_flow_run", {"parameters": parameters})["id"]

    def run(self, run_id):
        return self.find("flow_runs", flow_runs={"id": {"any_": [run_id]}})[0]

    def until(self, condition, timeout_s=300):
        """Asks seldom, since the server shares the cores with the run."""
        return wait_for(lambda: condition() or time.sleep(0.5), timeout_s, self.process)

    def ending(self, run_id):
        return self.until(lambda: (run := self.run(run_id))["state_type"] in ENDED and run)

    def unfinished(self):
        state = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
        return [
            run["name"] for kind in ("flow_runs", "task_runs") for run in self.find(kind, **{kind: state})
        ]


@contextmanager
def serving(command, log, port, **options):
    """The command, once it has applied its deployments to the server at that port."""
    before = log.read_text().count("Prefect's UI: ") if log.exists() else 0
    with running(command, log, **options) as process:
        wait_for(lambda: log.read_text().count("Prefect's UI: ") > before, process=process)
        yield Api(f"http://127.0.0.1:{port}/api", process)
