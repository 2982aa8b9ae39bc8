"""Examine each spectral peak, and keep the lines that are driven or self-excited."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.ndimage

from fo_pipeline.detect.driven.examination import Demodulation, Examination
from fo_pipeline.detect.driven.features import Features, further_features, line_features
from fo_pipeline.detect.driven.timing import Timing
from fo_pipeline.detect.judges import Judge
from fo_pipeline.detect.paths import PathTracer
from fo_pipeline.detect.search import HeldTrace, Search, SpectralPeak, least_amplitude
from fo_pipeline.settings import Settings

SURE_ODDS = 5.0  # as a logarithm: 150 to 1

_MOST_EXAMINED, _OTHER_TRACES, _MOST_PASSES = 200, 11, 20  # these bound the cost of an hour
_UNDECIDED = 4.0  # log odds; other traces take under one in 1,000 drawn lines across a threshold so far off
# A second pass is not judged, so it must gain a tenth in length, and have odds of e^10 against every natural mode.
_FURTHER, _SURE_STATISTIC = 1.1, 10.0
_EDGE_S = 15.0  # a mode of 0.5 Hz, damped 2%, rings on so long
_GUIDE_S = 20.0  # a path is as smooth as this, whether it comes from the spectrogram or from the phase


@dataclass(frozen=True, eq=False)
class Line:
    """Arrays run over the line's own span, in seconds from the view's first frame."""

    channel: HeldTrace
    timing: Timing
    seconds: np.ndarray
    phase: np.ndarray  # radians, unwrapped
    amplitude: np.ndarray
    window_s: float  # through which the phase is followed
    height: float  # of its peak
    odds: float  # that it is driven, as a logarithm
    in_bursts: bool
    odds_alone: float = math.inf  # before other traces and harmonics were looked at

    def phase_at(self, seconds: np.ndarray) -> np.ndarray:
        """Beyond its ends, the line goes on at its mean frequency."""
        turning = 2 * np.pi * self.mean_hz
        return turning * seconds + np.interp(seconds, self.seconds, self.phase - turning * self.seconds)

    def during(self, other: Line) -> np.ndarray:
        """Which of its samples lie within the other's span, as far as their windows can tell."""
        edge_s = _EDGE_S + max(self.window_s, other.window_s) / 2
        return (self.seconds >= other.timing.start_s - edge_s) & (self.seconds <= other.timing.end_s + edge_s)

    @cached_property
    def hz(self) -> np.ndarray:
        return np.gradient(self.phase, self.seconds) / (2 * np.pi)

    @cached_property
    def spread_hz(self) -> float:
        """A standard deviation, from the median deviation, which slips of the phase do not move."""
        return 1.5 * float(np.median(np.abs(self.hz - self.mean_hz)))

    @cached_property
    def mean_hz(self) -> float:
        return float(np.average(self.hz, weights=np.minimum(self.amplitude, np.median(self.amplitude)) ** 2 + 1e-300))


