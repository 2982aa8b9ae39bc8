"""Put spooled rows on frames, whether their stamps are rounded, repeated, bunched, out of order or far off."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fo_pipeline.errors import InputError
from fo_pipeline.readers.grid import NO_TIME, NS, Grid, Span, merged
from fo_pipeline.readers.notes import Notes, counted
from fo_pipeline.readers.rates import counted_rate, fitted_grid, phase_of
from fo_pipeline.readers.spool import Record, Stream
from fo_pipeline.readers.zones import HOUR_NS

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 3000, 24
_STRAY_ROWS = 30  # so few rows, hours from all others, have a wrong stamp
_STRAY_HOURS = 5 * 8766  # and so have any number that are this far off
_HOURS_TO_1990 = 20 * 8766
_SPAN_BRIDGE = 9000


@dataclass(frozen=True)
class _Placed:
    record: Record
    span: Span
    frames_at: int | None  # where the rows' frames are in the spool; None if they simply count up through the span


class SpooledSeries:
    """The columns of a stream that share a rate."""

    def __init__(self, grid: Grid, columns: list[int]) -> None:
        self.grid, self.columns = grid, columns
        self.spans: list[Span] = []
        self.clashes = 0  # values met so far that an earlier row gave differently
        self._placed: list[_Placed] = []

    def place(self, record: Record, frames: np.ndarray) -> None:
        plain = bool((np.diff(frames) == 1).all() and frames[0] != NO_TIME)
        if len(used := frames if plain else np.sort(frames[frames != NO_TIME])):
            span = (int(used[0]), int(used[-1]) + 1)
            self._placed.append(_Placed(record, span, None if plain else record.spool.append(frames)))
            parts = np.split(used, np.flatnonzero(np.diff(used) > _SPAN_BRIDGE) + 1)
            self.spans = merged([*self.spans, *((int(part[0]), int(part[-1]) + 1) for part in parts)], _SPAN_BRIDGE)

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        result, filled_to = np.full((len(columns), stop - first), np.nan), first
        for placed in self._placed:
            low, high = max(first, placed.span[0]), min(stop, placed.span[1])
            if low >= high:
                continue
            if placed.frames_at is None and low >= filled_to:
                for column, row in zip(columns, result, strict=True):
                    placed.record.copy_column(column, low - placed.span[0], row[low - first : high - first])
            else:
                self._scatter(placed, columns, first, result)
            filled_to = max(filled_to, high)
        return result

    def _scatter(self, placed: _Placed, columns: Sequence[int], first: int, result: np.ndarray) -> None:
        record, at = placed.record, placed.frames_at
        frames = np.arange(*placed.span) if at is None else record.spool.load(at, np.empty(record.rows, np.int64))
        rows = np.flatnonzero((frames >= first) & (frames < first + result.shape[1]))[::-1]  # so that the first wins
        places = frames[rows] - first
        for target, values in zip(result, record.values(columns)[:, rows], strict=True):
            present = ~np.isnan(values)
            free = present & np.isnan(target[places])
            target[places[free]] = values[free]
            self.clashes += int(np.count_nonzero(present & (target[places] != values)))


def framed(where: object, streams: Sequence[Stream], notes: Notes) -> dict[Stream, list[SpooledSeries]]:
    _set_strays_aside(streams, notes)
    faults: Counter[str] = Counter()
    result = {stream: list(_series_of(where, stream, faults)) for stream in streams if stream.columns}
    for fault, count in faults.items():
        if count:
            (notes.warn if fault.startswith(("set aside", "placed by counting")) else notes.fact)(
                f"{counted(count, 'row')} {fault}"
            )
    if not any(result.values()):
        cause = "it has too few rows with values, or their stamps keep no steady rate"
        raise InputError(where, cause, "Export it at the PMU's own rate, with times to the millisecond.")
    return result


def _set_strays_aside(streams: Sequence[Stream], notes: Notes) -> None:
    hours = [_rows_by_hour(stream) for stream in streams]
    everything: Counter[int] = sum(hours, Counter())
    groups = [range(*span) for span in merged(((hour, hour + 1) for hour in everything), _STRAY_HOURS)]
    home = max(groups, key=lambda g: (g[-1] > _HOURS_TO_1990, sum(everything[hour] for hour in g)), default=range(0))
    count, example = 0, 0
    for stream, rows in zip(streams, hours, strict=True):
        few = min(_STRAY_ROWS, sum(number for hour, number in rows.items() if hour in home) // 4)
        clusters = (range(*span) for span in merged(((hour, hour + 1) for hour in rows), 1))
        stray = [hour for c in clusters if c[0] not in home or sum(rows[hour] for hour in c) <= few for hour in c]
        for record in stream.records if stray else ():
            times = record.times()
            if (off := np.isin(times // HOUR_NS, stray)).any():
                count, example = count + int(off.sum()), int(times[off][0])
                record.set_times(np.where(off, NO_TIME, times))
    if count:
        when = np.datetime_as_string(np.datetime64(example, "ns"), "s")
        notes.warn(f"{counted(count, 'row')} set aside for a stamp far from all others, such as {when}")


def _rows_by_hour(stream: Stream) -> Counter[int]:
    rows: Counter[int] = Counter()
    for times in stream.all_times():
        hours, counts = np.unique(times[times != NO_TIME] // HOUR_NS, return_counts=True)
        rows.update(dict(zip(hours.tolist(), counts.tolist(), strict=True)))
    return rows


def _series_of(where: object, stream: Stream, faults: Counter[str]) -> Iterator[SpooledSeries]:
    """A table may hold PMUs of several rates, the slower ones with blanks between their values."""
    rows = sum(record.rows for record in stream.records)
    columns = np.flatnonzero(stream.present).tolist()
    fullest = _fullest(stream)[0]
    usual = _clock(where, stream, None if stream.present[fullest] > 0.9 * rows else fullest)
    clocks: dict[tuple[Grid, int] | None, list[int]] = defaultdict(list)
    for column in columns:
        own = _clock(where, stream, column) if 20 <= stream.present[column] < 0.9 * rows else None
        clocks[own if own and (not usual or own[0].rate != usual[0].rate) else usual].append(column)
    for clock, members in clocks.items():
        if clock is None:
            faults["set aside for having no steady rate"] += int(stream.present[members].max())
            continue
        series, phase = SpooledSeries(clock[0], members), 0.0
        for record in stream.records:
            times = record.times()
            used = times != NO_TIME
            if len(clocks) > 1:
                used &= ~np.isnan(record.values(members)).all(axis=0)
            frames = np.full(record.rows, NO_TIME)
            if clock[1] and used.any():
                edges = record is stream.records[0], record is stream.records[-1]
                frames[used] = _counted_frames(times[used], *clock, edges, faults)
            elif used.any():
                frames[used], phase = _snapped_frames(record, members, used, clock[0], phase, faults)
            series.place(record, frames)
        if series.spans:
            yield series


def _clock(where: object, stream: Stream, column: int | None) -> tuple[Grid, int] | None:
    """The grid of all rows or of one column's, and the nanoseconds between bunches if rows come in bunches."""
    stamps, values = _first_rows(stream, column)
    if len(stamps) < 2:
        return None
    steps, differs = np.abs(np.diff(stamps)), (np.abs(np.diff(values, axis=1)) > 0).any(axis=0)
    crowded = steps <= np.mean(np.minimum(steps, np.quantile(steps, 0.999))) / 4
    bunches = counted_rate(stamps) if (crowded & differs).sum() > 0.2 * differs.sum() else None
    if bunches and _is_one_pmu(steps[crowded], values, *bunches):
        return Grid(float(bunches[0])), bunches[1]
    grid = fitted_grid(where, stamps)
    if bunches or (grid and np.mean((np.diff(np.rint(grid.positions(stamps))) == 0) & differs) > 0.3):
        remedy = "Export finer stamps, or if rows are of several PMUs, set `tag_column` in a --mapping file."
        raise InputError(where, "many rows share a stamp and differ in their values", remedy)
    return (grid, 0) if grid else None


