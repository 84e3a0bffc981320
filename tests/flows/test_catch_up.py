"""One day through its life, as the schedule sees it."""

import logging
from datetime import UTC, date, datetime
from logging.handlers import BufferingHandler

import time_machine

from ionocore.archive import records
from ionocore.archive.group import load_solution
from ionocore.storage import Folder
from tests.flows.support import actions, metrics_of, places, simulate

DAY = date(2020, 1, 1)


def test_rapid_and_unvalidated_then_validated_then_final(ionogim, prefect, webhook, tmp_path, monkeypatch):
    source, store = tmp_path / "source", tmp_path / "gim.zarr"
    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "50")

    def catch_up():
        result = ionogim(
            "catch-up", "--days=1", f"--end={DAY}", *places(tmp_path, source), "--alert", webhook.url
        )
        return result.status, *result.out.splitlines()[1].split()[1:3], "solving" in result.err

    def state():
        record, metrics = records.current(store, DAY), metrics_of(tmp_path, DAY)
        assert record.metrics == metrics
        return record.product_class, (metrics["vtec"]["code"] or {}).get("product_class")

    source.mkdir()
    assert catch_up() == (1, "make", "failed", False)

    simulate(source, DAY, orbit_class="rapid", with_reference=False)
    assert catch_up() == (0, "make", "unvalidated", True)
    assert state() == ("rapid", None)
    assert catch_up() == (0, "skip", "unvalidated", False)
    rapid = records.current(store, DAY).solution_id

    simulate(source, DAY, orbit_class="rapid", reference_class="rapid")
    assert catch_up() == (0, "validate", "ok", False)
    assert state() == ("rapid", "rapid")
    assert records.current(store, DAY).solution_id == rapid

    simulate(source, DAY, stations=18)
    assert catch_up() == (0, "replace", "ok", True)
    assert state() == ("final", "final")
    assert len(metrics_of(tmp_path, DAY)["stations"]["used"]) == 18
    assert [path.name[:10] for path in (tmp_path / "out" / str(DAY)).glob("*.gz")] == ["IGM0OPSFIN"] * 2
    assert load_solution(store, DAY, rapid).provenance.product_class == "rapid"
    assert catch_up() == (0, "skip", "ok", False)

    assert [
        title.removeprefix(f"ionogim {DAY}").removeprefix(" (simulated)") for title, _ in webhook.messages
    ] == [
        ": failed",
        ": cleared, the day has a map",
        ": still unvalidated more than 72 h after its end",
        ": cleared, the map is validated",
    ]


def test_a_day_without_orbits_gets_no_flow_run(ionogim, prefect, simulated, tmp_path):
    result = ionogim("catch-up", "--days=1", "--end=2019-06-15", *places(tmp_path, simulated))
    assert (result.status, actions(result)) == (1, [["make", "failed"]])
    assert "nothing for 2019-06-15" in result.out
    named = {"flow_runs": {"name": {"like_": "2019-06-15"}}}
    runs = prefect.request("POST", "/flow_runs/filter", json=named).json()
    assert [run["name"] for run in runs] == ["catch-up to 2019-06-15"]


def test_a_failed_catch_up_after_a_downtime_forgets_nothing_and_alerts_once(
    ionogim, simulated, shared_cache, webhook, tmp_path, monkeypatch
):
    source, store = tmp_path / "source", tmp_path / "gim.zarr"
    monkeypatch.setenv("IONOGIM_CATCH_UP_DAYS", "1")
    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "50")
    heard = BufferingHandler(capacity=10_000)
    monkeypatch.setattr(logging.getLogger(), "handlers", [heard])
    Folder(store).write("operations/caught-up", b"2019-12-31")

    def catch_up():
        with time_machine.travel(datetime(2020, 1, 4, 13, tzinfo=UTC)):
            return actions(
                ionogim("catch-up", *places(tmp_path, source, shared_cache), "--alert", webhook.url)
            )

    source.mkdir()
    assert catch_up() == [["make", "failed"]] * 3
    assert [record.getMessage() for record in heard.buffer if record.exc_info] == []
    assert "2020-01-02" in (tmp_path / "out/index.html").read_text()
    source.rmdir()
    source.symlink_to(simulated)
    assert catch_up() == [["make", "ok"]] * 3
    assert [title for title, _ in webhook.messages] == [
        "ionogim 2020-01-01 to 2020-01-03: 3 days failed",
        "ionogim 2020-01-01 to 2020-01-03: 3 days cleared, the day has a map",
    ]
    assert catch_up() == [["skip", "ok"]]

    (store / "current/2020/2020-01-01.final.json").write_text('{"gro')
    assert catch_up() == [["replace", "ok"], ["skip", "ok"]]
