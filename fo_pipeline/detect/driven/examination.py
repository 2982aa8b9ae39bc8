"""Demodulate a trace along a peak's path, and find where the amplitude is steadiest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP, Envelope, Snapshots
from fo_pipeline.detect.driven.steadiness import SteadyStretch, steadiest_stretch
from fo_pipeline.detect.driven.timing import Timing, rough_span, time_line
from fo_pipeline.detect.driven.waveform import repetition
from fo_pipeline.detect.paths import PeakPath
from fo_pipeline.signals.traces import Trace

SUSTAINED_S, SUSTAINED_CYCLES = 24.0, 6.0  # the shortest oscillation that is reported

_MARGIN_S, _MARGIN_WINDOWS = 240.0, 2  # beyond the path: room for the slowest rise that is timed, and a lead-in
_LONGEST_WINDOW_S, _LONGEST_WINDOW_CYCLES = 100.0, 16  # so that ten minutes hold several
_PHASE_WINDOW_S = 16.0  # a longer one smooths away the wander by which harmonics are recognised
_SLOW_MODE_FACTOR = 6.0  # no mode under 1/6 Hz is taken to have less than six times the least damping: 3%
_FRAMES_A_STEP = 16  # the path changes little in these, so its frequency is interpolated only once
_REPEATS_COMPARED = 40 * OVERLAP  # samples; harmonics that 40 windows do not show add nothing to the amplitude test
_BURST_WINDOWS = 2  # only the shortest windows fit within a burst


def least_decay_per_s(hz: float, least_damping: float) -> float:
    """Below 1 Hz it is the rate of decay that has a floor: a slow mode with so small a ratio would ring for minutes."""
    return 2 * math.pi * least_damping * min(max(1, hz), _SLOW_MODE_FACTOR * hz)


@dataclass(frozen=True, eq=False)
class Examination:
    """`envelopes[best]` is the one in which `steady` was found."""

    along: Demodulation
    envelopes: list[Envelope]
    best: int
    steady: SteadyStretch

    @property
    def envelope(self) -> Envelope:
        return self.envelopes[self.best]

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """Roughly when the line is absent before and after its steady stretch; infinite if it never is."""
        return rough_span(self.envelope, self.steady)

    @cached_property
    def timing(self) -> Timing:
        return time_line(self.envelopes[: self.best + 1], self.steady, self.along.trace, self.along.rate)

    def course(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Seconds, phase and amplitude, in the longest window that loses under a tenth of the power; and that window.

        A window is long only if that shuts out a third of the power along the line, which is then another line's.
        """
        steady, envelope, steady_s = self.steady, self.envelope, self.steady.end_s - self.steady.start_s
        start_s, end_s = min(self.timing.start_s, steady.start_s), max(self.timing.end_s, steady.end_s)
        for longer in self.envelopes[self.best + 1 :]:
            half_s = longer.window_s / 2
            if (
                longer.window_s > steady_s / 2
                or longer.rms(steady.start_s, steady.end_s) ** 2 < 0.9 * steady.amplitude**2
            ):
                break
            is_short = longer.window_s <= min(_PHASE_WINDOW_S, steady_s / 3)
            inner = start_s + half_s, end_s - half_s
            if is_short or 0 < longer.rms(*inner) ** 2 < 2 / 3 * envelope.rms(*inner) ** 2:
                envelope = longer
        return *self.along.course(envelope, start_s, end_s), envelope.window_s

    def repetition(self, others: Sequence[Trace]) -> float:
        """The evidence of harmonics that follow its phase, in the shortest window in which it has half of the power."""
        along, steady = self.along, self.steady
        own = (one for one in self.envelopes if one.rms(steady.start_s, steady.end_s) ** 2 <= 2 * steady.amplitude**2)
        for envelope in (next(own, self.envelope), self.envelope):
            half = envelope.window_s / 2
            seconds, phase, _ = along.course(envelope, steady.start_s - half, steady.end_s + half)
            if seconds.size > OVERLAP:
                frames = np.arange(math.ceil(seconds[0] * along.rate), seconds[:_REPEATS_COMPARED][-1] * along.rate)
                phase = np.interp(frames / along.rate, seconds, phase)
                return repetition(list(dict.fromkeys([along.trace, *others])), int(frames[0]), phase, along.rate)
        return 0.0


