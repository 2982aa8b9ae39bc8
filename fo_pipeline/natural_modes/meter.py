"""The mode meter: which frames to identify from, and which poles to report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fo_pipeline.events import Mode, Participation
from fo_pipeline.natural_modes.channels import ChannelStore
from fo_pipeline.natural_modes.forcing import LineInOutputs, driving_line, has_steady_envelope, subtract_line
from fo_pipeline.natural_modes.outputs import Outputs, outputs_of
from fo_pipeline.natural_modes.ringdown import SETTLING_S, find_ringdowns, ringdown_poles, stands_out
from fo_pipeline.natural_modes.subspace import Pole, identify
from fo_pipeline.signals.traces import TerminalTraces
from fo_pipeline.times import aware, duration, seconds_between

SHORTEST_AMBIENT_S = 120.0
LARGEST_DAMPING_ERROR = 0.015
FEWEST_ERRORS_FROM_UNDAMPED = 2.25
MOST_SITES = 8

_MOST_COMPONENTS = 30
_HORIZON_S = 1.7  # of the past and of the future that the identification correlates
_FRAMES_PER_UNKNOWN = 20
_MOST_PASSES = 3
_WELL_DAMPED = 0.08  # a pole that a line drives looks less damped than this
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


class ModeMeter:
    """Takes the terminals of one stretch of time, one by one, and then estimates the modes over any part of it."""

    def __init__(self, rate: float) -> None:
        self._store = ChannelStore(rate)

    def add(self, terminal: TerminalTraces) -> None:
        self._store.add(terminal)

    def modes(self, start: np.datetime64, end: np.datetime64, forced: Sequence[ForcedLine] = ()) -> tuple[Mode, ...]:
        """The ambient modes by frequency, then those of each ringdown. Too few data give none."""
        kinds, origin, rate = self._store.by_kind(), self._store.first_time, self._store.rate
        if origin is None or not kinds:
            return ()

        def frame(time: np.datetime64) -> int:
            return min(max(math.ceil(seconds_between(origin, time) * rate - 1e-6), 0), kinds[0][0].steps.size)

        first, stop = frame(start), frame(end)
        outputs = outputs_of(kinds, rate, first, stop) if stop - first > 40 * rate else None
        if outputs is None or not outputs.present.any():
            return ()
        lines = [
            LineInOutputs(
                max(frame(line.start), first) - first, min(frame(line.end), stop) - first, line.low_hz, line.high_hz
            )
            for line in forced
            if frame(line.start) < stop and frame(line.end) > first and line.low_hz < 0.7 * rate
        ]
        began = origin + duration(first / rate)
        ringdowns = find_ringdowns(outputs)
        ambient, lines = _ambient_modes(outputs, lines, ringdowns, began)
        return (*ambient, *_ringdown_modes(outputs, lines, ringdowns, began))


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


def _ambient_modes(
    outputs: Outputs, lines: list[LineInOutputs], ringdowns: list[tuple[int, int]], began: np.datetime64
) -> tuple[list[Mode], list[LineInOutputs]]:
    """The modes, and the lines with any that came to light on the way."""
    calm = outputs.present.copy()
    for onset, stop in ringdowns:
        calm[max(onset - round(_BEFORE_RINGDOWN_S * outputs.rate), 0) : stop] = False
    listed = len(lines)
    for passes_left in reversed(range(_MOST_PASSES)):
        cleaned, used, standing = _without_lines(outputs, calm, lines)
        poles = _ambient_poles(cleaned, used)
        drives = [driving_line(pole, outputs.rate) if pole.damping_ratio < _WELL_DAMPED else None for pole in poles]
        if not any(drives) or not passes_left:
            break
        lines = lines + [line for line in drives if line]
    suspect = standing + lines[listed:]  # the time of a line that nobody listed is known only roughly
    natural = [
        pole
        for pole, drive in zip(poles, drives, strict=True)
        if not drive and _is_reliable(pole) and not has_steady_envelope(pole) and not _may_be_line(pole, suspect)
    ]
    frames = np.flatnonzero(used)
    return [_mode(pole, cleaned, began, (frames[0], frames[-1] + 1), "ambient") for pole in _distinct(natural)], lines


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


def _ambient_poles(outputs: Outputs, used: np.ndarray) -> list[Pole]:
    count = int(used.sum())
    if count < SHORTEST_AMBIENT_S * outputs.rate:
        return []
    size, lags = count // _FRAMES_PER_UNKNOWN, max(round(_HORIZON_S * outputs.rate), 4)
    components = outputs.components(used, min(max(size // lags, 2), _MOST_COMPONENTS))
    lags = max(lags, min(size, 60) // max(components.shape[1], 1))  # few channels need a longer memory
    return identify(components, used, outputs.rate, min(lags, 36))


def _ringdown_modes(
    outputs: Outputs, lines: list[LineInOutputs], ringdowns: list[tuple[int, int]], began: np.datetime64
) -> Iterator[Mode]:
    rate = outputs.rate
    for onset, stop in ringdowns:
        first = onset + math.ceil(SETTLING_S * rate)
        decay, earlier = outputs.part(first, stop), outputs.part(max(onset - round(60 * rate), 0), onset - round(rate))
        running = [line for line in lines if line.first < stop and line.stop > first]
        poles = ringdown_poles(decay, decay.present)
        running += [line for pole in poles if (line := driving_line(pole, rate))]
        for pole in poles:
            if (
                _is_reliable(pole)
                and stands_out(pole, decay, earlier)
                and not any(_overlaps(pole, line) for line in running)
                and not has_steady_envelope(pole)
            ):
                yield _mode(pole, decay, began, (first, stop), "ringdown")


def _is_reliable(pole: Pole) -> bool:
    """A pole that cannot be told from an undamped one may be a forced line."""
    error = pole.damping_error
    return error <= LARGEST_DAMPING_ERROR and pole.damping_ratio >= FEWEST_ERRORS_FROM_UNDAMPED * error


def _distinct(poles: list[Pole]) -> list[Pole]:
    """Of poles that their errors cannot tell apart, the surest. A PMU's outage changes a shape, which splits a pole."""

    def is_copy(pole: Pole, of: Pole) -> bool:
        apart_hz, apart = abs(pole.frequency_hz - of.frequency_hz), abs(pole.damping_ratio - of.damping_ratio)
        return (
            of.damping_error < pole.damping_error
            and apart_hz < 2 * math.hypot(pole.frequency_error_hz, of.frequency_error_hz)
            and apart < 2 * math.hypot(pole.damping_error, of.damping_error)
        )

    return [pole for pole in poles if not any(is_copy(pole, other) for other in poles)]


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


def _mode(
    pole: Pole,
    outputs: Outputs,
    began: np.datetime64,
    frames: tuple[int, int],
    estimated_from: Literal["ambient", "ringdown"],
) -> Mode:
    parts = outputs.values[: len(outputs.sites)] @ pole.instrument.view(np.float32).reshape(-1, 2)
    amplitudes = np.hypot(*parts.T)
    shares: dict[str, float] = {}
    for row in np.argsort(-amplitudes, kind="stable"):
        shares.setdefault(outputs.sites[row], float(amplitudes[row] / amplitudes.max()))
    start, end = (aware(began + duration(frame / outputs.rate)) for frame in frames)
    return Mode(
        frequency_hz=pole.frequency_hz,
        damping_ratio=pole.damping_ratio,
        frequency_error_hz=pole.frequency_error_hz,
        damping_error=pole.damping_error,
        start=start,
        end=end,
        estimated_from=estimated_from,
        sites=tuple(Participation(site=site, share=share) for site, share in list(shares.items())[:MOST_SITES]),
    )
