"""``ionogim live`` on simulated files in a folder. The soak test has the archives, the hours and the faults."""

import gzip
import json
import shutil
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import ionocore
from benchmarks.update import pieces
from ionocore.archive.group import load_solution
from ionocore.archive.live import latest_update
from ionocore.archive.writer import publish
from ionocore.formats.ionex import parse_ionex
from ionogim.flows import live as flows
from ionogim.tasks.state.leases import live_turn
from tests.flows.support import DAYS, places

AT = datetime(2020, 1, 2, 7, 40)


def quarters_before(at, source, folder):
    """The source with its observations in files of 15 minutes, and none from that time on."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*O.rnx.gz"))
    for file in source.glob("*O.rnx.gz"):
        text = gzip.decompress(file.read_bytes())
        for start, piece in pieces(text, lambda t: t < at and t.replace(minute=t.minute // 15 * 15)):
            if start and start > at - timedelta(hours=12):
                (folder / f"{file.name[:12]}{start:%Y%j%H%M}_15M_05M_GO.rnx").write_bytes(piece)
    return folder


def maps_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.INX.gz")}


@pytest.mark.slow
def test_nothing_from_after_the_time_enters(ionogim, simulated, plain_run, tmp_path):
    """One archive has a later day, and its source has whole files. The other has only what existed at the time."""
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    for folder, days in {whole: DAYS[:2], cut: DAYS[:1]}.items():
        for day in days:
            solved = load_solution(plain_run(simulated, day) / "gim.zarr", date.fromisoformat(day))
            publish(folder / "gim.zarr", solved, {})
    for folder, source in {whole: simulated, cut: quarters_before(AT, simulated, cut / "source")}.items():
        result = ionogim("live", "--at", AT.isoformat(), *places(folder, source))
        assert result.status == 0, result.err
        assert "from simulated data\nThe observations end at 2020-01-02T07:40:00Z" in result.out
    assert maps_in(whole / "out/live") == maps_in(cut / "out/live") != {}
    for ours, theirs in zip(*(latest_update(f / "gim.zarr").days for f in (whole, cut)), strict=True):
        np.testing.assert_array_equal(ours.harmonics.coefficients_tecu, theirs.harmonics.coefficients_tecu)
        assert ours.biases == theirs.biases

    older = ionogim("live", "--at", "2020-01-02T07:00", *places(whole, simulated))
    assert older.status == 2 and "has a later update" in older.message


@pytest.mark.slow
def test_an_empty_store_gets_all_three_models_and_files_that_say_what_they_are(
    by_default, simulated, tmp_path
):
    at = datetime(2020, 1, 1, 5)
    result = by_default("live", "--at", at.isoformat(), *places(tmp_path, simulated))
    assert result.status == 0, result.err
    folder = tmp_path / "out/live"
    latest = json.loads((folder / "latest.json").read_text())
    assert len(latest["files"]) == 6 and len(latest["stations"]) == 16
    with pytest.warns(UserWarning, match="stale"):
        archive = ionocore.open_archive(tmp_path / "gim.zarr", live=True)
        times = [at + timedelta(hours=hours) for hours in (-1, 1, 40)]
        assert list(archive.product_class(times)) == ["live", "forecast", "forecast"]
        assert np.isfinite(archive.vtec(10, 20, times, model="layered")).all()
        stored_tecu = archive.vtec(10, 20, times[-1])
    for path in latest["files"]:
        data = (folder / path).read_bytes()
        assert data == (folder / path.split("/", 2)[2]).read_bytes()
        ionex = parse_ionex(data, path)
        assert (ionex.issued, ionex.data_end) == (at, at)
        assert (ionex.product_class == "predicted") == (ionex.first_day >= at.date())
    tomorrow = ionocore.read_ionex(folder / "IGM0OPSPRD_20200020000_01D_01H_GIM.INX.gz")
    assert tomorrow.vtec.sel(time=times[-1], lat=10, lon=20) == pytest.approx(stored_tecu, abs=0.11)


@pytest.mark.slow
def test_a_region_gets_its_own_map_and_no_global_one(ionogim, simulated, tmp_path):
    command = ("live", "--at", "2020-01-01T03:00", *places(tmp_path, simulated))
    result = ionogim(*command, "--region", "20,60,-10,40")
    assert result.status == 0, result.err
    assert {path.parent.name for path in (tmp_path / "out/live").rglob("*.INX.gz")} == {"region"}
    today = ionocore.read_ionex(next(tmp_path.glob("out/live/region/IGM0REGNRT_2020001*")))
    assert (today.lat.min(), today.lat.max(), today.lon.max()) == (20, 60, 40)
    assert "region" in ionogim(*command).message


@pytest.mark.parametrize("broken", ["source", "store"])
def test_a_failure_names_its_cause_and_alerts_once(ionogim, webhook, tmp_path, broken):
    if broken == "store":
        (tmp_path / "gim.zarr").symlink_to(tmp_path / "gim.zarr")
    for hour in ("10", "11"):
        flags = (*places(tmp_path, tmp_path / "nowhere"), "--alert", webhook.url)
        result = ionogim("live", "--at", f"2020-01-01T{hour}:00", *flags)
        assert (
            result.status == 1 and {"source": "no such folder", "store": "gim.zarr"}[broken] in result.message
        )
    assert [title for title, _ in webhook.messages] == ["ionogim live: failed"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("at", "words"), [("2199-01-01", "outside"), ("2100-01-01", "it is now"), ("x", "not a time")]
)
def test_an_impossible_time_is_a_wrong_call(ionogim, tmp_path, at, words):
    result = ionogim("live", "--at", at, *places(tmp_path, tmp_path))
    assert result.status == 2 and words in result.message


def test_an_update_is_skipped_while_another_is_made_or_if_it_is_late(ionogim, tmp_path, monkeypatch):
    with live_turn(str(tmp_path / "gim.zarr")) as is_ours:
        result = ionogim("live", *places(tmp_path, tmp_path))
    assert is_ours and (result.status, result.out) == (0, "") and "another update" in result.err
    due = datetime.now(UTC) - flows.LATE - timedelta(minutes=1)
    monkeypatch.setattr(flows, "deployment", SimpleNamespace(id="some"))
    monkeypatch.setattr(flows, "flow_run", SimpleNamespace(scheduled_start_time=due))
    state = flows.live(source=[str(tmp_path)], store=str(tmp_path / "gim.zarr"), return_state=True)
    assert (state.name, state.result()) == ("Skipped", None) and "late" in state.message
