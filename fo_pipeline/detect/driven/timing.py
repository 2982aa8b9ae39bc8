"""When a line starts and ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.detect.driven.envelopes import OVERLAP, Envelope
from fo_pipeline.detect.driven.steadiness import SteadyStretch
from fo_pipeline.signals.filters import hann
from fo_pipeline.signals.traces import Trace

_QUIET_SHARE, _QUIET_AMPLITUDE = 0.15, 0.4  # that quantile of the noise's amplitude, over its RMS: sqrt(-ln 0.85)
_PRESENT, _TIMEABLE = 2.5, 5.0  # times the noise, which reaches the first in e^-6 of the windows
_SURELY_PRESENT, _SURELY_ABSENT = 0.4, 0.02  # of the steady amplitude; under the second lies a window's leakage
_ENDED = 0.35  # of the steady amplitude: 1/e, or one time constant of the ringdown
_TRANSIENT = 8.0  # times the roughest hundredth of the frames; noise would need 20 standard deviations
_FAULT_CLEARS_S = 0.5  # with the PMU's filter
_LONG_HOLE_S = 10.0  # a longer gap can hide an onset, and a shorter is a historian's usual dropout
_RAMPS_S = (0, 2, 4, 8, 15, 30, 45, 60, 90, 150)  # the rise times that are tried
_FINEST_S = 2.0  # a shorter window times the fault before an onset, and not the onset
_LEAD_S = 60.0  # how long a slow rise may have been hidden in the noise


@dataclass(frozen=True)
class Timing:
    """Seconds from the view's first frame."""

    start_s: float
    end_s: float
    runs_from_first_data: bool
    runs_to_last_data: bool

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def rough_span(coarse: Envelope, steady: SteadyStretch) -> tuple[float, float]:
    """The moments nearest to the steady stretch at which the line is absent; infinite where it never is."""
    size = _bridged_size(coarse)
    present = np.clip(
        _PRESENT * _noise(coarse, steady), *steady.amplitude * np.array([_SURELY_ABSENT, _SURELY_PRESENT])
    )
    inside = np.flatnonzero(coarse.between(steady.start_s, steady.end_s))
    peak_s = coarse.seconds[inside[np.argsort(size[inside])[inside.size * 3 // 4]]]
    absent = coarse.seconds[(size < present) | (_in_long_hole(coarse) & (not coarse.in_bursts))]
    first_s = min(peak_s, coarse.seconds[inside[size[inside] >= present]].min(initial=peak_s))
    last_s = max(peak_s, coarse.seconds[inside[size[inside] >= present]].max(initial=peak_s))
    return absent[absent < first_s].max(initial=-np.inf), absent[absent > last_s].min(initial=np.inf)


def time_line(envelopes: list[Envelope], steady: SteadyStretch, trace: Trace, rate: float) -> Timing:
    """Walk outwards from the steady stretch, which the last of `envelopes` shows, and time each end in a finer one."""
    coarse, (rise_s, fall_s) = envelopes[-1], rough_span(envelopes[-1], steady)
    level = min(steady.amplitude, float(np.median(_bridged_size(coarse)[coarse.between(rise_s, fall_s)])))
    usable = [one for one in envelopes[:-1] if one.window_s >= _FINEST_S and np.isfinite(one.phasors).sum() > OVERLAP]
    fine = next((one for one in usable if level >= _TIMEABLE * _noise(one, steady, rise_s, fall_s)), coarse)
    size, noise = _bridged_size(fine), min(_noise(fine, steady, rise_s, fall_s), level / _PRESENT)
    until_s = min(max(rise_s, fine.seconds[0]) + max(_RAMPS_S) + 4 * coarse.window_s, fall_s, steady.end_s)
    clipped = np.sqrt(np.maximum(np.minimum(size, level) ** 2 - noise**2, 0))
    before = fine.seconds < rise_s - coarse.window_s
    earlier_burst_s = fine.seconds[before & (size > max(level / 2, _TIMEABLE * noise))].max(initial=-np.inf)
    from_s = min(max(rise_s - coarse.window_s - _LEAD_S, earlier_burst_s + fine.window_s), rise_s - coarse.window_s)
    start_s = max(_fit_onset(fine, clipped, from_s, until_s, _transients(trace, rate)), from_s)
    strong = (size >= max(_ENDED * level, min(_PRESENT * noise, 0.6 * level))) & (fine.seconds <= fall_s)
    end_s = float(fine.seconds[strong].max(initial=start_s + 1))

    # Nothing is claimed of a time with no data.
    live = fine.seconds[np.isfinite(fine.phasors)]
    unseen_start, unseen_end = (_hole_around(trace, rate, seconds, fine.window_s) for seconds in (start_s, end_s))
    return Timing(
        unseen_start[1] if unseen_start else start_s if start_s > live[0] else live[0] * (live[0] > fine.window_s),
        max(unseen_end[0], start_s + 1) if unseen_end else end_s,
        runs_from_first_data=bool(start_s <= live[0] or unseen_start),
        runs_to_last_data=bool(end_s >= live[-1] - min(fine.window_s, _LONG_HOLE_S) or unseen_end),
    )


def _bridged_size(envelope: Envelope) -> np.ndarray:
    live = np.isfinite(envelope.phasors)
    return np.interp(envelope.seconds, envelope.seconds[live], np.abs(envelope.phasors[live]))


def _in_long_hole(envelope: Envelope) -> np.ndarray:
    live = envelope.seconds[np.isfinite(envelope.phasors)]
    nearest = np.abs(live[np.minimum(np.searchsorted(live, envelope.seconds), live.size - 1)] - envelope.seconds)
    return nearest > 2 * _LONG_HOLE_S + envelope.window_s


def _noise(
    envelope: Envelope, steady: SteadyStretch, rise_s: float | None = None, fall_s: float | None = None
) -> float:
    """Beside the line where there is room, and else from how its envelope bends within one window."""
    size, half = np.abs(envelope.phasors), envelope.window_s / 2
    live = np.isfinite(size)
    if rise_s is None or fall_s is None:
        beside, share, amplitude = (
            ~envelope.between(steady.start_s - half, steady.end_s + half),
            _QUIET_SHARE,
            _QUIET_AMPLITUDE,
        )
    else:
        beside, share, amplitude = envelope.between(rise_s - 120 - 4 * half, rise_s - half), 0.5, 0.83
    if (beside & live).sum() >= 2 * OVERLAP:
        return float(np.quantile(size[beside & live], share) / amplitude)
    lag, phasors = OVERLAP // 2, envelope.phasors[envelope.between(steady.start_s, steady.end_s)]
    bends = np.abs(phasors[lag:-lag] - (phasors[: -2 * lag] + phasors[2 * lag :]) / 2)
    return float(np.median(bends[np.isfinite(bends)])) if np.isfinite(bends).any() else 0.0


def _hole_around(trace: Trace, rate: float, seconds: float, margin_s: float) -> tuple[float, float] | None:
    holes = trace.gaps / rate
    holes = holes[(holes[:, 1] - holes[:, 0] > _LONG_HOLE_S) & (holes[:, 0] <= seconds + margin_s)]
    return next(((first, last) for first, last in holes.tolist() if last >= seconds - margin_s), None)


def _transients(trace: Trace, rate: float) -> np.ndarray:
    """Seconds at which a fault or a switching moves the trace far more sharply than the oscillation does."""
    roughness = np.abs(np.diff(trace.steps))
    return np.flatnonzero(roughness > _TRANSIENT * np.quantile(roughness, 0.99)) / rate


def _fit_onset(envelope: Envelope, size: np.ndarray, from_s: float, until_s: float, transients: np.ndarray) -> float:
    """The foot of the ramp that, seen through the same window, fits the envelope best. Faults are left out."""
    step_s, half = envelope.step_s, envelope.window_s / 2
    inside = envelope.between(from_s, until_s + step_s)
    seconds, size = envelope.seconds[inside], size[inside]
    calm = np.searchsorted(transients, seconds - half) == np.searchsorted(transients, seconds + half)
    calm = (calm | (calm.mean() < 0.5)) & np.isfinite(envelope.phasors[inside])
    # Feet lie between samples too, and may lie before the data; then the line was already running.
    finer = 4
    weight, weighted = np.zeros((2, finer * size.size))
    weight[::finer], weighted[::finer] = calm, calm * size
    taper, step_s = hann(finer * OVERLAP + 1), step_s / finer
    margin = taper.size + round(max(_RAMPS_S) / step_s)
    offsets = np.arange(-weight.size - margin, weight.size + margin + 1) * step_s
    rising = (np.clip(offsets / max(ramp_s, step_s) + 0.5 * (not ramp_s), 0, 1) for ramp_s in _RAMPS_S)
    # Entry i of a window is its ramp at frame i, for a foot further back.
    ramps = np.array([np.convolve(ramp, taper, "same")[margin + 1 : -taper.size] for ramp in rising])
    best_fit, best_s = -1.0, float(seconds[0])
    for fit in _sliding_products(ramps, weighted) ** 2 / np.maximum(_sliding_products(ramps**2, weight), 1e-3):
        if fit.max() > best_fit * (1 + 1e-4):  # of two equal fits, the sharper
            best = np.flatnonzero(fit >= fit.max() * (1 - 1e-9))[-1]
            best_fit, best_s = fit.max(), float(seconds[0] + (weight.size - 1 - best) * step_s)
    near = transients[transients < best_s + envelope.window_s]
    return float((near + _FAULT_CLEARS_S).max(initial=best_s))


def _sliding_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of `weights` with each stretch of each row."""
    length = scipy.fft.next_fast_len(rows.shape[1], real=True)
    products = scipy.fft.irfft(scipy.fft.rfft(rows, length) * scipy.fft.rfft(weights, length).conj(), length)
    return np.asarray(products[:, : rows.shape[1] - weights.size + 1])
