"""A run that cannot make its day says why, once, and loses nothing."""

import errno
import shutil
import subprocess
from pathlib import Path

import pytest
from prefect.settings import temporary_settings

from benchmarks.s3 import free_port
from ionocore.archive import records
from tests.flows.support import IONOGIM, environment, places
from tests.tasks.download.mirrors import Mirrors

DAY = "2020-01-01"


@pytest.mark.parametrize(
    ("day", "exclude", "cause"), [("2019-12-31", 0, "nothing for 2019-12-31"), (DAY, 2, "15")]
)
def test_no_orbits_or_too_few_stations(ionogim, simulated, shared_cache, tmp_path, day, exclude, cause):
    stations = sorted({file.name[:4] for file in simulated.glob("*.rnx.gz")})[:exclude]
    result = ionogim(
        "run", day, *places(tmp_path, simulated, shared_cache), f"--exclude={','.join(stations)}"
    )
    assert (result.status, result.out) == (1, "")
    assert cause in result.message
    assert records.history(tmp_path / "gim.zarr") == []
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["index.html"]


def test_losing_many_stations_before_the_solve_is_grave(
    ionogim, simulated, shared_cache, tmp_path, monkeypatch
):
    monkeypatch.setenv("IONOGIM_MIN_STATIONS", "8")
    source = shutil.copytree(simulated, tmp_path / "source")
    for file in sorted(source.glob("*2020001*.rnx.gz"))[:6]:
        file.write_bytes(b"no observations")
    result = ionogim("run", DAY, *places(tmp_path, source, shared_cache))
    assert "GRAVE: network: 6 of its 16 stations are left out" in result.out


def test_a_folder_that_is_no_archive_is_left_alone(ionogim, simulated, tmp_path):
    (tmp_path / "gim.zarr").mkdir()
    (tmp_path / "gim.zarr/thesis.tex").write_text("mine")
    result = ionogim("run", DAY, *places(tmp_path, simulated))
    assert result.status == 1
    assert "gim.zarr" in result.message
    assert [path.name for path in (tmp_path / "gim.zarr").iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("keys", "access was refused"), ("bucket", "bucket does not exist"), ("disk", "the disk is full")],
)
def test_a_store_at_fault_costs_no_work(ionogim, simulated, bucket, tmp_path, monkeypatch, fault, cause):
    store, replace = tmp_path / "gim.zarr" if fault == "disk" else f"{bucket}/gim.zarr", Path.replace

    def full_disk(path, target):
        if path.is_relative_to(store):
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    command = ("run", DAY, "--source", simulated, "--cache", tmp_path / "cache", "--store")
    with monkeypatch.context() as broken:
        if fault == "keys":
            broken.setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
        if fault == "disk":
            broken.setattr(Path, "replace", full_disk)
        result = ionogim(*command, "s3://missing/gim.zarr" if fault == "bucket" else store)
    assert result.status == 1
    assert cause in result.message

    result = ionogim(*command, store)
    assert result.status == 0
    assert "16 stations (16 from the cache)" in result.err


def test_with_every_archive_unreachable(prefect, tmp_path):
    with Mirrors(tmp_path / "mirrors") as mirrors:
        (tmp_path / "gone.toml").write_text(mirrors.toml(timeout_s=15.0, backoff_s=0.5))
    result = subprocess.run(
        [*IONOGIM, "run", DAY, "--config", "gone.toml", "--cache", "cache"],
        cwd=tmp_path,
        env=environment(),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    _, message = f"\n{result.stderr}".split("\nionogim: ")
    assert all(word in message for word in ("aiub", "bkg", "ionogim sources"))


def test_a_prefect_server_that_is_down(call, simulated, tmp_path, monkeypatch):
    url = f"http://127.0.0.1:{free_port()}/api"
    monkeypatch.setenv("PREFECT_API_URL", url)
    with temporary_settings({"api.url": url, "client.max_retries": 0}):
        for command in (["run", DAY, *places(tmp_path, simulated)], ["deploy"]):
            result = call(*command)
            assert result.status == 1
            assert "the Prefect server does not answer" in result.message
