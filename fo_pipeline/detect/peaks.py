"""Find the spectral lines in one channel's spectrogram.

A peak counts if it is improbable under either of two noise floors:

- in time: the same bin in the quiet windows nearby. This knows each natural mode, however sharp.
- in frequency: the bins on both flanks, raised by as much as the sharpest natural mode could stand above them.
  This finds what never stops, and what was already running.

A peak's surprise is -ln(chance), n ln(1 + ratio / n) for a floor that is as good as a mean of n powers.
"""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.compiled import kernel

FLANK_NEAR, FLANK_FAR = 3, 8  # bins from the peak; a Hann window's main lobe ends at 2
LOWEST_BIN = 5

_FLANK_SAMPLES = 8.0
_QUIET_SHARE = 0.2  # the floor in time holds while an oscillation fills up to the rest
_QUIET_POWER = -math.log(1 - _QUIET_SHARE)  # that quantile of noise, over its mean
_QUIET_SMOOTHED = 0.5  # the same, for the mean of five bins
_SAMPLES_PER_QUIET_WINDOW = 3.0
_WANDER = 1.3  # real ambient noise is not quite stationary
_WINDOWS_TO_JUDGE = 8
_SHARPER_STILL = 10.0  # a peak that comes and goes as noise does may be a mode sharper than was allowed for
_SKIRT_HZ = 0.03  # switching on and off every 20 s spreads a line as (this / distance) squared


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
def find_peaks(
    power: np.ndarray, least_power: np.ndarray, mode_height: np.ndarray, bin_hz: float, needed: float
) -> np.ndarray:
    """Rows of (window, fractional bin, surprise, power, noise) for peaks with the `needed` surprise.

    `least_power` is infinite outside the band searched.
    """
    windows, bins = power.shape
    pretest = _pretest_levels(power, least_power, needed)
    flank_gain = np.float32(0.2 * _FLANK_SAMPLES * math.expm1(needed / _FLANK_SAMPLES)) * mode_height
    time_floor, usual_flank, unsteady = np.full(bins, -1.0), np.full(bins, -1.0), np.full(bins, -1.0)  # on demand
    scratch, passed = np.empty(max(windows, 2 * FLANK_FAR)), np.zeros(bins, np.bool_)
    time_samples = _SAMPLES_PER_QUIET_WINDOW * (1 + int(_QUIET_SHARE * (windows - 1)))
    found, count = np.empty((64, 5)), 0
    for window in range(windows):
        row = power[window]
        if not _pretest(row, pretest, least_power, flank_gain, passed):
            continue
        for k in range(LOWEST_BIN, bins - 1):
            if not passed[k] or row[k] < row[k - 1] or row[k] <= row[k + 1]:
                continue
            below, above = _flanks(row, k, scratch)
            noise = max(below, above, 1e-3 * least_power[k], 1e-30)
            surprise = _surprise(row[k] / (noise * mode_height[k]), _FLANK_SAMPLES)
            if surprise >= needed and windows >= _WINDOWS_TO_JUDGE:
                if unsteady[k] < 0:
                    unsteady[k] = _fluctuates(power, k, scratch)
                if unsteady[k]:
                    surprise = _surprise(row[k] / (noise * mode_height[k] * _SHARPER_STILL), _FLANK_SAMPLES)
            if row[k] > pretest[k]:
                if time_floor[k] < 0:
                    time_floor[k] = max(_floor_in_time(power, k, scratch), 1e-3 * least_power[k], 1e-30)
                if row[k] > needed * time_floor[k]:
                    if usual_flank[k] < 0:
                        usual_flank[k] = _usual_flank(power, k, scratch)
                    # A step, a gap or a noisy spell lifts the flanks too, and is no line.
                    floor = time_floor[k] * max(_WANDER, 0.5 * (below + above) / max(2 * usual_flank[k], 1e-30))
                    in_time = _surprise(row[k] / floor, time_samples)
                    if in_time >= needed:
                        surprise, noise = max(surprise, in_time), time_floor[k]
            if surprise >= needed and not _under_a_skirt(row, k, bin_hz):
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count, 0], found[count, 1] = window, k + _offset(row, k)
                found[count, 2], found[count, 3], found[count, 4] = surprise, row[k], noise
                count += 1
    return found[:count]


