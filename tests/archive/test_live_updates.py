"""Live updates in the store: whole at every moment, few, and apart from the daily solutions."""

import itertools
import os
import shutil
from dataclasses import asdict, replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import xarray as xr

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive, times
from ionocore.archive import damage, live
from ionocore.archive.live import latest_update, publish_update
from ionocore.archive.origins import LiveWarning
from ionocore.archive.writer import publish
from ionocore.storage import Folder
from tests.archive.checks import assert_rounded, snapshot
from tests.archive.updates import make_update

HOURS = [datetime(2020, 1, 3, hour) for hour in range(24)]


def assert_is(stored, given):
    stored, given = asdict(stored), asdict(given)
    for stored_day, given_day in zip(stored["days"], given["days"], strict=True):
        for name in ("vtec_tecu", "rms_tecu"):
            assert_rounded(stored_day["maps"].pop(name), given_day["maps"].pop(name))
    np.testing.assert_equal(stored, given)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A store with as many updates as are kept."""
    store = tmp_path_factory.mktemp("full")
    for issued in HOURS[: live.UPDATES_KEPT]:
        publish_update(store, make_update(issued))
    return store


@pytest.fixture
def store(full, tmp_path):
    return shutil.copytree(full, tmp_path / "gim.zarr")


def test_an_update_comes_back_from_a_store_that_it_began(anywhere):
    assert latest_update(anywhere) is None
    update = make_update(HOURS[5], (0, 1))
    assert publish_update(anywhere, update)
    assert_is(latest_update(anywhere), update)


def test_only_the_latest_few_are_kept_and_an_earlier_one_displaces_none(store):
    assert publish_update(store, make_update(HOURS[5]))
    assert not publish_update(store, make_update(HOURS[4]))
    assert Folder(store).names("live/updates") == [f"20200103T0{hour}0000.zip" for hour in (1, 2, 5)]
    again = make_update(HOURS[5], seed=99)
    assert publish_update(store, again)
    assert_is(latest_update(store), again)


def test_nothing_but_live_readers_sees_an_update(store):
    assert open_archive(store).days() == []
    assert damage.listing(store) == damage.Listing([], {})
    with pytest.raises(NoMapError):
        open_archive(store).vtec(0, 0, HOURS[1])
    cube = xr.open_zarr(store, chunks=None)
    assert set(cube) == {"vtec", "vtec_rms"}
    assert cube.vtec.sel(time="2020-01-03").isnull().all()
    before = snapshot(store)
    publish_update(store, make_update(HOURS[5]))
    changed = {path for path, stamp in snapshot(store).items() if before.get(path) != stamp}
    assert {path.relative_to(store).parts[0] for path in changed} == {"live"}


def test_simulated_and_real_never_mix(store):
    with pytest.raises(ArchiveError, match="holds simulated days"):
        publish_update(store, make_update(HOURS[5], simulated=False))
    with pytest.raises(ArchiveError, match="holds simulated days"):
        publish(store, make_solution(simulated=False, degree=2), {})


def test_an_update_from_the_future_is_refused(store, monkeypatch):
    monkeypatch.setattr(times, "now", lambda: HOURS[4])
    with pytest.raises(ArchiveError, match="would hide every update"):
        publish_update(store, make_update(HOURS[5]))


def test_a_writer_that_stops_at_any_write_or_deletion_leaves_a_whole_update(full, tmp_path):
    old, new, seen = make_update(HOURS[2]), make_update(HOURS[5]), []
    for last in itertools.count():
        store, steps = shutil.copytree(full, tmp_path / str(last)), itertools.count()

        def stopping(step, steps=steps, last=last):
            def step_or_stop(*arguments, **options):
                if next(steps) >= last:
                    raise KeyboardInterrupt
                step(*arguments, **options)

            return step_or_stop

        with pytest.MonkeyPatch.context() as patch:
            for name in ("write", "delete"):
                patch.setattr(Folder, name, stopping(getattr(Folder, name)))
            try:
                publish_update(store, new)
                break
            except KeyboardInterrupt:
                found = latest_update(store)
        seen.append(found.issued)
        assert_is(found, new if found.issued == new.issued else old)
    assert seen == [old.issued, new.issued, new.issued]


def test_a_reader_whose_updates_are_all_pruned_meanwhile_finds_the_new_one(store, monkeypatch):
    read, later = Folder.read, HOURS[5:8]

    def read_late(folder, key):
        while key.endswith("T020000.zip") and later:
            publish_update(store, make_update(later.pop(0)))
        return read(folder, key)

    monkeypatch.setattr(Folder, "read", read_late)
    assert_is(latest_update(store), make_update(HOURS[7]))


def test_a_damaged_update_is_named_and_the_one_before_serves(store):
    files = sorted((store / "live/updates").iterdir())
    files[-1].write_bytes(files[-1].read_bytes()[:-50])
    with pytest.warns(LiveWarning, match="T020000.zip is damaged"):
        assert latest_update(store).issued == HOURS[1]
    for file in files:
        file.write_bytes(b"")
    with pytest.warns(LiveWarning), pytest.raises(ArchiveError, match="run `ionogim live` again"):
        latest_update(store)


def test_what_a_killed_writer_left_is_removed_in_time(store):
    old, fresh = (store / f"live/updates/.{name}.part" for name in ("old", "fresh"))
    old.touch()
    fresh.touch()
    os.utime(old, (0, 0))
    publish_update(store, make_update(HOURS[5]))
    assert (old.exists(), fresh.exists()) == (False, True)


def test_extracts_are_one_for_each_hour_and_bounded(store, monkeypatch):
    monkeypatch.setattr(live, "EXTRACTS_KEPT", 3)
    late = HOURS[3] + timedelta(minutes=20)
    for issued in (*HOURS[:5], late):
        live.keep_extract(store, issued, issued.isoformat().encode())
    assert list(live.extracts(store, HOURS[0], HOURS[-1])) == [HOURS[2], late, HOURS[4]]
    assert live.extracts(store, late, late) == {late: b"2020-01-03T03:20:00"}


def test_a_day_without_any_roti_cell_is_stored(store):
    update = make_update(HOURS[5])
    (day,) = update.days
    empty = replace(day.roti, **{name: values[:0] for name, values in vars(day.roti).items()})
    publish_update(store, replace(update, days=(replace(day, roti=empty),)))
    assert latest_update(store).days[0].roti.count.size == 0