class Demodulation:
    """One trace against a path's phase, over the path's span and some minutes on each side."""

    def __init__(self, trace: Trace, path: PeakPath, rate: float, least_damping: float) -> None:
        self.trace, self.rate, self.path, self.least_damping = trace, rate, path, least_damping
        self.hz, self.view_s = float(path.hz_at(path.peak_s)), trace.steps.size / rate
        self.decay_per_s = least_decay_per_s(self.hz, least_damping)
        reach_s = path.seconds[[0, -1]] + max(_MARGIN_S, _MARGIN_WINDOWS * path.window_s) * np.array([-1, 1])
        self._first, stop = np.rint(rate * np.clip(np.clip(reach_s, *path.calm_s), 0, self.view_s)).astype(int).tolist()
        coarse_hz = path.hz_at(np.arange(self._first, stop, _FRAMES_A_STEP) / rate)
        self._phase = 2 * np.pi / rate * np.cumsum(np.repeat(coarse_hz, _FRAMES_A_STEP)[: stop - self._first])
        # A short export may have been cut a third of its length after the onset.
        self._shortest_s = min(max(SUSTAINED_S, SUSTAINED_CYCLES / self.hz), 0.35 * self.view_s)

    def examine(self) -> Examination | None:
        """None if no stretch is at all steadier than a natural mode."""
        return self._steadiest(self._own_envelopes)

    def examine_bursts(self) -> Examination | None:
        """With the pauses left out, if it has them."""
        start_s, end_s = self.path.seconds[[0, -1]] + self.path.window_s * np.array([-1, 1])
        trains = (envelope.without_pauses(start_s, end_s) for envelope in self._own_envelopes[:_BURST_WINDOWS])
        return next(filter(None, (self._steadiest([train]) for train in trains if train)), None)

    def examine_with(self, others: Sequence[Trace], start_s: float, end_s: float) -> Examination | None:
        """With the ambient noise of that time cancelled by other traces."""
        return self._steadiest(self._envelopes(self._snapshots(others).combined(start_s, end_s)))

    def course(self, envelope: Envelope, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inside = envelope.between(start_s, end_s) & np.isfinite(envelope.phasors)
        seconds, phasors = envelope.seconds[inside], envelope.phasors[inside]
        frames = np.clip(seconds * self.rate - self._first, 0, self._phase.size - 2)
        before = frames.astype(int)
        along = self._phase[before] + (frames - before) * (self._phase[before + 1] - self._phase[before])
        return seconds, along + np.unwrap(np.angle(phasors)), np.abs(phasors)

    @cached_property
    def _own_envelopes(self) -> list[Envelope]:
        return self._envelopes(self._snapshots(()))

    def _snapshots(self, others: Sequence[Trace]) -> Snapshots:
        return Snapshots.of(list(dict.fromkeys([self.trace, *others])), self._first, self._phase, self.hz, self.rate)

    def _envelopes(self, snapshots: Snapshots) -> list[Envelope]:
        return snapshots.envelopes(max(_LONGEST_WINDOW_S, _LONGEST_WINDOW_CYCLES / self.hz))

    def _steadiest(self, envelopes: list[Envelope]) -> Examination | None:
        where = self.path.peak_s, self._shortest_s, self.decay_per_s, 1 / self.path.window_s
        stretches = enumerate(steadiest_stretch(envelope, *where) for envelope in envelopes)
        found = (Examination(self, envelopes, number, steady) for number, steady in stretches if steady)
        return max(found, key=lambda one: one.steady.statistic, default=None)
