"""Look at a long oscillation again through its length, in case another source has joined."""

from __future__ import annotations

from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np

from fo_pipeline.detect import Oscillation
from fo_pipeline.events import FurtherSource, Location
from fo_pipeline.location.fusion import SURE
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.location.verdict import further_text, locate_fused
from fo_pipeline.measurements import Measurements
from fo_pipeline.onset import follow
from fo_pipeline.settings import Settings
from fo_pipeline.signals.tone import Tone
from fo_pipeline.signals.traces import KINDS, read_channel
from fo_pipeline.times import duration, seconds_between

_LOOK_S, _LOOK_CYCLES = 300.0, 30
_MOST_LOOKS = 4
_UNSUSPECTED = 0.02  # its probability at first; with more, it is only a rival for the same source


def with_later_sources(measurements: Measurements, found: Oscillation, first: Location, settings: Settings) -> Location:
    if not (named := suspects_of(first)):
        return first
    joined = []
    for tone in _later_tones(measurements, found):
        if observation := observe(measurements, tone, found.order):
            joined += (new := new_sources(observation, named, seconds_between(found.start, tone.origin), settings))
            named |= {source.site for source in new}
    summary = " ".join([first.summary, *map(further_text, joined)])
    return replace(first, summary=summary, further_sources=(*first.further_sources, *joined))


def suspects_of(first: Location) -> set[str]:
    """The sites that would be no news. It is empty after an inconclusive answer, to which no source is added."""
    named = {candidate.site for candidate in first.candidates if candidate.probability >= _UNSUSPECTED}
    return set() if first.verdict == "inconclusive" else named


def new_sources(observation: Observation, named: Set[str], seen_s: float, settings: Settings) -> list[FurtherSource]:
    later = locate_fused(observation, settings)[0]
    leading = FurtherSource(
        site=later.candidates[0].site, beyond_terminal=later.beyond_terminal, confidence=later.confidence
    )
    new: dict[str, FurtherSource] = {}
    for source in (leading,) * (later.confidence >= SURE or bool(later.further_sources)) + later.further_sources:
        new.setdefault(source.site, replace(source, seen_from_s=seen_s))
    return [source for site, source in new.items() if site not in named]


def _later_tones(measurements: Measurements, found: Oscillation) -> Iterator[Tone]:
    """Spread evenly over what the first look left, with the last one at the end."""
    look = duration(max(_LOOK_S, _LOOK_CYCLES / found.frequency_hz))
    seen_until = found.tone.origin + duration(found.tone.steady_span()[1])
    count, terminal = min(int((found.end - seen_until) / look), _MOST_LOOKS), int(found.main["terminal"])
    kind = KINDS[found.main["kind"]]
    for number in range(count):
        end = seen_until + (found.end - seen_until) // count * (number + 1)
        read = read_channel(measurements, end - look, end, terminal, kind)
        hz = found.order * found.frequency_at(end - look // 2)
        if read and np.isfinite(hz):
            tone = follow(read, read.channels[kind], hz, measurements.rate, float(found.main["window_s"]))
            yield replace(tone, onset_seen=False)
