"""Audit one part: follow its tracks, locate their sources on the cluster, and commit the answers."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from distributed import Future

from fo_pipeline import detect, scanning
from fo_pipeline.detect import Track
from fo_pipeline.events import Event
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.on_dask.later_days import BEFORE_ANY_SCAN, LaterDays
from fo_pipeline.pipeline.on_dask.resuming import resume
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.on_dask.tracks import PartScan, first_view, scan_part
from fo_pipeline.pipeline.on_dask.watching import watch_part
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.rating.history import by_day, days_of
from fo_pipeline.rating.resonance import modes_known_at
from fo_pipeline.results import RangeRecord
from fo_pipeline.results.alarms import Watch
from fo_pipeline.results.storing.event_days import EventDay, LongEvent, at_its_end, before_day
from fo_pipeline.scanning import Scan
from fo_pipeline.spans import DAY, MICROSECOND, Span, floor, iso, overlaps, union, without
from fo_pipeline.times import duration, instant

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
    carried_on: dict[str, Span] = field(default_factory=dict)  # when each such event has now run, by its id


class Auditor:
    """Several parts may be audited at once, each in its own thread."""

    def __init__(self, plan: Plan, cluster: Cluster, on_scanned: Callable[[Span], None]) -> None:
        self.plan, self.cluster = plan, cluster
        self._job = work.pack(plan.archive, plan.settings)
        self._scans = Scans(plan, cluster, self._job, on_scanned)
        self._days = LaterDays(plan, cluster, self._job)
        self._committing, self._commits = threading.Lock(), 0

    def start_scanning(self, part: Span) -> None:
        self._scans.request(self.plan.blocks(first_view(part)))

    def audit(self, part: Span) -> PartOutcome:
        """Commit all that can be done of `part`. What failed is recorded as failed, and returned."""
        found, openings = scan_part(part, self.plan, self._scans, openings_only=True), dict[bytes, Future]()
        located = self._locate(found, openings)
        # Only now may it show that the data at a track's start are gone, and that following it would be in vain.
        if not all(overlaps(_instant(track.start), self._gone(part, found.failures)) for track in found.open_tracks):
            found = scan_part(part, self.plan, self._scans)
            located = self._locate(found, openings)
        watch, watched = watch_part(found, self.plan, self._scans)
        spans = found.depends_on, watched.padded(scanning.CONTEXT).rounded_out(MICROSECOND)
        template = self._template(part, Span(min(span.start for span in spans), max(span.end for span in spans)))
        events, days = self._add_later_days(found, located)
        current = self._scans.still_current(self.plan.blocks(found.view) + self.plan.blocks(watched))
        empty = self._without_data(part, found)
        failed = union(failure.span for failure in found.failures)
        gone = self._gone(part, found.failures)
        kept = union([*gone, *without(self._beside(failed, part), failed)])
        renewed = without([part], kept)
        events = [event for event in events if overlaps(_onset(event), without(renewed, failed))]
        days = [day for day in days if day.event_id in {event.event_id for event in events}]
        young = [event for event in events if event.event_id not in {day.event_id for day in days}]
        whole = replace(template, final=current and not found.failures)
        onsets, running = union(map(_onset, events)), union(_onset(event) for event in young if event.ongoing)
        empty = [span for span in empty if not overlaps(span, onsets)]
        records = [record for span in renewed for record in _records(whole, span, found.failures, empty, running)]
        if records:
            scans = {block: scan for block, scan in found.scans.items() if overlaps(block, renewed)}
            self._commit(records, events, scans, watch, days)
        frames = Counter[str]()
        for scan in found.scans.values():
            frames.update(scan.lost_frames | {"usable": sum(scan.usable_frames.values())})
        # Data that went after their own audit fail nothing.
        unaudited = without([found.view, watched], self.plan.recorded(self.plan.held, "audited"))
        failures = [one for one in found.failures if not one.gone or (records and overlaps(one.span, unaudited))]
        return PartOutcome(records, events, failures, gone, frames)

    def carry_on(self, event: LongEvent) -> PartOutcome:
        """From its earliest day that is due and can be read, or else from its stored end, across whatever is lost."""
        failures: list[Failure] = []
        for day in [*event.days, None] if self.plan.may_go_on(event) else event.days:
            outcome = self._carry_on_from(day, event)
            failures += [failure for failure in outcome.failures if not failure.gone]
            if outcome.records or outcome.carried_on or any(failure.passing for failure in failures):
                return replace(outcome, failures=failures)
        return PartOutcome([], [], failures)

    def record_as_empty(self, span: Span) -> PartOutcome:
        """Record a range that lies beyond the archive's edges. Data that arrives there makes it due."""
        records = [replace(self._template(span, span), status="no_data")]
        self._commit(records, [], {}, Watch(), [])
        return PartOutcome(records, [], [])

    def compact(self) -> None:
        self.plan.store.compact(min_files=_COMMITS_PER_COMPACTION)

    def _carry_on_from(self, day: EventDay | None, event: LongEvent) -> PartOutcome:
        """Days that were rated are rated again only from all of their data, or else a flare in them could be lost."""
        url, since = self.plan.store.url, day.start if day else event.end
        if (before := before_day(url, day) if day else at_its_end(url, event.event_id)) is None:
            return PartOutcome([], [], [])
        resumed = resume(before, since, self.plan, self._scans, past_failures=day is None)
        if any(day or failure.passing for failure in resumed.failures):
            return PartOutcome([], [], resumed.failures)
        if resumed.has_merged and (outcome := self._audit_start_of(event)):
            return outcome
        lost = union(failure.span for failure in resumed.failures if failure.gone)
        unscanned = union(failure.span.padded(_TOUCHING) for failure in resumed.failures if not failure.gone)
        days = self._days.start(before, by_day(resumed.sightings, since), past_losses=day is None)
        is_final = not unscanned and self._scans.still_current(self.plan.blocks(resumed.view))
        if isinstance(rated := self._days.finish(days, event.event_id, is_final=is_final), Exception):
            return PartOutcome([], [], [*resumed.failures, Failure.of(resumed.view & self.plan.held, rated)])
        history, end = rated[0], instant(rated[0].end)
        history = replace(
            history, ongoing=(history.ongoing and bool(days.sightings)) or overlaps(_instant(end), unscanned)
        )
        # No audit could resume at a day that rests on lost data.
        rows = [row for row in rated[1] if not overlaps(Span(row.start - detect.REACH, row.read_end), lost)]
        with self._committing:
            self.cluster.check()
            self.plan.store.carry_on(event.event_id, history, since, rows)
        return PartOutcome([], [], resumed.failures, carried_on={event.event_id: Span(event.start, end)})

    def _audit_start_of(self, event: LongEvent) -> PartOutcome | None:
        """Two events that have become one are sorted out from their starts. None if those data are gone."""
        day = floor(event.start, DAY)
        audited = without(self.plan.recorded(Span(day, day + DAY), "audited"), self.plan.gone)
        outcome = next((self.audit(part) for part in audited if event.start in part), None)
        return outcome if outcome and outcome.records else None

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

    def _locate(self, found: PartScan, openings: dict[bytes, Future]) -> list[tuple[Track, Event]]:
        """Each track's first day. `openings` has those that were located before."""
        futures = []
        for opening, _ in map(days_of, found.tracks):
            if (key := opening.sightings.tobytes()) not in openings:
                modes, name = modes_known_at(opening, found.modes), f"locate-{iso(opening.start)}"
                openings[key] = self.cluster.submit(
                    work.resolve_opening, self._job, opening, modes, name=name, priority=BEFORE_ANY_SCAN
                )
            futures.append(openings[key])
        outcomes = list(zip(found.tracks, map(self.cluster.outcome, futures), strict=True))
        return _noting_failures(found, outcomes)

    def _add_later_days(
        self, found: PartScan, located: list[tuple[Track, Event]]
    ) -> tuple[list[Event], list[EventDay]]:
        unscanned = union(failure.span.padded(_TOUCHING) for failure in found.failures)
        is_final = self._scans.still_current(self.plan.blocks(found.view))
        long = {
            track: self._days.start_after(event, track)
            for track, event in located
            if days_of(track)[1] and overlaps(_onset(event), [found.part]) and track not in found.open_tracks
        }
        outcomes, days = dict[Track, Event | Exception](located), list[EventDay]()
        for track, event in ((track, event) for track, event in located if track in long):
            if isinstance(rated := self._days.finish(long[track], event.event_id, is_final=is_final), Exception):
                outcomes[track] = rated
            else:
                outcomes[track] = replace(event, **rated[0].changes())
                days += rated[1]
        whole = _noting_failures(found, list(outcomes.items()))
        return [_marked_if_cut_short(event, track, unscanned) for track, event in whole], days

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

    def _commit(
        self,
        records: list[RangeRecord],
        events: list[Event],
        scans: dict[Span, Scan],
        watch: Watch,
        days: list[EventDay],
    ) -> None:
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
                watch=watch,
                days=days,
            )
            self._commits += 1
            if self._commits % _COMMITS_PER_COMPACTION == 0:
                self.compact()


