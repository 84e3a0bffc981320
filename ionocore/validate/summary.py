"""A day's verdict and headline figures, in the words that the report, the artifact and the alerts share."""

import re
from dataclasses import dataclass, replace
from itertools import product

from ionocore.constants import SYSTEM_NAMES
from ionocore.extent import Regional
from ionocore.findings import Finding, routine_line
from ionocore.json_types import OWNERS, MapAgainst, Metrics, Named, Score
from ionocore.validate.clues import bias_differences, clues, findings_of, grave_findings, suspects
from ionocore.validate.drawn import region_name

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

_MODELS: dict[Score, str] = {
    "ours_rms_tecu": "Degree-15 map",
    "fine_rms_tecu": "Fine map",
    "layered_rms_tecu": "Layers",
    "code_rms_tecu": "CODE's map",
}
_LISTED_WARNINGS = 50

# The paper's RMS differences from CODE and from IGS.
_PUBLISHED_BIASES_NS = {
    ("G", "satellites"): "0.05 / 0.19",
    ("R", "satellites"): "0.16 / 0.16",
    ("G", "receivers"): "0.45 / 0.84",
    ("R", "receivers"): "0.57 / -",
}
_PUBLISHED_ALL_SYSTEMS_TECU, _PUBLISHED_GPS_ALONE_TECU = "2.0 / 2.1", "2.5 / 2.3"


@dataclass(frozen=True)
class Row:
    quantity: str
    unit: str
    cells: list[str]  # ours against CODE, ours against the IGS, and the two against each other
    published: str = ""  # what the paper found


def place(metrics: Metrics) -> str:
    """A regional day's edges, such as "35 N to 55 N, 5 W to 30 E"; empty for a global day."""
    if (region := metrics.get("region")) is None:
        return ""
    return region_name(Regional.from_json(region).region)


def verdict(metrics: Metrics) -> str:
    code, where = metrics["vtec"]["code"], place(metrics)
    regional = where and f"The map of the region {where}"
    if code is None:
        name = regional or "The map"
        return f"{name} is archived but unvalidated: there is no CODE map of this day to compare it with."
    limit_tecu = metrics["threshold"]["limit_tecu"]
    # With two decimals, an RMS of 3.001 would seem to equal the threshold of 3 that it exceeds.
    decimals = 2 if abs(code["rms_tecu"] - limit_tecu) >= 0.01 else 4
    return (
        f"{regional or 'The degree-15 map'} differs from CODE's {code['product_class']} map "
        f"by {code['rms_tecu']:.{decimals}f} TECU RMS, "
        f"{'above' if metrics['status'] == 'alert' else 'within'} the threshold of {limit_tecu:g} TECU."
    )


def warnings_verdict(metrics: Metrics) -> str:
    """Whether anything is grave, in one sentence. The status does not say: it only follows the RMS."""
    if grave := len(grave_findings(metrics)):
        return f"{counted(grave, 'grave warning')}: the day's results may be wrong or incomplete."
    is_unclassified = any(warning["kind"] == "unclassified" for warning in metrics["warnings"])
    if metrics["software_version"] == "1.0.0" or is_unclassified:
        return "An earlier release made this day, and did not record which warnings are grave."
    return "No warning is grave."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def worst(code: MapAgainst, day: str) -> tuple[str, str]:
    """The epoch and the region that are furthest from CODE's map."""
    epoch, region = code["worst_epoch"], code["worst_region"]
    hour = epoch["epoch"][11:16] if epoch["epoch"].startswith(day) else "24:00"
    return f"{hour} UT, {epoch['rms_tecu']:.2f} TECU", f"{region['name']}, {region['rms_tecu']:.2f} TECU"


def reference_names(metrics: Metrics) -> dict[str, str]:
    """Each reference with its class. Biases are listed where they come from another file than the map."""
    code = metrics["vtec"]["code"]
    found: dict[str, Named | None] = {"CODE map": code, "IGS map": metrics["vtec"]["igs"]}
    for system, part in (metrics["biases"]["code"] or {}).items():
        if part and not (code and part["reference"] == code["reference"]):
            found[f"CODE {SYSTEM_NAMES.get(system, system)} biases"] = part
    return {k: f"{v['reference']} ({v['product_class']})" if v else MISSING for k, v in found.items()}


