"""What each day's current solution was made from and validated against, noted beside the archive.

A note names the files in a form that tells whether the sources hold something better now.
"""

from datetime import date

from pydantic import BaseModel, ValidationError

from ionocore.constants import SYSTEM_NAMES
from ionocore.findings import Finding, first_few
from ionocore.storage import Folder

_GRADES = {"predicted": 0, "broadcast": 1, "rapid": 2}  # any other class is as good as final
FINAL_GRADE = 3
_TOLERATED_LOSS = 0.1  # of the stations


class Held(BaseModel, frozen=True):
    """The file that serves one purpose, such as the GPS orbit."""

    name: str
    grade: int
    standing: int = 0  # decides within a grade
    sha256: str = ""  # empty where a change of the content is no news

    @classmethod
    def of(cls, name: str, product_class: str, sha256: str = "", standing: int = 0) -> "Held":
        return cls(name=name, grade=_GRADES.get(product_class, FINAL_GRADE), standing=standing, sha256=sha256)

    def improves_on(self, earlier: "Held | None") -> bool:
        if earlier is None or (self.grade, self.standing) > (earlier.grade, earlier.standing):
            return True
        return self.name == earlier.name and earlier.sha256 not in ("", self.sha256)  # it was replaced


Files = dict[str, Held]  # by purpose


class Holdings(BaseModel, frozen=True):
    """A day's products, and the stations that were chosen for it."""

    products: Files = {}
    stations: dict[str, str] = {}  # a digest of each one's files; empty if none could be fetched
    passed_over: tuple[str, ...] = ()  # stations that were on offer, but excluded or not needed
    out_of_reach: bool = False  # something is lacking because a source did not answer

    def gains_since(self, earlier: "Holdings") -> list[str]:
        """What has come or has been replaced, in words."""
        stations = [
            name
            for name, version in self.stations.items()
            if version not in ("", earlier.stations.get(name)) and name not in earlier.passed_over
        ]
        observations = [f"observations of {first_few(stations)}"] if stations else []
        return better_files(self.products, earlier.products) + observations

    def losses_since(self, earlier: "Holdings") -> list[str]:
        """What cannot be had any more, in words.

        A few stations do not count, and nor do rapid products, which the data centres keep for days only.
        """
        now, then = (sum(map(bool, held.stations.values())) for held in (self, earlier))
        observations = [f"{then - now} of {then} stations"] if now < (1 - _TOLERATED_LOSS) * then else []
        final = {purpose: held for purpose, held in earlier.products.items() if held.grade == FINAL_GRADE}
        return lost_files(self.products, final) + observations

    def is_whole(self, systems: str) -> bool:
        """Whether the day had every chosen station, final orbits, and monthly biases."""
        biases = [held for purpose, held in self.products.items() if purpose.endswith("biases")]
        orbits = [self.products.get(orbit_of(system)) for system in systems]
        return (
            bool(biases)
            and all(held and held.grade == FINAL_GRADE for held in (*orbits, *biases))
            and all(self.stations.values())
        )


def better_files(now: Files, earlier: Files) -> list[str]:
    return list(
        dict.fromkeys(held.name for purpose, held in now.items() if held.improves_on(earlier.get(purpose)))
    )


def lost_files(now: Files, earlier: Files) -> list[str]:
    """The earlier files whose purpose nothing of the same grade serves now."""
    lost = (
        held for purpose, held in earlier.items() if purpose not in now or now[purpose].grade < held.grade
    )
    return list(dict.fromkeys(held.name for held in lost))


class Displaced(BaseModel, frozen=True):
    """A much better solution that was current before the present one."""

    solution_id: str
    stations: int
    had_all_hours: bool  # it is known to have had no grave gap in coverage
    note: "MadeFrom | None" = None  # which becomes the day's note again if the solution is restored


class MadeFrom(BaseModel, frozen=True):
    solution_id: str
    made_on: date | None = None  # None for a solution that came without a note, as those of release 1.0.0 do
    days: dict[date, Holdings] = {}  # the day itself, and each neighbour that it tried to stack
    references: Files = {}
    # When the sources answered for all of the above: whatever the day lacks was not there, rather than out
    # of reach. None if that is not known, as in the notes of release 1.1.0.
    answered_on: date | None = None
    displaced: Displaced | None = None
    warnings: tuple[Finding, ...] = ()  # of how the solution became current; they join its own in the metrics


def read_note(store_url: str, day: date) -> MadeFrom | None:
    """A damaged note comes back as one that belongs to no solution, so that the day is made again."""
    data = Folder(store_url).read(_key(day))
    try:
        return None if data is None else MadeFrom.model_validate_json(data)
    except ValidationError:
        return MadeFrom(solution_id="")


def write_note(store_url: str, day: date, note: MadeFrom) -> None:
    """Call it under the day's lock."""
    store, data = Folder(store_url), note.model_dump_json().encode()
    if store.read(_key(day)) != data:
        store.write(_key(day), data, durable=True)


def orbit_of(system: str) -> str:
    return f"{SYSTEM_NAMES[system]} orbit"


def damaged_note(store_url: str, day: date) -> list[Finding]:
    """A warning if the day's note cannot be read. The map itself is sound."""
    note, cause = read_note(store_url, day), "is damaged; a backfill or catch-up of the day makes it again"
    return [Finding(_key(day), cause, "file", "notice")] if note and not note.solution_id else []


def _key(day: date) -> str:
    return f"operations/made-from/{day.year}/{day}.json"
