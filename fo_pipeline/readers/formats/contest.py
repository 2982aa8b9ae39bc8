"""The text folders of the 2021 IEEE-NASPI Oscillation Source Location Contest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.notes import some
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.delimited import TextTable
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.header import find_header
from fo_pipeline.readers.tables.rows import ReadContext, RowReader

FILES = {"busvolmag": "vm", "busvolang": "va", "lincurmag": "im", "lincurang": "ia"}


def contest_variable(item: InputFile) -> str | None:
    stem = item.plain_path.stem.lower()
    return next((variable for name, variable in FILES.items() if stem.endswith(name)), None)


def contest_streams(context: ReadContext, items: Mapping[str, InputFile]) -> list[Stream]:
    """A line's current is a terminal at its first bus, with that bus's voltage; a bus with no current is one too."""
    streams = {variable: _stream(context, item) for variable, item in items.items()}
    if absent := [name for name, variable in FILES.items() if variable not in streams]:
        context.notes.warn(f"the folder has no {some(absent)}")
    buses = {_parts(column)[0] for name in ("vm", "va") if name in streams for column in streams[name].columns}
    at_bus: dict[str, dict[Terminal, None]] = defaultdict(dict)
    currents: list[str] = [name for name in ("im", "ia") if name in streams]
    copies = set.intersection(*(_copies(streams[name]) for name in currents)) if currents else set()
    for name in currents:
        for terminal in _wire_lines(context, streams[name], name, buses, copies):
            at_bus[terminal.site][terminal] = None
    for name in streams.keys() & {"vm", "va"}:
        for index, column in enumerate(streams[name].columns):
            bus = _parts(column)[0]
            streams[name].columns[index] = _stated(column, name, tuple(at_bus.get(bus) or [Terminal(bus, bus)]))
    return [streams[variable] for variable in FILES.values() if variable in streams]


def _stream(context: ReadContext, item: InputFile) -> Stream:
    table = TextTable(item, context.mapping, context.notes)
    header = find_header(item, table.head, context.mapping)
    (stream,) = RowReader(replace(context, where=item), table, header).streams()
    stream.columns = [replace(column, scope=item.plain_path.stem) for column in stream.columns]
    return stream


def _parts(column: Column) -> list[str]:
    return [part.strip() for part in column.name.strip("'").split("|")]


def _stated(column: Column, variable: str, terminals: tuple[Terminal, ...]) -> Column:
    return replace(
        column, meaning=Meaning(variable), unit="pu" if variable[1] == "m" else "degree", terminals=terminals
    )


def _copies(stream: Stream) -> set[int]:
    """Columns that repeat an earlier one, in name and in every value that both have."""
    first: dict[str, int] = {}
    pairs = [(first.setdefault(column.name, index), index) for index, column in enumerate(stream.columns)]
    return {
        index
        for earlier, index in pairs
        if earlier != index
        and not any((np.abs(np.diff(record.values([earlier, index]), axis=0)) > 0).any() for record in stream.records)
    }


def _wire_lines(
    context: ReadContext, stream: Stream, variable: str, buses: set[str], copies: set[int]
) -> list[Terminal]:
    terminals: list[Terminal] = []
    for index, column in enumerate(stream.columns):
        if index in copies:  # a second terminal would count the line's energy twice
            stream.columns[index] = replace(column, name=f"{column.name} (repeated)", meaning=IGNORED)
            continue
        if len(parts := _parts(column)) != 5:
            cause = f"{column.key!r} is not from|name|to|name|circuit"
            raise InputError(context.where, cause, "Check that the file is as the contest published it.")
        near, _, far, _, circuit = parts
        if buses and near not in buses:
            context.notes.warn(f"bus {near} has a current and no voltage")
        name = f"{near}-{far}-{circuit}"
        if repeats := sum(terminal.name.partition(" #")[0] == name for terminal in terminals):
            name, column = f"{name} #{repeats + 1}", replace(column, name=f"{column.name} #{repeats + 1}")
        terminals.append(Terminal(name, near, far))
        stream.columns[index] = _stated(column, variable, (terminals[-1],))
    return terminals
