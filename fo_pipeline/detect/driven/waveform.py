"""Whether a waveform repeats. Pulses and switched loads have harmonics that follow the fundamental's phase.

In noise, however sharply modes filter it, what lies at twice a frequency knows nothing of the phase there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.detect.driven.envelopes import OVERLAP, baseband
from fo_pipeline.signals.filters import hann
from fo_pipeline.signals.traces import Trace

SEEN = 10.0  # a signal-to-noise ratio that chance reaches in about one trace of 1,000

_ORDERS = range(2, 8)
_SAMPLES = 80  # of an envelope: enough that the bins beside lie within the window's flat part
_BESIDE = np.r_[-9:-1, 2:10]  # bins in which the noise is measured, outside a Hann window's main lobe
_AS_GOOD_AS = 5.0  # their median, in independent powers: 16 bins, half of them independent, at a median's efficiency
_LOCKED = 0.25  # cycles of slip; beyond a quarter, the first moment and the last have nothing in common
_BY_CHANCE, _MOST = 2.5, 9.0  # of one harmonic's surprise; a second line or a sharp mode may happen to lie there


@dataclass(frozen=True, eq=False)
class InStep:
    """What keeps step with a phase; one entry for each trace."""

    phasors: np.ndarray  # through time
    amplitude: np.ndarray
    snr: np.ndarray  # as a power ratio
    slip: np.ndarray  # cycles by which the nearest line drifts against the phase

    @property
    def sure_slip(self) -> np.ndarray:
        """Less what noise may add: three standard errors, each 0.6 over the root of the ratio."""
        return np.asarray(self.slip - 2 / np.sqrt(self.snr + 1e-9))


def in_step(traces: Sequence[Trace], first: int, phase: np.ndarray, rate: float) -> InStep:
    """`phase` begins at frame `first`. Nothing is found in too few frames."""
    if phase.size < 6 * OVERLAP or not traces:
        return InStep(np.zeros((len(traces), 0)), *np.zeros((3, len(traces))))
    hz = (phase[-1] - phase[0]) / (2 * np.pi) * rate / phase.size
    phasors = baseband(traces, first, phase, hz, rate, max(1, phase.size // _SAMPLES))
    sizes = np.abs(scipy.fft.fft(phasors * hann(phasors.shape[1]))).astype(float)
    below, centre, above = sizes[:, [-1, 0, 1]].T
    noise = np.sort(sizes[:, _BESIDE])[:, _BESIDE.size // 2] ** 2 / math.log(2)
    slip = np.abs(2 * (above - below) / (below + 2 * centre + above + 1e-300))
    return InStep(phasors, centre, centre**2 / (noise + 1e-300), slip)


def repetition(traces: Sequence[Trace], first: int, phase: np.ndarray, rate: float) -> float:
    """The surprise of the harmonics of `phase`, which begins at frame `first`, beyond what chance gives each."""
    turn = (phase[-1] - phase[0]) / phase.size
    found = (in_step(traces, first, k * phase, rate) for k in _ORDERS if k * turn < np.pi)
    snrs = np.array([one.snr[one.sure_slip < _LOCKED].max(initial=0) for one in found])
    surprise = _AS_GOOD_AS * np.log1p(snrs / _AS_GOOD_AS) - math.log(len(traces)) / 2
    return float(np.clip(surprise - _BY_CHANCE, 0, _MOST).sum())
