"""A CFG and its DAT, or a CFF, decoded by the `comtrade` package a slice at a time."""

from __future__ import annotations

import re
from typing import IO

import comtrade
import numpy as np

from fo_pipeline.channels.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_RATE
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.comtrade.channels import WORD, analog_columns, part_of, status_words
from fo_pipeline.readers.formats.comtrade.data import data_rows
from fo_pipeline.readers.formats.comtrade.timing import SampleClock, date_rows
from fo_pipeline.readers.formats.delimited import encoding_of
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.rows import ReadContext

_SECTION = re.compile(rb"(?i)\W*--- file type: ([a-z]+).*---\s*")
_MAX_CONFIGURATION_BYTES = 2**25
_FAULTS = (ValueError, TypeError, IndexError, OverflowError, comtrade.ComtradeError)


def is_cff(head: bytes) -> bool:
    return bool(re.search(rb"(?im)^\W{0,9}--- file type: ", head))


def is_configuration(item: InputFile) -> bool:
    """Its second line counts the channels."""
    return bool(re.search(rb"(?im)^\W*\d+\s*,\s*\d+A\s*,\s*\d+D", item.head(2000).replace(b"\0", b"")))


def comtrade_streams(
    context: ReadContext, configuration: InputFile, data: InputFile | None, *, is_combined: bool = False
) -> tuple[list[Stream], str]:
    """The rows of a CFG and its DAT, or of a CFF, and the station's name."""
    if data is None and not is_combined:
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
    date_rows(context, stream, record.start, record.time_code, record.cfg.rev_year)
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
        self._context, lines = context, text.strip().splitlines()
        if (channels := sum(map(int, re.findall(r"\d+", lines[1])[1:]))) > MAX_COLUMNS:
            raise InputError(context.where, f"it has more than the limit of {MAX_COLUMNS:,} channels", "Split it.")
        self._rates_line = 3 + channels
        dates = self._rates_line + 1 + max(1, int(lines[self._rates_line]))
        self.start, self.time_code = lines[dates], "".join(lines[dates + 4 : dates + 5]).partition(",")[0].strip()
        self._nanoseconds = any(re.search(r"\.\d{7}", line) for line in lines[dates : dates + 2])
        # The package fails on some spellings of dates and time codes, and makes up what they leave out.
        self._lines = [*lines[:dates], "", "", *lines[dates + 2 : dates + 4]]
        self.cfg = comtrade.Cfg(ignore_warnings=True)
        self.cfg.read("\n".join(self._lines))
        self._columns = analog_columns(self.cfg)
        rates = {rate for rate, _ in self.cfg.sample_rates}
        if max(rates) > MAX_RATE and not any(map(part_of, self.cfg.analog_channels)):
            cause = f"at {max(rates):g} samples a second it holds instantaneous samples of waveforms, not phasors"
            raise InputError(context.where, cause, "Export the device's synchrophasor record.")
        if len(rates) > 1:
            raise InputError(context.where, "its rate changes part way", "Export the phasors at one rate.")
        self._words = status_words(self.cfg, self._columns, context.notes)

    def spooled(self, file: IO[bytes]) -> Stream:
        """The rows, timed from the start."""
        stream = Stream(self._context.spool, [*self._columns, *self._words.values()])
        tick_ns = self.cfg.timemult * (1 if self._nanoseconds else 1000)
        timing = SampleClock(self._context, self._columns, self.cfg.sample_rates[0][0], tick_ns)
        for rows in data_rows(self._context, self.cfg, file):
            values = self._values(rows.content, len(rows.numbers))
            stream.add(timing.elapsed_ns(rows.numbers, rows.stamps, values), values)
        return stream.finish()

    def _values(self, content: bytes, count: int) -> np.ndarray:
        lines, at = self._lines, self._rates_line
        part = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
        part.read("\n".join([*lines[:at], "1", f"1,{count}", *lines[at + 1 + self.cfg.nrates :]]), content)
        analog = np.array(part.analog).reshape(-1, count)
        analog[np.abs(analog) > 1e30] = np.nan  # FLOAT32's mark for a missing value
        for index, channel in enumerate(self.cfg.analog_channels):
            is_phasor = (meaning := self._columns[index].meaning) and meaning.variable in ("vm", "im")
            if (is_phasor or part_of(channel) == "i") and channel.pors.upper() == "S" and channel.secondary:
                analog[index] *= channel.primary / channel.secondary
            if part_of(channel) == "i" and index:
                phasor = analog[index - 1] + 1j * analog[index]
                analog[index - 1], analog[index] = np.abs(phasor), np.angle(phasor)
        words = [2 ** np.arange(WORD) @ np.array(part.status[first : first + WORD]) for first in self._words]
        return np.vstack([analog, *words])
