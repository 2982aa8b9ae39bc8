"""One channel's RMS in one band through time: where it stayed high, and whether it was a swing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from fo_pipeline.band_rms.stretches import RmsBand
from fo_pipeline.signals.filters import PASSBAND, decimated, hann, step_gain, tapered_windows
from fo_pipeline.signals.traces import Trace

_OVERLAP = 1.2  # each band reaches this far into the next, so that a line on the border is whole in one
_LOWEST_BIN = 2  # a Hann window leaks the mean of the steps into the bins below
_HOPS_A_WINDOW = 4
# A ringdown spends ln 4 = 1.4 time constants above a quarter of its peak, however large it is, and a step spends two
# thirds of a window there. So neither lasts.
_DWARFED = 0.25
_LOOKS = 8, 32  # times the lasting time: a short spectrum follows a frequency that drifts, and a long one is smooth
_LINE = 1.1  # the power within this factor of a frequency belongs to it
_FLANKS = 1.3, 2.5  # factors on either side
_RIVAL = 1 / 3  # a peak must hold this much of the power around the band's strongest frequency


class BandPeak(NamedTuple):
    frequency_hz: float
    line_share: float  # of the band's power


def top_hz(band: RmsBand, rate: float) -> float:
    return min(band.high_hz * _OVERLAP, rate / 2)


def band_weights(band: RmsBand, bins: int, window_s: float, rate: float, is_angle: bool) -> np.ndarray:
    """What turns the power spectrum of a trace's steps, under a Hann window, into its mean square in the band."""
    hz, half_bin = np.arange(bins) / window_s, 0.5 / window_s
    inside = (np.arange(bins) >= _LOWEST_BIN) & (hz >= band.low_hz - half_bin) & (hz <= top_hz(band, rate) + half_bin)
    # A sinusoid has half of its power at negative frequencies, and the window spreads it over 1.5 bins.
    return (inside * 2 / 1.5 * _per_step_power(hz, rate, is_angle)).astype(np.float32)


class RmsCourse:
    """Over some frames of a trace. Times are seconds from the trace's start, and `scale` multiplies every size."""

    def __init__(self, trace: Trace, frames: slice, rate: float, band: RmsBand, lasting_s: float, scale: float) -> None:
        self._band, self._rate, self._is_angle = band, rate, trace.kind == "va"
        factor = max(1, math.floor(rate * PASSBAND / (top_hz(band, rate) * _FLANKS[1])))
        self._steps, self._slow_rate = decimated(trace.steps[frames], factor), rate / factor
        length = min(round(band.window_s * self._slow_rate), self._steps.size)
        length, hop = scipy.fft.prev_fast_len(length, real=True), max(1, round(length / _HOPS_A_WINDOW))
        firsts = np.arange(0, self._steps.size, hop)  # of the samples that each window stands for
        # Near either end, the nearest whole window stands in.
        windows = np.clip(firsts + (hop - length) // 2, 0, self._steps.size - length)
        spectra = scipy.fft.rfft(tapered_windows(self._steps, windows, hann(length)))
        weights = band_weights(band, spectra.shape[1], length / self._slow_rate, rate, self._is_angle)
        rms = scale * np.sqrt(np.square(spectra.view(np.float32)) @ np.repeat(weights, 2))

        self._hop, self._reach = hop, min(round(lasting_s * self._slow_rate / hop), firsts.size - 1)
        self.edges_s = np.append(frames.start / rate + firsts / self._slow_rate, frames.stop / rate)
        around = 2 * self._reach + 1
        self.rms = np.where(rms >= _DWARFED * scipy.ndimage.maximum_filter1d(rms, around), rms, 0)
        # It is at least this high for the lasting time, within twice that time.
        self.kept_up = scipy.ndimage.median_filter(self.rms, around, mode="constant")
        self._peaks: dict[tuple[int, int], BandPeak | None] = {}

    def stretches_over(self, threshold: float) -> list[tuple[int, int]]:
        """Half-open ranges of windows."""
        near = scipy.ndimage.maximum_filter1d(self.kept_up, 2 * self._reach + 1) >= threshold
        runs = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
        over = (first + np.flatnonzero(self.rms[first:stop] >= threshold) for first, stop in runs)
        return [(int(windows[0]), int(windows[-1]) + 1) for windows in over]

    def peak_near(self, window: int, first: int, stop: int) -> BandPeak | None:
        """What swings at one moment of a stretch. None if its spectrum has no peak, as that of noise or of steps."""
        for lasting_times in _LOOKS:
            count = lasting_times * max(self._reach, 1)
            start = max(first, min(window - count // 2, stop - count))
            if (look := (start, min(stop, start + count))) not in self._peaks:
                self._peaks[look] = self._peak_in(*look)
            if peak := self._peaks[look]:
                return peak
        return None

    def _peak_in(self, first: int, stop: int) -> BandPeak | None:
        steps = self._steps[max(first - 1, 0) * self._hop : (stop + 1) * self._hop]
        taper = np.sqrt(hann(steps.size))
        length = scipy.fft.next_fast_len(2 * steps.size, real=True)
        hz = scipy.fft.rfftfreq(length, 1 / self._slow_rate)
        power = np.abs(scipy.fft.rfft((steps - steps @ taper / taper.sum()) * taper, length)) ** 2
        power *= _per_step_power(hz, self._rate, self._is_angle)
        lowest_hz = max(self._band.low_hz / _OVERLAP, (_LOWEST_BIN - 0.5) / self._band.window_s)
        inside = power * ((hz >= lowest_hz) & (hz <= top_hz(self._band, self._rate)))
        low, high = np.searchsorted(hz, hz / _LINE), np.searchsorted(hz, hz * _LINE, "right")
        running = np.concatenate([[0], np.cumsum(inside, dtype=float)])
        around = running[high] - running[low]  # lest one tall bin of noise win over a line that wanders
        left = around.copy()
        while left[best := left.argmax()] > _RIVAL * around.max():
            k = low[best] + inside[low[best] : high[best]].argmax()
            height = power[low[k] : high[k]].mean() / _level_beside(hz, power, hz[k])
            if height >= _least_height(hz[k] * steps.size / self._slow_rate):
                return BandPeak(float(hz[k]), float(around[k] / running[-1]))
            left[low[low[best]] : high[high[best] - 1]] = 0
        return None


def _least_height(cycles: float) -> float:
    """How far a peak must stand over its flanks. The spectrum of few cycles is rough, and asks for more.

    Noise of a smooth spectrum seldom reaches this, and a mode damped by 8% stands well above it.
    `studies/alarms.py` measures both.
    """
    return 3.5 * (1 + (20 / max(cycles, 1)) ** 1.5)


def _level_beside(hz: np.ndarray, power: np.ndarray, centre_hz: float) -> float:
    """The mean of the two flanks, or the lower one alone near the Nyquist limit."""
    near, far = _FLANKS
    flanks = [power[(hz >= low * centre_hz) & (hz <= high * centre_hz)] for low, high in ((1 / far, 1 / near), _FLANKS)]
    # The median passes over other lines. That of noise power is ln 2 of its mean.
    medians = [np.median(flank) for flank in flanks if flank.size]
    return max(float(np.mean(medians)) / math.log(2), 1e-300) if medians else math.inf


def _per_step_power(hz: np.ndarray, rate: float, is_angle: bool) -> np.ndarray:
    """Undo the taking of steps. An angle that swings by one radian at f Hz is a frequency that swings by f Hz."""
    gain = np.abs(step_gain(hz, rate)) ** 2
    return np.divide(hz**2 if is_angle else 1, gain, out=np.zeros(hz.size), where=hz > 0)