class Peaks:
    """The peaks of a search, highest first, each with its path. One on a path that was already taken is passed over."""

    def __init__(self, search: Search, rate: float, settings: Settings) -> None:
        self._search, self._rate, self._settings = search, rate, settings
        self._taken = {scale: scale.no_cells() for scale in search.scales}  # by the lines that were kept

    def __iter__(self) -> Iterator[tuple[SpectralPeak, list[Examination]]]:
        """Each with what is steady along it: with its pauses left out, if it has them, and as it is."""
        tried = {scale: scale.no_cells() for scale in self._search.scales}
        left = (p for p in self._search.peaks() if not (self._taken[p.search][p.cell] or tried[p.search][p.cell]))
        trace_path = PathTracer()
        for peak in islice(left, _MOST_EXAMINED):
            if (path := trace_path(peak, self._taken[peak.search])) is None:
                continue
            along = Demodulation(peak.channel.trace, path, self._rate, self._settings.detection.least_damping)
            least, both = least_amplitude(along.trace, self._settings), (along.examine_bursts(), along.examine())
            yield peak, [found for found in both if found and found.steady.amplitude >= least]
            # Windows of another length may still show it better.
            peak.search.mark(tried[peak.search], path.seconds, path.hz, 0, mean=peak.window is None)

    def keep(self, line: Line) -> None:
        for scale, cells in self._taken.items():
            scale.mark(cells, line.seconds, line.hz, 2 * line.spread_hz, mean=False)

    def further(self, peak: SpectralPeak, found: Examination) -> tuple[Examination, Features]:
        """What other traces add, and the clearer of the two examinations. It costs ten times the first."""
        others = self._search.clearest_at(peak, _OTHER_TRACES)
        can_clean = len(others) > 1 and not found.envelope.in_bursts
        cleaned = found.along.examine_with(others, found.steady.start_s, found.steady.end_s) if can_clean else found
        features = further_features(found, cleaned, found.repetition(self._search.clearest(_OTHER_TRACES)))
        return max(found, cleaned or found, key=lambda one: one.steady.statistic), features


def driven_lines(search: Search, rate: float, judge: Judge, least_odds: float, settings: Settings) -> list[Line]:
    """Highest first."""
    peaks, lines, refused = Peaks(search, rate, settings), [], list[Examination]()
    for peak, examined in peaks:
        best, best_odds, best_alone = None, least_odds, least_odds
        for found in examined:
            # Chance is as many times likelier as the same stretch has been tried through other peaks.
            for_tries = math.log(1 + sum(_is_same_stretch(found, other) for other in refused))
            odds = alone = judge(features := line_features(peak, found)) - for_tries
            if least_odds - _UNDECIDED < odds < max(least_odds, 0) + _UNDECIDED:
                found, further = peaks.further(peak, found)
                odds = judge(features | further) - for_tries
            if odds >= best_odds and best_odds < max(SURE_ODDS, least_odds + _UNDECIDED):  # sure bursts stay together
                best, best_odds, best_alone = found, odds, alone
        if best:
            lines.append(replace(_followed_to_its_ends(peak, best, best_odds), odds_alone=best_alone))
            peaks.keep(lines[-1])
        else:
            refused += examined[-1:]
    return lines


def _is_same_stretch(one: Examination, other: Examination) -> bool:
    at_once = one.steady.start_s < other.steady.end_s and other.steady.start_s < one.steady.end_s
    return at_once and abs(one.along.hz - other.along.hz) * min(one.along.path.window_s, other.along.path.window_s) < 2


def _followed_to_its_ends(peak: SpectralPeak, found: Examination, odds: float) -> Line:
    """The line's own phase is a better guide than the spectrogram, and may lead further."""
    line, along = _line(peak, found, odds), found.along
    for _ in range(0 if line.in_bursts else _MOST_PASSES):
        if _FURTHER * line.timing.length_s >= along.view_s:
            break
        hz = scipy.ndimage.gaussian_filter1d(line.hz, _GUIDE_S / np.median(np.diff(line.seconds)), mode="nearest")
        # One that runs up to loud noise may go on through it.
        calm_s = np.where(
            [line.timing.runs_from_first_data, line.timing.runs_to_last_data], [-np.inf, np.inf], along.path.calm_s
        )
        guide = replace(along.path, calm_s=tuple(calm_s), seconds=line.seconds, hz=np.maximum(hz, along.hz / 2))
        again = Demodulation(along.trace, guide, along.rate, along.least_damping).examine()
        if (
            not again
            or again.steady.statistic < _SURE_STATISTIC
            or again.timing.length_s <= _FURTHER * line.timing.length_s
        ):
            break
        line = _line(peak, again, odds)
    return line


def _line(peak: SpectralPeak, found: Examination, odds: float) -> Line:
    return Line(peak.channel, found.timing, *found.course(), peak.height, odds, found.envelope.in_bursts)
