"""Whether a line is sustained rather than a ringdown, and when it starts and ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fo_pipeline.detect.probe import Envelope, Probe
from fo_pipeline.signals.filters import hann
from fo_pipeline.times import SECOND

_SUSTAINED_S, _SUSTAINED_CYCLES = 24.0, 10.0
_HELD = 0.75  # of its size, after that long; a ringdown damped by 1% keeps 0.66 between the thirds compared
# Sizes, in units of the noise:
_PRESENT, _CLEAR, _CLEAR_WHEN_SLOW, _TIMEABLE = 2.5, 7.0, 4.0, 5.0
_FAULT_CLEARS_S = 0.5  # with the PMU's filter
_OFF_CARRIER_HZ = 0.06
_LONG_HOLE_S = 10.0
_RAMPS_S = (0, 2, 4, 8, 15, 30, 45, 60, 90, 150)


@dataclass(frozen=True)
class Timing:
    """Seconds from the probe's first frame."""

    start_s: float
    end_s: float
    runs_from_first_data: bool
    runs_to_last_data: bool
    smoothing_s: float  # the shortest window in which the line is clear


def time_line(probe: Probe, coarse_start_s: float, coarse_end_s: float) -> Timing | None:
    """None if the line never holds its size for long enough."""
    hz, span_s = probe.carrier.frequency_hz, float((probe.time[-1] - probe.time[0]) / SECOND)
    hold_s = min(max(_SUSTAINED_S, _SUSTAINED_CYCLES / hz), 0.35 * span_s)
    longest_s = min(0.6 * (coarse_end_s - coarse_start_s), span_s - hold_s)
    ladder: list[Envelope] = [probe.envelope(2.0)]
    while 2 * ladder[-1].length_s <= longest_s:
        ladder.append(probe.envelope(2 * ladder[-1].length_s))
    ladder = [envelope for envelope in ladder if np.isfinite(envelope.size).sum() > 3]
    # Other lines and modes leak into a short window, so measure the noise beside the track too. That fails
    # where the line is there as well, a little too weak for the scan.
    for measured in (True, False):
        sizes = [_over_noise(envelope, coarse_start_s, coarse_end_s, measured) for envelope in ladder]
        for rung, (envelope, size) in enumerate(zip(ladder, sizes, strict=True)):
            held = _held_stretches(envelope, size, hold_s)
            held = held[(held[:, 1] > coarse_start_s) & (held[:, 0] < coarse_end_s)]
            if len(held):
                return _timing(ladder[: rung + 1], sizes[: rung + 1], held, probe)
    return None


def _over_noise(envelope: Envelope, start_s: float, end_s: float, measured: bool) -> np.ndarray:
    seconds, live = envelope.seconds, np.isfinite(envelope.size)
    size, noise = np.interp(seconds, seconds[live], envelope.size[live]), 1.0
    half = envelope.length_s / 2
    if end_s - start_s >= 6 * envelope.length_s:  # in a longer window, the line's own rise and fall would count
        noise = max(noise, _unrest(envelope, (seconds > start_s) & (seconds < end_s)))
    for beside in (seconds + half < start_s, seconds - half > end_s) if measured else ():
        if (beside & live).sum() >= 8:
            noise = max(noise, 1.2 * float(np.median(size[beside & live])))
    return size / noise


def _unrest(envelope: Envelope, during: np.ndarray) -> float:
    """How far the envelope departs from a straight line within one window, as a neighbouring line makes it do."""
    phasors, lag = envelope.phasors[:, during], round(envelope.length_s / 2 / np.diff(envelope.seconds[:2])[0]) or 1
    bends = np.abs(phasors[:, lag:-lag] - (phasors[:, : -2 * lag] + phasors[:, 2 * lag :]) / 2)
    bends = bends[np.isfinite(bends)]
    return float(np.median(bends)) if bends.size else 0.0


def _held_stretches(envelope: Envelope, size: np.ndarray, hold_s: float) -> np.ndarray:
    """Rows of (first, last) second. A stretch outlasts the window, or a smeared ringdown would pass."""
    seconds = envelope.seconds
    count = max(3, round((hold_s + envelope.length_s) / (seconds[1] - seconds[0])))
    if count > size.size:
        return np.empty((0, 2))
    stretches, third = sliding_window_view(size, count), count // 3
    early, middle, late = (stretches[:, part].mean(axis=1) for part in np.array_split(np.arange(3 * third), 3))
    clear = _CLEAR if envelope.length_s < hold_s / 2 else _CLEAR_WHEN_SLOW
    held = (stretches.min(axis=1) >= _PRESENT) & (late >= clear) & (late >= _HELD * np.maximum(early, middle))
    held &= stretches[:, -1] >= 0.6 * late
    held &= sliding_window_view(np.isfinite(envelope.size), count).mean(axis=1) >= 0.6
    # A neighbouring line leaks through a short window, but turns against the carrier.
    turns = np.nansum(envelope.phasors[:, 1:] * envelope.phasors[:, :-1].conj(), axis=0)
    offset_hz = np.angle(sliding_window_view(turns, count - 1).sum(axis=1)) / (2 * np.pi * (seconds[1] - seconds[0]))
    held &= np.abs(offset_hz) <= min(_OFF_CARRIER_HZ, 0.8 / envelope.length_s)
    firsts = np.flatnonzero(held)
    return np.column_stack([seconds[firsts], seconds[firsts + count - 1]])


