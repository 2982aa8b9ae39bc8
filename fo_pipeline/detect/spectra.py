"""Catch what is large: spectrograms of every trace, reduced to a few peaks that deserve a closer look.

A peak is kept if it is new, beside the same frequency in the quiet windows and the broadband level of the moment, or
if it stands out of the whole view's mean spectrum. Natural modes are caught too, and told apart later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage

from fo_pipeline.band_rms.meter import StepSpectra
from fo_pipeline.detect.peaks import LOWEST_BIN, levels, new_peaks, power_of, prominences
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import PASSBAND, decimated, hann, step_gain, tapered_windows
from fo_pipeline.signals.traces import TerminalTraces, Trace


@dataclass(frozen=True)
class Scale:
    window_s: float
    hop_s: float
    low_hz: float
    high_hz: float


# Short windows follow brief and drifting lines. Long ones reach low frequencies, and weak lines.
SCALES = (
    Scale(30, 30, 2.2, math.inf),
    Scale(30, 15, 0.2, 2.3),
    Scale(120, 60, 0.04, 2.3),
    Scale(600, 300, 0.018, 0.55),
)

_MOST_MASKED = 0.3  # of a window; a line then keeps half of its power
# A power or a current swings about ten times as much as the voltage; 3 Hz a radian is the angle of a swing at 3 Hz.
_LEAST_AMPLITUDE_FACTOR = {"vm": 1, "va": 1, "freq": 3, "p": 10, "q": 10, "im": 10}
_MARGIN_BINS = 10  # above the band, so that a peak at its edge has surroundings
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

    def __init__(self, scale: Scale, frames: int, rate: float, factor: int, settings: Settings) -> None:
        self.factor, self._rate, self._settings = factor, rate, settings
        samples, slow_rate = -(-frames // factor), rate / factor
        self._length = scipy.fft.prev_fast_len(min(round(scale.window_s * slow_rate), samples), real=True)
        regular = np.round(np.arange(0, samples - self._length + 1, scale.hop_s * slow_rate)).astype(np.int64)
        unseen = samples - self._length - regular[-1]
        self._firsts = np.append(regular, samples - self._length) if unseen > self._length / 6 else regular
        self.window_s = self._length / slow_rate
        self.seconds = (self._firsts + self._length / 2) / slow_rate
        self.independent = min(1.0, 1.5 * scale.hop_s / scale.window_s)  # how much of a window is new

        limits, high_hz = settings.detection, min(scale.high_hz, slow_rate / 2)
        bins = min(self._length // 2 + 1, math.ceil(high_hz * self.window_s) + _MARGIN_BINS)
        hz, half_bin = np.arange(bins) / self.window_s, 0.5 / self.window_s
        low, high = max(scale.low_hz, limits.min_hz) - half_bin, min(high_hz, limits.max_hz) + half_bin
        searched = (hz >= low) & (hz <= high) & (np.arange(bins) >= LOWEST_BIN) & (hz < rate / 2 - half_bin)
        self.has_bins = bool(searched.any())
        # A sinusoid of amplitude 1 in the trace gives this power.
        self._unit_power = np.where(searched, np.abs(step_gain(hz, rate) / 2) ** 2, np.inf)
        shape = (len(self._firsts) + 1, bins)  # the last row is for the mean spectrum
        self._height, self.owner = np.zeros(shape, np.float32), np.full(shape, -1)
        self._rise = np.ones((len(self._firsts), bins), np.float32)

    def power(self, trace: Trace, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The windows that have enough data, and their spectra. `steps` are the trace's, decimated."""
        frames, bridge = self._length * self.factor, self._settings.quality.bridge_s * self._rate
        lost = trace.masked_frames(self._firsts * self.factor, frames, bridge)
        windows = np.flatnonzero(lost <= _MOST_MASKED * frames)
        tapered = tapered_windows(steps, self._firsts[windows], hann(self._length))
        return windows, power_of(scipy.fft.rfft(tapered), self._unit_power.size)

    def add(self, number: int, trace: Trace, steps: np.ndarray) -> np.ndarray:
        """Returns the height of the trace's highest peak in each bin."""
        by_bin = np.zeros(self._unit_power.size, np.float32)
        windows, power = self.power(trace, steps)
        self.latest = StepSpectra(self.window_s, self.seconds[windows], power)
        if not windows.size:
            return by_bin
        least = (self._unit_power * max(least_amplitude(trace, self._settings) ** 2, 1e-20)).astype(np.float32)
        mean, quiet, count = levels(power)
        window, k, ratio, rise = new_peaks(power, quiet, count * self.independent, least, _NEW).T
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
        last = len(self._firsts)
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
        self.scales: list[ScaleSearch] = []
        self._channels: dict[int, HeldTrace] = {}
        self._added, self._before = 0, dict[str, Trace]()
        self.terminals = 0
        factor, shorter_s = 1, 0.0
        for scale in SCALES:  # each factor of decimation is a multiple of the one before
            factor *= max(1, math.floor(rate * PASSBAND / scale.high_hz / factor))
            if frames / rate > 1.5 * shorter_s or scale.window_s == shorter_s:
                self.scales.append(ScaleSearch(scale, frames, rate, factor, settings))
            shorter_s = scale.window_s
        self.scales = [scale for scale in self.scales if scale.has_bins]

    def add(self, terminal: TerminalTraces) -> dict[str, list[StepSpectra]]:
        """Returns the spectra of each channel that the terminal before did not share, for the alarms."""
        spectra = {}
        for kind, trace in terminal.channels.items():
            if trace is not self._before.get(kind):
                self._add_trace(terminal.number, trace)
                spectra[kind] = [scale.latest for scale in self.scales]
        self._before = terminal.channels
        self.terminals += 1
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

    def _add_trace(self, terminal: int, trace: Trace) -> None:
        steps, factor, heights = trace.steps, 1, {}
        for scale in self.scales:
            steps, factor = decimated(steps, scale.factor // factor), scale.factor
            heights[scale] = scale.add(self._added, trace, steps)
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
