"""Channels from any origin, served as (terminal, time) arrays in base units on any clock, a piece at a time."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from fo_pipeline.channels.frame_clock import FrameClock, FrameRange, frames_within
from fo_pipeline.channels.limits import MAX_TERMINALS
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.errors import InputError
from fo_pipeline.recording import PER_UNIT, VARIABLES, make_recording, unit_factor
from fo_pipeline.spans import merged

ANGLES = ("va", "ia")
_PIECE_VALUES = 2_000_000


@dataclass(frozen=True)
class Terminal:
    name: str
    site: str
    toward: str = ""


class Series(Protocol):
    """Columns of numbers that share a clock."""

    @property
    def clock(self) -> FrameClock: ...

    @property
    def spans(self) -> Sequence[FrameRange]: ...

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        """A new float array of columns by frames; NaN where there is no sample."""
        ...


@dataclass(frozen=True, eq=False)
class Channel:
    """A column that gives a terminal's variable: value x scale + offset, in `unit`."""

    series: Series
    column: int
    terminal: str
    variable: str
    unit: str
    scale: float = 1.0
    offset: float = 0.0


class Feed:
    def __init__(self, where: object, terminals: Iterable[Terminal], channels: Sequence[Channel]) -> None:
        self.where, self.channels = where, channels
        self.terminals = joined_terminals(where, [], terminals)
        self.units = _base_units(where, channels)
        self.conflicts = 0  # values that two channels gave differently; the first is kept
        self._series = list(dict.fromkeys(channel.series for channel in channels))
        rows = {terminal.name: row for row, terminal in enumerate(self.terminals)}
        self._placed: dict[str, dict[Series, list[tuple[int, Channel]]]] = defaultdict(lambda: defaultdict(list))
        for channel in channels:
            self._placed[channel.variable][channel.series].append((rows[channel.terminal], channel))

    def clock_at(self, rate: float | None = None) -> FrameClock:
        """The clock that most terminals are on, unless another rate is asked for."""
        own = commonest_clock((channel.terminal, channel.series.clock) for channel in self.channels)
        return FrameClock(rate) if rate and rate != own.rate else own

    def extent(self, clock: FrameClock) -> FrameRange:
        spans = self.spans(clock)
        return spans[0][0], spans[-1][1]

    def spans(self, clock: FrameClock) -> list[FrameRange]:
        """The frames of `clock` that may hold data."""
        return merged(_span_on(clock, series, span) for series in self._series for span in series.spans)

    def windows(self, clock: FrameClock, origin: int = 0, block: int = 9000) -> Iterator[FrameRange]:
        """The spans, cut at multiples of `block` from `origin` into pieces that are small enough to hold."""
        size = block * max(1, _PIECE_VALUES // (block * len(self.terminals) * len(self.units)))
        for first, stop in merged(self.spans(clock), bridge=block):
            for edge in range(first - (first - origin) % size, stop, size):
                yield max(edge, first), min(edge + size, stop)

    def values(self, variable: str, clock: FrameClock, span: FrameRange, rows: range | None = None) -> np.ndarray:
        """One variable as float32, for the terminals numbered in `rows`."""
        rows = range(len(self.terminals)) if rows is None else rows
        parts = []
        for series, placed in self._placed[variable].items():
            wanted = [(rows.index(row), channel) for row, channel in placed if row in rows]
            if wanted and _overlaps(series, clock, span):
                parts.append(([row for row, _ in wanted], _on_clock([channel for _, channel in wanted], clock, span)))
        if len(parts) == 1 and parts[0][0] == list(range(len(rows))) and parts[0][1][0] == span:
            return parts[0][1][1]
        result = np.full((len(rows), span[1] - span[0]), np.nan, np.float32)
        for places, ((first, stop), block) in parts:
            for row, new in zip(places, block, strict=True):
                held = result[row, first - span[0] : stop - span[0]]
                self.conflicts += int(differing(variable, held, new).sum())
                np.copyto(held, new, where=np.isnan(held))
        return result

    def recording(
        self,
        clock: FrameClock,
        span: FrameRange,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        rows = range(len(self.terminals))[terminals]
        names = [name for name in self.units if variables is None or name in variables]
        values = {name: (self.values(name, clock, span, rows), self.units[name]) for name in names}
        return labelled(values, self.terminals[terminals], clock.times(*span))


class FeedMeasurements:
    """A feed on one clock, as `Measurements`."""

    def __init__(self, feed: Feed, clock: FrameClock) -> None:
        self._feed, self._clock, self._span = feed, clock, feed.extent(clock)
        self.rate, (self.start, self.end) = clock.rate, map(clock.time, self._span)
        self.terminals = [terminal.name for terminal in feed.terminals]

    def read(
        self,
        start: np.datetime64,
        end: np.datetime64,
        *,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        return self._feed.recording(
            self._clock, frames_within(self._clock, self._span, start, end), variables, terminals
        )


def labelled(
    values: Mapping[str, tuple[np.ndarray, str]], terminals: Sequence[Terminal], time: np.ndarray
) -> xr.Dataset:
    return make_recording(
        values,
        time=time,
        terminal=[terminal.name for terminal in terminals],
        site=[terminal.site for terminal in terminals],
        toward=[terminal.toward for terminal in terminals],
    )


def joined_terminals(where: object, known: Iterable[Terminal], new: Iterable[Terminal]) -> list[Terminal]:
    """Known terminals, then new ones. A known one learns its site or far end if it had none."""
    terminals = {terminal.name: terminal for terminal in known}
    for terminal in new:
        old = terminals.get(terminal.name, terminal)
        site = terminal.site if old.site == old.name else old.site
        terminals[terminal.name] = Terminal(old.name, site, old.toward or terminal.toward)
    if len(terminals) > MAX_TERMINALS:
        cause = f"{len(terminals):,} terminals are over the limit of {MAX_TERMINALS:,}"
        raise InputError(where, cause, "Split the grid over several archives.")
    return list(terminals.values())


def commonest_clock(clocks: Iterable[tuple[str, FrameClock]]) -> FrameClock:
    """Of (terminal, clock) pairs, the clock that most terminals are on; the slower one in a tie."""
    votes = Counter(clock for _, clock in set(clocks))
    return min(votes, key=lambda clock: (-votes[clock], clock.rate, abs(clock.origin_ns)))


def note_changes_of_clock(feed: Feed, clock: FrameClock, notes: Notes) -> None:
    for own in dict.fromkeys(channel.series.clock for channel in feed.channels if channel.series.clock != clock):
        names = some(list(dict.fromkeys(channel.terminal for channel in feed.channels if channel.series.clock == own)))
        if abs(own.rate / clock.rate - 1) > 1e-4:
            notes.warn(f"{names} resampled from {own.rate:g} to {clock.rate:g} frames a second")
        elif abs(shift := (clock.position_of(own, 0) + 0.5) % 1 - 0.5) > 0.1:
            notes.warn(f"{names} moved by {-1000 * shift / clock.rate:.0f} ms onto the frames of the others")


def differing(variable: str, held: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where both have a value, and the two are further apart than rounding to float32 explains."""
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.abs(held - new)
        if variable in ANGLES:
            return np.abs(apart - 360 * np.rint(apart / 360)) > 5e-4
        return apart > 5e-7 * np.abs(held)


def _base_units(where: object, channels: Sequence[Channel]) -> dict[str, str]:
    units = {}
    for name, variable in VARIABLES.items():
        kinds = {channel.unit == PER_UNIT: channel.terminal for channel in channels if channel.variable == name}
        if len(kinds) == 2:
            cause = f"{name} is per unit at {kinds[True]!r} but not at {kinds[False]!r}"
            raise InputError(where, cause, "Give the per-unit channels a `scale` and a `unit` in a --mapping file.")
        if kinds:
            units[name] = PER_UNIT if True in kinds else variable.base_unit
    return units


def _same_rate(series: Series, clock: FrameClock) -> bool:
    """Whether the two clocks part by less than half a frame over the series."""
    return abs(clock.rate / series.clock.rate - 1) * (series.spans[-1][1] - series.spans[0][0]) < 0.5


def _span_on(clock: FrameClock, series: Series, span: FrameRange) -> FrameRange:
    if _same_rate(series, clock):
        shift = _shift(series, clock)
        return span[0] + shift, span[1] + shift
    first, last = (clock.position_of(series.clock, frame) for frame in (span[0], span[1] - 1))
    half_step = clock.rate / series.clock.rate / 2
    return math.ceil(first - half_step + 1e-3), math.floor(last + half_step + 1e-3) + 1


def _shift(series: Series, clock: FrameClock) -> int:
    anchor = series.spans[0][0]
    return 0 if clock == series.clock else round(clock.position_of(series.clock, anchor)) - anchor


def _extent(series: Series, clock: FrameClock) -> FrameRange:
    return _span_on(clock, series, (series.spans[0][0], series.spans[-1][1]))


def _overlaps(series: Series, clock: FrameClock, span: FrameRange) -> bool:
    first, stop = _extent(series, clock)
    return max(first, span[0]) < min(stop, span[1])


def _on_clock(channels: Sequence[Channel], clock: FrameClock, span: FrameRange) -> tuple[FrameRange, np.ndarray]:
    """The part of `span` that the channels' series reaches, and their values there."""
    series = channels[0].series
    extent = _extent(series, clock)
    first, stop = max(span[0], extent[0]), min(span[1], extent[1])
    if _same_rate(series, clock):
        shift = _shift(series, clock)
        values = _in_base_units(channels, first - shift, stop - shift)
    else:
        from fo_pipeline.channels.resample import reach, resample  # SciPy is slow to import, and seldom needed

        ratio = series.clock.rate / clock.rate
        positions = series.clock.positions(clock.times(first, stop).view(np.int64))
        margin = 3 * reach(ratio)  # enough to treat a gap alike wherever a piece is cut
        low, high = math.floor(positions[0]) - margin, math.ceil(positions[-1]) + margin + 1
        values = resample(_in_base_units(channels, low, high), positions - low, ratio, channels[0].variable)
    with np.errstate(over="ignore"):
        return (first, stop), values.astype(np.float32, copy=False)


def _in_base_units(channels: Sequence[Channel], first: int, stop: int) -> np.ndarray:
    values = channels[0].series.frames([channel.column for channel in channels], first, stop)
    variable = channels[0].variable
    for row, channel in zip(values, channels, strict=True):
        factor = unit_factor(variable, channel.unit, VARIABLES[variable].base_unit) or 1.0
        if channel.scale * factor != 1:
            row *= channel.scale * factor
        if channel.offset:
            row += channel.offset * factor
    if variable in ANGLES and values.dtype == np.float64:
        _rewrap(values)
    return values


def _rewrap(degrees: np.ndarray) -> None:
    """An angle that was left to wind up for hours would lose its detail in float32."""
    if np.fmax.reduce(degrees, axis=None) > 3600 or np.fmin.reduce(degrees, axis=None) < -3600:
        wound = (np.abs(degrees) > 3600) & (np.abs(degrees) < 1e12)
        degrees[wound] = (degrees[wound] + 180) % 360 - 180
