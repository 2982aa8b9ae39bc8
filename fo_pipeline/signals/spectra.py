"""Spectrograms of a trace at several window lengths. Detection and the alarms both read them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from fo_pipeline.compiled import kernel
from fo_pipeline.signals.filters import PASSBAND, decimated, hann, tapered_windows
from fo_pipeline.signals.traces import Trace

_MOST_MASKED = 0.3  # of a window; a line then keeps half of its power
_MARGIN_BINS = 10  # above the band, so that a peak at its edge has surroundings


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


class StepSpectra(NamedTuple):
    """The power spectra of a trace's steps, under Hann windows that sum to one."""

    window_s: float
    windows: np.ndarray  # the numbers of those that have enough data
    centres_s: np.ndarray
    power: np.ndarray  # a row for each


class ScaleWindows:
    """The windows of one scale over one view, whose frames are decimated by `factor`."""

    def __init__(self, scale: Scale, frames: int, rate: float, factor: int, bridge_s: float) -> None:
        self.scale, self.rate, self.factor, self._bridge = scale, rate, factor, bridge_s * rate
        samples, slow_rate = -(-frames // factor), rate / factor
        self._length = scipy.fft.prev_fast_len(min(round(scale.window_s * slow_rate), samples), real=True)
        regular = np.round(np.arange(0, samples - self._length + 1, scale.hop_s * slow_rate)).astype(np.int64)
        unseen = samples - self._length - regular[-1]
        self._firsts = np.append(regular, samples - self._length) if unseen > self._length / 6 else regular
        self.window_s = self._length / slow_rate
        self.seconds = (self._firsts + self._length / 2) / slow_rate
        self.high_hz = min(scale.high_hz, slow_rate / 2)
        self.bins = min(self._length // 2 + 1, math.ceil(self.high_hz * self.window_s) + _MARGIN_BINS)

    def spectra(self, trace: Trace, steps: np.ndarray | None = None) -> StepSpectra:
        """`steps` are the trace's, if they are decimated already."""
        steps, frames = decimated(trace.steps, self.factor) if steps is None else steps, self._length * self.factor
        lost = trace.masked_frames(self._firsts * self.factor, frames, self._bridge)
        windows = np.flatnonzero(lost <= _MOST_MASKED * frames)
        power = np.empty((windows.size, self.bins), np.float32)
        phasors = scipy.fft.rfft(tapered_windows(steps, self._firsts[windows], hann(self._length)))
        _fill_power(phasors.view(np.float32), power)
        return StepSpectra(self.window_s, windows, self.seconds[windows], power)


def scales_of(frames: int, rate: float, bridge_s: float) -> Iterator[ScaleWindows]:
    """Those that a view of this length has use for. Each factor of decimation is a multiple of the one before."""
    factor, shorter_s = 1, 0.0
    for scale in SCALES:
        factor *= max(1, math.floor(rate * PASSBAND / scale.high_hz / factor))
        if frames / rate > 1.5 * shorter_s or scale.window_s == shorter_s:
            yield ScaleWindows(scale, frames, rate, factor, bridge_s)
        shorter_s = scale.window_s


def spectra_of(trace: Trace, scales: Sequence[ScaleWindows]) -> Iterator[StepSpectra]:
    steps, factor = trace.steps, 1
    for scale in scales:
        steps, factor = decimated(steps, scale.factor // factor), scale.factor
        yield scale.spectra(trace, steps)


@kernel
def _fill_power(parts: np.ndarray, power: np.ndarray) -> None:
    for window in range(power.shape[0]):
        for k in range(power.shape[1]):
            real, imaginary = parts[window, 2 * k], parts[window, 2 * k + 1]
            power[window, k] = real * real + imaginary * imaginary
