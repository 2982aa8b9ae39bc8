"""Decimation, and the gain of taking steps."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from fo_pipeline.compiled import kernel

PASSBAND = 0.32  # share of the new rate that `decimated` leaves untouched and free of aliases
_TAPS_PER_FACTOR = 16
_KAISER_BETA = 9.0  # about 90 dB of rejection: a strong line must not alias into a weak event


def weighted_sums(values: np.ndarray, weights: np.ndarray, hop: int) -> np.ndarray:
    """The sum under `weights` of each stretch of `values`, one stretch every `hop` frames."""
    sums = np.empty(max((values.size - weights.size) // hop + 1, 0), np.float32)
    _fill_sums(values, weights, hop, sums)
    return sums


def tapered_windows(values: np.ndarray, firsts: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """One row for each window of `values` that begins at one of `firsts`."""
    windows = np.empty((firsts.size, taper.size), np.float32)
    _fill_windows(values, firsts, taper, windows)
    return windows


def decimated(values: np.ndarray, factor: int) -> np.ndarray:
    """Every `factor`-th frame after a low-pass filter with no delay. Beyond each end, `values` stays at its mean."""
    if factor == 1:
        return values
    reach, out = _TAPS_PER_FACTOR // 2 * factor, np.zeros(-(-values.size // factor), np.float32)
    padded = np.empty(out.size + _TAPS_PER_FACTOR, np.float32)
    before, after = (float(np.add.reduce(end)) / max(end.size, 1) for end in (values[:reach], values[-reach:]))
    _add_filtered(values, _low_pass(factor), before, after, padded, out)
    return out


@kernel
def _fill_sums(values: np.ndarray, weights: np.ndarray, hop: int, sums: np.ndarray) -> None:
    for i in range(sums.size):
        first, total = np.uint64(i * hop), np.float32(0)  # an unsigned index needs no test for wrapping
        for j in range(np.uint64(weights.size)):
            total += values[first + j] * weights[j]
        sums[i] = total


@kernel
def _fill_windows(values: np.ndarray, firsts: np.ndarray, taper: np.ndarray, windows: np.ndarray) -> None:
    for i in range(firsts.size):
        first = np.uint64(firsts[i])
        for j in range(np.uint64(taper.size)):
            windows[i, j] = values[first + j] * taper[j]


@kernel
def _add_filtered(
    values: np.ndarray, taps: np.ndarray, before: float, after: float, padded: np.ndarray, out: np.ndarray
) -> None:
    """Split by phase, the loop vectorises across outputs."""
    half, hop = _TAPS_PER_FACTOR // 2, len(taps)
    for phase in range(hop):
        count = (values.size - phase + hop - 1) // hop
        for i in range(half):
            padded[i] = before
        for i in range(count):
            padded[half + i] = values[np.uint64(phase + i * hop)]
        for i in range(half + count, padded.size):
            padded[i] = after
        for i in range(out.size):
            total = out[i]
            for j in range(_TAPS_PER_FACTOR):
                total += padded[i + j] * taps[phase, j]
            out[i] = total


def step_gain(frequency_hz: float | np.ndarray, rate: float) -> np.ndarray:
    """The phasor of a channel's steps, for a unit phasor in the channel."""
    return 1 - np.exp(-2j * np.pi * np.asarray(frequency_hz) / rate)


@lru_cache(maxsize=64)
def hann(length: int) -> np.ndarray:
    """A Hann window that sums to one."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return (window / window.sum()).astype(np.float32)


@cache
def _low_pass(factor: int) -> np.ndarray:
    """A row of taps for each phase."""
    length = _TAPS_PER_FACTOR * factor
    taps = (np.sinc((np.arange(length + 1) - length // 2) / factor) * np.kaiser(length + 1, _KAISER_BETA))[:-1]
    return np.ascontiguousarray((taps / taps.sum()).reshape(-1, factor).T, np.float32)
