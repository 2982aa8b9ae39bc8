"""Rows as JSON, as CSV that is safe in a spreadsheet, and as Parquet."""

from __future__ import annotations

import csv
import json
import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa
import pyarrow.parquet as pq

from fo_pipeline import storage
from fo_pipeline.errors import InputError

Row = Mapping[str, Any]
FILE_SUFFIXES = (".csv", ".json", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", *"\uff1d\uff0b\uff0d\uff20")  # and their full-width forms


def rows_of(stream: pa.RecordBatchReader) -> Iterator[dict[str, Any]]:
    for batch in stream:
        yield from batch.rename_columns(column_names(stream)).to_pylist(maps_as_pydicts="strict")


def column_names(stream: pa.RecordBatchReader) -> list[str]:
    """A join may give two columns one name; the later ones get a number, so that neither is lost."""
    names: list[str] = []
    for name in stream.schema.names:
        number, unique = 0, name
        while unique in names:
            number += 1
            unique = f"{name}_{number}"
        names.append(unique)
    return names


def jsonable(value: Any) -> Any:
    """Times become ISO 8601, and numbers that JSON lacks become null."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, pa.MonthDayNano):
        return f"P{value.months}M{value.days}DT{value.nanoseconds / 1e9:.15g}S"
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, datetime | date | time):
        return value.isoformat().replace("+00:00", "Z")
    return value.hex() if isinstance(value, bytes) else str(value)


def to_json(value: Any) -> str:
    return json.dumps(jsonable(value))


def write_json(rows: Iterable[Row], out: TextIO) -> None:
    """One array, with a row on each line."""
    opening = "["
    for row in rows:
        out.write(f"{opening}\n{to_json(row)}")
        opening = ","
    out.write("[]\n" if opening == "[" else "\n]\n")


def write_csv(names: Sequence[str], rows: Iterable[Row], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(csv_cell, names))
    writer.writerows([csv_cell(row.get(name)) for name in names] for row in rows)


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front.

    >>> [csv_cell(value) for value in ("=1+1", -1.5, "a'b")]
    ["'=1+1", -1.5, "a'b"]
    """
    value = jsonable(value)
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n").replace("\r", "\n")  # the writer would not quote a bare return
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_file(stream: pa.RecordBatchReader, url: storage.Url) -> None:
    """Write rows in the format that the name's ending gives. A failed query leaves an older file as it was."""
    suffix = Path(url).suffix.lower()
    if suffix not in FILE_SUFFIXES:
        raise InputError(url, "its format is not known", f"End the name in one of {', '.join(FILE_SUFFIXES)}.")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "rows")
        if suffix == ".parquet":
            _write_parquet(stream, scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as out:
                if suffix == ".json":
                    write_json(rows_of(stream), out)
                else:
                    write_csv(column_names(stream), rows_of(stream), out)
        storage.write_bytes(url, scratch.read_bytes())


def _write_parquet(stream: pa.RecordBatchReader, path: Path) -> None:
    names = column_names(stream)
    schema = stream.schema.empty_table().rename_columns(names).schema
    try:
        writer = pq.ParquetWriter(path, schema, compression="zstd")
    except pa.ArrowNotImplementedError as error:
        remedy = "Cast that column; epoch() turns an interval into seconds."
        raise InputError("the query", f"Parquet cannot hold one of its types ({error})", remedy) from None
    with writer:
        for batch in stream:
            writer.write_batch(batch.rename_columns(names))
