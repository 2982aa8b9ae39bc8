"""Archives and yardsticks for the audit and scheduler benchmarks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, signal

from fo_pipeline import analysis, detect
from fo_pipeline.archive import Archive, open_archive, write_recording
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.simulate.grid import Kind
from fo_pipeline.spans import Span
from fo_pipeline.times import duration

RATE = 30
_KINDS: tuple[Kind, ...] = ("governor", "exciter", "load")
_TERMINALS_A_MACHINE = 7
_PIECE_S, _PIECE_TERMINALS = 600, 50  # whole chunks, so that each is decoded once
_WINDOW_S, _HOP_S, _MEDIAN_BINS, _FALSE_ALARM_RATE = 60, 30, 61, 1e-9


def build_archive(path: Path, *, terminals: int, hours: float, events: int) -> Archive:
    """Five variables at 30 frames a second, with events of five minutes spread evenly."""
    grid = synthetic_grid(seed=0, machines=math.ceil(terminals / _TERMINALS_A_MACHINE))
    rng, forcings = np.random.default_rng(0), []
    for number in range(events):
        kind = _KINDS[number % len(_KINDS)]
        onset_s = (number + 0.5) * hours * 3600 / events
        forcings.append(Forcing(kind, str(rng.choice(grid.sources(kind))), rng.uniform(0.2, 2), onset_s, 300))
    scenario = Scenario(grid, hours * 3600, forcings, pmus=Pmus(rate=RATE, max_terminals=terminals))
    for piece in scenario.pieces(minutes=5 * max(1, 600 // terminals)):
        write_recording(path, piece)
    return open_archive(path)


def first_hours(archive: Archive, hours: float) -> Span:
    return Span(archive.start, min(archive.start + duration(hours * 3600), archive.end))


def seconds(action: Callable[..., object], *arguments: Any) -> float:
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def scan(archive: Archive, span: Span) -> detect.Scan:
    return detect.scan(archive, span.start, span.end, Settings())


def locating_seconds(archive: Archive) -> float:
    """The time to read the window of an archive's first event, confirm it and locate it, once the code is warm."""
    for track in detect.link(scan(archive, first_hours(archive, 2)).hits):
        if analysis.resolve(archive, track, Settings()):
            return seconds(analysis.resolve, archive, track, Settings())
    raise RuntimeError("the planted event was not found")


class _Watched:
    """An archive that notes which variables are read from it."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self.variables = archive, set[str]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._archive, name)

    def read(self, *arguments: Any, **options: Any) -> xr.Dataset:
        recording = self._archive.read(*arguments, **options)
        self.variables.update(map(str, recording.data_vars))
        return recording


def scanned_variables(archive: Archive) -> list[str]:
    watched: Any = _Watched(archive)
    scan(watched, first_hours(archive, 0.1))
    return sorted(watched.variables)


def only_read(archive: Archive, span: Span, variables: Sequence[str], piece_s: float = _PIECE_S) -> None:
    for piece in span.cut(duration(piece_s)):
        for first in range(0, len(archive.terminals), _PIECE_TERMINALS):
            archive.read(*piece.bounds, variables=variables, terminals=slice(first, first + _PIECE_TERMINALS))


def scipy_detector(archive: Archive, span: Span, variables: Sequence[str]) -> int:
    """The textbook detector: count the periodogram bins above N ln(B / Pfa), with N a median-filtered noise floor.

    It screens nothing, and uses one window length: 60 s, half overlapped.
    """
    alarms, window, hop = 0, _WINDOW_S * RATE, _HOP_S * RATE
    for piece in span.cut(duration(_PIECE_S)):
        recording = archive.read(piece.start, piece.end + duration(_WINDOW_S - _HOP_S), variables=variables)
        for name, variable in recording.data_vars.items():
            values = np.unwrap(variable.values, period=360) if name in ("va", "ia") else variable.values
            for first in range(0, values.shape[1] - window + 1, hop):
                _, power = signal.periodogram(values[:, first : first + window], RATE, "hann", detrend="linear")
                floor = ndimage.median_filter(power, size=(1, _MEDIAN_BINS)) / math.log(2)
                alarms += int((power > floor * math.log(power.shape[1] / _FALSE_ALARM_RATE)).sum())
    return alarms
