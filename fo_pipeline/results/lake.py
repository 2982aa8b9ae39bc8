"""Read-only SQL over one snapshot of a results store, through DuckDB."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
from duckdb.func import ARROW, SPECIAL

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results.likeness import LIKEST, SettledEvents
from fo_pipeline.results.periods import OpenPeriod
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
from fo_pipeline.results.storing import outlines
from fo_pipeline.results.storing.access import VERIFY
from fo_pipeline.results.storing.agreement import open_together
from fo_pipeline.results.storing.delta import CHECKED_BYTES, Snapshot, Tables, literal, one_of
from fo_pipeline.results.storing.outlines import Outlines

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

    def __init__(self, connection: duckdb.DuckDBPyConnection, url: str, snapshots: dict[str, Snapshot]) -> None:
        self._connection, self.readable = connection, ReadOnlyFiles(url)
        self._paths = {table.name: self._offer(snapshots.get(table.name)) for table in _STORED.values()}
        self._outlines = Outlines.read(url, snapshots.get(EVENTS.name), snapshots.get(REVIEWS.name))
        self._index = self.readable.offer_content("outlines.parquet", self._outlines.content)

    def focus(self, period: OpenPeriod) -> None:
        """From here on, an event that did not run in the period may have null in all but `outlines.COLUMNS`."""
        self._attach_events(self._outlines.apart_from(period))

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

    def set_up(self) -> None:
        connection = self._connection
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false; SET parquet_metadata_cache = true")
        connection.register_filesystem(self.readable)
        for name, table in _STORED.items():
            if table is not EVENTS:
                connection.execute(f"CREATE VIEW {name} AS {self._rows_sql(table, self._paths[table.name].values())}")
        unindexed = (path for name, path in self._paths[EVENTS.name].items() if name not in self._outlines.files)
        columns = ", ".join(f'"{name}"' for name in outlines.COLUMNS)
        rows = f"SELECT {columns}, true AS is_near_review FROM ({self._rows_sql(EVENTS, unindexed)})"
        connection.execute(f"CREATE VIEW stored_outlines AS {rows}{self._indexed_sql(self._outlines.files, '')}")
        self._attach_events([])
        beside = connection.cursor()  # the function runs inside another query
        settled = SettledEvents(lambda: beside.sql("FROM stored_settled").to_arrow_table())
        takes, gives = _duckdb_types(EVENTS.columns["event_id"], EVENTS.columns["signature"]), _duckdb_types(LIKEST)
        connection.create_function("likest", settled.likest, takes, gives[0], type=ARROW, null_handling=SPECIAL)
        connection.execute(files(__package__).joinpath("views.sql").read_text())
        allowed = [self._index, *(path for paths in self._paths.values() for path in paths.values())]
        connection.execute("SET allowed_paths = ?", [allowed])
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")

    def _offer(self, snapshot: Snapshot | None) -> dict[str, str]:
        if not snapshot:
            return {}
        folder, checksums = snapshot.table.name, snapshot.seal.checksums
        return {
            name: self.readable.offer(f"{folder}/{name}", size, checksums.get(name) if size <= CHECKED_BYTES else None)
            for name, size in snapshot.files().items()
        }

    def _attach_events(self, in_outline: Collection[str]) -> None:
        whole = (path for name, path in self._paths[EVENTS.name].items() if name not in in_outline)
        rows = self._rows_sql(EVENTS, whole) + self._indexed_sql(in_outline, ", is_near_review")
        self._connection.execute(f"CREATE OR REPLACE VIEW stored_events AS {rows}")

    def _indexed_sql(self, names: Collection[str], left_out: str) -> str:
        """To follow a SELECT: the outlines of the events in these files."""
        rows = f"SELECT * EXCLUDE (file{left_out}) FROM read_parquet({literal(self._index)})"
        return f" UNION ALL BY NAME {rows} WHERE {one_of('file', names)}" if names else ""

    def _rows_sql(self, table: ResultsTable, paths: Iterable[str]) -> str:
        """With the schema given, no file is opened until it is read, and one of an older format may lack columns."""
        types = dict(zip(table.columns, _duckdb_types(*table.columns.values()), strict=True))
        if not (listed := ", ".join(map(literal, paths))):
            return f"""SELECT {", ".join(f'NULL::{kind} AS "{name}"' for name, kind in types.items())} WHERE false"""
        fields = (f"'{name}': {{name: '{name}', type: '{kind}', default_value: NULL}}" for name, kind in types.items())
        return f"FROM read_parquet([{listed}], hive_partitioning = false, schema = MAP {{{', '.join(fields)}}})"


@contextmanager
def open_lake(url: storage.Url) -> Iterator[Lake]:
    tables = Tables(url)
    if not (found := open_together(tables, _STORED.values())):
        _check_is_empty_store(tables.url)
    with duckdb.connect(config=_CONFIG) as connection:
        lake = Lake(connection, tables.url, found)
        try:
            lake.set_up()
            with _blaming_the_query():
                yield lake
        except duckdb.Error as error:
            if lake.readable.refused_a_write:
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
        if "executing the UDF" in str(error):  # `likest` could not read the store
            raise
        cause = " ".join(str(error).partition("\n\nLINE")[0].split()).rstrip("?")
        remedy = 'SHOW TABLES lists the tables, and DESCRIBE events the columns; write "end" in double quotes.'
        raise InputError("the query", cause, remedy) from None


@cache
def _duckdb_types(*kinds: pa.DataType) -> list[Any]:
    with duckdb.connect(config=_CONFIG) as connection:
        return connection.from_arrow(pa.schema({str(n): kind for n, kind in enumerate(kinds)}).empty_table()).types


def _check_is_empty_store(url: str) -> None:
    """A mistyped URL must not read as a quiet grid."""
    store, path = storage.filesystem(url)
    with storage.reaching(url):
        if store.isdir(path):
            names = {name.rpartition("/")[2] for name in store.ls(path, detail=False)}
            if not {name for name in names if not name.startswith(".")} - {"", EVENTS.name}:
                return
    raise InputError(url, "there is no results store here", "Check --results, or run `fo-pipeline audit` first.")
