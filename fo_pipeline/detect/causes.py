"""One cause, one oscillation: gather the lines whose phases follow from another's.

Harmonics, their aliases, sidebands and the mixing products of two sources all keep step with their parents. A second
source does not, however near its frequency lies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, product

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP, baseband
from fo_pipeline.detect.harmonics import harmonics_of
from fo_pipeline.detect.lines import BEYOND_DOUBT, Line
from fo_pipeline.signals.traces import Trace

HIGHEST_HARMONIC = 63

_MOST_TRACES = 10
_ORDERS = np.arange(1, HIGHEST_HARMONIC + 1)
_MIXED = np.array(list(product((-3, -2, -1, 1, 2, 3), repeat=2)))
_SHARED = 0.75  # of a by-product's span lies within its parent's
_EDGE_S = 15.0
_IN_STEP_RAD = 0.15
_MOST_JITTER_RAD = 1.2
_WANDER_LEFT = 0.6
_SMEARING_JITTER, _STEADIER = 0.01, 0.2
_LEAKING_JITTER, _FAR_LARGER, _NEAR_A_MULTIPLE = 0.03, 10.0, 0.12
_SWITCHING_SPLATTER = 1.4  # the carrier over its largest sideband, at least
_LEAST_MIRROR = 0.2  # of a sideband's amplitude


@dataclass(eq=False)
class Cause:
    line: Line  # the highest, whose phase is followed
    order: int  # which harmonic that is
    harmonics: dict[int, float]  # the signal-to-noise ratio of each order found beside it, where measured
    seen: set[int]
    height: float  # of its highest line

    @property
    def hz(self) -> float:
        return self.line.mean_hz / self.order

    def phase_at(self, seconds: np.ndarray) -> np.ndarray:
        return self.line.phase_at(seconds) / self.order

    def take_in(self, line: Line, order: int, rate: float) -> None:
        """A harmonic that is clearer throughout gives the phase: beside a noisy one, any line seems to keep step."""
        self.height = max(self.height, line.height)
        if order * self.hz < rate / 2:
            self.seen.add(order)
            if line.height > self.line.height and line.statistic >= BEYOND_DOUBT and not _outlasts(self.line, line):
                self.line, self.order, self.harmonics[order] = line, order, max(self.harmonics.values())


def causes_of(lines: Sequence[Line], traces: Sequence[Trace], rate: float) -> list[Cause]:
    """`lines` and `traces` come highest first."""
    causes: list[Cause] = []
    for line in lines:
        if not _follows_from(line, causes, rate):
            beside = [other.channel.trace for other in (line, *lines) if _during(other, line).mean() >= _SHARED]
            order, harmonics = harmonics_of(line, list(dict.fromkeys([*beside, *traces]))[:_MOST_TRACES], rate)
            causes.append(Cause(line, order, harmonics, set(harmonics), line.height))
    for cause in causes.copy():  # a by-product may have stood higher than its parents
        if _follows_from(cause.line, [other for other in causes if other is not cause], rate):
            causes.remove(cause)
    return [
        cause
        for cause in causes
        if not any(_in_its_continuum(cause, other, rate) for other in causes if other is not cause)
    ]


def _follows_from(line: Line, causes: Sequence[Cause], rate: float) -> bool:
    """If the line is a harmonic, its cause notes the order. A cause may have been followed in several pieces."""
    orders: dict[Cause, int] = {}
    for cause in causes:
        if _during(line, cause.line).sum() >= OVERLAP:
            near = _ORDERS[_meet(line, [cause], _ORDERS[:, None], rate)].tolist()
            order = next((k for k in near if _keeps_step(line, [(k, cause)], rate)), 0)
            # So many aliases meet a frequency by chance that only a weak line is taken for one.
            if order and (order * cause.hz < rate / 2 or _is_weaker(line, cause, rate)):
                orders[cause] = order
    covered = np.any([_during(line, cause.line) for cause in orders], axis=0)
    if orders and all(order == cause.order and _outlasts(line, cause.line) for cause, order in orders.items()):
        return False
    if orders and covered.mean() >= _SHARED:
        for cause, order in orders.items():
            cause.take_in(line, order, rate)
        return True
    # A doubtful line explains no higher one: it may be that line itself, seen through more noise.
    sure_enough = (cause for cause in causes if cause.height >= line.height or cause.line.statistic >= BEYOND_DOUBT)
    parents = [cause for cause in sure_enough if _during(line, cause.line).mean() >= _SHARED]
    is_weaker = cache(partial(_is_weaker, line, rate=rate))  # the costliest test, so it comes last
    mixtures = (terms for terms in _mixtures(line, parents, rate) if _keeps_step(line, terms, rate))
    is_mixed = any(all(is_weaker(cause) for _, cause in terms) for terms in mixtures)
    return is_mixed or any(_is_sideband(line, cause, rate) and is_weaker(cause) for cause in parents)


def _is_weaker(line: Line, cause: Cause, rate: float) -> bool:
    return bool(_amplitude_in(line, cause.line, 1, 0, rate) > np.median(line.amplitude))


def _in_its_continuum(lesser: Cause, cause: Cause, rate: float) -> bool:
    """The harmonics of a jittering period smear into noise. Only a line steadier than they can be is another."""
    line, parent = lesser.line, cause.line
    is_during = _during(line, parent).mean() >= _SHARED
    if lesser.height > cause.height:
        return False
    if parent.jitter < _SMEARING_JITTER:  # but a short window lets a far larger line leak in
        is_leak = is_during and line.jitter >= _LEAKING_JITTER
        return is_leak and _amplitude_in(line, parent, 1, 0, rate) > _FAR_LARGER * np.median(line.amplitude)
    if line.statistic < BEYOND_DOUBT:
        return parent.timing.start_s < sum(line.steady_s) / 2 < parent.timing.end_s
    multiple = line.mean_hz / cause.hz
    has_harmonics = len(cause.seen) > 1 or abs(multiple / max(round(multiple), 2) - 1) < _NEAR_A_MULTIPLE
    return has_harmonics and line.jitter >= _STEADIER * parent.jitter and is_during


def _mixtures(line: Line, causes: Sequence[Cause], rate: float) -> Iterator[list[tuple[int, Cause]]]:
    for pair in combinations(causes, 2):
        for multiples in _MIXED[_meet(line, pair, _MIXED, rate)].tolist():
            yield list(zip(multiples, pair, strict=True))


def _meet(line: Line, causes: Sequence[Cause], multiples: np.ndarray, rate: float) -> np.ndarray:
    """For each row of multiples of the causes' frequencies: their sum, as sampling folds it, is the line's."""
    hz = multiples @ [cause.hz for cause in causes]
    spread_hz = line.spread_hz + np.abs(multiples) @ [cause.line.spread_hz / cause.order for cause in causes]
    off_hz = np.abs(np.abs(hz - rate * np.rint(hz / rate)) - line.mean_hz)
    return np.asarray(off_hz <= np.minimum(0.02 + 2 * spread_hz, 0.2 * line.mean_hz))


def _during(line: Line, other: Line) -> np.ndarray:
    """Which of the line's samples lie within the other's span, as far as their windows can tell."""
    edge_s = _EDGE_S + max(line.window_s, other.window_s) / 2
    return (line.seconds >= other.timing.start_s - edge_s) & (line.seconds <= other.timing.end_s + edge_s)


def _outlasts(line: Line, other: Line) -> bool:
    """Whether this piece of the same line was followed further."""
    beyond_s = max(other.timing.start_s - line.timing.start_s, line.timing.end_s - other.timing.end_s)
    return line.statistic >= BEYOND_DOUBT and beyond_s > _EDGE_S + max(line.window_s, other.window_s)


def _keeps_step(line: Line, terms: list[tuple[int, Cause]], rate: float) -> bool:
    """Whether the sum of these multiples of phases, as sampling folds it, gives the line's phase."""
    hz = sum(multiple * cause.hz for multiple, cause in terms)
    folded = hz - rate * round(hz / rate)
    shared = np.all([(line.seconds >= c.line.seconds[0]) & (line.seconds <= c.line.seconds[-1]) for _, c in terms], 0)
    shared &= line.amplitude >= 0.5 * np.median(line.amplitude)
    if shared.sum() < OVERLAP:
        return False
    seconds = line.seconds[shared]
    predicted = sum(multiple * cause.phase_at(seconds) for multiple, cause in terms)
    predicted = np.sign(folded) * (predicted - 2 * np.pi * (hz - folded) * seconds)
    left = line.phase[shared] - predicted
    jitter = np.std(left - np.polyval(np.polyfit(seconds, left, 1), seconds))
    if jitter <= _MOST_JITTER_RAD and np.std(left) <= _IN_STEP_RAD + 1.5 * jitter:
        return True
    # A line that wanders far slips a cycle now and then, but its frequency still follows its parent's.
    lag = max(1, min(round(4 * line.window_s / np.median(np.diff(seconds))), seconds.size // 4))
    predicted_hz, left_hz = (
        (part[lag:] - part[:-lag]) / (seconds[lag:] - seconds[:-lag]) for part in (predicted, left)
    )
    return bool(np.median(np.abs(left_hz)) <= _WANDER_LEFT * np.median(np.abs(predicted_hz - np.median(predicted_hz))))


def _is_sideband(line: Line, cause: Cause, rate: float) -> bool:
    """Modulation puts a line on each side of its carrier. A second source has no such mirror image."""
    if cause.line.in_bursts:  # switching spreads them over the whole band
        return _amplitude_in(line, cause.line, 1, 0, rate) >= _SWITCHING_SPLATTER * np.median(line.amplitude)
    near = abs(line.mean_hz - cause.line.mean_hz) < 0.5 * cause.line.mean_hz
    return near and _amplitude_in(line, cause.line, 2, -1, rate) >= _LEAST_MIRROR * np.median(line.amplitude)


def _amplitude_in(line: Line, other: Line, its_multiple: int, own_multiple: int, rate: float) -> float:
    """In the line's trace and span, of what keeps step with these multiples of the two phases."""
    first = int(np.ceil(line.seconds[0] * rate))
    seconds = np.arange(first, line.seconds[-1] * rate) / rate
    phase = its_multiple * other.phase_at(seconds) + own_multiple * line.phase_at(seconds)
    hz = its_multiple * other.mean_hz + own_multiple * line.mean_hz
    return float(np.abs(baseband([line.channel.trace], first, phase, hz, rate, seconds.size // OVERLAP)[0, 0]))
