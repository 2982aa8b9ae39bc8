"""The peaks in one trace's spectrogram, whose rows are windows and whose columns are frequency bins."""

from __future__ import annotations

import numpy as np

from fo_pipeline.compiled import kernel, part_of_kernel

LOWEST_BIN = 5  # a lower peak has no valley between it and the drift that leaks from bin 0

_SPELLS = 8  # the quietest of these parts of the view is the first guess of the quiet level
# Noise power is exponential: 95% of it lies below three times its mean, and averages (1 - 4/e^3) / (1 - 1/e^3) there.
_CUT, _MEAN_BELOW_CUT = 3.0, 0.843
# The surroundings of a bin span two main lobes, and a third of its frequency: beyond the skirts of a mode damped 10%.
_LEAST_REACH, _REACH = 8, 0.35
_MOST_NEIGHBOURS = 24  # it bounds the cost
_LOWER_THIRD = 0.405  # that quantile of noise power over its mean: ln(3/2)
_CHANCE_RISE = 2.0  # two standard errors of that quantile among so few bins


def levels(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin: its mean power, its mean in the quiet windows, and how many those are."""
    windows, bins = power.shape
    spell = min(max(3, windows // _SPELLS), windows)
    spells = power[: windows - windows % spell].reshape(-1, spell, bins).sum(axis=1)
    quiet, mean = spells.min(axis=0) / spell, np.add.reduce(power) / windows
    for cut in (2 * _CUT, _CUT):
        total, count = np.zeros((2, bins), np.float32)
        _add_those_below(power, _at_least_its_neighbours(quiet) * cut, total, count)
        quiet = total / np.maximum(count, 1) / _MEAN_BELOW_CUT
    return mean, _at_least_its_neighbours(quiet) + 1e-35, count


def new_peaks(power: np.ndarray, quiet: np.ndarray, count: np.ndarray, least: np.ndarray, needed: float) -> np.ndarray:
    """Rows of (window, bin, ratio, rise) for the peaks that stand out of their bin's quiet level.

    `ratio` is over that level, and `rise` is how far the spectrum around the peak has risen in the same window.
    """
    count = np.maximum(count, 1)
    level = np.maximum(quiet * count * np.expm1(np.minimum(needed / count, 30)), least)
    cells = np.flatnonzero(power > level)
    found = np.empty((cells.size, 4), np.float32)
    return found[: _keep_peaks(power, quiet, cells, np.empty(2 * _MOST_NEIGHBOURS), found)]


def prominences(mean: np.ndarray, least: np.ndarray) -> np.ndarray:
    """How far each peak of a spectrum stands above the higher of the valleys on its two sides; 0 elsewhere."""
    heights = np.zeros(mean.size, np.float32)
    _fill_prominences(mean, least, heights)
    return heights


def _at_least_its_neighbours(level: np.ndarray) -> np.ndarray:
    """A bin alone follows a sharp mode; its neighbours guard against a chance low."""
    raised, pairs = level.copy(), level[:-1] + level[1:]
    np.maximum(raised[2:-2], np.minimum(pairs[:-3], pairs[3:]) / 2, out=raised[2:-2])
    return raised


@kernel
def _add_those_below(power: np.ndarray, cut: np.ndarray, total: np.ndarray, count: np.ndarray) -> None:
    for window in range(power.shape[0]):
        for k in range(power.shape[1]):
            below = np.float32(power[window, k] <= cut[k])
            total[k] += below * power[window, k]
            count[k] += below


@kernel
def _keep_peaks(power: np.ndarray, quiet: np.ndarray, cells: np.ndarray, scratch: np.ndarray, found: np.ndarray) -> int:
    rows, bins = 0, power.shape[1]
    for cell in cells:
        window, k = cell // bins, cell % bins
        row = power[window]
        if k >= LOWEST_BIN and row[k] >= row[k - 1] and row[k] >= row[min(k + 1, bins - 1)]:
            found[rows, 0], found[rows, 1], found[rows, 2] = window, k, row[k] / quiet[k]
            found[rows, 3] = _rise(row, quiet, k, scratch)
            rows += 1
    return rows


@part_of_kernel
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
def _fill_prominences(mean: np.ndarray, least: np.ndarray, heights: np.ndarray) -> None:
    last = mean.size - 1
    for k in range(LOWEST_BIN, mean.size):
        if mean[k] > least[k]:
            reach, base = max(_LEAST_REACH, int(_REACH * k)), 1e-6 * mean[k]
            tops_the_end = k + 2 >= last and mean[k] >= max(mean[min(k + 1, last)], mean[last])
            for step in range(-1, 0 if tops_the_end else 2, 2):
                valley, near = mean[k], k + step
                while max(k - reach, 1) <= near <= min(k + reach, last) and mean[near] <= mean[k]:
                    valley, near = min(valley, (mean[near] + mean[near - step]) / 2), near + step
                base = max(base, valley)
            heights[k] = mean[k] / base
