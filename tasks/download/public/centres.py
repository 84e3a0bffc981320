"""A day's files from the public data centres, or why they gave none."""

import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from ionocore.errors import DayError
from ionocore.findings import first_few
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import station_name
from ionocore.times import today
from ionogim.tasks.download.fetch import Downloads, Tried, not_downloaded
from ionogim.tasks.download.files import (
    OUR_AGENCY,
    SLIDING_DAYS,
    Fetched,
    Known,
    Offer,
    Offers,
    Products,
    ReferenceFiles,
    bare,
    best_first,
    is_daily_name,
    mismatch,
    orbit_class,
    refuse_future,
    station_file_rank,
)
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.public.catalogue import Product, Source
from ionogim.tasks.download.stations import StationFile, by_station
from ionogim.tasks.download.transport.addresses import child_url, name_of
from ionogim.tasks.download.transport.hosts import in_background
from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, out_of_reach
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.state.cache import UNDATED, month_shelf

_REMEMBERED_S = 30 * 86400.0  # how long a settled day's listings and missing files are remembered
_ADVICE = {
    Outcome.NOT_YET: "The day is too recent: run it again later.",
    Outcome.LOGIN: "Check the login in ~/.netrc or the token, and that no proxy or portal asks for one.",
    Outcome.FAILING: "Check the network, the firewall and HTTPS_PROXY, or try again later.",
    Outcome.MISSING: "Check the date; if a data centre has moved, set its base_url under [download.sources].",
}


