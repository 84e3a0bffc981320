"""The archived biases that apply to a station's arcs, each of which is given by its satellite and its time."""

from collections.abc import Sequence

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import DAY_S
from ionocore.preprocess.signals import REFERENCE_SIGNALS
from ionocore.products import Bias


def satellite_biases_ns(
    biases: Sequence[Bias], system: str, pair: str, prn: Ints, time_s: Floats
) -> tuple[Floats, bool]:
    """Each arc's satellite bias, NaN where there is none, and whether it is for exactly this pair.

    Without rows for the pair itself, those of another pair on the same two bands serve. They are corrected
    by the biases between the signals of each band, where the day has them.
    """
    rows: dict[str, list[Bias]] = {}
    for bias in biases:
        if bias.system == system and not bias.station:
            rows.setdefault(bias.pair, []).append(bias)
    candidates = (pair, "-".join(REFERENCE_SIGNALS[system]), *rows)
    base = next((one for one in candidates if one in rows and one[1::4] == pair[1::4]), None)
    if base is None:
        return np.full(len(prn), np.nan), True
    values_ns, is_exact = _values_ns(rows[base], prn, time_s), True
    for known, own, sign in zip(base.split("-"), pair.split("-"), (-1, 1), strict=True):
        if own != known:
            within_ns = _values_ns(rows.get(f"{known}-{own}", []), prn, time_s)
            is_exact &= not np.isnan(within_ns[np.isfinite(values_ns)]).any()
            values_ns += sign * np.nan_to_num(within_ns)
    return values_ns, is_exact


def receiver_biases_ns(biases: Sequence[Bias], system: str, pair: str, prn: Ints, time_s: Floats) -> Floats:
    """Each arc's receiver bias; NaN where there is none. A row for one satellite beats the general one."""
    rows = [bias for bias in biases if bias.station and (bias.system, bias.pair) == (system, pair)]
    return _values_ns(sorted(rows, key=lambda bias: bool(bias.prn)), prn, time_s)


def _values_ns(rows: Sequence[Bias], prn: Ints, time_s: Floats) -> Floats:
    """Later rows win. The arcs are sorted by satellite."""
    values_ns, time_s = np.full(len(prn), np.nan), np.clip(time_s, 0, DAY_S - 1)
    for bias in rows:
        own = slice(*np.searchsorted(prn, int(bias.prn[1:]) + np.arange(2))) if bias.prn else slice(None)
        values_ns[own][(time_s[own] >= bias.start_s) & (time_s[own] < bias.end_s)] = bias.value_ns
    return values_ns
