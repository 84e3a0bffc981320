"""Backfills with the default settings, killed and resumed."""

import shutil
import signal

import pytest

from ionocore.archive import records
from tests.flows.support import (
    DAYS,
    IONOGIM,
    actions,
    assert_same_layered_days,
    fingerprint,
    long_check,
    maps_of,
    places,
    running,
    wait_for,
)

RANGE = ("backfill", "2019-12-31", "2020-01-03")


def files_of(folder, day):
    return {path.relative_to(folder) for path in (folder / "out" / day).rglob("*")}


def kill_midway(command, folder):
    """Once a first day is in the archive."""
    with running([*IONOGIM, *command], folder / "killed.log") as process:
        wait_for(lambda: list(folder.glob("gim.zarr/current/*/*.json")), 400, process)
        process.send_signal(signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert 1 <= len(records.history(folder / "gim.zarr")) < len(DAYS)


@pytest.mark.timeout(900)
def test_it_resumes_after_a_kill_and_sends_one_digest(
    by_default, simulated, default_run, reduced_cache, webhook, tmp_path, monkeypatch
):
    """The last day is solved anew, and the first two are found in the cache."""
    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "0")
    shutil.rmtree(*reduced_cache.glob(f"*/{DAYS[2]}"))
    before = fingerprint(tmp_path)
    command = (*RANGE, *places(tmp_path, simulated), "--alert", webhook.url)
    assert actions(by_default(*command, "--dry-run")) == [["would", "make"]] * 4
    assert (list(tmp_path.iterdir()), fingerprint(tmp_path)) == ([reduced_cache], before)

    kill_midway(command, tmp_path)
    result = by_default(*command)

    assert result.status == 1
    assert "no map for 2019-12-31" in result.message
    assert "remaining" in result.err
    assert [status for _, status in actions(result)] == ["failed", "alert", "alert", "alert"]
    assert tuple(maps_of(tmp_path / "gim.zarr")) == DAYS
    assert_same_layered_days(tmp_path / "gim.zarr", default_run / "gim.zarr", DAYS)
    assert all(f"{day}/report.html" in (tmp_path / "out/index.html").read_text() for day in DAYS)

    shutil.rmtree(tmp_path / "out" / DAYS[0])
    result = by_default(*command)
    assert [action for action, _ in actions(result)] == ["make", "complete", "skip", "skip"]
    assert "solving" not in result.err
    assert files_of(tmp_path, DAYS[0]) == files_of(default_run, DAYS[0])
    assert [title for title, _ in webhook.messages] == [
        "ionogim backfill 2019-12-31 to 2020-01-03: 1 failed, 3 above the threshold"
    ]

    assert actions(by_default(*command, "--dry-run", "--preset=classic"))[1:] == [["would", "replace"]] * 3
    result = by_default("backfill", DAYS[2], DAYS[2], "--force", *places(tmp_path, simulated))
    assert (result.status, actions(result)) == (0, [["replace", "alert"]])


@long_check
@pytest.mark.timeout(1800)
def test_real_days_with_the_default_preset_depend_on_no_kill_and_no_order(real_days, tmp_path):
    """Each with its own cache and temporary server."""
    broken, unbroken, reverse = folders = [tmp_path / name for name in ("broken", "unbroken", "reverse")]
    for folder in folders:
        folder.mkdir()
    kill_midway((*RANGE, *places(broken, real_days)), broken)
    for folder in (broken, unbroken):
        with running([*IONOGIM, *RANGE, *places(folder, real_days)], folder / "log") as process:
            assert process.wait() == 1
        assert "nothing for 2019-12-31" in (folder / "log").read_text()
    for day in reversed(DAYS):
        with running([*IONOGIM, "run", day, *places(reverse, real_days)], reverse / "log") as process:
            assert process.wait() == 0
    for folder in (broken, reverse):
        assert tuple(maps_of(folder / "gim.zarr")) == DAYS
        assert_same_layered_days(folder / "gim.zarr", unbroken / "gim.zarr", DAYS)
