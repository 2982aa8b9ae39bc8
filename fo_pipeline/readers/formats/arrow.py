"""Parquet and Arrow files."""

from __future__ import annotations

from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import IO

import pyarrow as pa
import pyarrow.parquet

from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, check_unpacked
from fo_pipeline.readers.numbers import decimal_mark, is_text

_PARQUET, _ARROW_FILE, _ARROW_STREAM = MARKS = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
_BATCH_CELLS = 1_000_000
SHOWN_ROWS = 20


class ArrowTable:
    def __init__(self, item: InputFile, mapping: Mapping) -> None:
        self._item, self._mark = item, item.head(6)
        with closing(self._batches()) as batches:
            first = next((batch[:SHOWN_ROWS] for batch in batches if batch.num_rows), None)
        if first is None:
            raise InputError(item, "it has no rows", "Export it again.")
        if first.num_columns > MAX_COLUMNS:
            raise InputError(item, f"it has more than the limit of {MAX_COLUMNS:,} columns", "Split it by terminal.")
        columns = [shown(column) for column in first.columns]
        self.head = [[_name(field) for field in first.schema], *map(list, zip(*columns, strict=True))]
        texts = [cells for cells, field in zip(columns, first.schema, strict=True) if is_text(field.type)]
        self.decimal = mapping.decimal or decimal_mark(cell for cells in texts for cell in cells)

    def batches(self, first_row: int, names: Sequence[str], texts: Collection[int]) -> Iterator[pa.Table]:
        for batch in self._batches():
            step = 1 + _BATCH_CELLS // batch.num_columns
            for first in range(0, batch.num_rows, step):
                yield pa.table(batch[first : first + step].columns[: len(names)], list(map(str, range(len(names)))))

    def _batches(self) -> Generator[pa.RecordBatch, None, None]:
        try:
            with self._item.open() as stream:
                for batch in self._stored_batches(stream):
                    batch.validate(full=True)  # pyarrow trusts the offsets in a damaged file
                    yield batch
        except (pa.ArrowException, OSError) as error:
            raise InputError(self._item, f"cannot be read ({error})", "Check that it is whole.") from None

    def _stored_batches(self, stream: IO[bytes]) -> Iterable[pa.RecordBatch]:
        if self._mark == _ARROW_FILE:
            reader = pa.ipc.open_file(stream)
            return map(reader.get_batch, range(reader.num_record_batches))
        if not self._mark.startswith(_PARQUET):
            return pa.ipc.open_stream(stream)
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
        check_unpacked(self._item, file.metadata.num_rows, self._item.size)  # a row is a byte at the least
        return file.iter_batches(max(1000, _BATCH_CELLS // max(1, file.metadata.num_columns)), use_threads=False)


def _name(field: pa.Field) -> str:
    """A column's name, with the unit from its metadata as a text header would give it."""
    metadata = field.metadata or {}
    unit = (metadata.get(b"unit") or metadata.get(b"units") or b"").decode(errors="replace")
    return f"{field.name.strip()} [{unit}]" if unit else field.name.strip()


def shown(column: pa.Array) -> list[str]:
    try:
        return [cell.strip() for cell in column.cast(pa.string()).fill_null("").to_pylist()]
    except pa.ArrowException:
        return [""] * len(column)
