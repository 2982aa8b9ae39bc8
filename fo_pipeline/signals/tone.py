"""One oscillation's phase through time, and each channel's envelope against it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fo_pipeline.signals.filters import hann, step_gain, weighted_sums
from fo_pipeline.signals.traces import Trace
from fo_pipeline.times import SECOND

LONGEST_BRIDGE_CYCLES = 0.15  # a straight line then strays from the sinusoid by a tenth of its amplitude


@dataclass(frozen=True, eq=False)
class Tone:
    """A spectral line. Following its phase keeps a drifting oscillation coherent."""

    origin: np.datetime64  # the onset, from which `seconds` count
    seconds: np.ndarray
    phase: np.ndarray  # radians, unwrapped
    steadiness: np.ndarray  # how much each moment says of the source: 0 outside the strong, settled part
    frequency_hz: float
    stops_s: float | None = None  # when it has ended, if it ends abruptly after its steady part
    onset_seen: bool = True  # or else it was running before `origin` too
    runs_s: float = 0.0  # how long it is known to go on, if beyond its steady part
    spread_hz: float = 0.0  # how far its frequency strays from the mean in that time

    @classmethod
    def steady(cls, origin: np.datetime64, frequency_hz: float, length_s: float) -> Tone:
        seconds = np.array([0.0, length_s])
        return cls(origin, seconds, 2 * np.pi * frequency_hz * seconds, np.ones(2), frequency_hz)

    def phase_at(self, seconds: np.ndarray) -> np.ndarray:
        """Beyond its ends, the line goes on at its mean frequency."""
        turning = 2 * np.pi * self.frequency_hz
        return turning * seconds + np.interp(seconds, self.seconds, self.phase - turning * self.seconds)

    def steadiness_at(self, seconds: np.ndarray) -> np.ndarray:
        return np.interp(seconds, self.seconds, self.steadiness, left=0, right=0)

    def steady_span(self) -> tuple[float, float]:
        seconds = self.seconds[self.steadiness > 0]
        return float(seconds[0]), float(seconds[-1])

    def counted_from(self, origin: np.datetime64) -> Tone:
        shift_s = float((self.origin - origin) / SECOND)
        return replace(
            self,
            origin=origin,
            seconds=self.seconds + shift_s,
            runs_s=self.runs_s + shift_s,
            stops_s=self.stops_s and self.stops_s + shift_s,
        )

    def divided(self, order: int) -> Tone:
        """The fundamental of which this line is that harmonic."""
        return replace(self, phase=self.phase / order, frequency_hz=self.frequency_hz / order)


class Demodulator:
    """Phasors of channels in overlapping Hann windows, each a whole number of cycles long.

    Whole cycles null a steady slope, the negative frequency and the harmonics.
    """

    def __init__(self, tone: Tone, time: np.ndarray, rate: float, length_s: float, overlap: int = 3) -> None:
        cycle = rate / tone.frequency_hz
        frames = min(round(max(2, round(length_s * tone.frequency_hz)) * cycle), len(time))
        self.length_s, self.hop = frames / rate, max(1, frames // overlap)
        self._taper, self._bridge = hann(frames), max(1.0, LONGEST_BRIDGE_CYCLES * cycle)
        self._firsts = np.arange(0, len(time) - frames + 1, self.hop)
        seconds = (time[0] - tone.origin) / SECOND + np.arange(len(time)) / rate
        self.seconds = seconds[0] + (self._firsts + (frames - 1) / 2) / rate
        carrier = 2 * np.exp(-1j * tone.phase_at(seconds)) / step_gain(tone.frequency_hz, rate)
        self._carrier = np.array([carrier.real, carrier.imag], np.float32)

    def __call__(self, channel: Trace, most_masked: float = 0.0) -> np.ndarray:
        """Zero to peak, in the channel's own scale; NaN where more than that share of the window is lost."""
        real, imaginary = (
            weighted_sums(part, self._taper, self.hop)
            for part in (channel.steps - channel.steps.mean()) * self._carrier
        )
        phasors = real + 1j * imaginary
        lost = channel.masked_frames(self._firsts, self._taper.size, self._bridge) / self._taper.size
        if len(channel.gaps):  # a scatter of single lost frames can add up to most of the window
            lost = np.maximum(lost, channel.masked_frames(self._firsts, self._taper.size, 0) / self._taper.size - 0.5)
        phasors[lost > most_masked + 1e-9] = np.nan
        return phasors
