"""The real daily and catch-up flows, driven through a simulated calendar while seeded faults strike."""

import ctypes
import gc
import logging
import os
import random
import re
import signal
import subprocess
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import psutil
import pytest
import time_machine

from ionocore.archive import records
from ionocore.errors import IonogimError
from ionocore.times import days_between
from ionogim.deployments.upkeep import forget_runs
from ionogim.flows.backfill import backfill
from ionogim.flows.catch_up import catch_up
from ionogim.flows.daily import daily
from tests.flows.soak.releases import Publisher, releases
from tests.flows.support import ROOT, assert_same_maps, long_check
from tests.tasks.download.mirrors import Mirrors
from tests.tasks.download.servers import status

DAY = timedelta(days=1)
WINDOW_DAYS = 45


@dataclass(frozen=True)
class Calendar:
    """The dates of the faults are those on which the runs take place."""

    first: date
    last: date
    host_down: list
    store_down: list
    downtime: list
    kills: list
    afterwards: list  # catch-ups that follow the last daily run
    cache_limit_gb: float
    history_days: int
    preset: str = "classic"


def span(first, days):
    return [first + offset * DAY for offset in range(days)]


def short_calendar(preset):
    return Calendar(
        first=date(2023, 12, 30),
        last=date(2024, 1, 1),
        host_down=span(date(2024, 1, 1), 7),
        store_down=[date(2024, 1, 2)],
        downtime=span(date(2024, 1, 7), 10),
        kills=[date(2023, 12, 31)],
        afterwards=[date(2024, 1, 6), date(2024, 1, 17), date(2024, 2, 1), date(2024, 2, 2)],
        cache_limit_gb=0.004,
        history_days=10,
        preset=preset,
    )


def long_calendar(seed):
    """Sixty days over a year's end. Each fault falls at a random place in its own part of them."""
    draw, first = random.Random(seed), date(2023, 12, 3)

    def within(start, end):
        return first + draw.randrange(start, end) * DAY

    return Calendar(
        first=first,
        last=date(2024, 1, 31),
        host_down=span(within(6, 12), 7),
        store_down=span(within(20, 24), 2),
        downtime=span(within(27, 45), 10),
        kills=[within(2, 6), within(12, 20), within(56, 60)],
        afterwards=[date(2024, 2, day) for day in (3, 6, 9, 16, 17)],
        cache_limit_gb=0.04,
        history_days=10,
    )


def memory_in_use_mb():
    """What is allocated and not freed. The process's size would also count freed memory that glibc keeps."""
    if not hasattr(library := ctypes.CDLL(None), "mallinfo2"):
        return psutil.Process().memory_info().rss / 1e6

    class Counts(ctypes.Structure):
        _fields_ = (("bytes", ctypes.c_size_t * 10),)

    library.mallinfo2.restype = Counts
    counts = library.mallinfo2().bytes
    return (counts[4] + counts[7]) / 1e6  # hblkhd and uordblks in malloc.h


class Soak:
    def __init__(self, calendar, folder, mirrors, prefect, caplog, seed):
        self.calendar, self.folder, self.mirrors, self.prefect = calendar, folder, mirrors, prefect
        self.caplog, self.random = caplog, random.Random(seed)
        self.days = days_between(calendar.first, calendar.last)
        self.publisher = Publisher(mirrors, releases(self.days, folder / "simulated", self.random))
        self.seen = defaultdict(set)  # the files that were in reach when a day was solved
        self.solves, self.needless = Counter(), []
        self.real_times, self.sizes = {}, []
        (folder / "disk").mkdir()

    def live_through(self, today):
        calendar = self.calendar
        self.mirrors["aiub"].fault = status(503) if today in calendar.host_down else None
        self.mount(broken=today in calendar.store_down)
        self.real_times[today] = datetime.now(UTC)
        if today - DAY in self.days:
            morning = datetime.combine(today, time(7), UTC)
            if today in calendar.kills:
                self.kill_a_run(morning)
            else:
                self.run(morning, daily)
        last = min(today - DAY, calendar.last)
        days = (last - calendar.first).days + 1
        arguments = (
            {} if days > WINDOW_DAYS + 10 and last == today - DAY else {"days": days, "end": str(last)}
        )
        rows = self.run(datetime.combine(today, time(19), UTC), lambda: catch_up(**arguments))
        forgotten = [
            real for day, real in self.real_times.items() if (today - day).days >= calendar.history_days
        ]
        if forgotten:
            forget_runs(max(forgotten))
        self.measure()
        return rows

    def run(self, now, flow):
        self.publisher.advance(now)
        self.mirrors.reset()
        self.caplog.clear()
        result = None
        with time_machine.travel(now), suppress(IonogimError):
            result = flow()
        solved = re.findall(r"(\d{4}-\d\d-\d\d): making the maps", "\n".join(self.caplog.messages))
        for day in map(date.fromisoformat, solved if (self.folder / "mount").exists() else ()):
            inputs = self.publisher.inputs([day] if self.calendar.preset == "classic" else span(day - DAY, 3))
            if inputs <= self.seen[day]:
                self.needless.append((now, day))
            self.seen[day] |= inputs
            self.solves[day] += 1
        return result

    def kill_a_run(self, now):
        self.publisher.advance(now)
        arguments = [now.isoformat(), self.random.randrange(2, 30), now.date() - DAY]
        command = [sys.executable, "-m", "tests.flows.soak.victim", *map(str, arguments)]
        assert subprocess.run(command, cwd=ROOT, capture_output=True).returncode == -signal.SIGKILL
        # Files bear the real time, and the dead run's claims must age by the simulated one.
        for claim in self.folder.glob("cache/*/claims/*"):
            os.utime(claim, (now.timestamp(), now.timestamp()))

    def mount(self, broken):
        """The store lies behind a link, and a link to itself makes every access fail."""
        link = self.folder / "mount"
        link.unlink(missing_ok=True)
        link.symlink_to(link if broken else self.folder / "disk")

    def measure(self):
        self.caplog.clear()
        gc.collect()
        cache_gb = sum(file.stat().st_size for file in self.folder.glob("cache/**/*")) / 1e9
        runs = self.prefect.request("POST", "/flow_runs/count", json={}).json()
        self.sizes.append((cache_gb, runs, memory_in_use_mb()))


