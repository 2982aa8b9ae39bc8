"""Decimation, and the gain of taking steps."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from fo_pipeline.compiled import kernel

PASSBAND = 0.32  # share of the new rate that `decimated` leaves untouched and free of aliases
_TAPS_PER_FACTOR = 16
_KAISER_BETA = 9.0  # about 90 dB of rejection: a strong line must not alias into a weak event


@kernel
def weighted_sums(values: np.ndarray, weights: np.ndarray, hop: int) -> np.ndarray:
    """The sum under `weights` of each stretch of `values`, one stretch every `hop` frames."""
    out = np.empty(max((values.size - weights.size) // hop + 1, 0), np.float32)
    for i in range(out.size):
        part, total = values[i * hop : i * hop + weights.size], np.float32(0)
        for j in range(weights.size):
            total += part[j] * weights[j]
        out[i] = total
    return out


@kernel
def tapered_windows(values: np.ndarray, firsts: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """One row for each window of `values` that begins at one of `firsts`."""
    windows = np.empty((firsts.size, taper.size), np.float32)
    for i in range(firsts.size):
        part, out = values[firsts[i] : firsts[i] + taper.size], windows[i]
        for j in range(taper.size):
            out[j] = part[j] * taper[j]
    return windows


def decimated(values: np.ndarray, factor: int) -> np.ndarray:
    """Every `factor`-th frame after a low-pass filter with no delay."""
    if factor == 1:
        return values
    taps = _low_pass(factor)
    half = taps.size // 2
    padded = np.empty(values.size + 2 * half - 1, np.float32)
    padded[half : half + values.size] = values
    padded[:half], padded[half + values.size :] = values[:half].mean(), values[-half:].mean()
    return weighted_sums(padded, taps, factor)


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
    length = _TAPS_PER_FACTOR * factor
    taps = (np.sinc((np.arange(length + 1) - length // 2) / factor) * np.kaiser(length + 1, _KAISER_BETA))[:-1]
    return (taps / taps.sum()).astype(np.float32)
