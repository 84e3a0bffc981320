import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive
from ionocore.archive import records
from ionocore.archive.group import load_solution
from ionocore.archive.writer import Published, check_store, publish, record_metrics, repair
from ionocore.products import OrbitNodes
from ionocore.storage import Folder
from tests.archive.checks import DAY, assert_cube_holds, assert_holds, snapshot

SOLUTION = make_solution()
LAYERED = make_solution(layers=True)


def test_every_field_comes_back(anywhere):
    assert records.current(anywhere, DAY) is None
    assert records.history(anywhere) == []
    assert publish(anywhere, SOLUTION, {"status": "ok"}) == Published(changed=True, current=True)
    assert_holds(anywhere, SOLUTION)
    record = records.current(anywhere, DAY)
    assert (record.provenance, record.metrics) == (SOLUTION.provenance, {"status": "ok"})
    assert records.history(anywhere) == [record]


def test_layers_further_biases_warnings_and_long_names_come_back(anywhere):
    nine = replace(LAYERED.biases[-2], station="ALIC00AUS")
    solution = replace(LAYERED, biases=(*LAYERED.biases, nine))
    publish(anywhere, solution, {})
    assert_holds(anywhere, solution)
    assert records.current(anywhere, DAY).layers


def test_orbits_come_back_with_their_gaps(store):
    position_m = np.random.default_rng(0).normal(0, 2e7, (49, 2, 3)).astype(np.float32)
    position_m[7:9, 1] = np.nan
    solution = replace(SOLUTION, orbits=OrbitNodes(1800.0 * np.arange(49), ("G01", "R24"), position_m))
    publish(store, solution, {})
    assert_holds(store, solution)


def test_the_same_solution_gains_layers_and_never_loses_them(store):
    publish(store, SOLUTION, {"made": "first"})
    assert not records.current(store, DAY).layers
    assert publish(store, LAYERED, {"made": "again"}) == Published(changed=True, current=True)
    assert publish(store, SOLUTION, {}) == Published(changed=False, current=True)
    assert_holds(store, LAYERED)
    assert records.current(store, DAY).metrics == {"made": "again"}


@pytest.mark.parametrize("product_class", ["final", "rapid"])
def test_a_solution_from_better_inputs_replaces_that_of_its_class(store, product_class):
    first, better = (make_solution(seed=seed, product_class=product_class) for seed in (1, 2))
    publish(store, first, {})
    assert publish(store, better, {}) == Published(changed=True, current=True)
    assert_holds(store, better)
    assert_cube_holds(store, better)


@pytest.mark.parametrize("value_tecu", [np.nan, 700.0])
def test_shells_that_do_not_fit_are_refused_before_any_write(store, value_tecu):
    shell = LAYERED.refinement.shells[-1]
    shells = (replace(shell, correction_tecu=shell.correction_tecu + value_tecu),)
    with pytest.raises(ArchiveError, match="corrections lie within 655 TECU"):
        publish(store, replace(LAYERED, refinement=replace(LAYERED.refinement, shells=shells)), {})
    assert not store.exists()


def test_what_is_optional_may_be_absent(store):
    fit = replace(SOLUTION.stations[0], residual_rms_tecu=float("nan"))
    maps = replace(SOLUTION.maps, rms_tecu=None)
    bare = replace(SOLUTION, maps=maps, biases=(), stations=(fit,), gps_only=None, held_out=None)
    publish(store, bare, {"figure": np.float32("nan"), "count": np.int64(3)})
    stored = load_solution(store, DAY)
    assert (stored.maps.rms_tecu, stored.biases, stored.gps_only, stored.held_out) == (None, (), None, None)
    assert np.isnan(stored.stations[0].residual_rms_tecu)
    assert records.current(store, DAY).metrics == {"figure": None, "count": 3}
    assert open_archive(store).biases().sizes == {"day": 1, "bias": 0}


def test_a_rerun_writes_nothing(store):
    publish(store, SOLUTION, {"status": "ok"})
    before = snapshot(store)
    assert publish(store, SOLUTION, {"status": "unvalidated"}) == Published(changed=False, current=True)
    record_metrics(store, DAY, SOLUTION.provenance.solution_id, {"status": "ok"})
    assert not repair(store, DAY)
    assert snapshot(store) == before


def test_final_beats_rapid_and_otherwise_the_latest_wins(store):
    rapid, late_rapid = (make_solution(seed=seed, product_class="rapid") for seed in (1, 2))
    classic = make_solution(seed=3, preset="classic")
    steps = [
        (rapid, rapid),
        (SOLUTION, SOLUTION),
        (late_rapid, SOLUTION),
        (classic, classic),
        (SOLUTION, SOLUTION),
    ]
    for offered, expected in steps:
        assert publish(store, offered, {}) == Published(changed=True, current=offered is expected)
        assert_holds(store, expected)
        assert_cube_holds(store, expected)
    assert publish(store, late_rapid, {}) == Published(changed=False, current=False)
    every = (rapid, late_rapid, classic, SOLUTION)
    assert open_archive(store).solutions(DAY) == sorted(each.provenance.solution_id for each in every)
    for earlier in every:
        assert_holds(store, earlier, earlier.provenance.solution_id)


