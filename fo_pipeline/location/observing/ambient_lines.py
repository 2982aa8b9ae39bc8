"""Ambient data as spectral lines near the tone: from before its onset, and from beside it while it runs."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.signals.tone import Demodulator, Tone

ENOUGH_BEFORE_S = 150.0
BAND = 0.8  # on each side of the tone, in cycles to a snapshot's window
GUARD_HZ, GUARD_LINES = 0.012, 4

_LEAST_SNAPSHOTS = 9  # they overlap, so three count as one
_SPREAD_MARGIN = 1.5
_TAPERED_ENDS = 0.075


def lines_before(snapshots: np.ndarray, demodulate: Demodulator) -> tuple[np.ndarray, np.ndarray]:
    """The lines, and their offsets in Hz."""
    along = np.linspace(0, 1, snapshots.shape[1] + 2)[1:-1]
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(along, 1 - along) / _TAPERED_ENDS, 1)) ** 2
    return _lines(snapshots, taper, demodulate)


def lines_beside(
    snapshots: np.ndarray, seconds: np.ndarray, demodulate: Demodulator, tone: Tone, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Those that lie clear of the tone's own wander, and of its harmonics."""
    fixed_carrier = np.exp(1j * (tone.phase_at(seconds) - 2 * np.pi * tone.frequency_hz * seconds))
    lines, offset_hz = _lines(snapshots * fixed_carrier, np.hanning(seconds.size + 2)[1:-1], demodulate)
    if not offset_hz.size:
        return lines, offset_hz
    hz, fundamental_hz = tone.frequency_hz + offset_hz, tone.frequency_hz / order
    nearest = np.maximum(np.rint(hz / fundamental_hz), 1)
    guard_hz = GUARD_HZ + GUARD_LINES / np.ptp(seconds) + _SPREAD_MARGIN * tone.spread_hz * nearest / order
    clear = np.abs(hz - nearest * fundamental_hz) > guard_hz
    return lines[:, clear], offset_hz[clear]


def _lines(snapshots: np.ndarray, taper: np.ndarray, demodulate: Demodulator) -> tuple[np.ndarray, np.ndarray]:
    """Scaled so that white noise gives a line the variance of a snapshot."""
    if taper.size < _LEAST_SNAPSHOTS:
        return snapshots[:, :0], np.empty(0)
    offset_hz = scipy.fft.fftfreq(taper.size, demodulate.seconds[1] - demodulate.seconds[0])
    near = np.abs(offset_hz) * demodulate.length_s <= BAND
    cycles = offset_hz[near] * demodulate.length_s
    gain = np.sinc(cycles) / (1 - cycles**2) * np.sqrt(2 * taper @ taper)  # the snapshots' own Hann window first
    return scipy.fft.fft(snapshots * taper)[:, near] / gain, offset_hz[near]
