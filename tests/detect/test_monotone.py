"""A clear event is not lost when it is made larger or longer, or when channels, other data or a lower rate come in."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import fo_pipeline as fo
from fo_pipeline.simulate.clutter import with_clutter
from tests.support.tones import mode, recording_of, seconds_of, span_of

RATE, MARGIN_S = 30, 60
unshrunk = settings(phases=[Phase.generate])  # shrinking a failure would take many minutes


@dataclass(frozen=True)
class Clear:
    """Sixty cycles and 90 s or more, at ten times the meter's noise or more."""

    hz: float
    size: float
    length: float  # in units of that least length
    wander: float
    third: float  # the size of its third harmonic
    seed: int

    @property
    def length_s(self):
        return self.length * max(90, 60 / self.hz)

    def signal(self, seconds, start_s):
        pace = 1 + self.wander * np.sin((seconds - start_s) * self.hz / 10)
        phase = 2 * np.pi * self.hz * np.cumsum(pace) * seconds[1]
        wave = np.sin(phase) + self.third * (3 * self.hz < 0.4 / seconds[1]) * np.sin(3 * phase)
        return self.size * wave * (seconds >= start_s) * (seconds < start_s + self.length_s)

    def recording(self, rate=RATE, terminals=1):
        seconds = seconds_of(self.length_s + 2 * MARGIN_S, rate)
        return recording_of(seconds, self.signal(seconds, MARGIN_S), terminals=terminals, seed=self.seed)

    def is_in(self, recording, start_s=MARGIN_S):
        spans = [span_of(one) for one in fo.analyze(recording) if abs(one.frequency_hz / self.hz - 1) < 0.05]
        return any(first < start_s + self.length_s / 2 < last for first, last in spans)


def logarithmic(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


clear_events = st.builds(
    Clear,
    logarithmic(0.1, 9),
    logarithmic(1e-3, 3e-3),
    st.floats(1, 1.5),
    st.floats(0, 0.02),
    st.floats(0, 0.4),
    st.integers(0, 999),
)


@unshrunk
@given(clear_events, logarithmic(1, 40))
def test_a_larger_one_is_found(event, times):
    assert event.is_in(event.recording())
    assert event.is_in(replace(event, size=times * event.size).recording())


@unshrunk
@given(clear_events, logarithmic(1, 12))
def test_a_longer_one_is_found(event, times):
    longer = replace(event, length=times * event.length)
    assert longer.is_in(longer.recording())


@unshrunk
@given(clear_events, logarithmic(1e-4, 3e-2))
def test_further_channels_do_not_hide_it(event, noise):
    """They hold the grid's motion, a fleet's clutter, and loud noise and a mode at the event's own frequency."""
    rng, ours = np.random.default_rng(event.seed), event.recording(terminals=3)
    seconds = np.arange(ours.sizes["time"]) / RATE
    burst = noise * rng.standard_normal(seconds.size) * (seconds > MARGIN_S)
    theirs = recording_of(seconds, burst, mode(seconds, event.hz, 0.04, noise, event.seed), terminals=2)
    theirs = theirs.assign_coords(terminal=["U0", "U1"], site=("terminal", ["U0", "U1"]))
    assert event.is_in(with_clutter(xr.concat([ours, theirs], "terminal"), rng)[0])


@unshrunk
@given(clear_events, logarithmic(30, 2000), logarithmic(30, 2000), logarithmic(1e-4, 2e-2), st.booleans())
def test_other_data_before_and_after_do_not_hide_it(event, before_s, after_s, noise, with_a_fault):
    start_s = before_s + MARGIN_S
    seconds = seconds_of(start_s + event.length_s + MARGIN_S + after_s)
    other = lfilter([0.4], [1, -0.9], noise * np.random.default_rng(event.seed).standard_normal(seconds.size))
    other -= 0.3 * with_a_fault * (np.abs(seconds - before_s / 2) < 0.3)
    other[(seconds > before_s) & (seconds < seconds[-1] - after_s)] = 0
    assert event.is_in(recording_of(seconds, event.signal(seconds, start_s) + other, terminals=1), start_s)


@unshrunk
@given(clear_events, st.data())
def test_a_lower_frame_rate_that_holds_the_line_keeps_it(event, data):
    rate = data.draw(st.sampled_from([rate for rate in (1, 2, 3, 5, 10, 15, 25) if rate > 2.5 * event.hz]))
    assert event.is_in(event.recording(rate))
