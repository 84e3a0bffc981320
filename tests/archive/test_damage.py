"""Damage to one day shows for that day alone, and publishing the day again mends it."""

import shutil

import pytest

from benchmarks.solutions import make_solution
from ionocore import open_archive
from ionocore.archive import damage, records, writer
from tests.archive.checks import DAY, assert_cube_holds, assert_holds

LAYERED, OTHER = make_solution(layers=True), make_solution(DAY.replace(day=2))
RAPID = make_solution(product_class="rapid", seed=1)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    store = tmp_path_factory.mktemp("damage")
    writer.publish(store, OTHER, {"status": "ok"})
    before = set(store.rglob("*"))
    writer.publish(store, LAYERED, {"status": "ok"})
    return store, sorted(path.relative_to(store) for path in set(store.rglob("*")) - before if path.is_file())


@pytest.fixture
def files(store, two_days):
    """Those of the first day, in a store of two."""
    shutil.copytree(two_days[0], store)
    return [store / name for name in two_days[1]]


def test_every_cut_file_shows_for_its_day_alone(store, files):
    assert len(files) > 50
    for file in files:
        data = file.read_bytes()
        file.write_bytes(data[: len(data) // 2])
        listing = damage.listing(store)
        assert [record.day for record in listing.sound] == [OTHER.day]
        assert str(file) in listing.damaged[DAY]
        file.write_bytes(data)
    assert damage.listing(store).damaged == {}


@pytest.mark.parametrize(
    "pattern",
    ["current/*/*", "validation/*/*.json", "*.npz", "lat/zarr.json", "fine/time/c.0", "gim.zarr/vtec/c.*"],
)
def test_publishing_again_mends_it(store, files, pattern):
    next(file for file in files if file.match(pattern)).write_bytes(b"")
    writer.publish(store, LAYERED, {"status": "ok"})
    assert damage.listing(store).damaged == {}
    assert_holds(store, LAYERED)
    assert_cube_holds(store, LAYERED, OTHER)


def test_valid_json_with_other_content_is_damage_too(store, files):
    next(file for file in files if file.match("validation/*/*.json")).write_text(
        '{"warnings": [{"subjekt": 1}]}'
    )
    assert list(damage.listing(store).damaged) == [DAY]


def test_a_rapid_solution_takes_the_place_of_a_damaged_final_one(store, files):
    (store / f"current/2020/{DAY}.final.json").write_text("{")
    assert writer.publish(store, RAPID, {}).current
    assert_holds(store, RAPID)


@pytest.mark.parametrize("name", ["ionogim.json", "zarr.json", "vtec/zarr.json", "current/2020.json"])
def test_a_cut_file_that_all_days_share_hides_none_and_is_written_again(store, files, name):
    data = (store / name).read_bytes()
    (store / name).write_bytes(data[:9])
    assert len(damage.listing(store).sound) == 2
    writer.repair(store, DAY)
    assert (store / name).read_bytes() == data


def test_any_stored_solution_can_be_made_current(store, files):
    writer.publish(store, RAPID, {})
    for solution in (RAPID, LAYERED):
        writer.make_current(store, DAY, solution.provenance.solution_id)
        assert records.current(store, DAY).solution_id == solution.provenance.solution_id
        assert_cube_holds(store, solution)
    assert len(open_archive(store).solutions(DAY)) == 2
