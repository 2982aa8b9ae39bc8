"""Delta Lake as the store uses it: a snapshot of one table, and a write that fails if the table has moved on."""

from __future__ import annotations

import os
import random
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema, Transaction, WriterProperties, write_deltalake
from deltalake.exceptions import TableNotFoundError

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results.schema import FORMAT_VERSION, ResultsTable
from fo_pipeline.results.storing.access import VERIFY, ConflictError, DamageError, options, reaching, writing
from fo_pipeline.results.storing.seal import Note, Seal, digest_of, entry_name, fetch

FORMAT_PROPERTY = "fo_pipeline.format"
FILE_BYTES = 32 << 20  # a rerun rewrites the files that it touches, so they stay modest
GROUP_ROWS = 8192  # a reader skips the groups of a file that are outside its range
CHECKED_BYTES = 2 << 20  # a night's file is smaller; to check a larger one would cost more than to read a column of it
_NO_REBASE = CommitProperties(max_commit_retries=0)
_WRITER = WriterProperties(compression="ZSTD", compression_level=3, max_row_group_size=GROUP_ROWS)
_TRIES = 60
_UNFIT_IN_PATH = re.compile(r"[][|\\]|%[0-9A-Fa-f]{2}")

T = TypeVar("T")


class Snapshot:
    """One version of one table. `checked` has the checksums of files that were found sound, and gains more."""

    def __init__(self, table: ResultsTable, url: str, delta: DeltaTable, seal: Seal, checked: set[str]) -> None:
        self.table, self.url, self.seal, self._delta, self._checked = table, url, seal, delta, checked
        self.version: int = delta.version()

    @property
    def identity(self) -> str:
        """Differs from that of any earlier table at the same place."""
        return str(self._delta.metadata().id)

    @property
    def format(self) -> int:
        return int(self._delta.metadata().configuration[FORMAT_PROPERTY])

    @cached_property
    def after(self) -> dict[str, int]:
        """The versions that other tables had reached when this one was written."""
        return self.seal.after_at(self.url, self.version)

    def files(self) -> dict[str, int]:
        """The Parquet files in the table's folder that hold its rows: the size of each, by name."""
        with reaching(self.url):
            added = self._delta.get_add_actions()
        return dict(sorted(zip(added.column("path").to_pylist(), added.column("size_bytes").to_pylist(), strict=True)))

    def extents(self) -> dict[str, tuple[Any, Any]]:
        """The least and the greatest value of the table's last key in each file, as the log has them."""
        with reaching(self.url):
            added = pa.table(self._delta.get_add_actions(flatten=True))
        names = (f"{edge}.{self.table.keys[-1]}" for edge in ("min", "max"))
        edges = (added[name].to_pylist() if name in added.column_names else [None] * len(added) for name in names)
        return dict(zip(added["path"].to_pylist(), zip(*edges, strict=True), strict=True))

    def is_newest(self) -> bool:
        """Opening the table again would list its whole log. Old entries are cleared away oldest first."""
        store, path = storage.filesystem(self.url)
        with reaching(self.url):
            later, own = (store.isfile(f"{path}/{entry_name(self.version + ahead)}") for ahead in (1, 0))
        return bool(own and not later)

    def read(self, where: str | None = None, columns: Sequence[str] | None = None) -> pa.Table:
        """Whole rows go into other files, so all that they come from is checked. For columns, small files are."""
        sizes, schema = self.files(), pa.schema({n: self.table.columns[n] for n in columns or self.table.columns})
        names = [name for name in self._touched(where) if not columns or sizes[name] <= CHECKED_BYTES]
        _check(self.url, self.seal, names, self._checked)
        with reaching(self.url):
            batches = pa.RecordBatchReader.from_stream(self._delta.scan(schema.names, where))
            return pa.Table.from_batches([batch.cast(schema) for batch in batches], schema)

    def has(self, mark: Transaction) -> bool:
        with reaching(self.url):
            return self._delta.transaction_version(mark.app_id) == mark.version

    def replace(
        self, where: str | None, rows: pa.Table, mark: Transaction | None = None, note: Note | None = None
    ) -> None:
        """Swap the rows that meet `where` (None: all) for `rows`, unless the table has changed since this snapshot."""
        if not rows.num_rows and not self.read(where, self.table.keys[:1]).num_rows:
            return
        if where:  # else damage in the rows that stay would get a checksum of its own
            _check(self.url, self.seal, self._touched(where), set())
        with self._committing():
            write_deltalake(
                self._delta,
                rows,
                mode="overwrite",
                predicate=where,
                target_file_size=FILE_BYTES,
                writer_properties=_WRITER,
                commit_properties=_properties(mark, note),
            )

    def commit(self, actions: list[Any], note: Note | None = None) -> None:
        """Add and remove whole files, or with no actions, only leave a note."""
        properties = _properties(None if actions else Transaction("note", self.version), note)  # or none is made
        with self._committing():
            self._delta.create_write_transaction(actions, "append", self._delta.schema(), commit_properties=properties)

    def migrate(self) -> None:
        """Raise the table's format, which shuts older releases out, and only then add the columns that it lacks.

        No row is rewritten: where a file lacks a column, it reads as null.
        """
        with self._committing():
            if self.format < FORMAT_VERSION:
                raised = _table_properties(self.table)
                self._delta.alter.set_table_properties(raised, raise_if_not_exists=False, commit_properties=_NO_REBASE)
            present = {field.name for field in self._delta.schema().fields}
            if lacking := [field for field in Schema.from_arrow(self.table.schema).fields if field.name not in present]:
                self._delta.alter.add_columns(lacking, commit_properties=_NO_REBASE)

    def vacuum(self, keep_hours: int) -> int:
        """Delete files that no version of the last `keep_hours` needs, those of killed writers included."""
        with writing(self.url):
            deleted = self._delta.vacuum(keep_hours, dry_run=False, enforce_retention_duration=False, full=True)
        if deleted:
            self.reseal(present=set(storage.names(self.url)))
        return len(deleted)

    def forget_absent_files(self) -> None:
        with self._committing():
            self._delta.repair()

    def reseal(self, present: Collection[str] | None = None) -> None:
        self.version, old = self._delta.version(), self.seal
        self.seal = old.renewed(self.url, self.version, self.files(), present)
        self.seal.write(self.url)
        self._checked.update(value for name, value in self.seal.checksums.items() if name not in old.checksums)

    def _touched(self, where: str | None) -> list[str]:
        with reaching(self.url):
            return [uri.rpartition("/")[2] for uri in self._delta.file_uris(file_pruning_predicate=where)]

    @contextmanager
    def _committing(self) -> Iterator[None]:
        with writing(self.url):
            yield
        if self._delta.version() > self.seal.version or not self.seal.checksums:
            self.reseal()


