"""A close look along one ridge: where it is steadiest, and the line that it makes there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP, Envelope, Snapshots
from fo_pipeline.detect.driven.steadiness import SteadyStretch, steadiest_stretch
from fo_pipeline.detect.driven.timing import Timing, time_line
from fo_pipeline.detect.driven.waveform import repetition
from fo_pipeline.detect.ridges import Ridge
from fo_pipeline.signals.traces import Trace

_SUSTAINED_S, _SUSTAINED_CYCLES = 24.0, 6.0
_MARGIN_S, _MARGIN_WINDOWS = 240.0, 2
_LONGEST_WINDOW_S, _LONGEST_WINDOW_CYCLES = 100.0, 16
_PHASE_WINDOW_S = 16.0
_SLOW_MODE_FACTOR = 6.0
_FRAMES_A_STEP = 16
_REPEATS_COMPARED = 160  # samples of the shortest window
_MOSTLY = 0.55
_BURST_RUNGS = 2
_LONG_ENOUGH_S = 900.0  # to tell what is usual
_QUIET_S, _QUIET_RATIO = 20.0, 3.0


@dataclass(frozen=True, eq=False)
class Look:
    """`rungs[best]` is the envelope in which `steady` was found."""

    along: Carrier
    rungs: list[Envelope]
    best: int
    steady: SteadyStretch
    from_harmonics: float = 0.0  # their part of its statistic

    @cached_property
    def timing(self) -> Timing:
        return time_line(self.rungs[: self.best + 1], self.steady, self.along.trace, self.along.rate)

    def is_usual_noise(self) -> bool:
        """Whether the steady stretch is only a part of something no smaller, which comes and goes as noise does."""
        envelope = self.rungs[self.best]
        size = np.abs(envelope.phasors)
        outside = size[np.isfinite(size) & ~envelope.between(self.steady.start_s, self.steady.end_s)]
        if outside.size * envelope.step_s < _LONG_ENOUGH_S or outside.size < size.size / 2:
            return False
        return bool(self.steady.amplitude < 3 * np.median(outside) and outside.std() > 0.4 * outside.mean())

    def is_chance_lull(self) -> bool:
        """Whether the line was there for much longer than it was steady, so that chance had a choice of stretches."""
        steady_s = self.steady.end_s - self.steady.start_s
        return steady_s < _MOSTLY * (self.timing.length_s - self.rungs[self.best].window_s)

    def follows_quiet(self) -> bool:
        """Whether the line was far smaller all through the time that is seen before it."""
        envelope = next(
            rung for rung in self.rungs[self.best :: -1] if rung.window_s < _QUIET_S or rung is self.rungs[0]
        )
        size = np.abs(envelope.phasors[envelope.between(-np.inf, self.timing.start_s - envelope.window_s / 2)])
        size = size[np.isfinite(size)]
        seen_s = (size.size + OVERLAP - 1) * envelope.step_s
        return bool(size.size and seen_s >= _QUIET_S and self.steady.amplitude > _QUIET_RATIO * np.median(size))

    def course(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Seconds, phase and amplitude, in the longest window that keeps up with the phase; and that window."""
        steady, envelope = self.steady, self.rungs[self.best]
        for rung in self.rungs[self.best + 1 :]:
            power = np.abs(rung.phasors[rung.between(steady.start_s, steady.end_s)]) ** 2
            power = power[np.isfinite(power)]
            if rung.window_s > _PHASE_WINDOW_S or power.size < 3 * OVERLAP or power.mean() < 0.9 * steady.amplitude**2:
                break
            envelope = rung
        start_s, end_s = min(self.timing.start_s, steady.start_s), max(self.timing.end_s, steady.end_s)
        return *self.along.course(envelope, start_s, end_s), envelope.window_s


