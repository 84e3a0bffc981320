"""A day is solved or validated again when something better has come, and only then."""

import json
import random
import shutil
from datetime import UTC, date, datetime

import pytest

from ionocore.archive import damage, records
from ionocore.formats.bias_writers import format_p1c1
from ionogim.tasks.state.made_from import Held, Holdings
from tests.flows.soak.releases import Publisher, releases
from tests.flows.support import ROOT, actions, maps_of, metrics_of, places, simulate
from tests.tasks.download.mirrors import Mirrors
from tests.tasks.download.servers import status

DAY = date(2020, 1, 2)
DAYS = ("2020-01-01", "2020-01-02", "2020-01-03")


@pytest.fixture
def backfill(ionogim, shared_cache, tmp_path):
    def run(source, *flags, first=DAY, last=DAY):
        result = ionogim("backfill", first, last, *places(tmp_path, source, shared_cache), *flags)
        assert result.status == 0, result.err
        done = [words[1] if "--dry-run" in flags else words[0] for words in actions(result)]
        assert ("solving" in result.err) == (
            "--dry-run" not in flags and bool({"make", "replace"} & set(done))
        )
        return done

    return run


def test_a_backfill_takes_up_each_late_product_once(backfill, tmp_path):
    source, later = tmp_path / "source", tmp_path / "later"
    simulate(source, DAY, systems="GE")
    simulate(later, DAY)
    [both_orbit], [gps_orbit] = source.glob("*.SP3.gz"), later.glob("*.SP3.gz")
    both_orbit = both_orbit.rename(later / both_orbit.name.replace("SIM0OPS", "SIM0MGX"))
    gps_orbit.rename(source / gps_orbit.name)
    code_map, p1c1 = (shutil.move(next(source.glob(name)), later / name[:3]) for name in ("COD*", "P1C*"))

    def arrives(name, data):
        (source / name).write_bytes(data)
        return backfill(source, "--systems=G,E") + backfill(source, "--systems=G,E", "--dry-run")

    assert arrives("notes.txt", b"no product") == ["make", "skip"]
    assert (metrics_of(tmp_path, DAY)["status"], metrics_of(tmp_path, DAY)["systems"]) == ("unvalidated", "G")
    assert arrives("codg0020.20i.gz", code_map.read_bytes()) == ["validate", "skip"]
    assert metrics_of(tmp_path, DAY)["vtec"]["code"]
    p1p2 = format_p1c1(DAY, {"G01": 1.0}, origin="CODE'S").replace(b"P1-C1", b"P1-P2")
    assert arrives("P1P22001.DCB", p1p2) == ["validate", "skip"]
    assert arrives("P1C12001.DCB.Z", p1c1.read_bytes()) == ["replace", "skip"]
    assert arrives(both_orbit.name, both_orbit.read_bytes()) == ["replace", "skip"]
    assert metrics_of(tmp_path, DAY)["systems"] == "GE"


def test_exclusions_touch_only_their_days_and_a_producer_none(backfill, simulated, tmp_path, monkeypatch):
    station = min(simulated.glob("*.rnx.gz")).name[:4]
    span = {"first": DAYS[0], "last": DAYS[2]}
    assert backfill(simulated, **span) == ["make"] * 3
    for exclude, expected in {
        "NONE": ["skip", "skip", "skip"],
        f"{station}:2020-001": ["replace", "skip", "skip"],
        "G20:2020-01-02..": ["skip", "replace", "replace"],
        station: ["replace", "replace", "replace"],
    }.items():
        assert backfill(simulated, "--dry-run", f"--exclude={exclude}", **span) == expected

    assert backfill(simulated, f"--exclude=G20:{DAY},{station}:{DAY}", **span) == ["skip", "replace", "skip"]
    before, during = metrics_of(tmp_path, DAYS[0]), metrics_of(tmp_path, DAY)
    assert before["biases"]["satellites_ns"].keys() - during["biases"]["satellites_ns"].keys() == {"G20"}
    assert set(before["stations"]["used"]) - set(during["stations"]["used"]) == {station}
    assert {"G20", station} <= {warning["subject"] for warning in during["warnings"]}
    assert backfill(simulated, "--dry-run", **span) == ["skip", "replace", "skip"]

    folder = tmp_path / "out" / DAYS[0]
    theirs = shutil.copy(next(simulated.glob("COD*2020001*")), folder / "COD_GIM.INX.gz")
    theirs.write_bytes(b"not ours")
    monkeypatch.setenv("IONOGIM_PRODUCER__AGENCY", "abc")
    assert backfill(simulated, first=DAYS[0], last=DAYS[0]) == ["complete"]
    assert sorted(file.name[:3] for file in folder.glob("*.gz")) == ["ABC", "ABC", "COD"]


def test_a_backfill_leaves_a_final_day_of_release_1_0_0_alone(call, simulated, tmp_path):
    shutil.unpack_archive(ROOT / "tests/archive/format1.zip", tmp_path / "gim.zarr")
    settings = records.current(tmp_path / "gim.zarr", date(2020, 1, 1)).settings
    flags = (f"--preset={settings['preset']}", f"--systems={settings['systems']}", "--dry-run")
    command = ("backfill", DAYS[0], DAYS[0], *places(tmp_path, simulated), *flags)
    assert actions(call(*command)) == [["would", "validate"]]
    assert actions(call(*command, "--force")) == [["would", "replace"]]


