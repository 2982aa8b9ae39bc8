"""Scan a range for spectral lines, one UTC hour at a time, so that hits do not depend on how time was cut."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from fo_pipeline.detect.findings import HIT, Scan
from fo_pipeline.detect.spectra import SCALES, LineSearch, surprise_budget
from fo_pipeline.measurements import Measurements
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import PASSBAND, decimated
from fo_pipeline.signals.traces import TerminalTraces, Trace, read_terminals
from fo_pipeline.times import duration

_HOUR = duration(3600)
_OVERHANG = duration(max(scale.window_s - scale.hop_s for scale in SCALES))  # of the last window that starts in an hour
_LEAST_SPAN = duration(1800)  # an hour at the archive's edge borrows its quiet windows from its neighbour
_SHORTEST_S = 20
CONTEXT = _HOUR + _LEAST_SPAN


def scan(measurements: Measurements, start: np.datetime64, end: np.datetime64, settings: Settings) -> Scan:
    """The hits whose windows begin in [start, end), and how much of that range was usable."""
    start, end = max(start, measurements.start), min(end, measurements.end)
    hits, frames, usable = [np.empty(0, HIT)], 0, Counter(dict.fromkeys(measurements.terminals, 0))
    hour = start.astype("datetime64[h]").astype("datetime64[ns]")
    while max(hour, start) < end:
        part = _scan_hour(measurements, hour, max(start, hour), min(end, hour + _HOUR), settings)
        hits.append(part.hits)
        frames += part.frames
        usable.update(part.usable_frames)
        hour += _HOUR
    return Scan(np.concatenate(hits), frames, dict(usable))


def _scan_hour(
    measurements: Measurements, hour: np.datetime64, start: np.datetime64, end: np.datetime64, settings: Settings
) -> Scan:
    first = min(hour, measurements.end - _LEAST_SPAN)
    last = max(hour + _HOUR + _OVERHANG, measurements.start + _LEAST_SPAN)
    searches: list[LineSearch] = []
    owned = slice(0, 0)
    usable: dict[str, int] = {}
    before: dict[str, Trace] = {}
    for terminal in read_terminals(measurements, first, last):
        if not usable:
            owned = slice(*np.searchsorted(terminal.time, [start, end]).tolist())
            searches = _searches(measurements, len(terminal.time), settings)
        usable[terminal.name] = _usable_frames(terminal, owned)
        for kind, channel in terminal.channels.items():
            if channel is not before.get(kind):
                _search(searches, terminal, channel)
        before = terminal.channels
    found = [search.hits() for search in searches]
    hits = [part[(owned.start <= firsts) & (firsts < owned.stop)] for firsts, part in found]
    return Scan(np.concatenate([np.empty(0, HIT), *hits]), owned.stop - owned.start, usable)


def _searches(measurements: Measurements, frames: int, settings: Settings) -> list[LineSearch]:
    """One for each scale that the data can carry. Each factor of decimation is a multiple of the one before."""
    span_s = frames / measurements.rate
    # A recording too short to learn its ambient noise from has a whole day's budget to itself.
    is_short = measurements.end - measurements.start < _LEAST_SPAN
    budget = surprise_budget(len(measurements.terminals), span_s / 86400 if is_short else 1.0, settings)
    searches, factor, shorter_s = [], 1, 0.0
    for scale in SCALES if span_s >= _SHORTEST_S else ():
        factor *= max(1, math.floor(measurements.rate * PASSBAND / scale.high_hz / factor))
        if span_s > 1.5 * shorter_s or scale.window_s == shorter_s:
            searches.append(LineSearch(scale, frames, measurements.rate, factor, budget, settings))
        shorter_s = scale.window_s
    return [search for search in searches if not search.idle]


def _search(searches: list[LineSearch], terminal: TerminalTraces, channel: Trace) -> None:
    steps, factor = channel.steps, 1
    for search in searches:
        steps, factor = decimated(steps, search.factor // factor), search.factor
        search.add(terminal, channel, steps)


def _usable_frames(terminal: TerminalTraces, owned: slice) -> int:
    if any(not len(channel.gaps) for channel in terminal.channels.values()):
        return int(owned.stop - owned.start)
    lost = np.ones(owned.stop - owned.start, bool)
    for screened in terminal.screened.values():
        lost &= np.isnan(screened.values[owned])
    return int(lost.size - np.count_nonzero(lost))
