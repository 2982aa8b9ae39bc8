"""The mode meter: which frames to identify from, and which poles to report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fo_pipeline.events import Mode, Participation
from fo_pipeline.natural_modes.channels import ChannelStore
from fo_pipeline.natural_modes.forcing import LineInOutputs, driving_line, subtract_line
from fo_pipeline.natural_modes.outputs import Outputs, outputs_of
from fo_pipeline.natural_modes.ringdown import SETTLING_S, find_ringdowns, ringdown_poles
from fo_pipeline.natural_modes.signs import PoleSigns, signs_of
from fo_pipeline.natural_modes.subspace import Pole, identify
from fo_pipeline.signals.traces import TerminalTraces
from fo_pipeline.times import aware, duration, seconds_between

SHORTEST_AMBIENT_S = 120.0
MOST_SITES = 8

_MOST_COMPONENTS = 24
_HORIZON_S = 1.7  # of the past and of the future that the identification correlates
_FRAMES_PER_UNKNOWN = 20
_LEAST_PAST, _MOST_LAGS = 100, 24  # values and frames in the past of a few channels
_MOST_PASSES = 3
_HARMONICS = range(1, 8)
_BEFORE_FORCING_S = 10.0  # a detector sees an onset late
_AFTER_FORCING_S = 20.0
_BEFORE_RINGDOWN_S = 2.0


@dataclass(frozen=True)
class ForcedLine:
    """A forced oscillation, or one harmonic of it, that lay between two frequencies over [start, end)."""

    start: np.datetime64
    end: np.datetime64
    low_hz: float
    high_hz: float


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The poles of one stretch of data, whose outputs begin at frame `first`."""

    poles: list[PoleSigns]
    outputs: Outputs
    first: int


class ModeMeter:
    """Takes the terminals of one stretch of time, one by one, and then estimates the modes over any part of it."""

    def __init__(self, rate: float) -> None:
        self._store = ChannelStore(rate)

    def add(self, terminal: TerminalTraces) -> None:
        self._store.add(terminal)

    def modes(self, start: np.datetime64, end: np.datetime64, forced: Sequence[ForcedLine] = ()) -> tuple[Mode, ...]:
        """The ambient modes by frequency, then those of each ringdown. Too few data give none."""
        return distinct([mode for mode, _ in self.candidates(start, end, forced, PoleSigns.is_natural)])

    def candidates(
        self,
        start: np.datetime64,
        end: np.datetime64,
        forced: Sequence[ForcedLine],
        wanted: Callable[[PoleSigns], bool],
    ) -> list[tuple[Mode, PoleSigns]]:
        """The poles that no line drives and that are `wanted`, as modes. A study of the limits wants them all."""
        kinds, origin, rate = self._store.by_kind(), self._store.first_time, self._store.rate
        if origin is None or not kinds:
            return []

        def frame(time: np.datetime64) -> int:
            return min(max(math.ceil(seconds_between(origin, time) * rate - 1e-6), 0), kinds[0][0].steps.size)

        first, stop = frame(start), frame(end)
        outputs = outputs_of(kinds, rate, first, stop) if stop - first > 40 * rate else None
        if outputs is None or not outputs.present.any():
            return []
        lines = [
            LineInOutputs(
                max(frame(line.start), first) - first, min(frame(line.end), stop) - first, line.low_hz, line.high_hz
            )
            for line in forced
            if frame(line.start) < stop and frame(line.end) > first and line.low_hz < 0.7 * rate
        ]
        began = origin + duration(first / rate)
        ringdowns = find_ringdowns(outputs)
        ambient, lines = _ambient_estimate(outputs, lines, ringdowns)
        return [
            (_mode(signs, estimate, began), signs)
            for estimate in (ambient, *_ringdown_estimates(outputs, lines, ringdowns))
            for signs in estimate.poles
            if wanted(signs)
        ]


def distinct(modes: list[Mode]) -> tuple[Mode, ...]:
    """Of modes whose frequencies cannot be told apart, the surest. The others borrow its peak."""

    def is_copy(mode: Mode, of: Mode) -> bool:
        return (
            (of.estimated_from, of.start) == (mode.estimated_from, mode.start)
            and of.damping_error < mode.damping_error
            and abs(mode.frequency_hz - of.frequency_hz)
            < 2 * math.hypot(mode.frequency_error_hz, of.frequency_error_hz)
        )

    return tuple(mode for mode in modes if not any(is_copy(mode, other) for other in modes))


def resonant_mode(modes: Sequence[Mode], hz: float) -> Mode | None:
    """The mode whose half-power band, widened by its errors, holds `hz`. Of several, the one that amplifies most."""

    def distance_hz(mode: Mode) -> float:
        return abs(hz - mode.frequency_hz)

    def reach_hz(mode: Mode) -> float:
        return (mode.damping_ratio + mode.damping_error) * mode.frequency_hz + 2 * mode.frequency_error_hz

    return min(
        (mode for mode in modes if distance_hz(mode) <= reach_hz(mode)),
        key=lambda mode: math.hypot(distance_hz(mode), mode.damping_ratio * mode.frequency_hz),
        default=None,
    )


