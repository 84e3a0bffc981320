"""A day's verdict and headline figures, in the words that the report, the artifact and the alerts share."""

import re
from dataclasses import dataclass
from typing import Any

from ionocore.constants import SYSTEM_NAMES
from ionocore.validate.clues import clues, dig

MISSING = "missing"
PUBLISHED_METHOD = "Xie et al. (2014), 238 stations on 2012-06-28; its map figures are for 16:00 UT"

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
    """One quantity as text: ours against CODE and IGS, the two against each other, and the paper's."""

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
    # More decimals where two would show an RMS equal to the threshold that it exceeds.
    decimals = 2 if abs(code["rms_tecu"] - limit_tecu) >= 0.01 else 4
    return (
        f"The map differs from CODE's {code['product_class']} map "
        f"by {code['rms_tecu']:.{decimals}f} TECU RMS, "
        f"{'above' if metrics['status'] == 'alert' else 'within'} the threshold of {limit_tecu:g} TECU."
    )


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


def summary_markdown(metrics: dict[str, Any]) -> str:
    stations = metrics["stations"]
    lines = [
        f"# {metrics['day']}: {metrics['status']}{' (simulated data)' if metrics['simulated'] else ''}",
        "",
        _escaped(verdict(metrics)),
        "",
        f"Stations: {len(stations['used'])} used, {len(stations['rejected'])} rejected. "
        + _escaped(f"Solution: {metrics['product_class']}, preset {metrics['preset']}."),
        "",
        "| | Ours - CODE | Ours - IGS | CODE - IGS | Published, CODE / IGS |",
        "|---|--:|--:|--:|--:|",
        *(
            f"| {row.quantity}, {row.unit} | {row.code} | {row.igs} | {row.centres} | {row.published} |"
            for row in headline_rows(metrics)
        ),
        "",
        f"Published: {PUBLISHED_METHOD}.",
        "",
        *(
            f"- **{c.topic}{' (look here)' if c.suspect else ''}:** {_escaped(c.text)}"
            for c in clues(metrics)
        ),
        *(f"- **{label}:** {_escaped(name)}" for label, name in reference_names(metrics).items()),
    ]
    if stations["rejected"]:
        lines += ["", "| Rejected | Reason |", "|---|---|"]
        lines += [f"| {_escaped(name)} | {_escaped(why)} |" for name, why in stations["rejected"].items()]
    return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    """Text from a file, with nothing left in it that could start a line or steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _published(values: tuple[float | None, ...]) -> str:
    return " / ".join("-" if value is None else str(value) for value in values)


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~]", lambda match: f"&#{ord(match[0])};", one_line(text))
