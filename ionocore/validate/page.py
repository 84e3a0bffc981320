"""What the report and the index share: templates that escape everything, and arrays packed for a browser."""

import base64
import zlib
from functools import cache

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ionocore.arrays import Floats
from ionocore.findings import routine_line
from ionocore.validate.summary import counted, number
from ionocore.version import __version__

_NO_VALUE = -32768


def render(template: str, **context: object) -> str:
    # A file name that is not valid Unicode must not keep the page from being written.
    return _environment().get_template(template).render(context).encode(errors="replace").decode()


def packed(values: Floats, step: float) -> dict[str, float | str]:
    """For ``unpack`` in charts.js: 16-bit multiples of ``step``, differenced, split by byte and deflated."""
    counts = np.clip(np.rint(np.ravel(values) / step), _NO_VALUE + 1, -_NO_VALUE - 1)
    counts = np.nan_to_num(counts, nan=_NO_VALUE).astype(np.int16)
    planes = np.diff(counts, prepend=np.int16(0)).astype("<i2").view(np.uint8).reshape(-1, 2).T
    return {"step": step, "data": base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()}


@cache
def _environment() -> Environment:
    loader = PackageLoader("ionocore.validate", "pages")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(number=number, counted=counted, routine_line=routine_line)
    environment.globals["version"] = __version__
    environment.globals["asset"] = lambda name: Markup(loader.get_source(environment, name)[0])
    return environment
