"""One cause, one oscillation: gather the lines that are by-products of another."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP
from fo_pipeline.detect.driven.features import Features
from fo_pipeline.detect.driven.waveform import in_step
from fo_pipeline.detect.harmonics import LOWEST_HZ, harmonics_of
from fo_pipeline.detect.judges import fitted_judges
from fo_pipeline.detect.kinship import HIGHEST_HARMONIC, PhaseMatch, kinship, shared_moments
from fo_pipeline.detect.lines import SURE_ODDS, Line
from fo_pipeline.signals.traces import Trace

_MOST_TRACES = 10  # it bounds the cost of looking for a fundamental
_MIXED = np.array([pair for pair in product(range(-3, 4), repeat=2) if all(pair) and sum(map(abs, pair)) <= 4])
_LOSS = math.log(2)  # to lose a sure oscillation counts twice as much as to list a by-product; a doubtful one, half
_COVERED = 0.75  # of a by-product's span; a longer one stays, so that the event lasts as long as it does

IsByProduct = Callable[[Line, Line, Features], bool]


@dataclass(eq=False)
class Cause:
    line: Line  # the highest, whose phase is followed
    order: int  # which harmonic that is
    harmonics: dict[int, float]  # the signal-to-noise ratio of each order found beside it, where measured
    seen: set[int]

    @property
    def hz(self) -> float:
        return self.line.mean_hz / self.order

    def phase_at(self, seconds: np.ndarray) -> np.ndarray:
        return self.line.phase_at(seconds) / self.order

    def take_in(self, ratio: Fraction) -> None:
        """A line at a fraction of what was taken for the fundamental shows a lower one."""
        if ratio and self.count_as(self.order * ratio.denominator):
            self.seen.add(ratio.numerator)

    def count_as(self, order: int) -> bool:
        """Take its line for this harmonic, unless that contradicts what is known."""
        times = order // self.order
        if order % self.order or times * max(self.seen) > HIGHEST_HARMONIC or self.hz < times * LOWEST_HZ:
            return False
        self.order, self.seen = order, {times * k for k in self.seen}
        self.harmonics = {times * k: snr for k, snr in self.harmonics.items()}
        return True


def _by_the_judge(line: Line, parent: Line, features: Features) -> bool:
    return fitted_judges().by_product(features) > (_LOSS if line.odds >= SURE_ODDS else -_LOSS)


def causes_of(
    lines: Sequence[Line], traces: Sequence[Trace], rate: float, is_by_product: IsByProduct = _by_the_judge
) -> list[Cause]:
    """`lines` and `traces` come highest first."""

    def parents_among(causes: Sequence[Cause], line: Line) -> dict[Cause, Fraction]:
        """With the line's ratio to each, or 0. A cause may have been followed in several pieces."""
        during = [cause for cause in causes if shared_moments(line, cause.line).sum() >= OVERLAP]
        compared = {cause: kinship(line, cause.line, cause.order, rate) for cause in during}
        certain = {cause: kin.ratio for cause, kin in compared.items() if kin.is_certain}
        possible = {cause: kin for cause, kin in compared.items() if kin.shows_parent or line.odds < SURE_ODDS}
        return certain or {
            cause: kin.ratio for cause, kin in possible.items() if is_by_product(line, cause.line, kin.features)
        }

    causes: list[Cause] = []
    for line in lines:
        parents = parents_among(causes, line)
        is_covered = _is_covered(line, parents)
        for cause, ratio in parents.items():
            cause.take_in(ratio * is_covered)
        if not is_covered and not _is_mixed(line, causes, rate):
            beside = [other.channel.trace for other in (line, *lines) if other.during(line).mean() >= _COVERED]
            order, harmonics = harmonics_of(line, list(dict.fromkeys([*beside, *traces]))[:_MOST_TRACES], rate)
            causes.append(Cause(line, order, harmonics, set(harmonics)))
            causes[-1].count_as(
                max((int(ratio) for ratio in parents.values() if ratio.denominator == 1), default=0) or order
            )
    for cause in causes.copy():  # a by-product may have stood higher than its parents
        lower = parents_among(causes[causes.index(cause) + 1 :], cause.line)
        surer = {parent: ratio for parent, ratio in lower.items() if parent.line.odds > cause.line.odds}
        if any(_is_part_of(cause, parent, ratio) for parent, ratio in lower.items()):
            causes.remove(cause)
        elif orders := [int(ratio) for ratio in lower.values() if ratio and ratio.denominator == 1]:
            cause.count_as(max(orders))  # it is the clearer piece of one event, which linking will join
        elif _is_covered(cause.line, surer) or _is_mixed(cause.line, causes, rate):
            causes.remove(cause)
    return causes


def _is_part_of(cause: Cause, whole: Cause, ratio: Fraction) -> bool:
    """A flare stands higher than its line, but the view that is twice as long holds the flare and the rest too."""
    is_longer = whole.line.timing.length_s > 2 * cause.line.timing.length_s
    return ratio == whole.order and is_longer and bool(cause.line.during(whole.line).all())


def _is_covered(line: Line, parents: dict[Cause, Fraction]) -> bool:
    """Whether they run for as long as it does. Another piece of one line is kept if it is sure, or mostly new."""
    covered = np.any([line.during(cause.line) for cause in parents], axis=0).mean() if parents else 0
    is_piece = all(ratio == cause.order for cause, ratio in parents.items())
    if is_piece and line.odds >= SURE_ODDS:
        return bool(covered == 1)
    # Only a harmonic can carry its event on. Anything else that is kept becomes an event of its own.
    return bool(covered >= (_COVERED if any(parents.values()) and not is_piece else 0.5))


def _is_mixed(line: Line, causes: Sequence[Cause], rate: float) -> bool:
    """A grid that is not quite linear adds and subtracts the phases of two sources, in a line far weaker than each."""
    during = [one for one in causes if one.line is not line and line.during(one.line).mean() >= _COVERED]
    for pair in combinations(during, 2):
        hz, spread_hz = _MIXED @ [one.hz for one in pair], sum(one.line.spread_hz for one in pair) + line.spread_hz
        near = np.abs(np.abs(hz - rate * np.rint(hz / rate)) - line.mean_hz) <= 1 / line.timing.length_s + 3 * spread_hz
        if near.any() and (shared := shared_moments(line, *(one.line for one in pair))).sum() >= OVERLAP:
            seconds = line.seconds[shared]
            predictions = _MIXED[near] @ [one.phase_at(seconds) for one in pair]
            if any(PhaseMatch.of(seconds, line.phase[shared], one, rate).misfit < 1 for one in predictions):
                frames = np.arange(math.ceil(seconds[0] * rate), seconds[-1] * rate)
                found = (
                    in_step([line.channel.trace], int(frames[0]), one.line.phase_at(frames / rate), rate)
                    for one in pair
                )
                if all(one.amplitude[0] > np.median(line.amplitude) for one in found):
                    return True
    return False
