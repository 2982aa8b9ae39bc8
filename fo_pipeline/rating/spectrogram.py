"""The spectrogram that a report draws of an event's start."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fo_pipeline.detect import Oscillation
from fo_pipeline.events import Panel
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.filters import hann, step_gain, tapered_windows
from fo_pipeline.signals.traces import KINDS, read_channel
from fo_pipeline.times import duration, seconds_between

_MOST_MASKED = 0.3
_SHOWN = duration(1200)
_MARGIN_S, _MARGIN_CYCLES = 180.0, 12.0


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
