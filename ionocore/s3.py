"""The process's connections to S3, and what their errors mean. s3fs is imported only when one is needed."""

import logging
import os
import threading
import time
from typing import Any

REQUESTS_AT_ONCE = 16

_Variables = frozenset[tuple[str, str]]

_KEYS_REST_S = 60.0
_CONNECTING = threading.Lock()
_clients: dict[tuple[int, bool, _Variables], Any] = {}
_without_keys_until_s: dict[tuple[str, _Variables], float] = {}  # for each bucket that proved to be public
# s3fs turns the other refusals into PermissionError. The answer to a HEAD request has only its status as a code.
_BAD_KEY_CODES = ("InvalidToken", "TokenRefreshRequired", "AuthorizationHeaderMalformed", "400")

log = logging.getLogger(__name__)


def client(*, anonymous: bool = False) -> Any:
    """The ``s3fs.S3FileSystem`` for this process and its AWS variables.

    Making one takes as long as many requests, so it is kept for the life of the process. s3fs closes it at
    exit. One that was dropped earlier would be left to the garbage collector, which cannot close it cleanly.
    """
    variables = _variables()
    key = (os.getpid(), anonymous, frozenset(variables.items()))
    with _CONNECTING:
        if key not in _clients:
            _clients[key] = _connect(
                variables.get("AWS_ENDPOINT_URL_S3") or variables.get("AWS_ENDPOINT_URL"), anonymous
            )
        return _clients[key]


def _connect(endpoint_url: str | None, anonymous: bool) -> Any:
    import s3fs
    from aiobotocore.session import AioSession
    from fsspec.asyn import get_loop, sync

    session = AioSession()
    filesystem = s3fs.S3FileSystem(
        session=session,
        anon=anonymous or sync(get_loop(), session.get_credentials) is None,  # a public bucket needs no keys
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


def ask(method: str, url: str, **options: Any) -> Any:
    """Call one of the client's methods that only read. If the keys are refused, try without them.

    So keys that have expired, or that are meant for another server, do not block a public bucket. They are
    tried again after a minute, as they may have been renewed.
    """
    bucket = (url.split("/")[2], frozenset(_variables().items()))
    if time.monotonic() < _without_keys_until_s.get(bucket, 0.0):
        return getattr(client(anonymous=True), method)(url, **options)
    try:
        return getattr(client(), method)(url, **options)
    except Exception as error:
        if not _blames_keys(error):
            raise
        refusal = error
    try:
        answer = getattr(client(anonymous=True), method)(url, **options)
    except Exception as error:
        if isinstance(error, FileNotFoundError) and not names_missing_bucket(error):
            _note_public(bucket, refusal)
            raise
        # A public bucket that may not be listed answers AccessDenied for a missing file, and callers rely on that.
        if error_code(error) == "AccessDenied" and bucket in _without_keys_until_s:
            raise
    else:
        _note_public(bucket, refusal)
        return answer
    raise refusal


def _note_public(bucket: tuple[str, _Variables], refusal: Exception) -> None:
    """Warn once. Keys that were only denied this file are valid, and may be needed for the next one."""
    reason = error_code(refusal) or type(refusal).__name__
    with _CONNECTING:
        if bucket not in _without_keys_until_s:
            log.warning("The AWS keys were refused (%s), so s3://%s is read without them", reason, bucket[0])
        _without_keys_until_s[bucket] = 0.0 if reason == "AccessDenied" else time.monotonic() + _KEYS_REST_S


def _variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith("AWS_")}


def _blames_keys(error: Exception) -> bool:
    """Whether the server refused the keys, or botocore could not get them, as when a login has expired."""
    if isinstance(error, PermissionError) or error_code(error) in _BAD_KEY_CODES:
        return True
    name = type(error).__name__
    return any(word in name for word in ("Credential", "Token", "SSO")) or "credentials" in str(error).lower()


def names(url: str) -> list[str]:
    """The names directly under a prefix.

    A web console makes a "folder" by storing an empty key that ends in a slash. That key is not in the folder.
    """
    own_path = url.removeprefix("s3://")
    paths = {path.rstrip("/") for path in ask("ls", url, detail=False)}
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
    if _blames_keys(error):
        advice = "access was refused; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        return (
            f"{advice}, the prefix and the bucket's policy" if error_code(error) == "AccessDenied" else advice
        )
    if type(error).__name__ in ("EndpointConnectionError", "ConnectTimeoutError", "ReadTimeoutError"):
        return "the S3 server does not answer; check AWS_ENDPOINT_URL and the network"
    return f"{type(error).__name__}: {error}"
