"""Whether a waveform repeats. Pulses and switched loads have harmonics that follow the fundamental's phase.

In noise, however sharply modes filter it, what lies at twice a frequency knows nothing of the phase there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from fo_pipeline.detect.driven.envelopes import baseband
from fo_pipeline.signals.filters import hann
from fo_pipeline.signals.traces import Trace

_ORDERS = range(2, 8)
_SAMPLES = 64
_BESIDE = np.r_[-7:-1, 2:8]  # bins in which the noise is measured
_AS_GOOD_AS = 5.0  # their median, in independent powers
_BY_CHANCE, _MOST = 2.5, 9.0  # of one harmonic's surprise; a second line or a sharp mode may happen to lie there


def repetition(traces: Sequence[Trace], first: int, phase: np.ndarray, rate: float) -> float:
    """The surprise of the harmonics of `phase`, which begins at frame `first`, beyond what chance gives each."""
    hz, hop = (phase[-1] - phase[0]) / (2 * np.pi) * rate / phase.size, phase.size // _SAMPLES
    total = 0.0
    for order in _ORDERS if hop else ():
        if order * hz < rate / 2:
            phasors = baseband(traces, first, order * phase, order * hz, rate, hop)
            power = np.abs(scipy.fft.fft(phasors * np.sqrt(hann(phasors.shape[1])))) ** 2
            ratio = np.max(power[:, 0] / (np.median(power[:, _BESIDE], axis=1) / math.log(2) + 1e-300))
            surprise = _AS_GOOD_AS * math.log1p(ratio / _AS_GOOD_AS) - math.log(len(traces)) / 2
            total += min(max(surprise - _BY_CHANCE, 0), _MOST)
    return total
