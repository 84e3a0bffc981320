"""A solution's IONEX and Bias-SINEX files, the same bytes whether it is fresh or comes from the archive."""

import gzip
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Literal

from ionocore.archive.chunks import map_arrays, to_rms_tecu, to_tecu
from ionocore.extent import HOUR_S, Regional
from ionocore.formats.names import long_name
from ionocore.formats.published import bias_sinex_text, ionex_text
from ionocore.parallel import each
from ionocore.products import Maps, Producer, ProductClass, Solution, Update


def product_files(solution: Solution, producer: Producer | None = None) -> dict[str, bytes]:
    """Gzipped files by their paths inside the day's folder; the names are IGS long names.

    The degree-15 map and its biases come first. A solution with layers also has its fine map and its
    refitted biases, under ``fine/``. A regional solution has only the region's map and its best biases, under
    ``region/``.
    """
    solution = _with_stored_maps(solution)
    if extent := solution.extent:
        named = partial(regional_path, solution.day, solution.provenance.product_class, extent, producer)
        texts = {
            named("GIM"): ionex_text(solution, producer),
            named("DCB"): bias_sinex_text(solution, producer),
        }
    else:
        texts = _global_texts(solution, producer)
    return _gzipped(texts)


def update_files(update: Update, producer: Producer | None = None) -> dict[str, bytes]:
    """A live update's IONEX files, named as a day's are, but with NRT, or PRD for tomorrow, in place of RAP."""
    texts = {}
    for whole in update.days:
        solution, day = _with_stored_maps(whole), whole.day
        if extent := solution.extent:
            is_fine = {regional_path(day, "rapid", extent, producer, "GIM"): False}
        else:
            is_fine = {long_name(day, "GIM", "rapid", producer=producer): False}
            if solution.refinement:
                is_fine[f"fine/{long_name(day, 'GIM', 'rapid', producer=producer, fine=True)}"] = True
        for name, fine in is_fine.items():
            path = name.replace("RAP_", "PRD_" if day > update.issued.date() else "NRT_")
            texts[path] = ionex_text(solution, producer, fine=fine, update=update)
    return _gzipped(texts)


def regional_path(
    day: date,
    product_class: ProductClass,
    extent: Regional,
    producer: Producer | None,
    content: Literal["GIM", "DCB"],
) -> str:
    """The name has REG where a global product's has OPS, so that no copy of the file passes for one."""
    name = long_name(day, content, product_class, producer=producer).replace("0OPS", "0REG")
    return "region/" + (
        name.replace("_01H_", f"_{extent.step_s // 60:02d}M_") if extent.step_s < HOUR_S else name
    )


def _global_texts(solution: Solution, producer: Producer | None) -> dict[str, bytes]:
    day, product_class = solution.day, solution.provenance.product_class
    texts = {}
    for fine in (False, True) if solution.refinement else (False,):
        folder = "fine/" if fine else ""
        map_name = long_name(day, "GIM", product_class, producer=producer, fine=fine)
        bias_name = long_name(day, "DCB", product_class, producer=producer, fine=fine)
        texts[folder + map_name] = ionex_text(solution, producer, fine=fine)
        texts[folder + bias_name] = bias_sinex_text(solution, producer, fine=fine)
    return texts


def _gzipped(texts: dict[str, bytes]) -> dict[str, bytes]:
    return dict(
        zip(texts, each(partial(gzip.compress, compresslevel=6, mtime=0), texts.values()), strict=True)
    )


def _with_stored_maps(solution: Solution) -> Solution:
    if solution.regional:
        return replace(solution, regional=_as_stored(solution.regional))
    if refinement := solution.refinement:
        solution = replace(solution, refinement=replace(refinement, fine=_as_stored(refinement.fine)))
    return replace(solution, maps=_as_stored(solution.maps))


def _as_stored(maps: Maps) -> Maps:
    """The maps rounded as the archive rounds them."""
    steps = map_arrays(maps)
    return replace(maps, vtec_tecu=to_tecu(steps["vtec"]), rms_tecu=to_rms_tecu(steps["vtec_rms"]))
