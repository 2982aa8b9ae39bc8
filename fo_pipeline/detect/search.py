"""Catch what is large: spectrograms of every trace, reduced to a few peaks that deserve a closer look.

A peak is kept if it is new, beside the same frequency in the quiet windows and the broadband level of the moment, or
if it stands out of the whole view's mean spectrum. Natural modes are caught too, and told apart later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage

from fo_pipeline.detect.peaks import LOWEST_BIN, levels, new_peaks, prominences
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import step_gain
from fo_pipeline.signals.spectra import ScaleWindows, StepSpectra, scales_of, spectra_of
from fo_pipeline.signals.traces import TerminalTraces, Trace

# A power or a current swings about ten times as much as the voltage; 3 Hz a radian is the angle of a swing at 3 Hz.
_LEAST_AMPLITUDE_FACTOR = {"vm": 1, "va": 1, "freq": 3, "p": 10, "q": 10, "im": 10}
_OFF_BINS = 1.3  # a line peaks in its nearest bin, or with noise in the next
# These only spare the judge work. Noise is new in e^-12 of the cells, or about once in an hour of a trace.
_NEW = 12.0
_PROMINENT, _FEW_WINDOWS = 6.0, 10  # 8 dB over its valleys; the mean of few windows is rough, and asks for more
_LEVEL_BINS = 32  # the median of so many gives a window's loudness to a quarter, whatever lines it holds
_CALMEST = 1e-4  # of the mean power: a window that is flat, for want of data, must not outweigh all the others
_MOST_TRACES = 200  # held for the closer look; it bounds the memory


@dataclass(frozen=True, eq=False)
class HeldTrace:
    """A trace that has a peak, and the number of its terminal."""

    terminal: int
    trace: Trace
    heights: dict[ScaleSearch, np.ndarray]  # of its highest peak in each bin

    @cached_property
    def height(self) -> float:
        return max((float(by_bin.max()) for by_bin in self.heights.values()), default=0)


@dataclass(frozen=True, eq=False)
class SpectralPeak:
    search: ScaleSearch
    channel: HeldTrace
    window: int | None  # None for a peak of the mean spectrum
    bin: int
    height: float  # a power ratio

    @property
    def cell(self) -> tuple[int, int]:
        return -1 if self.window is None else self.window, self.bin


class ScaleSearch:
    """One window length over one view. Each cell keeps the trace in which it stands out most."""

    def __init__(self, windows: ScaleWindows, settings: Settings) -> None:
        self.windows, self.window_s, self.seconds, self._settings = windows, windows.window_s, windows.seconds, settings
        scale, rate, bins, limits = windows.scale, windows.rate, windows.bins, settings.detection
        self._independent = min(1.0, 1.5 * scale.hop_s / scale.window_s)  # how much of a window is new
        hz, half_bin = np.arange(bins) / self.window_s, 0.5 / self.window_s
        low, high = max(scale.low_hz, limits.min_hz) - half_bin, min(windows.high_hz, limits.max_hz) + half_bin
        searched = (hz >= low) & (hz <= high) & (np.arange(bins) >= LOWEST_BIN) & (hz < rate / 2 - half_bin)
        self.has_bins = bool(searched.any())
        # A sinusoid of amplitude 1 in the trace gives this power.
        self._unit_power = np.where(searched, np.abs(step_gain(hz, rate) / 2) ** 2, np.inf)
        shape = (len(self.seconds) + 1, bins)  # the last row is for the mean spectrum
        self._height, self.owner = np.zeros(shape, np.float32), np.full(shape, -1)
        self._rise = np.ones((len(self.seconds), bins), np.float32)

    def add(self, number: int, trace: Trace, spectra: StepSpectra) -> np.ndarray:
        """Returns the height of the trace's highest peak in each bin."""
        by_bin = np.zeros(self._unit_power.size, np.float32)
        windows, power = spectra.windows, spectra.power
        if not windows.size:
            return by_bin
        least = (self._unit_power * max(least_amplitude(trace, self._settings) ** 2, 1e-20)).astype(np.float32)
        mean, quiet, count = levels(power)
        window, k, ratio, rise = new_peaks(power, quiet, count * self._independent, least, _NEW).T
        # Noise at another time must not bury a line. So loud windows count less, and the quiet ones are tried alone.
        some = slice(None, None, max(1, mean.size // _LEVEL_BINS))
        loudness = np.sort(power[:, some] / (mean[some] + 1e-35))
        weights = 1 / (loudness[:, loudness.shape[1] // 2 - 1 : loudness.shape[1] // 2 + 2].mean(axis=1) + _CALMEST)
        weights /= weights.sum()
        standing = np.maximum(prominences(weights @ power, least / 4), prominences(quiet, least / 4) / 2)
        standing /= 1 + _FEW_WINDOWS * (weights @ weights)
        peaks = np.flatnonzero(standing >= _PROMINENT)
        if not (k.size or peaks.size):
            return by_bin
        window, k = windows[window.astype(int)], k.astype(int)
        self._rise[window, k] = np.maximum(self._rise[window, k], rise)
        cells = np.concatenate([window, np.full(peaks.size, -1)]), np.concatenate([k, peaks])
        heights = np.concatenate([np.where(ratio / rise >= _NEW, ratio / rise, 0), standing[peaks]])
        np.maximum.at(by_bin, cells[1], heights)
        better = heights > self._height[cells]
        cells = cells[0][better], cells[1][better]
        self._height[cells], self.owner[cells] = heights[better], number
        return by_bin

    def peaks(self, channels: dict[int, HeldTrace]) -> list[SpectralPeak]:
        last = len(self.seconds)
        peaks = (self._height > 0) & (self._height >= scipy.ndimage.maximum_filter1d(self._height, 3, axis=1))
        return [
            SpectralPeak(self, channels[number], None if window == last else window, k, float(self._height[window, k]))
            for window, k in np.argwhere(peaks).tolist()
            if (number := self.owner[window, k]) in channels
        ]

    def no_cells(self) -> np.ndarray:
        return np.zeros(self._height.shape, bool)

    def mark(self, cells: np.ndarray, seconds: np.ndarray, hz: np.ndarray, spread_hz: float, *, mean: bool) -> None:
        """Where a line of this frequency would make a peak: in the windows that it touches, or in the mean spectrum."""
        during = np.flatnonzero(
            np.abs(self.seconds - np.clip(self.seconds, seconds[0], seconds[-1])) <= self.window_s / 2
        )
        rows = [-1] if mean else during.tolist()
        at_hz = np.median(hz, keepdims=True) if mean else np.interp(self.seconds[during], seconds, hz)
        reach = _OFF_BINS + spread_hz * self.window_s
        for row, centre in zip(rows, (at_hz * self.window_s).tolist(), strict=True):
            cells[row][max(math.ceil(centre - reach), 0) : max(math.floor(centre + reach) + 1, 0)] = True

    def rise_during(self, start_s: float, end_s: float, k: int) -> float:
        """How far the broadband level has risen in any trace, for most of that time: noise rings modes everywhere."""
        first, last = (int(np.abs(self.seconds - seconds).argmin()) for seconds in (start_s, end_s))
        return float(np.median(self._rise[first : last + 1, max(k - 4, 0) : k + 5].max(axis=1)))


class Search:
    """Every scale over one view. Feed it each terminal, then ask for the peaks."""

    def __init__(self, frames: int, rate: float, settings: Settings) -> None:
        self._channels: dict[int, HeldTrace] = {}
        self._added, self._before = 0, dict[str, Trace]()
        scales = (ScaleSearch(windows, settings) for windows in scales_of(frames, rate, settings.quality.bridge_s))
        self.scales = [scale for scale in scales if scale.has_bins]

    def add(self, terminal: TerminalTraces) -> dict[str, list[StepSpectra]]:
        """Returns the spectra of each channel that the terminal before did not share, for the alarms."""
        spectra = {}
        for kind, trace in terminal.channels.items():
            if trace is not self._before.get(kind):
                spectra[kind] = list(spectra_of(trace, [scale.windows for scale in self.scales]))
                self._add_trace(terminal.number, trace, spectra[kind])
        self._before = terminal.channels
        return spectra

    def peaks(self) -> list[SpectralPeak]:
        """Highest first."""
        return sorted((peak for scale in self.scales for peak in scale.peaks(self._channels)), key=lambda s: -s.height)

    def clearest(self, count: int) -> list[Trace]:
        """The traces with the highest peaks."""
        return [one.trace for one in sorted(self._channels.values(), key=lambda one: -one.height)[:count]]

    def clearest_at(self, peak: SpectralPeak, count: int) -> list[Trace]:
        """Those with the highest peaks at a peak's frequency."""
        heights = {one: one.heights[peak.search][peak.bin - 1 : peak.bin + 2].max() for one in self._channels.values()}
        return [one.trace for one in sorted(heights, key=lambda one: -heights[one])[:count] if heights[one]]

    def _add_trace(self, terminal: int, trace: Trace, spectra: list[StepSpectra]) -> None:
        heights = {scale: scale.add(self._added, trace, one) for scale, one in zip(self.scales, spectra, strict=True)}
        if (held := HeldTrace(terminal, trace, heights)).height:
            self._channels[self._added] = held
        self._added += 1
        if len(self._channels) > 1.25 * _MOST_TRACES:
            owners = {number for scale in self.scales for number in np.unique(scale.owner).tolist()}
            kept = sorted(self._channels, key=lambda number: (number not in owners, -self._channels[number].height))
            self._channels = {number: self._channels[number] for number in kept[:_MOST_TRACES]}


def least_amplitude(trace: Trace, settings: Settings) -> float:
    """The smallest oscillation that is reported, in the trace's own scale."""
    return settings.detection.least_swing * _LEAST_AMPLITUDE_FACTOR[trace.kind] * trace.full_scale
