"""Band-passed waveforms around the start of an event's steady part."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.locate.observation import Observation
from fo_pipeline.signals.filters import step_gain


def band_passed(observation: Observation, rows: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """The channels' own swings, recovered from their steps. Gentle band edges keep the ringing short."""
    steps, seconds = observation.excerpt[rows], observation.excerpt_s
    length = scipy.fft.next_fast_len(2 * seconds.size, real=True)
    hz = scipy.fft.rfftfreq(length, (seconds[-1] - seconds[0]) / (seconds.size - 1))[1:]
    response = 1 / np.sqrt((1 + (low_hz / hz) ** 8) * (1 + (hz / high_hz) ** 8)) / step_gain(hz, observation.frame_rate)
    spectra = scipy.fft.rfft(steps - steps.mean(axis=1, keepdims=True), length)
    return np.asarray(scipy.fft.irfft(spectra * np.r_[0, response], length)[:, : seconds.size])
