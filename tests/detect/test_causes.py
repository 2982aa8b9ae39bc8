"""Which of several lines stands for their common cause, and when a fundamental is claimed."""

import numpy as np
import pytest

from fo_pipeline.detect.causes import causes_of
from fo_pipeline.detect.driven.timing import Timing
from fo_pipeline.detect.harmonics import harmonics_of
from fo_pipeline.detect.lines import Line
from fo_pipeline.detect.search import HeldTrace
from fo_pipeline.signals.traces import Trace
from tests.support.tones import seconds_of, tone

RATE, SECONDS = 30, seconds_of(600)
DURING = np.arange(300.0, 480, 2)


def line_in(signal, phase, amplitude, height, statistic):
    trace = Trace("vm", np.diff(signal, prepend=0).astype(np.float32), np.empty((0, 2), int), 1.0, "pu", 1.0)
    timing, sizes = Timing(300, 480, False, False), np.full(DURING.size, amplitude)
    return Line(HeldTrace(0, trace, {}), timing, DURING, phase, sizes, 8.0, height, statistic, False)


def test_a_clear_line_is_no_sideband_of_its_own_noisy_copy():
    signal, phase = tone(SECONDS, 1.29, 300, 480, size=1), 2 * np.pi * 1.29 * DURING
    slipping = phase - 2 * np.pi / 3 * (DURING - np.clip(DURING, 340, 440))
    clear, copy = line_in(signal, phase, 0.95, 4e6, 160), line_in(0.1 * signal, slipping, 0.13, 40, 2.5)
    assert clear in [cause.line for cause in causes_of([clear, copy], [], RATE)]


@pytest.mark.parametrize(("size", "order"), [(0.033, 1), (0.1, 7)], ids=["as chance can make it", "clear"])
def test_a_lone_line_at_a_seventh_is_a_fundamental_only_if_it_is_clear(size, order):
    noise = 0.1 * np.random.default_rng(0).standard_normal(SECONDS.size)
    signal = tone(SECONDS, 1.4, 300, 480, size=1) + tone(SECONDS, 0.2, 300, 480, size=size) + noise
    line = line_in(signal, 2 * np.pi * 1.4 * DURING, 1, 1e5, 60)
    assert harmonics_of(line, [line.channel.trace], RATE)[0] == order
