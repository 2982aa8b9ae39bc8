"""The files behind paths, folders, globs, S3 URLs and zip or gzip files, opened as streams of bounded size."""

from __future__ import annotations

import bz2
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, cast

from fo_pipeline import storage
from fo_pipeline.channels.limits import MAX_PACKING_RATIO, MAX_UNPACKED_BYTES
from fo_pipeline.errors import InputError

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".cfg", ".dat", ".cff", ".parquet", ".pq", ".arrow", ".arrows", ".feather"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".zip", ".pdat", ".c37", ".c37118"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_RATIO_APPLIES_FROM = 2**26
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_S3_BLOCK_BYTES = 2**21


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of a zip file."""

    path: PurePath
    size: int  # as stored
    opener: Callable[[], IO[bytes]]
    modified_s: float = 0.0
    etag: str = ""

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


def find_items(path: str | os.PathLike[str]) -> Iterator[InputFile | InputError]:
    """Every data file that `path` names, in order of name. A fault is yielded, so that the rest can go on."""
    for found in stored_files(path):
        yield from [found] if isinstance(found, InputError) else unpacked(found)


def stored_files(path: str | os.PathLike[str], *, may_be_empty: bool = False) -> Iterator[InputFile | InputError]:
    """The same, with zip files still closed. On S3 an empty folder is none at all, which `may_be_empty` allows."""
    if "://" in str(path):
        yield from _on_s3(str(path), may_be_empty)
        return
    place = Path(path).expanduser()
    matches = [place] if os.path.exists(place) else sorted(map(Path, glob.glob(str(place), recursive=True)))  # noqa: PTH110, PTH207
    if not matches and not (may_be_empty and glob.has_magic(str(path))):
        yield InputError(path, "no such file or folder", "Check the path.")
    for match in matches:
        yield from _folder(match) if match.is_dir() else [_file(match)]


def unpacked(item: InputFile) -> Sequence[InputFile | InputError]:
    """The members of a zip file, or the file itself."""
    try:
        with item.reading():
            is_zip = item.suffix == ".zip" or (isinstance(item.path, Path) and zipfile.is_zipfile(item.path))
        return _members(item) if is_zip else [item]
    except InputError as error:
        return [error]


def beside(item: InputFile, names: Iterable[str]) -> Iterator[InputFile]:
    """Those files of these names that lie in the same folder."""
    for path in (item.path.with_name(name) for name in names):
        if isinstance(path, _S3Path):
            yield from (
                found for found in _on_s3(glob.escape(str(path)), may_be_empty=True) if isinstance(found, InputFile)
            )
        elif Path(path).is_file() and isinstance(found := _file(Path(path)), InputFile):
            yield found


class _S3Path(PurePosixPath):
    def __str__(self) -> str:
        return storage.S3 + super().__str__()


def _on_s3(url: str, may_be_empty: bool) -> Iterator[InputFile | InputError]:
    try:
        files, path = storage.filesystem(url)
    except InputError as error:
        yield error
        return
    with storage.reaching(url):
        # A folder or a name that exists wins over a glob, as on disk.
        found = files.find(path, detail=True) or (files.glob(path, detail=True) if glob.has_magic(path) else {})
        for folder in [name for name, details in found.items() if details["type"] != "file"]:
            found |= files.find(folder, detail=True)
    stores = tuple(name.rpartition("/")[0] + "/" for name in found if name.endswith(_ZARR_MARKS))
    if f"{path}/" in stores:
        yield _not_an_export(url)
    elif not found and not may_be_empty:
        yield InputError(url, "no such file or folder", "Check the URL.")
    for name, details in sorted(found.items()):
        key = _S3Path(name)
        is_wanted = (_is_data(key) or key.suffix.lower() == ".bin") and not any(
            map(_is_clutter, key.parts[path.count("/") + 1 :])
        )
        if details["type"] == "file" and (name == path or (is_wanted and not name.startswith(stores))):
            opener = partial(_open_on_s3, str(key), details["size"])
            yield InputFile(key, details["size"], opener, details["LastModified"].timestamp(), details["ETag"])


def _open_on_s3(url: str, size: int) -> IO[bytes]:
    files, path = storage.filesystem(url)
    with storage.reaching(url):
        file = files.open(path, "rb", size=size, block_size=_S3_BLOCK_BYTES)
    fetch = file.cache.fetcher

    def fetch_or_stop(start: int, end: int) -> bytes:
        with storage.reaching(url):  # a server that is away must not pass for a damaged file
            return bytes(fetch(start, end))

    file.cache.fetcher = fetch_or_stop
    return cast(IO[bytes], file)


def _not_an_export(where: object) -> InputError:
    return InputError(where, "it is a Zarr store, not an export", "Give it to `fo-pipeline audit` as --archive.")


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in (*_ZARR_MARKS, "_fo_pipeline"))


def _folder(folder: Path) -> Iterator[InputFile | InputError]:
    if is_zarr(folder):
        yield _not_an_export(folder)
        return
    try:
        children = sorted(child for child in folder.iterdir() if not _is_clutter(child.name))
    except OSError as error:
        yield InputError(folder, f"cannot be listed ({error.strerror})", "Check its permissions.")
        return
    for child in children:
        if not child.is_dir():
            yield from [_file(child)] if _is_data(child) or _is_capture(child) else ()
        elif not is_zarr(child) and not folder.resolve().is_relative_to(child.resolve()):  # a link may lead back up
            yield from _folder(child)


def _file(path: Path) -> InputFile | InputError:
    if not path.is_file():
        return InputError(path, "not a regular file", "Save the data to a file first.")
    status = path.stat()
    return InputFile(path, status.st_size, partial(_open_on_disk, path.absolute()), status.st_mtime)


def _open_on_disk(path: Path) -> IO[bytes]:
    return path.open("rb")


def _members(item: InputFile) -> list[InputFile]:
    with item.reading(), _zip_file(item) as archive:
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    if any(entry.filename in ("[Content_Types].xml", "content.xml") for entry in entries):
        return [item]  # a spreadsheet
    check_unpacked(item, sum(entry.file_size for entry in entries), item.size)
    members = [(entry, PurePath(entry.filename.lstrip("/"))) for entry in entries if not entry.is_dir()]
    return [
        InputFile(item.path / name, entry.compress_size, partial(_open_member, item, entry))
        for entry, name in members
        if _is_data(name) and not any(map(_is_clutter, name.parts))
    ]


def _zip_file(item: InputFile) -> zipfile.ZipFile:
    return zipfile.ZipFile(item.path.absolute() if isinstance(item.path, Path) else item.opener())


def _open_member(item: InputFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    with _zip_file(item) as archive:  # the member keeps the file open
        return archive.open(entry)


def _is_data(path: PurePath) -> bool:
    return path.suffix.lower() in (*_DATA_SUFFIXES, *_PACKED_SUFFIXES)


def _is_capture(path: Path) -> bool:
    """Much else is called .bin, so in a folder only one that begins as a C37.118 frame does counts."""
    if path.suffix.lower() != ".bin" or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(1) == b"\xaa"


def _is_clutter(name: str) -> bool:
    return name != ".." and name.lower().startswith((".", "~$", "__macosx", "readme", "license"))