class DataCentres:
    def __init__(self, sources: Sequence[Source], idle: dict[str, str], downloads: Downloads) -> None:
        """``idle`` says why each of the other sources is not asked."""
        self.sources, self.idle, self.downloads = sources, idle, downloads

    def products(self, day: date, systems: str) -> Products:
        tried: Tried = {}
        orbits = self._covering("orbit", systems, day, tried)
        final = orbit_class(orbits, systems) == "final"
        navigation = self._covering("navigation", _lacking(systems, orbits), day, tried, final=final)
        if not orbits and not navigation:
            raise self._nothing_found("orbit", day, tried)
        if not _lacking(systems, [known for known in orbits if known[0].origin.product_class == "final"]):
            tried.clear()  # no source has better orbits, whichever of them failed
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=bare(best_first(self._code_biases(day, tried))),
            stations=bare(self._first(day, tried, "station_list")),
            metadata=bare(self._first(day, tried, "satellite_metadata")),
            orbit_class=orbit_class(orbits, systems),
            out_of_reach=out_of_reach(tried.values()),
        )

    def for_one_station(self, day: date, systems: str) -> tuple[Fetched, ...]:
        """Satellite biases between the bands, which no solve may use, and the orbits of ``systems``.

        Raises ``DayError`` where orbits are asked for, and there is none.
        """
        tried: Tried = {}
        orbits = self._covering("orbit", systems, day, tried)
        orbits += self._covering("navigation", _lacking(systems, orbits), day, tried)
        if systems and not orbits:
            raise self._nothing_found("orbit", day, tried)
        biases = self._first(day, tried, "cas_daily_biases")
        return bare([*orbits, *(biases or self._first(day, tried, "p1p2") + self._code_biases(day, tried))])

    def check(self, day: date) -> None:
        refuse_future(day)

    def stations_at_a_glance(self, _day: date) -> Offers | None:
        """None, since only the servers can tell."""
        return None

    def station_lists(self, day: date) -> tuple[Fetched, ...]:
        return bare(self._first(day, {}, "station_list"))

    def references(self, day: date) -> ReferenceFiles:
        tried: Tried = {}

        def first(*names: str, remember: bool = False) -> Fetched | None:
            return next(iter(bare(self._first(day, tried, *names, remember=remember))), None)

        code_map = first("code_final_map", "code_rapid_map")
        whole = code_map is not None and code_map.origin.product_class == "final"
        igs_map = first("igs_final_map", "igs_rapid_map", remember=whole)
        biases = first("p1p2", remember=whole)
        return ReferenceFiles(code_map, igs_map, biases, out_of_reach(tried.values()))

    def predicted_map(self, day: date) -> Fetched | None:
        found = self._first(day, {}, "code_2_day_prediction", "code_1_day_prediction", remember=False)
        return found[0][0] if found else None

    def offers(self, day: date) -> Offers:
        tried: Tried = {}
        mirrors = defaultdict(list)
        for folder, names in self._listings(day, tried).items():
            for name in names:
                mirrors[name].append(child_url(folder, name))
        if not mirrors:
            raise self._nothing_found("observations", day, tried)
        ranked = sorted(mirrors, key=lambda name: (station_file_rank(name), -len(mirrors[name]), name))
        # Regional stations that borrow the letters of a global one are too common here to be worth a warning.
        stations = by_station([StationFile(tuple(mirrors[name])) for name in ranked], day).stations
        too_few = len(stations) < self.downloads.settings.target
        return Offers(stations, out_of_reach=too_few and out_of_reach(tried.values()))

    def fetch(self, urls: Sequence[str], offer: Offer, downloads: Downloads) -> Fetched:
        """A station's file: from a source that the user put first, or else from the quickest mirror."""
        tried: Tried = {}
        day, mirrors = offer.day, self._mirrors(urls)
        objection = partial(mismatch, kind="observations", day=day)
        known = downloads.obtain(day, day, name_of(urls[0]), urls, objection, tried, mirrors=mirrors)
        if known is None:
            raise not_downloaded(urls, tried)
        return known[0]

    def listed(self, source: Source, folder: str, day: date) -> list[str]:
        """The names of the day's observation files in one folder."""
        entries = self.downloads.client.entries(folder, source.listing, source.base_url)
        names = sorted(entry.name for entry in entries if is_daily_name(entry.name, day))
        if not names:
            raise DownloadError(Outcome.MISSING)
        return names

    def _mirrors(self, urls: Sequence[str]) -> list[str]:
        preferred = tuple(source.base_url for source in self.sources if source.first)
        return [url for url in urls if not url.startswith(preferred)]

    def _nothing_found(self, what: str, day: date, tried: Tried) -> DayError:
        error = OutOfReachError if out_of_reach(tried.values()) else DayError
        return error(_account_of(what, day, tried, self.sources, self.idle))

    def _listings(self, day: date, tried: Tried) -> dict[str, list[str]]:
        """The day's file names in each mirror's folder. For a mirror that fails, its last listing is used."""
        product = catalogue.products()["observations"]
        folders = {folder: source for source in self.sources for folder in source.urls(product, day)}
        key = f"{' '.join(folders)}/listings"
        known, valid = self._recall(day, key)
        if valid and any(known.values()):
            return known
        asked = {f: in_background(partial(self.listed, source, f, day)) for f, source in folders.items()}
        for folder, future in asked.items():
            try:
                known[folder] = future.result()
            except DownloadError as error:
                tried[folder] = dated(error, product, day)
                log.info("no listing of %s: %s", folder, tried[folder])
        known = {folder: known.get(folder, []) for folder in folders}
        stations = {station_name(name, "") for names in known.values() for name in names}
        all_answered = all(error.outcome is Outcome.MISSING for error in tried.values())
        self._remember(day, key, known, all_answered or len(stations) >= self.downloads.settings.target)
        return known

    def _covering(
        self, kind: str, systems: str, day: date, tried: Tried, *, final: bool = False
    ) -> list[Known]:
        """In the catalogue's order, each product that adds a system which those before it lack.

        ``final`` means that the day has its final orbit already.
        """
        found: list[Known] = []
        lacking = set(systems)
        for product in catalogue.products().values():
            if product.kind == kind and not product.every_h and lacking & set(product.systems):
                whole = final or orbit_class(found, systems) == "final"
                known = self._product(product, day, tried, remember=whole)
                if known and lacking & set(known[1].systems):
                    found.append(known)
                    lacking -= set(known[1].systems)
        return found

    def _code_biases(self, day: date, tried: Tried) -> list[Known]:
        parts = [
            self._first(day, tried, name, f"{name}_sliding") for name in ("p1c1", "p1c1_rinex", "p2c2_rinex")
        ]
        if not all(parts):
            parts.append(self._first(day, tried, "code_sliding_biases", "cas_daily_biases"))
        return [known for part in parts for known in part]

    def _first(self, day: date, tried: Tried, *names: str, remember: bool = True) -> list[Known]:
        """The first of these products that can be had, or none."""
        errors: Tried = {}
        found = (self._product(catalogue.products()[name], day, errors, remember) for name in names)
        known = next(filter(None, found), None)
        tried |= errors
        if known:
            return [known]
        absent = Outcome.MISSING, Outcome.NOT_YET
        if trouble := [(url, error) for url, error in errors.items() if error.outcome not in absent]:
            log.warning("going on without %s for %s; %s: %s", names[0], day, *trouble[0])
        return []

    def _product(self, product: Product, day: date, tried: Tried, remember: bool) -> Known | None:
        """The product from the first data centre that has it. If none does, ``tried`` gets their answers.

        With ``remember``, a settled day notes the URLs that lack it, and leaves them alone for a while.
        It is off for a product whose arrival would improve the day, such as a final orbit.
        """
        key = f"{product.name}.absent"
        noted, valid = self._recall(day, key) if remember else ({}, False)
        absent = noted.get("urls", []) if valid else []
        urls = [
            url for source in self.sources for url in asked_for(source, product, day) if url not in absent
        ]
        shelf = {"month": month_shelf(day), "all": UNDATED}.get(product.span, day)
        errors: Tried = {}
        objects, sliding = partial(objection, product, day), product.span == "sliding"
        known = self.downloads.obtain(day, shelf, product.name, urls, objects, errors, sliding=sliding)
        if known:
            origin = replace(known[0].origin, product_class=product.product_class)
            return replace(known[0], origin=origin), known[1]
        tried |= {url: dated(error, product, day) for url, error in errors.items()}
        missing = [url for url, error in errors.items() if error.outcome is Outcome.MISSING]
        if remember and missing and self.downloads.is_settled(day, time.time()):
            self._remember(day, key, {"urls": absent + missing}, True)
        return None

    def _recall(self, day: date, key: str) -> tuple[dict[str, list[str]], bool]:
        """What ``_remember`` stored, and whether it can be trusted without asking the data centres again."""
        note = json.loads(self.downloads.cache.get(day, key) or '{"value": {}, "whole": false}')
        fresh = note["whole"] and time.time() - note["time_s"] < _REMEMBERED_S
        return note["value"], fresh and self.downloads.is_settled(day, note["time_s"])

    def _remember(self, day: date, key: str, value: dict[str, list[str]], whole: bool) -> None:
        note = {"value": value, "whole": whole, "time_s": time.time()}
        self.downloads.cache.put(day, key, json.dumps(note).encode())


