"""A close look at one spectral line, through the few channels that show it best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fo_pipeline.detect.linking import mean_frequency
from fo_pipeline.events import Panel
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.filters import hann, step_gain, tapered_windows
from fo_pipeline.signals.tone import Demodulator, Tone
from fo_pipeline.signals.traces import KINDS, TerminalTraces, Trace, read_terminals
from fo_pipeline.times import SECOND, nanoseconds

_MOST_CHANNELS = 4
_MOST_MASKED = 0.3
_OVERLAP = 8
_TRANSIENT = 8.0


@dataclass(frozen=True, eq=False)
class Envelope:
    """A line's size through time. Sizes are in units of the noise that the scan found, for this window length."""

    seconds: np.ndarray
    phasors: np.ndarray  # channel x time
    size: np.ndarray  # over all channels; NaN where none has data
    length_s: float


@dataclass(frozen=True, eq=False)
class Probe:
    terminals: Sequence[TerminalTraces]
    channels: Sequence[Trace]  # clearest first
    noise: Sequence[float]  # of each channel, as in a hit
    carrier: Tone  # its origin is the first frame read
    rate: float

    @property
    def time(self) -> np.ndarray:
        return self.terminals[0].time

    def envelope(self, length_s: float) -> Envelope:
        demodulate = Demodulator(self.carrier, self.time, self.rate, length_s, _OVERLAP)
        phasors = np.array([demodulate(channel, _MOST_MASKED) for channel in self.channels], complex)
        phasors /= np.sqrt(np.array(self.noise) / demodulate.length_s)[:, None]
        live = np.isfinite(phasors).sum(axis=0)
        power = np.nansum(np.abs(phasors) ** 2, axis=0) / np.where(live, live, np.nan)
        return Envelope(demodulate.seconds, phasors, np.sqrt(power), demodulate.length_s)

    def hole_around(self, seconds: float) -> tuple[float, float] | None:
        """The stretch around this moment in which no channel has data, if there is one."""
        frame = min(max(seconds * self.rate, 0), len(self.time) - 1)
        holes = [
            channel.gaps[(channel.gaps[:, 0] <= frame) & (frame < channel.gaps[:, 1])] for channel in self.channels
        ]
        if not all(map(len, holes)):
            return None
        return max(hole[0, 0] for hole in holes) / self.rate, min(hole[0, 1] for hole in holes) / self.rate

    def transients(self) -> np.ndarray:
        """Seconds at which a fault or a switching disturbs any channel far harder than the oscillation does."""
        disturbed = np.zeros(len(self.time) - 1, bool)
        for channel in (channel for terminal in self.terminals for channel in terminal.channels.values()):
            roughness = np.abs(np.diff(channel.steps))
            disturbed |= roughness > _TRANSIENT * np.quantile(roughness, 0.99)
        return np.flatnonzero(disturbed) / self.rate

    def spectrogram(self, onset: np.datetime64, fundamental_hz: float) -> Panel | None:
        """Of the clearest channel, in dB below its peak."""
        channel, steps = self.channels[0], self.channels[0].steps
        length = min(round(max(10, 8 / fundamental_hz) * self.rate), steps.size // 3)
        hop = max(length // 6, steps.size // 160)
        firsts = np.arange(0, steps.size - length + 1, hop)
        hz = scipy.fft.rfftfreq(length, 1 / self.rate)
        shown = np.flatnonzero((hz > 1.5 * hz[1]) & (hz <= max(3.5 * fundamental_hz, 1.3 * self.carrier.frequency_hz)))
        if len(shown) < 3:
            return None
        size = np.abs(scipy.fft.rfft(tapered_windows(steps - steps.mean(), firsts, hann(length))))[:, shown]
        size /= np.abs(step_gain(hz[shown], self.rate))
        group = -(-len(shown) // 64)
        size = np.maximum.reduceat(size, np.arange(0, len(shown), group), axis=1)
        decibels = 20 * np.log10(np.maximum(size / size.max(), 1e-4))
        decibels[channel.masked_frames(firsts, length, 0) > _MOST_MASKED * length] = np.nan
        owner = next(terminal for terminal in self.terminals if channel in terminal.channels.values())
        return Panel(
            rows=tuple(f"{value + (group - 1) / 2 * hz[1]:.4f}" for value in hz[shown][::group]),
            first_s=float((self.time[0] - onset) / SECOND + length / 2 / self.rate),
            step_s=hop / self.rate,
            values=decibels.T.astype(np.float32),
            unit="dB",
            title=f"{owner.name} {channel.kind}",
        )


def probe_line(measurements: Measurements, hits: np.ndarray, start: np.datetime64, end: np.datetime64) -> Probe | None:
    """Read the channels in which these hits were clearest."""
    terminals: dict[int, TerminalTraces] = {}
    channels, noise = [], []
    for hit in _clearest_channels(hits):
        number = int(hit["terminal"])
        if number not in terminals:
            terminals |= {
                read.number: read for read in read_terminals(measurements, start, end, range(number, number + 1))
            }
        if number in terminals and (channel := terminals[number].channels.get(KINDS[hit["kind"]])):
            channels.append(channel)
            noise.append(float(hit["noise"]))
    if not channels:
        return None
    read = list(terminals.values())
    return Probe(read, channels, noise, _carrier(hits, read[0].time), measurements.rate)


def _clearest_channels(hits: np.ndarray) -> np.ndarray:
    """The best hit's channel, and those best at the start, middle and end, in case a PMU drops out on the way."""
    parts = [np.arange(len(hits)), *np.array_split(np.arange(len(hits)), min(len(hits), _MOST_CHANNELS - 1))]
    chosen: dict[tuple[int, int], int] = {}
    for best in (part[hits["statistic"][part].argmax()] for part in parts):
        chosen.setdefault((hits["terminal"][best], hits["kind"][best]), best)
    return hits[list(chosen.values())]


def _carrier(hits: np.ndarray, time: np.ndarray) -> Tone:
    """Follow the frequency as the window length with the largest statistic saw it."""
    window = np.round(np.log2(hits["window_s"]))
    hits = max((hits[window == length] for length in np.unique(window)), key=lambda part: part["statistic"].sum())
    at = (hits["start_ns"] // 2 + hits["end_ns"] // 2 - nanoseconds(time[0])) / 1e9
    order = np.argsort(at)
    seconds = np.arange(0, (time[-1] - time[0]) / SECOND + 1)
    hz = np.interp(seconds, at[order], hits["frequency_hz"][order])
    phase = 2 * np.pi * np.r_[0, np.cumsum((hz[1:] + hz[:-1]) / 2)]
    return Tone(time[0], seconds, phase, np.zeros_like(seconds), mean_frequency(hits))