def _records(
    whole: RangeRecord, part: Span, failures: list[Failure], empty: list[Span], running: list[Span]
) -> list[RangeRecord]:
    """Split `part` into what failed, what had no usable data, and the rest."""
    failed = union(failure.span & part for failure in failures)
    empty = without((span & part for span in empty), failed)
    records = [
        *((span, replace(whole, status="failed", error=_errors(span, failures))) for span in failed),
        *((span, replace(whole, status="no_data")) for span in empty),
        *((span, replace(whole, ongoing=overlaps(span, running))) for span in without([part], [*failed, *empty])),
    ]
    return [replace(record, start=span.start, end=span.end) for span, record in records]


def _noting_failures(
    found: PartScan, outcomes: Sequence[tuple[Track, Event | Exception | None]]
) -> list[tuple[Track, Event]]:
    located = [(track, event) for track, event in outcomes if isinstance(event, Event)]
    events = [event for _, event in located]
    errors = ((track, error) for track, error in outcomes if isinstance(error, Exception))
    found.failures += [Failure.of(_around(track, events), error) for track, error in errors]
    return located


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
    return _instant(instant(event.start))


def _instant(time: np.datetime64) -> Span:
    return Span(time, time + MICROSECOND)


def _usable(scan: Scan) -> int:
    return max(scan.usable_frames.values(), default=0)


def _errors(span: Span, failures: Iterable[Failure]) -> str:
    return "; ".join(dict.fromkeys(failure.message for failure in sorted(failures) if failure.span & span))
