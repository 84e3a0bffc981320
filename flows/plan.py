"""What a day needs, as pure functions of what is stored and what is on offer. ``facts.py`` gathers both.

There is one rule. A day notes what it was made from, and it is solved or validated again when something
better has come, and only then. A day is *settled* once the data centres have stopped adding to it.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from ionogim.tasks.state.made_from import FINAL_GRADE, Files, Holdings, MadeFrom, better_files, lost_files

Action = Literal["make", "replace", "validate", "complete", "skip"]
Question = Literal["nothing", "references", "everything"]


@dataclass(frozen=True)
class Request:
    """Who asks. A catch-up leaves alone what was made with other settings, and a backfill replaces it."""

    backfill: bool = False
    force: bool = False
    public: bool = True  # the files come from the public data centres, and not from the user's folders
    systems: str = "G"
    settled_days: int = 45


@dataclass(frozen=True)
class Stored:
    """What the archive and the output folder hold for a day."""

    day: date
    note: MadeFrom | None = None  # None where the day has no sound solution
    damage: str = ""
    is_final: bool = True
    is_cut_short: bool = False  # the note is not that of the current solution
    has_other_settings: bool = False
    newly_excluded: tuple[str, ...] = ()  # stations and satellites that the solution used
    lacks_layers: bool = False  # they were asked for, and refining failed
    lacks_coverage: bool = False  # it has a grave warning on coverage
    has_outputs: bool = True


@dataclass(frozen=True)
class Offered:
    """What the sources hold now, as far as they were asked."""

    days: dict[date, Holdings] = field(default_factory=dict)  # the day, and the neighbours that count
    references: Files = field(default_factory=dict)
    unused_products: tuple[str, ...] = ()  # better than those of a solution whose note names no files
    is_fetched: bool = False  # every station's files were fetched, so that what is lost shows
    is_answered: bool = False  # everything was asked, and nothing was out of reach


@dataclass(frozen=True)
class Plan:
    action: Action
    reason: str
    waits_for: tuple[str, ...] = ()  # a new solution is due, but would lose these


def question(request: Request, stored: Stored) -> Question:
    """What to ask the sources. A backfill may cover years, so it asks little about finished days.

    For the same reason it never solves a final day of release 1.0.0 again unless it is forced to.
    """
    note = stored.note
    if note is None or _without_asking(request, stored):
        return "nothing"
    if not request.backfill or stored.lacks_layers:
        return "everything"
    if stored.is_final and (note.made_on is None or (request.public and is_finished(request, stored))):
        return "nothing" if _has_final_code_map(note) else "references"
    return "everything"


def decide(request: Request, stored: Stored, offered: Offered) -> Plan:
    if plan := _without_asking(request, stored):
        return plan
    assert stored.note is not None
    reason = reason_to_solve(stored, offered)
    losses = _losses(stored.note, offered) if reason else ()
    if reason and not losses:
        return Plan("replace", reason)
    now, then = offered.references, stored.note.references
    # The comparison with CODE decides the alert, so it is never given up while CODE's map is out of reach.
    loses_code = lost_files(now, {purpose: held for purpose, held in then.items() if purpose == "code"})
    if (gains := better_files(now, then)) and not loses_code:
        return Plan("validate", f"new: {', '.join(gains)}", losses)
    if not stored.has_outputs:
        return Plan("complete", "archived, but its files are missing from the output folder", losses)
    return Plan("skip", "finished", losses)


def reason_to_solve(stored: Stored, offered: Offered) -> str:
    """What a new solution would gain; empty if nothing."""
    earlier, gains = stored.note.days if stored.note else {}, list(offered.unused_products)
    for day, holdings in offered.days.items():
        found = holdings.gains_since(earlier.get(day, Holdings()))
        gains += found if day == stored.day else [f"files of {day}"] * bool(found)
    if gains:
        return f"new: {', '.join(gains)}"
    return "its layers are missing" if stored.lacks_layers else ""


def is_finished(request: Request, stored: Stored) -> bool:
    """Whether the day, once it was settled, had all it could use or was told that the rest is not there."""
    note = stored.note
    if note is None:
        return False
    is_whole = (
        all(holdings.is_whole(request.systems) for holdings in note.days.values())
        and [held.grade for held in note.references.values()] == [FINAL_GRADE] * 3
    )
    return is_settled(request, stored.day, note.answered_on) or (
        is_whole and is_settled(request, stored.day, note.made_on)
    )


def is_settled(request: Request, day: date, on: date | None) -> bool:
    return on is not None and (on - day).days > request.settled_days


def is_owed(request: Request, stored: Stored, *, is_undone: bool, is_blocked: bool, tried_days: int) -> bool:
    """Whether later catch-ups must come back to a day, even when it has left their window.

    ``is_undone``: the last one did not do what the day needed. ``is_blocked``: that was because a source or the
    store was out of reach. A day is known to be impossible once it has been tried in vain, with nothing
    out of reach, on as many dates as a day takes to settle.
    """
    if is_blocked:
        return True
    if tried_days >= request.settled_days:
        return False
    if stored.note is None or is_undone or stored.lacks_layers:
        return True
    may_improve = not stored.is_final or stored.lacks_coverage or not _has_final_code_map(stored.note)
    return may_improve and not is_finished(request, stored)


def _without_asking(request: Request, stored: Stored) -> Plan | None:
    """The plan for a day that is solved whatever the sources hold."""
    if stored.damage:
        return Plan("replace", f"damaged: {stored.damage}")
    if stored.note is None:
        return Plan("make", "not in the archive")
    reasons = {
        "forced": request.force,
        "made with other settings": request.backfill and stored.has_other_settings,
        f"it used {', '.join(stored.newly_excluded)}, now excluded": bool(stored.newly_excluded),
        "its last run was cut short, or its note is damaged": stored.is_cut_short,
    }
    return next((Plan("replace", reason) for reason, holds in reasons.items() if holds), None)


def _losses(note: MadeFrom, offered: Offered) -> tuple[str, ...]:
    """What a new solution would lose, as it would while a host is down."""
    days = sorted(offered.days.keys() & note.days.keys()) if offered.is_fetched else []
    return tuple(loss for day in days for loss in offered.days[day].losses_since(note.days[day]))


def _has_final_code_map(note: MadeFrom) -> bool:
    return "code" in note.references and note.references["code"].grade == FINAL_GRADE
