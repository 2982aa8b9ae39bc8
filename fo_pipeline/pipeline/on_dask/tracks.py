"""Follow the oscillations that start in a part to their ends, however far beyond the part that is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fo_pipeline import detect, resolving, scanning
from fo_pipeline.detect import SIGHTING, Track
from fo_pipeline.events import Mode
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.rating.history import opening_end
from fo_pipeline.rating.resonance import MODES_LOOKBACK
from fo_pipeline.scanning import Scan
from fo_pipeline.spans import DAY, MICROSECOND, Span
from fo_pipeline.times import SECOND, nanoseconds

_LONGEST_STEP = 32 * DAY
PAST_A_DAY = (
    3 * detect.REACH
)  # a sighting that starts just before midnight runs for an hour, and REACH shows what follows


@dataclass
class PartScan:
    """What the scans say of one part."""

    part: Span
    view: Span  # the sightings in this span decided the tracks
    tracks: list[Track] = field(default_factory=list)  # all whose event could start in the part
    scans: dict[Span, Scan] = field(default_factory=dict)  # of the part's own blocks
    failures: list[Failure] = field(default_factory=list)  # of any block that the view needed
    modes: list[Mode] = field(default_factory=list)  # of the same blocks, in order of time
    empty: list[Span] = field(default_factory=list)  # the same blocks, where they had no usable data
    open_tracks: list[Track] = field(default_factory=list)  # that were not followed to their ends

    @property
    def depends_on(self) -> Span:
        """All of the archive that can change an event's first day in the part. Later days keep their own account."""
        # A track starts at least REACH into the view, and its event is read from LOOKBACK before that.
        before = max(scanning.CONTEXT, resolving.LOOKBACK - detect.REACH)
        end = min(self.view.end, self.openings_end)
        return Span(self.view.start - before, end + scanning.CONTEXT).rounded_out(MICROSECOND)

    @property
    def openings_end(self) -> np.datetime64:
        return max([first_view(self.part).end, *(opening_end(track.start) + PAST_A_DAY for track in self.tracks)])


def first_view(part: Span) -> Span:
    """An event starts within REACH of its track, and a further REACH shows whether the track began earlier."""
    view = part.padded(2 * detect.REACH + SECOND)
    return Span(view.start + detect.REACH - MODES_LOOKBACK, view.end)


def scan_part(part: Span, plan: Plan, scans: Scans, *, openings_only: bool = False) -> PartScan:
    """The tracks that start near the part. One that started earlier is another part's."""
    near = part.padded(detect.REACH)

    def starting_near(tracks: list[Track]) -> list[Track]:
        return [track for track in tracks if near.start <= track.start <= near.end]

    def is_enough(found: PartScan) -> bool:
        return openings_only and bool(found.view.end >= found.openings_end)

    return follow_tracks(PartScan(part, first_view(part)), starting_near, is_enough, plan, scans)


def follow_tracks(
    found: PartScan,
    choose: Callable[[list[Track]], list[Track]],
    is_enough: Callable[[PartScan], bool],
    plan: Plan,
    scans: Scans,
) -> PartScan:
    """Widen the view until each chosen track has closed or has met the archive's end, or until that is enough."""
    sightings, seen = np.empty(0, SIGHTING), set[Span]()
    while True:
        blocks = [block for block in plan.blocks(found.view) if block not in seen]
        scanned, failures = scans.gather(blocks)
        seen.update(blocks)
        found.failures += failures
        found.scans |= {block: scan for block, scan in scanned.items() if block & found.part}
        found.empty += [block for block, scan in scanned.items() if not any(scan.usable_frames.values())]
        found.modes += [mode for scan in scanned.values() for mode in scan.modes]
        found.modes.sort(key=lambda mode: (mode.start, mode.frequency_hz, mode.end))
        sightings = np.concatenate([sightings, *(scan.sightings for scan in scanned.values())])
        found.tracks = choose(detect.link(_touching(sightings, found.view)))
        edge = plan.held.end + detect.REACH + SECOND
        has_more = found.view.end < edge
        found.open_tracks = [one for one in found.tracks if has_more and one.end + detect.REACH >= found.view.end]
        if not found.open_tracks or is_enough(found):
            return found
        step = min(max(found.view.end - found.part.end, detect.REACH), _LONGEST_STEP)
        found.view = Span(found.view.start, min(found.view.end + step, edge))


def _touching(sightings: np.ndarray, view: Span) -> np.ndarray:
    return sightings[
        (sightings["end_ns"] >= nanoseconds(view.start)) & (sightings["start_ns"] <= nanoseconds(view.end))
    ]
