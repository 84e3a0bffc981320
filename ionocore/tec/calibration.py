"""One day's arcs, freed of their code biases: the known ones are checked, and the others estimated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S, TEC_SYSTEM_NAMES
from ionocore.findings import Note, clock
from ionocore.model.frames import frame_pole
from ionocore.model.geometry import mapping, pierce_direction, unit_vector, zenith
from ionocore.preprocess.signals import LAST_BEIDOU2_PRN
from ionocore.tec.adjustment import ArcBiases, Unknowns, adjust, groups, with_steps
from ionocore.tec.arcs import Arcs
from ionocore.tec.biases import known_biases
from ionocore.tec.supplies import Supplies
from ionocore.tec.surface import USUAL_TECU, Samples, Surface, plasmasphere_tecu
from ionocore.tec.view import View

_SAMPLE_S = 600  # the ionosphere's large shapes change more slowly than this
_NOTABLE_SHARE = 0.005  # of the data; a sound day loses a short arc or two
_LEAST_SIZE_TECU = 0.5
_ALONE_SIZE_SHARE = 0.2  # of the vertical TEC: its change over ten degrees
_ERROR_SHARE = 0.5  # of the surface's size: what the fit's own sigma misses of an estimated receiver bias
_ALONE_ERROR_TECU = 1.2  # and without a map this too, for the plasmasphere


@dataclass(frozen=True)
class Day:
    """One day of a view, and the arcs whose middles lie on it."""

    view: View
    index: int
    supplies: Supplies
    arcs: Arcs
    chosen: Ints

    def time_s(self, rows: Ints) -> Floats:
        """Since this day's midnight."""
        return np.asarray(self.view.time_s[self.arcs.epoch[rows]] - self.view.midnight_s(self.index))


@dataclass(frozen=True)
class Calibration:
    # Per arc.
    satellite_ns: Floats
    receiver_ns: Floats
    error_tecu: Floats  # the expected error of its level
    is_sound: Bools
    # Lines of text.
    methods: list[str]
    receivers: list[str]


def calibrate(station: str, day: Day, announced_s: Floats, notes: list[Note]) -> Calibration:
    """``announced_s`` are the view's times at which the files announce another receiver or antenna."""
    changes_s = [
        time_s for time_s in (announced_s - day.view.midnight_s(day.index)).tolist() if 0 < time_s < DAY_S
    ]
    biases, steps_s = _known(station, day, notes)
    samples, size_tecu = _samples(day, notes)
    known_ns = np.nan_to_num(biases.satellite_ns) + np.nan_to_num(biases.receiver_ns)
    samples = replace(samples, left_tecu=samples.left_tecu - (biases.tecu_per_ns * known_ns)[samples.arc])
    level_sigma_tecu = day.arcs.level_sigma_tecu[day.chosen]
    against = day.supplies.map.title if day.supplies.map and size_tecu else "the station's own data"
    surface, unseen_tecu = _surface(samples, level_sigma_tecu, size_tecu, Unknowns(biases, changes_s))
    if not biases.in_network.any():
        changes_s = with_steps(surface, biases, changes_s, notes)
    if changes_s:  # then no published value holds for the whole day
        biases.wrong_receiver |= np.isfinite(biases.receiver_ns) & ~biases.in_network
    unknowns, fit = adjust(surface, biases, changes_s)

    link_ns, is_unknown = unknowns.of_arcs_ns(fit, "link"), np.isnan(biases.satellite_ns)
    receiver_ns = np.nan_to_num(biases.receiver_ns) + unknowns.of_arcs_ns(fit, "receiver", "slope")
    receiver_ns += link_ns * ~is_unknown
    variance_tecu2 = biases.tecu_per_ns**2 * unknowns.variance_ns2(fit) + level_sigma_tecu**2
    error_tecu = np.sqrt(variance_tecu2 + unseen_tecu**2 * biases.free_receiver)
    on = day.supplies.day
    notes += [
        replace(note, cause=f"on {on} {note.cause}") for note in _findings(biases, link_ns, fit.miss_tecu)
    ]
    return Calibration(
        satellite_ns=np.where(is_unknown, link_ns, biases.satellite_ns),
        receiver_ns=receiver_ns,
        error_tecu=error_tecu,
        is_sound=~biases.wrong_level,
        methods=[f"{on} {line}" for line in _methods(biases, against, error_tecu)],
        receivers=[
            f"{on} {line}" for line in _receivers(biases, receiver_ns, sorted({*changes_s, *steps_s}))
        ],
    )


