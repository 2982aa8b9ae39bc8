"""How Delta Lake gets at a table: its credentials, commits that are flushed, and its faults as errors of ours."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
from deltalake.exceptions import CommitFailedError, DeltaError

from fo_pipeline import storage
from fo_pipeline.results.storing.seal import LAST_CHECKPOINT, LOG

VERIFY = "If a file of the results is lost or damaged, run `fo-pipeline verify`."
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


class ConflictError(storage.StorageError):
    """Another writer committed first."""


class DamageError(storage.StorageError):
    """The store does not hold what was written to it."""


def options(url: str) -> dict[str, str]:
    """Looking up credentials takes longer than a commit, so they are kept for a minute, or until AWS_* changes."""
    return dict(_cached_options(url, storage.aws_environment(), time.monotonic() // 60))


@lru_cache(maxsize=8)
def _cached_options(url: str, *_: object) -> dict[str, str]:
    return storage.object_store_options(url)


@contextmanager
def writing(url: str) -> Iterator[None]:
    """A commit that counts only once it would outlast a power cut. Delta Lake itself flushes nothing."""
    storage.check_conditional_puts(url.rpartition("/")[0] or url)
    with reaching(url):
        if storage.is_s3(url):
            yield
            return
        folders = (Path(url), Path(url, LOG))
        storage.make_folder(folders[-1])
        before = [set(os.listdir(folder)) for folder in folders]  # noqa: PTH208 (paths are ten times slower)
        yield
        for folder, old in zip(folders, before, strict=True):
            for name in (*(set(os.listdir(folder)) - old), Path(LAST_CHECKPOINT).name, ""):  # noqa: PTH208
                with suppress(FileNotFoundError):
                    storage.flush(folder / name)


@contextmanager
def reaching(url: str) -> Iterator[None]:
    with storage.reaching(url):
        try:
            yield
        except CommitFailedError as error:
            raise ConflictError(f"{url}: other writers kept committing first ({error}). Run it again.") from error
        except Exception as error:
            # The Rust side reports some faults of the disk and of S3 as a bare Exception, or through Arrow.
            if type(error) is Exception or isinstance(error, OSError | DeltaError | pa.ArrowInvalid):
                cause = " ".join(_COLOUR_CODE.sub("", str(error)).split()).rstrip(".")
                raise OSError(f"{cause}. {VERIFY}") from error
            raise
