"""S3 servers on loopback that check their callers' keys: rclone's where it is on PATH, and otherwise moto's."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import boto3

_EVERYTHING = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "*", "Resource": "*"}]}


@dataclass(frozen=True)
class S3Server:
    endpoint: str
    key_id: str = "test-key"
    secret: str = "test-secret"

    @property
    def environment(self):
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key_id,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1,localhost",
        }

    def client(self, service="s3"):
        """A boto3 client that is closed at the end of its ``with`` block."""
        keys = {"aws_access_key_id": self.key_id, "aws_secret_access_key": self.secret}
        return closing(boto3.client(service, "us-east-1", endpoint_url=self.endpoint, **keys))

    def new_bucket(self):
        """The URL of an empty bucket."""
        name = f"bucket-{uuid.uuid4().hex[:12]}"
        with self.client() as s3:
            s3.create_bucket(Bucket=name)
        return f"s3://{name}"


def free_port():
    """It lies below the ports that the system hands out, so no other test's server takes it in the meantime."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", 10_000 + secrets.randbelow(20_000)))
            return probe.getsockname()[1]


def has_rclone():
    """Whether an rclone that can serve S3 is on PATH. Those before 1.65, such as Debian 12's, cannot."""
    if not shutil.which("rclone"):
        return False
    return b"--auth-key" in subprocess.run(["rclone", "serve", "s3", "--help"], capture_output=True).stdout


def serve_s3(root):
    """rclone keeps each bucket as a folder in ``root``; moto keeps them in memory."""
    return serve_rclone(root) if has_rclone() else serve_moto()


@contextmanager
def serve_rclone(root):
    Path(root).mkdir(parents=True, exist_ok=True)
    port = free_port()
    server = S3Server(f"http://127.0.0.1:{port}")
    command = ["rclone", "serve", "s3", str(root), "--addr", f"127.0.0.1:{port}", "--config", os.devnull]
    with _running([*command, "--auth-key", f"{server.key_id},{server.secret}"], port):
        yield server


@contextmanager
def serve_moto():
    """moto starts to check keys after a set number of requests. Those three make the one user."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with _running(command, port, INITIAL_NO_AUTH_ACTION_COUNT="3"):
        with S3Server(endpoint).client("iam") as iam:
            iam.create_user(UserName="tests")
            iam.put_user_policy(UserName="tests", PolicyName="all", PolicyDocument=json.dumps(_EVERYTHING))
            key = iam.create_access_key(UserName="tests")["AccessKey"]
        yield S3Server(endpoint, key["AccessKeyId"], key["SecretAccessKey"])


@contextmanager
def _running(command, port, **variables):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | variables, **quiet) as process:
        try:
            deadline = time.monotonic() + 60
            while not _answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"the S3 server did not start: {' '.join(command[:3])}")
                time.sleep(0.05)
            yield
        finally:
            process.kill()


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
