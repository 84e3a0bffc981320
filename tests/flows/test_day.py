"""A day with the default preset, as Prefect sees it, and the examples in the flows' docstrings."""

import doctest
import logging
import re
import shutil
from datetime import date
from logging.handlers import BufferingHandler

import pytest
from numpy.linalg import LinAlgError

import ionocore
from ionocore import pipeline
from ionocore.archive import records
from ionocore.errors import NoMapError
from ionocore.shells import refine
from ionogim.flows import backfill, catch_up, daily
from tests.flows.support import actions, metrics_of, places, simulate

DAY = "2020-01-01"


def test_a_good_day_shows_each_step_and_nothing_red_and_outlives_its_layers(
    ionogim, webhook, tmp_path, monkeypatch, caplog
):
    """Its neighbours do not exist, as is usual for a scheduled day."""
    simulate(tmp_path / "input", date.fromisoformat(DAY))
    flags = (
        *places(tmp_path, tmp_path / "input"),
        "--preset=operational",
        "--systems=G",
        "--alert",
        webhook.url,
    )
    catch_up = ("catch-up", "--days=1", f"--end={DAY}", *flags)
    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "50")

    with monkeypatch.context() as broken:
        broken.setattr(refine, "refine", lambda *_, **__: 1 / 0)
        assert ionogim("run", DAY, *flags).out.splitlines()[1].startswith("GRAVE: layers: ")
        assert actions(ionogim(*catch_up)) == [["replace", "ok"]]
    assert [title for title, _ in webhook.messages] == [f"ionogim {DAY} (simulated): grave warning on layers"]
    assert "ZeroDivisionError" in metrics_of(tmp_path, DAY)["warnings"][0]["cause"]
    with pytest.raises(NoMapError, match="--force"):
        ionocore.open_archive(tmp_path / "gim.zarr").maps(DAY, model="fine")

    heard = BufferingHandler(capacity=10_000)
    monkeypatch.setattr(logging.getLogger(), "handlers", [heard])
    caplog.set_level(logging.INFO, "prefect")
    result = ionogim(*catch_up)

    assert (result.status, "Traceback" in result.err) == (0, False)
    assert [record.getMessage() for record in heard.buffer if record.levelno >= logging.WARNING] == []
    endings = [
        (record.task_name, match[1])
        for record in heard.buffer
        if hasattr(record, "task_name")
        and (match := re.match(r"Finished in state (\w+)", record.getMessage()))
    ]
    assert {state for _, state in endings} == {"Completed"}
    steps = "download preprocess reduce stack refine validate archive report alert index"
    assert list(dict.fromkeys(name for name, _ in endings)) == steps.split()
    assert "layers" not in {warning["subject"] for warning in metrics_of(tmp_path, DAY)["warnings"]}
    assert len(list((tmp_path / "out" / DAY).glob("fine/*.gz"))) == 2
    assert ionocore.open_archive(tmp_path / "gim.zarr").maps(DAY, model="fine").sizes["time"] == 97
    assert [title.split(": ")[1] for title, _ in webhook.messages[1:]] == ["cleared, no warning is grave"]


def test_a_system_without_orbits_is_named_only_if_stations_observe_it(ionogim, tmp_path):
    day = date.fromisoformat(DAY)
    simulate(tmp_path / "input", day, systems="GR")
    simulate(tmp_path / "gps", day)
    [orbit] = (tmp_path / "gps").glob("*SP3*")
    shutil.copy(orbit, tmp_path / "input")
    assert ionogim("run", DAY, *places(tmp_path, tmp_path / "input"), "--systems=G,R,E").status == 0
    warnings = metrics_of(tmp_path, DAY)["warnings"]
    assert [warning["subject"] for warning in warnings if warning["kind"] == "missing_system"] == ["GLONASS"]


@pytest.mark.slow
@pytest.mark.parametrize("step", ["reduce", "stack_days"])
def test_a_neighbour_is_optional_whatever_goes_wrong_with_it(
    by_default, simulated, reduced_cache, tmp_path, monkeypatch, step
):
    sound, sick = getattr(pipeline, step), date(2020, 1, 3)

    def failing(first, second, *rest):
        if sick in ([first.window.day] if step == "reduce" else [other.day for other in second]):
            raise LinAlgError("not positive definite")
        return sound(first, second, *rest)

    if step == "reduce":
        shutil.rmtree(*reduced_cache.glob(f"*/{sick}"))
    monkeypatch.setattr(pipeline, step, failing)
    monkeypatch.setenv("IONOGIM_LAYERS", "false")
    assert by_default("run", "2020-01-02", *places(tmp_path, simulated, reduced_cache)).status == 0
    record = records.current(tmp_path / "gim.zarr", date(2020, 1, 2))
    assert record.provenance.stacked_days == (DAY,)
    [warning] = [warning for warning in record.metrics["warnings"] if warning["kind"] == "neighbour"]
    assert (warning["subject"], warning["severity"]) == (str(sick), "notice")
    assert "LinAlgError" in warning["cause"]


def test_the_flows_examples(ionogim, simulated, shared_cache, tmp_path, monkeypatch):
    shutil.copytree(simulated, tmp_path / "input")
    (tmp_path / "ionogim.toml").write_text('source = ["input"]')
    monkeypatch.setenv("IONOGIM_CACHE", str(shared_cache))
    for flow in (daily.daily, catch_up.catch_up, backfill.backfill):
        examples = doctest.DocTestParser().get_doctest(
            flow.fn.__doc__, {flow.fn.__name__: flow}, flow.name, None, 0
        )
        failed, attempted = doctest.DocTestRunner().run(examples)
        assert (failed, attempted > 0) == (0, True)
