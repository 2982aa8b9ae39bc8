"""Delta Lake as the store uses it: a snapshot of one table, and a write that fails if the table has moved on."""

from __future__ import annotations

import hashlib
import os
import random
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema, Transaction, WriterProperties, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results.schema import FORMAT_VERSION, TABLES, ResultsTable

FORMAT_PROPERTY = "fo_pipeline.format"
LOG, LAST_CHECKPOINT = "_delta_log", "_last_checkpoint"
# A table's last version, and a digest of its files. To Delta Lake, a log looks whole with entries emptied or cut off.
REACHED = "_reached"
VERIFY = "If a file of the results is lost or damaged, run `fo-pipeline verify`."
FILE_BYTES = 32 << 20  # a rerun rewrites the files that it touches, so they stay modest
_WRITER = WriterProperties(compression="ZSTD", compression_level=3)
_NO_REBASE = CommitProperties(max_commit_retries=0)
_TRIES = 60
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_UNFIT_IN_PATH = re.compile(r"[][|\\]|%[0-9A-Fa-f]{2}")

T = TypeVar("T")


class ConflictError(storage.StorageError):
    """Another writer committed first."""


class DamagedLogError(storage.StorageError):
    """A table's log no longer leads to where the table was."""


class Snapshot:
    """One version of one table."""

    def __init__(self, table: ResultsTable, url: str, delta: DeltaTable) -> None:
        self.table, self.url, self._delta = table, url, delta
        self.version: int = delta.version()

    @property
    def identity(self) -> str:
        """Differs from that of any earlier table at the same place."""
        return str(self._delta.metadata().id)

    @property
    def format(self) -> int:
        return int(self._delta.metadata().configuration[FORMAT_PROPERTY])

    def files(self) -> dict[str, int]:
        """The Parquet files in the table's folder that hold its rows: the size of each, by name."""
        with _reaching(self.url):
            added = self._delta.get_add_actions()
        return dict(sorted(zip(added.column("path").to_pylist(), added.column("size_bytes").to_pylist(), strict=True)))

    def is_newest(self) -> bool:
        """Opening the table again would list its whole log. Old entries are cleared away oldest first."""
        store, path = storage.filesystem(self.url)
        with _reaching(self.url):
            later, own = (store.isfile(f"{path}/{LOG}/{self.version + ahead:020}.json") for ahead in (1, 0))
        return bool(own and not later)

    def digest(self) -> str:
        return hashlib.sha256(repr(self.files()).encode()).hexdigest()[:16]

    def read(self, where: str | None = None, columns: Sequence[str] | None = None) -> pa.Table:
        schema = self._schema(columns)
        return pa.Table.from_batches(list(self.batches(where, columns)), schema)

    def batches(self, where: str | None = None, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        schema = self._schema(columns)
        with _reaching(self.url):
            for batch in pa.RecordBatchReader.from_stream(self._delta.scan(schema.names, where)):
                yield batch.cast(schema)

    def has(self, mark: Transaction) -> bool:
        with _reaching(self.url):
            return self._delta.transaction_version(mark.app_id) == mark.version

    def replace(self, where: str | None, rows: pa.Table, mark: Transaction | None = None) -> None:
        """Swap the rows that meet `where` (None: all) for `rows`, unless the table has changed since this snapshot."""
        if not rows.num_rows and not self.read(where, self.table.keys[:1]).num_rows:
            return
        commit = CommitProperties(max_commit_retries=0, app_transactions=[mark] if mark else None)
        with self._committing():
            write_deltalake(
                self._delta,
                rows,
                mode="overwrite",
                predicate=where,
                target_file_size=FILE_BYTES,
                writer_properties=_WRITER,
                commit_properties=commit,
            )

    def migrate(self) -> None:
        """Raise the table's format, which shuts older releases out, and only then add the columns that it lacks.

        No row is rewritten: where a file lacks a column, it reads as null.
        """
        with self._committing():
            if self.format < FORMAT_VERSION:
                raised = {FORMAT_PROPERTY: str(FORMAT_VERSION)}
                self._delta.alter.set_table_properties(raised, raise_if_not_exists=False, commit_properties=_NO_REBASE)
            present = {field.name for field in self._delta.schema().fields}
            if lacking := [field for field in Schema.from_arrow(self.table.schema).fields if field.name not in present]:
                self._delta.alter.add_columns(lacking, commit_properties=_NO_REBASE)

    def compact(self) -> None:
        with self._committing():
            self._delta.optimize.compact(target_size=FILE_BYTES, writer_properties=_WRITER)

    def small_files(self) -> int:
        return sum(size < FILE_BYTES // 2 for size in self.files().values())

    def vacuum(self, keep_hours: int) -> int:
        """Delete files that no version of the last `keep_hours` needs, those of killed writers included."""
        with _reaching(self.url):
            return len(self._delta.vacuum(keep_hours, dry_run=False, enforce_retention_duration=False, full=True))

    def extent(self, file: str) -> tuple[Any, Any]:
        """The least and the greatest value in a file of the table's last key, as the log has them."""
        (added,) = (
            row for row in pa.table(self._delta.get_add_actions(flatten=True)).to_pylist() if row["path"] == file
        )
        return added.get(f"min.{self.table.keys[-1]}"), added.get(f"max.{self.table.keys[-1]}")

    def forget_absent_files(self) -> None:
        with self._committing():
            self._delta.repair()

    @contextmanager
    def _committing(self) -> Iterator[None]:
        with _writing(self.url):
            yield
        if (version := self._delta.version()) > self.version:
            storage.write_bytes(f"{self.url}/{REACHED}", f"{version} {self.digest()}\n".encode())

    def _schema(self, columns: Sequence[str] | None) -> pa.Schema:
        return pa.schema({name: self.table.columns[name] for name in columns or self.table.columns})


class Tables:
    """The tables under one URL. It holds no connection, so it can travel and never has stale credentials."""

    def __init__(self, url: storage.Url) -> None:
        self.url = storage.normalized(url)
        if odd := _UNFIT_IN_PATH.search(self.url.replace(os.sep, "/")):
            raise InputError(self.url, f"Delta Lake cannot use a path with {odd[0]} in it", "Choose another name.")

    def find(self, table: ResultsTable) -> Snapshot | None:
        url = storage.join(self.url, table.name)
        version, digest = reached(url) or (-1, "")
        with _reaching(url):
            if not storage.is_s3(url) and not Path(url).is_dir():
                return None
            try:
                delta = DeltaTable(url, storage_options=_options(self.url))
            except TableNotFoundError:
                return None
        _check_format(url, delta)
        snapshot = Snapshot(table, url, delta)
        if snapshot.version < version or (snapshot.version == version and snapshot.digest() != digest):
            raise DamagedLogError(f"{url}: its log does not lead to what was last written. {VERIFY}")
        return snapshot

    def made_so_far(self) -> tuple[ResultsTable, ...]:
        """The tables that must be there. A store of an older format, or one that is being made, lacks the rest."""
        last = next((table for table in reversed(TABLES) if self.find(table)), None)
        return TABLES[: TABLES.index(last) + 1] if last else ()

    def open(self, table: ResultsTable) -> Snapshot:
        """The newest version of a table. One that is lost must not pass for an empty one."""
        if snapshot := self.find(table):
            return snapshot
        raise storage.StorageError(f"{self.url}: the table `{table.name}` is missing. {VERIFY}")

    def create(self, table: ResultsTable) -> Snapshot:
        """The same, of a table that is created if it is absent."""
        if snapshot := self.find(table):
            return snapshot
        url = storage.join(self.url, table.name)
        properties = {
            FORMAT_PROPERTY: str(FORMAT_VERSION),
            "delta.dataSkippingStatsColumns": ",".join(table.keys),
            "delta.checkpointInterval": "20",
        }
        try:
            with _writing(url):
                DeltaTable.create(
                    url,
                    table.schema,
                    mode="ignore",
                    configuration=properties,
                    storage_options=_options(self.url),
                    commit_properties=_NO_REBASE,
                    raise_if_key_not_exists=False,
                )
        except storage.StorageError:
            if not self.find(table):  # else another writer created it meanwhile
                raise
        return self.open(table)


def reached(url: str) -> tuple[int, str] | None:
    """A version that a table is known to have had, and its digest."""
    match = re.fullmatch(rb"(\d+) (\w{16})\n", storage.read_bytes(f"{url}/{REACHED}") or b"")
    return (int(match[1]), match[2].decode()) if match else None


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


def _options(url: str) -> dict[str, str]:
    """Looking up credentials takes longer than a commit, so they are kept for a minute, or until AWS_* changes."""
    return dict(_cached_options(url, storage.aws_environment(), time.monotonic() // 60))


@lru_cache(maxsize=8)
def _cached_options(url: str, *_: object) -> dict[str, str]:
    return storage.object_store_options(url)


def _check_format(url: str, delta: DeltaTable) -> None:
    version = delta.metadata().configuration.get(FORMAT_PROPERTY, "")
    if not version.isdecimal():
        raise InputError(url, "this Delta table was not written by fo-pipeline", "Keep the results in another folder.")
    if int(version) > FORMAT_VERSION:
        cause = f"these results have format {version}, and this release knows format {FORMAT_VERSION}"
        raise InputError(url, cause, "Upgrade fo-pipeline.")


@contextmanager
def _writing(url: str) -> Iterator[None]:
    """A commit that counts only once it would outlast a power cut. Delta Lake itself flushes nothing."""
    storage.check_conditional_puts(url.rpartition("/")[0] or url)
    with _reaching(url):
        if storage.is_s3(url):
            yield
            return
        folders = (Path(url), Path(url, LOG))
        storage.make_folder(folders[-1])
        before = [set(os.listdir(folder)) for folder in folders]  # noqa: PTH208 (paths are ten times slower)
        yield
        for folder, old in zip(folders, before, strict=True):
            for name in (*(set(os.listdir(folder)) - old), LAST_CHECKPOINT, ""):  # noqa: PTH208
                with suppress(FileNotFoundError):
                    storage.flush(folder / name)


@contextmanager
def _reaching(url: str) -> Iterator[None]:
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
