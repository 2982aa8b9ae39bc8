"""One file, wherever it is kept, opened as a stream of bounded size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import IO, Any, Protocol

from fo_pipeline.channels.limits import MAX_PACKING_RATIO, MAX_UNPACKED_BYTES
from fo_pipeline.errors import InputError

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_RATIO_APPLIES_FROM = 2**26
_UNFINISHED = re.compile(
    r"(?i)(\.(part|partial|filepart|tmp|temp|crdownload|download|uploading|inprogress|incomplete|_copying_)"
    r"|^_temporary)$"
)
_BOOKKEEPING = re.compile(
    r"(?i)\.(?!\.$)|~\$|(__macosx|_success|_delta_log|_spark_metadata|_(common_)?metadata|thumbs\.db)$"
)


class PassedOver(InputError):
    """A file in a folder that is no export, or not one yet. It is to be listed, and is no failure."""


def passed_over_by_name(path: PurePath) -> PassedOver | None:
    """Of a file or a folder. One that is still being written would read well, and be cut short."""
    if _UNFINISHED.search(path.name):
        return PassedOver(path, "its name marks an unfinished upload", "It is read once it has its final name.")
    if path.name.lower().endswith((".bak", ".old", ".orig", "~")):
        return PassedOver(path, "its name marks a backup", "If it is wanted, rename it.")
    if _BOOKKEEPING.match(path.name):
        return PassedOver(path, "it is hidden, or a program's own bookkeeping", "If it is an export, rename it.")
    return None


class Neighbours(Protocol):
    """The folder that holds a file. It is listed only if need be, and is hashable so that once is enough."""

    def files(self) -> list[InputFile]: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of a zip file."""

    path: PurePath
    size: int  # as stored
    opener: Callable[[], IO[bytes]]
    neighbours: Neighbours
    modified_s: float = 0.0
    etag: str = ""
    is_named: bool = False  # by the user, and so never passed over
    store: str | None = None  # if it is a zip file that holds a Zarr store: how the store's keys begin

    def __str__(self) -> str:
        return str(self.path)

    @property
    def plain_path(self) -> PurePath:
        return self.path.with_suffix("") if self.path.suffix.lower() in _PACKED_SUFFIXES else self.path

    @property
    def suffix(self) -> str:
        return self.plain_path.suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, unpacked."""
        with self.reading():
            stored = self.opener()
        with stored:
            with self.reading():
                magic = stored.read(6)
                stored.seek(0)
            unpack = next((unpack for mark, unpack in _UNPACKERS.items() if magic.startswith(mark)), None)
            yield io.BufferedReader(_Bounded(self, unpack(stored) if unpack else stored))

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, RuntimeError) as error:  # zipfile raises RuntimeError for a password
            raise InputError(self, f"cannot be read ({error})", "Check that it is whole and readable.") from None


class _Bounded(io.RawIOBase):
    def __init__(self, item: InputFile, stream: IO[bytes]) -> None:
        self._item, self._stream = item, stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        with self._item.reading():
            return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with self._item.reading():
            count = self._stream.readinto(buffer)  # type: ignore[attr-defined]
        check_unpacked(self._item, self._stream.tell(), self._item.size)
        return count


def check_unpacked(where: object, unpacked: int, packed: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    if unpacked > limit:
        raise InputError(where, f"it unpacks to over the limit of {limit / 2**30:,.0f} GiB", "Split it, as CSV.")
    if unpacked > max(_RATIO_APPLIES_FROM, MAX_PACKING_RATIO * packed):
        cause = f"it unpacks to over the limit of {MAX_PACKING_RATIO} times its size"
        raise InputError(where, cause, "If it really is an export, unpack it first.")
