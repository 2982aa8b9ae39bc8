"""From a seed to its frequency through time, as its own trace's spectrogram shows it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.ndimage

from fo_pipeline.detect.peaks import levels
from fo_pipeline.detect.spectra import ScaleSearch, Seed
from fo_pipeline.signals.filters import decimated
from fo_pipeline.signals.traces import Trace

_STEP = 0.03  # of the frequency, from one window to the next
_CLEAR = 5.0  # times the quiet level
_FADED = 0.02  # of the seed's power
_WINDOWS_UNSEEN = 3
_SMOOTHED_WINDOWS = 1.5
_CHANCE_RISE = 3.0  # the largest among many traces
_NOT_QUITE_STATIONARY = 1.3
_BESIDE = np.r_[-7:-2, 3:8]
_LEAST_SURPRISE = 6.0


@dataclass(frozen=True, eq=False)
class Ridge:
    seconds: np.ndarray  # from the view's first frame
    hz: np.ndarray
    seed_s: float
    window_s: float
    sharpness: float  # its greatest height over the bins just beside it
    surprise: float  # -ln of the chance that the ambient noise, or a burst of it, rose this far

    def hz_at(self, seconds: np.ndarray | float) -> np.ndarray:
        return np.interp(seconds, self.seconds, self.hz)


class RidgeTracer:
    """It remembers the last few spectrograms, since neighbouring seeds often share a trace."""

    def __init__(self) -> None:
        self._spectrogram = lru_cache(maxsize=16)(_spectrogram)

    def __call__(self, seed: Seed) -> Ridge:
        search = seed.search
        windows, power, quiet, samples = self._spectrogram(search, seed.channel.trace)
        if seed.window is None:
            lasting = scipy.ndimage.median_filter(power[:, seed.bin - 1 : seed.bin + 2].sum(axis=1), 9, mode="mirror")
            first, floor = int(np.argsort(lasting)[len(lasting) * 4 // 5]), np.zeros_like(quiet)
        else:
            first, floor = int(np.searchsorted(windows, seed.window)), _CLEAR * quiet
        floor = np.maximum(floor, _FADED * power[first, seed.bin])
        path = {first: seed.bin} | _walk(power, floor, first, seed.bin, -1) | _walk(power, floor, first, seed.bin, 1)
        rows, bins = np.array(sorted(path.items())).T
        left, centre, right = (np.sqrt(power[rows, np.minimum(bins + side, quiet.size - 1)]) for side in (-1, 0, 1))
        exact = bins + np.clip(2 * (right - left) / (left + 2 * centre + right + 1e-30), -1, 1)  # for a Hann window
        rise = np.array([search.rise_around(window, k) for window, k in zip(windows[rows], bins, strict=True)])
        ratio = centre**2 / quiet[bins] / np.maximum(rise / _CHANCE_RISE, _NOT_QUITE_STATIONARY)
        surprise = samples[bins] * np.log1p(ratio / samples[bins])
        beside = np.clip(bins[:, None] + _BESIDE, 2, quiet.size - 1)
        return Ridge(
            sharpness=float(np.max(centre**2 / (np.median(power[rows[:, None], beside], axis=1) + 1e-35))),
            seconds=search.seconds[windows[rows]],
            hz=_smoothed(exact, centre) / search.window_s,
            seed_s=float(search.seconds[windows[first]]),
            window_s=search.window_s,
            surprise=max(surprise.max(), search.independent * np.maximum(surprise - _LEAST_SURPRISE, 0).sum()),
        )


def _spectrogram(search: ScaleSearch, trace: Trace) -> tuple[np.ndarray, ...]:
    windows, power = search.power(trace, decimated(trace.steps, search.factor))
    _, quiet, count = levels(power)
    return windows, power, quiet, np.maximum(count * search.independent, 1)


def _walk(power: np.ndarray, floor: np.ndarray, window: int, k: int, direction: int) -> dict[int, int]:
    """The nearest peak in each further window, until there has been none for a while."""
    path, unseen = {}, 0
    while 0 <= (window := window + direction) < len(power) and unseen < _WINDOWS_UNSEEN:
        reach = 1 + int(_STEP * k)
        low = max(k - reach - 1, 2)
        near = power[window, low : k + reach + 2]
        best = 1 + int(near[1 : 2 * reach + 2].argmax())
        if near[best] > floor[low + best] and near[best] >= near[best - 1 : best + 2].max():
            path[window], k, unseen = low + best, low + best, 0
        else:
            unseen += 1
    return path


def _smoothed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A ridge that followed every turn of the noise would make the noise look steady."""
    weighted, total = (
        scipy.ndimage.gaussian_filter1d(part.astype(float), _SMOOTHED_WINDOWS, mode="constant")
        for part in (values * weights, weights)
    )
    return weighted / np.maximum(total, 1e-300)
