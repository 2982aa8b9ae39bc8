"""RPCA on field data: what resonance spreads over the grid is of low rank, and the source stays sparse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.location.evidence.first_swing import starts_from_rest
from fo_pipeline.location.evidence.scores import Argument, NotApplicable, SiteScores, share_of_largest
from fo_pipeline.location.excerpts import band_passed, rpca_panels
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.rpca import rpca
from fo_pipeline.settings import Settings
from fo_pipeline.signals.traces import VOLTAGE_KINDS

_CYCLES_BEFORE, _CYCLES = 4, 20  # from shortly before the steady part, so that a fault at the onset is mostly past
_LEAST_COLUMNS, _MOST_COLUMNS = 8, 300
_BAND = 1.6  # from the frequency divided by this, to the frequency times this
_NOISIER, _CLEAN_SNR = 25.0, 5000.0  # than the other sites; and so clear that its noise does no harm
_BURST = 4.0  # times the row's settled amplitude
_NEGLIGIBLE = 1e-4


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    matrix = _matrix(observation)
    parts, sites, seconds = rpca(matrix.values, solver=settings.solver), observation.site[matrix.rows], matrix.seconds
    peaks = np.abs(parts.sparse).max(axis=1)
    # A mended row may come a close second, but never wins.
    peaks[matrix.mended] = np.minimum(peaks[matrix.mended], 0.9 * peaks[~matrix.mended].max(initial=0))
    if peaks.max() < _NEGLIGIBLE:
        raise NotApplicable("RPCA's sparse part is zero")
    score = np.full(len(observation.sites), np.nan)
    np.fmax.at(score, sites, peaks)
    (score,) = share_of_largest(score)
    labels = [
        f"{observation.sites[site]} {kind}" for site, kind in zip(sites, observation.kind[matrix.rows], strict=True)
    ]
    return SiteScores(
        score=score,
        note=lambda site, rank: f"RPCA rank {rank}",
        argue=lambda site, _: [Argument(True, "it stands out in RPCA's sparse part")] if score[site] == 1 else [],
        # A steady oscillation has rank 2, so only its build-up tells RPCA more than the amplitudes do.
        of_sites={"sparse part": np.nan_to_num(score)} if starts_from_rest(observation) else {},
        panels=rpca_panels(parts, labels, peaks, float(seconds[0]), float(seconds[1] - seconds[0])),
    )


@dataclass(frozen=True, eq=False)
class _Matrix:
    values: np.ndarray
    rows: np.ndarray  # of the observation
    mended: np.ndarray
    seconds: np.ndarray


def _matrix(observation: Observation) -> _Matrix:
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
    return _Matrix(values, rows, mended, seconds[columns])


def _mend(block: np.ndarray, spoilt: np.ndarray, phasors: np.ndarray) -> None:
    """A gap, a burst or noise is sparse too: such a row gives way to its share of the common waveform."""
    if spoilt.any() and not spoilt.all():
        whole = ~spoilt
        spectrum = scipy.fft.fft(phasors[whole].conj() @ block[whole])
        spectrum[block.shape[1] // 2 :] = 0
        course = 2 * scipy.fft.ifft(spectrum) / np.sum(np.abs(phasors[whole]) ** 2)
        block[spoilt] = np.outer(phasors[spoilt], course).real
