"""Follow the oscillations that start in a part to their ends, however far beyond the part that is."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fo_pipeline import detect, resolving
from fo_pipeline.detect import HIT, Scan, Track
from fo_pipeline.events import Mode
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.rating.resonance import MODES_LOOKBACK
from fo_pipeline.spans import DAY, MICROSECOND, Span
from fo_pipeline.times import SECOND, nanoseconds

_LONGEST_STEP = 32 * DAY


@dataclass
class PartScan:
    """What the scans say of one part."""

    view: Span  # the hits in this span decided the tracks
    tracks: list[Track] = field(default_factory=list)  # all whose event could start in the part
    scans: dict[Span, Scan] = field(default_factory=dict)  # of the part's own blocks
    failures: list[Failure] = field(default_factory=list)  # of any block that the view needed
    modes: list[Mode] = field(default_factory=list)  # of the same blocks, in order of time

    @property
    def depends_on(self) -> Span:
        """All of the archive that can change an answer in the part."""
        # A track starts at least REACH into the view, and its event is read from LOOKBACK before that.
        before = max(detect.CONTEXT, resolving.LOOKBACK - detect.REACH)
        return Span(self.view.start - before, self.view.end + detect.CONTEXT).rounded_out(MICROSECOND)


def first_view(part: Span) -> Span:
    """An event starts within REACH of its track, and a further REACH shows whether the track began earlier."""
    view = part.padded(2 * detect.REACH + SECOND)
    return Span(view.start + detect.REACH - MODES_LOOKBACK, view.end)


def scan_part(part: Span, plan: Plan, scans: Scans) -> PartScan:
    """Widen the view until each track that starts near the part has closed, or has met the archive's end.

    A track that started earlier is another part's, so an oscillation that never ends keeps only one part open.
    """
    found, near = PartScan(first_view(part)), part.padded(detect.REACH)
    hits, seen = np.empty(0, HIT), set[Span]()
    while True:
        blocks = [block for block in plan.blocks(found.view) if block not in seen]
        scanned, failures = scans.gather(blocks)
        seen.update(blocks)
        found.failures += failures
        found.scans |= {block: scan for block, scan in scanned.items() if block & part}
        found.modes += [mode for scan in scanned.values() for mode in scan.modes]
        found.modes.sort(key=lambda mode: (mode.start, mode.frequency_hz, mode.end))
        hits = np.concatenate([hits, *(scan.hits for scan in scanned.values())])
        tracks = detect.link(_touching(hits, found.view))
        found.tracks = [track for track in tracks if near.start <= track.start <= near.end]
        edge = plan.held.end + detect.REACH + SECOND
        if found.view.end >= edge or all(track.end + detect.REACH < found.view.end for track in found.tracks):
            return found
        step = min(max(found.view.end - part.end, detect.REACH), _LONGEST_STEP)
        found.view = Span(found.view.start, min(found.view.end + step, edge))


def _touching(hits: np.ndarray, view: Span) -> np.ndarray:
    return hits[(hits["end_ns"] >= nanoseconds(view.start)) & (hits["start_ns"] <= nanoseconds(view.end))]
