"""Read each UTC hour once, for oscillations, modes, loud bands and unsound circuits, however the range was cut."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fo_pipeline.band_rms.meter import RmsMeter
from fo_pipeline.band_rms.stretches import LOUD
from fo_pipeline.detect.findings import SIGHTING, orders_in
from fo_pipeline.detect.search import Search
from fo_pipeline.detect.sightings import sightings_in
from fo_pipeline.events import Mode
from fo_pipeline.measurements import Measurements
from fo_pipeline.natural_modes import ForcedLine, ModeMeter
from fo_pipeline.quality.circuits import UnsoundCircuit
from fo_pipeline.quality.screen import REASONS
from fo_pipeline.settings import Settings
from fo_pipeline.signals.traces import TerminalTraces, read_terminals
from fo_pipeline.times import duration, nanoseconds

_HOUR = duration(3600)
_OVERHANG = duration(300)  # so that any ten minutes lie whole within one view
_LEAST_SPAN = duration(1800)  # an hour at the archive's edge borrows its quiet windows from its neighbour
_SHORTEST_S = 20
CONTEXT = _HOUR + _LEAST_SPAN


@dataclass(frozen=True, eq=False)
class Scan:
    """The result of scanning [start, end). Scans of neighbouring ranges add up to the scan of their union."""

    sightings: np.ndarray  # of dtype SIGHTING
    frames: int  # that the measurements span within the range
    usable_frames: dict[str, int]  # by terminal: frames in which screening left a measurement
    modes: tuple[Mode, ...] = ()  # of the hours that start in the range
    lost_frames: dict[str, int] = field(default_factory=dict)  # of all terminals, by screening's reason
    unsound: tuple[UnsoundCircuit, ...] = ()  # cut to the range and to each hour, in order of hour and terminal
    loud: np.ndarray = field(default_factory=lambda: np.empty(0, LOUD))  # the stretches that start in the range


def scan(measurements: Measurements, start: np.datetime64, end: np.datetime64, settings: Settings) -> Scan:
    """What each hour in [start, end) holds, and how much of the range was usable."""
    start, end = max(start, measurements.start), min(end, measurements.end)
    sightings, frames, usable = [np.empty(0, SIGHTING)], 0, Counter(dict.fromkeys(measurements.terminals, 0))
    modes: tuple[Mode, ...] = ()
    unsound: tuple[UnsoundCircuit, ...] = ()
    lost, loud = Counter[str](), [np.empty(0, LOUD)]
    hour = start.astype("datetime64[h]").astype("datetime64[ns]")
    while max(hour, start) < end:
        part = _scan_hour(measurements, hour, max(start, hour), min(end, hour + _HOUR), settings)
        sightings.append(part.sightings)
        loud.append(part.loud)
        frames += part.frames
        usable.update(part.usable_frames)
        lost.update(part.lost_frames)
        modes += part.modes
        unsound += part.unsound
        hour += _HOUR
    return Scan(np.concatenate(sightings), frames, dict(usable), modes, dict(lost), unsound, np.concatenate(loud))


def _scan_hour(
    measurements: Measurements, hour: np.datetime64, start: np.datetime64, end: np.datetime64, settings: Settings
) -> Scan:
    first = min(hour - _OVERHANG, measurements.end - _LEAST_SPAN)
    last = max(hour + _HOUR + _OVERHANG, measurements.start + _LEAST_SPAN)
    search, time, owned, usable = None, np.empty(0), slice(0, 0), dict[str, int]()
    meter, lost = ModeMeter(measurements.rate), Counter[str]()
    rms_meter = RmsMeter(measurements.rate, hour, hour + _HOUR, settings.alarms)
    unsound: list[UnsoundCircuit] = []
    for terminal in read_terminals(measurements, first, last):
        unsound += filter(None, (circuit.within(start, end) for circuit in terminal.unsound))
        if not usable:
            time, owned = terminal.time, slice(*np.searchsorted(terminal.time, [start, end]).tolist())
            if len(time) >= _SHORTEST_S * measurements.rate:
                search = Search(len(time), measurements.rate, settings)
        usable[terminal.name] = _usable_frames(terminal, owned)
        if unusable := owned.stop - owned.start - usable[terminal.name]:
            lost[_main_reason(terminal)] += unusable
        if search:
            rms_meter.add(terminal, search.add(terminal))
            meter.add(terminal)
    sightings = (
        sightings_in(search, time, measurements, settings, is_short=_is_short(measurements))
        if search
        else np.empty(0, SIGHTING)
    )
    # A sighting belongs to its first instant within the hour.
    first_ns = np.maximum(sightings["start_ns"], nanoseconds(max(hour, measurements.start)))
    own = (nanoseconds(start) <= first_ns) & (first_ns < np.minimum(sightings["end_ns"], nanoseconds(end)))
    # A short recording is measured whole, even across the hour.
    since, until = (first, last) if _is_short(measurements) else (hour, hour + _HOUR)
    since = max(since, measurements.start)
    modes = meter.modes(since, until, _forced_lines(sightings)) if start <= since < end else ()
    loud = rms_meter.stretches()
    loud = loud[(nanoseconds(start) <= loud["start_ns"]) & (loud["start_ns"] < nanoseconds(end))]
    return Scan(sightings[own], owned.stop - owned.start, usable, modes, dict(lost), tuple(unsound), loud)


def _is_short(measurements: Measurements) -> bool:
    return bool(measurements.end - measurements.start < _LEAST_SPAN)


def _forced_lines(sightings: np.ndarray) -> list[ForcedLine]:
    return [
        ForcedLine(
            np.datetime64(int(sighting["start_ns"]), "ns"),
            np.datetime64(int(sighting["end_ns"]), "ns"),
            *(order * np.quantile(sighting["course_hz"], [0.05, 0.95])).tolist(),
        )
        for sighting in sightings
        for order in orders_in(sighting["harmonics"])
    ]


def _main_reason(terminal: TerminalTraces) -> str:
    """Why most frames were dropped from the channel that the terminal has most of."""
    best = max(terminal.screened.values(), key=lambda one: (one.usable, -one.dropped[0]))
    return REASONS[int(np.argmax(best.dropped))]


def _usable_frames(terminal: TerminalTraces, owned: slice) -> int:
    if any(not len(channel.gaps) for channel in terminal.channels.values()):
        return int(owned.stop - owned.start)
    lost = np.ones(owned.stop - owned.start, bool)
    for screened in terminal.screened.values():
        lost &= np.isnan(screened.values[owned])
    return int(lost.size - np.count_nonzero(lost))
