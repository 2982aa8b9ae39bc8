"""Spool the rows of a table: wide, with a column for each channel, or long, with a tag on each row."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS, FrameClock
from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.mapping import Mapping, zone_named
from fo_pipeline.channels.names import is_historian
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.numbers import numbers
from fo_pipeline.readers.spool import Spool, Stream
from fo_pipeline.readers.stations import Station
from fo_pipeline.readers.tables.header import Header
from fo_pipeline.readers.tables.own_times import headers_by_time
from fo_pipeline.readers.tables.table import Table
from fo_pipeline.readers.timestamps import zones
from fo_pipeline.readers.timestamps.dates import stamp_in_name
from fo_pipeline.readers.timestamps.fractions import Fractions
from fo_pipeline.readers.timestamps.stamps import Stamps

_TIME_UNITS = {"ms": "ms|msec|millis\\w*", "us": "[uµ]s|usec|micros\\w*", "ns": "ns|nanos\\w*"}
_BAD_QUALITY = {"questionable": r"(?i)^(true|1|yes)$", "good": r"(?i)^(false|0|no)$", "isgood": r"(?i)^(false|0|no)$"}
_HEXADECIMAL = r"^\s*([0-9A-Fa-f]{2})[ :-]?([0-9A-Fa-f]{2})[hH]?\s*$"
_BAD_WORDS = r"(?i)bad|invalid|fail|error|questionable|uncertain|suspect"


@dataclass(frozen=True)
class ReadContext:
    """What every reader is given."""

    where: object
    name: str  # of the file, which may hold a date
    mapping: Mapping
    notes: Notes
    spool: Spool
    namesakes: frozenset[Station] = frozenset()  # PMUs of other captures, whose names clash


class RowReader:
    def __init__(self, context: ReadContext, table: Table, header: Header) -> None:
        self._table, self._names, self._first_row = table, header.names, header.first_row
        self._parts = [_TimedColumns(context, table, own, self._batches) for own in headers_by_time(header, table.head)]
        self.is_long = "value" in header.roles

    def streams(self) -> list[Stream]:
        """The table's rows, with their times in UTC."""
        for batch in self._batches():
            for part in self._parts if batch.num_rows else ():
                part.add(batch)
        filled = [part for part in self._parts if not part.is_blank] or self._parts[:1]
        return [stream for part in filled for stream in part.streams()]

    def _batches(self) -> Iterator[pa.Table]:
        return self._table.batches(
            self._first_row, self._names, {index for part in self._parts for index in part.texts}
        )


