"""Read every file of one table, and find the latest version of it that can be relied on. Nothing is written."""

from __future__ import annotations

import json
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

from fo_pipeline import storage
from fo_pipeline.results.storing.seal import (
    LAST_CHECKPOINT,
    Note,
    Seal,
    entry_name,
    fetch,
    is_entry,
    log_files,
    version_of,
)


class Inspection:
    """
    Attributes:
        version: the last to which the sound files of the log lead, or -1.
        is_cut: the log breaks off short of a commit that was acknowledged.
        notes: of the sound entries, by version, also of those beyond a break.
    """

    def __init__(self, url: str) -> None:
        self.url, self.seal = url, Seal.read(url)
        self._log = log_files(url)
        sound = {name: content for name, content in fetch(url, self._log) if self._is_sound(name, content)}
        self._entries = {version_of(name): content or b"" for name, content in sound.items() if is_entry(name)}
        self._checkpoints = {version_of(name) for name in sound if not is_entry(name)}
        self._sound_log, self.version = set(sound), self._reach(max(map(version_of, self._log), default=-1))
        self.notes = {version: note for version, entry in self._entries.items() if (note := Note.in_entry(entry))}
        # An entry that was never sealed may be one that a power cut left unfinished, and that nobody was told of.
        written = self._entries if self.seal.version >= 0 else [0, *map(version_of, self._log)]
        self.is_cut = self.version < max([self.seal.version, *written])

    @property
    def after(self) -> dict[str, int]:
        """What the table was written after, even where that part of its log is lost."""
        later = (note for version, note in self.notes.items() if version > self.seal.version)
        return {**self.seal.after, **{name: version for note in later for name, version in note.after.items()}}

    def unusable_log(self) -> list[str]:
        names = [name for name in self._log if name not in self._sound_log or version_of(name) > self.version]
        if (pointer := storage.read_bytes(f"{self.url}/{LAST_CHECKPOINT}")) is not None:
            is_right = False
            with suppress(ValueError, KeyError, TypeError):
                pointed = json.loads(pointer)["version"]
                is_right = pointed in self._checkpoints and pointed <= self.version
                is_right &= pointed > self.seal.version or self.seal.admits(LAST_CHECKPOINT, pointer)
            names += [] if is_right else [LAST_CHECKPOINT]
        return names

    def unsound(self, sizes: dict[str, int | None]) -> list[str]:
        """Those of these Parquet files that are damaged or lost."""
        return [name for name, content in fetch(self.url, sizes) if not self._is_sound(name, content, sizes[name])]

    def before_rewrite(self, files: dict[str, int], bad: list[str]) -> int | None:
        """If a bad file took over the rows of others that are still there: a version that is whole without it.

        A copy that is taken during a compaction can have the log's entry and not yet its file.
        """
        live, was_rewritten, version = dict[str, int | None](files), False, self.version
        while live.keys() & bad:
            if version not in self._entries or self._reach(version - 1) != version - 1:
                return None
            actions = [json.loads(line) for line in self._entries[version].splitlines()]
            added, removed = ([one[kind] for one in actions if kind in one] for kind in ("add", "remove"))
            was_rewritten |= bool(removed) and any(file["path"] in bad for file in added)
            live = {name: size for name, size in live.items() if name not in {file["path"] for file in added}}
            live, version = live | {file["path"]: file.get("size") for file in removed}, version - 1
        return version if was_rewritten and not self.unsound({n: live[n] for n in live.keys() - files}) else None

    def _reach(self, at_most: int) -> int:
        version = max((version for version in self._checkpoints if version <= at_most), default=-1)
        while version < at_most and version + 1 in self._entries:
            version += 1
        return version

    def _is_sound(self, name: str, content: bytes | None, size: int | None = None) -> bool:
        """Without a checksum, all that can be asked is that it parses.

        An empty entry does. A power cut leaves such a one, and the table's digest tells if it mattered.
        """
        if content is None or size not in (None, len(content)) or (not content and name == entry_name(0)):
            return False
        if name in self.seal.checksums:
            return self.seal.admits(name, content)
        try:
            if is_entry(name):
                return all(json.loads(line) for line in content.splitlines())
            pq.ParquetFile(pa.BufferReader(content)).scan_contents()
        except (ValueError, OSError):
            return False
        return True
