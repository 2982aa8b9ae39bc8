"""Find the channels in someone else's store: an array for each variable, a group for each PMU, or tagged rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import zarr

from fo_pipeline.archive.foreign.arrays import ArraySeries
from fo_pipeline.archive.foreign.stamps import StoredStamps, decoded, zone_offset_ns
from fo_pipeline.archive.foreign.time_axis import CountedAxis, TimeAxis, stamped_axes
from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.limits import MAX_COLUMNS
from fo_pipeline.channels.mapping import Mapping, TerminalRule
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.channels.notes import Notes, some, stamp_text
from fo_pipeline.channels.terminals import site_of
from fo_pipeline.channels.understanding import Slot
from fo_pipeline.errors import InputError
from fo_pipeline.recording import VARIABLES, label_text
from fo_pipeline.times import instant, nanoseconds

_USUAL_NAMES = {
    "time": ("time", "timestamp", "timestamps", "times", "datetime", "ts", "t", "utc"),
    "terminal": ("terminal", "pmu", "pmu_name", "pmu_id", "device"),
    "site": ("site", "substation", "station", "bus"),
    "toward": ("toward", "to_bus", "far_end"),
    "tags": ("tag", "tags", "channel", "channels", "channel_name", "signal", "name", "names"),
    "units": ("units", "unit"),
    "kind": ("variable", "kind", "quantity", "type"),
    "start": ("start", "start_time", "t0"),
    "rate": ("rate", "frame_rate", "sample_rate", "sampling_rate", "fps"),
}
_FEWEST_ROWS = 30  # of a channel: a shorter array with such a name holds a rating or a base
_LABEL_ROLES = ("terminal", "site", "toward", "tags", "units", "kind")


class StoreLayout:
    """The store's columns.

    Attributes:
        eras: the columns at their first rate, and again for each time that a rate changed.
        series: all that hold them.
        sites: what its groups say of their PMUs.
    """

    def __init__(self, objects: Objects, root: zarr.Group, mapping: Mapping, notes: Notes) -> None:
        self._objects, self._mapping, self._where, self._notes = objects, mapping, objects.url, notes
        self._groups, self._timelines = {"": root}, dict[str, Sequence[TimeAxis]]()
        self._arrays: dict[str, dict[str, zarr.Array]] = defaultdict(dict)
        for path, member in sorted(root.members(max_depth=None), key=lambda pair: pair[0]):
            if isinstance(member, zarr.Group):
                self._groups[path] = member
            else:
                self._arrays[path.rpartition("/")[0]][member.basename] = member
        self._check_named_arrays()
        self.sites: dict[str, TerminalRule] = {}
        found = [pair for path in list(self._arrays) for pair in self._group_columns(path)]
        self.series = [one for _, series in found for one in series]
        self.eras = [
            [
                Slot(column, series[: era + 1][-1], index)
                for columns, series in found
                for index, column in enumerate(columns)
            ]
            for era in range(max((len(series) for _, series in found), default=0))
        ]
        if not found:
            names = some([array.path for arrays in self._arrays.values() for array in arrays.values()], 8)
            remedy = "Set `time` under [zarr] in a --mapping file, or `start` and `rate` if it has no time axis."
            raise InputError(self._where, f"no arrays over time are found among {names or 'its contents'}", remedy)

    def _check_named_arrays(self) -> None:
        rule, present = self._mapping.zarr, {name for arrays in self._arrays.values() for name in arrays}
        present |= {
            name for arrays in self._arrays.values() for array in arrays.values() for name in _dims(array) if name
        }
        present |= {name for group in self._groups.values() for name in group.attrs}
        named = [*rule.model_dump(exclude={"group", "variables"}).values(), *rule.variables.values()]
        if absent := [name for name in named if name and name not in present]:
            cause = f"the mapping names {some(absent)}, which it does not have"
            raise InputError(self._where, cause, f"Choose among {some(sorted(map(str, present)), 12)}.")

    def _named(self, role: str, among: Any) -> Any:
        """The array or attribute with a role, by the mapping's name for it or by a usual one."""
        given = getattr(self._mapping.zarr, role, None)
        lower = {str(name).lower(): name for name in among}
        return next(
            (
                among[lower[name.lower()]]
                for name in ([given] if given else _USUAL_NAMES[role])
                if name.lower() in lower
            ),
            None,
        )

    def _time_array(self, path: str) -> zarr.Array | None:
        """A group's own, or that of the nearest group above it."""
        vectors = {name: array for name, array in self._arrays.get(path, {}).items() if array.ndim == 1}
        dated = (a for a in vectors.values() if a.dtype.kind == "M" or " since " in str(a.attrs.get("units")))
        if (array := self._named("time", vectors)) is None and (array := next(dated, None)) is None:
            return self._time_array(path.rpartition("/")[0]) if path else None
        if array.dtype.kind not in "Mfiu":
            raise InputError(self._where, f"{array.path!r} holds text, not times", "Store it as CF time.")
        return array

    def _timeline(self, path: str, time: zarr.Array | None, length: int) -> Sequence[TimeAxis]:
        if time is not None:
            if time.path not in self._timelines:
                self._timelines[time.path] = stamped_axes(StoredStamps(self._where, time, self._mapping))
            return self._timelines[time.path]
        attributes = {**self._groups[""].attrs, **self._groups[path].attrs}
        start = self._mapping.start or self._named("start", attributes)
        rate = self._named("rate", attributes) or self._mapping.rate
        if not isinstance(start, str) or not isinstance(rate, int | float) or length < 2:
            return []
        start_ns = nanoseconds(instant(start))
        shift = 0 if pd.Timestamp(start).tzinfo else zone_offset_ns(self._where, self._mapping)
        return [CountedAxis(self._where, start_ns - shift, rate, length)]

    def _group_columns(self, path: str) -> Iterator[tuple[list[Column], list[ArraySeries]]]:
        time, arrays = self._time_array(path), self._arrays[path]
        numeric = {n: a for n, a in arrays.items() if a.dtype.kind in "fiub" and a.ndim in (1, 2) and a is not time}
        length = time.shape[0] if time is not None else max((max(a.shape) for a in numeric.values()), default=0)
        axes = self._time_axes(numeric, time, length)
        if not axes or not (timelines := self._timeline(path, time, length)):
            return
        variables = self._variables({name: numeric[name] for name in axes})
        attributes = self._groups[path].attrs
        site, toward = (label_text(self._named(role, attributes)) or None for role in ("site", "toward"))
        self.sites[path] = TerminalRule(site=site, toward=toward)
        for name, axis in axes.items():
            array = arrays[name]
            if array.ndim == 2:
                columns = self._columns(path, name, axis, variables.get(name), has_variables=bool(variables))
            else:
                meaning = Meaning(variables[name]) if name in variables else None
                columns = [Column(name=name, scope=path, meaning=meaning, unit=_unit(array))]
            eras = (ArraySeries(self._objects, array, axis, timeline) for timeline in timelines)
            if series := [one for one in eras if one.spans[0][0] < one.spans[0][1]]:
                if array.shape[axis] < length:
                    end = stamp_text(series[-1].clock.time(series[-1].spans[0][1]))
                    self._notes.warn(f"{path or name!r} is shorter than its time axis: it is read as ending at {end}")
                yield columns, series

    def _time_axes(self, arrays: dict[str, zarr.Array], time: zarr.Array | None, length: int) -> dict[str, int]:
        """By array, the axis that is time. An array is shorter once its PMU is retired, and longer during an append."""
        dimension = None if time is None else _dims(time)[0]
        across = {min(array.shape) for array in arrays.values() if array.ndim == 2}  # how long labels are
        siblings, mapped = (
            Siblings.of(list(arrays)),
            {*self._mapping.zarr.variables.values(), self._mapping.zarr.values},
        )
        mapped |= {key.rpartition("/")[2] for key in self._mapping.channels}
        found = {}
        for name, array in arrays.items():
            if dimension and all(_dims(array)):
                axes = [axis for axis, each in enumerate(_dims(array)) if each == dimension]
            elif length in array.shape:
                axes = [axis for axis, size in enumerate(array.shape) if size == length]
            else:
                is_channel = name in mapped or name in VARIABLES or meaning_of(name, siblings, _unit(array))
                is_long = max(array.shape) > (_FEWEST_ROWS if is_channel else MAX_COLUMNS)
                axes = [int(np.argmax(array.shape))] if is_long and max(array.shape) not in across else []
            if len(axes) == 1:
                found[name] = axes[0]
        return found

    def _variables(self, arrays: dict[str, zarr.Array]) -> dict[str, str]:
        """By array, the variable that it holds: as the mapping says, or as its name does."""
        chosen = {name: name for name in VARIABLES if name in arrays}
        chosen |= {str(variable): name for variable, name in self._mapping.zarr.variables.items()}
        likely: dict[str, list[str]] = defaultdict(list)
        siblings = Siblings.of(list(arrays))
        for name, array in arrays.items():
            meaning = meaning_of(name, siblings, _unit(array))
            if array.ndim == 2 and meaning and meaning.variable in VARIABLES and not meaning.phase:
                likely[meaning.variable] += [] if name in (*chosen.values(), self._mapping.zarr.values) else [name]
        for variable, names in likely.items():
            if variable not in chosen and len(names) > 1:
                remedy = f"Set `{variable}` under [zarr.variables] in a --mapping file."
                raise InputError(self._where, f"{some(names)} could each be {variable}", remedy)
            if names:
                chosen.setdefault(variable, names[0])
        return {name: variable for variable, name in chosen.items() if name in arrays}

    def _columns(self, path: str, name: str, time_axis: int, variable: str | None, has_variables: bool) -> list[Column]:
        """A row for each terminal if the array is one variable's; otherwise a row for each tagged channel."""
        array = self._arrays[path][name]
        if variable is None and has_variables and name != self._mapping.zarr.values:
            return [Column(name=name, scope=path, meaning=IGNORED if meaning_of(name, Siblings.of([])) else None)]
        count, labels = array.shape[1 - time_axis], self._labels(path, array, 1 - time_axis)
        units = labels["units"] or [_unit(array)] * count
        if variable is None and not (labels["terminal"] and labels["kind"]):
            tags = labels["tags"] or [f"{name}/{row}" for row in range(count)]
            return [Column(name=tag, scope=path, unit=unit) for tag, unit in zip(tags, units, strict=True)]
        terminals = _terminals(labels, count)
        if variable and len({terminal.name for terminal in terminals}) < count:
            raise InputError(self._where, "two terminals have the same name", "Give each terminal its own name.")
        meaning, names = (Meaning(variable), [name] * count) if variable else (None, labels["kind"])
        return [
            Column(name=kind, scope=terminal.name, meaning=meaning, unit=unit, terminals=(terminal,))
            for terminal, kind, unit in zip(terminals, names, units, strict=True)
        ]

    def _labels(self, path: str, array: zarr.Array, axis: int) -> dict[str, list[str]]:
        """By role, the labels along an axis, from arrays beside this one or from attributes."""
        count, dimension = array.shape[axis], _dims(array)[axis]
        if count > MAX_COLUMNS:
            raise InputError(self._where, f"{array.path!r} has over the limit of {MAX_COLUMNS:,} channels", "Split it.")
        attributes = {**self._groups[path].attrs, **array.attrs}
        beside: dict[str, Any] = {n: v for n, v in attributes.items() if isinstance(v, list) and len(v) == count}
        beside |= {
            n: a for n, a in self._arrays[path].items() if a.shape == (count,) and _dims(a)[0] in (dimension, None)
        }
        labels = {role: self._texts(self._named(role, beside)) for role in _LABEL_ROLES}
        labels["tags"] = labels["tags"] or self._texts(beside.get(str(dimension)))
        return labels

    def _texts(self, labels: zarr.Array | list[Any] | None) -> list[str]:
        if isinstance(labels, zarr.Array):
            labels = np.ravel(decoded(self._where, labels, slice(None))).tolist()
        return [label_text(label) for label in labels or ()]


def _terminals(labels: dict[str, list[str]], count: int) -> list[Terminal]:
    names = labels["terminal"] or labels["tags"] or labels["site"] or list(map(str, range(count)))
    rows = zip(names, labels["site"] or [""] * count, labels["toward"] or [""] * count, strict=True)
    return [Terminal(name, site or site_of(name) or name, toward) for name, site, toward in rows]


def _dims(array: zarr.Array) -> tuple[str | None, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(names or [None] * array.ndim)


def _unit(array: zarr.Array) -> str:
    return next((unit for name in _USUAL_NAMES["units"] if isinstance(unit := array.attrs.get(name), str)), "")
