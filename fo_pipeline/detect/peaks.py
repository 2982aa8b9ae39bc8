"""Kernels over one trace's spectrogram, whose rows are windows and whose columns are frequency bins."""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.compiled import kernel

LOWEST_BIN = 5

_SPELLS = 8
_CUT, _MEAN_BELOW_CUT = 3.0, 0.843  # of noise power, over its mean
_LEAST_REACH, _REACH = 8, 0.35  # how far the surroundings of a bin go: in bins, and as a share of its frequency
_MOST_NEIGHBOURS = 24
_LOWER_THIRD = 0.405  # that quantile of noise power, over its mean
_CHANCE_RISE = 2.0


@kernel
def power_of(spectra: np.ndarray, bins: int) -> np.ndarray:
    """Squared magnitudes of the first `bins` columns; `spectra` holds real and imaginary parts in turn."""
    power = np.empty((spectra.shape[0], bins), np.float32)
    for window in range(spectra.shape[0]):
        parts, out = spectra[window], power[window]
        for k in range(bins):
            out[k] = parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]
    return power


@kernel
def levels(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin: its mean power, its mean in the quiet windows, and how many those are."""
    windows, bins = power.shape
    spell = min(max(3, windows // _SPELLS), windows)
    mean, quiet = np.zeros(bins, np.float32), np.full(bins, np.inf, np.float32)
    total, count = np.empty(bins, np.float32), np.empty(bins, np.float32)
    for first in range(0, windows - spell + 1, spell):
        total[:] = 0
        for window in range(first, first + spell):
            row = power[window]
            for k in range(bins):
                total[k] += row[k]
        for k in range(bins):
            quiet[k] = min(quiet[k], total[k] / spell)
    for last in (False, True):
        cut = _at_least_its_neighbours(quiet) * np.float32(_CUT if last else 2 * _CUT)
        total[:], count[:] = 0, 0
        for window in range(windows):
            row = power[window]
            for k in range(bins):
                below = np.float32(row[k] <= cut[k])
                total[k] += below * row[k]
                count[k] += below
                mean[k] += row[k]
        for k in range(bins):
            quiet[k] = total[k] / max(count[k], 1) / _MEAN_BELOW_CUT
    return mean / np.float32(2 * windows), _at_least_its_neighbours(quiet) + np.float32(1e-35), count


@kernel
def _at_least_its_neighbours(level: np.ndarray) -> np.ndarray:
    """A bin alone follows a sharp mode; its neighbours guard against a chance low."""
    raised = level.copy()
    for k in range(2, level.size - 2):
        raised[k] = max(level[k], min(level[k - 2] + level[k - 1], level[k + 1] + level[k + 2]) / 2)
    return raised


@kernel
def new_peaks(power: np.ndarray, quiet: np.ndarray, count: np.ndarray, least: np.ndarray, needed: float) -> np.ndarray:
    """Rows of (window, bin, ratio, rise) for the peaks that stand out of their bin's quiet level.

    `ratio` is over that level, and `rise` is how far the spectrum around the peak has risen in the same window.
    """
    windows, bins = power.shape
    level = np.empty(bins, np.float32)
    for k in range(bins):
        level[k] = max(quiet[k] * max(count[k], 1) * math.expm1(min(needed / max(count[k], 1), 30)), least[k])
    found, rows, scratch = np.empty((windows * (bins // 2 + 1), 4), np.float32), 0, np.empty(2 * _MOST_NEIGHBOURS)
    for window in range(windows):
        row, above = power[window], 0
        for k in range(bins):
            above += row[k] > level[k]
        for k in range(LOWEST_BIN, bins if above else 0):
            if row[k] > level[k] and row[k] >= row[k - 1] and row[k] >= row[min(k + 1, bins - 1)]:
                found[rows, 0], found[rows, 1], found[rows, 2] = window, k, row[k] / quiet[k]
                found[rows, 3] = _rise(row, quiet, k, scratch)
                rows += 1
    return found[:rows].copy()


@kernel
def _rise(row: np.ndarray, quiet: np.ndarray, k: int, scratch: np.ndarray) -> float:
    """From a low quantile, so that the line itself, or a comb of lines, does not count."""
    reach, count = max(_LEAST_REACH, int(_REACH * k)), 0
    for near in range(max(k - reach, 2), min(k + reach + 1, row.size), 1 + 2 * reach // _MOST_NEIGHBOURS):
        value, place = row[near] / quiet[near], count
        while place and scratch[place - 1] > value:  # NumPy's sort takes seconds to compile
            scratch[place] = scratch[place - 1]
            place -= 1
        scratch[place] = value
        count += 1
    return max(1.0, scratch[count // 3] / _LOWER_THIRD / _CHANCE_RISE)


@kernel
def prominences(mean: np.ndarray, least: np.ndarray) -> np.ndarray:
    """How far each peak of a spectrum stands above the higher of the valleys on its two sides; 0 elsewhere."""
    heights = np.zeros(mean.size, np.float32)
    for k in range(LOWEST_BIN, mean.size):
        if mean[k] > least[k]:
            reach = max(_LEAST_REACH, int(_REACH * k))
            below, above = _valley(mean, k, max(k - reach, 1), -1), _valley(mean, k, min(k + reach, mean.size - 1), 1)
            base = below if k + 3 >= mean.size and mean[k] >= mean[k:].max() else max(below, above)
            heights[k] = mean[k] / max(base, 1e-6 * mean[k])
    return heights


@kernel
def _valley(mean: np.ndarray, k: int, last: int, step: int) -> float:
    lowest = mean[k]
    for near in range(k + step, last + step, step):
        if mean[near] > mean[k]:
            break
        lowest = min(lowest, (mean[near] + mean[near - step]) / 2)
    return lowest
