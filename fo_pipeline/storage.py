"""Where things are kept: a folder, or `s3://bucket/key` with endpoint and credentials found the usual AWS ways."""

from __future__ import annotations

import os
import re
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import fsspec

from fo_pipeline.errors import InputError, PipelineError

Url = str | os.PathLike[str]
S3 = "s3://"
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_CLIENT_MODULES = ("botocore", "aiobotocore", "aiohttp")
_CONNECTING = threading.Lock()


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


def object_store_options(url: Url) -> dict[str, str]:
    """The same endpoint and credentials for Delta Lake, whose client reads no AWS profile. Never log these."""
    if not is_s3(url):
        return {}
    import botocore.session

    with reaching(url):
        session = botocore.session.Session()
        found = session.get_credentials()
        if found is None:
            raise InputError(url, "no AWS credentials were found", "Set AWS_ACCESS_KEY_ID or AWS_PROFILE.")
        keys, client = found.get_frozen_credentials(), session.create_client("s3").meta
    options = {
        "aws_access_key_id": keys.access_key,
        "aws_secret_access_key": keys.secret_key,
        "aws_session_token": keys.token,
        "aws_region": "us-east-1" if client.region_name == "aws-global" else client.region_name,
        "aws_endpoint_url": None if client.endpoint_url.endswith(".amazonaws.com") else client.endpoint_url,
        "aws_allow_http": str(client.endpoint_url.startswith("http://")).lower(),
        "aws_conditional_put": "etag",
    }
    return {name: value for name, value in options.items() if value}


def filesystem(url: Url) -> tuple[fsspec.AbstractFileSystem, str]:
    """The fsspec file system that holds `url`, and the path within it."""
    place = normalized(url)
    if place.startswith(S3):
        environment = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        with reaching(place), _CONNECTING:
            return _s3(os.getpid(), environment), place.removeprefix(S3)
    return fsspec.filesystem("file", auto_mkdir=True), place


@cache
def _s3(process: int, environment: tuple[tuple[str, str], ...]) -> fsspec.AbstractFileSystem:
    """One client for each process and set of AWS variables. It keeps no listings, as others write to the store too."""
    patience = {"connect_timeout": 10, "read_timeout": 60, "retries": {"max_attempts": 2, "mode": "standard"}}
    files = fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True, config_kwargs=patience)
    files.connect()
    return files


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


def write_bytes(url: Url, content: bytes) -> None:
    """Create or replace one file. A reader sees the old content or the new, never a part."""
    with reaching(url):
        if is_s3(url):
            store, key = filesystem(url)
            store.pipe_file(key, content)
            return
        path = Path(normalized(url))
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
