"""``ionogim export``: files written from the archive."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ionocore.times import days_between
from ionogim.deployments.cli.arguments import Config, Model, RegionFlag, Store, day_range, region_argument
from ionogim.deployments.cli.terminal import warn
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.extent import Region
    from ionocore.products import Solution
    from ionogim.tasks.runtime.settings import Settings


def export(
    day: Annotated[str, Parameter(name=["--start", "--day"])],
    end: str | None = None,
    *,
    format: Literal["ionex", "netcdf"] = "ionex",
    model: Model | None = None,
    store: Store = None,
    out: str | None = None,
    solution: str | None = None,
    config: Config = None,
    region: RegionFlag = None,
) -> None:
    """Write archived days as IONEX and Bias-SINEX files, or as one NetCDF file.

    Parameters
    ----------
    day
        The first day, such as 2020-01-01, 2020-001 or yesterday.
    end
        The last day. Without it, START alone. Days without a map are named in a warning.
    format
        With ionex, each day's files go to OUT/2020-01-01/. With netcdf, all maps go into one file in OUT.
    model
        The degree-15 map (harmonic), the fine map, or, for NetCDF only, the layers (layered). By default
        ionex gives all of a day's files, and netcdf the degree-15 map.
    out
        The folder that receives the files.
    solution
        The id of an earlier solution of one day, in place of the current one.
    region
        Write only this part of the maps: SOUTH,NORTH,WEST,EAST in degrees, such as 35,55,-5,30. The IONEX
        files then go to a folder such as OUT/2020-01-01/cut_35_55_-5_30/, without Bias-SINEX files.
    """
    first, last = day_range(day, end)
    part = region_argument(region)
    if solution and (first != last or format != "ionex"):
        raise UsageError("--solution goes with one day and the ionex format")
    if model == "layered" and format == "ionex":
        raise UsageError("IONEX holds one shell; take --model fine, or --format netcdf for the layers")
    from ionogim.tasks.runtime.settings import load_settings

    settings = load_settings(config, store=store, out=out)
    if format == "netcdf":
        written = _write_netcdf(settings, first, last, model or "harmonic", part)
    else:
        written = [first] if solution else _days_with(settings.store, first, last, model or "harmonic")
        for wanted in written:
            _write_ionex(settings, wanted, model, solution, part)
    if missing := sorted(set(days_between(first, last)) - set(written)):
        more = f" and {len(missing) - 5} more days" if len(missing) > 5 else ""
        warn(f"the archive has no map for {', '.join(map(str, missing[:5]))}{more}")


def _days_with(store: str, first: date, last: date, model: Model) -> list[date]:
    """The range's stored days. One that lacks the model is refused before any file is written."""
    from ionocore.archive import layout, models, records
    from ionocore.storage import Folder

    layout.require_archive(Folder(store))
    found = records.require_range(Folder(store), first, last)
    for record in found:
        models.require_model(record, model)
    return [record.day for record in found]


def _write_ionex(
    settings: "Settings", day: date, model: Model | None, solution_id: str | None, region: "Region | None"
) -> None:
    from ionocore.archive.files import product_files
    from ionocore.archive.group import load_solution
    from ionocore.errors import NoMapError
    from ionocore.storage import Folder

    folder, solution = Folder(settings.out) / day.isoformat(), load_solution(settings.store, day, solution_id)
    if model == "fine" and solution.refinement is None:
        raise NoMapError(f"solution {solution_id} of {day} has no fine map")
    if region:
        folder, solution = folder / _cut_name(region), _cut(solution, region)
    for name, data in product_files(solution, settings.producer.as_producer()).items():
        is_of_model = solution.region or model in (None, "fine" if name.startswith("fine/") else "harmonic")
        if is_of_model and (region is None or ".INX" in name):
            folder.write(name, data)
            print(folder.url_of(name))


def _cut(solution: "Solution", region: "Region") -> "Solution":
    """The same, with only a part of each map that is published."""
    from ionocore.archive.models import cut

    if solution.regional:
        return replace(solution, regional=cut(solution.regional, region))
    if refinement := solution.refinement:
        solution = replace(solution, refinement=replace(refinement, fine=cut(refinement.fine, region)))
    return replace(solution, maps=cut(solution.maps, region))


def _cut_name(region: "Region") -> str:
    """It keeps a cut from taking the place of the whole."""
    return f"cut_{region}".replace(",", "_")


def _write_netcdf(
    settings: "Settings", first: date, last: date, model: Model, region: "Region | None"
) -> list[date]:
    from ionocore.archive.netcdf import write_netcdf
    from ionocore.storage import Folder

    producer = settings.producer.as_producer()
    name = f"{producer.agency}_{model}_{first}_{last}" + (f"_{_cut_name(region)}" if region else "")
    url = Folder(settings.out).url_of(f"{name}.nc")
    written = write_netcdf(settings.store, url, first, last, model=model, producer=producer, region=region)
    print(url)
    return written
