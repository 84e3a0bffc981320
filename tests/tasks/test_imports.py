"""What a fresh process has, and has not, once it has imported a module."""

import subprocess
import sys

import pytest

from tests.flows.support import environment


def output_of(code):
    done = subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("module", "slow"),
    [("main", {"numpy", "pydantic", "prefect"}), ("early", {"prefect"})],
)
def test_commands_start_without_the_slow_libraries(module, slow):
    loaded = output_of(f"import sys, ionogim.deployments.cli.{module}; print(*sys.modules)")
    assert not slow & set(loaded.split())


def test_a_worker_that_has_only_imported_a_task_logs_no_traceback_for_an_expected_failure():
    logged = output_of(
        "import logging, ionogim.tasks.download.step; from ionocore.errors import DayError\n"
        "for error in (DayError('expected'), KeyError('surprise')):\n"
        "    logging.getLogger('prefect.engine').error('failed', exc_info=error)"
    )
    assert "surprise" in logged and "expected" not in logged