@kernel
def _pretest_levels(power: np.ndarray, least_power: np.ndarray, needed: float) -> np.ndarray:
    """A cheap level that any peak in time must pass: from the quietest of several spells."""
    windows, bins = power.shape
    spell = max(1, windows // 8)
    quietest, total = np.full(bins, np.inf, np.float32), np.empty(bins, np.float32)
    for first in range(0, windows - spell + 1, spell):
        total[:] = 0
        for window in range(first, first + spell):
            row = power[window]
            for k in range(bins):
                total[k] += row[k]
        for k in range(bins):
            quietest[k] = min(quietest[k], total[k])
    for k in range(bins):
        quietest[k] = max(quietest[k] * _WANDER * needed / spell, least_power[k])
    return quietest


@kernel
def _pretest(
    row: np.ndarray, level: np.ndarray, least_power: np.ndarray, flank_gain: np.ndarray, passed: np.ndarray
) -> bool:
    """Mark the few bins that deserve the exact tests, in loops that vectorise."""
    count = 0
    for k in range(row.size):
        passed[k] = row[k] > level[k]
    centre, gain, least, out = row[LOWEST_BIN:], flank_gain[LOWEST_BIN:], least_power[LOWEST_BIN:], passed[LOWEST_BIN:]
    # Three bins of the lower flank are enough for a pretest.
    for k in range(centre.size):
        flank = row[k] + row[k + 1] + row[k + 2]
        out[k] |= (centre[k] > gain[k] * flank) & (centre[k] > least[k])
    for k in range(row.size):
        count += passed[k]
    return count > 0


@kernel
def _flanks(row: np.ndarray, k: int, scratch: np.ndarray) -> tuple[float, float]:
    """The mean noise power on each side, from medians, so that another line there does not count."""
    below = _noise_mean(row[max(k - FLANK_FAR, 2) : k - FLANK_NEAR + 1], scratch)
    above = _noise_mean(row[k + FLANK_NEAR : k + FLANK_FAR + 1], scratch)
    return below, above if k + FLANK_NEAR < row.size else below


@kernel
def _noise_mean(powers: np.ndarray, scratch: np.ndarray) -> float:
    for i in range(powers.size):
        scratch[i] = powers[i]
    return _smallest(scratch, powers.size, powers.size // 2) / 0.9 if powers.size else 0.0


@kernel
def _floor_in_time(power: np.ndarray, k: int, scratch: np.ndarray) -> float:
    """The bin alone follows a sharp mode; five bins together guard against a chance low."""
    windows = power.shape[0]
    rank = int(_QUIET_SHARE * (windows - 1))
    for window in range(windows):
        scratch[window] = power[window, k]
    alone = _smallest(scratch, windows, rank) / _QUIET_POWER
    for window in range(windows):
        near = power[window, k - 2 : k + 3]
        scratch[window] = near.sum() / near.size
    return max(alone, _smallest(scratch, windows, rank) / _QUIET_SMOOTHED)


@kernel
def _fluctuates(power: np.ndarray, k: int, scratch: np.ndarray) -> bool:
    """In noise, the quiet and the loud quantile of power differ sevenfold; in a steady line, hardly."""
    windows = power.shape[0]
    rank = int(_QUIET_SHARE * (windows - 1))
    for window in range(windows):
        scratch[window] = power[window, k - 1 : k + 2].sum()
    return 2.5 * _smallest(scratch, windows, rank) < _smallest(scratch, windows, windows - 1 - rank)


@kernel
def _surprise(ratio: float, samples: float) -> float:
    return samples * math.log1p(ratio / samples)


@kernel
def _usual_flank(power: np.ndarray, k: int, scratch: np.ndarray) -> float:
    sample = power[:: max(1, power.shape[0] // 24)]
    levels = np.empty(len(sample))
    for window in range(len(sample)):
        below, above = _flanks(sample[window], k, scratch)
        levels[window] = 0.5 * (below + above)
    return _smallest(levels, levels.size, (levels.size - 1) // 3)


@kernel
def _under_a_skirt(row: np.ndarray, k: int, bin_hz: float) -> bool:
    """Whether a stronger line's leakage or sidebands could have made this peak."""
    for other in range(LOWEST_BIN, row.size):
        if row[other] > row[k]:
            width = min(_SKIRT_HZ / bin_hz, 0.1 * other)
            if row[k] * (k - other) ** 2 < row[other] * width**2:
                return True
    return False


@kernel
def _offset(row: np.ndarray, k: int) -> float:
    """Where between bins a line lies; exact for a steady line under a Hann window."""
    left, centre, right = math.sqrt(row[k - 1]), math.sqrt(row[k]), math.sqrt(row[k + 1])
    return 2 * (right - left) / (left + 2 * centre + right)


@kernel
def _smallest(values: np.ndarray, count: int, rank: int) -> float:
    """Quickselect among the first `count`, which it reorders. NumPy's takes seconds to compile."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return values[rank]
