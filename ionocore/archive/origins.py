"""Whether an answer was measured or forecast, when it was issued, and whether it is out of date."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ionocore import times as clock
from ionocore.arrays import Times

STALE_AFTER = timedelta(hours=2)  # an hourly update has then been missed
CLASSES = ("final", "rapid", "unknown", "live", "forecast")  # the most trusted first


class LiveWarning(UserWarning):
    """A live update is out of date or damaged."""


def is_stale(issued: datetime) -> bool:
    return clock.now() - issued > STALE_AFTER


@dataclass(frozen=True)
class Origin:
    """Where a day's or a file's values come from. Only a live update has a ``data_end``."""

    product_class: str
    issued: datetime | None = None
    data_end: datetime | None = None

    @property
    def is_stale(self) -> bool:
        return self.data_end is not None and self.issued is not None and is_stale(self.issued)

    def classes(self, times: Times) -> NDArray[np.str_]:
        if self.data_end is None:
            return np.full(times.shape, self.product_class)
        return np.where(times > np.datetime64(self.data_end), "forecast", "live")

    @property
    def notice(self) -> str:
        """What a reader must be told. It completes "the values are", and is empty for a day's solution."""
        issued = f"issued {self.issued.isoformat()}Z" if self.issued else ""
        if self.data_end is None:
            is_forecast = self.product_class == "forecast"
            return f"a forecast, not a measurement, {issued}".rstrip(", ") if is_forecast else ""
        notice = (
            f"from a live update {issued}".rstrip() + f", and a forecast after {self.data_end.isoformat()}Z"
        )
        hours = STALE_AFTER / timedelta(hours=1)
        return notice + (
            f"; that update is stale, as it is over {hours:g} hours old" if self.is_stale else ""
        )


def notice_of(origins: Iterable[Origin]) -> str:
    """One sentence about values of these origins, without its full stop. It is empty if there is nothing to tell."""
    notices = {origin.notice for origin in origins}
    told = ", or ".join(sorted(notices - {""}))
    return f"{'some' if '' in notices else 'the'} values are {told}" if told else ""
