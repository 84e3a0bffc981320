"""A solution's IONEX and Bias-SINEX files, the same bytes whether it is fresh or comes from the archive."""

import gzip
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from math import isqrt

from ionocore.archive.chunks import to_steps, to_tecu
from ionocore.formats.bias_sinex_writer import format_bias_sinex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.formats.names import long_name
from ionocore.products import Solution


def product_files(solution: Solution) -> dict[str, bytes]:
    """Gzipped files by IGS long name. No clock enters: they are dated at the end of their day."""
    day, maps = solution.day, solution.maps
    created = datetime.combine(day + timedelta(days=1), time(), UTC)
    as_stored = replace(
        maps,
        vtec_tecu=to_tecu(to_steps(maps.vtec_tecu)),
        rms_tecu=None if maps.rms_tecu is None else to_tecu(to_steps(maps.rms_tecu)),
    )
    ionex = format_ionex(
        as_stored,
        solution.biases,
        description=_description(solution),
        cutoff_deg=solution.geometry.cutoff_deg,
        stations=len(solution.stations),
        created=created,
    )
    sinex = format_bias_sinex(day, solution.biases, description=_description(solution), created=created)
    product_class = solution.provenance.product_class
    return {
        long_name(day, "GIM", product_class): gzip.compress(ionex, 6, mtime=0),
        long_name(day, "DCB", product_class): gzip.compress(sinex, 6, mtime=0),
    }


def _description(solution: Solution) -> list[str]:
    provenance, harmonics = solution.provenance, solution.harmonics
    degree = isqrt(harmonics.coefficients_tecu.shape[1]) - 1
    return [
        *(["SIMULATED: made from synthetic observations"] if provenance.simulated else []),
        f"ionogim {provenance.software_version}, preset {provenance.settings['preset']}",
        f"{provenance.product_class.capitalize()} solution {provenance.solution_id}",
        f"Spherical harmonics to degree {degree}, solar-{harmonics.frame} frame",
        f"Modified single-layer mapping, H = {solution.geometry.mapping_height_km:g} km",
    ]