@pytest.mark.slow
def test_a_damaged_day_shows_as_such_and_is_made_again(backfill, ionogim, simulated, tmp_path):
    store, span = tmp_path / "gim.zarr", {"first": DAYS[0], "last": DAYS[1]}
    backfill(simulated, **span)
    for pattern, flags in {
        f"current/2020/{DAY}.final.json": ["--force"],
        f"validation/{DAY}/*.json": [],
        f"solutions/{DAY}/*/vtec/c.*": [],
    }.items():
        [file] = store.glob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert backfill(simulated, first=DAYS[0], last=DAYS[0]) == ["skip"]
        assert "damaged" in (tmp_path / "out/index.html").read_text().split(str(file))[0][-200:]
        listed = json.loads(ionogim("status", "--store", store, "--json").out)
        assert [day["status"] == "damaged" for day in listed] == [False, True]
        assert f"{DAY}  damaged: {file}" in ionogim("status", "--store", store).out
        assert backfill(simulated, *flags) == ["replace"]
        assert damage.listing(store).damaged == {}


@pytest.mark.slow
def test_a_much_poorer_run_names_the_solution_that_it_displaces(
    ionogim, simulated, shared_cache, tmp_path, monkeypatch
):
    store, flags = tmp_path / "gim.zarr", places(tmp_path, simulated, shared_cache)
    monkeypatch.setenv("IONOGIM_MIN_STATIONS", "8")
    stations = sorted({file.name[:4] for file in simulated.glob("*.rnx.gz")})

    def displaced():
        return [
            item["subject"] for item in metrics_of(tmp_path, DAY)["warnings"] if item["kind"] == "displaced"
        ]

    assert ionogim("run", DAY, *flags).status == 0
    better, maps = records.current(store, DAY).solution_id, maps_of(store)
    assert "no better solution" in ionogim("restore", DAY, *flags).message
    for _ in range(2):
        result = ionogim("run", DAY, *flags, f"--exclude={','.join(stations[:6])}")
        assert f"GRAVE: {better}: this run displaced that solution, which had 16 stations" in result.out
        assert displaced() == [better]
    assert f"GRAVE: {better}" in ionogim("status", "--store", store).out

    assert ionogim("restore", DAY, *flags).status == 0
    assert (metrics_of(tmp_path, DAY)["solution_id"], displaced()) == (better, [])
    assert (maps_of(store)[str(DAY)] == maps[str(DAY)]).all()
    assert actions(ionogim("backfill", DAY, DAY, *flags)) == [["skip", metrics_of(tmp_path, DAY)["status"]]]


def test_a_settled_day_whose_gaps_were_not_found_is_finished(ionogim, tmp_path):
    """It has no Galileo orbit and one useless station file, and its first run cannot reach the IGS's map."""
    day, now = date(2024, 1, 10), datetime.now(UTC)
    with Mirrors(tmp_path / "mirrors", only=("aiub", "bkg", "cas")) as mirrors:
        Publisher(mirrors, releases([day], tmp_path / "simulated", random.Random(0))).advance(now)
        min(mirrors["bkg"].root.glob("obs/*/*/*")).write_bytes(b"no observations")
        (tmp_path / "ionogim.toml").write_text(
            'systems = ["G", "E"]\nmin_stations = 8\n' + mirrors.toml(retries=0)
        )

        def backfill():
            mirrors.reset()
            shutil.rmtree(tmp_path / "cache", ignore_errors=True)
            [(action, _)] = actions(ionogim("backfill", day, day, "--config=ionogim.toml", "--cache=cache"))
            return action, len({path for _, path in mirrors.transfers if path.endswith(".rnx.gz")})

        mirrors["cas"].fault = status(503)
        assert backfill() == ("make", 12)
        mirrors["cas"].fault = None
        assert [backfill(), backfill()] == [("validate", 1), ("skip", 1)]
        assert (backfill(), mirrors.requests) == (("skip", 0), [])


def holdings(orbit=("cod.sp3", "final", "a"), bias=("P1C1.DCB", "rapid"), stations="AAAAAAAAAA", **others):
    products = {"GPS orbit": Held.of(*orbit), "biases": Held.of(*bias)}
    return Holdings(
        products=products, stations={f"S{i}": v.strip() for i, v in enumerate(stations)}, **others
    )


@pytest.mark.parametrize(
    ("earlier", "now", "gains", "losses"),
    [
        (holdings(), holdings(), [], []),
        (holdings(orbit=("brdc", "broadcast")), holdings(orbit=("igr", "rapid")), ["igr"], []),
        (holdings(), holdings(orbit=("cod.sp3", "final", "b")), ["cod.sp3"], []),
        (holdings(), holdings(orbit=("igs.sp3", "final", "b")), [], []),
        (holdings(), holdings(orbit=("igr", "rapid")), [], ["cod.sp3"]),
        (holdings(), holdings(bias=("P1C12001.DCB", "monthly")), ["P1C12001.DCB"], []),
        (holdings(stations=" AAAAAAAAA"), holdings(stations="AAAAAAAAAB"), ["observations of S0, S9"], []),
        (holdings(stations="AAAAAAAAA", passed_over=["S9"]), holdings(), [], []),
        (holdings(), holdings(stations=" AAAAAAAAA"), [], []),
        (holdings(), holdings(stations="   AAAAAAA"), [], ["3 of 10 stations"]),
    ],
)
def test_what_counts_as_a_gain_or_a_loss(earlier, now, gains, losses):
    assert (now.gains_since(earlier), now.losses_since(earlier)) == (gains, losses)