class _TimedColumns:
    """The columns of a table that share a time column. In most tables that is all of them."""

    def __init__(
        self, context: ReadContext, table: Table, header: Header, batches: Callable[[], Iterator[pa.Table]]
    ) -> None:
        self._context, self._table, self._header, self._batches = context, table, header, batches
        self._streams: dict[str, Stream] = {}
        self._rows, self._timeless, self._example = 0, 0, ""
        self._garbled: dict[int, tuple[int, str]] = {}
        self._hexadecimal = {index for index in header.columns if self._is_hexadecimal(index)}
        remark = re.split(r"[\W_]+", header.time_remark.lower())[-1]
        unit = next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, remark)), None)
        self._times, self._fractions = self._stamps(header.time or 0, unit), Fractions(context.where, context.notes)
        self._dates = self._stamps(header.roles["date"], "day") if "date" in header.roles else None

    @property
    def is_long(self) -> bool:
        return "value" in self._header.roles

    @property
    def is_blank(self) -> bool:
        return not self._streams and not self._timeless

    @property
    def texts(self) -> set[int]:
        """The columns that must not be made floats."""
        labels = (index for role, index in self._header.roles.items() if role != "value")
        return {index for index in (self._header.time, *labels, *self._hexadecimal) if index is not None}

    def streams(self) -> list[Stream]:
        self._report_timeless()
        streams = [stream.finish() for stream in self._streams.values()]
        for stream in streams:
            stream.garbled = self._garbled
        self._to_utc(streams)
        return streams

    def _stamps(self, index: int, unit: str | None) -> Stamps:
        context, named = self._context, stamp_in_name(self._context.name)
        return Stamps(
            context.where,
            context.mapping,
            context.notes,
            whole_column=lambda: (_column(batch, index) for batch in self._batches()),
            named_date=named[0].date() if named else None,
            usual_order="mdy" if self._header.is_four_row else None,
            unit=unit,
            decimal=self._table.decimal,
        )

    def _is_hexadecimal(self, index: int) -> bool:
        """Status words are often written as four hexadecimal digits, or two bytes, with no prefix."""
        if not re.search("(?i)stat|flag", self._header.names[index]):
            return False
        cells = [row[index] for row in self._table.head[self._header.first_row :] if any(row[index : index + 1])]
        is_decimal = all(re.fullmatch(r"[1-9]\d*", cell) for cell in cells)
        return not is_decimal and all(re.match(_HEXADECIMAL, cell) for cell in cells)

    def add(self, batch: pa.Table) -> None:
        leap_rows = self._times.leap_rows
        times, values = self._parse_times(batch), self._parse_values(batch)
        if self._header.time is None:
            times = np.where(np.isnan(values).all(axis=0), NO_TIME, times)
        timed = times != NO_TIME
        lost = np.flatnonzero(~timed)[~np.isnan(values[:, ~timed]).all(axis=0)]
        self._rows, self._timeless = self._rows + len(times), self._timeless + len(lost)
        if len(lost) > self._times.leap_rows - leap_rows:
            self._example = self._example or str(batch.column(self._header.time or 0)[int(lost[0])])[:60]
        for label, rows in self._groups(batch, timed):
            if (
                key := unicodedata.normalize("NFKC", label).casefold()
            ) not in self._streams:  # as historians compare tags
                self._streams[key] = Stream(self._context.spool, self._columns(label, batch, rows))
                if len(self._streams) > MAX_COLUMNS:
                    cause = f"it has more than the limit of {MAX_COLUMNS:,} tags"
                    raise InputError(self._context.where, cause, "Check `tag_column`, or split the file.")
            self._streams[key].add(times[rows], values[:, rows])

    def _parse_times(self, batch: pa.Table) -> np.ndarray:
        if self._header.time is None:
            return self._counted_times(batch.num_rows)
        times, roles = self._times.parse(_column(batch, self._header.time)), self._header.roles
        if self._dates and not self._times.dated:
            days = self._dates.parse(_column(batch, roles["date"]))
            times = np.where((times == NO_TIME) | (days == NO_TIME), NO_TIME, days // DAY_NS * DAY_NS + times)
        if (times[times != NO_TIME] % NS).any():
            return times
        if "fraction" in roles:
            times = self._fractions.added(times, numbers(_column(batch, roles["fraction"]), self._table.decimal)[0])
        elif "milliseconds" in roles:
            extra = np.nan_to_num(numbers(_column(batch, roles["milliseconds"]), self._table.decimal)[0])
            times = np.where(times == NO_TIME, NO_TIME, times + (np.clip(extra, 0, 1000) * 1e6).astype(np.int64))
        return times

    def _counted_times(self, count: int) -> np.ndarray:
        rate = self._context.mapping.rate
        assert rate is not None
        self._context.notes.warn(f"its rows are counted at {rate:g} a second, so an absent row shifts all after it")
        return FrameClock(rate).times(self._rows, self._rows + count).view(np.int64)

    def _parse_values(self, batch: pa.Table) -> np.ndarray:
        indices = [self._header.roles["value"]] if self.is_long else list(self._header.columns)
        values, kinds = np.empty((len(indices), batch.num_rows)), batch.select(indices).schema.types
        plain = [row for row, kind in enumerate(kinds) if kind == pa.float64()]
        start = 0
        for part in batch.select([indices[row] for row in plain]).to_batches() if plain else ():
            if part.num_rows:
                values[plain, start : start + part.num_rows] = part.to_tensor(True, row_major=False).to_numpy().T
            start += part.num_rows
        for row in sorted(set(range(len(indices))) - set(plain)):
            cells = _column(batch, indices[row])
            if indices[row] in self._hexadecimal:
                cells = pc.replace_substring_regex(cells.cast(pa.string()), _HEXADECIMAL, r"0x\1\2")
            values[row], garbled = numbers(cells, self._table.decimal)
            if garbled:
                self._garbled[row] = (self._garbled.get(row, (0,))[0] + len(garbled), garbled[0])
        if (quality := self._header.roles.get("quality")) is not None:
            pattern = _BAD_QUALITY.get(re.sub(r"[\W_]", "", self._header.names[quality].lower()), _BAD_WORDS)
            values[:, pc.match_substring_regex(_texts(batch, quality), pattern).to_numpy(zero_copy_only=False)] = np.nan
        return values

    def _groups(self, batch: pa.Table, timed: np.ndarray) -> Iterator[tuple[str, np.ndarray | slice]]:
        """The rows of each tag or PMU."""
        labels = [_texts(batch, self._header.roles[role]) for role in ("device", "tag") if role in self._header.roles]
        if not labels:
            yield from [("", slice(None) if timed.all() else np.flatnonzero(timed))] if timed.any() else ()
            return
        keys = pc.binary_join_element_wise(*labels, "\n").dictionary_encode()
        codes, rows = keys.indices.to_numpy(), np.flatnonzero(timed)
        rows = rows[np.argsort(codes[rows], kind="stable")]
        for part in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1) if len(rows) else ():
            yield keys.dictionary[int(codes[part[0]])].as_py(), part

    def _columns(self, label: str, batch: pa.Table, rows: np.ndarray | slice) -> list[Column]:
        device, _, tag = label.rpartition("\n") if self.is_long else (label, "", "")
        if device.isdigit():  # a bare number would name no PMU to a person
            device = f"{self._header.names[self._header.roles['device']]} {device}"
        if not self.is_long:
            return [replace(column, scope=device or column.scope) for column in self._header.columns.values()]
        unit = self._header.roles.get("unit")
        stated = "" if unit is None or isinstance(rows, slice) else str(batch.column(unit)[int(rows[0])].as_py() or "")
        return [Column(name=tag, scope=device, unit=stated.strip())]

    def _report_timeless(self) -> None:
        where, notes, leap_rows = self._context.where, self._context.notes, self._times.leap_rows
        if leap_rows:
            notes.warn(f"{counted(leap_rows, 'row')} in a leap second set aside, as the time axis has no room for one")
        if not self._streams or self._timeless - leap_rows > max(5, self._rows // 5):
            cause = f"{self._example!r} under {self._header.names[self._header.time or 0]!r} is not a time"
            remedy = "Export whole stamps such as 2026-03-01 06:00:00.033, or give --date-order or `time_column`."
            raise InputError(where, cause, remedy)
        if self._timeless > leap_rows:
            notes.warn(
                f"{counted(self._timeless - leap_rows, 'row')} with no time set aside, such as {self._example!r}"
            )

    def _to_utc(self, streams: list[Stream]) -> None:
        context, times = self._context, self._times
        if not times.dated and not (self._dates and self._dates.dated):
            if not times.time_of_day:
                zones.start_elapsed(context.where, streams, context.name, context.mapping, context.notes)
                return
            zones.date_times_of_day(streams, context.name, context.mapping, context.notes)
        elif context.mapping.start:
            context.notes.warn("it has its own dates, so --start is not used")
        if not times.zoned:
            zones.to_utc(context.where, streams, self._zone(), context.notes)

    def _zone(self) -> tzinfo | None:
        remark, given = self._header.time_remark, self._context.mapping.zone
        if stated := zone_named(remark) or (
            UTC if re.search(r"(?i)(^|[\W_]|time|stamp)(utc|gmt)($|[^+-])", remark) else None
        ):
            return stated
        if not given and re.search(r"(?i:local)|\b[A-Z]{1,3}[SDPE]T\b", remark):
            raise InputError(
                self._context.where, f"its times are local ({remark})", "Give --timezone, such as America/Chicago."
            )
        return given or (UTC if is_historian(self._header.names) else None)


def _column(batch: pa.Table, index: int) -> pa.Array:
    return batch.column(index).combine_chunks()


def _texts(batch: pa.Table, index: int) -> pa.Array:
    return pc.utf8_trim(_column(batch, index).cast(pa.string()).fill_null(""), ' \t"\u00a0')
