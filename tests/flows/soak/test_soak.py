"""The real daily and catch-up flows, driven through a simulated calendar while seeded faults strike.

Each catch-up is the routine one, with no argument and the default window. The archives have files only for
the calendar's days, so the other days of a window can never be made. The long form has the default preset, with
stacking and layers, and the short one the classic preset. ``pytest -s`` shows the figures.
"""

import os
import random
import re
from collections import Counter, defaultdict
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import pytest

from ionocore.archive import records
from ionocore.times import days_between, parse_day
from ionogim.deployments.upkeep import KEPT, forget_runs
from ionogim.tasks.runtime.settings import Settings
from tests.flows.soak.production import die_at_write, leak_strings, production, run_flow
from tests.flows.soak.releases import Publisher, releases
from tests.flows.support import assert_same_layered_days, assert_same_maps, long_check
from tests.tasks.download.mirrors import Mirrors
from tests.tasks.download.servers import status

DAY = timedelta(days=1)
WINDOW_DAYS = Settings.model_fields["catch_up_days"].default
HOSTS = ("aiub", "bkg", "cas")
GROWTH_LIMIT_MB = 150


@dataclass(frozen=True)
class Calendar:
    """The dates of the faults are those on which the runs take place."""

    first: date
    last: date
    host_down: list  # the host of CODE's products
    store_down: list
    downtime: list  # nothing runs, and on the date after it no host answers, so that catch-up fails
    kills: list
    afterwards: list  # catch-ups that follow the last daily run
    cache_limit_gb: float

    @property
    def blackout(self):
        return self.downtime[-1] + DAY


def span(first, days):
    return [first + offset * DAY for offset in range(days)]


SHORT = Calendar(
    first=date(2023, 12, 30),
    last=date(2024, 1, 1),
    host_down=[date(2024, 1, 1), date(2024, 2, 18)],
    store_down=[date(2024, 1, 2)],
    downtime=span(date(2024, 1, 3), WINDOW_DAYS),
    kills=[date(2023, 12, 31)],
    afterwards=[date(2024, 2, day) for day in (17, 18, 29)],
    cache_limit_gb=0.0015,
)
LONG = Calendar(
    first=date(2023, 11, 15),
    last=date(2024, 1, 19),
    host_down=span(date(2024, 1, 7), 7),
    store_down=span(date(2024, 1, 15), 2),
    downtime=span(date(2023, 11, 18), WINDOW_DAYS + 1),
    kills=[date(2023, 11, 17), date(2024, 1, 6), date(2024, 1, 18)],
    afterwards=[date(2024, 1, 27), date(2024, 2, 3), date(2024, 2, 4)],
    cache_limit_gb=0.04,
)


class Soak:
    def __init__(self, calendar, folder, mirrors, prefect, process, seed):
        self.calendar, self.folder, self.mirrors, self.prefect = calendar, folder, mirrors, prefect
        self.process, self.random = process, random.Random(seed)
        self.days = days_between(calendar.first, calendar.last)
        self.publisher = Publisher(mirrors, releases(self.days, folder / "simulated", self.random))
        self.seen = defaultdict(set)  # the files that were in reach when a day was solved
        self.solves, self.needless = Counter(), []
        self.real_times, self.sizes, self.forgotten_runs = {}, [], 0
        self.overdue = []  # the days without a map that had left the window when a catch-up failed
        (folder / "disk").mkdir()

    def live_through(self, today):
        calendar = self.calendar
        down = HOSTS if today == calendar.blackout else ["aiub"] * (today in calendar.host_down)
        for host in HOSTS:
            self.mirrors[host].fault = status(503) if host in down else None
        self.mount(broken=today in calendar.store_down)
        self.real_times[today] = datetime.now(UTC)
        if today - DAY in self.days:
            morning = datetime.combine(today, time(7), UTC)
            if today in calendar.kills:
                self.kill_a_run(morning)
            else:
                self.run(morning, "daily")
        rows = self.run(datetime.combine(today, time(19), UTC), "catch-up")
        if today == calendar.blackout:
            assert rows is None
            old = [day for day in self.days if (today - day).days >= WINDOW_DAYS]
            self.overdue = [day for day in old if not records.current(self.folder / "mount/gim.zarr", day)]
        self.forget(min(real for day, real in self.real_times.items() if today - day < KEPT))
        self.measure(today)

    def run(self, now, flow):
        self.publisher.advance(now)
        self.mirrors.reset()
        result, solved = self.process.call(run_flow, now, flow)
        for day in solved if (self.folder / "mount").exists() else ():
            inputs = self.publisher.inputs(span(day - DAY, 3))
            if inputs <= self.seen[day]:
                self.needless.append((now, day))
            self.seen[day] |= inputs
            self.solves[day] += 1
        return result

    def kill_a_run(self, now):
        self.publisher.advance(now)
        with production() as victim:
            victim.call(die_at_write, self.random.randrange(2, 30))
            with pytest.raises(BrokenProcessPool):
                victim.call(run_flow, now, "daily")
        # Files bear the real time, and the dead run's claims must age by the simulated one.
        for claim in self.folder.glob("cache/*/claims/*"):
            os.utime(claim, (now.timestamp(), now.timestamp()))

    def mount(self, broken):
        """The store lies behind a link, and a link to itself makes every access fail."""
        link = self.folder / "mount"
        link.unlink(missing_ok=True)
        link.symlink_to(link if broken else self.folder / "disk")

    def forget(self, ended_before):
        """Prefect's server keeps the real time, so that is what its runs are aged by."""
        before = self.count_runs()
        forgotten = forget_runs(ended_before)
        assert self.count_runs() == before - forgotten
        self.forgotten_runs += forgotten

    def count_runs(self):
        return self.prefect.request("POST", "/flow_runs/count", json={}).json()

    def measure(self, today):
        cache_gb = sum(file.stat().st_size for file in self.folder.glob("cache/**/*") if file.is_file()) / 1e9
        runs, resident_mb = self.count_runs(), self.process.resident_mb()
        self.sizes.append((today, cache_gb, resident_mb))
        print(
            f"{today}: {self.solves.total()} solves so far, cache {1000 * cache_gb:.1f} MB, {runs} runs in "
            f"Prefect, resident {resident_mb:.0f} MB, CPU {self.process.cpu_s():.0f} s",
            flush=True,
        )