def _first_rows(stream: Stream, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Stamps and values of the rows in which a column has a value, or of all rows for the fullest columns."""
    columns = _fullest(stream) if column is None else [column]
    stamps, values = np.empty(0, np.int64), np.empty((len(columns), 0))
    for record in stream.records:
        times, more = record.times(), record.values(columns)
        rows = np.flatnonzero((times != NO_TIME) & (column is None or ~np.isnan(more[0])))
        if len(rows) > _SAMPLE_ROWS and np.mean(np.diff(times[rows]) < 0) < 0.01:  # shuffled rows are all needed
            rows = rows[:_SAMPLE_ROWS]
        stamps, values = np.concatenate([stamps, times[rows]]), np.concatenate([values, more[:, rows]], axis=1)
        if len(stamps) >= _SAMPLE_ROWS:
            break
    return stamps, values


def _fullest(stream: Stream) -> list[int]:
    return np.argsort(-stream.present, kind="stable")[:_SAMPLE_COLUMNS].tolist()


def _is_one_pmu(steps_within: np.ndarray, values: np.ndarray, rate: int, period_ns: int) -> bool:
    """Rows under one stamp may be successive frames, or one frame of several PMUs."""
    if not steps_within.any() and abs(np.log10(period_ns) - round(np.log10(period_ns))) > 0.01:
        return False  # no rounding gives such stamps
    size = max(2, round(rate * period_ns / NS))
    near, far = (np.nan_to_num(np.abs(values[:, lag:] - values[:, :-lag])) for lag in (1, size))
    return not (np.median(near, axis=1) > 3 * np.quantile(far, 0.75, axis=1)).any()


def _snapped_frames(
    record: Record, columns: list[int], used: np.ndarray, grid: Grid, phase: float, faults: Counter[str]
) -> tuple[np.ndarray, float]:
    """Each row's nearest frame, and the phase of the stamps, which follows a clock that drifts."""
    positions = grid.positions(record.times()[used])
    if len(positions) > 100:
        phase += phase_of(positions[:: 7 if len(positions) > 2000 else 1] - phase)
        phase -= round(phase) if abs(phase) > 0.75 else 0
    frames = np.rint(positions - phase).astype(np.int64)
    if len(frames) > 1 and (np.diff(frames) <= 0).any():
        faults["in a bunch spread over the frames left empty"] += _spread(frames, record.values(columns[:200])[:, used])
        faults["out of order put in order"] += int(min((np.diff(frames) < 0).sum(), (np.diff(frames) > 0).sum()))
        faults["with a repeated stamp merged"] += len(frames) - len(np.unique(frames))
    return frames, phase


def _spread(frames: np.ndarray, values: np.ndarray) -> int:
    """Late rows that were stamped on arrival share a frame. Lay them out if they fill the hole beside them exactly."""
    steps, moved = np.diff(frames), 0
    copies = (steps == 0) & ~(np.abs(np.diff(values, axis=1)) > 0).any(axis=0)
    uneven = np.flatnonzero(steps != 1)
    for run in np.split(uneven, np.flatnonzero(np.diff(uneven) > 2) + 1):
        part = slice(run[0], run[-1] + 1)
        if steps[part].sum() == len(steps[part]) and steps[part].min() == 0 and not copies[part].any():
            even = frames[run[0]] + np.arange(len(steps[part]))
            moved, frames[part] = moved + int((frames[part] != even).sum()), even
    return moved


def _counted_frames(
    times: np.ndarray, grid: Grid, period_ns: int, edges: tuple[bool, bool], faults: Counter[str]
) -> np.ndarray:
    """Rows under one coarse stamp take the frames from it onward, provided that their number says which."""
    starts = np.flatnonzero(np.abs(np.diff(times, prepend=times[0] - period_ns)) > period_ns / 2)
    sizes, room = np.diff(starts, append=len(times)), period_ns * grid.rate / NS
    lowest = np.ceil(grid.positions(times[starts]) - 0.05).astype(np.int64)
    short, unclear = sizes < np.floor(room + 0.05), sizes > np.ceil(room - 0.05)
    if short[0] and edges[0]:  # the file starts part way through a stamp
        lowest[0], short[0] = lowest[0] + int(np.floor(room + 0.05)) - sizes[0], False
    short[-1] &= not edges[1]
    unclear |= short & (room > 4)
    clear = np.repeat(~unclear, sizes)
    frames, order = np.full(len(times), NO_TIME), np.arange(int(clear.sum()))
    frames[clear] = order + np.maximum.accumulate(np.repeat(lowest, sizes)[clear] - order)
    faults["placed by counting, as the stamps are coarser than the frames"] += len(order)
    faults["set aside: their stamp is too coarse to say which frames they are"] += len(times) - len(order)
    return frames
