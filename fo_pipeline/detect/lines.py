"""Follow each seed, and keep the spectral lines that are driven or self-excited."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage

from fo_pipeline.detect.driven.envelopes import OVERLAP
from fo_pipeline.detect.driven.looks import Carrier, Look
from fo_pipeline.detect.driven.timing import Timing
from fo_pipeline.detect.ridges import Ridge, RidgeTracer
from fo_pipeline.detect.spectra import HeldTrace, Search, Seed, least_amplitude
from fo_pipeline.settings import Settings

BEYOND_DOUBT = 10.0  # a statistic that no natural mode reaches in a day

_MOST_FOLLOWED = 200
_NEEDED_IF_NEW, _NEEDED_AFTER_QUIET = 3.0, 1.8
_NEEDED_IF_CUT_OFF = 1.0  # the data ended before it could show more
_BURST_RISE = 6.0  # twice what chance gives
_BROAD_PEAK = 1.5  # more is asked of it, since bursts of noise make many
_TRIAL_S = 900.0  # about how often a grid's natural modes get one chance to look steady
_HIGH = 30.0  # lower seeds are many, and each is another trial
_PROMISING = 0.1  # below it the line decays as a mode does, and a large ringdown has harmonics too
_WORTH_MORE_TRACES = 15.0
_OTHER_TRACES = 11
_MOST_PASSES, _GUIDE_S = 20, 20.0


@dataclass(frozen=True)
class Budget:
    """What a line must reach, so that false events stay as rare as the settings ask."""

    surprise: float  # to count as new
    statistic: float  # if it is not new

    @classmethod
    def of(cls, tests: float, seconds: float, false_events: float) -> Budget:
        return cls(math.log(tests / false_events), max(math.log(seconds / _TRIAL_S / false_events), _NEEDED_IF_NEW))


@dataclass(frozen=True, eq=False)
class Line:
    """Arrays run over the line's own span, in seconds from the view's first frame."""

    channel: HeldTrace
    timing: Timing
    seconds: np.ndarray
    phase: np.ndarray  # radians, unwrapped
    amplitude: np.ndarray
    window_s: float  # through which the phase is followed
    height: float  # of its seed
    statistic: float
    steady_s: tuple[float, float]
    in_bursts: bool

    def phase_at(self, seconds: np.ndarray) -> np.ndarray:
        """Beyond its ends, the line goes on at its mean frequency."""
        turning = 2 * np.pi * self.mean_hz
        return turning * seconds + np.interp(seconds, self.seconds, self.phase - turning * self.seconds)

    @cached_property
    def hz(self) -> np.ndarray:
        return np.gradient(self.phase, self.seconds) / (2 * np.pi)

    @cached_property
    def spread_hz(self) -> float:
        return 1.5 * float(np.median(np.abs(self.hz - self.mean_hz)))

    @cached_property
    def jitter(self) -> float:
        """How much the frequency changes from one window to the next, as a share."""
        return (
            float(np.median(np.abs(self.hz[OVERLAP:] - self.hz[:-OVERLAP]))) / self.mean_hz
            if self.hz.size > OVERLAP
            else 0.0
        )

    @cached_property
    def mean_hz(self) -> float:
        return float(np.average(self.hz, weights=np.minimum(self.amplitude, np.median(self.amplitude)) ** 2 + 1e-300))


def driven_lines(search: Search, rate: float, budget: Budget, settings: Settings) -> list[Line]:
    """Highest first."""
    seeds, trace_ridge, lines = search.seeds(), RidgeTracer(), list[Line]()
    bins = np.array([seed.bin for seed in seeds])
    window_s = np.array([seed.search.window_s for seed in seeds])
    at_s = np.array([np.nan if seed.window is None else seed.search.seconds[seed.window] for seed in seeds])
    waiting = np.ones(len(seeds), bool)
    for _ in range(_MOST_FOLLOWED):
        if not waiting.any():
            break
        seed, waiting[waiting.argmax()] = seeds[waiting.argmax()], False
        ridge = trace_ridge(seed)
        alike = (window_s == seed.search.window_s) & (np.isnan(at_s) == (seed.window is None))
        if look := _driven_look(seed, ridge, search, rate, budget, settings):
            lines.append(line := _followed_further(seed, ridge, look, settings))
            waiting &= ~_on_path(bins, window_s, at_s, line.seconds, line.hz, 2 * line.spread_hz)
        else:
            waiting &= ~(alike & _on_path(bins, window_s, at_s, ridge.seconds, ridge.hz, 0))
    return lines


def _on_path(
    bins: np.ndarray, window_s: np.ndarray, at_s: np.ndarray, seconds: np.ndarray, hz: np.ndarray, spread_hz: float
) -> np.ndarray:
    """Which seeds a line of this frequency, over these seconds, accounts for."""
    during = np.isnan(at_s) | ((at_s >= seconds[0] - window_s / 2) & (at_s <= seconds[-1] + window_s / 2))
    expected = np.where(np.isnan(at_s), np.median(hz), np.interp(at_s, seconds, hz))
    return during & (np.abs(bins - expected * window_s) <= 1.3 + spread_hz * window_s)


def _driven_look(
    seed: Seed, ridge: Ridge, search: Search, rate: float, budget: Budget, settings: Settings
) -> Look | None:
    carrier = Carrier(seed.channel.trace, ridge, rate, settings.detection.least_damping)
    is_new = ridge.surprise >= budget.surprise
    for_trials = 1.5 * math.log(max(_HIGH / seed.height, 1))
    needed = (_NEEDED_IF_NEW if is_new else budget.statistic) + for_trials
    bursts = carrier.look_at_bursts()
    look = bursts if bursts and bursts.steady.statistic >= needed else carrier.look()
    if look is None or look.steady.amplitude < least_amplitude(carrier.trace, settings):
        return None
    if look is bursts:
        return look
    from_burst = 0.0
    if (rise := seed.search.rise_during(look.steady.start_s, look.steady.end_s, seed.bin)) >= _BURST_RISE:
        # A burst of noise makes every mode new, and grow.
        needed, from_burst = budget.statistic + for_trials, math.log(rise)
    if not is_new and look.is_usual_noise():
        needed *= 3
    elif _PROMISING <= look.steady.statistic < BEYOND_DOUBT and seed.height >= _WORTH_MORE_TRACES:
        others = search.clearest_at(seed, _OTHER_TRACES)
        combined = carrier.look_combined(others, look.steady.start_s, look.steady.end_s)
        waveform = carrier.look_at_waveform(search.clearest(_OTHER_TRACES))
        look = max(filter(None, (look, combined, waveform)), key=lambda one: one.steady.statistic)
    statistic = look.steady.statistic
    needed += min(from_burst, statistic - look.from_harmonics)  # no burst makes a waveform repeat
    if statistic >= 2 * needed:
        return look
    is_sharp = ridge.sharpness >= _HIGH
    if statistic < (needed + _BROAD_PEAK * (not is_sharp)) and not (is_sharp and _is_plain_onset(look, needed)):
        return None
    return None if is_new and look.is_chance_lull() else look


def _is_plain_onset(look: Look, needed: float) -> bool:
    """A short export has too few quiet windows to prove a line new, however plain its onset is."""
    if look.steady.statistic < _NEEDED_IF_CUT_OFF or needed > _NEEDED_IF_NEW + 1 or not look.follows_quiet():
        return False
    last_s = look.along.trace.steps.size / look.along.rate - look.rungs[look.best].window_s
    return look.steady.statistic >= _NEEDED_AFTER_QUIET or look.timing.end_s >= last_s


def _followed_further(seed: Seed, ridge: Ridge, look: Look, settings: Settings) -> Line:
    """The line's own phase is a better guide than the ridge, and may lead further."""
    line = _line(seed, look)
    for _ in range(0 if line.in_bursts else _MOST_PASSES):
        hz = scipy.ndimage.gaussian_filter1d(line.hz, _GUIDE_S / np.median(np.diff(line.seconds)), mode="nearest")
        guide = replace(ridge, seconds=line.seconds, hz=np.maximum(hz, line.mean_hz / 2))
        again = Carrier(look.along.trace, guide, look.along.rate, settings.detection.least_damping).look()
        if not again or again.steady.statistic < BEYOND_DOUBT or again.timing.length_s <= 1.1 * line.timing.length_s:
            break
        line = _line(seed, again)
    return line


def _line(seed: Seed, look: Look) -> Line:
    steady, in_bursts = look.steady, look.rungs[look.best].in_bursts
    span = steady.start_s, steady.end_s
    return Line(seed.channel, look.timing, *look.course(), seed.height, steady.statistic, span, in_bursts)
