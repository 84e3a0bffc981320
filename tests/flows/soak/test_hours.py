"""The real live flow through three simulated days on loopback archives, with the daily flow beside it.

The short form makes eight updates with the classic preset, and the long one every hour's, with the default.
``pytest -s`` shows the figures.
"""

import hashlib
import random
from collections import Counter
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta

import pytest

from ionocore.archive.live import UPDATES_KEPT, latest_update
from ionocore.times import days_between
from ionogim.deployments.upkeep import LIVE_FLOW_NAMES, LIVE_KEPT, forget_runs
from ionogim.tasks.state.cache import Cache
from ionogim.tasks.state.leases import day_lock, live_turn
from tests.flows.soak.hours import DAY, HOUR, issued_in, releases, run_update
from tests.flows.soak.production import production, run_flow
from tests.flows.soak.releases import Publisher
from tests.flows.support import assert_same_maps, fingerprint, long_check
from tests.tasks.download.mirrors import Mirrors
from tests.tasks.download.servers import status

DAYS = days_between(date(2024, 1, 6), date(2024, 1, 8))  # a GPS week ends with the first
START = datetime(2024, 1, 6, 0, 20, tzinfo=UTC)
# All these count the hours from START.
DAILY = (31, 55)
KILL = 32
ONE_HOST_DOWN = range(34, 37)
ALL_HOSTS_DOWN = range(37, 43)
SHORT = (20, 24, 31, KILL, 35, 41, 42, 48)
LONG = range(3, 72)


class Soak:
    def __init__(self, folder, mirrors, prefect):
        self.folder, self.mirrors, self.prefect = folder, mirrors, prefect
        self.store, self.out = folder / "gim.zarr", folder / "out"
        self.publisher = Publisher(mirrors, releases(DAYS, folder / "simulated", random.Random(1)))
        self.downloads, self.real_times = Counter(), {}

    def advance(self, hour):
        self.now = START + hour * HOUR
        self.real_times[hour] = datetime.now(UTC)
        self.publisher.advance(self.now)
        self.mirrors["bkg"].fault = status(503) if hour in (*ONE_HOST_DOWN, *ALL_HOSTS_DOWN) else None
        self.mirrors["whu"].replies = {"USER": "421 Closing."} if hour in ALL_HOSTS_DOWN else {}

    def update(self, process, **keywords):
        """It runs while a day's run holds its lock and its lease."""
        self.mirrors.reset()
        yesterday = self.now.date() - DAY
        try:
            with (
                day_lock(str(self.store), yesterday),
                Cache(str(self.folder / "cache"), 10**9).holding(yesterday),
            ):
                return process.call(run_update, self.now, self.out, **keywords)
        finally:
            served = (self.publisher.out[place] for place in self.mirrors.transfers)
            self.downloads.update((release.path.rpartition("/")[2], release.data) for release in served)

    def daily(self, process):
        """The same day is made in a second place, where no update ever is."""
        without = {name: str(self.folder / "without" / name) for name in ("store", "out", "cache")}
        with_live, without_live = (
            process.call(run_flow, self.now, "daily", **own)[0] for own in ({}, without)
        )
        day = with_live["day"]
        assert with_live["solution_id"] == without_live["solution_id"]
        assert with_live["warnings"] == without_live["warnings"]
        assert_same_maps(self.store, without["store"], [day])
        ours, theirs = (
            {path.name: digest for path, digest in fingerprint(out / day).items() if path.suffix == ".gz"}
            for out in (self.out, self.folder / "without/out")
        )
        assert ours == theirs != {}

    def check(self, latest):
        """The update can be read, and has the newest version of each file that is in reach."""
        update = latest_update(self.store)
        assert timedelta() <= issued_in(self.out / "live") - self.now < 10 * timedelta(minutes=1)
        assert f"{update.issued.isoformat()}Z" == latest["issued"]
        assert [day.day for day in update.days] == days_between(self.now.date() - DAY, self.now.date() + DAY)
        if not self.mirrors["whu"].replies:
            assert update.data_end == self.now.replace(minute=0, tzinfo=None)
        if not self.mirrors["bkg"].fault:
            used = {file.name: file.sha256 for file in update.days[1].provenance.inputs}
            hours = tuple(f"nrt/{self.now - n * HOUR:%j/%H}/" for n in range(1, 9))
            offered = (release for (_, path), release in self.publisher.out.items() if path.startswith(hours))
            for release in offered:
                assert used[release.path.rpartition("/")[2]] == hashlib.sha256(release.data).hexdigest()

    def forget(self, hour):
        """As the upkeep would at that hour. Prefect's server keeps the real time, so its runs are aged by that."""
        young = [real for then, real in self.real_times.items() if (hour - then) * HOUR < LIVE_KEPT]
        forget_runs(min(young), LIVE_FLOW_NAMES)
        since = {"start_time": {"after_": min(self.real_times.values()).isoformat()}}  # other tests share it
        ours = {"flows": {"name": {"any_": LIVE_FLOW_NAMES}}, "flow_runs": since}
        runs = self.prefect.request("POST", "/flow_runs/count", json=ours).json()
        assert runs <= 2 * len(young) + 2  # and the killed ones, which no upkeep ends here
        return runs

    def check_sizes(self, hour):
        runs = self.forget(hour)
        shelves = [path.name for path in self.folder.glob("cache/ionogim-live-cache/2024-??-??")]
        assert min(shelves) >= str(self.now.date() - DAY)
        assert not list(self.folder.glob("cache/ionogim-live-cache/*/arcs-*"))
        assert len(list(self.store.glob("live/updates/*"))) <= UPDATES_KEPT
        maps = len(list(self.out.glob("live/**/*.gz")))
        assert maps == 2 * len(list(self.out.glob("live/updates/*/**/*.gz"))) <= 12
        sizes_mb = [
            sum(path.stat().st_size for path in self.folder.glob(f"{folder}/**/*")) / 1e6
            for folder in ("cache/ionogim-live-cache", "gim.zarr/live", "out/live")
        ]
        print(
            "{:%d %H:%M}: cache {:.1f} MB, store {:.1f} MB, output {:.1f} MB,".format(self.now, *sizes_mb),
            end=" ",
        )
        print(f"{runs} runs in Prefect", flush=True)