def days_told(messages, words):
    """The days that messages with these words are about. One on several days has lines like "A to B, C: words"."""
    lines = [
        line
        for title, body in messages
        if words in title
        for line in (body.splitlines() if " days " in title else [title])
    ]
    heads = " ".join(line.partition(": ")[0] for line in lines if words in line)
    spans = re.findall(r"(\d{4}-\d\d-\d\d)(?: to (\d{4}-\d\d-\d\d))?", heads)
    return {day for first, last in spans for day in days_between(parse_day(first), parse_day(last or first))}


@pytest.mark.parametrize(
    ("calendar", "seed", "preset"),
    [
        pytest.param(SHORT, 1, "classic", id="short", marks=pytest.mark.timeout(1800)),
        pytest.param(LONG, 3, "operational", id="long", marks=[long_check, pytest.mark.timeout(14400)]),
    ],
)
def test_every_day_heals(calendar, seed, preset, prefect, webhook, tmp_path, monkeypatch):
    store, clean = tmp_path / "mount/gim.zarr", tmp_path / "clean"
    monkeypatch.setenv("IONOGIM_CONFIG", str(tmp_path / "ionogim.toml"))
    with Mirrors(tmp_path / "mirrors", only=HOSTS) as mirrors, production() as process:
        (tmp_path / "ionogim.toml").write_text(
            f'store = "{store}"\nout = "{tmp_path}/out"\ncache = "{tmp_path}/cache"\nalert = ["{webhook.url}"]\n'
            + f'preset = "{preset}"\nsystems = ["G"]\nmin_stations = 8\n[alerts]\nthreshold_tecu = 50\n'
            + mirrors.toml(cache_limit_gb=calendar.cache_limit_gb, retries=0)
        )
        soak = Soak(calendar, tmp_path, mirrors, prefect, process, seed)
        for today in [day + DAY for day in soak.days] + calendar.afterwards:
            if today not in calendar.downtime:
                soak.live_through(today)
        messages = list(webhook.messages)
        backfill = (
            datetime.combine(today, time(23), UTC),
            "backfill",
            str(calendar.first),
            str(calendar.last),
        )
        rows, _ = process.call(run_flow, *backfill)
        process.call(
            run_flow, *backfill, store=f"{clean}/gim.zarr", out=f"{clean}/out", cache=f"{clean}/cache"
        )
        cpu_s, last_mb = process.cpu_s(), process.resident_mb()
    titles = [title for title, _ in messages]
    dates, cache_gb, resident_mb = zip(*soak.sizes, strict=True)
    # The process keeps freed memory, so its size is its peak. That is first reached when a catch-up has
    # several days in flight, as on the date after the blackout. From then on it must not grow.
    warm_mb = resident_mb[dates.index(calendar.blackout + DAY)]
    print(
        *titles,
        f"{len(soak.days)} simulated days, {soak.solves.total() / len(soak.days):.1f} solves a day, "
        f"{len(soak.needless)} of them needless; {len(titles)} alerts; CPU {cpu_s:.0f} s",
        f"Resident size: {warm_mb:.0f} MB once the downtime is made good, {last_mb:.0f} MB after the clean backfill",
        f"Cache: at most {1000 * max(cache_gb):.1f} MB of {1000 * calendar.cache_limit_gb:.0f} MB",
        sep="\n",
    )

    assert soak.overdue
    assert {(row.action, row.status, row.note) for row in rows} == {("skip", "ok", "final")}
    (assert_same_maps if preset == "classic" else assert_same_layered_days)(
        store, clean / "gim.zarr", soak.days
    )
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
    assert days_told(messages, "unvalidated") == days_told(messages, "the map is validated") != set()

    assert max(cache_gb) <= calendar.cache_limit_gb
    assert soak.forgotten_runs >= len(soak.days)
    assert max(*resident_mb, last_mb) < warm_mb + GROWTH_LIMIT_MB


def test_the_measure_of_memory_sees_a_leak_of_python_strings():
    with production() as process:
        before_mb = process.resident_mb()
        process.call(leak_strings, 1_700_000)  # of 160 bytes each, and 8 in the list: 286 MB
        grown_mb = process.resident_mb() - before_mb
    print(f"A leak of 286 MB shows as {grown_mb:.0f} MB")
    assert grown_mb > 250 > GROWTH_LIMIT_MB
