"""What the judge is told of two lines, to say whether one cause makes both.

Harmonics, their aliases and sidebands keep step with the oscillation that makes them, and come and go with it. A second
source does not, however near its frequency lies.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP
from fo_pipeline.detect.driven.features import Features, logarithms
from fo_pipeline.detect.driven.waveform import SEEN, in_step
from fo_pipeline.detect.lines import Line

HIGHEST_HARMONIC = 63  # the bits of one stored number

_ORDERS = np.arange(1, HIGHEST_HARMONIC + 1)
_FRACTIONS = sorted(
    {Fraction(j, k).as_integer_ratio() for k in range(2, 13) for j in range(1, 4 * k if k < 6 else 2) if j % k}
)
_MIRROR = 0.5  # slight modulation makes two equal sidebands, each under half of the line between them
_COMPARED_S, _COMPARED_CYCLES = 300.0, 60  # it bounds the cost; two sources drift apart well within it


@dataclass(frozen=True)
class PhaseMatch:
    """What is left of a line's phase when the phase that its supposed parents predict is taken away."""

    slip: float  # cycles, from the first moment to the last
    jitter: float  # radians, about that trend
    wander_left: float  # the share of the wander of its frequency that remains

    @classmethod
    def of(cls, seconds: np.ndarray, phase: np.ndarray, predicted: np.ndarray, rate: float) -> PhaseMatch:
        """`predicted` may turn faster than the frames can show, and is then folded as they fold it."""
        seconds = seconds - seconds.mean()
        hz = (predicted[-1] - predicted[0]) / np.ptp(seconds) / (2 * np.pi)
        folds_hz = rate * round(hz / rate)
        left = phase - np.sign(hz - folds_hz) * (predicted - 2 * np.pi * folds_hz * seconds)
        slope, lag = left @ seconds / (seconds @ seconds), max(1, min(2 * OVERLAP, seconds.size // 4))
        own_hz, left_hz = ((one[lag:] - one[:-lag]) / (seconds[lag:] - seconds[:-lag]) for one in (phase, left))
        wander_left = np.mean(np.abs(left_hz)) / (np.mean(np.abs(own_hz - own_hz.mean())) + 1e-9)
        return cls(abs(slope) * np.ptp(seconds) / (2 * np.pi), float(np.std(left - slope * seconds)), wander_left)

    @property
    def misfit(self) -> float:
        """Under 1 if they keep step: within a tenth of a cycle, or with half of their wander in common."""
        return min(math.hypot(self.slip, self.jitter / (2 * np.pi)) / 0.1, self.wander_left / 0.5)


@dataclass(frozen=True)
class Kinship:
    features: Features
    ratio: Fraction  # of the line to the fundamental; 0 if none fits
    is_certain: bool  # it keeps step with a harmonic or an alias, or has a mirror image: that needs no judge
    shows_parent: bool  # its trace does; a sure line in one that does not has a cause of its own


def shared_moments(line: Line, *others: Line) -> np.ndarray:
    """Which of the line's samples the others cover too. Where it has faded, its phase says nothing."""
    covered = [(line.seconds >= other.seconds[0]) & (line.seconds <= other.seconds[-1]) for other in others]
    return np.asarray(np.all(covered, axis=0) & (line.amplitude >= 0.5 * np.median(line.amplitude)))


def kinship(line: Line, parent: Line, order: int, rate: float) -> Kinship:
    """`parent` is this harmonic of its cause."""
    shared = shared_moments(line, parent)
    seconds, phase = line.seconds[shared], line.phase[shared]
    fundamental = parent.phase_at(seconds) / order
    cause_hz, own_hz = ((one[-1] - one[0]) / np.ptp(seconds) / (2 * np.pi) for one in (fundamental, phase))
    cause_hz, own_hz = max(cause_hz, 1e-3), max(own_hz, 1e-3)
    nearest = max(round(own_hz / cause_hz), 1)
    whole = PhaseMatch.of(seconds, phase, nearest * fundamental, rate)
    # It may also be an alias, or a harmonic of a fundamental that was not seen. The simplest ratio that fits is taken.
    # A meter's filter leaves an alias weaker than its parent.
    here = _in_each_others_trace(line, parent, nearest / order, seconds, rate)
    aliases = _ORDERS[(cause_hz * _ORDERS > rate / 2) & (here["size of the parent"] > 1)]
    ratios = [*((k, 1) for k in aliases.tolist()), *_FRACTIONS]
    hz = cause_hz * np.divide(*np.transpose(ratios))
    off_hz = np.abs(np.abs(hz - rate * np.rint(hz / rate)) - own_hz) + 0.05 / np.ptp(seconds)
    above, below = ratios[np.argmin(off_hz * np.prod(ratios, axis=1))]
    other = PhaseMatch.of(seconds, phase, above / below * fundamental, rate)

    edge_s, times, its_times = max(line.window_s, parent.window_s), line.timing, parent.timing
    told = here | {
        "ratio to the fundamental": own_hz / cause_hz,
        "order of the parent": order,
        "apart from a multiple": 0.001 + abs(own_hz / cause_hz - nearest),
        "slip": 0.01 + whole.slip,
        "jitter": 0.01 + whole.jitter,
        "wander left": 0.01 + whole.wander_left,
        "slip at another ratio": 0.01 + other.slip,
        "terms of that ratio": above * below,
        "cycles shared": np.ptp(seconds) * cause_hz,
        "length over the parent's": (times.length_s + 1) / (its_times.length_s + 1),
        "starts apart": 0.2 + abs(times.start_s - its_times.start_s) / edge_s,
        "ends apart": 0.2 + abs(times.end_s - its_times.end_s) / edge_s,
        "ends unseen": 1 + sum(one.runs_from_first_data + one.runs_to_last_data for one in (times, its_times)),
        "height over the parent's": line.height / parent.height,
        "odds": 1 + np.logaddexp(0, line.odds),
        "frequency spread": 1e-4 + line.spread_hz / line.mean_hz,
        "parent's frequency spread": 1e-4 + parent.spread_hz / parent.mean_hz,
        "parent in bursts": 1 + parent.in_bursts,
    }
    features = logarithms(told)
    is_locked = whole.misfit < 1 or (below == 1 and other.misfit < 1)
    has_mirror = here["clearness of the mirror image"] >= SEEN and here["size of the mirror image"] > _MIRROR
    is_sideband = has_mirror and here["size of the multiple"] > 1 / _MIRROR
    shows_parent = here["clearness of the parent"] >= SEEN
    is_certain = shows_parent and (is_locked or is_sideband)
    if whole.misfit < 2 and nearest <= HIGHEST_HARMONIC:  # a whole multiple is expected, and may fit half as well
        return Kinship(features, Fraction(nearest), is_certain, shows_parent)
    # The period with which bursts are switched is no fundamental.
    is_fraction = below > 1 and other.misfit < 1 and not parent.in_bursts
    return Kinship(features, Fraction(above * is_fraction, below), is_certain, shows_parent)


def _in_each_others_trace(line: Line, parent: Line, multiple: float, shared_s: np.ndarray, rate: float) -> Features:
    """Modulation puts a line on each side of a harmonic. A second source has no such mirror image."""
    last_s = min(shared_s[-1], shared_s[0] + max(_COMPARED_S, _COMPARED_CYCLES / parent.mean_hz))
    first = math.ceil(shared_s[0] * rate)
    seconds = np.arange(first, last_s * rate) / rate
    own, its, size = line.phase_at(seconds), parent.phase_at(seconds), float(np.median(line.amplitude))
    features = {}
    for name, phase in (("parent", its), ("multiple", multiple * its), ("mirror image", 2 * multiple * its - own)):
        found = in_step([line.channel.trace], first, phase, rate)
        features[f"size of the {name}"] = 0.01 + found.amplitude[0] / size
        features[f"clearness of the {name}"] = 1 + found.snr[0]
    found = in_step([parent.channel.trace], first, own, rate)
    features["size in the parent's trace"] = 1e-3 + found.amplitude[0] / np.median(parent.amplitude)
    return features | {"clearness in the parent's trace": 1 + found.snr[0]}
