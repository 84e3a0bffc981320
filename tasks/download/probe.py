"""What ``ionogim sources`` shows: which data centre answers for which product, and why not."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from ionocore.constants import DAY_S
from ionocore.errors import DayError, FormatError
from ionocore.extent import HOUR_S, Window
from ionocore.formats.compression import unpack_head
from ionocore.formats.names import span_in_name, station_name
from ionocore.formats.text import normalised
from ionocore.times import now
from ionogim.tasks.download.fetch import is_web_page, unreadable
from ionogim.tasks.download.files import is_hourly_name
from ionogim.tasks.download.folders.scan import look_through, with_earlier_files
from ionogim.tasks.download.folders.supplier import GivenFolders, why_unused
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.public.catalogue import Product, Source
from ionogim.tasks.download.public.centres import DataCentres, asked_for, dated, is_too_early
from ionogim.tasks.download.public.hourly import issues_of, marks_in
from ionogim.tasks.download.transport.addresses import child_url, name_of
from ionogim.tasks.download.transport.client import Client
from ionogim.tasks.download.transport.hosts import in_background
from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, Wanted

OK = "ok"
NOT_ASKED = "not asked"
NOT_USED = "not used"


@dataclass(frozen=True)
class Row:
    source: str
    product: str
    status: str  # "ok", "not asked", "not used", or an Outcome
    detail: str = ""


def probe(inputs: Inputs, day: date) -> list[Row]:
    """Asks afresh, all data centres at once, and reads only the first bytes of each file."""
    supplier = inputs.supplier
    if isinstance(supplier, GivenFolders):
        return [row for folder in supplier.folders for row in _folder_rows(supplier, folder, day)]
    asked = [in_background(partial(_source_rows, supplier, source, day)) for source in supplier.sources]
    rows = [row for future in asked for row in future.result()]
    rows += [
        Row("all", product.name, NOT_ASKED, f"it cannot exist before {product.first_possible(day)}")
        for product in catalogue.products().values()
        if is_too_early(product, day) and any(source.urls(product, day) for source in supplier.sources)
    ]
    return rows + [Row(name, "all", NOT_ASKED, reason) for name, reason in supplier.idle.items()]


def _source_rows(centres: DataCentres, source: Source, day: date) -> list[Row]:
    candidates = ((product, _candidates(source, product, day)) for product in catalogue.products().values())
    rows = [_product_row(centres, source, product, day, urls) for product, urls in candidates if urls]
    if len(rows) > 1 and len({(row.status, row.detail) for row in rows}) == 1 and rows[0].detail:
        return [Row(source.name, "all", rows[0].status, rows[0].detail)]
    return rows


def _candidates(source: Source, product: Product, day: date) -> list[str]:
    """The files of live updates are those that an update at the day's end would take, or one now if that is sooner."""
    if not product.every_h:
        return asked_for(source, product, day)
    at = min(Window.of_day(day).end, now())
    return [url for urls in issues_of(product, [source], at) for url in urls]


def _stations_listed(
    centres: DataCentres, source: Source, product: Product, url: str, day: date
) -> list[str]:
    if not product.every_h:
        return centres.listed(source, url, day)
    # Just after midnight the newest hours are yesterday's.
    hours = Window(Window.of_day(day).start - timedelta(days=1), 2 * DAY_S).epochs(HOUR_S)[:-1].tolist()
    names = sorted(name for name in marks_in(centres, source, url) if is_hourly_name(name, hours))
    if not names:
        raise DownloadError(Outcome.MISSING)
    return names


def _product_row(centres: DataCentres, source: Source, product: Product, day: date, urls: list[str]) -> Row:
    failures, client = [], centres.downloads.client
    for url in urls:
        try:
            if product.kind != "observations":
                _sample(client, url)
                return Row(source.name, product.name, OK, name_of(url))
            names = _stations_listed(centres, source, product, url, day)
            _sample(client, child_url(url, names[0]))  # a listing may be open where the files are not
            stations = {station_name(name, "") for name in names}
            newest = max(span.end for span in map(span_in_name, names) if span)
            until = f", up to {newest:%Y-%m-%d %H:%M}" if product.every_h else ""
            return Row(source.name, product.name, OK, f"{len(stations)} stations{until}")
        except DownloadError as error:
            failures.append(error)
    failure = min(failures, key=lambda error: error.outcome is Outcome.MISSING)
    return Row(source.name, product.name, dated(failure, product, day).outcome.value, failure.cause)


def _sample(client: Client, url: str) -> None:
    data = client.get(Wanted(url, head_bytes=16_384)).data or b""
    try:
        if not data.startswith((b"BZh", b"PK")):  # these yield nothing from a head
            normalised(unpack_head(data, name_of(url), 1024), name_of(url))
    except FormatError as error:
        raise unreadable(str(error), is_web_page(data)) from None


def _folder_rows(given: GivenFolders, folder: str, day: date) -> list[Row]:
    try:
        seen = with_earlier_files(look_through([folder], day, given.downloads), day)
    except DayError as error:
        return [Row(folder, "all", "unreadable", str(error))]
    counts: Counter[str] = Counter(
        s.info.kind if s.info else "observations" for s in seen if not why_unused(s, day)
    )
    found = [
        Row(folder, kind, OK, f"{counts[kind]} found")
        if counts[kind]
        else Row(folder, kind, Outcome.MISSING.value)
        for kind in dict.fromkeys(product.kind for product in catalogue.products().values())
    ]
    unused = ((sighting.url, why_unused(sighting, day)) for sighting in seen)
    return found + [Row(folder, "file", NOT_USED, f"{name_of(url)}: {why}") for url, why in unused if why]
