import json
import shutil

import pytest

from ionocore import IonogimError
from ionocore.storage import Folder
from ionogim.deployments.cli.status import status
from ionogim.tasks.runtime.errors import UsageError
from tests.deployments.cli.days import WARNINGS


def test_status_shows_days_and_gaps(url, capsys):
    status("2019-12-31", "2020-01-05", store=url)
    _, before, first, *warnings, gap, second, after, total = capsys.readouterr().out.splitlines()
    assert first.split()[:6] == ["2020-01-01", "final", "operational", "alert", "2", "3.46"]
    assert second.split()[:6] == ["2020-01-04", "rapid", "operational", "unvalidated", "-", "-"]
    assert (before, gap, after) == (
        "2019-12-31  no map",
        "2020-01-02  to 2020-01-03: no map",
        "2020-01-05  no map",
    )
    assert total == f"2 simulated days in {url}"
    status(store=url)
    assert capsys.readouterr().out.splitlines()[1:-1] == [first, *warnings, gap, second]


def test_status_refuses_a_wrong_range_and_a_wrong_place(url, tmp_path):
    for days in (("2020-01-02", "2020-01-01"), ("soon",)):
        with pytest.raises(UsageError):
            status(*days, store=url)
    with pytest.raises(IonogimError, match="there is no archive"):
        status(store=str(tmp_path / "typo"))


def test_warnings_are_cut_short_in_a_list_and_cannot_steer_the_terminal(url, capsys):
    status(store=url)
    listed = capsys.readouterr().out
    assert listed.count("warning: ") == 3 and "and 2 more; `ionogim status 2020-01-01`" in listed
    status("2020-01-01", store=url)
    assert capsys.readouterr().out.count(": Its marker is ?[2J?odd.\n") == 5


def test_a_failed_day_has_its_reason_in_text_and_in_json(url, tmp_path, capsys):
    store = str(shutil.copytree(url, tmp_path / "store"))
    for day in ("2020-01-01", "2020-01-03"):  # the first was published after its failure
        Folder(store).write(f"operations/failed/{day}", b"no orbit was found")
    status(store=store)
    assert "2020-01-03  no map; its last run failed: no orbit was found\n" in capsys.readouterr().out
    status(store=store, json=True)
    days = json.loads(capsys.readouterr().out)
    assert [day["status"] for day in days] == ["alert", "missing", "failed", "unvalidated"]
    assert (days[0]["warnings"], days[0]["layers"], days[2]["reason"]) == (
        [warning | {"kind": "unclassified", "severity": "notice"} for warning in WARNINGS],
        True,
        "no orbit was found",
    )


def test_a_store_whose_only_run_failed_says_why(tmp_path, capsys):
    Folder(tmp_path).write("operations/failed/2020-01-03", b"too few stations")
    status(store=str(tmp_path))
    assert "too few stations" in capsys.readouterr().out


def test_a_damaged_note_is_a_warning_on_its_day(url, tmp_path, capsys):
    store = str(shutil.copytree(url, tmp_path / "store"))
    Folder(store).write("operations/made-from/2020/2020-01-04.json", b'{"solution_')
    status("2020-01-04", store=store)
    assert "warning: operations/made-from/2020/2020-01-04.json: is damaged" in capsys.readouterr().out