def _known(station: str, day: Day, notes: list[Note]) -> tuple[ArcBiases, list[int]]:
    """An arc has one level, so all of it takes the biases of its middle. Also returns when known biases step."""
    arcs, chosen = day.arcs, day.chosen
    system, pair, prn, first = arcs.system[chosen], arcs.pair[chosen], arcs.prn[chosen], arcs.first[chosen]
    satellite_ns, receiver_ns = np.full((2, len(chosen)), np.nan)
    biases = ArcBiases(
        np.array([f"{TEC_SYSTEM_NAMES[letter]} {codes}" for letter, codes in zip(system, pair, strict=True)]),
        arcs.sv[chosen],
        np.where(system == "C", prn <= LAST_BEIDOU2_PRN, arcs.channel[chosen]),
        arcs.tecu_per_ns[chosen],
        day.time_s(first),
        day.time_s(first + arcs.length[chosen] - 1),
        satellite_ns,
        receiver_ns,
        np.full(len(chosen), "", object),
        *np.zeros((5, len(chosen)), np.bool_),
    )
    steps_s: set[int] = set()
    for own in groups(biases.signals):
        position_m, letter, codes = day.view.sites[day.index].place.position_m, system[own][0], pair[own][0]
        known = known_biases(
            day.supplies.tables, station, position_m, letter, codes, prn[own], biases.middle_s[own]
        )
        if not known.table:
            continue
        satellite_ns[own], biases.table[own] = known.satellite_ns, known.table.name
        receiver_ns[own] = known.receiver_ns
        in_network = known.table.places_m is not None and np.isfinite(known.receiver_ns).any()
        biases.in_network[own] = in_network
        biases.is_loose[own] = not known.is_exact or (letter == "R" and not in_network)
        steps_s |= set(known.steps_s)
        if not known.is_exact:
            cause = (
                f"for {biases.signals[own][0]} {known.table.name} has only the satellite biases of other signals "
                "on the same bands; the differences are estimated with the receiver's bias"
            )
            notes.append(Note(cause, "signal_bias"))
    return biases, sorted(steps_s)


