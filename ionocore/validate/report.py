"""``report.html``: one day in one file. The words and tables are plain HTML; the browser draws the rest."""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from itertools import product
from urllib.parse import quote

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.extent import HOUR_S
from ionocore.json_types import OWNERS, LiveScores, Metrics
from ionocore.products import Maps, Solution
from ionocore.validate import drawn, summary
from ionocore.validate.clues import clues, findings_of, suspects
from ionocore.validate.compare import NEAR_KM, figure
from ionocore.validate.metrics import References, as_published, station_coordinates_deg
from ionocore.validate.page import packed, render

_STEP_TECU = 0.1  # as in IONEX
_SIGMA_STEP_TECU = 0.02  # finer, or the small uncertainties would be drawn as terraces
_QUARTER_HOUR_S = 900
_MOST_NODES = 10_000  # a region with more is drawn by the hour


def render_report(
    solution: Solution,
    references: References,
    metrics: Metrics,
    files: Iterable[str] = (),
    live: LiveScores | None = None,
) -> str:
    """The page's HTML. It links to ``files``, which are paths inside the day's folder, and to metrics.json.

    Its other links expect the layout of the output folder: ``../index.html`` and ``../DAY/report.html``.
    ``files`` may map the paths to their contents, which ``_links`` needs for a page that is opened from a disk.
    ``live`` has the scores of the day's live updates, if there had been any.
    """
    coordinates_deg = station_coordinates_deg(solution)
    maps = _main_maps(solution)
    name = "region's map" if solution.region else "degree-15 map"
    fields = dict(_fields(maps, solution, references, metrics))
    cells, roti = drawn.roti_cells(maps), drawn.roti_within(solution.roti, solution.region)
    stations = [
        {"name": fit.name, "lat": round(lat, 1), "lon": round(lon, 1), "rms": figure(fit.residual_rms_tecu)}
        for fit, (lat, lon) in zip(solution.stations, coordinates_deg, strict=True)
    ]
    code, layers = metrics["vtec"]["code"], metrics["layers"]
    bias_charts = list(_bias_charts(metrics))
    return render(
        "report.html",
        metrics=metrics,
        code=code,
        solution=solution,
        name=name,
        place=drawn.region_name(solution.region) if solution.region else "",
        live=live,
        verdict=summary.verdict(metrics),
        worst=summary.worst(code, metrics["day"]) if code else None,
        clues=clues(metrics),
        rows=summary.headline_rows(metrics),
        suspects=suspects(metrics),
        warnings=findings_of(metrics),
        warnings_verdict=summary.warnings_verdict(metrics),
        paper=summary.PAPER,
        models=summary.dstec_models(metrics),
        dstec_test=summary.DSTEC_TEST,
        files=list(_links(files)),
        before=solution.day - timedelta(days=1),
        after=solution.day + timedelta(days=1),
        references=summary.reference_names(metrics),
        near_km=NEAR_KM,
        fields=list(fields),
        step_h=24 / (max(len(values) for values in fields.values()) - 1),
        fits=sorted(
            zip(solution.stations, stations, strict=True),
            key=lambda row: -(figure(row[0].residual_rms_tecu) or 0),
        ),
        bias_charts=bias_charts,
        settings=dict(_flattened(solution.provenance.settings)),
        diagnostics=dict(_flattened(metrics["diagnostics"])),
        layers=dict(_flattened(layers["diagnostics"] if layers else {})),
        data={
            "name": name.capitalize(),
            "grid": drawn.axes(maps.lat_deg, maps.lon_deg),
            "cells": drawn.axes(*cells),
            "roti": roti and packed(drawn.hourly_roti(roti, 24, *cells), drawn.ROTI_STEP_TECU_MIN),
            "coverageCells": solution.region and drawn.axes(solution.maps.lat_deg, solution.maps.lon_deg),
            "fields": {
                name: packed(values, _SIGMA_STEP_TECU if name == "sigma" else _STEP_TECU)
                for name, values in fields.items()
            },
            "coverage": packed(solution.pierce_points**0.5, 0.1),  # square roots, so that counts fit 16 bits
            "stations": stations,
            "limit": metrics["threshold"]["limit_tecu"],
            "byEpoch": list(_epoch_series(metrics)),
            "biases": [chart["series"] for chart in bias_charts],
        },
    )