def headline_rows(metrics: Metrics) -> list[Row]:
    vtec, biases = metrics["vtec"], metrics["biases"]
    maps = vtec["code"], vtec["igs"], vtec["code_minus_igs"]
    published = _PUBLISHED_GPS_ALONE_TECU if metrics["systems"] == "G" else _PUBLISHED_ALL_SYSTEMS_TECU
    shares = (m["relative_rms"] if m else None for m in maps)
    rows = [
        Row("Map RMS", "TECU", [number(m["rms_tecu"] if m else None) for m in maps], published),
        Row("Area-weighted RMS", "TECU", [number(m["weighted_rms_tecu"] if m else None) for m in maps]),
        Row("Mean difference", "TECU", [number(m["mean_tecu"] if m else None, "+.2f") for m in maps]),
        Row("Relative RMS", "%", [number(share, ".0%").rstrip("%") for share in shares]),
    ]
    if gps := vtec["gps_only"]:
        cells = [number(m["rms_tecu"] if m else None) for m in (gps["code"], gps["igs"])]
        rows.append(Row("Map RMS, GPS alone", "TECU", [*cells, ""], _PUBLISHED_GPS_ALONE_TECU))
    compared = biases["code"], biases["igs"], biases["code_minus_igs"]
    for system, owners in product(metrics["systems"], OWNERS):
        parts = [bias_differences(systems, system, owners) for systems in compared]
        published = _PUBLISHED_BIASES_NS.get((system, owners), "")
        if published or any(parts[:2]):
            name = f"{SYSTEM_NAMES.get(system, system)} {owners[:-1]} biases"
            rows.append(Row(name, "ns", [number(p["rms_ns"] if p else None) for p in parts], published))
    return [replace(row, published="") for row in rows] if "region" in metrics else rows


def number(value: float | None, form: str = ".2f") -> str:
    return MISSING if value is None else format(value, form)


def dstec_models(metrics: Metrics) -> dict[Score, str]:
    """The name of each model that was tested, by its key in ``metrics["dstec"]``."""
    dstec, names = metrics["dstec"], _MODELS.copy()
    if "region" in metrics:
        names["fine_rms_tecu"] = "The region's map"
    return {key: name for key, name in names.items() if dstec and dstec.get(key) is not None}


def summary_markdown(metrics: Metrics) -> str:
    """The day in a page of Markdown, which Prefect shows as an artifact."""
    stations, marked = metrics["stations"], suspects(metrics)
    findings = findings_of(metrics)
    lines = [
        f"# {metrics['day']}: {metrics['status']}{' (simulated data)' if metrics['simulated'] else ''}",
        "",
        f"**{warnings_verdict(metrics)}**",
        *_warnings_table("Grave warning about", grave_findings(metrics)),
        "",
        _escaped(verdict(metrics)),
        "",
        f"Stations: {len(stations['used'])} used, {len(stations['rejected'])} rejected. "
        + _escaped(f"Solution: {metrics['product_class']}, preset {metrics['preset']}."),
        "",
        "| | Ours - CODE | Ours - IGS | CODE - IGS |",
        "|---|--:|--:|--:|",
        *(f"| {row.quantity}, {row.unit} | {' | '.join(row.cells)} |" for row in headline_rows(metrics)),
        "",
        *(
            f"- **{f'{c.topic} (look here)' if c in marked else c.plain_topic}:** {_escaped(c.text)}"
            for c in clues(metrics)
            if c in marked or not c.quotes
        ),
        *(f"- **{label}:** {_escaped(name)}" for label, name in reference_names(metrics).items()),
    ]
    if dstec := metrics["dstec"]:
        scores = [(name, number(dstec.get(key))) for key, name in dstec_models(metrics).items()]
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


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~]", lambda match: f"&#{ord(match[0])};", one_line(text))