def asked_for(source: Source, product: Product, day: date) -> list[str]:
    """The URLs to try: none for a file that cannot exist yet, or a sliding one that has left the day behind."""
    outdated = product.span == "sliding" and (today() - day).days > SLIDING_DAYS
    return [] if outdated or is_too_early(product, day) else source.urls(product, day)


def is_too_early(product: Product, day: date) -> bool:
    return today() < product.first_possible(day)


def _lacking(systems: str, orbits: Sequence[Known]) -> str:
    return "".join(system for system in systems if not any(system in info.systems for _, info in orbits))


def objection(product: Product, day: date, info: FileInfo) -> str:
    if info.product_class == "predicted" != product.product_class or info.agency == OUR_AGENCY:
        return "is a prediction, or a product of our own"
    if product.span == "sliding" and info.last_day and info.last_day < day:
        day = max(info.last_day, day - timedelta(days=SLIDING_DAYS))
    return mismatch(info, product.kind, day)


def dated(error: DownloadError, product: Product, day: date) -> DownloadError:
    """The error, with "not there" made "not there yet" while the product's usual delay has not passed."""
    if error.outcome is Outcome.MISSING and (today() - day).days <= product.due_days:
        return DownloadError(Outcome.NOT_YET)
    return error


def _account_of(
    what: str, day: date, tried: Mapping[str, DownloadError], asked: Sequence[Source], idle: Mapping[str, str]
) -> str:
    lines = [f"no {what} for {day} could be downloaded. Tried:"]
    for source in asked:
        paths = defaultdict(list)
        for url, error in tried.items():
            if url.startswith(source.base_url):
                paths[str(error)].append(url.removeprefix(source.base_url))
        for cause, names in paths.items():
            lines.append(f"  {source.name}: {cause}: {source.base_url}{first_few(names, 1)}")
    lines += [f"  {name}: not asked: {reason}" for name, reason in idle.items()]
    outcomes = {error.outcome for error in tried.values()}
    lines += [advice for outcome, advice in _ADVICE.items() if outcome in outcomes]
    lines.append(
        f"`ionogim sources {day}` shows every data centre's answer; --source takes a folder of your own."
    )
    return "\n".join(lines)
