"""Wiring is judged once for each stretch of data, from that stretch alone, so that its events agree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from fo_pipeline.events import WiringFault
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.wiring.clocks import lateness_s
from fo_pipeline.location.wiring.currents import CurrentFaults, current_faults, with_powers
from fo_pipeline.location.wiring.motions import SlowChannels
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.traces import TerminalTraces, read_terminals
from fo_pipeline.spans import Span, floor
from fo_pipeline.times import duration

_STRETCH = duration(900)  # thrice what the check of the clocks needs, and short enough to catch a passing loss of time
_LONGEST_WHOLE = duration(2400)  # an audit holds no event final in less, so an archive's growth changes no answer
_MOST_OF_IT = 0.65  # reading and reducing the rest then cost less than reading that share twice
_SHORTEST = duration(45)  # about ten cycles of an inter-area mode


@dataclass(frozen=True, eq=False)
class Wiring:
    currents: CurrentFaults = field(default_factory=CurrentFaults)
    clocks: tuple[WiringFault, ...] = ()
    late_sites: frozenset[str] = frozenset()

    @property
    def faults(self) -> tuple[WiringFault, ...]:
        return self.clocks + self.currents.listed()

    def applied_to(self, observation: Observation) -> Observation | None:
        """Without the sites whose clocks are off, and with the currents corrected. None if nothing is left."""
        if self.late_sites:
            on_time = np.array([site not in self.late_sites for site in observation.sites])
            observation = replace(observation.keeping(on_time[observation.site]), wiring=self.clocks)
        observation = self.currents.applied_to(observation)
        return observation if observation.sites else None


# A worker keeps its archive for one run, and `analyze` its recording for one call.
_JUDGED: WeakKeyDictionary[Measurements, dict[Span, Wiring]] = WeakKeyDictionary()


def wiring_at(measurements: Measurements, moment: np.datetime64) -> Wiring:
    """Of the UTC quarter of an hour that holds this moment, or of all of a short recording."""
    stretch, judged = _stretch_at(measurements, moment), _JUDGED.setdefault(measurements, {})
    if stretch not in judged:
        for _ in read_and_judge(measurements, stretch, moment):
            pass
    return judged[stretch]


def read_and_judge(measurements: Measurements, span: Span, moment: np.datetime64) -> Iterator[TerminalTraces]:
    """The terminals over `span`. If that is most of the moment's stretch, one read of the stretch serves for both."""
    stretch, judged = _stretch_at(measurements, moment), _JUDGED.setdefault(measurements, {})
    span &= Span(measurements.start, measurements.end)
    if span.start == stretch.start and _MOST_OF_IT * stretch.hours <= span.hours <= stretch.hours:
        span = stretch
    slow = SlowChannels(measurements.rate) if span == stretch and stretch not in judged else None
    for terminal in read_terminals(measurements, *span.bounds):
        if slow:
            slow.add(terminal)
        yield terminal
    if slow:
        judged[stretch] = _judge(slow) if stretch.end - stretch.start >= _SHORTEST else Wiring()


def _stretch_at(measurements: Measurements, moment: np.datetime64) -> Span:
    if measurements.end - measurements.start <= _LONGEST_WHOLE:
        return Span(measurements.start, measurements.end)
    start = min(max(floor(moment, _STRETCH), measurements.start), measurements.end - _STRETCH)
    return Span(start, start + _STRETCH)


def _judge(slow: SlowChannels) -> Wiring:
    late_s = lateness_s(slow)
    clocks = tuple(
        WiringFault(
            terminal=one.name, fault=f"clock {abs(off):.0f} s {'ahead' if off > 0 else 'behind'}", corrected=False
        )
        for one in slow.terminals
        if (off := late_s.get(slow.sites[one.site]))
    )
    metered = with_powers([one for one in slow.terminals if slow.sites[one.site] not in late_s])
    currents = current_faults(metered, slow.motions(metered, late_s)) if metered else CurrentFaults()
    return Wiring(currents, clocks, frozenset(late_s))
