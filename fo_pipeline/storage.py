"""Where things are kept: a folder, or `s3://bucket/key` with endpoint and credentials found the usual AWS ways."""

from __future__ import annotations

import copy
import errno
import os
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import fsspec

from fo_pipeline.errors import InputError, PipelineError

Url = str | os.PathLike[str]
S3 = "s3://"
REQUESTS_AT_ONCE = 40  # to S3, by one process
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_CLIENT_MODULES = ("botocore", "aiobotocore", "aiohttp")
_CONNECTING = threading.Lock()
_PATIENCE = {"connect_timeout": 10, "read_timeout": 60, "retries": {"max_attempts": 2, "mode": "standard"}}
_CONDITION_FAILED = ("PreconditionFailed", "ConditionalRequestConflict")
PUT_WAIT_S = 30.0  # for the answer to a write, besides the time that its content takes on the slowest link
_SLOWEST_BYTES_PER_S = 2**15  # of one request: 10 Mbit/s, shared by all that are under way
_PUT_ATTEMPTS = 3

_Environment = tuple[tuple[str, str], ...]


class StorageError(PipelineError):
    """A store could not be reached, read or written. Trying again later may work."""


def normalized(url: Url) -> str:
    """An absolute path or `s3://bucket/key`: the same place for every process, and safe to log.

    >>> normalized("S3://grid/pmu.zarr/")
    's3://grid/pmu.zarr'
    """
    text = os.fspath(url)
    if not text.strip():
        raise InputError("the URL", "it is empty", "Give a folder or s3://bucket/key.")
    if not (match := _SCHEME.fullmatch(text)):
        return str(Path(text).expanduser().resolve())
    scheme, rest = match[1].lower(), match[2]
    if scheme == "file":
        return normalized(unquote(rest.removeprefix("localhost")))
    bucket = rest.partition("/")[0]
    if "@" in bucket or (":" in bucket and "@" in rest) or "?" in rest:  # the message must not repeat the secret
        remedy = "Give s3://bucket/key, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE."
        raise InputError(f"{scheme}://...", "the URL holds credentials or a query", remedy)
    if scheme != "s3" or not re.fullmatch(r"[\w.-]+", bucket):
        remedy = "Give a folder or s3://bucket/key; name another S3 server in AWS_ENDPOINT_URL."
        raise InputError(text, "not a folder or an S3 bucket", remedy)
    return S3 + rest.rstrip("/")


def is_s3(url: Url) -> bool:
    return normalized(url).startswith(S3)


def join(url: Url, *names: str) -> str:
    return "/".join([normalized(url).rstrip("/"), *names])


def aws_environment() -> _Environment:
    """What a client that is kept for later depends on."""
    return tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))


def object_store_options(url: Url) -> dict[str, str]:
    """The same endpoint, trust and credentials for Delta Lake, whose client reads no AWS profile. Never log these."""
    if not is_s3(url):
        return {}
    with reaching(url):
        session, client = _new_client()
        if (found := session.get_credentials()) is None:
            raise InputError(url, "no AWS credentials were found", "Set AWS_ACCESS_KEY_ID or AWS_PROFILE.")
        keys, bucket = found.get_frozen_credentials(), _bucket_and_key(url)[0]
        address = _address_of(client, bucket)
    options = {
        "aws_access_key_id": keys.access_key,
        "aws_secret_access_key": keys.secret_key,
        "aws_session_token": keys.token,
        "aws_region": "us-east-1" if client.meta.region_name == "aws-global" else client.meta.region_name,
        "aws_endpoint_url": address.removesuffix(f"/{bucket}"),
        "aws_virtual_hosted_style_request": str(not address.endswith(f"/{bucket}")).lower(),
        "aws_allow_http": str(address.startswith("http://")).lower(),
        "aws_conditional_put": "etag",
        "certificate_path": session.get_config_variable("ca_bundle"),
    }
    return {name: value for name, value in options.items() if value}


class _NotSent(Exception):
    """Stops a request, and carries its URL."""


def _address_of(client: Any, bucket: str) -> str:
    """Where botocore would send a request. Only its own rules know FIPS, dual-stack and private endpoints."""

    def stop(request: Any, **_: Any) -> None:
        raise _NotSent(request.url)

    client.meta.events.register("before-sign.s3", stop)
    try:
        client.head_bucket(Bucket=bucket)
    except _NotSent as request:
        return str(request).rstrip("/")
    raise AssertionError("botocore did not sign the request")


def filesystem(url: Url) -> tuple[fsspec.AbstractFileSystem, str]:
    """The fsspec file system that holds `url`, and the path within it."""
    place = normalized(url)
    if place.startswith(S3):
        with reaching(place), _CONNECTING:
            return _s3(os.getpid(), aws_environment()), place.removeprefix(S3)
    return fsspec.filesystem("file", auto_mkdir=True), place


@cache
def _s3(process: int, environment: _Environment) -> fsspec.AbstractFileSystem:
    """One client for each process and set of AWS variables. It keeps no listings, as others write to the store too."""
    options = {
        "config_kwargs": copy.deepcopy(_PATIENCE) | {"max_pool_connections": REQUESTS_AT_ONCE},
        "client_kwargs": _region(),
    }
    files = fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True, **options)
    files.connect()
    return files


@cache
def _client(process: int, environment: _Environment) -> Any:
    return _new_client()[1]


