"""From a spectral peak to its frequency through time, as its own trace's spectrogram shows it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.ndimage

from fo_pipeline.detect.peaks import levels
from fo_pipeline.detect.search import ScaleSearch, SpectralPeak
from fo_pipeline.signals.traces import Trace

_STEP = 0.03  # the most that the frequency moves from one window to the next, as a share, beyond one bin
_CLEAR = 5.0  # times the quiet level; noise passes that in e^-5, under 1%, of the bins
_NOISE_STANDS = 3 / np.log(2)  # the mean sum of three bins of noise, over the median of others
_FADED = 0.02  # of the peak's power: a seventh of its amplitude
_LOUDER = 10.0  # of noise power; by chance, the median of ten bins does not rise so far in three windows
_WINDOWS_UNSEEN = 3  # a dropout spoils two overlapping windows, so the third decides
_SMOOTHED_WINDOWS = 1.5  # a path that followed every turn of the noise would make the noise look steady
_BESIDE = np.r_[-7:-2, 3:8]  # the nearest bins outside a Hann window's main lobe


@dataclass(frozen=True, eq=False)
class PeakPath:
    seconds: np.ndarray  # from the view's first frame
    hz: np.ndarray
    peak_s: float
    calm_s: tuple[float, float]  # the span around that in which no noise buries it
    window_s: float
    over_quiet: float  # the most that its power exceeds that of the same frequency in the quiet windows, as a ratio
    over_beside: float  # and that of the bins just beside it

    def hz_at(self, seconds: np.ndarray | float) -> np.ndarray:
        return np.interp(seconds, self.seconds, self.hz)


class PathTracer:
    """It remembers the last few spectrograms, since neighbouring peaks often share a trace."""

    def __init__(self) -> None:
        self._spectrogram = lru_cache(maxsize=16)(_spectrogram)

    def __call__(self, peak: SpectralPeak, taken: np.ndarray) -> PeakPath | None:
        """It keeps out of the cells that other lines have taken. None if those account for the peak."""
        if taken[:-1, peak.bin].all():
            return None
        search = peak.search
        windows, power, quiet = self._spectrogram(search, peak.channel.trace)
        around = np.median(power[:, np.clip(peak.bin + _BESIDE, 2, quiet.size - 1)], axis=1) + 1e-35
        if peak.window is None:  # start where it stands out for a while, and not at a transient or in noise
            standing = power[:, peak.bin - 1 : peak.bin + 2].sum(axis=1) / around
            is_taken = taken[windows, peak.bin]
            standing[is_taken] = 0
            lasting = scipy.ndimage.median_filter(standing, min(5, len(standing) // 4 | 1), mode="nearest")
            if is_taken.any() and lasting.max() < _CLEAR * _NOISE_STANDS:  # else it goes on, smaller, beside a flare
                return None
            first, floor = int(lasting.argmax()), np.zeros_like(quiet)
        else:
            first, floor = int(np.searchsorted(windows, peak.window)), _CLEAR * quiet
        faded, seconds = _FADED * power[first, peak.bin - 1 : peak.bin + 2].max(), search.seconds[windows]
        # Loud noise at another time says nothing of this line. A fault fills two windows, and is not such noise.
        is_buried = scipy.ndimage.minimum_filter1d(around, 3, mode="nearest") > max(faded, _LOUDER * around[first])
        buried = np.flatnonzero(scipy.ndimage.maximum_filter1d(is_buried, 3))
        calm_s = (
            seconds[buried[buried < first]].max(initial=-np.inf),
            seconds[buried[buried > first]].min(initial=np.inf),
        )
        is_own = taken[windows, peak.bin, None]  # where a piece of this same line was taken
        is_shut = (taken[windows] & ~is_own) | ((seconds <= calm_s[0]) | (seconds >= calm_s[1]))[:, None]
        floor = np.where(is_shut, np.inf, np.maximum(floor, faded))
        path = {first: peak.bin} | _walk(power, floor, first, peak.bin, -1) | _walk(power, floor, first, peak.bin, 1)
        rows, bins = np.array(sorted(path.items())).T
        left, centre, right = (np.sqrt(power[rows, np.minimum(bins + side, quiet.size - 1)]) for side in (-1, 0, 1))
        exact = bins + np.clip(2 * (right - left) / (left + 2 * centre + right + 1e-30), -1, 1)  # for a Hann window
        beside = np.clip(bins[:, None] + _BESIDE, 2, quiet.size - 1)
        return PeakPath(
            seconds=seconds[rows],
            hz=_smoothed(exact, centre) / search.window_s,
            peak_s=float(seconds[first]),
            calm_s=calm_s,
            window_s=search.window_s,
            over_quiet=np.max(centre.astype(float) ** 2 / quiet[bins]),
            over_beside=np.max(centre.astype(float) ** 2 / (np.median(power[rows[:, None], beside], axis=1) + 1e-35)),
        )


def _spectrogram(search: ScaleSearch, trace: Trace) -> tuple[np.ndarray, ...]:
    _, windows, _, power = search.windows.spectra(trace)
    return windows, power, levels(power)[1]


def _walk(power: np.ndarray, floor: np.ndarray, window: int, k: int, direction: int) -> dict[int, int]:
    """The nearest peak in each further window, until there has been none for a while."""
    path, unseen = {}, 0
    while 0 <= (window := window + direction) < len(power) and unseen < _WINDOWS_UNSEEN:
        reach = 1 + int(_STEP * k)
        low = max(k - reach - 1, 2)
        near = power[window, low : k + reach + 2]
        best = 1 + int(near[1 : 2 * reach + 2].argmax())
        if near[best] > floor[window, low + best] and near[best] >= near[best - 1 : best + 2].max():
            path[window], k, unseen = low + best, low + best, 0
        else:
            unseen += 1
    return path


def _smoothed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted, total = (
        scipy.ndimage.gaussian_filter1d(part.astype(float), _SMOOTHED_WINDOWS, mode="constant")
        for part in (values * weights, weights)
    )
    return weighted / np.maximum(total, 1e-300)
