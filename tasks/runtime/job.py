"""What the tasks of a run share."""

import hashlib
import json
import logging
from collections.abc import Sequence
from typing import Any, Literal

from ionocore.solve.method import Method
from ionocore.validate.metrics import Threshold
from ionocore.version import __version__
from ionogim.tasks.download.inputs import Inputs

log = logging.getLogger("ionogim")


class Job:
    """Small and picklable, for Dask's workers. No dataclass, so that Prefect does not walk it for every task."""

    def __init__(
        self,
        inputs: Inputs,
        method: Method,
        *,
        store: str,
        out: str,
        exclude: Sequence[str] = (),
        stack: bool = False,
        reader: Literal["native", "georinex"] = "native",
        threshold: Threshold | None = None,
    ) -> None:
        self.inputs = inputs
        self.method = method
        self.store = store
        self.out = out
        self.exclude = tuple(sorted(exclude))
        self.stack = stack
        self.reader = reader
        self.threshold = threshold or Threshold()

    @property
    def settings(self) -> dict[str, Any]:
        """All that shapes a solution besides its input files."""
        return {**vars(self.method), "exclude": list(self.exclude), "stack": self.stack}


def digest(*parts: Any) -> str:
    """Names a result by what it is made from, this version of the software included."""
    return hashlib.sha256(
        json.dumps([__version__, *parts], sort_keys=True, default=str).encode()
    ).hexdigest()[:20]