def _new_client() -> tuple[Any, Any]:
    import botocore.config
    import botocore.session

    session = botocore.session.Session()
    return session, session.create_client("s3", config=botocore.config.Config(**copy.deepcopy(_PATIENCE)), **_region())


def _region() -> dict[str, str]:
    """Every AWS tool but botocore reads AWS_REGION, and prefers it."""
    return {"region_name": region} if (region := os.environ.get("AWS_REGION")) else {}


def _bucket_and_key(url: Url) -> tuple[str, str]:
    bucket, _, key = normalized(url).removeprefix(S3).partition("/")
    return bucket, key


def etags(folder: Url, beginning: str = "") -> Iterator[tuple[str, str]]:
    """Of every file under a folder on S3 whose key within the folder has this beginning: that key, and its ETag."""
    bucket, key = _bucket_and_key(folder)
    prefix, page = f"{key}/".lstrip("/"), {}
    with reaching(folder):
        with _CONNECTING:
            pages = _client(os.getpid(), aws_environment()).get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=prefix + beginning):
            yield from ((item["Key"].removeprefix(prefix), item["ETag"]) for item in page.get("Contents", ()))
        if page.get("IsTruncated"):  # the rest would pass for files that are gone
            raise OSError("the server cut its listing short, and did not say how to go on")


def put_if(url: Url, content: bytes, etag: str | None, wait_s: float | None = None) -> str | None:
    """Write a file on S3 if it has this ETag, or with none, if it is absent. Gives its new ETag, or None if refused.

    A put whose reply is lost is sent again, and refused because the first one arrived. So a refusal counts only if the
    file does not hold this content.
    """
    (bucket, key), condition = _bucket_and_key(url), {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
    files, path = filesystem(url)
    answer = partial(_answer, size=len(content), wait_s=wait_s)
    with reaching(url):
        for _ in range(_PUT_ATTEMPTS):
            try:
                put = partial(files.call_s3, "put_object", Bucket=bucket, Key=key, Body=content, **condition)
                return answer(put)["ETag"]
            except OSError as error:
                if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") not in _CONDITION_FAILED:
                    raise
            stored = None
            with suppress(FileNotFoundError):  # the ETag first: read after the content, it could be another writer's
                stored = answer(partial(files.call_s3, "head_object", Bucket=bucket, Key=key))["ETag"]
                if answer(partial(files.cat_file, path)) == content:
                    return stored
            if stored != (etag or None):  # or else the put only clashed with one that was still under way
                break
    return None


def _answer(request: Callable[..., Any], size: int, wait_s: float | None = None) -> Any:
    """The client's own limits do not run while it waits for leave to send, or for the server to read what it sends."""
    limit_s = (wait_s or PUT_WAIT_S) + size / _SLOWEST_BYTES_PER_S
    for _ in range(_PUT_ATTEMPTS):
        with suppress(TimeoutError):
            return request(timeout=limit_s)
    raise TimeoutError(f"the server did not answer a write, in {_PUT_ATTEMPTS} tries of {limit_s:.0f} s")


def check_conditional_puts(url: Url) -> None:
    """Refuse to write to an S3 server on which two writers could both be told that they won."""
    if is_s3(url):
        _probe(normalized(url), aws_environment())


@cache
def _probe(url: str, environment: _Environment) -> None:
    probe = join(url, f".{uuid.uuid4().hex}.probe")
    files, path = filesystem(probe)
    try:
        put_if(probe, b"first", None)
        is_ignored = put_if(probe, b"second", None) or put_if(probe, b"third", f'"{"0" * 32}"')
    finally:
        with suppress(StorageError), reaching(url):  # a writer need not have the right to delete
            files.rm_file(path)
    if is_ignored:
        cause = "the S3 server ignores conditional puts, so two writers would overwrite each other unnoticed"
        raise InputError(url, cause, "Use a server that honours If-Match and If-None-Match, or a folder.")


@contextmanager
def reaching(url: Url) -> Iterator[None]:
    """Turn a failure of the disk or the S3 client into a `StorageError` that names the place."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith(_CLIENT_MODULES):
            raise
        hint = " Check the bucket, AWS_ENDPOINT_URL and the AWS credentials." if is_s3(url) else ""
        raise StorageError(f"{normalized(url)}: {str(error).rstrip('.') or type(error).__name__}.{hint}") from error


def names(folder: Url) -> list[str]:
    files, path = filesystem(folder)
    with reaching(folder), suppress(FileNotFoundError, NotADirectoryError):
        return [name.rstrip("/").rpartition("/")[2] for name in files.ls(path, detail=False)]
    return []


def read_bytes(url: Url) -> bytes | None:
    """The content of a file, or None if there is none."""
    files, path = filesystem(url)
    with reaching(url), suppress(FileNotFoundError, NotADirectoryError):
        return files.cat_file(path)
    return None


def write_bytes(url: Url, content: bytes) -> None:
    """Create or replace one file. A reader sees the old content or the new, never a part, even after a power cut."""
    with reaching(url):
        if is_s3(url):
            store, key = filesystem(url)
            _answer(partial(store.pipe_file, key, content), len(content))
            return
        path = Path(normalized(url))
        make_folder(path.parent)
        draft = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            flush(draft)
            draft.replace(path)
            flush(path.parent)
        finally:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        flush(path.parent)


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems have nothing to flush
            raise
    finally:
        os.close(descriptor)