@pytest.mark.parametrize(
    ("calendar", "seed"),
    [
        pytest.param(short_calendar("classic"), 1, id="short"),
        pytest.param(
            short_calendar("operational"), 2, id="stacked", marks=[long_check, pytest.mark.timeout(1800)]
        ),
        pytest.param(long_calendar(3), 3, id="long", marks=[long_check, pytest.mark.timeout(7200)]),
    ],
)
def test_every_day_heals(calendar, seed, call, prefect, webhook, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "ionogim")
    store, clean = tmp_path / "mount/gim.zarr", tmp_path / "clean"
    with Mirrors(tmp_path / "mirrors", only=("aiub", "bkg", "cas")) as mirrors:
        (tmp_path / "ionogim.toml").write_text(
            f'store = "{store}"\nout = "{tmp_path}/out"\ncache = "{tmp_path}/cache"\nalert = ["{webhook.url}"]\n'
            f'preset = "{calendar.preset}"\nsystems = ["G"]\nmin_stations = 8\nlayers = false\n'
            + "[alerts]\nthreshold_tecu = 50\n"
            + mirrors.toml(cache_limit_gb=calendar.cache_limit_gb, retries=0)
        )
        monkeypatch.setenv("IONOGIM_CONFIG", str(tmp_path / "ionogim.toml"))
        soak = Soak(calendar, tmp_path, mirrors, prefect, caplog, seed)
        for today in [day + DAY for day in soak.days] + calendar.afterwards:
            if today not in calendar.downtime:
                rows = soak.live_through(today)
        titles = [title for title, _ in webhook.messages]
        with time_machine.travel(datetime.combine(today, time(23), UTC)):
            places = {"store": f"{clean}/gim.zarr", "out": f"{clean}/out", "cache": f"{clean}/cache"}
            backfill(str(calendar.first), str(calendar.last), **places)
    print(*titles, f"{soak.solves.total()} solves", *soak.sizes, sep="\n")

    assert {(row.action, row.status, row.note) for row in rows} == {("skip", "ok", "final")}
    assert_same_maps(store, clean / "gim.zarr", soak.days)
    for day in soak.days:
        healed, fresh = (records.current(url, day).metrics for url in (store, clean / "gim.zarr"))
        assert (healed["solution_id"], healed["warnings"]) == (fresh["solution_id"], fresh["warnings"])
        for centre in ("code", "igs"):  # a later validation reads the maps as the archive rounds them
            assert healed["vtec"][centre]["reference"] == fresh["vtec"][centre]["reference"]
            assert healed["vtec"][centre]["rms_tecu"] == pytest.approx(
                fresh["vtec"][centre]["rms_tecu"], abs=0.01
            )
    assert soak.needless == []

    assert max(Counter(titles).values()) == 1
    assert any(title.endswith("failed") for title in titles)
    late = {title[:18] for title in titles if "still unvalidated" in title}
    assert late == {title[:18] for title in titles if "the map is validated" in title} != set()

    cache_gb, runs, memory_mb = zip(*soak.sizes, strict=True)
    assert max(cache_gb) <= calendar.cache_limit_gb
    assert runs[-1] < max(runs)
    assert memory_mb[-1] < memory_mb[len(memory_mb) // 2] + 150
