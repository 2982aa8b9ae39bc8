"""Archives and yardsticks for the audit and scheduler benchmarks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

from fo_pipeline import detect, resolving, scanning
from fo_pipeline.archive import Archive, open_archive, write_recording
from fo_pipeline.settings import RunSettings, Settings
from fo_pipeline.simulate import Forcing, NoiseBurst, Pmus, Scenario, synthetic_grid
from fo_pipeline.simulate.disturbances import Disturbance
from fo_pipeline.simulate.grid import Kind
from fo_pipeline.spans import Span
from fo_pipeline.times import duration

RATE = 30
_KINDS: tuple[Kind, ...] = ("governor", "exciter", "load")
_TERMINALS_A_MACHINE = 7
_STANDING_HZ = (2.3, 2.9, 3.7, 4.3, 5.3, 6.7, 7.9, 9.7, 11.3, 13.1)  # clear of the events, which would join them
_PIECE_S, _PIECE_TERMINALS = 600, 50  # whole chunks, so that each is decoded once
_WINDOW_S, _HOP_S, _MEDIAN_BINS, _FALSE_ALARM_RATE = 60, 30, 61, 1e-9


@dataclass(frozen=True)
class Size:
    hours: float = 24
    terminals: int = 100
    events: int = 20
    block_hours: int = RunSettings().block_hours
    short_hours: float = 0.5  # for SciPy's detector, and for ten times the terminals
    nights: int = 1000
    event_days: int = 30


@dataclass
class Archives:
    folder: Path
    size: Size
    read_s: float | None = None  # to only read and decode the day on two workers, once that is measured

    @cached_property
    def day(self) -> Archive:
        self.build(day=self.size.events)
        return open_archive(self.folder / "day.zarr")

    def build(self, **events: int) -> None:
        """A day for each name, side by side."""
        size: dict[str, Any] = {"terminals": self.size.terminals, "hours": self.size.hours}
        with ProcessPoolExecutor(len(events), get_context("spawn")) as pool:
            for built in [
                pool.submit(build_archive, self.folder / f"{name}.zarr", **size, events=count, is_busy=name == "busy")
                for name, count in events.items()
            ]:
                built.result()


def build_archive(path: Path, *, terminals: int, hours: float, events: int, is_busy: bool = False) -> Archive:
    """Five variables at 30 frames a second, with events of five minutes spread evenly.

    A busy one also has ten standing lines, a burst of noise every two hours, and 2% of its frames missing.
    """
    threadpool_limits(1)
    grid = synthetic_grid(seed=0, machines=math.ceil(terminals / _TERMINALS_A_MACHINE))
    rng, length_s, disturbances = np.random.default_rng(0), hours * 3600, list[Disturbance]()

    def add_forcing(number: int, hz: float, onset_s: float, lasts_s: float, swing_mva: float) -> None:
        kind = _KINDS[number % len(_KINDS)]
        site = str(rng.choice(grid.sources(kind)))
        disturbances.append(Forcing(kind, site, hz, onset_s, lasts_s, swing_mva=swing_mva))

    for number in range(events):
        add_forcing(number, rng.uniform(0.2, 2), (number + 0.5) * length_s / events, 300, 30)
    if is_busy:
        for number, hz in enumerate(_STANDING_HZ):
            add_forcing(number, hz, -60, length_s + 120, 3)
        disturbances += [
            NoiseBurst(grid.sources("load")[0], start_s, 600) for start_s in range(1500, int(length_s), 7200)
        ]
    scenario = Scenario(grid, length_s, disturbances, pmus=Pmus(rate=RATE, max_terminals=terminals))
    for piece in scenario.pieces(minutes=5 * max(1, 600 // terminals)):
        write_recording(path, _with_dropouts(piece, rng) if is_busy else piece)
    return open_archive(path)


def _with_dropouts(piece: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Each site loses one half second in fifty."""
    sites, frames = np.unique(piece["site"].values, return_inverse=True)[1], piece.sizes["time"]
    lost = (rng.random((sites.max() + 1, frames // (RATE // 2) + 1)) < 0.02).repeat(RATE // 2, axis=1)[sites, :frames]
    for variable in piece.values():
        variable.values[lost] = np.nan
    return piece


def first_hours(archive: Archive, hours: float) -> Span:
    return Span(archive.start, min(archive.start + duration(hours * 3600), archive.end))


def seconds(action: Callable[..., object], *arguments: Any) -> float:
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def scan(archive: Archive, span: Span) -> scanning.Scan:
    return scanning.scan(archive, span.start, span.end, Settings())


def locating_seconds(archive: Archive) -> float:
    """The time to read the window of an archive's first event, confirm it and locate it, once the code is warm."""
    for track in detect.link(scan(archive, first_hours(archive, 2)).sightings):
        if resolving.resolve(archive, track, Settings()):
            return seconds(resolving.resolve, archive, track, Settings())
    raise RuntimeError("the planted event was not found")


def only_read(archive: Archive, span: Span, piece_s: float = _PIECE_S) -> None:
    for piece in span.cut(duration(piece_s)):
        for first in range(0, len(archive.terminals), _PIECE_TERMINALS):
            archive.read(*piece.bounds, terminals=slice(first, first + _PIECE_TERMINALS))


def scipy_detector(archive: Archive, span: Span) -> int:
    """The textbook detector: count the periodogram bins above N ln(B / Pfa), with N a median-filtered noise floor.

    It screens nothing, and uses one window length: 60 s, half overlapped.
    """
    alarms, window, hop = 0, _WINDOW_S * RATE, _HOP_S * RATE
    for piece in span.cut(duration(_PIECE_S)):
        recording = archive.read(piece.start, piece.end + duration(_WINDOW_S - _HOP_S))
        for name, variable in recording.data_vars.items():
            values = np.unwrap(variable.values, period=360) if name in ("va", "ia") else variable.values
            for first in range(0, values.shape[1] - window + 1, hop):
                _, power = signal.periodogram(values[:, first : first + window], RATE, "hann", detrend="linear")
                floor = ndimage.median_filter(power, size=(1, _MEDIAN_BINS)) / math.log(2)
                alarms += int((power > floor * math.log(power.shape[1] / _FALSE_ALARM_RATE)).sum())
    return alarms
