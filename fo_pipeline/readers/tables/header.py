"""Find a table's header among titles and summaries, and the columns that hold time, tags and values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.mapping import MAPPING_REMEDY, Mapping
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.channels.notes import some
from fo_pipeline.errors import InputError
from fo_pipeline.readers.tables.cells import (
    TextRows,
    filled,
    first_row_of_values,
    holds_times,
    is_datum,
    is_unit_row,
    likely_names,
    rising,
)
from fo_pipeline.readers.tables.four_rows import four_row_columns, is_channel_type, is_type_row
from fo_pipeline.readers.tables.stacked import named_columns
from fo_pipeline.readers.tables.table import filled_width

_ROLES = {
    "time": r"(utc|gmt|local|unix|epoch|sample|elapsed|pmu)?"
    r"(timestamps?|times?|datetime|dateandtime|ts|t|soc|seconds|secs?)"
    r"(utc|gmt|local|[mun]?s|secs?|seconds)?|utc|epoch|indexlevel0|zeit|zeitstempel|uhrzeit|heure|hora",
    "date": r"(utc|local)?(date|day|datum|fecha)(utc|local)?",
    "milliseconds": r"ms|msec|millis|milliseconds?",
    "fraction": r"frac(tion)?(of)?(sec|second)?s?|fos|sub(sec|second)s?|[un]secs?|(micro|nano)(s|secs?|seconds?)",
    "tag": r"(pi|point)?(tag|point|signal|channel|stream|measurement|variable)(name|id|reference)?|name",
    "device": r"(pmu|term|terminal|device|station|site|substation|bus)(name|id)?|id|idcode",
    "value": r"values?|val|reading",
    "unit": r"(eng|engineering)?units?|uom",
    "quality": r"quality|status|good|isgood|questionable",
}
_TIME_WITHIN = 10  # a time column with an unknown name is among the first, or is the last
_BRACKETS = re.compile(r"[(\[](.*)[)\]]")


@dataclass(kw_only=True)
class Header:
    names: list[str]
    first_row: int  # of the data
    time: int | None  # None if the rows are counted
    roles: dict[str, int] = field(default_factory=dict)  # the other columns that are not channels
    columns: dict[int, Column] = field(default_factory=dict)
    time_remark: str = ""  # a unit or a zone
    is_four_row: bool = False


def find_header(where: object, head: TextRows, mapping: Mapping) -> Header:
    for row in range(1, len(head) - 2):
        is_under_names = 2 * filled(head[row - 1]) >= filled(head[row])
        units = (cell for cell in head[row + 1][:20] if cell != "1")  # that is a status word's unit
        if is_type_row(head[row]) and is_under_names and not any(map(is_datum, units)):
            return _four_rows(where, head, row - 1, mapping)
    if mapping.time_column == "":
        return _untimed(where, head, mapping)
    found = [header for row in range(len(head)) if (header := _one_row(head, row, mapping, named=True))]
    if not any(2 * len(header.names) > filled(head[header.first_row]) for header in found):  # a title may say "Time"
        found += [header for row in range(len(head)) if (header := _one_row(head, row, mapping, named=False))]
    if not found:
        if len(head) < 2 or any(_role(cell) == "time" for cell in head[-1]):
            raise InputError(where, "it has no rows of data", "Export it again.")
        return _untimed(where, head, mapping)
    header = max(found, key=lambda header: filled(header.names))
    for role, name in (("tag", mapping.tag_column), ("value", mapping.value_column)):
        if name in header.names:
            header.roles[role] = header.names.index(str(name))
    if "value" not in header.roles or not {"tag", "device"} & set(header.roles):
        header.roles = _wide_roles(header.roles)
        if "device" in header.roles and _numbers_the_rows(head[header.first_row :], header):
            del header.columns[header.roles.pop("device")]
    not_channels = {header.time, *header.roles.values()}
    header.columns = {index: column for index, column in header.columns.items() if index not in not_channels}
    return header


def _untimed(where: object, head: TextRows, mapping: Mapping) -> Header:
    """A table with no row of names, or with no column that is known to be its time."""
    (row, names), first_row = likely_names(head), first_row_of_values(head)
    if first_row is None:
        cause = f"no header with numbers under it is found; it begins {some(head[0])}"
        raise InputError(where, cause, "Export it as a table, with a row of names and a row for each time.")
    units = {} if row is None else _units_among(head[row + 1 : first_row])
    names, columns = named_columns(head, row, first_row, names, units)
    time = names.index(mapping.time_column) if mapping.time_column and mapping.time_column in names else None
    if time is None and mapping.time_column:
        cause = f"it has no column {mapping.time_column!r}"
        raise InputError(where, cause, f"Set `time_column` to one of {some(names, 12)}.")
    if time is None and row is None and mapping.time_column is None:
        cause = f"no header is found; it begins {some(head[0])}"
        raise InputError(where, cause, f"Add a row of names. Or: {MAPPING_REMEDY} Its columns are {some(names, 2)}.")
    if mapping.time_column is None and (name := next((name for name in names if _role(name) == "time"), None)):
        remedy = 'Export it with times, or if no row is absent, set `time_column = ""` and `rate` in a --mapping file.'
        raise InputError(where, f"its first rows have no times under {name!r}", remedy)
    if time is None and not mapping.rate:
        remedy = "Set `time_column` in a --mapping file, or if it has none, give --rate and --start."
        raise InputError(where, f"no time column is found among {some(names)}", remedy)
    if mapping.time_column is None and (name := _may_be_time(head[first_row:], names)) is not None:
        remedy = f'In a --mapping file, set `time_column` to {name!r}, or to "" to count the rows.'
        raise InputError(where, f"no time column is found, but {name!r} rises as times do", remedy)
    columns = {index: column for index, column in columns.items() if index != time}
    return Header(names=names, first_row=first_row, time=time, columns=columns)


def _may_be_time(rows: TextRows, names: Sequence[str]) -> str | None:
    """A column of no known meaning that rises, and does not just number the rows."""
    siblings = Siblings.of(names)
    for index, name in enumerate(names[:_TIME_WITHIN]):
        values = None if meaning_of(name, siblings) else rising(rows, index)
        if values is not None and not set(values[1:] - values[:-1]) <= {1} and values[-1] > values[0]:
            return name
    return None


def _wide_roles(roles: dict[str, int]) -> dict[str, int]:
    """A table with no value column has a column for each channel, and its rows may name their PMU."""
    device = {"device": roles.get("tag", roles.get("device"))}
    kept = {role: roles.get(role) for role in ("date", "milliseconds", "fraction")} | device
    return {role: index for role, index in kept.items() if index is not None}


def _numbers_the_rows(rows: TextRows, header: Header) -> bool:
    """Whether a column called ID counts rows. PMUs' numbers recur, or else the times do."""
    assert header.time is not None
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
    rows = [row for row in range(top + 3, len(head)) if time < len(head[row]) and is_datum(head[row][time])]
    if rows[:1] == [top + 3] and 2 * sum(map(is_datum, head[top + 3])) <= filled(head[top + 3]):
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
    names = list(head[row][: max(filled_width(head[row]), 0 if named else filled_width(head[-1]))])
    if not named and row and is_unit_row(names):
        return None
    if len(names) < 2 or (is_datum(names[0]) and names[0] != mapping.time_column):
        return None
    if 2 * sum(map(is_datum, names[:50])) > len(names[:50]) and not any(_role(name) == "time" for name in names[:1]):
        return None
    roles = {role: index for index, name in reversed(list(enumerate(names))) if (role := _role(name))}
    time = roles.pop("time") if "time" in roles else roles.pop("date", None)
    if mapping.time_column in names:
        time = names.index(str(mapping.time_column))
    if (time := time if named else _time_by_values(head[row + 1 : row + 40], names)) is None:
        return None
    below = (r for r in range(row + 1, min(row + 40, len(head))) if time < len(head[r]) and is_datum(head[r][time]))
    if (first_row := next(below, None)) is None:
        return None
    while first_row > row + 1 and any(is_datum(cell) and cell.count(" ") < 3 for cell in head[first_row - 1][1:50]):
        first_row -= 1  # values with a bad stamp are counted with the rest; a description may pass for a date
    unit_of = _units_among(head[row + 1 : first_row])
    names, columns = named_columns(head, row, first_row, names, unit_of)
    remark = match[1] if (match := _BRACKETS.search(names[time])) else unit_of.get(time) or names[time]
    roles = {role: index for role, index in roles.items() if index != time}
    return Header(names=names, first_row=first_row, time=time, roles=roles, columns=columns, time_remark=remark)


def _time_by_values(below: TextRows, names: Sequence[str]) -> int | None:
    first = next((row for row, cells in enumerate(below) if any(map(is_datum, cells[:_TIME_WITHIN]))), None)
    if first is None:
        return None
    if any(":" in cells[0] and is_datum(cells[0]) for cells in below[first : first + 5] if cells):
        return 0
    places = (*range(min(len(names), _TIME_WITHIN)), len(names) - 1)
    return next((place for place in places if holds_times(names[place], below[first:], place)), None)


def _units_among(rows: TextRows) -> dict[int, str]:
    """By column, from the first of the rows that is mostly units."""
    cells = [cell.strip("()[]") for cell in next(filter(is_unit_row, rows), ())]
    return {index: cell for index, cell in enumerate(cells) if cell.strip("-")}


def _role(name: str) -> str | None:
    if len(name) > 60:
        return None
    plain = re.sub(r"[\W_]", "", _BRACKETS.sub("", name).lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)
