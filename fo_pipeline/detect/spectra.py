"""Spectrograms at several window lengths, and the best line in each cell over all channels."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.detect.findings import HIT
from fo_pipeline.detect.peaks import FLANK_FAR, FLANK_NEAR, LOWEST_BIN, find_peaks, power_of
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import hann, step_gain, tapered_windows
from fo_pipeline.signals.traces import KINDS, TerminalTraces, Trace
from fo_pipeline.times import nanoseconds


@dataclass(frozen=True)
class Scale:
    window_s: float
    hop_s: float
    low_hz: float
    high_hz: float


# Short windows follow brief and drifting lines. Long ones reach low frequencies, and tell a weak line from a mode.
SCALES = (Scale(30, 30, 2.2, 15), Scale(30, 15, 0.2, 2.3), Scale(120, 60, 0.04, 2.3), Scale(600, 300, 0.018, 0.55))

_CHANNELS_PER_TERMINAL = 5
_MOST_MASKED = 0.3  # of a window
_LEAST_SWING_FACTOR = {"vm": 1, "va": 1, "freq": 3, "p": 10, "q": 10, "im": 10}
_PARTS = 8
_OVERLAPPED_WEIGHT = 0.75  # Hann windows that overlap by half share little noise, but they share a floor


def surprise_budget(terminals: int, share_of_day: float, settings: Settings) -> float:
    """The surprise that noise exceeds, in any window, bin and channel, as rarely as the budget allows."""
    tests_a_day = sum((scale.high_hz - scale.low_hz) * scale.window_s * 86400 / scale.hop_s for scale in SCALES)
    return math.log(
        terminals * _CHANNELS_PER_TERMINAL * tests_a_day * share_of_day / settings.detection.false_events_per_day
    )


class LineSearch:
    """One scale's search over one stretch of time. Feed it every channel, then ask for the hits."""

    def __init__(self, scale: Scale, frames: int, rate: float, factor: int, budget: float, settings: Settings) -> None:
        self.factor, self._rate, self._budget, self._settings = factor, rate, budget, settings
        samples, slow_rate = -(-frames // factor), rate / factor
        self._length = scipy.fft.prev_fast_len(min(round(scale.window_s * slow_rate), samples), real=True)
        hop = scale.hop_s * slow_rate
        regular = np.round(np.arange(0, samples - self._length + 1, hop)).astype(np.int64)
        unseen = samples - self._length - regular[-1]
        self._firsts = np.append(regular, samples - self._length) if unseen > self._length / 6 else regular
        self._window_s = self._length / slow_rate
        self._weight = 1.0 if scale.hop_s >= scale.window_s else _OVERLAPPED_WEIGHT

        limits = settings.detection
        bins = min(self._length // 2 + 1, math.ceil(scale.high_hz * self._window_s) + FLANK_FAR + 2)
        hz = np.arange(bins) / self._window_s
        half_bin = 0.5 / self._window_s
        low, high = max(scale.low_hz, limits.min_hz) - half_bin, min(scale.high_hz, limits.max_hz) + half_bin
        searched = (hz >= low) & (hz <= high) & (np.arange(bins) >= LOWEST_BIN)
        self.idle = not searched.any()
        # A sinusoid of amplitude 1 in the channel gives this power.
        self._unit_power = np.abs(step_gain(hz, rate) / 2) ** 2
        self._searched_power = np.where(searched, self._unit_power, np.inf)
        self._mode_height = _mode_height(hz, self._window_s, limits.least_damping).astype(np.float32)
        self._best = np.zeros((len(self._firsts), bins))
        self._site_counts, self._last_site = np.zeros(self._best.shape, int), np.full(self._best.shape, -1)
        self._found: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, terminal: TerminalTraces, channel: Trace, steps: np.ndarray) -> None:
        """Search one channel, whose `steps` are already decimated by this search's factor."""
        frames, bridge = self._length * self.factor, self._settings.quality.bridge_s * self._rate
        windows = np.flatnonzero(
            channel.masked_frames(self._firsts * self.factor, frames, bridge) <= _MOST_MASKED * frames
        )
        if not windows.size:
            return
        tapered = tapered_windows(steps, self._firsts[windows], hann(self._length))
        power = power_of(scipy.fft.rfft(tapered).view(np.float32), self._best.shape[1])
        least = self._settings.detection.least_swing * _LEAST_SWING_FACTOR[channel.kind] * channel.full_scale
        least_power = (self._searched_power * max(least**2, 1e-20)).astype(np.float32)
        peaks = find_peaks(power, least_power, self._mode_height, 1 / self._window_s, self._budget / 2)
        if not len(peaks):
            return
        peaks[:, 0] = windows[peaks[:, 0].astype(int)]
        cells = peaks[:, 0].astype(int), np.round(peaks[:, 1]).astype(int)
        self._site_counts[cells] += self._last_site[cells] != _checksum(terminal.site)
        self._last_site[cells] = _checksum(terminal.site)
        if (better := peaks[:, 2] > self._best[cells]).any():
            self._best[cells] = np.maximum(self._best[cells], peaks[:, 2])
            self._found.append((cells[0][better], self._as_hits(peaks[better], terminal, channel, steps)))

    def hits(self) -> tuple[np.ndarray, np.ndarray]:
        """The first frame of each hit's window, and the hits: one for each line and window."""
        if not self._found:
            return np.empty(0, np.int64), np.empty(0, HIT)
        windows, hits = (np.concatenate(parts) for parts in zip(*self._found, strict=True))
        taken, kept = np.zeros(self._best.shape, bool), []
        for i in np.argsort(-hits["statistic"], kind="stable"):
            k = round(hits["frequency_hz"][i] * self._window_s)
            if not taken[windows[i], k]:
                taken[windows[i], k - 2 : k + 3] = True
                hits["site_count"][i] = self._site_counts[windows[i], k - 1 : k + 2].max()
                kept.append(i)
        return self._firsts[windows[kept]] * self.factor, hits[kept]

    def _as_hits(self, peaks: np.ndarray, terminal: TerminalTraces, channel: Trace, steps: np.ndarray) -> np.ndarray:
        windows, bins, surprise, power, noise = peaks.T
        firsts = self._firsts[windows.astype(int)]
        begins, ends = self._present_part(steps, firsts, bins)
        hits = np.empty(len(peaks), HIT)
        origin, sample_ns = nanoseconds(terminal.time[0]), 1e9 * self.factor / self._rate
        hits["start_ns"] = origin + np.round((firsts + begins) * sample_ns).astype(np.int64)
        hits["end_ns"] = origin + np.round((firsts + ends) * sample_ns).astype(np.int64)
        hits["window_s"], hits["frequency_hz"], hits["weight"] = self._window_s, bins / self._window_s, self._weight
        hits["statistic"], hits["snr"] = surprise / self._budget, power / noise
        hits["noise"] = noise / self._unit_power[np.round(bins).astype(int)] * self._window_s
        hits["terminal"], hits["kind"] = terminal.number, KINDS.index(channel.kind)
        hits["site"] = _checksum(terminal.site)
        return hits

    def _present_part(self, steps: np.ndarray, firsts: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Samples into each window at which its line begins and ends, so that a long window does not stretch it."""
        part = self._length // _PARTS
        windows = steps[firsts[:, None] + np.arange(part * _PARTS)]
        windows -= windows.mean(axis=1, keepdims=True)
        pieces = np.lib.stride_tricks.sliding_window_view(windows, 2 * part, axis=1)[:, ::part]
        turning = hann(2 * part) * np.exp(-2j * np.pi * np.outer(bins, np.arange(2 * part)) / self._length)
        size = np.abs(np.einsum("hps,hs->hp", pieces, turning))
        present = size >= 0.4 * size.max(axis=1, keepdims=True)
        before, after = present.argmax(axis=1), present[:, ::-1].argmax(axis=1)
        return np.where(before, before + 0.5, 0) * part, self._length - np.where(after, after + 0.5, 0) * part


def _checksum(site: str) -> int:
    return zlib.crc32(site.encode(errors="replace"))


def _mode_height(hz: np.ndarray, window_s: float, damping: float) -> np.ndarray:
    """How far a natural mode with this damping ratio stands above the flanks, as this window resolves it."""
    half_width, distance = np.maximum(damping * hz, 1e-9), (FLANK_NEAR + FLANK_FAR) / 2 / window_s
    return np.maximum((1 + (distance / half_width) ** 2) * half_width / (half_width + 0.5 / window_s), 1.0)
