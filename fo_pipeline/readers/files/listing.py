"""List what a path, folder, glob or S3 URL holds. Nothing is opened."""

from __future__ import annotations

import errno
import glob
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, cast

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files.item import ZARR_MARKS, InputFile, PassedOver, passed_over_by_name

_S3_BLOCK_BYTES = 2**21
_A_STORE = "it is a Zarr store, not an export", "Give it to `fo-pipeline audit` as --archive."


def stored_files(path: str | os.PathLike[str], *, may_be_empty: bool = False) -> Iterator[InputFile | InputError]:
    """Every file that `path` names, in order of name, with zip files still closed.

    A fault is yielded, so that the rest can go on, and so is what is `PassedOver` for its name. On S3 an empty folder
    is none at all, which `may_be_empty` allows.
    """
    if "://" in str(path):
        yield from _on_s3(str(path), may_be_empty)
        return
    place = Path(path).expanduser()
    if os.path.exists(place):  # noqa: PTH110
        if not place.is_dir():
            yield _file(place, _Folder(place.absolute().parent, place.parent.stat().st_mtime_ns), is_named=True)
        else:
            yield from [InputError(place, *_A_STORE)] if is_zarr(place) else _folder(place)
        return
    matches = sorted(map(Path, glob.glob(str(place), recursive=True)))  # noqa: PTH207
    if not matches and not (may_be_empty and glob.has_magic(str(path))):
        yield InputError(path, "no such file or folder", "Check the path.")
    listing = uuid.uuid4()
    for match in matches:
        yield from _entry(match, _Folder(match.absolute().parent, listing))


def beside(item: InputFile, names: Iterable[str]) -> Iterator[InputFile]:
    """Those files of these names that lie in the same folder."""
    for path in (item.path.with_name(name) for name in names):
        if isinstance(path, _S3Path):
            yield from _only_files(_on_s3(glob.escape(str(path)), may_be_empty=True))
        elif Path(path).is_file():
            yield from _only_files([_file(Path(path), _Folder(Path(path).absolute().parent))])


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in (*ZARR_MARKS, "_fo_pipeline"))


@dataclass(frozen=True)
class _Folder:
    path: PurePath
    listing: object = field(default_factory=uuid.uuid4)  # tells this look from a later one, which may find more files

    def files(self) -> list[InputFile]:
        if isinstance(self.path, _S3Path):
            found = _only_files(_on_s3(str(self.path), may_be_empty=True))
            return [item for item in found if item.path.parent == self.path]
        children = (child for child in Path(self.path).iterdir() if not passed_over_by_name(child))
        return _only_files(_file(child, self) for child in children)


def _only_files(found: Iterable[InputFile | InputError]) -> list[InputFile]:
    return [item for item in found if isinstance(item, InputFile)]


def _folder(folder: Path) -> Iterator[InputFile | InputError]:
    try:
        children = sorted(folder.iterdir(), key=lambda child: child.name)
    except OSError as error:
        yield InputError(folder, f"cannot be listed ({error.strerror})", "Check its permissions.")
        return
    neighbours = _Folder(folder.absolute())
    for child in children:
        yield from _entry(child, neighbours)


def _entry(path: Path, folder: _Folder) -> Iterator[InputFile | InputError]:
    if passed := passed_over_by_name(path):
        yield passed
    elif isinstance(found := _file(path, folder), InputFile) or not path.is_dir():
        yield found
    elif is_zarr(path):
        yield PassedOver(path, *_A_STORE)
    elif path.is_symlink() and any(above.resolve().is_relative_to(path.resolve()) for above in path.parents):
        yield PassedOver(path, "it is a link back to a folder above it", "Name that folder, if it is wanted.")
    else:
        yield from _folder(path)


def _file(path: Path, folder: _Folder, *, is_named: bool = False) -> InputFile | InputError:
    """An inbox may hold years of files, so each costs one call to the system."""
    try:
        if stat.S_ISREG((status := path.stat()).st_mode):
            opener = partial(_open_on_disk, path.absolute())
            return InputFile(path, status.st_size, opener, folder, status.st_mtime, is_named=is_named)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ELOOP):
            return InputError(path, f"cannot be read ({error.strerror})", "Check that it is whole and readable.")
    fault = InputError if is_named or path.is_symlink() else PassedOver  # a broken link may stand for an export
    return fault(path, "not a regular file", "Save the data to a file first.")


def _open_on_disk(path: Path) -> IO[bytes]:
    return path.open("rb")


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
    stores = {name.rpartition("/")[0] for name in found if name.endswith(ZARR_MARKS)}
    if path in stores:
        yield InputError(url, *_A_STORE)
        return
    if not found and not may_be_empty:
        yield InputError(url, "no such file or folder", "Check the URL.")
    depth = path.count("/") + any(name.startswith(f"{path}/") for name in found)  # a glob's last part is not named
    listing, last = uuid.uuid4(), ""
    for name, details in sorted(found.items()):
        if details["type"] != "file" or name.endswith("/"):
            continue
        if name == path or not (passed := _passed_over_on_s3(name, depth, stores)):
            yield _s3_file(_S3Path(name), details, listing, is_named=name == path)
        elif last != (last := passed.where):  # a folder is listed once
            yield passed


def _passed_over_on_s3(name: str, depth: int, stores: set[str]) -> PassedOver | None:
    """Of a key and the folders that it is in, but for the first `depth`, which the user named."""
    parts = name.split("/")
    for count in range(depth + 1, len(parts) + 1):
        if (place := "/".join(parts[:count])) in stores:
            return PassedOver(_S3Path(place), *_A_STORE)
        if passed := passed_over_by_name(_S3Path(place)):
            return passed
    return None


def _s3_file(key: _S3Path, details: dict[str, Any], listing: uuid.UUID, *, is_named: bool) -> InputFile:
    opener, folder = partial(_open_on_s3, str(key), details["size"]), _Folder(key.parent, listing)
    return InputFile(
        key, details["size"], opener, folder, details["LastModified"].timestamp(), details["ETag"], is_named
    )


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
