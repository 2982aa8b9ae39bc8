"""What a table's folder should hold, as its file `_reached` says.

Delta Lake keeps no checksums, and to it a log looks whole with entries emptied or cut off. So each commit is followed
by a seal. One that lags behind the log is harmless, and the next commit makes up for it.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from fo_pipeline import storage

REACHED, LOG, LAST_CHECKPOINT = "_reached", "_delta_log", "_delta_log/_last_checkpoint"
_IN_LOG = re.compile(rf"{LOG}/(\d{{20}})\.(?:json|checkpoint\.parquet)")
_SEAL = re.compile(rb"((-?\d+) (\w{16})\n(?:(\{.*\})\n)?)(?:(\w{16})\n)?")  # format 2 has the first line only
_NOTE_KEY = "fo_pipeline"
_FILES_AT_ONCE = 20  # a checkpoint's worth of log entries


@dataclass(frozen=True)
class Note:
    """What a commit says of itself in the log, so that a copy with tables of different ages shows what it lacks."""

    after: Mapping[str, int] = field(default_factory=dict)  # versions that other tables had reached before it
    periods: Sequence[tuple[datetime | None, datetime | None]] = ()  # whose results the change is about

    def metadata(self) -> dict[str, Any]:
        periods = [[edge and edge.isoformat() for edge in period] for period in self.periods]
        return {_NOTE_KEY: {"after": dict(self.after), "periods": periods}}

    @classmethod
    def in_entry(cls, content: bytes) -> Note | None:
        with suppress(ValueError, KeyError, TypeError):
            noted = json.loads(content.partition(b"\n")[0])["commitInfo"][_NOTE_KEY]
            periods = [(a and datetime.fromisoformat(a), b and datetime.fromisoformat(b)) for a, b in noted["periods"]]
            return cls(noted["after"], periods)
        return None


@dataclass(frozen=True)
class Seal:
    version: int = -1
    digest: str = "0" * 16  # of the names and sizes of that version's files
    checksums: Mapping[str, str] = field(default_factory=dict)  # by path in the table's folder
    after: Mapping[str, int] = field(default_factory=dict)  # as the latest notes up to that version have it

    @classmethod
    def read(cls, url: str) -> Seal:
        """An empty one if it is lost or damaged."""
        if not (match := _SEAL.fullmatch(storage.read_bytes(f"{url}/{REACHED}") or b"")):
            return cls()
        if not (match[4] or match[5]):
            return cls(int(match[2]), match[3].decode())
        if checksum(match[1]).encode() != match[5]:
            return cls()
        return cls(int(match[2]), match[3].decode(), **json.loads(match[4]))

    def write(self, url: str) -> None:
        content = f"{self.version} {self.digest}\n{json.dumps({'checksums': self.checksums, 'after': self.after})}\n"
        storage.write_bytes(f"{url}/{REACHED}", f"{content}{checksum(content.encode())}\n".encode())

    def admits(self, name: str, content: bytes) -> bool:
        """A file that has no checksum yet is taken on trust."""
        return name not in self.checksums or self.checksums[name] == checksum(content)

    def live_log(self) -> list[str]:
        """The files of the log that a reader goes through: the last checkpoint, and the entries after it."""
        live = []
        for name in sorted((name for name in self.checksums if name.startswith(f"{LOG}/0")), reverse=True):
            live.append(name)
            if name.endswith(".parquet"):
                break
        return live

    def after_at(self, url: str, version: int) -> dict[str, int]:
        """`after`, with what the entries that it does not cover yet add to it."""
        after = dict(self.after)
        later = [name for name in log_files(url) if is_entry(name)] if version > self.version else []
        for _, content in fetch(url, [name for name in later if self.version < version_of(name) <= version]):
            after |= (Note.in_entry(content or b"") or Note()).after
        return after

    def renewed(self, url: str, version: int, files: Mapping[str, int], present: Collection[str] | None = None) -> Seal:
        """For a later version. Replaced files keep their checksums, unless `present` is given and lacks them."""
        log = [name for name in log_files(url) if version_of(name) <= version]
        data = [name for name in self.checksums if not name.startswith(LOG) and (present is None or name in present)]
        checksums = {name: self.checksums[name] for name in (*data, *files, *log) if name in self.checksums}
        new, after = [name for name in (*files, *log) if name not in checksums], dict(self.after)
        if LAST_CHECKPOINT in self.checksums and all(is_entry(name) for name in new if name.startswith(LOG)):
            checksums[LAST_CHECKPOINT] = self.checksums[LAST_CHECKPOINT]
        elif not all(map(is_entry, log)):
            new.append(LAST_CHECKPOINT)
        for name, content in fetch(url, new):
            if content is not None:
                checksums[name] = checksum(content)
                after |= (Note.in_entry(content) or Note()).after if is_entry(name) else {}
        return Seal(version, digest_of(files), checksums, after)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def digest_of(files: Mapping[str, int]) -> str:
    return checksum(repr(files).encode())


def entry_name(version: int) -> str:
    return f"{LOG}/{version:020}.json"


def is_entry(name: str) -> bool:
    return name.endswith(".json")


def version_of(name: str) -> int:
    return int(name[len(LOG) + 1 :].partition(".")[0])


def log_files(url: str) -> list[str]:
    """Entries and checkpoints, oldest first."""
    return sorted(filter(_IN_LOG.fullmatch, (f"{LOG}/{name}" for name in storage.names(f"{url}/{LOG}"))))


def fetch(url: str, names: Iterable[str]) -> Iterator[tuple[str, bytes | None]]:
    """Each file's content, or None if it is absent. A store that is away raises, and does not pass for damage."""
    if not (names := list(names)):
        return
    files, root = storage.filesystem(url)

    def read(name: str) -> tuple[str, bytes | None]:
        with storage.reaching(url), suppress(FileNotFoundError, NotADirectoryError):
            return name, files.cat_file(f"{root}/{name}")
        return name, None

    if not storage.is_s3(url):
        yield from map(read, names)
        return
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        for first in range(0, len(names), _FILES_AT_ONCE):
            yield from pool.map(read, names[first : first + _FILES_AT_ONCE])
