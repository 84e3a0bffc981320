"""What ``ionogim run`` prints when a day is made."""

import textwrap

from ionocore.findings import notable, routine_line
from ionocore.json_types import Metrics
from ionocore.storage import Folder
from ionocore.validate.clues import findings_of, grave_findings
from ionocore.validate.summary import verdict
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.runtime.settings import Settings

_WARNINGS_SHOWN = 8
_LONGEST_CAUSE = 200


def day_summary(settings: Settings, metrics: Metrics) -> str:
    day, used, rejected = metrics["day"], metrics["stations"]["used"], metrics["stations"]["rejected"]
    simulated = " from simulated data" if metrics["simulated"] else ""
    findings, grave = findings_of(metrics), grave_findings(metrics)
    notices = [item for item in notable(findings) if item not in grave and item.subject not in rejected]
    more = f", of which the report shows all and these are the first {_WARNINGS_SHOWN}"
    heading = "Other warnings" if grave else "Warnings"
    lines = [
        f"{day}: {metrics['status']} ({metrics['product_class']}, {metrics['preset']}{simulated})",
        *(f"GRAVE: {finding.subject}: {finding.cause}" for finding in grave),
        verdict(metrics).replace("CODE's final map", "the simulated truth")
        if simulated
        else verdict(metrics),
        f"Stations: {len(used)} used, {len(rejected)} rejected",
        *(_item(name, reason) for name, reason in rejected.items()),
        f"{heading}: {len(notices)}{more if len(notices) > _WARNINGS_SHOWN else ''}",
        *(_item(finding.subject, finding.cause) for finding in notices[:_WARNINGS_SHOWN]),
        *filter(None, [routine_line(findings)]),
        f"Files:    {Folder(settings.out).url_of(day)}",
        f"Archive:  {Folder(settings.store).url}",
    ]
    return "\n".join(map(printable, lines))


def _item(subject: str, cause: str) -> str:
    return f"  {subject}: {textwrap.shorten(cause, _LONGEST_CAUSE)}"
