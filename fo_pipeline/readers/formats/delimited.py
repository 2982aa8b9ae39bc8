"""Delimited text in any encoding, parsed by pyarrow a block at a time. Only a block with faults takes the slow way."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from fo_pipeline.channels.limits import MAX_COLUMNS, MAX_LINE_BYTES
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.numbers import MISSING, decimal_mark
from fo_pipeline.readers.tables.table import HEAD_ROWS, filled_width, table_of

BLOCK_BYTES, BLOCK_ROWS = 8 * 2**20, 1000  # a block has at least both
_HEAD_BYTES, _HEAD_CELLS, _HEAD_MIN_ROWS = 2**19, 10_000, 30
_BLANKS = " "  # as a delimiter: any run of spaces and tabs
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
)
_INVISIBLE = str.maketrans({"\u00a0": " ", **dict.fromkeys("\ufeff\u200b\x00\x1a")})
_SHORT_ROWS_BY_DESIGN = 10  # this many in a block are taken to leave out their trailing blanks


class TextTable:
    def __init__(self, item: InputFile, mapping: Mapping, notes: Notes) -> None:
        self._item, self._notes = item, notes
        self._encoding = encoding_of(item, mapping, notes)
        self._irregular: set[int] = set()  # columns in which pyarrow met something that is not a number
        self._ragged, self._ragged_example = 0, ""
        lines = self._first_lines()
        self._delimiter = _delimiter(lines)
        self.head, self._lines_before = _head_rows(lines, self._delimiter)
        if max(map(len, self.head), default=0) > MAX_COLUMNS:
            raise InputError(item, f"it has more than the limit of {MAX_COLUMNS:,} columns", "Split it by terminal.")
        self.decimal = mapping.decimal or decimal_mark(cell for row in self.head[-30:] for cell in row[:60])
        self._block_bytes = max(BLOCK_BYTES, min(2**27, BLOCK_ROWS * max(map(len, lines))))

    def batches(self, first_row: int, names: Sequence[str], texts: Collection[int]) -> Iterator[pa.Table]:
        cells = max(len(names), Counter(map(len, self.head[first_row:])).most_common(1)[0][0])
        self._ragged = 0
        for block in _without_lines(self._blocks(self._block_bytes), self._lines_before[first_row]):
            if self._delimiter == _BLANKS:
                block = b"\n".join(b"\t".join(line.split()) for line in block.replace(b"\r", b"\n").split(b"\n"))
            table = (
                self._parsed(block, cells, {*texts, *range(len(names), cells)})
                if block and not block.isspace()
                else None
            )
            if table is not None and _is_blank(table.columns[len(names) :]) and not _repeats_header(table, names):
                yield table.select(range(len(names)))
            elif rows := self._rows(block, names):
                yield table_of(rows, len(names))
        if self._ragged:
            rows_text = counted(self._ragged, "row")
            self._notes.warn(f"{rows_text} with too few or too many cells set aside, such as {self._ragged_example!r}")

    def _first_lines(self) -> list[str]:
        lines: list[bytes] = []
        with closing(self._blocks(_HEAD_BYTES)) as blocks:
            for count, block in enumerate(blocks):
                lines += block.splitlines()[:HEAD_ROWS]
                if len(lines) >= (HEAD_ROWS if count < 2 else _HEAD_MIN_ROWS):
                    break
        if not any(line.strip() for line in lines):
            raise InputError(self._item, "it is empty", "Export it again.")
        return [line.decode(errors="replace") + "\n" for line in lines[:HEAD_ROWS]]

    def _blocks(self, size: int) -> Generator[bytes, None, None]:
        """Whole lines, as UTF-8."""
        with self._item.open() as stream:
            decoder = None if self._encoding == "utf-8" else codecs.getincrementaldecoder(self._encoding)("replace")
            rest = b""
            while raw := stream.read(size):
                block = raw if decoder is None else decoder.decode(raw).encode()
                end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
                first_line = block.find(block[end - 1 : end]) if end else len(block)
                if max(len(rest) + first_line, len(block) - end) > MAX_LINE_BYTES:
                    cause = f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
                    raise InputError(self._item, cause, "Check that it is a table, with a row for each time.")
                if end:
                    yield b"".join((rest, memoryview(block)[:end]))
                rest = block[end:] if end else rest + block
            if rest:
                yield rest

    def _parsed(self, block: bytes, cells: int, texts: set[int]) -> pa.Table | None:
        """The block, if every row has the same number of cells."""
        names = [str(index) for index in range(cells)]
        reading = pyarrow.csv.ReadOptions(column_names=names, block_size=self._block_bytes // 4)
        parsing = pyarrow.csv.ParseOptions(delimiter="\t" if self._delimiter == _BLANKS else self._delimiter)
        for as_text in (texts | self._irregular, set(range(cells))):
            kinds = {name: pa.string() if index in as_text else pa.float64() for index, name in enumerate(names)}
            converting = pyarrow.csv.ConvertOptions(column_types=kinds, null_values=MISSING, decimal_point=self.decimal)
            try:
                table = pyarrow.csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
            except pa.ArrowInvalid as error:
                if column := re.search(r"column #(\d+).*conversion error to double", str(error)):
                    self._irregular.add(int(column[1]))
            else:
                swallowed_rows = b'"' in block and block.count(b'"') % 2
                return None if swallowed_rows else table
        return None

    def _rows(self, block: bytes, names: Sequence[str]) -> list[list[str]]:
        delimiter = "\t" if self._delimiter == _BLANKS else self._delimiter
        lines = [line.decode(errors="replace") for line in block.splitlines()]
        cells = (_cells(line, delimiter) for line in lines)
        rows = [row for row in cells if (any(row) or len(row) >= max(2, len(names))) and not _is_comment(row)]
        for row in rows:
            if row[0] == names[0] != "" and row[: filled_width(row)] != list(names):
                raise InputError(self._item, "a second header part way down has other columns", "Split the file there.")
        rows = [row for row in rows if row[: filled_width(row)] != list(names)]
        long = [row for row in rows if filled_width(row) > len(names)]
        if len(long) > max(2, len(rows) // 10):
            cause = f"rows have {filled_width(long[0])} cells under a header of {len(names)}"
            raise InputError(self._item, cause, "Name every column, and quote numbers that hold the delimiter.")
        short = [row for row in rows if len(row) < len(names)]
        if len(short) >= _SHORT_ROWS_BY_DESIGN:
            self._notes.warn("rows are shorter than the header: their last cells are taken as missing")
            short = [row for row in rows[-1:] if len(row) < len(names) and block[-1:] not in b"\r\n"]
        if ragged := long + short:
            self._ragged, self._ragged_example = self._ragged + len(ragged), delimiter.join(ragged[0])[:60]
        unwanted = set(map(id, ragged))
        return [[] if id(row) in unwanted else row for row in rows]  # blank, so that rows can still be counted


def encoding_of(item: InputFile, mapping: Mapping, notes: Notes) -> str:
    start = item.head(2**16)
    if declared := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return declared
    if mapping.encoding and not start.startswith(codecs.BOM_UTF8):
        return codecs.lookup(mapping.encoding).name
    even, odd = (start[parity:400:2].count(0) / max(1, len(start[parity:400:2])) for parity in (0, 1))
    if abs(even - odd) > 0.6:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start.rstrip(b"\0")[:2000])) > 20:
        raise InputError(item, "not a format that can be read", "Export it as CSV, Parquet, COMTRADE, PDAT or xlsx.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    notes.warn("it is not UTF-8, and is read as Windows-1252; give --encoding if names look wrong")
    return "cp1252"


def _delimiter(lines: Sequence[str]) -> str:
    """The mark that most of the later lines have, as titles come first. A comma may also be a decimal mark."""
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0].lstrip("\ufeff")):
        return declared[1]
    filled = [re.sub(r'"[^"]*"', "0", line).strip(" \r\n") for line in lines if line.strip()]
    later = filled[len(filled) // 3 :]
    common = (mark for mark in "\t;|," if 2 * sum(mark in line for line in later) > len(later))
    return next(common, _BLANKS if any(len(line.split()) > 1 for line in later) else ",")


def _head_rows(lines: Sequence[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows that hold anything, and the number of lines before each."""
    rows: list[list[str]] = []
    lines_before, index = [], 0
    width = Counter(len(line.split()) for line in lines[-10:]).most_common(1)[0][0] if delimiter == _BLANKS else 0
    while index < len(lines) and (len(rows) < _HEAD_MIN_ROWS or len(rows) * len(rows[-1]) < _HEAD_CELLS):
        # A quoted name may hold a line break; a quote that is not closed soon is a stray one.
        reach = next((n for n in range(1, 9) if "".join(lines[index : index + n]).count('"') % 2 == 0), 1)
        if any(row := _cells(line := "".join(lines[index : index + reach]), delimiter)):
            if delimiter == _BLANKS and len(row) > width == len(spaced := re.split(r"\s{2,}", line.strip())):
                row = spaced  # names with single spaces, over columns of fixed width
            rows.append(row)
            lines_before.append(index)
        index += reach
    return rows, lines_before


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.translate(_INVISIBLE).rstrip("\r\n")
    if delimiter == _BLANKS:
        return ["".join(parts).strip() for parts in re.findall(r"""'([^']*)'|"([^"]*)"|(\S+)""", line)]
    try:
        cells = next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip().replace("\n", " ") for cell in cells]


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith(("# ", "//", "```"))


def _is_blank(columns: Sequence[pa.ChunkedArray]) -> bool:
    return not any(cell.strip() for column in columns for cell in column.unique().to_pylist())


def _repeats_header(table: pa.Table, names: Sequence[str]) -> bool:
    return bool(names[0]) and table.column(0).type == pa.string() and table.column(0).index(names[0]).as_py() >= 0


def _without_lines(blocks: Iterator[bytes], count: int) -> Iterator[bytes]:
    for block in blocks:
        start = 0
        for ending in islice(re.finditer(rb"\r\n?|\n", block), count):
            start, count = ending.end(), count - 1
        if not count:
            yield from chain([block[start:]], blocks)
