"""The time and the memory that a command takes, in all and in each stage of a day."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

import psutil

# The progress line with which each stage begins.
STAGES = {
    "reading": "stations",
    "solving": "solve",
    "fitting the layers": "layers",
    "publishing": "publishing",
}


@dataclass
class Usage:
    wall_s: float = 0.0
    cpu_s: float = 0.0
    peak_gb: float = 0.0
    stages: dict = field(default_factory=dict)


def measured(command, scratch, **variables):
    """What the process and its Prefect server use together, sampled every 50 ms."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "IONOGIM_"))
    }
    environment |= {
        "PREFECT_HOME": tempfile.mkdtemp(dir=scratch),
        "AWS_EC2_METADATA_DISABLED": "true",
        **variables,
    }
    total, stage, lines, cpu_s = Usage(), ["start-up"], [], {}
    last_s = time.perf_counter()
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )

    def follow():
        for line in process.stdout:
            lines.append(line)
            stage.extend(name for word, name in STAGES.items() if f": {word}" in line)

    threading.Thread(target=follow, daemon=True).start()
    members = [process]
    while process.poll() is None:
        time.sleep(0.05)
        memory_gb = 0.0
        with suppress(psutil.Error):
            if len(members) == 1:  # the search is slow, and takes a core from what is measured
                members += [
                    c for c in process.children() if "ionogim.deployments.server.temporary" in c.cmdline()
                ]
            for member in members:
                cpu_s[member.pid] = sum(member.cpu_times()[:2])
                memory_gb += member.memory_info().rss / 1e9
        now_s, used_s = time.perf_counter(), sum(cpu_s.values()) - total.cpu_s
        for usage in (total, total.stages.setdefault(stage[-1], Usage())):
            usage.wall_s += now_s - last_s
            usage.cpu_s += used_s
            usage.peak_gb = max(usage.peak_gb, memory_gb)
        last_s = now_s
    if process.returncode:
        sys.exit("".join(lines))
    return total
