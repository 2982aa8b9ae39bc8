"""Find the loud stretches of an hour. The scan's spectra say where to look, so a calm channel costs almost nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fo_pipeline.band_rms.course import RmsCourse, band_weights, top_hz
from fo_pipeline.band_rms.limits import RmsLimit, limit_of
from fo_pipeline.band_rms.stretches import BANDS, LOUD, SECOND_NS, UNITS, RmsBand
from fo_pipeline.settings import AlarmSettings
from fo_pipeline.signals.spectra import StepSpectra
from fo_pipeline.signals.traces import KINDS, TerminalTraces
from fo_pipeline.times import nanoseconds

# Of the limit. The RMS of a noisy mode strays by about a third, so a channel this loud crosses the limit by chance, and
# one that has crossed it falls back this far without having calmed.
_NEARLY = 0.7
_WORTH_A_LOOK = 0.5  # of the limit: a swing that lasts fills a quarter or more of one of the scan's windows

_weights = lru_cache(maxsize=64)(band_weights)


class RmsMeter:
    """Feed it each terminal of a view that holds the hour, then ask for the hour's stretches."""

    def __init__(self, rate: float, hour_start: np.datetime64, hour_end: np.datetime64, limits: AlarmSettings) -> None:
        self._rate, self._limits = rate, limits
        self._hour_ns = nanoseconds(hour_start), nanoseconds(hour_end)
        self._rows: list[tuple[Any, ...]] = []

    def add(self, terminal: TerminalTraces, spectra: Mapping[str, Sequence[StepSpectra]]) -> None:
        """`spectra` has an entry for each channel that is to be measured."""
        for kind in spectra:
            if kind == "va" and _has_frequency(terminal):
                continue
            limit = limit_of(terminal, kind, self._limits)
            for band in BANDS:
                if frames := self._frames_worth_a_look(terminal, kind, spectra[kind], band, limit):
                    self._rows += self._stretches_of(terminal, kind, frames, band, limit)

    def stretches(self) -> np.ndarray:
        return np.array(self._rows, LOUD)

    def _frames_worth_a_look(
        self, terminal: TerminalTraces, kind: str, spectra: Sequence[StepSpectra], band: RmsBand, limit: RmsLimit
    ) -> slice | None:
        count, lasting_s = len(terminal.time), band.pace * self._limits.lasting_s
        # A recording that is shorter than the lasting time must be loud throughout.
        if band.low_hz >= self._rate / 2 or count < min(lasting_s, 1.5 * band.window_s) * self._rate:
            return None
        for window_s, _, centres_s, power in spectra:
            if window_s >= 0.9 * band.window_s and power.shape[1] >= top_hz(band, self._rate) * window_s:
                mean_square = power @ _weights(band, power.shape[1], window_s, self._rate, kind == "va")
                loud_s = centres_s[mean_square >= (_WORTH_A_LOOK * limit.rms / limit.per_step) ** 2]
                if not loud_s.size:
                    return None
                first_s, last_s = loud_s[0] - window_s - lasting_s, loud_s[-1] + window_s + lasting_s
                return slice(max(0, math.floor(first_s * self._rate)), min(count, math.ceil(last_s * self._rate)))
        return slice(0, count)  # the settings of detection left this band out of the scan

    def _stretches_of(
        self, terminal: TerminalTraces, kind: str, frames: slice, band: RmsBand, limit: RmsLimit
    ) -> Iterator[tuple[Any, ...]]:
        lasting_s, scale = band.pace * self._limits.lasting_s, limit.per_step / limit.rms
        course = RmsCourse(terminal.channels[kind], frames, self._rate, band, lasting_s, scale)
        edges_ns = nanoseconds(terminal.time[0]) + np.round(course.edges_s * SECOND_NS).astype(np.int64)
        edges_ns = np.clip(edges_ns, *self._hour_ns)
        kept_up = np.where(np.diff(edges_ns) > 0, course.kept_up, 0)
        channel = terminal.number, KINDS.index(kind), BANDS.index(band), UNITS.index(limit.unit), limit.rms
        for level in _levels(float(course.kept_up.max())):
            for first, stop in course.stretches_over(level):
                if edges_ns[first] == edges_ns[stop]:
                    continue
                own = first + np.flatnonzero(np.diff(edges_ns[first : stop + 1]))
                top = int(own[kept_up[own].argmax()])
                threshold = max(level, 1) if course.kept_up[first:stop].max() >= 1 else level
                if threshold < 1 and kept_up[top] < kept_up.max():  # of what is under the limit, the most will do
                    continue
                if peak := course.peak_near(top, first, stop):
                    sizes = threshold, max(kept_up[top], threshold), edges_ns[top], np.mean(course.rms[own] ** 2)
                    yield edges_ns[first], edges_ns[stop], *channel, *sizes, *peak


def _levels(peak: float) -> list[float]:
    """At which stretches are timed: just under the limit, and then twice it, four times, and so on."""
    if not _NEARLY <= peak < math.inf:
        return []
    return [_NEARLY, *(2.0**doubling for doubling in range(1, math.floor(math.log2(peak)) + 1))]


def _has_frequency(terminal: TerminalTraces) -> bool:
    """For most of the time that it has an angle."""
    return "freq" in terminal.channels and 2 * terminal.screened["freq"].usable >= terminal.screened["va"].usable
