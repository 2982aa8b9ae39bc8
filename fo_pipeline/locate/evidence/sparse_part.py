"""RPCA on field data: what resonance spreads over the grid is of low rank, and the source is left in the sparse part."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.events import Panel
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, share_of_largest
from fo_pipeline.locate.excerpts import band_passed
from fo_pipeline.locate.observation import Observation
from fo_pipeline.locate.rpca import rpca
from fo_pipeline.settings import Settings
from fo_pipeline.signals.channels import VOLTAGE_KINDS

_CYCLES_BEFORE, _CYCLES = 4, 20  # from shortly before the steady part, so that a fault at the onset is mostly past
_MOST_COLUMNS = 300
_BAND = 1.6  # from the frequency divided by this, to the frequency times this
_NEGLIGIBLE = 1e-4
_ROWS_SHOWN = 24


def weigh(observation: Observation, settings: Settings) -> Opinion:
    matrix, sites, labels, seconds = _matrix(observation)
    if len(set(sites)) < 2 or matrix.shape[1] < 8:
        raise CannotSpeak("fewer than two sites have a voltage or frequency that swings clear of its noise")
    parts = rpca(matrix, solver=settings.solver)
    peaks = np.abs(parts.sparse).max(axis=1)
    if peaks.max() < _NEGLIGIBLE:
        raise CannotSpeak("RPCA's sparse part is zero")
    score = np.full(len(observation.sites), np.nan)
    np.fmax.at(score, sites, peaks)
    (score,) = share_of_largest(score)
    shown = np.argsort(-peaks, kind="stable")[:_ROWS_SHOWN]

    def panel(values: np.ndarray, title: str) -> Panel:
        return Panel(
            rows=tuple(labels[row] for row in shown),
            first_s=float(seconds[0]),
            step_s=float(seconds[1] - seconds[0]),
            values=values[shown].astype(np.float32),
            unit="share of the type's largest swing",
            title=title,
        )

    return Opinion(
        score=score,
        note=lambda site, rank: f"RPCA rank {rank}",
        features={"sparse_part": np.nan_to_num(score)},
        panels=(panel(parts.low_rank, "Low-rank part"), panel(parts.sparse, "Sparse part")),
    )


def _matrix(observation: Observation) -> tuple[np.ndarray, list[int], list[str], np.ndarray]:
    """One row for each site and type, each type scaled to its largest entry, as in the paper."""
    hz, seconds = observation.frequency_hz, observation.excerpt_s
    first_s = max(0.0, observation.steady_from_s - _CYCLES_BEFORE / hz)
    columns = np.flatnonzero((seconds >= first_s) & (seconds <= first_s + _CYCLES / hz))[:_MOST_COLUMNS]
    blocks, sites, labels = [np.empty((0, columns.size))], [], []
    for kind in VOLTAGE_KINDS if columns.size > 1 else ():
        rows = observation.clearest_rows(kind)
        rows = rows[observation.trusted[rows] != 0]
        if rows.size:
            block = band_passed(observation, rows, hz / _BAND, hz * _BAND)[:, columns]
            _mend(block, observation.excerpt_lost[rows][:, columns], observation.trusted[rows])
            blocks.append(block / (np.abs(block).max() or 1))
            sites += observation.site[rows].tolist()
            labels += [f"{observation.sites[site]} {kind}" for site in observation.site[rows]]
    return np.vstack(blocks), sites, labels, seconds[columns]


def _mend(block: np.ndarray, lost: np.ndarray, phasors: np.ndarray) -> None:
    """A gap or a burst is sparse too, and must not win: such a row gives way to its share of the common swing."""
    gappy = lost.any(axis=1) | (np.abs(block).max(axis=1) > 4 * np.abs(phasors))
    if gappy.any():
        whole = ~gappy
        spectrum = scipy.fft.fft(phasors[whole].conj() @ block[whole]) if whole.any() else np.zeros(block.shape[1])
        spectrum[block.shape[1] // 2 :] = 0
        course = 2 * scipy.fft.ifft(spectrum) / (np.sum(np.abs(phasors[whole]) ** 2) or 1)
        block[gappy] = np.outer(phasors[gappy], course).real
