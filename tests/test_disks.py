"""Real full and read-only disks. Each is mounted in a namespace that only the test's own process sees."""

import hashlib
import os
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.solutions import make_solution
from ionocore.archive.writer import publish
from ionocore.storage import spare_folder, writable_folder
from tests.flows.support import lend_kernels, long_check, simulate

ROOT = Path(__file__).resolve().parents[1]
IONOGIM = [sys.executable, "-m", "ionogim.deployments.cli"]
OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


@pytest.fixture(scope="module")
def with_mounts():
    """Runs a command after the given calls of mount."""

    def run(mounts, command, **options):
        script = " && ".join([*(shlex.join(["mount", *map(str, mount)]) for mount in mounts), 'exec "$@"'])
        command = [*OWN_MOUNTS, "sh", "-c", script, "sh", *map(str, command)]
        return subprocess.run(command, capture_output=True, text=True, **options)

    if not shutil.which("unshare") or run([["-t", "tmpfs", "tmpfs", ROOT]], ["true"]).returncode:
        pytest.skip("this system does not let a process mount disks of its own")
    return run


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = tmp_path_factory.mktemp("disks") / "gim.zarr"
    publish(store, make_solution(), {})
    return store


WRITE_TO_A_FULL_DISK = """
import shutil, sys
from datetime import date
from pathlib import Path
import numpy, xarray
from ionocore import ArchiveError
from ionocore.archive.netcdf import write_netcdf
from ionocore.tec.output import write_table

store, disk, day = sys.argv[1], Path(sys.argv[2]), date(2020, 1, 1)
table = xarray.Dataset({"stec_tecu": ("row", numpy.arange(1e5))})
writers = {"maps.nc": lambda to: write_netcdf(store, to, day, day), "tec.nc": lambda to: write_table(table, to)}
for free in (0, 8192, 32768):
    (disk / "old").write_bytes(bytes(shutil.disk_usage(disk).total - free))
    for name, write in writers.items():
        try:
            write(disk / name)
        except ArchiveError as error:
            print(error, [path.name for path in disk.iterdir()], shutil.disk_usage(disk).free)
"""


def test_a_full_disk_is_named_with_the_netcdf_file_and_nothing_stays(with_mounts, store, tmp_path):
    disk = ["-t", "tmpfs", "-o", "size=128k", "tmpfs", tmp_path]
    done = with_mounts([disk], [sys.executable, "-c", WRITE_TO_A_FULL_DISK, store, tmp_path])
    assert done.stdout.splitlines() == [
        f"cannot write {tmp_path / name}: the disk is full; free some space and run again ['old'] {free}"
        for free in (0, 8192, 32768)
        for name in ("maps.nc", "tec.nc")
    ]
    assert (done.returncode, done.stderr) == (0, "")


@pytest.fixture
def read_only(with_mounts, tmp_path):
    """Runs a command in ``tmp_path``, with the installation and the home read-only."""
    home, temporary = tmp_path / "home", tmp_path / "tmp"
    home.mkdir()
    temporary.mkdir()
    own = ("PREFECT_HOME", "XDG_", "NUMBA_", "MPL")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    variables |= {"HOME": str(home), "TMPDIR": str(temporary)}
    mounts = [["--bind", "-o", "ro", folder, folder] for folder in (ROOT, home)]
    return lambda *command: with_mounts(mounts, command, env=variables, cwd=tmp_path)


KERNEL_AND_PREFECT = """
from ionogim.deployments.server.local import prepare_for_prefect
prepare_for_prefect()
from prefect.settings import get_current_settings
from ionocore.arrays import kernel
from doubling import doubled
compiled = kernel(doubled)
print(compiled(21), len(compiled.stats.cache_hits), get_current_settings().api.url)
"""


@long_check
def test_kernels_are_compiled_once_and_prefect_keeps_its_profile(read_only, tmp_path):
    (tmp_path / "home/.prefect").mkdir()
    (tmp_path / "home/.prefect/profiles.toml").write_text(
        'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "http://127.0.0.1:1/api"\n'
    )
    (tmp_path / "home/doubling.py").write_text("def doubled(number):\n    return 2 * number\n")
    (tmp_path / "home/script.py").write_text(KERNEL_AND_PREFECT)
    runs = [read_only(sys.executable, "home/script.py") for _ in range(2)]
    assert [(run.stdout, run.stderr) for run in runs] == [
        (f"42 {hits} http://127.0.0.1:1/api\n", "") for hits in (0, 1)
    ]


def test_serve_finds_a_place_for_its_database(read_only, tmp_path):
    """Its port is taken, so it ends just before it would start the server."""
    (tmp_path / "ionogim.toml").write_text(
        'source = ["."]\n[schedule]\ndaily = "off"\ncatch_up = "0 0 1 1 *"\n'
    )
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = read_only(*IONOGIM, "serve", "--config", "ionogim.toml", "--port", taken.getsockname()[1])
    assert f"with its database in {tmp_path / 'tmp'}" in done.stdout
    assert done.stderr.startswith("ionogim: cannot listen on port")


@pytest.mark.slow
def test_a_day_is_made_and_drawn_with_a_read_only_installation_and_home(read_only, tmp_path):
    spare = tmp_path / f"tmp/ionogim-{os.getuid()}"
    spare.mkdir(mode=0o700)
    lend_kernels(lambda path: spare / "numba" / f"{path.name}_{hashlib.sha1(bytes(path)).hexdigest()}")
    simulate(tmp_path / "input", make_solution().day)
    made = read_only(*IONOGIM, "run", "2020-01-01", "--source", "input", "--preset", "classic")
    drawn = read_only(*IONOGIM, "plot", "2020-01-01T12", "--to", "map.png")
    assert (made.returncode, drawn.returncode, drawn.stderr) == (0, 0, ""), made.stderr
    assert str(tmp_path / "home") not in made.stderr
    assert (tmp_path / "out/2020-01-01/report.html").exists() and (tmp_path / "map.png").exists()


def test_the_spare_folder_serves_only_where_it_must_and_only_if_it_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "file").touch()
    root = tmp_path / f"ionogim-{os.getuid()}"
    assert writable_folder(tmp_path / "new/cache", "cache") == tmp_path / "new/cache"
    assert writable_folder(tmp_path / "file/cache", "cache") == root / "cache"
    root.chmod(0o777)
    assert spare_folder("cache").parent != root
    assert spare_folder("cache").parent.stat().st_mode & 0o777 == 0o700
