"""Simulated days as the hourly archives would publish them, and the live flow in the soak test's process."""

import gzip
import itertools
import json
import os
import re
import signal
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import time_machine

from benchmarks.update import hourly_pieces
from ionocore.errors import IonogimError
from ionocore.formats.compression import unpack_head
from ionocore.formats.sp3 import format_sp3
from ionocore.live import update
from ionocore.simulate.constellations import constellation
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.storage import Folder
from ionocore.times import gps_week
from ionogim.flows.live import live
from tests.flows.soak.releases import Release
from tests.tasks.download.mirrors import forget_hosts

STATIONS = 8
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
_SCENARIO = Scenario(
    stations=STATIONS, interval_s=300, systems="G", orbit_class="rapid", with_reference=False
)


def releases(days, folder, random):
    """In the order of their publication. A tenth of the hours come late, a tenth cut short at first, and some never.

    Every station is at BKG, and all but two are at Wuhan too.
    """
    found = [release for day in (days[0] - 2 * DAY, days[0] - DAY, *days) for release in _ultra_rapid(day)]
    for day in days:
        simulate_day(folder / str(day), day, _SCENARIO)
        end = datetime.combine(day + DAY, time(), UTC)
        for number, file in enumerate(sorted(folder.glob(f"{day}/*.rnx.gz"))):
            name = file.name.replace("_05M_", "_30S_")  # the archives have no slower files
            found.append(Release("bkg", f"obs/{day:%Y/%j}/{name}", file.read_bytes(), end + HOUR))
            for start, text in hourly_pieces(gzip.decompress(file.read_bytes())):
                found += _of_hour(file.name[:9], start.replace(tzinfo=UTC), text, random.random(), number > 1)
        [orbit], [biases] = (folder.glob(f"{day}/{pattern}") for pattern in ("*.SP3.gz", "P1C1*"))
        rapid = f"CODE/COD0OPSRAP_{day:%Y%j}0000_01D_05M_ORB.SP3"
        found.append(Release("aiub", rapid, gzip.decompress(orbit.read_bytes()), end + 6 * HOUR))
    found.append(Release("aiub", "CODE/P1C1.DCB", biases.read_bytes(), found[0].at))
    return sorted(found, key=lambda release: release.at)


def _of_hour(site, start, text, lot, is_at_both):
    name, due = f"{site}_R_{start:%Y%j%H}00_01H_30S_MO.rnx.gz", start + HOUR + timedelta(minutes=10)
    sound = Release("bkg", f"nrt/{start:%j/%H}/{name}", gzip.compress(text), due)
    if lot < 0.1:
        versions = [replace(sound, at=due + 2 * HOUR)]
    elif lot < 0.2:
        early = text[: text.index(b"\n> ", len(text) * 3 // 4) + 1]
        versions = [replace(sound, data=gzip.compress(early)), replace(sound, at=due + HOUR)]
    else:
        versions = [sound] if lot > 0.23 else []
    copies = [replace(one, host="whu", path=f"data/hourly/{start:%Y/%j/%H}/{name}") for one in versions]
    return versions + copies * is_at_both


def _ultra_rapid(day):
    """The IGS's four issues that start on that day, each with 48 hours at 15 minutes."""
    sky = constellation("G", day, np.arange(0.0, 66 * 3600, 900))
    positions_m, comments = sky.position_m.swapaxes(0, 1), ["SIMULATED ultra-rapid orbits"]
    text = format_sp3(day, 900, sky.prns, positions_m, sky.clock_s.T, agency="SIM", comments=comments)
    header, *epochs = re.split(rb"(?m)^(?=\*)", text.removesuffix(b"EOF\n"))
    for hour in range(0, 24, 6):
        own, start = epochs[4 * hour :][:192], datetime.combine(day, time(hour), UTC)
        data = gzip.compress(b"#dP" + own[0][3:31] + b"     192" + header[39:] + b"".join(own) + b"EOF\n", 1)
        path = f"products/{gps_week(day)[0]}/IGS0OPSULT_{start:%Y%j%H}00_02D_15M_ORB.SP3.gz"
        yield from (Release(host, path, data, start + 27 * HOUR) for host in ("bkg", "whu"))


def issued_in(folder):
    """When the update in OUT/live was issued, after checking that it is whole. None before the first."""
    if not (folder / "latest.json").exists():
        return None
    latest = json.loads((folder / "latest.json").read_bytes())
    heads = [unpack_head((folder / path).read_bytes(), path, 1000) for path in latest["files"]]
    assert len(heads) >= 3 and all(f"issued {latest['issued']}".encode() in head for head in heads)
    assert (folder / "index.html").exists()
    return datetime.fromisoformat(latest["issued"])


def run_update(now, out, *, die_at_output=None):
    """What the live flow returns at that simulated time, or else its error.

    Before each change to any file the output is checked, as if the process were killed there. With
    ``die_at_output`` it is, before that write to the output folder.
    """
    forget_hosts()
    outputs, broken = itertools.count(1), []

    def watched(change):
        def watching(folder, key, *arguments, **keywords):
            if folder.url.startswith(str(out)):
                with suppress(AssertionError, OSError):
                    broken.append(key)
                    issued_in(Path(out, "live"))
                    broken.pop()
                if next(outputs) == die_at_output:
                    os.kill(os.getpid(), signal.SIGKILL)
            change(folder, key, *arguments, **keywords)

        return watching

    with (
        time_machine.travel(now),
        patch.multiple(Folder, write=watched(Folder.write), delete=watched(Folder.delete)),
        patch.object(update, "update", partial(update.update, effort=0.1)),
    ):
        try:
            result = live()
        except IonogimError as error:
            result = str(error)
    assert broken == []
    return result