def _links(files: Iterable[str]) -> Iterator[dict[str, str]]:
    """The two Bias-SINEX files differ only in their folder, so the layers' one is saved under another name.

    Browsers ignore that name when the page is opened from a disk, unless the page holds the file itself.
    """
    contents, names = files if isinstance(files, Mapping) else {}, set()
    for path in dict.fromkeys((*files, "metrics.json")):
        fine, name = path.startswith("fine/"), path.rpartition("/")[2]
        link = {"address": quote(path), "label": path, "saved_as": "", "copy": ""}
        if "_GIM.INX" in path and path.startswith("region/"):
            link["label"] = "The region's map (IONEX)"
        elif "_GIM.INX" in path:
            link["label"] = "Fine map (IONEX)" if fine else "Degree-15 map (IONEX)"
        elif "_DCB.BIA" in path:
            link["label"] = "The layers' biases (Bias-SINEX)" if fine else "Its biases (Bias-SINEX)"
        if name in names:
            link |= {"saved_as": f"layers_{name}", "copy": base64.b64encode(contents.get(path, b"")).decode()}
        names.add(name)
        yield link


def _main_maps(solution: Solution) -> Maps:
    if (maps := solution.regional) is None:
        return solution.maps
    return drawn.every(_QUARTER_HOUR_S if maps.vtec_tecu[0].size <= _MOST_NODES else HOUR_S, maps)


def _fields(
    maps: Maps, solution: Solution, references: References, metrics: Metrics
) -> Iterator[tuple[str, Floats]]:
    """Every map that the page can show, at the nodes of the main maps. Only the fine map has more epochs."""
    yield "ours", maps.vtec_tecu
    if maps.rms_tecu is not None:
        yield "sigma", maps.rms_tecu
    if solution.gps_only and not solution.region:
        yield "gps", as_published(solution, solution.gps_only).vtec_tecu
    if solution.refinement and not solution.region:
        yield "fine", solution.refinement.fine.vtec_tecu
    vtec = metrics["vtec"]
    centres = ("code", references.code, vtec["code"]), ("igs", references.igs, vtec["igs"])
    for name, reference, compared in centres:
        if compared and reference and reference.maps:
            yield name, drawn.on_nodes(reference.maps, maps.epochs, maps.lat_deg, maps.lon_deg)


def _epoch_series(metrics: Metrics) -> Iterator[dict[str, object]]:
    vtec, start = metrics["vtec"], np.datetime64(metrics["day"])
    comparisons = {
        "Ours - CODE": vtec["code"],
        "GPS alone - CODE": vtec["gps_only"]["code"] if vtec["gps_only"] else None,
        "Ours - IGS": vtec["igs"],
        "CODE - IGS": vtec["code_minus_igs"],
    }
    for name, comparison in comparisons.items():
        if comparison and (rows := comparison["by_epoch"]):
            hours = [float((np.datetime64(row["epoch"]) - start) / np.timedelta64(1, "h")) for row in rows]
            yield {"name": name, "x": hours, "y": [row["rms_tecu"] for row in rows]}


def _bias_charts(metrics: Metrics) -> Iterator[dict[str, object]]:
    centres = {"CODE": metrics["biases"]["code"] or {}, "IGS": metrics["biases"]["igs"] or {}}
    for owners, system in product(OWNERS, metrics["systems"]):
        notes, series = [], []
        for name, systems in centres.items():
            if (comparison := systems.get(system)) and (part := comparison[owners]):
                against = f"{name} ({comparison['product_class']})"
                notes.append(f"{part['rms_ns']:.2f} ns RMS over {part['count']} against {against}")
                series.append({"name": f"Ours - {name}", "values": part["differences_ns"]})
        if series:
            yield {
                "title": f"{SYSTEM_NAMES.get(system, system)} {owners}",
                "note": "; ".join(notes),
                "series": {"bySize": owners == "receivers", "series": series},
            }


def _flattened(tree: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield f"{prefix}{key}", f"{value:.6g}"
        else:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value)
