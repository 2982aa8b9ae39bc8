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
        first, total = np.uint64(i * hop), np.float32(0)  # an unsigned index needs no test for wrapping
        for j in range(np.uint64(weights.size)):
            total += values[first + j] * weights[j]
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
    return values if factor == 1 else _centred_sums(values, _low_pass(factor), factor)


@kernel
def _centred_sums(values: np.ndarray, weights: np.ndarray, hop: int) -> np.ndarray:
    """Sums under `weights`, centred on every `hop`-th frame. Beyond its ends, `values` goes on at their mean."""
    half = _TAPS_PER_FACTOR // 2
    before, after = values[: half * hop].mean(), values[-half * hop :].mean()
    out = np.zeros(-(-values.size // hop), np.float32)
    padded = np.empty(out.size + _TAPS_PER_FACTOR, np.float32)
    for phase in range(hop):  # split by phase, the loop vectorises across outputs
        frames, taps, inner = values[phase::hop], weights[phase::hop].copy(), padded[half:]
        for i in range(frames.size):
            inner[i] = frames[i]
        padded[:half], inner[frames.size :] = before, after
        for i in range(out.size):
            total = out[i]
            for j in range(_TAPS_PER_FACTOR):
                total += padded[i + j] * taps[j]
            out[i] = total
    return out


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
