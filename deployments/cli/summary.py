"""What ``ionogim run`` prints when a day is made."""

import textwrap

from ionocore.storage import Folder
from ionocore.validate.clues import ranked_warnings
from ionocore.validate.summary import verdict
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.runtime.job import Metrics
from ionogim.tasks.runtime.settings import Settings

_WARNINGS_SHOWN = 8
_LONGEST_CAUSE = 200


def day_summary(settings: Settings, metrics: Metrics) -> str:
    day, used, rejected = metrics["day"], metrics["stations"]["used"], metrics["stations"]["rejected"]
    simulated = " from simulated data" if metrics["simulated"] else ""
    warnings = [warning for warning in ranked_warnings(metrics) if warning["subject"] not in rejected]
    more = f", of which the report shows all and these are the first {_WARNINGS_SHOWN}"
    lines = [
        f"{day}: {metrics['status']} ({metrics['product_class']}, {metrics['preset']}{simulated})",
        verdict(metrics).replace("CODE's final map", "the simulated truth")
        if simulated
        else verdict(metrics),
        f"Stations: {len(used)} used, {len(rejected)} rejected",
        *(_item(name, reason) for name, reason in rejected.items()),
        f"Warnings: {len(warnings)}{more if len(warnings) > _WARNINGS_SHOWN else ''}",
        *(_item(warning["subject"], warning["cause"]) for warning in warnings[:_WARNINGS_SHOWN]),
        f"Files:    {Folder(settings.out).url_of(day)}",
        f"Archive:  {Folder(settings.store).url}",
    ]
    return "\n".join(map(printable, lines))


def _item(subject: str, cause: str) -> str:
    return f"  {subject}: {textwrap.shorten(cause, _LONGEST_CAUSE)}"
