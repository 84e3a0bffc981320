"""A real S3 server on loopback: ``rclone serve s3`` over a temporary folder.

Import the fixtures ``s3_server`` and ``bucket`` into a conftest.py, or use ``serve_s3`` directly.
"""

import os
import shutil
import socket
import subprocess
import sysconfig
import time
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import s3fs

KEY_ID, SECRET = "test-key", "test-secret"


@dataclass(frozen=True)
class S3Server:
    endpoint: str
    root: Path  # each folder in it is a bucket

    @property
    def environment(self):
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1,localhost",
        }

    def new_bucket(self):
        """The URL of an empty bucket."""
        name = f"bucket-{uuid.uuid4().hex[:12]}"
        s3fs.S3FileSystem(key=KEY_ID, secret=SECRET, endpoint_url=self.endpoint).mkdir(name)
        return f"s3://{name}"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serve_s3(root):
    rclone = shutil.which("rclone", path=sysconfig.get_path("scripts")) or "rclone"
    root = Path(root)
    root.mkdir(parents=True, exist_ok=True)
    port = free_port()
    command = [rclone, "serve", "s3", str(root), "--addr", f"127.0.0.1:{port}"]
    command += ["--auth-key", f"{KEY_ID},{SECRET}", "--config", os.devnull]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        _wait_for(process, port)
        yield S3Server(f"http://127.0.0.1:{port}", root)
    finally:
        process.kill()
        process.wait()


def _wait_for(process, port):
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise RuntimeError("rclone serve s3 did not start")


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with serve_s3(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """The URL of an empty bucket, with the AWS variables set for this process and its children."""
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()  # xarray's would still point at another module's server
    return s3_server.new_bucket()
