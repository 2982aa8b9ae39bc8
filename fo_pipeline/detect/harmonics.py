"""Which harmonic a line is. A lower fundamental is claimed only where other lines keep step with this one's phase."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP, baseband
from fo_pipeline.detect.driven.waveform import SEEN, in_step
from fo_pipeline.detect.lines import Line
from fo_pipeline.signals.traces import Trace

LOWEST_HZ = 0.018  # a tenth under the lowest that is searched

HIGHEST_ORDER, _SIMPLE_ORDER = 10, 5  # each order brings more ratios for chance to meet; to 5 there are few
_LEAST_CYCLES = 10  # of the fundamental, so that its harmonics lie beyond the bins in which the noise is measured
_COMPARED_S, _COMPARED_CYCLES = 420.0, 100  # it bounds the cost
_PRESENT = 40.0  # times the noise; chance reaches this in about one test of 200,000
_LEAKAGE = 1e-3  # of the line's own amplitude: what a Hann window lets through from seven bins away
_IN_STEP_CYCLES = 0.08  # two sources must then agree in frequency to a few parts in 10,000
_LONGEST_DELAY_S = 10.0  # the group delay at a mode of 0.5 Hz, damped 3%
_WEAKEST_QUARTER, _WEAKEST_STILL = 0.15, 0.75  # of the strongest, with a sweep and without
_SWEEPING_HZ = 0.003  # a tenth of the width of that mode
_STOPPED = 0.4  # of its amplitude: what one time constant of a ringdown leaves


def harmonics_of(line: Line, traces: Sequence[Trace], rate: float) -> tuple[int, dict[int, float]]:
    """The line's order, and the signal-to-noise ratio of each harmonic that was found, its own included."""
    if line.in_bursts:  # the period of the switching is no fundamental
        return 1, {1: _PRESENT}
    first_s = line.seconds[0]
    last_s = min(line.seconds[-1], first_s + max(_COMPARED_S, _COMPARED_CYCLES / line.mean_hz))
    lowest_hz = max(LOWEST_HZ, _LEAST_CYCLES / (last_s - first_s))
    orders = [order for order in range(2, HIGHEST_ORDER + 1) if line.mean_hz / order >= lowest_hz]
    ratios = {Fraction(j, order) for order in orders for j in range(1, order + 3) if j % order}
    comb = _Comb(line, traces, rate, first_s, last_s)
    found = {ratio: snr for ratio in ratios if ratio * line.mean_hz < rate / 2 and (snr := comb.snr(float(ratio)))}

    def support(order: int) -> float:
        """Two lines in a high ratio meet by chance; a fundamental, a simple ratio or a third line do not."""
        fitting = [ratio for ratio in found if order % ratio.denominator == 0]
        simple = any(ratio.numerator == 1 or max(ratio.numerator, order) <= _SIMPLE_ORDER for ratio in fitting)
        needed = math.lcm(*(ratio.denominator for ratio in fitting)) == order
        evidence = sum(math.log(found[ratio]) for ratio in fitting)
        is_clear = evidence >= math.log(_PRESENT * order / 2)  # a high order is rare, and gives chance many ratios
        return evidence if needed and is_clear and (simple or len(fitting) > 1) else 0.0

    order = max([1, *orders], key=support)
    seen = {int(ratio * order): snr for ratio, snr in found.items() if order % ratio.denominator == 0}
    return order, seen | {order: max(comb.snr(1.0), _PRESENT)}


class _Comb:
    """Looks for lines at multiples of one line's phase. That follows its wander, which no other source shares."""

    def __init__(self, line: Line, traces: Sequence[Trace], rate: float, first_s: float, last_s: float) -> None:
        self._line, self._rate, self._first = line, rate, math.ceil(first_s * rate)
        self._phase = line.phase_at(np.arange(self._first, last_s * rate) / rate)
        whole = np.array([self._first]), self._phase.size, 0
        seen = [trace for trace in traces if trace.masked_frames(*whole)[0] < 0.2 * self._phase.size]
        # What a trace shows without this line is no part of its waveform: two meters may each have a line of their own.
        own = in_step(seen, self._first, self._phase, rate)
        shows = [row for row, one in enumerate(seen) if own.snr[row] >= SEEN or one is line.channel.trace]
        self._traces, self._leakage = [seen[row] for row in shows], _LEAKAGE * own.amplitude[shows]
        quarters_hz = [np.median(part) for part in np.array_split(line.hz[line.seconds <= last_s], 4) if part.size]
        amplitude = np.interp(np.linspace(first_s, last_s, 64), line.seconds, line.amplitude)
        self._own_quarters = amplitude.reshape(4, -1).mean(axis=1)
        self._sweep_hz = float(np.ptp(quarters_hz))

    def snr(self, ratio: float) -> float:
        """Of a line that keeps step at this ratio, and is there when this one is; else 0."""
        found = in_step(self._traces, self._first, ratio * self._phase, self._rate)
        snrs = found.snr * (found.amplitude > self._leakage)
        if not snrs.size or snrs[best := int(snrs.argmax())] < _PRESENT:
            return 0.0
        # The grid delays each harmonic differently, so a sweeping frequency shifts their phases.
        allowed = _IN_STEP_CYCLES + _LONGEST_DELAY_S * self._sweep_hz * max(ratio, 1)
        quarters = np.abs([part.mean() for part in np.array_split(found.phasors[best], 4)])
        # A sweep carries a harmonic across the grid's resonances; without one, its size follows this line's.
        least = (
            _WEAKEST_QUARTER if self._sweep_hz * ratio > _SWEEPING_HZ else _WEAKEST_STILL - 4 / math.sqrt(snrs[best])
        )
        quarters /= self._own_quarters
        if found.sure_slip[best] > allowed or quarters.min() < max(least, _WEAKEST_QUARTER) * quarters.max():
            return 0.0
        return 0.0 if self._runs_without_it(self._traces[best], ratio, found.amplitude[best]) else float(snrs[best])

    def _runs_without_it(self, trace: Trace, ratio: float, amplitude: float) -> bool:
        """Whether as much is there before or after this line: a natural mode, or another source."""
        line, rate, frames = self._line, self._rate, self._phase.size // 2
        start, end = round(line.timing.start_s * rate), round(line.timing.end_s * rate) + frames // 4
        for first, stop in ((max(start - 4 * frames, 0), start), (end, min(end + frames, trace.steps.size))):
            if stop - first >= frames // 2:
                sizes = []
                for multiple, of in ((ratio, trace), (1.0, line.channel.trace)):
                    hz, hop = multiple * line.mean_hz, min(frames, stop - first) // OVERLAP
                    phasors = baseband([of], first, 2 * np.pi * hz / rate * np.arange(stop - first), hz, rate, hop)
                    sizes.append(np.sqrt(np.mean(np.abs(phasors) ** 2)))
                if sizes[0] / amplitude > _STOPPED + sizes[1] / np.median(line.amplitude):
                    return True
        return False
