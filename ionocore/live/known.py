"""What has been measured so far, in pieces that lie on top of one another, and the usual day that they show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ionocore.arrays import Floats, Times
from ionocore.constants import DAY_S
from ionocore.extent import HOUR_S, Window
from ionocore.forecast import AGEING
from ionocore.live.fields import Fields, fields_of, layout, zeros
from ionocore.model.harmonics import on_grid
from ionocore.products import Maps, Solution, Update

AHEAD_S = 3 * HOUR_S  # so far from its data, a fit has given way to the forecast
OVERLAP_S = 2 * HOUR_S  # over so long, a window takes over from what lies before it
_STEP_FADING_S = 5400  # a step at midnight is spread over this time
_UNSEEN_SHARE = 0.3  # of the TEC: the error at a time of day that has never been observed
_HOUR = np.timedelta64(HOUR_S, "s")


@dataclass(frozen=True)
class Piece:
    """An archived day, a day of the previous update, or a window that has just been fitted."""

    solution: Solution
    hours: Times  # the start of each hour that has observations
    data_end: datetime
    archived: bool = False
    eased_in: bool = False

    @classmethod
    def of_archived(cls, day: Solution) -> "Piece":
        return cls(day, day.window.epochs(HOUR_S)[:-1], day.window.end, archived=True)

    @classmethod
    def of_update(cls, update: Update) -> list["Piece"]:
        hours = np.concatenate([observed_hours(day) for day in update.days])
        pieces = (cls(day, hours, update.data_end) for day in update.days)
        return [piece for piece in pieces if piece.share(piece.solution.maps.epochs).any()]

    def before(self, time: datetime) -> "Piece":
        """Without the hours that are about to be fitted again. An archived day stays whole."""
        return self if self.archived else replace(self, hours=self.hours[self.hours < np.datetime64(time)])

    def share(self, epochs: Times) -> Floats:
        """How much of what lies beneath it the piece covers: all in its observed hours, and less around them."""
        window = self.solution.window
        time_s, middles_s = window.time_s(epochs), window.time_s(self.hours) + HOUR_S / 2
        apart_s = np.abs(time_s[:, None] - middles_s).min(axis=1, initial=np.inf) - HOUR_S / 2
        share: Floats = fading(apart_s / AHEAD_S) * ((time_s >= 0) & (time_s <= window.length_s))
        return share * (1 - fading(time_s / OVERLAP_S)) if self.eased_in else share


class Known:
    """Later pieces lie on earlier ones, and archived days on all others."""

    def __init__(self, pieces: Sequence[Piece], layers: bool) -> None:
        self.pieces = sorted(pieces, key=lambda piece: piece.archived)
        self.hours: Times = np.unique(np.concatenate([piece.hours for piece in pieces]))
        self.data_end = max(piece.data_end for piece in pieces)
        layered = [piece.solution for piece in pieces if layers and layout(piece.solution)]
        self._like = layered[-1] if layered else None
        self._fields: dict[int, tuple[Piece, Fields]] = {}

    def laid_on(self, ground: Fields) -> Fields:
        """The pieces on top of these fields, which may be only the first few."""
        laid = []
        for index, field in enumerate(ground):
            values, free = self._summed(self.pieces, index, field)
            laid.append(replace(field, vtec_tecu=values + free[:, None, None] * field.vtec_tecu))
        return laid

    def has_layers_all_day(self) -> bool:
        hours = [piece.hours for piece in self.pieces if self._has_layers(piece)]
        return self._like is not None and len(set(hour_of_day(np.concatenate(hours)))) == DAY_S // HOUR_S

    def usual_day(self) -> Fields:
        """The weighted mean of all days at each time of day, from midnight to midnight and without a step there.

        Pieces that lack the layers serve only the times that the others leave open.
        """
        day = Window.of_day(self.data_end.date())
        usual = [zeros(field, day) for field in self._fields_of(self.pieces[-1])]
        open_shares = [np.ones(len(field.epochs)) for field in usual]
        for pieces in self._best_first():
            for index, (field, open_share) in enumerate(zip(usual, open_shares, strict=True)):
                mean, covered = self._mean(pieces, index, field)
                field.vtec_tecu[:] += (open_share * covered)[:, None, None] * mean
                open_share *= 1 - covered
            if max(share.max() for share in open_shares) < 1e-9:
                break
        for field in usual:
            near_start = start_share(field)
            field.vtec_tecu[:] += (
                (near_start - near_start[::-1]) * (field.vtec_tecu[-1] - field.vtec_tecu[0]) / 2
            )
        return usual

    def _best_first(self) -> Iterator[list[Piece]]:
        yield [piece for piece in self.pieces if self._has_layers(piece)]
        yield [piece for piece in self.pieces if not self._has_layers(piece)]
        yield [_following_the_sun(max(self.pieces, key=lambda piece: len(_own_hours(piece))))]

    def _has_layers(self, piece: Piece) -> bool:
        return self._like is None or layout(piece.solution) == layout(self._like)

    def _mean(self, pieces: Sequence[Piece], index: int, like: Maps) -> tuple[Floats, Floats]:
        """The mean over the days, and the share to which they cover each time of day."""
        total, weights, covered = np.zeros_like(like.vtec_tecu), *np.zeros((2, len(like.epochs)))
        for day in sorted({day for piece in pieces for day in piece.solution.window.days}):
            values, free = self._summed(pieces, index, zeros(like, Window.of_day(day)))
            weight = AGEING ** (self.data_end.date() - day).days
            total += weight * values
            weights += weight * (1 - free)
            covered += 1 - free
        return total / np.maximum(weights, 1e-12)[:, None, None], np.minimum(covered, 1.0)

    def _summed(self, pieces: Sequence[Piece], index: int, like: Maps) -> tuple[Floats, Floats]:
        """One field of the pieces, each times the share of it that shows, and the share that they leave free."""
        window, values, free = (
            Window.spanning(like.epochs),
            np.zeros_like(like.vtec_tecu),
            np.ones(len(like.epochs)),
        )
        for piece in reversed(pieces):
            own, shown = piece.solution.window, free * piece.share(like.epochs)
            if own.start < window.end and own.end > window.start and shown.any():
                field, rows = self._fields_of(piece)[index], np.flatnonzero(shown)
                at = np.searchsorted(field.epochs, like.epochs[rows])
                values[rows] += shown[rows, None, None] * field.vtec_tecu[at]
                free -= shown
        return values, free

    def _fields_of(self, piece: Piece) -> Fields:
        if id(piece) not in self._fields:
            self._fields[id(piece)] = piece, fields_of(piece.solution, self._like)
        return self._fields[id(piece)][1]


def observed_hours(solution: Solution) -> Times:
    """The start of each hour in which a station has data."""
    counts = solution.diagnostics["coverage"]["stations"]
    hours: Times = solution.maps.epochs[:-1][np.flatnonzero(counts)]
    return hours


def hour_of_day(epochs: Times) -> list[int]:
    hours: list[int] = ((epochs - epochs.astype("datetime64[D]")) // _HOUR).tolist()
    return hours


def fading(way: Floats) -> Floats:
    """From 1 to 0 as the way goes from 0 to 1, and level at both ends."""
    share: Floats = (1 + np.cos(np.pi * np.clip(way, 0, 1))) / 2
    return share


def start_share(field: Maps) -> Floats:
    """The share of a step at the field's start that is left at each epoch, shaped to multiply its values."""
    return fading(Window.spanning(field.epochs).time_s(field.epochs) / _STEP_FADING_S)[:, None, None]


def _own_hours(piece: Piece) -> Times:
    return np.intersect1d(piece.hours, piece.solution.maps.epochs)


def _following_the_sun(piece: Piece) -> Piece:
    """A whole day from some hours: their mean map, which stays as it is while the Earth turns beneath it."""
    solution, day = piece.solution, Window.of_day(piece.solution.day)
    nearest = np.searchsorted(solution.harmonics.epochs, _own_hours(piece))
    mean_tecu = solution.harmonics.coefficients_tecu[nearest].mean(axis=0)
    harmonics = replace(
        solution.harmonics, epochs=day.epochs(DAY_S), coefficients_tecu=np.tile(mean_tecu, (2, 1))
    )
    epochs = day.epochs(HOUR_S)
    vtec_tecu = np.maximum(on_grid(harmonics, epochs), 0.0)
    rms_tecu = _UNSEEN_SHARE * (vtec_tecu + vtec_tecu.mean()) / 2
    maps = replace(solution.maps, epochs=epochs, vtec_tecu=vtec_tecu, rms_tecu=rms_tecu)
    return Piece.of_archived(replace(solution, harmonics=harmonics, maps=maps, refinement=None))
