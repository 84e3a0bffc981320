import shutil
import signal

import pytest

from ionocore.archive import records
from tests.flows.support import (
    IONOGIM,
    actions,
    assert_same_maps,
    long_check,
    maps_of,
    places,
    running,
    wait_for,
)

DAYS = ("2020-01-01", "2020-01-02", "2020-01-03")
RANGE = ("backfill", "2019-12-31", "2020-01-03")


def kill_midway(command, folder):
    """Once a first day is in the archive."""
    with running([*IONOGIM, *command], folder / "killed.log") as process:
        wait_for(lambda: list(folder.glob("gim.zarr/current/*/*.json")), 400, process)
        process.send_signal(signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert 1 <= len(records.history(folder / "gim.zarr")) < len(DAYS)


@long_check
def test_it_resumes_after_a_kill_and_sends_one_digest(
    ionogim, simulated, plain_run, webhook, tmp_path, monkeypatch
):
    plain = plain_run(simulated, *reversed(DAYS))
    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "0")
    command = (*RANGE, *places(tmp_path, simulated), "--alert", webhook.url)
    assert actions(ionogim(*command, "--dry-run")) == [["would", "make"]] * 4
    assert list(tmp_path.iterdir()) == []

    kill_midway(command, tmp_path)
    result = ionogim(*command)

    assert result.status == 1
    assert "no map for 2019-12-31" in result.message
    assert "remaining" in result.err
    assert [status for _, status in actions(result)] == ["failed", "alert", "alert", "alert"]
    assert tuple(maps_of(tmp_path / "gim.zarr")) == DAYS
    assert_same_maps(tmp_path / "gim.zarr", plain / "gim.zarr", DAYS)
    assert all(f"{day}/report.html" in (tmp_path / "out/index.html").read_text() for day in DAYS)

    shutil.rmtree(tmp_path / "out" / DAYS[0])
    result = ionogim(*command)
    assert [action for action, _ in actions(result)] == ["make", "complete", "skip", "skip"]
    assert "solving" not in result.err
    assert len(list((tmp_path / "out" / DAYS[0]).iterdir())) == 4
    assert [title for title, _ in webhook.messages] == [
        "ionogim backfill 2019-12-31 to 2020-01-03: 1 failed, 3 above the threshold"
    ]

    assert actions(ionogim(*command, "--dry-run", "--preset=operational"))[1:] == [["would", "replace"]] * 3
    result = ionogim("backfill", DAYS[2], DAYS[2], "--force", *places(tmp_path, simulated))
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
        assert_same_maps(folder / "gim.zarr", unbroken / "gim.zarr", DAYS)
