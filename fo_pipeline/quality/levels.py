"""The level and the noise of a magnitude, and the voltage of each site, from a few of their samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.fft
import xarray as xr

from fo_pipeline.measurements import Measurements
from fo_pipeline.recording import PER_UNIT, VARIABLES
from fo_pipeline.times import duration

SiteVoltage = Callable[[str], float]  # a site's highest, in the unit of the data; 0 if it is not known

_HELD_SAMPLES = 3  # a spike does not last through samples that are a second apart
_HIGHEST_KV, _HIGHEST_PU = 1200.0, 2.0  # of any grid, even between phases
_WINDOW, _MOST_WINDOWS, _LEAST_FRAMES = 256, 16, 8
_NOISE_BAND = (0.04, 0.25)  # of the frame rate: above the grid's slow drift, and within a PMU's filter
_PEAK = 3.0  # times the median of a spectrum; noise reaches it in one bin of 500
_FILLINGS = 6  # each cuts the smear by about half or more
_UPPER_QUARTILE_OF_STEPS = 1.627  # of white noise of size 1
_PROBES, _PROBE_FRAMES = 3, 30


def held_level(samples: np.ndarray, unit: str) -> float:
    """The highest voltage that successive samples keep, other than a frozen value or a sentinel. 0 if there is none."""
    highest = _HIGHEST_PU if unit == PER_UNIT else _HIGHEST_KV / (VARIABLES["vm"].units[unit] or 1)
    samples = samples[(samples > 0) & (samples < highest)]
    moving = samples[np.diff(samples, prepend=0) != 0]
    samples = moving if moving.size >= _HELD_SAMPLES else samples
    if samples.size < _HELD_SAMPLES:
        return float(samples.min()) if samples.size else 0.0
    return float(np.minimum(samples[1:-1], np.minimum(samples[:-2], samples[2:])).max())


@dataclass(frozen=True, eq=False)
class Magnitude:
    """A voltage or a current over a stretch of frames."""

    values: np.ndarray  # NaN where there is none
    level: float  # the median, in volts, amperes or per unit
    spread: float  # the range of the middle 80%, as a share of the level
    is_per_unit: bool

    @classmethod
    def of(cls, values: np.ndarray, size: float | None) -> Magnitude | None:
        """`size` is the unit's in volts or amperes, and None for per unit. None if there is no value."""
        known = values[np.isfinite(values)]
        if not known.size:
            return None
        sample = np.sort(known[:: max(1, known.size // 1024)])
        low, middle, high = (float(sample[int(share * sample.size)]) for share in (0.1, 0.5, 0.9))
        return cls(values, middle * (size or 1), (high - low) / middle if middle else 0.0, size is None)

    @cached_property
    def noise(self) -> float:
        """White noise as a share of the level, in the quieter part of the time. 0 if there are too few frames to tell.

        An oscillation hardly moves the median of a spectrum, and a switching hardly moves a quartile of the steps, so
        the smaller of the two is taken.
        """
        known, length = np.flatnonzero(np.isfinite(self.values)), min(_WINDOW, self.values.size)
        if known.size < _LEAST_FRAMES:
            return 0.0
        count = min(_MOST_WINDOWS, -(-known.size // length))
        firsts = np.minimum(known[np.arange(count) * known.size // count], self.values.size - length)
        windows = self.values[firsts[:, None] + np.arange(length)].astype(float)
        seen = np.isfinite(windows)
        windows = windows / (np.mean(windows, axis=1, keepdims=True, where=seen) + 1e-300) - 1
        return float(_quantile(np.fmin(_noise_by_spectrum(windows, seen), _noise_by_steps(windows)), 0.25))


def _noise_by_spectrum(windows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    length = windows.shape[1]
    taper = np.hanning(length + 2)[1:-1]
    tapered = np.where(seen, windows * taper, 0)
    spectra = scipy.fft.rfft(tapered)
    # Lost frames smear an oscillation over the whole spectrum, so they are filled from its peaks.
    for _ in range(0 if seen.all() else _FILLINGS):
        peaks = np.where(np.abs(spectra) > _PEAK * _quantile(np.abs(spectra), 0.5)[:, None], spectra, 0)
        spectra = scipy.fft.rfft(np.where(seen, tapered, scipy.fft.irfft(peaks, length)))
    band = slice(math.ceil(_NOISE_BAND[0] * length), math.floor(_NOISE_BAND[1] * length) + 1)
    return np.asarray(_quantile(np.abs(spectra[:, band]), 0.5) / np.sqrt(math.log(2) * seen @ taper**2))


def _noise_by_steps(windows: np.ndarray) -> np.ndarray:
    """NaN for a window with no two successive frames."""
    steps = np.sort(np.abs(np.diff(windows)))
    upper_quartile = steps[np.arange(len(steps)), 3 * np.isfinite(steps).sum(axis=1) // 4]
    return np.asarray(upper_quartile / _UPPER_QUARTILE_OF_STEPS)


def site_voltages(measurements: Measurements, start: np.datetime64, end: np.datetime64) -> SiteVoltage:
    """From a few frames of all terminals, so that it is the same whichever are read. Nothing is read until asked."""

    @cache
    def probes() -> list[SiteVoltage]:
        first, last = max(start, measurements.start), min(end, measurements.end)
        length, step = duration(_PROBE_FRAMES / measurements.rate), (last - first) // (2 * _PROBES)
        starts = [first + step * (2 * number + 1) for number in range(_PROBES)]
        return [site_voltages_in(measurements.read(at, min(at + length, last), variables=["vm"])) for at in starts]

    return lambda site: max(probe(site) for probe in probes())


def site_voltages_in(recording: xr.Dataset) -> SiteVoltage:
    """Of a recording that holds all terminals."""

    @cache
    def highest(site: str) -> float:
        rows = np.flatnonzero(recording.get("site", recording["terminal"]).values == site)
        voltages = recording["vm"].values[rows, :: max(1, recording.sizes["time"] // (_PROBES * _PROBE_FRAMES))]
        return max((held_level(voltage, recording["vm"].units) for voltage in voltages), default=0.0)

    return highest


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis, and many times quicker than NumPy's."""
    return np.sort(values)[..., int(share * values.shape[-1])]
