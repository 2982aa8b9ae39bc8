"""Join a table's small files with their neighbours in time.

Delta Lake's own compaction would not check what it reads, and so would give damaged rows a sound file.
"""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake.transaction import AddAction, RemoveAction

from fo_pipeline import storage
from fo_pipeline.results.schema import ResultsTable
from fo_pipeline.results.storing.access import VERIFY, DamageError, reaching
from fo_pipeline.results.storing.delta import FILE_BYTES, GROUP_ROWS, Snapshot, Tables, retrying
from fo_pipeline.results.storing.seal import fetch


def compact(tables: Tables, snapshot: Snapshot, min_files: int) -> None:
    """If the table has at least so many small files."""
    small = {name: size for name, size in snapshot.files().items() if size < FILE_BYTES // 2}
    if len(small) >= min_files:
        for group in _groups(snapshot, small):
            if len(group) > 1:
                _join(tables, snapshot, group)


def _groups(snapshot: Snapshot, sizes: dict[str, int]) -> Iterator[list[str]]:
    extents, group, total = snapshot.extents(), list[str](), 0
    for name in sorted(sizes, key=lambda name: (extents[name][0] is None, extents[name][0])):
        if total + sizes[name] > FILE_BYTES:
            yield group
            group, total = [], 0
        group, total = [*group, name], total + sizes[name]
    yield group


def _join(tables: Tables, snapshot: Snapshot, names: list[str]) -> None:
    table, joined, now_ms = snapshot.table, f"part-00000-{uuid.uuid4()}-c000.zstd.parquet", int(time.time() * 1000)
    rows = pa.concat_tables(checked_rows(snapshot, name, content) for name, content in fetch(snapshot.url, names))
    sink = pa.BufferOutputStream()
    pq.write_table(rows, sink, GROUP_ROWS, compression="zstd", compression_level=3, store_schema=False)
    storage.write_bytes(f"{snapshot.url}/{joined}", content := sink.getvalue().to_pybytes())
    added = AddAction(joined, len(content), {}, now_ms, False, _statistics(table, rows))

    def commit() -> None:
        newest = tables.open(table)
        if set(names) <= (sizes := newest.files()).keys():  # else an audit rewrote one; the next compaction joins them
            newest.commit([added, *(RemoveAction(name, False, now_ms, sizes[name], {}) for name in names)])

    retrying(commit)


def checked_rows(snapshot: Snapshot, name: str, content: bytes | None, columns: Sequence[str] = ()) -> pa.Table:
    """Of one of the table's files, with nulls in the columns that an older format lacked."""
    if content is None or not snapshot.seal.admits(name, content):
        raise DamageError(f"{snapshot.url}/{name} is damaged or lost. {VERIFY}")
    table, columns = snapshot.table, columns or list(snapshot.table.columns)
    with reaching(snapshot.url):
        file = pq.ParquetFile(pa.BufferReader(content))
        rows = file.read([column for column in columns if column in file.schema_arrow.names])
    return table.completed(rows.cast(pa.schema({n: table.columns[n] for n in rows.column_names}))).select(columns)


def _statistics(table: ResultsTable, rows: pa.Table) -> str:
    extents = {key: pc.min_max(rows[key]).as_py() for key in table.keys}
    statistics = {
        "numRecords": rows.num_rows,
        "minValues": {key: extent["min"] for key, extent in extents.items()},
        "maxValues": {key: extent["max"] for key, extent in extents.items()},
        "nullCount": {key: rows[key].null_count for key in table.keys},
    }
    return json.dumps(statistics, default=lambda when: when.isoformat().replace("+00:00", "Z"))
