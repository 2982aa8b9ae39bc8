"""COMTRADE (IEEE C37.111) with the phasor schema, decoded by the `comtrade` package a slice at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import IO

import comtrade
import numpy as np

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.frame_clock import NS
from fo_pipeline.channels.limits import MAX_COLUMNS, MAX_LINE_BYTES
from fo_pipeline.channels.mapping import wall_clock, zone_named
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.delimited import encoding_of
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext
from fo_pipeline.readers.timestamps import zones
from fo_pipeline.recording import unit_named

_SECTION = re.compile(rb"(?i)\W*--- file type: ([a-z]+).*---\s*")
_SLICE_VALUES = 1_000_000
_MAX_CONFIGURATION_BYTES = 2**25
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_WORD = 16  # digitals in a status word; the first word is the time quality
_NO_STAMP = 0xFFFFFFFF
_PHASES = {"p": "", "+": "", "1": "", "": "", "a": "a", "r": "a", "b": "b", "s": "b", "c": "c", "t": "c"}
_FAULTS = (ValueError, TypeError, IndexError, OverflowError, comtrade.ComtradeError)


def comtrade_streams(
    context: ReadContext, configuration: InputFile, data: InputFile | None
) -> tuple[list[Stream], str]:
    """The rows of a CFG and its DAT, or of a CFF, and the station's name."""
    if data is None and configuration.suffix != ".cff":
        raise InputError(configuration, "its .dat file is missing", "Put it beside the .cfg file.")
    encoding = encoding_of(configuration, context.mapping, context.notes) if data else context.mapping.encoding
    with (data or configuration).open() as file:
        text = configuration.head(_MAX_CONFIGURATION_BYTES) if data else _configuration_section(file)
        if not text.strip():
            raise InputError(configuration, "it has no configuration in plain text", "Export it again.")
        try:
            record = _ComtradePair(context, text.decode(encoding or "utf-8", "replace").lstrip("\ufeff"))
            stream = record.spooled(file)
        except _FAULTS as error:
            if isinstance(error, InputError):
                raise
            raise InputError(configuration, f"not valid COMTRADE ({error})", "Export it again.") from None
    zones.to_utc(context.where, [stream], record.zone() or context.mapping.zone, context.notes)
    return [stream], record.cfg.station_name


def _configuration_section(file: IO[bytes]) -> bytes:
    """Read a CFF up to its data."""
    section, lines = b"", []
    while section != b"DAT" and (line := file.readline(MAX_LINE_BYTES)) and file.tell() < _MAX_CONFIGURATION_BYTES:
        if match := _SECTION.fullmatch(line):
            section = match[1].upper()
        elif section == b"CFG":
            lines.append(line)
    return b"".join(lines)


