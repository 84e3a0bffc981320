"""``ionogim demo``."""

import os
from datetime import date
from pathlib import Path

from ionogim.deployments.cli.options import Options, applied
from ionogim.deployments.cli.run import run_day
from ionogim.deployments.server.temporary import prefect_api, starting_server

_DAY = date(2020, 1, 1)


def demo(*, folder: Path = Path("ionogim-demo")) -> None:
    """Run a simulated day through the real flow, offline.

    Parameters
    ----------
    folder
        Where the simulated files, the archive and the results go.
    """
    for name in [name for name in os.environ if name.upper().startswith("IONOGIM_")]:
        del os.environ[name]  # simulated days must reach neither the user's archive nor their alert receivers
    with starting_server(always=True) as starting, prefect_api(starting, always=True) as server:
        from ionocore.simulate.files import simulate_day

        print(
            f"The data are SIMULATED: a day of observations from a known ionosphere goes to {folder}/",
            flush=True,
        )
        simulate_day(folder / "input", _DAY)
        options = Options(
            source=[str(folder / "input")],
            store=str(folder / "gim.zarr"),
            out=str(folder / "out"),
            cache=str(folder / "cache"),
        )
        with applied(options) as settings:
            run_day(settings, server, _DAY)
    print(f"Open {folder / 'out' / str(_DAY) / 'report.html'} in a browser.")