class Tables:
    """The tables under one URL. It holds no connection, so it can travel and never has stale credentials."""

    def __init__(self, url: storage.Url) -> None:
        self.url, self._checked = storage.normalized(url), set[str]()
        if odd := _UNFIT_IN_PATH.search(self.url.replace(os.sep, "/")):
            raise InputError(self.url, f"Delta Lake cannot use a path with {odd[0]} in it", "Choose another name.")

    def find(self, table: ResultsTable) -> Snapshot | None:
        url = storage.join(self.url, table.name)
        seal, snapshot = Seal.read(url), None
        _check(url, seal, seal.live_log(), self._checked)
        with reaching(url), suppress(TableNotFoundError):
            if storage.is_s3(url) or Path(url).is_dir():
                delta = DeltaTable(url, storage_options=options(self.url))
                _check_format(url, delta)
                snapshot = Snapshot(table, url, delta, seal, self._checked)
        version, digest = (snapshot.version, digest_of(snapshot.files())) if snapshot else (-1, Seal.digest)
        if version < seal.version or (version == seal.version and digest != seal.digest):
            raise DamageError(f"{url}: its log does not lead to what was last written. {VERIFY}")
        return snapshot

    def open(self, table: ResultsTable) -> Snapshot:
        """The newest version of a table. One that is lost must not pass for an empty one."""
        if snapshot := self.find(table):
            return snapshot
        raise DamageError(f"{self.url}: the table `{table.name}` is missing. {VERIFY}")

    def create(self, table: ResultsTable) -> Snapshot:
        """The newest version of a table that is created if it is absent."""
        if snapshot := self.find(table):
            return snapshot
        url = storage.join(self.url, table.name)
        try:
            with writing(url):
                DeltaTable.create(
                    url,
                    table.schema,
                    mode="ignore",
                    configuration=_table_properties(table),
                    storage_options=options(self.url),
                    commit_properties=_NO_REBASE,
                    raise_if_key_not_exists=False,
                )
        except storage.StorageError:
            if not self.find(table):  # else another writer created it meanwhile
                raise
        return self.open(table)


def _check(url: str, seal: Seal, names: Iterable[str], checked: set[str]) -> None:
    """Raise if a file differs from its checksum. One that is absent shows when it is needed."""
    unchecked = [name for name in names if name in seal.checksums and seal.checksums[name] not in checked]
    for name, content in fetch(url, unchecked):
        if content is not None and not seal.admits(name, content):
            raise DamageError(f"{url}/{name} is damaged. {VERIFY}")
        checked.add(seal.checksums[name])


def _check_format(url: str, delta: DeltaTable) -> None:
    version = delta.metadata().configuration.get(FORMAT_PROPERTY, "")
    if not version.isdecimal():
        raise InputError(url, "this Delta table was not written by fo-pipeline", "Keep the results in another folder.")
    if int(version) > FORMAT_VERSION:
        cause = f"these results have format {version}, and this release knows format {FORMAT_VERSION}"
        raise InputError(url, cause, "Upgrade fo-pipeline.")


def _table_properties(table: ResultsTable) -> dict[str, str]:
    return {
        FORMAT_PROPERTY: str(FORMAT_VERSION),
        "delta.dataSkippingStatsColumns": ",".join(table.keys),
        "delta.checkpointInterval": "20",
    }


def _properties(mark: Transaction | None, note: Note | None) -> CommitProperties:
    return CommitProperties(note.metadata() if note else None, 0, [mark] if mark else None)


def retrying(attempt: Callable[[], T]) -> T:
    """Run `attempt`, which must take its own snapshots, until no other writer gets in its way."""
    for number in range(1, _TRIES):
        with suppress(ConflictError):
            return attempt()
        time.sleep(random.uniform(0, min(0.05 * number, 1.0)))
    return attempt()


def literal(value: str | date) -> str:
    """A text, date or time as it is written in a Delta predicate."""
    return "'" + (value if isinstance(value, str) else value.isoformat()).replace("'", "''") + "'"


def one_of(column: str, values: Iterable[str | date]) -> str:
    listed = ", ".join(map(literal, values))
    return f'"{column}" IN ({listed})' if listed else "false"
