"""What a day needs and whether it stays owed, as tables."""

from dataclasses import replace
from datetime import date, timedelta

import pytest
import time_machine

from ionocore.storage import Folder
from ionogim.flows.plan import Offered, Request, Stored, decide, is_owed, question
from ionogim.tasks.state.made_from import Held, Holdings, MadeFrom
from ionogim.tasks.state.unfinished import OwedDays

DAY, NEXT, SOON, SETTLED = date(2020, 1, 1), date(2020, 1, 2), date(2020, 1, 10), date(2020, 6, 1)
CATCH_UP, BACKFILL = Request(), Request(backfill=True)
REFERENCES = {name: Held.of(name, "final") for name in ("code", "igs", "monthly")}
PRODUCTS = {"GPS orbit": Held.of("cod.sp3", "final"), "G biases": Held.of("P1C1", "monthly")}
WHOLE = Holdings(products=PRODUCTS, stations={"A": "1", "B": "1"})
GAPPED = Holdings(products=PRODUCTS, stations={"A": "1", "B": ""})
WITHOUT_ORBIT = Holdings(stations=WHOLE.stations)


def stored(had=WHOLE, made_on=SOON, answered_on=None, references=REFERENCES, **facts):
    note = MadeFrom(
        solution_id="a", made_on=made_on, answered_on=answered_on, days={DAY: had}, references=references
    )
    return Stored(DAY, note, **facts)


def offered(has=WHOLE, references=REFERENCES, neighbour=None):
    return Offered({DAY: has} | ({NEXT: neighbour} if neighbour else {}), references, is_fetched=True)


@pytest.mark.parametrize(
    ("request_", "day", "offer", "action"),
    [
        (CATCH_UP, Stored(DAY), Offered(), "make"),
        (CATCH_UP, Stored(DAY, damage="cut"), Offered(), "replace"),
        (CATCH_UP, stored(), offered(), "skip"),
        (CATCH_UP, stored(), offered(Holdings(), {}), "skip"),
        (CATCH_UP, stored(has_outputs=False), offered(), "complete"),
        (CATCH_UP, stored(is_cut_short=True), Offered(), "replace"),
        (CATCH_UP, stored(newly_excluded=("A",)), Offered(), "replace"),
        (CATCH_UP, stored(has_other_settings=True), offered(), "skip"),
        (BACKFILL, stored(has_other_settings=True), Offered(), "replace"),
        (replace(BACKFILL, force=True), stored(), Offered(), "replace"),
        (CATCH_UP, stored(GAPPED), offered(), "replace"),
        (CATCH_UP, stored(GAPPED), offered(WITHOUT_ORBIT), "skip"),
        (CATCH_UP, stored(), offered(neighbour=WHOLE), "replace"),
        (CATCH_UP, stored(lacks_layers=True), offered(), "replace"),
        (CATCH_UP, stored(lacks_layers=True), offered(WITHOUT_ORBIT), "skip"),
        (CATCH_UP, stored(lacks_coverage=True), offered(), "skip"),
        (CATCH_UP, stored(references={}), offered(), "validate"),
        (
            CATCH_UP,
            stored(references={"code": REFERENCES["code"]}),
            offered(references={"igs": REFERENCES["igs"]}),
            "skip",
        ),
        (CATCH_UP, stored(made_on=None), Offered(unused_products=("cod.sp3",)), "replace"),
    ],
)
def test_what_a_day_needs(request_, day, offer, action):
    assert decide(request_, day, offer).action == action


def test_a_day_that_waits_says_for_what():
    assert decide(CATCH_UP, stored(GAPPED), offered(WITHOUT_ORBIT)).waits_for == ("cod.sp3", "P1C1")


@pytest.mark.parametrize(
    ("request_", "day", "asked"),
    [
        (BACKFILL, Stored(DAY), "nothing"),
        (BACKFILL, stored(), "everything"),
        (BACKFILL, stored(made_on=SETTLED), "nothing"),
        (BACKFILL, stored(GAPPED, SETTLED), "everything"),
        (BACKFILL, stored(GAPPED, SETTLED, SETTLED), "nothing"),
        (BACKFILL, stored(GAPPED, SOON, SETTLED), "nothing"),
        (BACKFILL, stored(GAPPED, SOON, SOON), "everything"),
        (BACKFILL, stored(GAPPED, SETTLED, SETTLED, references={}), "references"),
        (BACKFILL, stored(GAPPED, SETTLED, SETTLED, is_final=False), "everything"),
        (BACKFILL, stored(GAPPED, SETTLED, SETTLED, lacks_layers=True), "everything"),
        (BACKFILL, stored(made_on=None), "nothing"),
        (replace(BACKFILL, public=False), stored(made_on=SETTLED), "everything"),
        (CATCH_UP, stored(made_on=SETTLED), "everything"),
    ],
)
def test_what_the_sources_are_asked(request_, day, asked):
    assert question(request_, day) == asked


@pytest.mark.parametrize(
    ("day", "last_try", "tried_days", "owed"),
    [
        (stored(), "done", 0, False),
        (stored(), "undone", 0, True),
        (Stored(DAY), "undone", 44, True),
        (Stored(DAY), "undone", 45, False),
        (Stored(DAY), "blocked", 45, True),
        (stored(lacks_layers=True), "done", 0, True),
        (stored(is_final=False), "done", 0, True),
        (stored(references={}), "done", 0, True),
        (stored(lacks_coverage=True, answered_on=SOON), "done", 0, True),
        (stored(lacks_coverage=True, answered_on=SETTLED), "done", 0, False),
    ],
)
def test_whether_a_day_stays_owed(day, last_try, tried_days, owed):
    outcome = {"is_undone": last_try != "done", "is_blocked": last_try == "blocked"}
    assert is_owed(CATCH_UP, day, **outcome, tried_days=tried_days) == owed


def test_sixty_missed_days_outlast_failed_catch_ups(tmp_path):
    store, last = str(tmp_path), DAY + timedelta(60)
    OwedDays(store, ()).close(DAY, (), ())
    missed = OwedDays(store, ()).days(last, 1)
    assert len(missed) == 60
    for now, blocked in (("2020-03-02", ()), ("2020-03-02", ()), ("2020-03-03", missed), ("2020-09-01", ())):
        with time_machine.travel(now):
            OwedDays(store, ()).close(last, missed, blocked)
    assert (OwedDays(store, ()).days(last, 1), OwedDays(store, ()).tried_days(NEXT)) == (missed, 2)
    OwedDays(store, ()).close(last, {NEXT}, ())
    assert OwedDays(store, ()).days(last, 1) == {NEXT, last}


def test_the_days_that_release_1_1_0_forgot_are_taken_up_once(tmp_path):
    Folder(tmp_path).write("operations/caught-up", str(SETTLED).encode())
    for day in (DAY, NEXT):
        Folder(tmp_path).write(f"operations/failed/{day}", b"no orbit")
    owed = OwedDays(str(tmp_path), stored={NEXT})
    assert owed.days(SETTLED, 1) == {DAY, SETTLED}
    owed.close(SETTLED, (), ())
    assert OwedDays(str(tmp_path), stored={NEXT}).days(SETTLED, 1) == {SETTLED}
