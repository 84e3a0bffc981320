"""The forecast's errors on real series: ``python -m benchmarks.forecast ../shared/data/series``.

Each folder is a series of daily IONEX files. Every day is forecast from the files before it, and compared
with its own file at all nodes and epochs.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionocore.forecast import HISTORY_DAYS, forecast
from ionocore.formats.ionex import parse_ionex
from ionocore.products import Maps


@dataclass(frozen=True)
class Score:
    """Of one coming day, over all the forecasts for it."""

    rms_tecu: float
    over_repeating: float  # the RMS error over that of repeating the last day
    worst_over_repeating: float  # the same for the single forecast that did worst
    within_rms: np.ndarray  # the share of errors within the stated RMS, for each time of day


def read_series(folder: Path) -> list[Maps]:
    return [parse_ionex(path.read_bytes(), path.name).maps for path in sorted(folder.iterdir())]


def scores(series: Sequence[Maps], ends: Iterable[int], history: int, days: int) -> list[Score]:
    """Forecast from at most ``history`` days before each index in ``ends``, and score each coming day."""
    rows: list[list[tuple]] = [[] for _ in range(days)]
    for end in ends:
        maps = forecast(series[max(end - history, 0) : end], days).maps
        for ahead, truth in enumerate(series[end : end + days]):
            at = np.searchsorted(maps.epochs, truth.epochs)
            error_tecu = maps.vtec_tecu[at] - truth.vtec_tecu
            repeated_tecu = series[end - 1].vtec_tecu - truth.vtec_tecu
            within = (np.abs(error_tecu) <= maps.rms_tecu[at]).mean(axis=(1, 2))
            rows[ahead].append((np.mean(error_tecu**2), np.mean(repeated_tecu**2), within))
    return [_score(*map(np.array, zip(*row, strict=True))) for row in rows]


def _score(squares: np.ndarray, repeated: np.ndarray, within: np.ndarray) -> Score:
    pooled, worst = squares.sum() / repeated.sum(), (squares / repeated).max()
    return Score(np.sqrt(squares.mean()), np.sqrt(pooled), np.sqrt(worst), within.mean(axis=0))


def main(folders: Iterable[Path]) -> None:
    print(
        "| Series | History, days | Day ahead | RMS, TECU | Over repeating (worst day) | Within one RMS (by lead) |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for folder in folders:
        series = read_series(folder)
        for history, days in ((HISTORY_DAYS, 7), (7, 2), (3, 2), (1, 2)):
            label = "7 or more" if history > 7 else history
            ends = range(min(history, 7), len(series))
            for ahead, score in enumerate(scores(series, ends, history, days), 1):
                within = 100 * score.within_rms
                print(
                    f"| {folder.name} | {label} | {ahead} | {score.rms_tecu:.2f} "
                    f"| {score.over_repeating:.3f} ({score.worst_over_repeating:.2f}) "
                    f"| {within.mean():.0f} % ({within.min():.0f} to {within.max():.0f}) |"
                )


if __name__ == "__main__":
    given = Path(sys.argv[1])
    main(sorted(path for path in given.iterdir() if path.is_dir()) or [given])
