"""Short stretches of an event, to analyse or to draw: band-passed waveforms, and the two parts of RPCA."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.events import Panel
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.rpca import Decomposition
from fo_pipeline.signals.filters import step_gain

_ROWS_SHOWN = 24


def band_passed(observation: Observation, rows: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """The channels' own waveforms, recovered from their steps. Gentle band edges keep the ringing short."""
    steps, seconds = observation.excerpt[rows], observation.excerpt_s
    length = scipy.fft.next_fast_len(2 * seconds.size, real=True)
    hz = scipy.fft.rfftfreq(length, (seconds[-1] - seconds[0]) / (seconds.size - 1))[1:]
    response = 1 / np.sqrt((1 + (low_hz / hz) ** 8) * (1 + (hz / high_hz) ** 8)) / step_gain(hz, observation.frame_rate)
    spectra = scipy.fft.rfft(steps - steps.mean(axis=1, keepdims=True), length)
    return np.asarray(scipy.fft.irfft(spectra * np.r_[0, response], length)[:, : seconds.size])


def rpca_panels(
    parts: Decomposition, labels: list[str], peaks: np.ndarray, first_s: float, step_s: float
) -> tuple[Panel, ...]:
    """The low-rank and the sparse part, for the rows whose `peaks` are highest."""
    shown = np.argsort(-peaks, kind="stable")[:_ROWS_SHOWN]
    return tuple(
        Panel(
            rows=tuple(labels[row] for row in shown),
            first_s=first_s,
            step_s=step_s,
            values=values[shown].astype(np.float32),
            unit="share of the type's largest amplitude",
            title=title,
        )
        for values, title in ((parts.low_rank, "Low-rank part"), (parts.sparse, "Sparse part"))
    )
