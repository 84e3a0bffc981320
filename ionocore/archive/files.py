"""A solution's IONEX and Bias-SINEX files, the same bytes whether it is fresh or comes from the archive."""

import gzip
from dataclasses import replace

from ionocore.archive.chunks import map_arrays, to_rms_tecu, to_tecu
from ionocore.formats.names import long_name
from ionocore.formats.published import bias_sinex_text, ionex_text
from ionocore.products import Maps, Producer, Solution


def product_files(solution: Solution, producer: Producer | None = None) -> dict[str, bytes]:
    """Gzipped files by their paths inside the day's folder; the names are IGS long names.

    The degree-15 map and its biases come first. A solution with layers also has its fine map and its
    refitted biases, under ``fine/``.
    """
    solution = replace(solution, maps=_as_stored(solution.maps))
    if refinement := solution.refinement:
        solution = replace(solution, refinement=replace(refinement, fine=_as_stored(refinement.fine)))
    day, product_class = solution.day, solution.provenance.product_class
    texts = {}
    for fine in (False, True) if refinement else (False,):
        folder = "fine/" if fine else ""
        map_name = long_name(day, "GIM", product_class, producer=producer, fine=fine)
        bias_name = long_name(day, "DCB", product_class, producer=producer, fine=fine)
        texts[folder + map_name] = ionex_text(solution, producer, fine=fine)
        texts[folder + bias_name] = bias_sinex_text(solution, producer, fine=fine)
    return {name: gzip.compress(text, 6, mtime=0) for name, text in texts.items()}


def _as_stored(maps: Maps) -> Maps:
    """The maps rounded as the archive rounds them."""
    steps = map_arrays(maps)
    return replace(maps, vtec_tecu=to_tecu(steps["vtec"]), rms_tecu=to_rms_tecu(steps["vtec_rms"]))
