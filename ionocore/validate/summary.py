"""A day's verdict and headline figures, in the words that the report, the artifact and the alerts share."""

import re
from dataclasses import dataclass
from typing import Any

from ionocore.constants import SYSTEM_NAMES
from ionocore.findings import Finding, routine_line
from ionocore.validate.clues import clues, dig, findings_of, suspects

MISSING = "missing"
PAPER = (
    "These figures are not of this day. Xie et al. (2014), whose method the classic preset follows, "
    "reported them for 2012-06-28 and 238 stations; their map figures are for 16:00 UT."
)
DSTEC_TEST = (
    "dSTEC is the error in the change of slant TEC along a satellite's pass, so smaller is better. For this "
    "test each of our models is fitted a second time without some stations, and all maps are scored on the "
    "same GPS rays of those stations. CODE may have used them, and our published models do."
)

_MODELS = {"ours": "Degree-15 map", "fine": "Fine map", "layered": "Layers", "code": "CODE's map"}
_LISTED_WARNINGS = 50

# The paper's RMS differences from CODE and from IGS.
_PUBLISHED_BIASES_NS = {
    ("G", "satellites"): (0.05, 0.19),
    ("R", "satellites"): (0.16, 0.16),
    ("G", "receivers"): (0.45, 0.84),
    ("R", "receivers"): (0.57, None),
}
_PUBLISHED_ALL_SYSTEMS_TECU = (2.0, 2.1)
_PUBLISHED_GPS_ALONE_TECU = (2.5, 2.3)


@dataclass(frozen=True)
class Row:
    """One quantity as text: ours against CODE and IGS, the two against each other, and what the paper found."""

    quantity: str
    unit: str
    code: str
    igs: str
    centres: str
    published: str = ""


def verdict(metrics: dict[str, Any]) -> str:
    code = metrics["vtec"]["code"]
    if code is None:
        return "The map is archived but unvalidated: there is no CODE map of this day to compare it with."
    limit_tecu = metrics["threshold"]["limit_tecu"]
    # With two decimals, an RMS of 3.001 would seem to equal the threshold of 3 that it exceeds.
    decimals = 2 if abs(code["rms_tecu"] - limit_tecu) >= 0.01 else 4
    return (
        f"The degree-15 map differs from CODE's {code['product_class']} map "
        f"by {code['rms_tecu']:.{decimals}f} TECU RMS, "
        f"{'above' if metrics['status'] == 'alert' else 'within'} the threshold of {limit_tecu:g} TECU."
    )


def warnings_verdict(metrics: dict[str, Any]) -> str:
    """Whether anything is grave, in one sentence. The status does not say: it only follows the RMS."""
    findings = findings_of(metrics)
    if grave := sum(finding.severity == "grave" for finding in findings):
        return f"{counted(grave, 'grave warning')}: the day's results may be wrong or incomplete."
    if "warnings" not in metrics or any(finding.kind == "unclassified" for finding in findings):
        return "An earlier release made this day, and did not record which warnings are grave."
    return "No warning is grave."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def worst(metrics: dict[str, Any]) -> tuple[str, str]:
    """The epoch and the region that are furthest from CODE's map."""
    epoch, region = dig(metrics, "vtec.code.worst_epoch"), dig(metrics, "vtec.code.worst_region")
    hour = epoch["epoch"][11:16] if epoch["epoch"].startswith(metrics["day"]) else "24:00"
    return f"{hour} UT, {epoch['rms_tecu']:.2f} TECU", f"{region['name']}, {region['rms_tecu']:.2f} TECU"


def reference_names(metrics: dict[str, Any]) -> dict[str, str]:
    """Each reference with its class. Biases are listed where they come from another file than the map."""
    found = {"CODE map": dig(metrics, "vtec.code"), "IGS map": dig(metrics, "vtec.igs")}
    for system, part in (dig(metrics, "biases.code") or {}).items():
        if part and part["reference"] != dig(metrics, "vtec.code.reference"):
            found[f"CODE {SYSTEM_NAMES.get(system, system)} biases"] = part
    return {k: f"{v['reference']} ({v['product_class']})" if v else MISSING for k, v in found.items()}