def _timing(ladder: list[Envelope], sizes: list[np.ndarray], held: np.ndarray, probe: Probe) -> Timing:
    def level(rung: int, stretch: np.ndarray) -> float:
        seconds = ladder[rung].seconds
        return float(np.quantile(sizes[rung][(seconds >= stretch.mean()) & (seconds <= stretch[1])], 0.75))

    rung = next((i for i in range(len(ladder)) if level(i, held[0]) >= _TIMEABLE), len(ladder) - 1)
    envelope, size = ladder[rung], sizes[rung]
    seconds, live = envelope.seconds, envelope.seconds[np.isfinite(envelope.size)]

    # Walk outwards to the noise: an oscillation that shrinks is held only in part.
    coarse, present = ladder[-1].seconds, sizes[-1] >= _PRESENT
    rise_s = coarse[~present & (coarse < held[0, 0])].max(initial=coarse[0])
    first_level, last_level = level(rung, held[0]), level(rung, held[-1])
    start_s = _fit_onset(
        envelope, np.minimum(size, first_level), rise_s - ladder[-1].length_s, held[0, 1], probe.transients()
    )
    fall_s = coarse[~present & (coarse > held[-1, 1])].min(initial=coarse[-1] + ladder[-1].length_s)
    strong = (size >= max(_PRESENT, 0.35 * last_level)) & (seconds <= fall_s)
    end_s = float(seconds[strong].max(initial=start_s + 1))
    # Nothing is claimed of a time with no data.
    unseen_start, unseen_end = probe.hole_around(start_s), probe.hole_around(end_s)
    return Timing(
        unseen_start[1] if unseen_start else start_s,
        max(unseen_end[0], start_s + 1) if unseen_end else end_s,
        runs_from_first_data=start_s <= live[0] or bool(unseen_start and np.ptp(unseen_start) > _LONG_HOLE_S),
        runs_to_last_data=end_s >= live[-1] - min(envelope.length_s, _LONG_HOLE_S),
        smoothing_s=ladder[-1].length_s,
    )


def _fit_onset(
    envelope: Envelope, size: np.ndarray, earliest_s: float, until_s: float, transients: np.ndarray
) -> float:
    """The foot of the ramp that, seen through the same window, fits the envelope best. Faults are left out."""
    step_s = envelope.seconds[1] - envelope.seconds[0]
    inside = (envelope.seconds >= earliest_s - 60) & (envelope.seconds <= until_s)
    seconds, size = envelope.seconds[inside], np.sqrt(np.maximum(size[inside] ** 2 - 1, 0))
    calm = np.searchsorted(transients, seconds - envelope.length_s / 2) == np.searchsorted(
        transients, seconds + envelope.length_s / 2
    )
    calm = (calm | (calm.mean() < 0.5)) & np.isfinite(envelope.size[inside])
    taper = hann(max(1, round(envelope.length_s / step_s)) | 1)
    # The foot may lie before the data; then the line was already running.
    margin = taper.size + round(max(_RAMPS_S) / step_s)
    offsets = np.arange(-size.size - margin, size.size + margin + 1) * step_s
    best_fit, best_s = -1.0, float(seconds[0])
    for ramp_s in _RAMPS_S:
        ramp = np.convolve(np.clip(offsets / max(ramp_s, step_s) + 0.5 * (not ramp_s), 0, 1), taper, "same")
        ramp = ramp[margin + 1 : -taper.size]  # entry i of a window is its ramp at frame i, for a foot further back
        products = np.correlate(ramp, size * calm, "valid")
        energy = np.correlate(ramp**2, calm.astype(float), "valid")
        fit = products**2 / np.maximum(energy, 1e-9)
        if fit.max() > best_fit * (1 + 1e-4):  # of two equal fits, the sharper
            best_fit, best_s = fit.max(), float(seconds[0] + (size.size - 1 - fit.argmax()) * step_s)
    return float((transients[transients < best_s + envelope.length_s] + _FAULT_CLEARS_S).max(initial=best_s))
