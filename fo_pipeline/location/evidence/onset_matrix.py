"""The matrix for RPCA where there are no ambient data: the first cycles of each site's voltage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.location.evidence.first_swing import starts_from_rest
from fo_pipeline.location.evidence.scores import NotApplicable
from fo_pipeline.location.excerpts import band_passed
from fo_pipeline.location.observation import Observation
from fo_pipeline.signals.traces import VOLTAGE_KINDS

_CYCLES_BEFORE, _CYCLES = 4, 20  # from shortly before the steady part, so that a fault at the onset is mostly past
_LEAST_COLUMNS, _MOST_COLUMNS = 8, 300
_BAND = 1.6  # from the frequency divided by this, to the frequency times this
_NOISIER, _CLEAN_SNR = 25.0, 5000.0  # than the other sites; and so clear that its noise does no harm
_BURST = 4.0  # times the row's settled amplitude


@dataclass(frozen=True, eq=False)
class OnsetMatrix:
    values: np.ndarray
    rows: np.ndarray  # of the observation
    mended: np.ndarray
    seconds: np.ndarray


def onset_matrix(observation: Observation) -> OnsetMatrix:
    """One row for each site and type, each type scaled to its largest entry, as in the paper."""
    hz, seconds = observation.frequency_hz, observation.excerpt_s
    first_s = 0.0 if starts_from_rest(observation) else max(0.0, observation.steady_from_s - _CYCLES_BEFORE / hz)
    columns = np.flatnonzero((seconds >= first_s) & (seconds <= first_s + _CYCLES / hz))[:_MOST_COLUMNS]
    by_kind = (observation.clearest_rows(kind) for kind in VOLTAGE_KINDS)
    by_kind = (rows[observation.trusted[rows] != 0] for rows in by_kind)
    blocks = []
    for rows in filter(len, by_kind) if columns.size >= _LEAST_COLUMNS else ():
        block = band_passed(observation, rows, hz / _BAND, hz * _BAND)[:, columns]
        phasors, noise = observation.trusted[rows], observation.own_variance[rows]
        spoilt = observation.excerpt_lost[rows][:, columns].any(axis=1)
        spoilt |= (noise > _NOISIER * np.median(noise)) & (noise * _CLEAN_SNR > np.abs(phasors) ** 2)
        if not starts_from_rest(observation):  # there, a source's own transient passes for noise
            spoilt |= (floor := observation.noise_floor[rows]) > _NOISIER * np.median(floor)
        spoilt |= np.abs(block).max(axis=1) > _BURST * np.abs(phasors)
        _mend(block, spoilt, phasors)
        blocks.append((block / (np.abs(block).max() or 1), rows, spoilt))
    if len({site for _, rows, _ in blocks for site in observation.site[rows]}) < 2:
        raise NotApplicable("fewer than two sites have a voltage or frequency that oscillates clear of its noise")
    values, rows, mended = map(np.concatenate, zip(*blocks, strict=True))
    return OnsetMatrix(values, rows, mended, seconds[columns])


def _mend(block: np.ndarray, spoilt: np.ndarray, phasors: np.ndarray) -> None:
    """A gap, a burst or noise is sparse too: such a row gives way to its share of the common waveform."""
    if spoilt.any() and not spoilt.all():
        whole = ~spoilt
        spectrum = scipy.fft.fft(phasors[whole].conj() @ block[whole])
        spectrum[block.shape[1] // 2 :] = 0
        course = 2 * scipy.fft.ifft(spectrum) / np.sum(np.abs(phasors[whole]) ** 2)
        block[spoilt] = np.outer(phasors[spoilt], course).real