def test_late_metrics_stay_with_their_solution(store):
    rapid = make_solution(product_class="rapid")
    publish(store, rapid, {"status": "unvalidated"})
    record_metrics(store, DAY, rapid.provenance.solution_id, {"status": "ok"})
    assert records.current(store, DAY).metrics == {"status": "ok"}
    publish(store, SOLUTION, {"status": "unvalidated"})
    record_metrics(store, DAY, rapid.provenance.solution_id, {"status": "alert"})
    assert records.current(store, DAY).metrics == {"status": "unvalidated"}
    with pytest.raises(NoMapError, match="no solution 'other'"):
        record_metrics(store, DAY, "other", {})


def test_days_arrive_in_any_order(anywhere):
    days = [DAY, date(2049, 12, 31), date(1995, 1, 1), date(2019, 12, 31)]
    solutions = [make_solution(day) for day in days]
    for solution in solutions:
        publish(anywhere, solution, {})
    assert_cube_holds(anywhere, *solutions)
    assert open_archive(anywhere).days() == sorted(days)
    assert [record.day for record in records.history(anywhere, date(2000, 1, 1), DAY)] == [days[3], DAY]


def test_the_requests_for_a_day_do_not_depend_on_what_is_stored(store, monkeypatch):
    requests = []

    def logged(method):
        def call(folder, key="", *data, **options):
            requests.append(method.__name__)
            return method(folder, key, *data, **options)

        return call

    for method in (Folder.read, Folder.write, Folder.names):
        monkeypatch.setattr(Folder, method.__name__, logged(method))
    seen = []
    for number in (0, 1, 400, -400):
        requests.clear()
        publish(store, make_solution(DAY + timedelta(days=number)), {})
        open_archive(store).maps(DAY)
        seen.append(list(requests))
    assert seen[1] == seen[2] == seen[3]


@pytest.mark.parametrize(
    ("change", "need"),
    [
        ({"epochs": SOLUTION.maps.epochs[::2]}, "25 hourly maps"),
        ({"lat_deg": SOLUTION.maps.lat_deg[::-1]}, "the IGS grid"),
        ({"height_km": 350.0}, "a shell at 450 km"),
        ({"vtec_tecu": SOLUTION.maps.vtec_tecu * np.nan}, "a value at every node"),
    ],
)
def test_maps_that_do_not_fit_are_refused_before_any_write(store, change, need):
    with pytest.raises(ArchiveError, match=f"does not fit .* needs {need}"):
        publish(store, replace(SOLUTION, maps=replace(SOLUTION.maps, **change)), {})
    assert not store.exists()


def test_days_off_the_axis_and_ids_that_are_paths_are_refused(store):
    with pytest.raises(ArchiveError, match="runs from 1995-01-01 to 2049-12-31"):
        publish(store, make_solution(date(1994, 12, 31)), {})
    with pytest.raises(ArchiveError, match="an id of letters"):
        publish(store, replace(SOLUTION, provenance=replace(SOLUTION.provenance, solution_id="../a")), {})
    assert not store.exists()


@pytest.mark.parametrize("simulated", [True, False])
def test_simulated_and_real_days_never_mix(store, simulated):
    publish(store, make_solution(simulated=simulated), {})
    check_store(store, DAY, simulated=simulated)
    with pytest.raises(ArchiveError, match="needs another store"):
        publish(store, make_solution(simulated=not simulated), {})


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", ".zgroup"])
def test_a_foreign_folder_is_left_alone(anywhere, name):
    Folder(anywhere).write(name, b"{}")
    for attempt in (check_store, open_archive, records.history, lambda url: publish(url, SOLUTION, {})):
        with pytest.raises(ArchiveError, match=f"not an ionogim archive .*{name}"):
            attempt(anywhere)
    assert Folder(anywhere).names() == [name]


def test_the_operations_folder_does_not_make_a_store_foreign(store):
    Folder(store).write("operations/alerts/sent.json", b"{}")
    assert publish(store, SOLUTION, {}).current


def test_a_newer_format_is_refused(store):
    Folder(store).write("ionogim.json", json.dumps({"format_version": 2}).encode())
    for attempt in (open_archive, lambda url: publish(url, SOLUTION, {})):
        with pytest.raises(ArchiveError, match=r"format 2.*upgrade ionogim"):
            attempt(store)


@pytest.mark.parametrize(
    "pattern", ["solutions/*/*/vtec/c.*", "solutions/*/*/zarr.json", "validation/*/*.npz", "current/*/*.json"]
)
def test_damage_is_named_and_publishing_again_mends_it(store, pattern):
    publish(store, SOLUTION, {})
    (path,) = store.glob(pattern)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ArchiveError, match=f"{path.name} .*make the day again"):
        load_solution(store, DAY)
    assert publish(store, SOLUTION, {}).changed
    assert_holds(store, SOLUTION)


def test_the_cube_is_rebuilt_from_the_solutions(store):
    publish(store, SOLUTION, {})
    for path in [store / "zarr.json", *store.glob("vtec*/*"), *store.glob("time/*")]:
        path.unlink()
    assert repair(store, DAY)
    assert_cube_holds(store, SOLUTION)


def test_wrong_keys_and_a_missing_bucket_each_give_one_message(bucket, monkeypatch):
    with pytest.raises(ArchiveError, match=r"^cannot read s3://absent/gim: the bucket does not exist"):
        publish("s3://absent/gim", SOLUTION, {})
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(ArchiveError, match="access was refused"):
        check_store(bucket)
