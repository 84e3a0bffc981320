"""Says why the archives gave nothing for a day."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date

from ionocore.errors import DayError
from ionocore.times import today
from ionogim.tasks.download.catalogue import Product, Source
from ionogim.tasks.download.failures import DownloadError, Outcome

_ADVICE = {
    Outcome.NOT_YET: "The day is too recent: run it again later.",
    Outcome.LOGIN: "Check the login in ~/.netrc or the token, and that no proxy or portal asks for one.",
    Outcome.FAILING: "Check the network, the firewall and HTTPS_PROXY, or try again later.",
    Outcome.MISSING: "Check the date; if an archive has moved, set its base_url under [download.sources].",
}


def refuse_future(day: date) -> None:
    if day > today():
        raise DayError(f"{day} lies in the future: today is {today()} (UTC)")


def dated(error: DownloadError, product: Product, day: date) -> DownloadError:
    """The error, with "not there" made "not there yet" while the product's usual delay has not passed."""
    if error.outcome is Outcome.MISSING and (today() - day).days <= product.due_days:
        return DownloadError(Outcome.NOT_YET)
    return error


def nothing_found(
    what: str, day: date, tried: Mapping[str, DownloadError], asked: Sequence[Source], idle: Mapping[str, str]
) -> str:
    lines = [f"no {what} for {day} could be downloaded. Tried:"]
    for source in asked:
        paths = defaultdict(list)
        for url, error in tried.items():
            if url.startswith(source.base_url):
                paths[str(error)].append(url.removeprefix(source.base_url))
        for cause, names in paths.items():
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            lines.append(f"  {source.name}: {cause}: {source.base_url}{names[0]}{more}")
    lines += [f"  {name}: not asked: {reason}" for name, reason in idle.items()]
    outcomes = {error.outcome for error in tried.values()}
    lines += [advice for outcome, advice in _ADVICE.items() if outcome in outcomes]
    lines.append(
        f"`ionogim sources {day}` shows every archive's answer; --source takes a folder of your own."
    )
    return "\n".join(lines)
