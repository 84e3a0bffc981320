"""Our chunk reader against zarr's, and our storage against fsspec's and zarr's.

Run it as ``python -m benchmarks.archive_libraries``.

Both sides handle the same bytes, those of one synthetic day with layers. Each figure is the least processor
time of several runs, so that it does not depend on the disk or on what else the machine is doing.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import fsspec
import zarr
from zarr.buffer import cpu
from zarr.storage import LocalStore

from benchmarks.solutions import make_solution
from ionocore.archive import chunks, cube, parts, records
from ionocore.archive.writer import publish
from ionocore.storage import Folder

REPEATS = 7
SOLUTION = make_solution(stations=238, layers=True)


def least_ms(function, clock=time.process_time):
    def once():
        start = clock()
        function()
        return clock() - start

    return 1e3 * min(once() for _ in range(REPEATS))


def children_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(title, ours, theirs, **options):
    ours_ms, theirs_ms = least_ms(ours, **options), least_ms(theirs, **options)
    print(f"{title:52}{ours_ms:9.1f}{theirs_ms:9.1f}{theirs_ms / ours_ms:7.1f}", flush=True)


def in_new_process(code):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True)


def compare_chunks(root):
    store, record = Folder(root), records.current(root, SOLUTION.day)
    path = f"{root}/{record.folder}"

    def with_zarr(part):
        return [(array, array[...]) for _, array in zarr.open_group(f"{path}/{part}", mode="r").arrays()]

    shells = [f"layered/shell_{number}" for number in range(len(SOLUTION.refinement.shells))]
    compare(
        "one value, in a new process",
        in_new_process(f"import ionocore; ionocore.open_archive({root!r}).vtec(0, 0, '{SOLUTION.day}')"),
        in_new_process(f"import zarr; zarr.open_array('{path}/vtec', mode='r')[0, 35, 36]"),
        clock=children_s,
    )
    compare(
        "read a day's hourly maps",
        lambda: cube.read_steps(store, record.day, record.group, "vtec"),
        lambda: zarr.open_array(f"{path}/vtec", mode="r")[...],
    )
    compare(
        "read a day's biases",
        lambda: parts.read_part(store, f"{record.folder}/layered"),
        lambda: with_zarr("layered"),
    )
    compare(
        "read a day's shells",
        lambda: [parts.read_part(store, f"{record.folder}/{shell}") for shell in shells],
        lambda: [with_zarr(shell) for shell in shells],
    )
    Path(path, chunks.chunk_key("vtec")).unlink()
    print(
        "Values that zarr gives for a lost chunk:", set(zarr.open_array(f"{path}/vtec")[...].ravel().tolist())
    )


def compare_storage(root):
    """Speed, and whether a write goes through a rename (is whole or absent) and through fsync (lasts)."""
    data, local, store = os.urandom(20_000), fsspec.filesystem("file"), LocalStore(root)
    writers = {
        "Folder": lambda: Folder(root).write("a", data, durable=True),
        "fsspec": lambda: local.pipe_file(f"{root}/a", data),
        "zarr's LocalStore": lambda: store.set_sync("a", cpu.Buffer.from_bytes(data)),
    }
    print(f"\n{'write a file of 20 kB':24}{'ms':>6}  in one step  forced to disk")
    for name, write in writers.items():
        write()
        before = Path(root, "a").stat().st_ino
        with patch("os.fsync") as fsync:
            write()
        renamed = Path(root, "a").stat().st_ino != before
        print(f"{name:24}{least_ms(write):6.2f}  {renamed!s:13}{fsync.called}")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        publish(f"{scratch}/gim.zarr", SOLUTION, {})
        print(f"{'processor time in ms':52}{'ours':>9}{'zarr':>9}{'ratio':>7}")
        compare_chunks(f"{scratch}/gim.zarr")
        compare_storage(scratch)


if __name__ == "__main__":
    main()
