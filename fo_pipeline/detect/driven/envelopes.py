"""Complex envelopes along a peak's path, through ever longer windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from fo_pipeline.signals.filters import hann, step_gain, weighted_sums
from fo_pipeline.signals.tone import LONGEST_BRIDGE_CYCLES
from fo_pipeline.signals.traces import Trace

OVERLAP = 4  # samples of an envelope to one window

_SHORTEST_S, _SHORTEST_CYCLES = 0.5, 2  # a Hann window of two cycles has its first nulls at 0 Hz and at the harmonic
_MOST_LOST = 0.12  # of a window's weight: a quarter of the fluctuation of noise
_WIDENING = hann(7).astype(float) / hann(7).astype(float).sum()  # after a window of four samples, it doubles that
_SAMPLES_PER_TRACE = 5  # with fewer than a window for each, the weights would fit the noise
_LOADING = 0.01  # of the covariance's diagonal, so that noise is cancelled by 20 dB at most
_LEAST_SEEN, _LEAST_ON = 0.6, 0.2  # the share of a stretch that must have data, and the least duty of bursts
# Noise lies above 3/4 or below 1/4 of its top for about a third of the time. Bursts do for three quarters.
_ON, _OFF, _SWITCHED, _LEAST_BURSTS = 0.75, 0.25, 0.75, 3


@dataclass(frozen=True, eq=False)
class Envelope:
    seconds: np.ndarray  # from the view's first frame
    phasors: np.ndarray  # zero to peak; NaN where too much of the window is lost
    window_s: float
    in_bursts: bool = False  # then it is NaN between them too

    @property
    def least_seen(self) -> float:
        """The share of a stretch that must have a phasor."""
        return _LEAST_ON if self.in_bursts else _LEAST_SEEN

    @property
    def step_s(self) -> float:
        return self.window_s / OVERLAP

    def between(self, start_s: float, end_s: float) -> np.ndarray:
        return (self.seconds >= start_s) & (self.seconds <= end_s)

    def sizes(self, start_s: float, end_s: float) -> np.ndarray:
        """The amplitudes that were seen in this span."""
        sizes = np.abs(
            self.phasors[np.searchsorted(self.seconds, start_s) : np.searchsorted(self.seconds, end_s, "right")]
        )
        return np.asarray(sizes[np.isfinite(sizes)])

    def rms(self, start_s: float, end_s: float) -> float:
        """Of those amplitudes; 0 if there are none."""
        sizes = self.sizes(start_s, end_s)
        return float(np.sqrt(sizes @ sizes / max(sizes.size, 1)))

    def without_pauses(self, start_s: float, end_s: float) -> Envelope | None:
        """If it is switched on and off in this span. Noise and ringdowns spend most of their time in between."""
        size, span = np.abs(self.phasors), self.between(start_s, end_s) & np.isfinite(self.phasors)
        top = np.quantile(size[span], 0.95) if span.any() else np.inf
        on, off = size > _ON * top, size < _OFF * top
        lasting = scipy.ndimage.binary_opening(on, np.ones(OVERLAP + 1))  # noise stays on for less than a window
        if not (ends := np.flatnonzero(lasting)).size:
            return None
        train = slice(ends[0], ends[-1] + 1)
        bursts = 1 + np.count_nonzero(np.diff(np.cumsum(off)[ends]))
        if bursts < _LEAST_BURSTS or (on | off)[train].mean() < _SWITCHED:
            return None
        phasors = self.phasors.copy()
        phasors[train][~scipy.ndimage.binary_erosion(lasting)[train]] = np.nan
        return Envelope(self.seconds, phasors, self.window_s, in_bursts=True)


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Phasors of some traces in the shortest window; one row a trace."""

    seconds: np.ndarray
    phasors: np.ndarray
    lost: np.ndarray  # the share of each window
    window_s: float

    @classmethod
    def of(cls, traces: Sequence[Trace], first: int, phase: np.ndarray, hz: float, rate: float) -> Snapshots:
        hop = max(1, round(max(_SHORTEST_S, _SHORTEST_CYCLES / hz) * rate / OVERLAP))
        phasors, frames = baseband(traces, first, phase, hz, rate, hop), OVERLAP * hop
        firsts, bridge = first + hop * np.arange(phasors.shape[1]), max(1.0, LONGEST_BRIDGE_CYCLES * rate / hz)
        lost = np.array([trace.masked_frames(firsts, frames, bridge) for trace in traces]) / frames
        return cls((firsts + (frames - 1) / 2) / rate, phasors, lost, frames / rate)

    def combined(self, start_s: float, end_s: float) -> Snapshots:
        """The first trace's line, with as much of its ambient noise cancelled by the other traces as can be.

        The weights come from how the phasors change from one window to the next. A natural mode lies along the
        direction of its own changes, so it comes out no steadier than it went in.
        """
        inside = (self.seconds >= start_s) & (self.seconds <= end_s)
        whole = (self.lost[:, inside] > _MOST_LOST).mean(axis=1) <= 0.05
        rows = np.flatnonzero(whole)[: max(1, inside.sum() // _SAMPLES_PER_TRACE)]
        lost = self.lost[rows].max(axis=0, initial=0)
        during = self.phasors[rows][:, inside & (lost <= _MOST_LOST)].astype(complex)
        if not whole[0] or during.shape[1] < 2 * OVERLAP:
            return self
        changes = during[:, 1:] - during[:, :-1]
        scale = np.sqrt(np.mean(np.abs(changes) ** 2, axis=1)) + 1e-30
        during, changes = during / scale[:, None], changes / scale[:, None]
        noise = changes @ changes.conj().T / changes.shape[1] + _LOADING * np.eye(len(rows))
        shape = np.linalg.svd(during, full_matrices=False)[0][:, 0]
        weights = np.linalg.solve(noise, shape).conj()
        weights *= scale[0] * shape[0] / (weights @ shape) / scale
        return Snapshots(self.seconds, (weights @ self.phasors[rows])[None], lost[None], self.window_s)

    def envelopes(self, longest_s: float) -> list[Envelope]:
        """Of the first trace, each window twice the one before: short ones follow wander, long ones find weak lines."""
        seconds, phasors, lost, window_s, envelopes = (
            self.seconds,
            self.phasors[0],
            self.lost[0],
            self.window_s,
            list[Envelope](),
        )
        while seconds.size >= 2 * OVERLAP and (window_s <= longest_s or not envelopes):
            seen = np.where(lost <= _MOST_LOST, phasors / np.maximum(1 - lost, 0.5), np.nan)
            envelopes.append(Envelope(seconds, seen, window_s))
            phasors, lost, seconds = (np.convolve(part, _WIDENING, "valid")[::2] for part in (phasors, lost, seconds))
            window_s *= 2
        return envelopes


def baseband(traces: Sequence[Trace], first: int, phase: np.ndarray, hz: float, rate: float, hop: int) -> np.ndarray:
    """Each trace's phasors against `phase`, which begins at frame `first`, in Hann windows of `OVERLAP` hops."""
    turned = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    waves, taper, rows = (np.cos(turned), np.sin(turned)), hann(OVERLAP * hop), []
    for trace in traces:
        steps = trace.steps[first : first + phase.size]
        steps = steps - steps.mean()
        real, imaginary = (weighted_sums(steps * wave, taper, hop) for wave in waves)
        rows.append(real - 1j * imaginary)
    return np.array(rows) * (2 / (step_gain(hz, rate) + 1e-9))