def _ambient_estimate(
    outputs: Outputs, lines: list[LineInOutputs], ringdowns: list[tuple[int, int]]
) -> tuple[_Estimate, list[LineInOutputs]]:
    """Also the lines, with any that came to light on the way."""
    calm = outputs.present.copy()
    for onset, stop in ringdowns:
        calm[max(onset - round(_BEFORE_RINGDOWN_S * outputs.rate), 0) : stop] = False
    listed = len(lines)
    for passes_left in reversed(range(_MOST_PASSES)):
        cleaned, used, standing = _without_lines(outputs, calm, lines)
        poles = _ambient_poles(cleaned, used)
        drives = [driving_line(signs.pole, outputs.rate) for signs in poles]
        if not any(drives) or not passes_left:
            break
        lines = lines + [line for line in drives if line]
    suspect = standing + lines[listed:]  # the time of a line that nobody listed is known only roughly
    free = [one for one, drive in zip(poles, drives, strict=True) if not drive and not _may_be_line(one.pole, suspect)]
    return _Estimate(free, cleaned, 0), lines


def _without_lines(
    outputs: Outputs, calm: np.ndarray, lines: list[LineInOutputs]
) -> tuple[Outputs, np.ndarray, list[LineInOutputs]]:
    """Leave out the time of each line, shortest first, while enough is left. The rest stand, and are subtracted."""
    rate, used, standing = outputs.rate, calm, []
    enough = max(SHORTEST_AMBIENT_S * rate, calm.sum() / 4)
    for line in sorted(lines, key=lambda line: (line.stop - line.first, line.first, line.low_hz)):
        left = used.copy()
        left[max(line.first - round(_BEFORE_FORCING_S * rate), 0) : line.stop + round(_AFTER_FORCING_S * rate)] = False
        if left.sum() >= enough:
            used = left
        else:
            standing.append(line)
    if standing:
        outputs = replace(outputs, values=outputs.values.copy())
        for line in standing:
            subtract_line(outputs.values, used, line, rate)
    return outputs, used, standing


def _ambient_poles(outputs: Outputs, used: np.ndarray) -> list[PoleSigns]:
    count = int(used.sum())
    if count < SHORTEST_AMBIENT_S * outputs.rate:
        return []
    size, lags = count // _FRAMES_PER_UNKNOWN, max(round(_HORIZON_S * outputs.rate), 4)
    components = outputs.components(used, min(max(size // lags, 2), _MOST_COMPONENTS))
    lags = max(lags, min(size, _LEAST_PAST) // max(components.shape[1], 1))  # few channels need a longer memory
    poles = identify(components, used, outputs.rate, min(lags, _MOST_LAGS))
    return signs_of(poles, components, used, outputs.rate, "ambient")


def _ringdown_estimates(
    outputs: Outputs, lines: list[LineInOutputs], ringdowns: list[tuple[int, int]]
) -> Iterator[_Estimate]:
    for onset, stop in ringdowns:
        first = onset + math.ceil(SETTLING_S * outputs.rate)
        decay = outputs.part(first, stop)
        running = [line for line in lines if line.first < stop and line.stop > first]
        free = [one for one in ringdown_poles(decay) if not any(_overlaps(one.pole, line) for line in running)]
        yield _Estimate(free, decay, first)


def _overlaps(pole: Pole, line: LineInOutputs) -> bool:
    """The pole lies on the line, or on a harmonic that may have been too weak to list."""
    reach_hz = pole.decay_rate / (2 * np.pi) + 2 * pole.frequency_error_hz
    return any(
        order * line.low_hz - reach_hz <= pole.frequency_hz <= order * line.high_hz + reach_hz for order in _HARMONICS
    )


def _may_be_line(pole: Pole, lines: list[LineInOutputs]) -> bool:
    """What is left of a line that wanders or grows is a peak as narrow as the line's band, or as 1% of damping."""
    return any(
        _overlaps(pole, line) and pole.decay_rate / np.pi < max(2 * (line.high_hz - line.low_hz), 0.02 * line.high_hz)
        for line in lines
    )


def _mode(signs: PoleSigns, estimate: _Estimate, began: np.datetime64) -> Mode:
    pole, outputs, frames = signs.pole, estimate.outputs, estimate.first + np.flatnonzero(signs.used)
    parts = outputs.values[: len(outputs.sites)] @ pole.instrument.view(np.float32).reshape(-1, 2)
    amplitudes = np.hypot(*parts.T)
    shares: dict[str, float] = {}
    for row in np.argsort(-amplitudes, kind="stable"):
        shares.setdefault(outputs.sites[row], float(amplitudes[row] / amplitudes.max()))
    start, end = (aware(began + duration(frame / outputs.rate)) for frame in (frames[0], frames[-1] + 1))
    return Mode(
        frequency_hz=pole.frequency_hz,
        damping_ratio=pole.damping_ratio,
        frequency_error_hz=pole.frequency_error_hz,
        damping_error=pole.damping_error,
        start=start,
        end=end,
        estimated_from=signs.estimated_from,
        sites=tuple(Participation(site=site, share=share) for site, share in list(shares.items())[:MOST_SITES]),
    )
