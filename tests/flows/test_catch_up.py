"""One day through its life, as the schedule sees it."""

from datetime import date

from ionocore.archive import records
from ionocore.archive.load import load_solution
from tests.flows.support import metrics_of, places, simulate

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
