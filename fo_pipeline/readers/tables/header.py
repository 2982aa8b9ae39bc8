"""Find a table's header among titles and summaries, and the columns that hold time, tags and values."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.names import is_unit
from fo_pipeline.channels.notes import some
from fo_pipeline.errors import InputError
from fo_pipeline.readers.numbers import number
from fo_pipeline.readers.tables.four_rows import four_row_columns, is_channel_type, is_type_row
from fo_pipeline.readers.tables.table import filled_width
from fo_pipeline.readers.timestamps.dates import needs_order, read_date

TextRows = Sequence[Sequence[str]]
_ROLES = {
    "time": r"(utc|gmt|local|unix|epoch|sample|elapsed|pmu)?"
    r"(timestamps?|times?|datetime|dateandtime|ts|t|soc|seconds|secs?)"
    r"(utc|gmt|local|[mun]?s|secs?|seconds)?|utc|epoch|indexlevel0|zeit|zeitstempel|uhrzeit|heure|hora",
    "date": r"(utc|local)?(date|day|datum|fecha)(utc|local)?",
    "milliseconds": r"ms|msec|millis|milliseconds?",
    "tag": r"(pi|point)?(tag|point|signal|channel|stream|measurement|variable)(name|id|reference)?|name",
    "device": r"(pmu|term|terminal|device|station|site|substation|bus)(name|id)?|id|idcode",
    "value": r"values?|val|reading",
    "unit": r"(eng|engineering)?units?|uom",
    "quality": r"quality|status|good|isgood|questionable",
}
_BRACKETS = re.compile(r"[(\[](.*)[)\]]")


@dataclass(kw_only=True)
class Header:
    names: list[str]
    first_row: int  # of the data
    time: int
    roles: dict[str, int] = field(default_factory=dict)  # the other columns that are not channels
    columns: dict[int, Column] = field(default_factory=dict)
    time_remark: str = ""  # a unit or a zone
    is_four_row: bool = False


def find_header(where: object, head: TextRows, mapping: Mapping) -> Header:
    for row in range(1, len(head) - 2):
        is_under_names = 2 * _filled(head[row - 1]) >= _filled(head[row])
        units = (cell for cell in head[row + 1][:20] if cell != "1")  # that is a status word's unit
        if is_type_row(head[row]) and is_under_names and not any(map(_is_datum, units)):
            return _four_rows(where, head, row - 1, mapping)
    found = [header for row in range(len(head)) if (header := _one_row(head, row, mapping, named=True))]
    found = found or [header for row in range(len(head)) if (header := _one_row(head, row, mapping, named=False))]
    if not found:
        if len(head) < 2 or any(_role(cell) == "time" for cell in head[-1]):
            raise InputError(where, "it has no rows of data", "Export it again.")
        cause = f"no header with a time column is found; it begins {some(head[0])}"
        raise InputError(where, cause, "Add a row of names, or set `time_column` in a --mapping file.")
    header = max(found, key=lambda header: _filled(header.names))
    for role, name in (("tag", mapping.tag_column), ("value", mapping.value_column)):
        if name in header.names:
            header.roles[role] = header.names.index(str(name))
    if "value" not in header.roles or not {"tag", "device"} & set(header.roles):
        header.roles = _wide_roles(header.roles)
        if "device" in header.roles and _numbers_the_rows(head[header.first_row :], header):
            del header.columns[header.roles.pop("device")]
    for index in (header.time, *header.roles.values()):
        header.columns.pop(index, None)
    return header


def _wide_roles(roles: dict[str, int]) -> dict[str, int]:
    """A table with no value column has a column for each channel, and its rows may name their PMU."""
    device = {"device": roles.get("tag", roles.get("device"))}
    kept = {role: roles.get(role) for role in ("date", "milliseconds")} | device
    return {role: index for role, index in kept.items() if index is not None}


def _numbers_the_rows(rows: TextRows, header: Header) -> bool:
    """Whether a column called ID counts rows. PMUs' numbers recur, or else the times do."""
    rows = [row for row in rows if len(row) > max(header.time, header.roles["device"])]
    ids, times = ({row[index] for row in rows} for index in (header.roles["device"], header.time))
    return len(ids) == len(times) == len(rows) > 1