@pytest.mark.parametrize(
    ("hours", "preset"),
    [
        pytest.param(SHORT, "classic", id="short", marks=pytest.mark.timeout(1800)),
        pytest.param(LONG, "operational", id="long", marks=[long_check, pytest.mark.timeout(7200)]),
    ],
)
def test_there_is_always_a_whole_update(hours, preset, prefect, webhook, tmp_path, monkeypatch):
    monkeypatch.setenv("IONOGIM_CONFIG", str(tmp_path / "ionogim.toml"))
    with Mirrors(tmp_path / "mirrors", only=("aiub", "bkg", "whu")) as mirrors, ExitStack() as processes:
        soak = Soak(tmp_path, mirrors, prefect)
        (tmp_path / "ionogim.toml").write_text(
            f'store = "{soak.store}"\nout = "{soak.out}"\ncache = "{tmp_path}/cache"\nalert = ["{webhook.url}"]\n'
            + f'systems = ["G"]\nmin_stations = 5\npreset = "{preset}"\nstack = false\n'
            + mirrors.toml(retries=0)
        )
        process = processes.enter_context(production())
        for hour in hours:
            soak.advance(hour)
            if hour in DAILY:
                soak.daily(process)
            if hour == KILL:
                before = issued_in(soak.out / "live")
                with live_turn(str(soak.store)):
                    assert soak.update(process) is None
                with pytest.raises(BrokenProcessPool):
                    soak.update(process, die_at_output=5)
                assert issued_in(soak.out / "live") == before and latest_update(soak.store).days
                process = processes.enter_context(production())
            else:
                latest = soak.update(process)
                assert isinstance(latest, dict), latest
                soak.check(latest)
                soak.check_sizes(hour)
        print(f"Since the kill: CPU {process.cpu_s():.0f} s, resident {process.resident_mb():.0f} MB")
    titles = [title for title, _ in webhook.messages if title.startswith("ionogim live")]
    print(*titles, f"{len(soak.downloads)} downloads", sep="\n")

    assert max(soak.downloads.values()) == 1
    assert max(Counter(name for name, _ in soak.downloads).values()) == 2  # a replaced hour
    assert titles == ["ionogim live: grave warning on forecast", "ionogim live: cleared, no warning is grave"]
    assert soak.forget(hours[-1] + 47) == 4
