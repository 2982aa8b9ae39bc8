"""Read-only SQL over one snapshot of a results store, through DuckDB."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.events import LEAST_LIKENESS
from fo_pipeline.results.read_only import ReadOnlyFiles
from fo_pipeline.results.schema import (
    ALARMS,
    AVAILABILITY,
    EVENTS,
    LOUD_HOURS,
    MODES,
    RANGES,
    REVIEWS,
    SITES,
    UNSOUND_HOURS,
    ResultsTable,
)
from fo_pipeline.results.storing.access import VERIFY
from fo_pipeline.results.storing.agreement import open_together
from fo_pipeline.results.storing.delta import CHECKED_BYTES, Snapshot, Tables

# Ranges are opened before events, the reverse of how they are written: what a range vouches for is then there.
_STORED = {
    "ranges": RANGES,
    "availability": AVAILABILITY,
    "stored_events": EVENTS,
    "stored_alarms": ALARMS,
    "loud_hours": LOUD_HOURS,
    "unsound_hours": UNSOUND_HOURS,
    "modes": MODES,
    "sites": SITES,
    "reviews": REVIEWS,
}
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
}
_QUERY_FAULTS = (duckdb.ProgrammingError, duckdb.DataError, duckdb.PermissionException, duckdb.NotSupportedError)
_BATCH_ROWS = 512


class Lake:
    """Open one with `open_lake`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def stream(self, sql: str, parameters: Sequence[Any] = ()) -> pa.RecordBatchReader:
        """The rows of one SELECT, to be read before the next is run."""
        statements = self._connection.extract_statements(sql)
        if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
            raise _not_a_select()
        return self._connection.sql(sql, params=list(parameters)).to_arrow_reader(_BATCH_ROWS)

    def rows(self, sql: str, parameters: Sequence[Any] = ()) -> list[dict[str, Any]]:
        return self.stream(sql, parameters).read_all().to_pylist(maps_as_pydicts="strict")

    def frame(self, sql: str, parameters: Sequence[Any] = ()) -> pd.DataFrame:
        table = self.stream(sql, parameters).read_all()
        # DuckDB sums whole numbers as decimals, which pandas would hold as objects.
        plain = [field.with_type(pa.float64()) if pa.types.is_decimal(field.type) else field for field in table.schema]
        return table.cast(pa.schema(plain)).to_pandas(maps_as_pydicts="strict")

    def names(self) -> list[str]:
        """The tables and views that a user may ask for."""
        return [row["name"] for row in self.rows("SHOW TABLES") if not row["name"].startswith("stored_")]


@contextmanager
def open_lake(url: storage.Url) -> Iterator[Lake]:
    tables = Tables(url)
    if not (found := open_together(tables, _STORED.values())):
        _check_is_empty_store(tables.url)
    snapshots = {name: found.get(table.name) for name, table in _STORED.items()}
    readable = ReadOnlyFiles(tables.url)
    with duckdb.connect(config=_CONFIG) as connection:
        try:
            _set_up(connection, readable, snapshots)
            with _blaming_the_query():
                yield Lake(connection)
        except duckdb.Error as error:
            if readable.refused_a_write:
                raise _not_a_select() from None
            cause = str(error).strip().splitlines()[-1].rstrip(".")  # DuckDB passes on a whole traceback
            raise storage.StorageError(f"{tables.url}: {cause}. {VERIFY}") from error


def query(sql: str, results: storage.Url, *, parameters: Sequence[Any] = ()) -> pd.DataFrame:
    """Run one SELECT over a snapshot of the results store.

    Args:
        sql: In DuckDB's dialect. `SHOW TABLES` lists what there is.
        results: The results store, a folder or an `s3://` URL.
        parameters: The values of the `?` marks in `sql`, in order.

    Returns:
        The rows. Times are UTC, and a column's name ends in its unit.

    Raises:
        InputError: The text is not one valid SELECT, or there is no results store at that place.
        PipelineError: The store cannot be reached.

    Example:
        >>> import fo_pipeline as fo
        >>> fo.query("SELECT site FROM events WHERE frequency_hz > ?", "fo-demo/results", parameters=[1.5])
              site
        0  Plant08
    """
    with open_lake(results) as lake:
        return lake.frame(sql, parameters)


def _not_a_select() -> InputError:
    return InputError("the query", "it is not one SELECT statement", "Queries only read; `export` writes files.")


@contextmanager
def _blaming_the_query() -> Iterator[None]:
    try:
        yield
    except _QUERY_FAULTS as error:
        cause = " ".join(str(error).partition("\n\nLINE")[0].split()).rstrip("?")
        remedy = 'SHOW TABLES lists the tables, and DESCRIBE events the columns; write "end" in double quotes.'
        raise InputError("the query", cause, remedy) from None


def _set_up(
    connection: duckdb.DuckDBPyConnection, readable: ReadOnlyFiles, snapshots: dict[str, Snapshot | None]
) -> None:
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    connection.execute("SET VARIABLE least_likeness = ?", [LEAST_LIKENESS])
    connection.register_filesystem(readable)
    allowed = []
    for name, table in _STORED.items():
        sizes = snapshot.files() if (snapshot := snapshots[name]) else {}
        sums = snapshot.seal.checksums if snapshot else {}
        paths = [
            readable.offer(f"{table.name}/{file}", size, sums.get(file) if size <= CHECKED_BYTES else None)
            for file, size in sizes.items()
        ]
        _attach(connection, name, table, paths)
        allowed += paths
    connection.execute(files(__package__).joinpath("views.sql").read_text())
    connection.execute("SET allowed_paths = ?", [allowed])
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")


def _attach(connection: duckdb.DuckDBPyConnection, name: str, table: ResultsTable, paths: list[str]) -> None:
    if not paths:
        connection.register(name, table.of([]))
        return
    rows = connection.read_parquet(paths, hive_partitioning=False, union_by_name=True)
    # Files of an older format lack some columns.
    types = connection.from_arrow(table.of([])).types
    columns = [
        f'"{column}"' if column in rows.columns else f'NULL::{kind} AS "{column}"'
        for column, kind in zip(table.columns, types, strict=True)
    ]
    rows.project(", ".join(columns)).create_view(name)


def _check_is_empty_store(url: str) -> None:
    """A mistyped URL must not read as a quiet grid."""
    store, path = storage.filesystem(url)
    with storage.reaching(url):
        if store.isdir(path):
            names = {name.rpartition("/")[2] for name in store.ls(path, detail=False)}
            if not {name for name in names if not name.startswith(".")} - {"", EVENTS.name}:
                return
    raise InputError(url, "there is no results store here", "Check --results, or run `fo-pipeline audit` first.")