def _four_rows(where: object, head: TextRows, top: int, mapping: Mapping) -> Header:
    types, units = head[top + 1], head[top + 2]
    names = list(head[top][: max(filled_width(head[top]), filled_width(types))])
    untyped = [index for index in range(len(names)) if index >= len(types) or not is_channel_type(types[index])]
    timed = (index for index in untyped if names[index] == mapping.time_column or _role(names[index]) == "time")
    if (time := next(timed, min(untyped, default=None))) is None:
        raise InputError(where, "it has no time column", "Export it again, with times.")
    rows = [row for row in range(top + 3, len(head)) if time < len(head[row]) and _is_datum(head[row][time])]
    if rows[:1] == [top + 3] and 2 * sum(map(_is_datum, head[top + 3])) <= _filled(head[top + 3]):
        del rows[0]  # ISO New England's row of descriptions begins with a date
    if not rows:
        raise InputError(where, "it has no rows with a time", "Export it again.")
    first_row = min(rows[0], top + 4)
    columns = four_row_columns(names, types, units, head[top + 3] if first_row > top + 3 else [])
    del columns[time]
    remark = "".join(units[time : time + 1])
    return Header(names=names, first_row=first_row, time=time, columns=columns, time_remark=remark, is_four_row=True)


def _one_row(head: TextRows, row: int, mapping: Mapping, *, named: bool) -> Header | None:
    """The header, if `row` is one: all names, one of them the time's, with times under it."""
    names = list(head[row][: filled_width(head[row])])
    if len(names) < 2 or (_is_datum(names[0]) and names[0] != mapping.time_column):
        return None
    if 2 * sum(map(_is_datum, names[:50])) > len(names[:50]) and not any(_role(name) == "time" for name in names[:1]):
        return None
    roles = {role: index for index, name in reversed(list(enumerate(names))) if (role := _role(name))}
    time = roles.pop("time") if "time" in roles else roles.pop("date", None)
    if mapping.time_column in names:
        time = names.index(str(mapping.time_column))
    if (time := time if named else 0) is None:
        return None
    below = (r for r in range(row + 1, min(row + 40, len(head))) if time < len(head[r]) and _is_datum(head[r][time]))
    if (first_row := next(below, None)) is None or not (named or ":" in head[first_row][time]):
        return None
    while first_row > row + 1 and any(map(_is_datum, head[first_row - 1][1:50])):
        first_row -= 1  # values with a bad stamp are counted with the rest, and not skipped as a title
    unit_of = _units_among(head[row + 1 : first_row])
    columns = {index: Column(name=name, unit=unit_of.get(index, "")) for index, name in enumerate(names)}
    remark = match[1] if (match := _BRACKETS.search(names[time])) else unit_of.get(time) or names[time]
    roles = {role: index for role, index in roles.items() if index != time}
    return Header(names=names, first_row=first_row, time=time, roles=roles, columns=columns, time_remark=remark)


def _units_among(rows: TextRows) -> dict[int, str]:
    """By column, from the first of the rows that is mostly units."""
    for row in rows:
        cells = [cell.strip("()[]") for cell in row]
        if 2 * sum(map(is_unit, cells)) >= _filled(cells[1:]):
            return {index: cell for index, cell in enumerate(cells) if cell.strip("-")}
    return {}


def _role(name: str) -> str | None:
    if len(name) > 60:
        return None
    plain = re.sub(r"[\W_]", "", _BRACKETS.sub("", name).lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_datum(cell: str) -> bool:
    """Whether a cell is a number, a time or a date."""
    if not re.search(r"\d", cell) or len(cell) > 60:
        return False
    is_time = bool(re.search(r"(^|[ T_'\"])\d\d?:\d\d(?!\d)|^\d{8}[T_ -]\d{6}|^[\d./-]{8,10}[T_ ]\d\d[-.]\d\d", cell))
    is_date = bool(re.fullmatch(r"[\d./ -]+", cell) and needs_order(cell)) or read_date(cell, None) is not None
    return is_time or is_date or any(not math.isnan(number(cell, mark)) for mark in ".,")
