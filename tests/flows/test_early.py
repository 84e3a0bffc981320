"""Slips are answered before Prefect starts, each with its own cause; and progress is shown."""

import os
import pty
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import date

import pytest

from ionogim.deployments.cli.progress import showing_progress
from ionogim.flows.daily import daily
from ionogim.tasks.job import Job
from ionogim.tasks.preprocess import read_ahead, reading_ahead
from ionogim.tasks.runtime.settings import load_settings
from ionogim.tasks.state.unfinished import noted_failures
from tests.flows.support import IONOGIM, environment, long_check, places

WITHOUT_PREFECT = (
    "import sys; sys.modules['prefect.flows'] = sys.modules['numba'] = None; "
    "from ionogim.deployments.cli.main import main; main()"
)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("run", "2020-01-01", "--source=empty"), "is empty"),
        (("backfill", "2020-01-01", "2020-01-09", "--source=empty"), "is empty"),
        (("run", "2045-01-01", "--source=input"), "future"),
        (("run", "2020-02-01", "--source=input"), "holds days from 2020-01-01 to 2020-01-03"),
        (("run", "2020-01-01", "--source=input", "--out=file/out"), "cannot write to the output folder"),
    ],
)
def test_the_true_cause_comes_without_prefect(simulated, tmp_path, arguments, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "file").touch()
    (tmp_path / "input").symlink_to(simulated)
    command = [sys.executable, "-c", WITHOUT_PREFECT, *arguments]
    variables = environment(IONOGIM_STOR="x", PREFECT_API_URL=None)
    result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    warning, message = result.stderr.split("\n", 1)
    assert warning == "IONOGIM_STOR is no setting, and is ignored; did you mean IONOGIM_STORE?"
    assert (result.returncode, message[:9]) == (1, "ionogim: ")
    assert cause in message


def test_a_misspelt_station_is_named_before_prefect_starts(simulated, tmp_path):
    command = [sys.executable, "-c", WITHOUT_PREFECT, "run", "2020-01-01", "--exclude=0S07", "--exclude=S001"]
    command += map(str, places(tmp_path, simulated))
    result = subprocess.run(command, env=environment(PREFECT_API_URL=None), capture_output=True, text=True)
    assert result.stderr.splitlines()[0] == (
        "0S07 is excluded, but no station of that name has a file; the nearest name is S007"
    )
    assert "S001" not in result.stderr


def test_an_early_failure_is_noted_and_alerted(ionogim, webhook, simulated, tmp_path):
    for day in ("2020-02-01", "2020-02-01", "2045-01-01"):
        assert ionogim("run", day, *places(tmp_path, simulated), "--alert", webhook.url).status == 1
    assert [title for title, _ in webhook.messages] == ["ionogim 2020-02-01: failed"]
    assert list(map(str, noted_failures(str(tmp_path / "gim.zarr"), ()))) == ["2020-02-01"]


@long_check
def test_a_terminal_gets_bars(prefect, simulated, shared_cache, tmp_path):
    ours, theirs = pty.openpty()
    command = [*IONOGIM, "backfill", "2020-001", "2020-001", "--preset=classic"]
    command += map(str, places(tmp_path, simulated, shared_cache))
    variables = environment(TERM="xterm", COLUMNS=120)
    with subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # which is how a terminal says that the process has closed it
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    assert all(words in shown.decode() for words in ("days", "01 downloads", "01 stations", "16/16", "left"))


@long_check
def test_stations_that_were_read_while_prefect_started_do_not_count_as_cached(
    ionogim, simulated, tmp_path, capsys
):
    where = {name: str(tmp_path / name) for name in ("store", "out", "cache")} | {"source": [str(simulated)]}
    with showing_progress(), reading_ahead():
        read_ahead(Job(load_settings(**where)), date(2020, 1, 1), until=threading.Event()).join()
        daily("2020-01-01", **where)
    assert "(0 from the cache)" in capsys.readouterr().err
    assert "(16 from the cache)" in ionogim("run", "2020-01-01", *places(tmp_path, simulated)).err