def _samples(day: Day, notes: list[Note]) -> tuple[Samples, float | None]:
    """The samples of this day, less the map; and the map's expected error, which is None without a map."""
    arcs, chosen, view, index, supplies = day.arcs, day.chosen, day.view, day.index, day.supplies
    picked = []
    for first, length in zip(arcs.first[chosen], arcs.length[chosen], strict=True):
        epoch = arcs.epoch[first : first + length]
        rows = np.flatnonzero(view.site[epoch] == index)
        picked.append(first + rows[np.diff(view.time_s[epoch[rows]] // _SAMPLE_S, prepend=np.inf) != 0])
    arc, rows = np.repeat(np.arange(len(chosen)), list(map(len, picked))), np.concatenate(picked)
    epoch, sight = arcs.epoch[rows], np.empty((len(rows), 3))
    for system in np.unique(arcs.system[chosen]).tolist():
        own = arcs.system[chosen][arc] == system
        sight[own] = view.sights(system, arcs.prn[chosen][arc[own]], epoch[own])
    position_m, time_s = np.array(view.sites[index].place.position_m), day.time_s(rows)
    up, geometry = zenith(position_m), supplies.geometry
    pole = unit_vector(*frame_pole("geomagnetic", supplies.day))
    east = np.cross(pole, up) / np.linalg.norm(np.cross(pole, up))
    pierce = pierce_direction(position_m, sight, geometry.shell_height_km)
    offset_rad = (pierce - position_m / np.linalg.norm(position_m)) @ np.array([np.cross(up, east), east]).T
    factor = mapping(np.arcsin(np.minimum(sight @ up, 1)), geometry.mapping_height_km)
    rays, levelled_tecu = (arc, time_s, factor, offset_rad), arcs.levelled_tecu[rows]
    if supplies.map:
        times = np.datetime64(supplies.day, "s") + np.clip(time_s, 0, DAY_S).astype("m8[s]")
        map_tecu, error_tecu = supplies.map.along(times, position_m, sight)
        covered = np.isfinite(map_tecu)
        if np.bincount(arc, covered).all():
            columns: list[Any] = [*rays, levelled_tecu - map_tecu]
            size_tecu = max(_LEAST_SIZE_TECU, float(np.nan_to_num(error_tecu[covered]).mean()))
            return Samples(*(column[covered] for column in columns)), size_tecu
        cause = (
            f"on {supplies.day} some of its arcs lie outside {supplies.map.title}, so that map is not used"
        )
        notes.append(Note(cause, "reference"))
    return Samples(*rays, levelled_tecu - plasmasphere_tecu(position_m, sight, pole)), None


def _surface(
    samples: Samples, level_sigma_tecu: Floats, map_error_tecu: float | None, unknowns: Unknowns
) -> tuple[Surface, float]:
    """The surface, and the error of an estimated receiver bias that its fit does not see.

    A first fit shows when the ionosphere is rough and, without a map, how its shapes grow with its level. So the
    quiet hours count the most.
    """
    alone = map_error_tecu is None
    size_tecu = np.full(len(samples.arc), map_error_tecu or _ALONE_SIZE_SHARE * USUAL_TECU)
    first = unknowns.fit(Surface(samples, level_sigma_tecu, size_tecu, 0.0, alone=alone))
    if alone:
        size_tecu = _LEAST_SIZE_TECU + _ALONE_SIZE_SHARE * np.maximum(first.overhead_tecu, 0)
    unseen_tecu = float(np.hypot(alone * _ALONE_ERROR_TECU, _ERROR_SHARE * size_tecu.mean()))
    return Surface(samples, level_sigma_tecu, size_tecu, first.rough_tecu, alone=alone), unseen_tecu


def _findings(biases: ArcBiases, link_ns: Floats, miss_tecu: Floats) -> Iterator[Note]:
    for own in groups(biases.signals):
        signals, table = biases.signals[own][0], biases.table[own][0]
        if table and len(names := np.unique(biases.sv[own & np.isnan(biases.satellite_ns)])):
            cause = f"{table} has no {signals} bias of {', '.join(names)}, so these are estimated"
            yield Note(cause, "signal_bias", "routine")
        if biases.wrong_receiver[own].any():
            cause = f"its {signals} bias in {table} does not hold for these data, so it is estimated"
            yield Note(cause, "signal_bias")
    off_tecu = dict(
        zip(biases.sv[biases.wrong_link], (link_ns * biases.tecu_per_ns)[biases.wrong_link], strict=True)
    )
    if off_tecu:
        sizes = ", ".join(f"{sv} by {tecu:+.1f}" for sv, tecu in off_tecu.items())
        yield Note(
            f"the known biases leave {sizes} TECU off the other rays, so these are estimated", "signal_bias"
        )
    if biases.wrong_level.any():
        lost = biases.wrong_level
        share = np.average(lost, weights=biases.end_s - biases.start_s)
        cause = (
            f"arcs of {', '.join(np.unique(biases.sv[lost]))} are left out, as their levels miss the other rays by "
            f"up to {np.abs(miss_tecu[lost]).max():.0f} TECU; they are {share:.1%} of the data"
        )
        yield Note(cause, "screening", "notice" if share > _NOTABLE_SHARE else "routine")


def _methods(biases: ArcBiases, against: str, error_tecu: Floats) -> Iterator[str]:
    for own in groups(biases.signals):
        table, estimated = biases.table[own][0], f"estimated against {against}"
        if not table:
            method = f"all biases {estimated}"
        elif biases.free_receiver[own & np.isfinite(biases.satellite_ns)].any():
            method = f"satellite biases from {table}, the receiver's {estimated}"
        else:
            method = f"satellite and receiver biases from {table}"
        rms_tecu = np.sqrt(np.average(error_tecu[own] ** 2, weights=(biases.end_s - biases.start_s)[own]))
        yield f"{biases.signals[own][0]}: {method}; expected error {rms_tecu:.1f} TECU"


def _receivers(biases: ArcBiases, receiver_ns: Floats, changes_s: Sequence[float]) -> Iterator[str]:
    """The mean over the satellites, for each signal pair, generation of BeiDou and part of the day."""
    bounds_s, part = [0, *changes_s, DAY_S], np.searchsorted(changes_s, biases.middle_s, side="right")
    names = np.array(
        [
            signals.replace("BeiDou", f"BeiDou-{3 - channel}")
            for signals, channel in zip(biases.signals.tolist(), biases.channel.tolist(), strict=True)
        ]
    )
    for own in groups(names, part):
        sound = own & ~biases.wrong_link if (own & ~biases.wrong_link).any() else own
        origin = "estimated" if biases.free_receiver[sound].all() else f"from {biases.table[own][0]}"
        start_s, end_s = bounds_s[part[own][0] :][:2]
        yield f"{clock(start_s)} to {clock(end_s)} {names[own][0]}: {receiver_ns[sound].mean():.2f} ns, {origin}"
