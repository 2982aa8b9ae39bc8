"""Find what is new in an inbox. It may hold years of files, so an old one costs no more than a hash of its name."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator

from fo_pipeline.errors import InputError
from fo_pipeline.readers.exports import grouped
from fo_pipeline.readers.files import InputFile, stored_files

_STAMPS = re.compile(r"\d{4,}")


def arrivals(inbox: str, is_old: Callable[[int], bool]) -> Iterator[list[InputFile] | InputError]:
    """The files that are read together, if the digest of any is not old, and whatever the listing has to say."""
    new, old = list[InputFile | InputError](), list[InputFile]()
    for found in stored_files(inbox, may_be_empty=True):
        if isinstance(found, InputFile) and is_old(digest_of([found])):
            old.append(found)
        else:
            new.append(found)
    # Grouping reads the meaning of each name, which is slow. The files of one export share the dates in their paths.
    stamps = {_stamps(found) for found in new if isinstance(found, InputFile)}
    for export in grouped([*new, *(file for file in old if _stamps(file) in stamps)] if stamps else new):
        if isinstance(export, InputError):
            yield export
        elif not all(is_old(digest_of([file])) for file in export.items.values()):
            yield sorted(export.items.values(), key=str)


def digest_of(files: Iterable[InputFile]) -> int:
    """Lists that earlier releases stored hold these, so the form is fixed."""
    return hashed((sorted([(str(file.path), file.size, file.modified_s, file.etag) for file in files]), ""))


def hashed(value: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(value).encode()).digest()[:8], signed=True)


def _stamps(file: InputFile) -> tuple[str, ...]:
    return tuple(_STAMPS.findall(str(file.path)))
