"""An oscillation through time, as one channel shows it: its size and frequency, and a spectrogram."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.fft

from fo_pipeline.detect import Oscillation
from fo_pipeline.events import CoursePoint, Panel
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.filters import hann, step_gain, tapered_windows
from fo_pipeline.signals.traces import KINDS, TerminalTraces, read_channel
from fo_pipeline.times import duration, seconds_between

_MOST_POINTS = 96
_LEAST_STEP_S, _LEAST_STEP_CYCLES = 4.0, 3
_ONE_READ_S = 7200.0  # a longer event is read only around each point
_LONGEST_LOOK_S = 60.0
_MOST_MASKED = 0.3
_SHOWN = duration(1200)
_MARGIN_S, _MARGIN_CYCLES = 180.0, 12.0


def course_of(measurements: Measurements, found: Oscillation, terminal: int, kind: str) -> tuple[CoursePoint, ...]:
    """In even steps. A moment with no usable data has no point, and a pause has a size of 0."""
    length_s, cycle_s = seconds_between(found.start, found.end), 1 / found.frequency_hz
    count = int(np.clip(length_s / max(_LEAST_STEP_S, _LEAST_STEP_CYCLES * cycle_s), 1, _MOST_POINTS))
    window_s = max(_LEAST_STEP_CYCLES * cycle_s, min(float(found.main["window_s"]), length_s / count))
    reach = duration(max(window_s, min(length_s / count, _LONGEST_LOOK_S)) / 2)
    between = partial(read_channel, measurements, terminal=terminal, kind=kind)
    whole = between(found.start - reach, found.end + reach) if length_s <= _ONE_READ_S else None
    points = []
    for seconds in ((np.arange(count) + 0.5) * length_s / count).tolist():
        at = found.start + duration(seconds)
        if np.isnan(hz := found.frequency_at(at)):
            points.append(CoursePoint(seconds=seconds, frequency_hz=found.frequency_hz, amplitude=0.0))
        elif read := whole or between(at - reach, at + reach):
            frames = np.searchsorted(read.time, [at - reach, at + reach])
            sizes = [_size(read, kind, frames, order * hz, window_s, measurements.rate) for order in {1, found.order}]
            if np.isfinite(sizes).all():
                points.append(CoursePoint(seconds=seconds, frequency_hz=hz, amplitude=max(sizes)))
    return tuple(points)


def spectrogram_of(measurements: Measurements, found: Oscillation) -> Panel | None:
    """Of the clearest channel around the start, in dB below its peak."""
    margin, rate = duration(max(_MARGIN_S, _MARGIN_CYCLES / found.frequency_hz)), measurements.rate
    end = min(found.end, found.start + _SHOWN)
    kind = KINDS[found.main["kind"]]
    if not (read := read_channel(measurements, found.start - margin, end + margin, int(found.main["terminal"]), kind)):
        return None
    channel = read.channels[kind]
    steps = channel.steps
    length = min(round(max(10, 8 / found.frequency_hz) * rate), steps.size // 3)
    hop = max(length // 6, steps.size // 160, 1)
    firsts, hz = np.arange(0, steps.size - length + 1, hop), scipy.fft.rfftfreq(length, 1 / rate)
    shown = np.flatnonzero((hz > 1.5 * hz[1]) & (hz <= max(3.5, 1.3 * found.order) * found.frequency_hz))
    if len(shown) < 3:
        return None
    size = np.abs(scipy.fft.rfft(tapered_windows(steps - steps.mean(), firsts, hann(length))))[:, shown]
    size /= np.abs(step_gain(hz[shown], rate))
    group = -(-len(shown) // 64)
    size = np.maximum.reduceat(size, np.arange(0, len(shown), group), axis=1)
    decibels = 20 * np.log10(np.maximum(size / size.max(), 1e-4))
    decibels[channel.masked_frames(firsts, length, 0) > _MOST_MASKED * length] = np.nan
    return Panel(
        rows=tuple(f"{value + (group - 1) / 2 * hz[1]:.4f}" for value in hz[shown][::group]),
        first_s=seconds_between(found.start, read.time[0]) + length / 2 / rate,
        step_s=hop / rate,
        values=decibels.T.astype(np.float32),
        unit="dB",
        title=f"{read.name} {channel.kind}",
    )


def _size(read: TerminalTraces, kind: str, frames: np.ndarray, hz: float, window_s: float, rate: float) -> float:
    """The median over short windows, which follow a frequency that wanders. NaN if they are all lost."""
    channel = read.channels[kind]
    length = min(round(window_s * rate), int(frames[1] - frames[0]))
    if length < 2 * rate / hz:
        return np.nan
    firsts = np.arange(frames[0], frames[1] - length + 1, max(length // 2, 1))
    firsts = firsts[channel.masked_frames(firsts, length, 1) <= _MOST_MASKED / 3 * length]
    if not firsts.size:
        return np.nan
    windows = tapered_windows(channel.steps, firsts, hann(length))
    windows -= windows.sum(axis=1, keepdims=True) * hann(length)
    phasors = windows @ np.exp(-2j * np.pi * hz / rate * np.arange(length))
    return float(2 * np.median(np.abs(phasors)) / abs(step_gain(hz, rate)) * channel.in_unit)
