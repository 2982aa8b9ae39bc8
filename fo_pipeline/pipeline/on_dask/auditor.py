"""Audit one part: follow its tracks, locate their sources on the cluster, and commit the answers."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from fo_pipeline import detect
from fo_pipeline.detect import Scan, Track
from fo_pipeline.events import Event
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.on_dask.tracks import PartScan, first_view, scan_part
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.rating.resonance import modes_known_at
from fo_pipeline.results import RangeRecord
from fo_pipeline.spans import MICROSECOND, Span, iso, overlaps, union, without
from fo_pipeline.times import duration, instant

_BEFORE_ANY_SCAN = 1.0  # locating first lets a part commit, and so frees what it holds
_COMMITS_PER_COMPACTION = 30
_TOUCHING = duration(60)  # the ends of a track are coarse


@dataclass(frozen=True)
class PartOutcome:
    """What was committed for one part."""

    records: list[RangeRecord]
    events: list[Event]
    failures: list[Failure]
    gone: list[Span] = field(default_factory=list)  # left as it was, because data behind its results are gone
    frames: Counter[str] = field(default_factory=Counter)  # of all terminals: "usable", or why they were not


class Auditor:
    """Several parts may be audited at once, each in its own thread."""

    def __init__(self, plan: Plan, cluster: Cluster, on_scanned: Callable[[Span], None]) -> None:
        self.plan, self.cluster = plan, cluster
        self._job = work.pack(plan.archive, plan.settings)
        self._scans = Scans(plan, cluster, self._job, on_scanned)
        self._committing, self._commits = threading.Lock(), 0

    def start_scanning(self, part: Span) -> None:
        self._scans.request(self.plan.blocks(first_view(part)))

    def audit(self, part: Span) -> PartOutcome:
        """Commit all that can be done of `part`. What failed is recorded as failed, and returned."""
        found = scan_part(part, self.plan, self._scans)
        template = self._template(part, found.depends_on)
        current = self._scans.still_current(self.plan.blocks(found.view))
        events = self._locate(found)
        empty = self._without_data(part, found)
        failed = union(failure.span for failure in found.failures)
        gone = self._gone(part, found.failures)
        kept = union([*gone, *without(self._beside(failed, part), failed)])
        renewed = without([part], kept)
        events = [event for event in events if overlaps(_onset(event), without(renewed, failed))]
        whole = replace(template, final=current and not found.failures)
        records = [record for span in renewed for record in _records(whole, span, found.failures, empty, events)]
        if records:
            self._commit(records, events, {b: scan for b, scan in found.scans.items() if overlaps(b, renewed)})
        frames = Counter[str]()
        for scan in found.scans.values():
            frames.update(scan.lost_frames | {"usable": sum(scan.usable_frames.values())})
        failures = [failure for failure in found.failures if records or not failure.gone]
        return PartOutcome(records, events, failures, gone, frames)

    def record_as_empty(self, span: Span) -> PartOutcome:
        """Record a range that lies beyond the archive's edges. Data that arrives there makes it due."""
        records = [replace(self._template(span, span), status="no_data")]
        self._commit(records, [], {})
        return PartOutcome(records, [], [])

    def compact(self) -> None:
        self.plan.store.compact(min_files=_COMMITS_PER_COMPACTION)

    def _gone(self, part: Span, failures: list[Failure]) -> list[Span]:
        earlier = self.plan.recorded(part, "audited") if any(failure.gone for failure in failures) else []
        return union([*earlier, *self.plan.gone_by_now(part)])

    def _beside(self, failed: list[Span], part: Span) -> list[Span]:
        """Where stored events ran close to a failure. From what is left of their data they would come out worse."""
        near = (span.padded(detect.REACH) for span in failed)
        events = [
            Span(*event).padded(_TOUCHING) for span in near for event in self.plan.store.event_spans(*span.bounds)
        ]
        return union(event & span for event in events for span in self.plan.recorded(part, "audited", "failed"))

    def _locate(self, found: PartScan) -> list[Event]:
        unscanned = union(failure.span.padded(_TOUCHING) for failure in found.failures)
        futures = [
            self.cluster.submit(
                work.resolve_track,
                self._job,
                track,
                modes_known_at(track, found.modes),
                name=f"locate-{iso(track.start)}",
                priority=_BEFORE_ANY_SCAN,
            )
            for track in found.tracks
        ]
        events, unlocated = [], []
        for track, future in zip(found.tracks, futures, strict=True):
            outcome = self.cluster.outcome(future)
            if isinstance(outcome, Exception):
                unlocated.append((track, outcome))
            elif outcome:
                events.append(_marked_if_cut_short(outcome, track, unscanned))
        found.failures += [Failure.of(_around(track, events), error) for track, error in unlocated]
        return events

    def _without_data(self, part: Span, found: PartScan) -> list[Span]:
        empty = []
        for block, scan in found.scans.items():
            piece, usable = block & part, _usable(scan)
            if 0 < usable < scan.frames and piece != block & self.plan.held:  # all that is usable may lie outside it
                exact = self._scans.scan_exactly(piece)
                if isinstance(exact, Failure):
                    found.failures.append(exact)
                else:
                    usable = _usable(exact)
            if not usable:
                empty.append(piece)
        return empty

    def _template(self, part: Span, read: Span) -> RangeRecord:
        return RangeRecord(
            start=part.start,
            end=part.end,
            status="audited",
            read_start=read.start,
            read_end=read.end,
            revision=self.plan.archive.receipt(*read.bounds),
        )

    def _commit(self, records: list[RangeRecord], events: list[Event], scans: dict[Span, Scan]) -> None:
        plan, by_bounds = self.plan, {block.bounds: scan for block, scan in scans.items()}
        with self._committing:  # the store allows writers at once, but they would only make each other retry
            self.cluster.check()
            plan.store.replace(
                records,
                events,
                by_bounds,
                settings=plan.settings,
                archive=plan.archive_url,
                mapping=plan.request.mapping,
            )
            self._commits += 1
            if self._commits % _COMMITS_PER_COMPACTION == 0:
                self.compact()