class _ComtradePair:
    def __init__(self, context: ReadContext, text: str) -> None:
        self._context, self._lines = context, text.strip().splitlines()
        if sum(map(int, re.findall(r"\d+", self._lines[1])[1:])) > MAX_COLUMNS:
            raise InputError(context.where, f"it has more than the limit of {MAX_COLUMNS:,} channels", "Split it.")
        self.cfg = comtrade.Cfg(ignore_warnings=True)
        self.cfg.read("\n".join(self._lines))
        self._rates_line = 3 + self.cfg.analog_count + self.cfg.status_count
        if len({rate for rate, _ in self.cfg.sample_rates}) > 1:
            raise InputError(context.where, "its rate changes part way", "Export the phasors at one rate.")
        self._columns = _analog_columns(self.cfg)
        self._words = _status_words(self.cfg, self._columns)
        self._last_stamp: float | None = None

    def zone(self) -> tzinfo | None:
        line = self._rates_line + self.cfg.nrates + 5
        code = "".join(self._lines[line : line + 1]).partition(",")[0].strip()
        return zone_named(code if code[:1] in "+-" else f"+{code}")

    def spooled(self, file: IO[bytes]) -> Stream:
        stream, rows = Stream(self._context.spool, [*self._columns, *self._words.values()]), 0
        start = self.cfg.start_timestamp
        start_ns = wall_clock(
            start.replace(year=start.year + 2000 - 100 * (start.year > 68)) if start.year < 100 else start
        )
        for content, numbers, stamps in self._slices(file):
            stream.add(start_ns + self._elapsed_ns(numbers, stamps), self._values(content, len(numbers)))
            rows += len(numbers)
        if not rows:
            raise InputError(self._context.where, "it has no samples", "Export it again.")
        if rows < (promised := self.cfg.sample_rates[-1][1]):
            self._context.notes.warn(f"it ends after {rows:,} of its {promised:,} samples")
        return stream.finish()

    def _slices(self, file: IO[bytes]) -> Iterator[tuple[bytes, np.ndarray, np.ndarray]]:
        """Whole rows, with their sample numbers and stamps; a blank stamp is NaN."""
        cells, kind = 2 + self.cfg.analog_count + self.cfg.status_count, self.cfg.ft.upper()
        if kind == "ASCII":
            while block := file.read(4 * _SLICE_VALUES) + file.readline(MAX_LINE_BYTES):
                lines = [line.strip(b"\x1a \t") for line in block.splitlines()]
                rows = [[cell.strip() or b"nan" for cell in line.split(b",")[:cells]] for line in lines if line]
                if rows := [row for row in rows if len(row) == cells]:
                    counters = np.array([[float(row[0]), float(row[1])] for row in rows])
                    yield b"\n".join(map(b",".join, rows)), counters[:, 0], counters[:, 1]
            return
        if kind not in _VALUE_BYTES:
            raise ValueError(f"the data type is {kind!r}")
        size = 8 + self.cfg.analog_count * _VALUE_BYTES[kind] + 2 * -(-self.cfg.status_count // _WORD)
        while count := len(block := file.read(size * (1 + _SLICE_VALUES // cells))) // size:
            counters = np.ndarray((count, 2), "<u4", block, strides=(size, 4)).astype(np.float64)
            if np.mean(np.diff(counters[:, 0], prepend=counters[0, 0] - 1) == 1) < 0.3:
                raise ValueError("the rows of the .dat file do not have the size that the .cfg file gives")
            yield block, counters[:, 0], np.where(counters[:, 1] == _NO_STAMP, np.nan, counters[:, 1])

    def _elapsed_ns(self, numbers: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Stamps, where there are any, show absent rows that sample numbers hide. They wrap at 2**32."""
        rate, known = self.cfg.sample_rates[0][0], np.isfinite(stamps)
        if known.sum() < min(2, len(stamps)) or (len(stamps) > 1 and not np.ptp(stamps[known])):
            if not rate:
                raise ValueError("it has neither stamps nor a rate")
            return np.rint((numbers - 1) * NS / rate).astype(np.int64)
        before = stamps[known][0] if self._last_stamp is None else self._last_stamp
        unwrapped = np.unwrap(np.concatenate([[before], stamps[known]]), period=2**32)[1:]
        self._last_stamp = float(unwrapped[-1])
        elapsed = unwrapped * self.cfg.time_base * self.cfg.timemult * NS
        step = NS / rate if rate else np.ptp(elapsed) / max(1, np.ptp(numbers[known]))
        nearest = np.maximum(np.cumsum(known) - 1, 0)  # a blank stamp counts on from the one before it
        return np.rint(elapsed[nearest] + (numbers - numbers[known][nearest]) * step).astype(np.int64)

    def _values(self, content: bytes, count: int) -> np.ndarray:
        lines, at = self._lines, self._rates_line
        part = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
        part.read("\n".join([*lines[:at], "1", f"1,{count}", *lines[at + 1 + self.cfg.nrates :]]), content)
        analog = np.array(part.analog).reshape(-1, count)
        analog[np.abs(analog) > 1e30] = np.nan  # FLOAT32's mark for a missing value
        for index, channel in enumerate(self.cfg.analog_channels):
            is_phasor = (meaning := self._columns[index].meaning) and meaning.variable in ("vm", "im")
            if (is_phasor or _part(channel) == "i") and channel.pors.upper() == "S" and channel.secondary:
                analog[index] *= channel.primary / channel.secondary
            if _part(channel) == "i" and index:
                phasor = analog[index - 1] + 1j * analog[index]
                analog[index - 1], analog[index] = np.abs(phasor), np.angle(phasor)
        words = [2 ** np.arange(_WORD) @ np.array(part.status[first : first + _WORD]) for first in self._words]
        return np.vstack([analog, *words])


def _part(channel: comtrade.AnalogChannel) -> str:
    """m or a for a polar phasor, r or i for a rectangular one."""
    return channel.ph[1].lower() if len(channel.ph) == 2 and channel.ph[1].lower() in "mari" else ""


def _analog_columns(cfg: comtrade.Cfg) -> list[Column]:
    siblings, columns = Siblings.of([channel.name for channel in cfg.analog_channels]), []
    kind = ""
    for channel in cfg.analog_channels:
        device, _, label = (text.strip() for text in channel.name.rpartition(":"))
        part, code, unit = _part(channel), channel.ph.lower(), channel.uu
        read = meaning_of(label, siblings)
        if part in ("m", "r"):  # the angle, which follows, is of the same kind
            kind = (
                "v" if unit_named("vm", unit) in ("V", "kV") else "i" if unit_named("im", unit) in ("A", "kA") else ""
            )
            kind = kind or (read.variable[0] if read and read.variable in ("vm", "va", "im", "ia") else "")
            owner = read.owner if read and read.variable in ("vm", "im", "magnitude") else label
        meaning = IGNORED if code == "df" else Meaning("freq", "", device) if code == "f" else None
        if part and kind:
            meaning = Meaning(kind + ("m" if part in "mr" else "a"), owner, device, _PHASES.get(code[0], "other"))
        name = f"{channel.name} {channel.ph}" if part else channel.name
        column = Column(name=name, meaning=meaning, unit="rad" if part == "i" else unit, usual_unit="rad")
        columns.append(replace(column, nominal_hz=cfg.frequency if cfg.frequency in (50, 60) else None))
    return columns


def _status_words(cfg: comtrade.Cfg, columns: list[Column]) -> dict[int, Column]:
    """By its first digital, each PMU's status word. They follow the time quality, in the order of the PMUs."""
    devices = list(dict.fromkeys(c.meaning.device for c in columns if c.meaning and c.meaning.device is not None))
    if cfg.status_count < _WORD * (1 + len(devices)):
        return {}
    words = {}
    for place, device in enumerate(devices, 1):
        named = cfg.status_channels[place * _WORD].name.rpartition(":")[0].strip()
        device = named if named in devices else device
        words[place * _WORD] = Column(name=f"{device}:status".lstrip(":"), meaning=Meaning("stat", "", device))
    return words