class Carrier:
    """A ridge's phase, frame by frame, over its span and some minutes on each side."""

    def __init__(self, trace: Trace, ridge: Ridge, rate: float, least_damping: float) -> None:
        self.trace, self.rate, self._ridge = trace, rate, ridge
        self._hz, span_s = float(ridge.hz_at(ridge.seed_s)), trace.steps.size / rate
        reach_s = ridge.seconds[[0, -1]] + max(_MARGIN_S, _MARGIN_WINDOWS * ridge.window_s) * np.array([-1, 1])
        self._first, stop = np.rint(rate * np.clip(reach_s, 0, span_s)).astype(int).tolist()
        coarse_hz = ridge.hz_at(np.arange(self._first, stop, _FRAMES_A_STEP) / rate)
        self._phase = 2 * np.pi / rate * np.cumsum(np.repeat(coarse_hz, _FRAMES_A_STEP)[: stop - self._first])
        self._shortest_s = min(max(_SUSTAINED_S, _SUSTAINED_CYCLES / self._hz), 0.35 * span_s)
        # Below 1 Hz it is the rate of decay that has a floor: a slow mode with so small a ratio would ring for minutes.
        self._decay_per_s = 2 * np.pi * least_damping * min(max(1, self._hz), _SLOW_MODE_FACTOR * self._hz)

    def look(self) -> Look | None:
        """Through the ridge's own trace. None if no stretch is at all steadier than a natural mode."""
        return self._steadiest(self._own_rungs)

    def look_at_bursts(self) -> Look | None:
        """With the pauses left out, if it has them."""
        start_s, end_s = self._ridge.seconds[[0, -1]] + self._ridge.window_s * np.array([-1, 1])
        trains = (rung.without_pauses(start_s, end_s) for rung in self._own_rungs[:_BURST_RUNGS])
        return next(filter(None, (self._steadiest([train]) for train in trains if train)), None)

    def look_combined(self, others: Sequence[Trace], start_s: float, end_s: float) -> Look | None:
        """With the ambient noise of that time cancelled by other traces."""
        return self._steadiest(self._rungs(self._snapshots(others).combined(start_s, end_s)))

    def look_at_waveform(self, others: Sequence[Trace]) -> Look | None:
        """In the shortest window, with the evidence of harmonics that follow the phase there."""
        if (look := self._steadiest(self._own_rungs[:1])) is None:
            return None
        envelope, steady = look.rungs[0], look.steady
        seconds, phase, _ = self.course(
            envelope, steady.start_s - envelope.window_s / 2, steady.end_s + envelope.window_s / 2
        )
        frames = np.arange(math.ceil(seconds[0] * self.rate), seconds[:_REPEATS_COMPARED][-1] * self.rate)
        traces = list(dict.fromkeys([self.trace, *others]))
        repeats = repetition(traces, int(frames[0]), np.interp(frames / self.rate, seconds, phase), self.rate) / 2
        return Look(self, self._own_rungs, 0, replace(steady, statistic=steady.statistic + repeats), repeats)

    def course(self, envelope: Envelope, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inside = envelope.between(start_s, end_s) & np.isfinite(envelope.phasors)
        seconds, phasors = envelope.seconds[inside], envelope.phasors[inside]
        carrier = np.interp(seconds * self.rate - self._first, np.arange(self._phase.size), self._phase)
        return seconds, carrier + np.unwrap(np.angle(phasors)), np.abs(phasors)

    @cached_property
    def _own_rungs(self) -> list[Envelope]:
        return self._rungs(self._snapshots(()))

    def _snapshots(self, others: Sequence[Trace]) -> Snapshots:
        return Snapshots.of(list(dict.fromkeys([self.trace, *others])), self._first, self._phase, self._hz, self.rate)

    def _rungs(self, snapshots: Snapshots) -> list[Envelope]:
        return snapshots.ladder(max(_LONGEST_WINDOW_S, _LONGEST_WINDOW_CYCLES / self._hz))

    def _steadiest(self, rungs: list[Envelope]) -> Look | None:
        where = self._ridge.seed_s, self._shortest_s, self._decay_per_s, 1 / self._ridge.window_s
        stretches = enumerate(steadiest_stretch(rung, *where) for rung in rungs)
        looks = (Look(self, rungs, number, steady) for number, steady in stretches if steady)
        return max(looks, key=lambda look: look.steady.statistic, default=None)
