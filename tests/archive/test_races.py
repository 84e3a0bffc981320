import os
from dataclasses import replace
from datetime import timedelta

import pytest

from benchmarks.solutions import make_solution
from ionocore import open_archive
from ionocore.archive import records
from ionocore.archive.writer import publish
from ionocore.storage import Folder
from tests.archive import publisher
from tests.archive.checks import DAY, assert_cube_holds, assert_holds


def race(url, solutions):
    barrier = publisher.CONTEXT.Barrier(len(solutions))
    environment = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    processes = [publisher.start(publisher.publish_together, barrier, environment, url, s) for s in solutions]
    assert [publisher.exit_code(process) for process in processes] == [0] * len(solutions)


def test_four_processes_create_one_store(anywhere):
    solutions = [make_solution(DAY + timedelta(days=offset)) for offset in (1, 0, -1, -4000)]
    race(anywhere, solutions)
    assert open_archive(anywhere).days() == sorted(solution.day for solution in solutions)
    assert_cube_holds(anywhere, *solutions)
    for solution in solutions:
        assert_holds(anywhere, solution)


def test_two_processes_leave_one_whole_solution(anywhere):
    solutions = [make_solution(seed=seed) for seed in (1, 2)]
    race(anywhere, solutions)
    record = records.current(anywhere, DAY)
    (winner,) = (solution for solution in solutions if solution.provenance.solution_id == record.solution_id)
    assert record.metrics == {"id": record.solution_id}
    assert_holds(anywhere, winner)
    assert_cube_holds(anywhere, winner)


@pytest.mark.parametrize("rival", ["another id", "the same id with other numbers", "final against rapid"])
@pytest.mark.parametrize(
    "before", ["ionogim.json", "bias_prn/c.0", "current/", "vtec/c.9131", "vtec_rms/c.9131"]
)
def test_a_writer_is_overtaken_just_before_a_write(store, monkeypatch, rival, before):
    slow = make_solution(
        seed=1, degree=2, product_class="rapid" if rival == "final against rapid" else "final"
    )
    fast = make_solution(seed=2, degree=2)
    if rival == "the same id with other numbers":
        fast = replace(fast, provenance=slow.provenance)
    write, waiting = Folder.write, [fast]

    def overtaken(folder, key, data, **options):
        if before in key and waiting:
            publish(store, waiting.pop(), {})
        write(folder, key, data)

    monkeypatch.setattr(Folder, "write", overtaken)
    publish(store, slow, {})
    assert not waiting
    winner = {
        "another id": fast if before.startswith("vtec") else slow,  # the later record
        "the same id with other numbers": fast if before == "ionogim.json" else slow,  # or else a rerun
        "final against rapid": fast,
    }[rival]
    assert_holds(store, winner)
    assert_cube_holds(store, winner)
