"""Find the recording in a workspace: arrays over a vector of times, or tables that hold their own."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.notes import some
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.matlab.columns import ArrayColumns, labels_for
from fo_pipeline.readers.formats.matlab.loading import variables_in
from fo_pipeline.readers.formats.matlab.tables import ArrayTable, table_of_frame
from fo_pipeline.readers.formats.matlab.workspace import MatArray, Workspace, workspace_of
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.tables.cells import is_datum
from fo_pipeline.readers.tables.header import Header, find_header
from fo_pipeline.readers.tables.rows import ReadContext, RowReader

_TIME = re.compile(r"(?i)(.*_)?(t|tt|ts|tout|tvec|utc|soc|sec(ond)?s)(_.*|\d*)|.*(time|datenum).*")
_RATE = re.compile(r"(?i)f_?s|fps|((sampl(e|ing)|frame|data|report(ing)?)_?)?rate|sampl(e|ing)_?freq(uency)?")
_STEP = re.compile(r"(?i)dt|ts|t_?step|time_?step|sampl(e|ing)_?(time|period|interval)")
_START = re.compile(r"(?i)t0|start(_?(time|utc))?|t_?start")
_PLAIN_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d|\d\d-[A-Za-z]{3}-\d{4} ")  # no doubt of day and month
_FEWEST_ROWS = 10  # a shorter array holds ratings or numbers of buses
_Timed = dict[MatArray, np.ndarray | None]  # arrays and their times, unless their rows are to be counted


def matlab_streams(context: ReadContext, item: InputFile) -> list[Stream]:
    variables, is_zoned = variables_in(item, context.spool.folder())
    return _Finder(context, workspace_of(variables), is_zoned).streams()


class _Finder:
    def __init__(self, context: ReadContext, workspace: Workspace, is_zoned: bool) -> None:
        self._context, self._workspace, self._is_zoned = context, workspace, is_zoned
        self._long = [one for one in workspace.numbers if max(one.value.shape) >= _FEWEST_ROWS]
        self._used: set[tuple[str, ...]] = set()
        self._time_places: dict[MatArray, int] = {}  # of matrices that hold their own times
        self._faults: list[InputError] = []

    def streams(self) -> list[Stream]:
        times = self._time_vectors()
        self._used |= {one.path for one in times}
        timed: _Timed = {}
        vectors = {one: one.value.ravel() for one in times}
        for array in self._long:
            if array.path not in self._used and (time := _time_for(array, times)):
                timed[_along_rows(array, time.value.size)] = vectors[time]
        streams = self._over(timed) + self._of_tables()
        if not streams:
            streams = self._over(self._by_first_column() or self._by_rate())
        if not streams:
            raise self._refusal()
        unused = [one.dotted for one in (*self._long, *self._workspace.tables) if one.path not in self._used]
        if unused := unused + self._workspace.others:
            self._context.notes.warn(f"left out, as they are no vectors or matrices over its times: {some(unused, 12)}")
        return streams

    def _time_vectors(self) -> list[MatArray]:
        given = self._context.mapping.time_column
        long_texts = (one for one in self._workspace.texts if one.value.size >= _FEWEST_ROWS)
        vectors = [one for one in (*self._long, *long_texts) if min(one.value.shape) == 1]
        if given is not None:
            return [one for one in vectors if given in (one.name, one.dotted)]
        return [one for one in vectors if _holds_times(one)]

    def _over(self, timed: _Timed) -> list[Stream]:
        """Arrays that share their times are one table."""
        context = self._context
        if sum(array.value.shape[1] for array in timed) > MAX_COLUMNS:
            raise InputError(context.where, f"it has more than the limit of {MAX_COLUMNS:,} columns", "Split it.")
        columns, streams = ArrayColumns(list(timed), self._workspace, context.mapping, context.notes), []
        groups: dict[object, list[MatArray]] = defaultdict(list)
        for array, times in timed.items():
            groups[len(array.value), id(times)].append(array)
        for arrays in groups.values():
            pairs, times = (
                [pair for array in arrays for pair in columns.of(array, self._time_places.get(array))],
                timed[arrays[0]],
            )
            names = [column.key for column, _ in pairs] + ["time"] * (times is not None)
            values = [values for _, values in pairs] + ([] if times is None else [times])
            by_index = {index: column for index, (column, _) in enumerate(pairs)}
            header = Header(names=names, first_row=1, time=None if times is None else len(pairs), columns=by_index)
            table = ArrayTable([names], values, is_zoned=self._is_zoned)
            streams += RowReader(self._started(arrays[0], times), table, header).streams()
            self._used |= {array.path for array in arrays}
        return streams

    def _started(self, array: MatArray, times: np.ndarray | None) -> ReadContext:
        """With the start that the workspace gives for times that count from zero."""
        context = self._context
        is_dated = times is not None and (times.dtype.kind in "MO" or (times.dtype.kind != "m" and times[0] > 7e5))
        if context.mapping.start or is_dated:
            return context
        for one in self._single(_START, array):
            with suppress(ValueError, OverflowError):
                if one.value.dtype.kind == "M" or _PLAIN_STAMP.match(str(one.value.item())):
                    start = pd.Timestamp(one.value.flat[0], tz="UTC" if self._is_zoned else None).isoformat()
                    context.notes.fact(f"its seconds count from {start}, as {one.dotted!r} says")
                    return replace(context, mapping=context.mapping.model_copy(update={"start": start}))
        return context

    def _single(self, name: re.Pattern[str], array: MatArray) -> list[MatArray]:
        """The single values of such a name, nearest first."""
        every = (*self._workspace.numbers, *self._workspace.texts)
        found = [one for one in every if one.value.size == 1 and name.fullmatch(one.name) and array.is_beside(one)]
        return sorted(found, key=array.nearness, reverse=True)

    def _of_tables(self) -> list[Stream]:
        found = []
        for array, table in self._tables():
            where = f"{self._context.where}, {array.dotted!r}"
            try:
                header = find_header(where, table.head, self._context.mapping)
            except InputError as error:
                self._faults.append(error)
                continue
            if header.time is not None or not isinstance(array.value, np.ndarray):
                found.append((array, RowReader(replace(self._context, where=where), table, header).streams()))
                self._used.add(array.path)
        depth = min((array.nearness(other) for array, _ in found for other, _ in found[:1]), default=0)
        for array, streams in found:
            scope = array.pmu or (".".join(array.path[depth:]) if len(found) > 1 else "")
            for stream in streams:
                stream.columns = [replace(column, scope=column.scope or scope) for column in stream.columns]
        return [stream for _, streams in found for stream in streams]

    def _tables(self) -> Iterator[tuple[MatArray, ArrayTable]]:
        """Tables; matrices under their headers, as `importdata` leaves them; and cells, as `readcell` does."""
        workspace = self._workspace
        yield from ((one, table_of_frame(one.value, is_zoned=self._is_zoned)) for one in workspace.tables)
        grids = [one for one in workspace.texts if min(one.value.shape) > 1]
        for array in (_along_rows(one) for one in self._long if one.path not in self._used):
            rows, width = array.value.shape
            if width == 1 or array.value.dtype.kind == "c":
                continue
            labels, columns = labels_for(array, width, workspace), list(array.value.T)
            top = [labels[role] for role in ("names", "types", "units") if role in labels] if "names" in labels else []
            for grid in (one for one in grids if one.path[:-1] == array.path[:-1]):
                if grid.value.shape[1] == width and len(grid.value) < _FEWEST_ROWS:
                    top = grid.value.tolist()
                elif grid.value.shape[1] == width + 1 and len(grid.value) > rows:  # the stamps stayed text
                    top, columns = grid.value[:-rows].tolist(), [grid.value[-rows:, 0], *columns]
                    self._used.add(grid.path)
            if top:
                yield array, ArrayTable(top, columns)
        for grid in grids:
            if len(grid.value) >= _FEWEST_ROWS and grid.path not in self._used:
                yield grid, ArrayTable([], list(grid.value.T))

    def _by_first_column(self) -> _Timed:
        """Matrices whose first column steps evenly, or is the one that the mapping names."""
        timed: _Timed = {}
        given = self._context.mapping.time_column
        for array in (_along_rows(one) for one in self._long if min(one.value.shape) > 1):
            names = [f"{array.name}({number + 1})" for number in range(array.value.shape[1])]
            place = names.index(given) if given in names else 0
            if given in names or (given is None and _steps_as_time(array.value[:, 0])):
                timed[array], self._time_places[array] = array.value[:, place].real, place
                self._context.notes.fact(f"{names[place]!r} is taken to be the time")
        return timed

    def _by_rate(self) -> _Timed:
        """The longest arrays, at the rate that the workspace or the user gives."""
        longest = max((max(one.value.shape) for one in self._long), default=0)
        timed: _Timed = {}
        seconds: dict[float, np.ndarray] = {}
        for array in (_along_rows(one) for one in self._long if max(one.value.shape) == longest):
            rates = [
                float(one.value.item()) ** power
                for name, power in ((_RATE, 1), (_STEP, -1))
                for one in self._single(name, array)
                if one.value.dtype.kind in "fiu" and one.value.item() > 0
            ]
            if rates and self._context.mapping.time_column is None:
                self._context.notes.fact(f"its rows are counted at its own rate of {rates[0]:g} a second")
                timed[array] = seconds.setdefault(rates[0], np.arange(longest) / rates[0])
            elif self._context.mapping.rate and not self._context.mapping.time_column:
                timed[array] = None
        return timed

    def _refusal(self) -> InputError:
        if self._faults or not self._long:
            remedy = "Save the measurements as vectors, matrices or a table, with a row for each time."
            return next(iter(self._faults), InputError(self._context.where, "it holds no long arrays", remedy))
        shapes = [f"{one.dotted} {'x'.join(map(str, one.value.shape))}" for one in self._long]
        remedy = "Give --rate, or in a --mapping file set `time_column` to an array, or to a column such as data(1)."
        return InputError(self._context.where, f"no times are found among {some(shapes, 12)}", remedy)


def _along_rows(array: MatArray, length: int | None = None) -> MatArray:
    """With time down its rows: the side of that length, or else the longer one."""
    return array if len(array.value) == (length or max(array.value.shape)) else replace(array, value=array.value.T)


def _holds_times(vector: MatArray) -> bool:
    values = vector.value.ravel()
    if values.dtype.kind == "O":
        return ":" in values[0] and is_datum(values[0])
    if values.dtype.kind in "Mm":
        return True
    is_named = values.dtype.kind in "fiu" and _TIME.fullmatch(vector.name)
    return bool(is_named and np.mean(values[1:] >= values[:-1]) > 0.9 and values[-1] > values[0])


def _steps_as_time(values: np.ndarray) -> bool:
    """Not as the numbers of rows do, nor as an angle that drifts."""
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        return False
    steps = np.diff(values.astype(np.float64))
    usual = np.median(steps)
    return bool(usual > 0 and usual != 1 and steps.min() >= 0 and np.mean(np.abs(steps / usual - 1) < 0.05) > 0.9)


def _time_for(array: MatArray, times: list[MatArray]) -> MatArray | None:
    """Of the vectors that are as long: the nearest, with most words of its name in common, as `ELM_t` has."""

    def rank(time: MatArray) -> tuple[int, int, bool]:
        words = (set(re.findall(r"[a-z]+|\d+", one.name.lower())) for one in (array, time))
        return array.nearness(time), len(set.intersection(*words)), time.value.dtype.kind in "MO"

    return max(
        (one for one in times if one.value.size in array.value.shape and array.is_beside(one)), key=rank, default=None
    )