def headline_rows(metrics: dict[str, Any]) -> list[Row]:
    def cells(path: str, form: str = "{:.2f}", scale: float = 1.0) -> tuple[str, str, str]:
        values = (dig(metrics, path.format(pair)) for pair in ("code", "igs", "code_minus_igs"))
        code, igs, centres = (MISSING if v is None else form.format(scale * v) for v in values)
        return code, igs, centres

    published_tecu = _PUBLISHED_GPS_ALONE_TECU if metrics["systems"] == "G" else _PUBLISHED_ALL_SYSTEMS_TECU
    rows = [
        Row("Map RMS", "TECU", *cells("vtec.{}.rms_tecu"), _published(published_tecu)),
        Row("Area-weighted RMS", "TECU", *cells("vtec.{}.weighted_rms_tecu")),
        Row("Mean difference", "TECU", *cells("vtec.{}.mean_tecu", "{:+.2f}")),
        Row("Relative RMS", "%", *cells("vtec.{}.relative_rms", "{:.0f}", 100)),
    ]
    if dig(metrics, "vtec.gps_only"):
        code, igs, _ = cells("vtec.gps_only.{}.rms_tecu")
        rows.append(Row("Map RMS, GPS alone", "TECU", code, igs, "", _published(_PUBLISHED_GPS_ALONE_TECU)))
    for system in metrics["systems"]:
        for kind in ("satellites", "receivers"):
            found = cells(f"biases.{{}}.{system}.{kind}.rms_ns")
            published = _PUBLISHED_BIASES_NS.get((system, kind), ())
            if published or set(found[:2]) != {MISSING}:
                name = f"{SYSTEM_NAMES.get(system, system)} {kind[:-1]} biases"
                rows.append(Row(name, "ns", *found, _published(published)))
    return rows


def dstec_models(metrics: dict[str, Any]) -> dict[str, str]:
    """The name of each model that was tested, by its key in ``metrics["dstec"]``."""
    keys = {f"{model}_rms_tecu": name for model, name in _MODELS.items()}
    return {key: name for key, name in keys.items() if dig(metrics, f"dstec.{key}") is not None}


def summary_markdown(metrics: dict[str, Any]) -> str:
    """The day in a page of Markdown, which Prefect shows as an artifact."""
    stations, marked = metrics["stations"], suspects(metrics)
    findings = findings_of(metrics)
    lines = [
        f"# {metrics['day']}: {metrics['status']}{' (simulated data)' if metrics['simulated'] else ''}",
        "",
        f"**{warnings_verdict(metrics)}**",
        *_warnings_table("Grave warning about", [item for item in findings if item.severity == "grave"]),
        "",
        _escaped(verdict(metrics)),
        "",
        f"Stations: {len(stations['used'])} used, {len(stations['rejected'])} rejected. "
        + _escaped(f"Solution: {metrics['product_class']}, preset {metrics['preset']}."),
        "",
        "| | Ours - CODE | Ours - IGS | CODE - IGS |",
        "|---|--:|--:|--:|",
        *(
            f"| {row.quantity}, {row.unit} | {row.code} | {row.igs} | {row.centres} |"
            for row in headline_rows(metrics)
        ),
        "",
        *(
            f"- **{f'{c.topic} (look here)' if c in marked else c.plain_topic}:** {_escaped(c.text)}"
            for c in clues(metrics)
            if c in marked or not c.quotes
        ),
        *(f"- **{label}:** {_escaped(name)}" for label, name in reference_names(metrics).items()),
    ]
    models = dstec_models(metrics)
    scores = [(name, f"{metrics['dstec'][key]:.2f}") for key, name in models.items()]
    lines += _table("Model", "dSTEC at stations left out of its fit, TECU", scores)
    lines += _warnings_table("Notice about", [item for item in findings if item.severity == "notice"])
    if routine := routine_line(findings):
        lines += ["", _escaped(routine)]
    lines += _table("Rejected", "Reason", list(stations["rejected"].items()))
    return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    """Text from a file, with nothing left in it that could start a line or steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _warnings_table(heading: str, findings: list[Finding]) -> list[str]:
    rows = [(finding.subject, finding.cause) for finding in findings]
    if len(rows) > _LISTED_WARNINGS:
        rows[_LISTED_WARNINGS:] = [("", f"The report lists {len(rows) - _LISTED_WARNINGS} more.")]
    return _table(heading, "Cause", rows)


def _table(left: str, right: str, rows: list[tuple[str, str]]) -> list[str]:
    lines = [f"| {_escaped(one)} | {_escaped(other)} |" for one, other in rows]
    return ["", f"| {left} | {right} |", "|---|---|", *lines] if rows else []


def _published(values: tuple[float | None, ...]) -> str:
    return " / ".join("-" if value is None else str(value) for value in values)


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~]", lambda match: f"&#{ord(match[0])};", one_line(text))
