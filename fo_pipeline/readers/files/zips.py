"""The members of a zip file."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO

from fo_pipeline.errors import InputError
from fo_pipeline.readers.files.item import ZARR_MARKS, InputFile, check_unpacked, passed_over_by_name

_MARK = b"PK\x03\x04"
_OF_DOCUMENTS = ("[Content_Types].xml", "content.xml")  # a spreadsheet is a zip file too
_DEEPEST = 3  # zip files within each other


def unpacked(item: InputFile) -> Sequence[InputFile | InputError]:
    """The members of a zip file, or the file itself. A Zarr store counts as one member."""
    return _unpacked(item, _DEEPEST)


@contextmanager
def opened_zip(item: InputFile) -> Iterator[zipfile.ZipFile]:
    with item.reading(), item.opener() as file, zipfile.ZipFile(file) as archive:
        yield archive


def _unpacked(item: InputFile, levels: int) -> Sequence[InputFile | InputError]:
    try:
        if not _is_zip(item, may_open=levels == _DEEPEST):
            return [item]
        if not levels:
            raise InputError(item, f"it is a zip file within {_DEEPEST} others", "Unpack it first.")
        members = _members(item)
    except InputError as error:
        return [error]
    found: list[InputFile | InputError] = []
    for one in members:
        found += _unpacked(one, levels - 1) if isinstance(one, InputFile) and one.opener is not item.opener else [one]
    return found


def _is_zip(item: InputFile, *, may_open: bool) -> bool:
    """A look at each of many members or objects is costly, so there a CSV is taken at its word."""
    if item.path.suffix.lower() == ".zip":
        return True
    if not may_open or (item.suffix in (".csv", ".parquet", ".pdat") and not isinstance(item.path, Path)):
        return False
    with item.reading(), item.opener() as file:
        return file.read(len(_MARK)) == _MARK and zipfile.is_zipfile(file)


@dataclass(frozen=True)
class _ZipFolder:
    archive: InputFile
    path: PurePath

    def files(self) -> list[InputFile]:
        return [one for one in _members(self.archive) if isinstance(one, InputFile) and one.path.parent == self.path]


def _members(item: InputFile) -> list[InputFile | InputError]:
    with opened_zip(item) as archive:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
    if any(name in entries for name in _OF_DOCUMENTS):
        return [item]
    check_unpacked(item, sum(entry.file_size for entry in entries.values()), item.size)
    marked = {name.removesuffix(mark) for name in entries for mark in ZARR_MARKS if PurePath(name).name == mark}
    stores = sorted(store for store in marked if not any(store[:end] in marked for end in range(len(store))))
    members: dict[object, InputFile | InputError] = {
        store: replace(item, path=item.path / store.lstrip("/"), store=store) for store in stores
    }
    for name, entry in sorted(entries.items()):
        if name.startswith(tuple(stores)):
            continue
        inner = PurePath(name.lstrip("/"))
        places = (item.path / place for place in (*reversed(inner.parents[:-1]), inner))
        if passed := next(filter(None, map(passed_over_by_name, places)), None):
            members[passed.where] = passed
        else:
            path, opener = item.path / inner, partial(_open_member, item, entry)
            folder = _ZipFolder(item, path.parent)
            members[path] = InputFile(path, entry.compress_size, opener, folder, item.modified_s, str(entry.CRC))
    return list(members.values())


def _open_member(item: InputFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    """The member keeps the zip file open, and closes it."""
    file = item.opener()
    try:
        member = zipfile.ZipFile(file).open(entry)  # noqa: SIM115
    except BaseException:
        file.close()
        raise
    close = member.close

    def close_both() -> None:
        close()
        file.close()

    member.close = close_both  # type: ignore[method-assign]
    return member
