"""A table in which each tag, or each PMU, has a time column of its own. Its rows need not line up."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.frame_clock import unix_unit
from fo_pipeline.readers.tables.cells import TextRows, is_datum, rising
from fo_pipeline.readers.tables.header import Header

_TIME_WORD = re.compile(r"(?i)[\W_]*((date[ _]?)?time[ _]?(stamps?)?|(?<![a-z])ts?(?=[\W\d_]*$))[\W\d_]*")
_NAMELESS = re.compile(r"(?i)(values?|unnamed)?[\W\d_]*")


def headers_by_time(header: Header, head: TextRows) -> list[Header]:
    """A header for each time column, with the columns after it, or those before it if values begin the row."""
    if header.time is None:
        return [header]
    rows = head[header.first_row :]
    others = {
        index for index in range(len(header.names)) if index != header.time and index not in header.roles.values()
    }
    times = sorted({header.time, *(index for index in others if _is_time_too(header, rows, index))})
    roles = {time: _roles_beside(header, time) for time in times}
    taken = {*times, *(index for own in roles.values() for role, index in own.items() if role != "value")}
    values = {*header.columns, *(own["value"] for own in roles.values() if "value" in own)} - taken
    if len(times) == 1 or not values:
        return [header]
    if min(values) < times[0] and max(values) < times[-1]:
        edges = [-1, *times]
    else:
        times = [times[0], *(b for a, b in pairwise(times) if not _is_spare(header.names, a, b, values))]
        edges = [-1, *times[1:], len(header.names)]
    groups = [[index for index in range(low + 1, high) if index in values] for low, high in pairwise(edges)]
    return [
        replace(header, time=time, roles=roles[time], columns=_columns(header, time, group))
        for time, group in zip(times, groups, strict=True)
        if group
    ]


def _is_spare(names: list[str], before: int, time: int, values: set[int]) -> bool:
    """As the time of arrival is, right after that of measurement. It is not if a tag's values were left out there."""
    if any(index in values for index in range(before, time)) or names[time] == names[before]:
        return False
    following = "".join(names[time + 1 : time + 2])
    return _TIME_WORD.sub(" ", names[time]).strip() not in following


def _is_time_too(header: Header, rows: TextRows, index: int) -> bool:
    assert header.time is not None
    name, first_name = header.names[index], header.names[header.time]
    if name and name == first_name:
        return True
    cell = next((row[index] for row in rows if index < len(row) and row[index]), "")
    if ":" in cell:
        return is_datum(cell)
    if name and not _TIME_WORD.search(name) and not name.startswith(f"{first_name}."):
        return False
    if not cell:  # a tag that has no rows, or none yet
        return bool(name)
    own, first = rising(rows, index), rising(rows, header.time)
    if own is None or first is None or own[-1] == own[0] or unix_unit(own[0]) != unix_unit(first[0]):
        return False
    return bool(1 / 20 < (own[-1] - own[0]) / max(first[-1] - first[0], 1e-12) < 20)  # PMUs' rates differ by less


def _roles_beside(header: Header, time: int) -> dict[str, int]:
    """A date, a tag or a quality may be repeated with each time column."""
    assert header.time is not None
    names, shift = [re.sub(r"[\W\d_]+$", "", name) for name in header.names], time - header.time
    return {
        role: index + shift if 0 <= index + shift < len(names) and names[index + shift] == names[index] else index
        for role, index in header.roles.items()
    }


def _columns(header: Header, time: int, group: list[int]) -> dict[int, Column]:
    """A tag's name may stand over its times, and nothing or `Value` over its values."""
    columns = {index: header.columns[index] for index in group if index in header.columns}
    tag = _TIME_WORD.sub(" ", header.names[time]).strip()
    if tag and time + 1 in columns and _NAMELESS.fullmatch(columns[time + 1].name):
        columns[time + 1] = replace(columns[time + 1], name=tag, repeat=1)
    return columns
