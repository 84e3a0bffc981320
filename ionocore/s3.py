"""The process's connections to S3, and what their errors mean. s3fs is imported only when one is needed."""

import os
import threading
from typing import Any

REQUESTS_AT_ONCE = 16

_CONNECTING = threading.Lock()
_clients: dict[tuple[int, frozenset[tuple[str, str]]], Any] = {}


def client() -> Any:
    """The ``s3fs.S3FileSystem`` for this process and its AWS variables.

    Making one takes as long as many requests, so it is kept for the life of the process. s3fs closes it at
    exit. One that was dropped earlier would be left to the garbage collector, which cannot close it cleanly.
    """
    variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    key = (os.getpid(), frozenset(variables.items()))
    with _CONNECTING:
        if key not in _clients:
            _clients[key] = _connect(
                variables.get("AWS_ENDPOINT_URL_S3") or variables.get("AWS_ENDPOINT_URL")
            )
        return _clients[key]


def _connect(endpoint_url: str | None) -> Any:
    import s3fs
    from aiobotocore.session import AioSession
    from fsspec.asyn import get_loop, sync

    session = AioSession()
    filesystem = s3fs.S3FileSystem(
        session=session,
        anon=sync(get_loop(), session.get_credentials) is None,  # a public bucket needs no keys
        endpoint_url=endpoint_url,
        use_listings_cache=False,  # other processes write here too
        skip_instance_cache=True,
        max_concurrency=1,  # or every read would first ask for the size
        config_kwargs={
            "max_pool_connections": REQUESTS_AT_ONCE,
            "retries": {"mode": "standard", "total_max_attempts": 3},
        },
    )
    filesystem.connect()
    return filesystem


def names(url: str) -> list[str]:
    """The names directly under a prefix.

    A web console makes a "folder" by storing an empty key that ends in a slash. That key is not in the folder.
    """
    own_path = url.removeprefix("s3://")
    paths = {path.rstrip("/") for path in client().ls(url, detail=False)}
    return [path.rpartition("/")[2] for path in paths - {own_path}]


def error_code(error: BaseException) -> str:
    """S3's own name for an error that s3fs passed on, such as ``AccessDenied``; empty for any other error."""
    response = getattr(error.__cause__, "response", None)
    return str(response.get("Error", {}).get("Code", "")) if isinstance(response, dict) else ""


def names_missing_bucket(error: Exception) -> bool:
    return error_code(error) == "NoSuchBucket" or "bucket does not exist" in str(error).lower()


def cause(error: Exception) -> str:
    """What went wrong, and what to do about it."""
    if names_missing_bucket(error):
        return "the bucket does not exist; create it first"
    if isinstance(error, PermissionError) or "credentials" in str(error).lower():
        advice = "access was refused; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        return (
            f"{advice}, the prefix and the bucket's policy" if error_code(error) == "AccessDenied" else advice
        )
    if type(error).__name__ in ("EndpointConnectionError", "ConnectTimeoutError", "ReadTimeoutError"):
        return "the S3 server does not answer; check AWS_ENDPOINT_URL and the network"
    return f"{type(error).__name__}: {error}"
