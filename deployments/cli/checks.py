"""``ionogim sources`` and ``ionogim test-alert``: what to run first on a new machine."""

from ionocore.errors import IonogimError
from ionogim.deployments.cli.arguments import Config, Options, Repeated, applied, day_argument
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.runtime.errors import UsageError


def sources(
    date: str, /, *, source: Repeated = None, cache: str | None = None, config: Config = None
) -> None:
    """Show which data centre answers for which product of a day, and why not.

    With --source it counts the usable files of each kind, and lists the others with the reason.

    Parameters
    ----------
    date
        2020-01-01, 2020-001 or yesterday.
    source
        A folder or folder URL to look at in place of the public data centres. Repeatable.
    cache
        Downloads and per-station results.
    """
    from ionogim.tasks.download.inputs import Inputs
    from ionogim.tasks.download.probe import OK, probe

    day = day_argument(date)
    with applied(Options(source=source, cache=cache, config=config)) as settings:
        rows = probe(Inputs(settings.download, settings.cache, settings.source), day)
    cells = [
        ("source", "product", "answer", ""),
        *((r.source, r.product, r.status, printable(r.detail)) for r in rows),
    ]
    widths = [max(len(line[column]) for line in cells) for column in range(3)]
    for *first, detail in cells:
        print(*(cell.ljust(width) for cell, width in zip(first, widths, strict=True)), detail, sep="  ")
    if not any(row.status == OK for row in rows):
        raise IonogimError(f"no source has anything for {day}")


def test_alert(*, alert: Repeated = None, config: Config = None) -> None:
    """Send a test message to every alert recipient.

    Parameters
    ----------
    alert
        An Apprise URL. Repeatable.
    """
    from ionogim.tasks.alert.alerts import Alerts

    with applied(Options(alert=alert, config=config)) as settings:
        urls = settings.alert_urls
    if not urls:
        raise UsageError("there is no recipient; give --alert URL, or set alert in the configuration")
    deliveries = Alerts(urls, settings.store, settings.alerts).send_test()
    for recipient in deliveries.sent:
        print(f"Sent to {recipient}")
    if deliveries.failed:
        raise IonogimError(f"not delivered to {', '.join(deliveries.failed)}")
