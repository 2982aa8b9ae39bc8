"""The rows of a COMTRADE data file, without the padding and junk that recorders leave around them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

import comtrade
import numpy as np

from fo_pipeline.channels.limits import MAX_LINE_BYTES
from fo_pipeline.channels.notes import counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.formats.comtrade.channels import WORD
from fo_pipeline.readers.tables.rows import ReadContext

_SLICE_VALUES = 1_000_000
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_NO_STAMP = 0xFFFFFFFF
_LONGEST_SKIP = 100  # in sample numbers, of rows that go on past the declared count


class Rows(NamedTuple):
    content: bytes
    numbers: np.ndarray
    stamps: np.ndarray  # NaN where blank


class _Slice(NamedTuple):
    rows: list[bytes] | np.ndarray  # lines, or bytes by row
    numbers: np.ndarray
    stamps: np.ndarray
    unreadable: int


def data_rows(context: ReadContext, cfg: comtrade.Cfg, file: IO[bytes]) -> Iterator[Rows]:
    """The declared rows, and after them only those whose sample numbers go on counting."""
    declared, is_text = cfg.sample_rates[-1][1], cfg.ft.upper() == "ASCII"
    count, junk, last, has_ended = 0, 0, 0.0, False
    for rows, numbers, stamps, unreadable in _text_slices(cfg, file) if is_text else _binary_slices(cfg, file):
        steps = np.diff(numbers, prepend=last)
        is_beyond = (declared > 0) & ((count + np.arange(len(rows)) >= declared) | (numbers - steps == declared))
        astray = has_ended | (is_beyond & ((steps < 1) | (steps > _LONGEST_SKIP)))
        kept = int(astray.argmax()) if astray.any() else len(rows)
        junk, has_ended = junk + unreadable + len(rows) - kept, has_ended or kept < len(rows)
        if not kept:
            continue
        if not is_text and kept > 2 and np.mean(steps[1:kept] == 1) < 0.3:
            raise ValueError("the rows of the .dat file do not have the size that the .cfg file gives")
        count, last = count + kept, numbers[kept - 1]
        content = b"\n".join(rows[:kept]) if isinstance(rows, list) else rows[:kept].tobytes()
        yield Rows(content, numbers[:kept], stamps[:kept])
    if not count:
        raise InputError(context.where, "it has no samples with the channels that it declares", "Export it again.")
    if junk:
        context.notes.warn(f"{counted(junk, 'row')} of padding or junk set aside")
    if count < declared:
        context.notes.warn(f"it ends after {count:,} of its {declared:,} samples")
    elif count > declared > 0:
        context.notes.warn(f"it has {count:,} samples, though it declares {declared:,}; all are read")


def _text_slices(cfg: comtrade.Cfg, file: IO[bytes]) -> Iterator[_Slice]:
    digitals = 2 + cfg.analog_count
    cells = digitals + cfg.status_count
    while block := file.read(4 * _SLICE_VALUES) + file.readline(MAX_LINE_BYTES):
        lines = [text for line in block.splitlines() if (text := line.strip(b"\x00\x1a \t\xef\xbb\xbf"))]
        rows, counters = [], []
        for line in lines:
            row = [cell.strip() or b"nan" for cell in line.split(b",")[:cells]]
            with suppress(ValueError):
                values = list(map(float, row))
                if len(row) == cells and any(values) and row[0].isdigit() and set(row[digitals:]) <= {b"0", b"1"}:
                    rows.append(b",".join(row))
                    counters.append(values[:2])
        numbers, stamps = np.reshape(counters, (-1, 2)).T
        yield _Slice(rows, numbers, np.where(np.abs(stamps) < 1e18, stamps, np.nan), len(lines) - len(rows))


def _binary_slices(cfg: comtrade.Cfg, file: IO[bytes]) -> Iterator[_Slice]:
    if (kind := cfg.ft.upper()) not in _VALUE_BYTES:
        raise ValueError(f"the data type is {kind!r}")
    size = 8 + cfg.analog_count * _VALUE_BYTES[kind] + 2 * -(-cfg.status_count // WORD)
    wanted = size * (1 + _SLICE_VALUES // (2 + cfg.analog_count + cfg.status_count))
    while count := len(block := file.read(wanted)) // size:
        rows = np.frombuffer(block, np.uint8, count * size).reshape(count, size)
        rows = rows[(rows != rows[:, :1]).any(axis=1)]  # padding is one byte over and over
        numbers, stamps = rows[:, :8].copy().view("<u4").T.astype(np.float64)
        yield _Slice(rows, numbers, np.where(stamps == _NO_STAMP, np.nan, stamps), count - len(rows))
