"""Reduce one channel's minutes of frames to the few numbers that the evidence needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.signals.filters import PASSBAND, decimated
from fo_pipeline.signals.tone import Demodulator, Tone
from fo_pipeline.signals.traces import Trace
from fo_pipeline.times import SECOND

_SNAPSHOT_S = 4.0
_RINGDOWN_S = 14.0
_LEAST_SEEN = 0.35  # of the event's steady part, or the channel is left out
_EXCERPT_CYCLES_BEFORE, _EXCERPT_CYCLES_AFTER = 25, 35  # around the start of the steady part
_SAMPLES_PER_CYCLE = 12
_FIRST_SPANS_S = (0.7, 2.5, 8.0)  # by the end of the first, the machines nearby have begun to swing
_LEAST_LEAD_S, _LONGEST_LEAD_S = 0.5, 20.0  # after a longer one there is a baseline
_JUMP = 3.0  # times the sharpest change during the event


@dataclass(frozen=True, eq=False)
class Reduced:
    """See `Observation` for the meaning of each field."""

    site: int
    kind: str
    unit: tuple[str, float]
    snapshots: np.ndarray
    fundamental: float
    noise_floor: float
    first_phasors: np.ndarray
    first_variances: np.ndarray
    jump_s: float  # when a voltage jumped before the event settled; NaN if it did not
    excerpt: np.ndarray
    excerpt_lost: np.ndarray


def seconds_needed(tone: Tone, order: int) -> float:
    """How far past the onset a `Reducer` looks."""
    cycle_s, (first_s, last_s) = order / tone.frequency_hz, tone.steady_span()
    ends = (
        last_s + _SNAPSHOT_S + cycle_s,
        (tone.stops_s or 0) + _RINGDOWN_S,
        first_s + _EXCERPT_CYCLES_AFTER * cycle_s,
    )
    return max(ends)


class Reducer:
    """Reduces channels that share one time axis."""

    def __init__(self, tone: Tone, order: int, time: np.ndarray, rate: float) -> None:
        first_s, last_s = tone.steady_span()
        self.demodulate = Demodulator(tone, time, rate, min(_SNAPSHOT_S, (last_s - first_s) / 2))
        self.weights = _tapered(tone, self.demodulate.seconds)
        self.before = self.demodulate.seconds + self.demodulate.length_s / 2 < -min(2 / tone.frequency_hz, 5)
        begins = self.demodulate.seconds - self.demodulate.length_s / 2 - (tone.stops_s or np.inf)
        self.after = (begins >= 0) & (begins + self.demodulate.length_s <= _RINGDOWN_S)
        self._fundamental = Demodulator(tone.divided(order), time, rate, _SNAPSHOT_S) if order > 1 else None
        self._tone, self.rate = tone, rate
        self._notch = np.convolve([1, -2 * np.cos(2 * np.pi * tone.frequency_hz / rate), 1], [1, -1])
        self._notch_gain = np.sum(np.convolve(self._notch, [1, -1]) ** 2)
        seconds = (time - tone.origin) / SECOND
        self.steady_frames = slice(*np.searchsorted(seconds, [first_s - 1, last_s + 1]).tolist())
        self._onset = int(np.searchsorted(seconds, 0))
        cycle_s = order / tone.frequency_hz
        ends = [first_s - _EXCERPT_CYCLES_BEFORE * cycle_s, first_s + _EXCERPT_CYCLES_AFTER * cycle_s]
        self._excerpt = slice(*np.searchsorted(seconds, ends).tolist())
        self._factor = max(1, int(min(rate * cycle_s / _SAMPLES_PER_CYCLE, PASSBAND * rate / tone.frequency_hz)))
        self.excerpt_s = seconds[self._excerpt][:: self._factor]

    def __call__(self, channel: Trace, site: int) -> Reduced | None:
        snapshots = self.demodulate(channel)
        if self.weights[np.isfinite(snapshots)].sum() < _LEAST_SEEN:
            return None
        noise_floor = min(self._noise_floor(channel), self._most_noise(snapshots))
        firsts = np.arange(self._excerpt.start, self._excerpt.stop, self._factor)
        return Reduced(
            site,
            channel.kind,
            (channel.unit, channel.in_unit),
            snapshots,
            self._fundamental_size(channel),
            noise_floor,
            *self._first_cycles(channel, noise_floor),
            self._jump_s(channel),
            decimated(channel.steps[self._excerpt], self._factor),
            channel.masked_frames(firsts, self._factor, 0.25 * self.rate / self._tone.frequency_hz) > 0,
        )

    def _fundamental_size(self, channel: Trace) -> float:
        if self._fundamental is None:
            return 0.0
        snapshots = self._fundamental(channel)
        weights = self._tone.steadiness_at(self._fundamental.seconds) * np.isfinite(snapshots)
        return float(abs(np.nan_to_num(snapshots) @ weights) / max(weights.sum(), 1e-9))

    def _first_cycles(self, channel: Trace, noise_floor: float) -> tuple[np.ndarray, np.ndarray]:
        """Over whole cycles, or over a span that is shorter than one."""
        phasors, variances = np.zeros(len(_FIRST_SPANS_S), complex), np.full(len(_FIRST_SPANS_S), np.inf)
        onset, lead = self._onset, channel.steps[1 : max(self._onset, 1)]
        if not _LEAST_LEAD_S * self.rate <= lead.size <= _LONGEST_LEAD_S * self.rate:
            return phasors, variances
        centred = np.arange(lead.size) - (lead.size - 1) / 2
        drift = np.cumsum(lead) @ centred / (centred @ centred) if channel.kind == "va" else 0.0
        for number, span_s in enumerate(_FIRST_SPANS_S):
            hz = max(self._tone.frequency_hz, 1 / span_s)
            frames = round(self.rate / hz * (max(1, int(span_s * hz)) if number else 1))
            steps = channel.steps[onset : onset + frames]
            if steps.size < frames or channel.masked_frames(np.array([onset]), frames, 0)[0] > 0.2 * frames:
                break
            # The steps are summed again, since noise at the two ends would swamp a sum of steps.
            turning = 2 / frames * np.exp(-2j * np.pi * hz / self.rate * np.arange(frames))
            turning -= turning.mean()
            earlier = np.cumsum(lead - drift)[lead.size % frames :].reshape(-1, frames) @ turning
            white = noise_floor * self.demodulate.length_s * self.rate / frames
            phasors[number] = np.cumsum(steps - drift) @ turning
            variances[number] = np.max(np.abs(earlier) ** 2, initial=white)
        return phasors, variances

    def _jump_s(self, channel: Trace) -> float:
        if channel.kind not in ("vm", "va") or self.steady_frames.start < 2:
            return np.nan
        sharpness = np.abs(np.diff(channel.steps[: self.steady_frames.stop]))
        frame = int(sharpness[: self.steady_frames.start].argmax())
        return frame / self.rate if sharpness[frame] > _JUMP * sharpness[self.steady_frames].max(initial=0) else np.nan

    def _most_noise(self, snapshots: np.ndarray) -> float:
        """Strong lines far above the tone pass for white noise, but do not move the snapshots.

        This is four times their scatter, so that it seldom cuts a floor that is really white.
        """
        during, lag = snapshots[self.weights > 0], round(self.demodulate.length_s * self.rate / self.demodulate.hop)
        changes = np.abs(during[lag:] - during[:-lag]) ** 2
        return 2 * float(np.nanmean(changes)) if np.isfinite(changes).sum() >= 2 * lag else np.inf

    def _noise_floor(self, channel: Trace) -> float:
        """From what a notch at the tone leaves, taken as white. Spikes that screening missed count in full."""
        steps = channel.steps[self.steady_frames].astype(float)
        left = np.convolve(steps, self._notch, "valid")
        white = left @ left / left.size / self._notch_gain
        return float(6 * white / (self.demodulate.length_s * self.rate))


def _tapered(tone: Tone, seconds: np.ndarray) -> np.ndarray:
    """Weights that sum to one, with soft ends so that an oscillation at another frequency does not leak in."""
    first_s, last_s = tone.steady_span()
    edge = np.clip(np.minimum(seconds - first_s, last_s - seconds) / (0.2 * (last_s - first_s)), 0, 1)
    weights = tone.steadiness_at(seconds) * np.sin(np.pi / 2 * edge) ** 2
    if not weights.any():
        weights[np.abs(seconds - (first_s + last_s) / 2).argmin()] = 1
    return weights / weights.sum()
