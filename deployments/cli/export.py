"""``ionogim export``: a day's product files, written again from the archive."""

from pathlib import Path

from ionocore.times import parse_day
from ionogim.tasks.runtime.errors import UsageError


def export(
    day: str,
    *,
    store: str | None = None,
    out: str | None = None,
    solution: str | None = None,
    config: Path | None = None,
) -> None:
    """Write a day's IONEX and Bias-SINEX files again from the archive.

    Parameters
    ----------
    day
        Such as 2020-01-01, 2020-001 or yesterday.
    store
        The archive: a path or s3://bucket/prefix.
    out
        The files go to OUT/2020-01-01/.
    solution
        The id of an earlier solution, in place of the current one.
    config
        A TOML configuration file.
    """
    from ionocore.archive.files import product_files
    from ionocore.archive.load import load_solution
    from ionocore.storage import Folder
    from ionogim.tasks.runtime.settings import load_settings

    try:
        wanted = parse_day(day)
    except ValueError as error:
        raise UsageError(str(error)) from None
    settings = load_settings(config, store=store, out=out)
    folder = Folder(settings.out) / wanted.isoformat()
    for name, data in product_files(load_solution(settings.store, wanted, solution)).items():
        folder.write(name, data)
        print(folder.url_of(name))
