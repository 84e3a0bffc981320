"""Large results wait in the cache, so that steps hand each other nothing but a small reference."""

from dataclasses import dataclass, is_dataclass
from datetime import date
from inspect import getmembers, isclass
from typing import Any, Generic, TypeVar, cast

from ionocore import codec, products
from ionocore.errors import ArchiveError, DayError
from ionocore.preprocess import arcs
from ionocore.solve.reduction import CLASSES
from ionocore.validate.metrics import Reference, References
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.state.cache import Cache
from ionogim.tasks.state.made_from import Holdings

_Value = TypeVar("_Value")
_CLASSES: list[Any] = [*CLASSES, Reference, References]
_CLASSES += [
    kind for module in (products, arcs) for _, kind in getmembers(module, isclass) if is_dataclass(kind)
]


@dataclass(frozen=True)
class Cached(Generic[_Value]):
    """A result's place in the cache. The key is a digest of all that the result is made from."""

    day: date
    key: str

    def exists(self, cache: Cache) -> bool:
        return cache.get(self.day, self.key) is not None

    def find(self, cache: Cache) -> _Value | None:
        data = cache.get(self.day, self.key)
        return cast(_Value, codec.loads(data, _CLASSES)) if data else None

    def load(self, cache: Cache) -> _Value:
        value = self.find(cache)
        if value is None:
            raise ArchiveError(
                f"results for {self.day} are missing from the cache; all workers must share one --cache"
            )
        return value

    def save(self, cache: Cache, value: _Value) -> None:
        cache.put(self.day, self.key, codec.dumps(value))


@dataclass(frozen=True)
class Absent:
    """What a step returns for a neighbouring day that cannot be made. That is common, and is no failure."""

    day: date
    reason: str
    holdings: Holdings
    is_fault: bool = False  # something broke, where usually the day merely lacks files

    @classmethod
    def or_raise(
        cls, day: date, error: DayError, optional: bool, holdings: Holdings | None = None
    ) -> "Absent":
        if not optional:
            raise error
        return cls(day, str(error), holdings or Holdings(out_of_reach=isinstance(error, OutOfReachError)))


def required(result: _Value | Absent) -> _Value:
    """The result of a day that was asked for. It is absent if it was first tried as another's neighbour."""
    if isinstance(result, Absent):
        raise (OutOfReachError if result.holdings.out_of_reach else DayError)(result.reason)
    return result
