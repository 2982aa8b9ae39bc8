"""A PMU whose clock is off shows the grid's slow changes of frequency earlier or later than all the others do."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.location.wiring.motions import SlowChannels

_BAND_HZ = (0.01, 0.1)  # below the inter-area modes, a grid's frequency is one
_MOST_LOST = 0.05
_LEAST_SITES, _LEAST_LINES = 4, 25
_LEAST_OFFSET_S, _MOST_OFFSET_S = 0.8, 60.0  # less does no harm: the evidence compares a site with its own past
_BETTER, _MOST_MISFIT = 0.2, 0.05
_FINER = 8


def lateness_s(slow: SlowChannels) -> dict[str, float]:
    """Of each site whose clock is off: how much later its stamps put the same moment."""
    frequency = _frequency_by_site(slow)
    if len(frequency) < _LEAST_SITES:
        return {}
    series = np.array(list(frequency.values()), float)
    length = series.shape[1]
    hz = scipy.fft.rfftfreq(length, 1 / slow.rate)
    band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    if band.sum() < _LEAST_LINES:
        return {}
    spectra = scipy.fft.rfft((series - series.mean(axis=1, keepdims=True)) * np.hanning(length))[:, band]
    # The source of a slow oscillation truly leads, so no line counts for more than the usual one.
    size = np.median(np.abs(spectra) / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300), axis=0) + 1e-300
    spectra *= np.minimum(1, np.median(size) / size)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    common = np.median(spectra.real, axis=0) + 1j * np.median(spectra.imag, axis=0)
    reach = round(min(_MOST_OFFSET_S, length / slow.rate / 8) * _FINER)
    lags_s = np.arange(-reach, reach + 1) / _FINER
    turned = common.conj()[:, None] * np.exp(2j * np.pi * np.outer(hz[band], lags_s))
    misfit = 1 - (spectra @ turned).real / (np.linalg.norm(common) + 1e-300)
    best_s, least = lags_s[misfit.argmin(axis=1)], misfit.min(axis=1)
    is_off = (np.abs(best_s) >= _LEAST_OFFSET_S) & (least < np.minimum(_BETTER * misfit[:, reach], _MOST_MISFIT))
    if 2 * is_off.sum() >= is_off.size:
        return {}
    return {site: float(lag_s) for site, lag_s, off in zip(frequency, best_s, is_off, strict=True) if off}


def _frequency_by_site(slow: SlowChannels) -> dict[str, np.ndarray]:
    """In any scale: from the steps of the angle, or else as it is reported."""
    return {
        site: slow.steps[angle] if angle >= 0 else np.cumsum(slow.steps[reported])
        for site, angle, reported in zip(slow.sites, slow.row_by_site("va"), slow.row_by_site("freq"), strict=True)
        if max(angle, reported) >= 0 and slow.seen[angle if angle >= 0 else reported].mean() > 1 - _MOST_LOST
    }