def _records(
    whole: RangeRecord, part: Span, failures: list[Failure], empty: list[Span], events: list[Event]
) -> list[RangeRecord]:
    """Split `part` into what failed, what had no usable data, and the rest."""
    failed = union(failure.span & part for failure in failures)
    onsets = union(map(_onset, events))
    empty = without((span & part for span in empty if not overlaps(span, onsets)), failed)
    running = union(_onset(event) for event in events if event.ongoing)
    records = [
        *((span, replace(whole, status="failed", error=_errors(span, failures))) for span in failed),
        *((span, replace(whole, status="no_data")) for span in empty),
        *((span, replace(whole, ongoing=overlaps(span, running))) for span in without([part], [*failed, *empty])),
    ]
    return [replace(record, start=span.start, end=span.end) for span, record in records]


def _marked_if_cut_short(event: Event, track: Track, unscanned: list[Span]) -> Event:
    """An oscillation that runs into a failed block may go on in it."""
    return replace(
        event,
        onset_seen=event.onset_seen and not any(track.start in span for span in unscanned),
        ongoing=event.ongoing or any(track.end in span for span in unscanned),
    )


def _around(track: Track, located: list[Event]) -> Span:
    """Where the track's event may start, short of the events that were located and should be stored."""
    possible = Span(track.start, track.start).padded(detect.REACH).rounded_out(MICROSECOND)
    return next(span for span in without([possible], map(_onset, located)) if span.end > track.start)


def _onset(event: Event) -> Span:
    start = instant(event.start)
    return Span(start, start + MICROSECOND)


def _usable(scan: Scan) -> int:
    return max(scan.usable_frames.values(), default=0)


def _errors(span: Span, failures: Iterable[Failure]) -> str:
    return "; ".join(dict.fromkeys(failure.message for failure in sorted(failures) if failure.span & span))
