"""What one commit changes, and the edit that it makes to each table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import pyarrow as pa

from fo_pipeline.band_rms.explaining import explaining_event
from fo_pipeline.results.likeness import DETUNING
from fo_pipeline.results.periods import Period, overlapping, within
from fo_pipeline.results.rows import OUTLINE, candidate_rows, outline_of, unpacked
from fo_pipeline.results.schema import (
    ALARMS,
    AVAILABILITY,
    CANDIDATES,
    CARRIED_ON,
    ESCALATIONS,
    EVENT_DAYS,
    EVENTS,
    JOURNAL,
    LOUD_HOURS,
    MODES,
    RANGES,
    SITES,
    UNSOUND_HOURS,
    ResultsTable,
)
from fo_pipeline.results.storing import availability
from fo_pipeline.results.storing.delta import Snapshot, literal, one_of
from fo_pipeline.spans import merged, subtracted

_BRIEF = ("event_id", "start", "end", "frequency_hz", "severity", "severe_from")


@dataclass(frozen=True)
class Change:
    """An entry of an older format lacks the later parts."""

    ranges: pa.Table = field(default_factory=lambda: RANGES.of([]))
    events: pa.Table = field(default_factory=lambda: EVENTS.of([]))
    availability: pa.Table = field(default_factory=lambda: AVAILABILITY.of([]))
    sites: pa.Table = field(default_factory=lambda: SITES.of([]))
    modes: pa.Table = field(default_factory=lambda: MODES.of([]))
    alarms: pa.Table = field(default_factory=lambda: ALARMS.of([]))
    loud_hours: pa.Table = field(default_factory=lambda: LOUD_HOURS.of([]))
    unsound_hours: pa.Table = field(default_factory=lambda: UNSOUND_HOURS.of([]))
    event_days: pa.Table = field(default_factory=lambda: EVENT_DAYS.of([]))
    carried_on: pa.Table = field(default_factory=lambda: CARRIED_ON.of([]))

    def spans(self, *, failed_too: bool = False) -> list[Period]:
        """The time whose results are replaced. A failed audit leaves the earlier results as they are."""
        rows = self.ranges.select(["start", "end", "status"]).to_pylist()
        return merged((row["start"], row["end"]) for row in rows if failed_too or row["status"] != "failed")

    def periods(self) -> list[Period]:
        """The time whose audit would make this change again. An event that is carried on belongs to its start."""
        starts = (row["end"] - timedelta(seconds=row["duration_s"]) for row in self.carried_on.to_pylist())
        return merged([*self.spans(failed_too=True), *((start, start + timedelta.resolution) for start in starts)])

    def has_event(self) -> str:
        return one_of("event_id", self.events["event_id"].to_pylist())


Edit = tuple[str | None, pa.Table]  # which rows go, and which come


def _add_candidates(_: Snapshot, change: Change) -> Edit:
    return change.has_event(), candidate_rows(change.events)


def _note_escalations(snapshot: Snapshot, change: Change, events: Snapshot) -> Edit | None:
    """Before the events are replaced: which of them grow severe. Each is noted once."""
    now = [*EVENTS.completed(change.events).select(_BRIEF).to_pylist(), *_carried_on(events, change, _BRIEF)]
    if not (severe := [event for event in now if event["severity"] == "severe"]):
        return None
    told = {row["event_id"]: row["told"] for row in snapshot.read().to_pylist()}
    stored = events.read(overlapping(merged((one["start"], one["end"]) for one in severe)), _BRIEF).to_pylist()
    grown = []
    for event in (event for event in severe if event["event_id"] not in told):
        before = [old for old in stored if _is_same(old, event)]
        is_owed = any(told.get(old["event_id"]) is False for old in before)  # under the id that it had
        if is_owed or (before and not any(_was_severe(old, event) for old in before)):
            grown.append(event["event_id"])
    return one_of("event_id", grown), ESCALATIONS.of([{"event_id": event_id, "told": False} for event_id in grown])


def _is_same(old: dict[str, Any], new: dict[str, Any]) -> bool:
    at_once = old["start"] < new["end"] and new["start"] < old["end"]
    return bool(at_once and abs(old["frequency_hz"] / new["frequency_hz"] - 1) <= DETUNING)


def _was_severe(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """One that was never rated was severe if the new rating says that it was by then."""
    return bool(old["severity"] == "severe" if old["severity"] else (new["severe_from"] or new["start"]) < old["end"])


def _carried_on(events: Snapshot, change: Change, columns: tuple[str, ...] | None = None) -> list[dict[str, Any]]:
    """The new rows of these events. One that another audit has dropped meanwhile stays dropped."""
    moved = {row["event_id"]: row for row in change.carried_on.to_pylist()}
    rows = events.read(one_of("event_id", moved), columns).to_pylist() if moved else []
    return [row | moved[row["event_id"]] for row in rows]


def _replace_events(snapshot: Snapshot, change: Change) -> Edit:
    rows = pa.concat_tables([EVENTS.completed(change.events), EVENTS.of(_carried_on(snapshot, change))])
    return f"{within('start', change.spans())} OR {one_of('event_id', rows['event_id'].to_pylist())}", rows


def _drop_old_candidates(_: Snapshot, change: Change) -> Edit:
    return f"{within('event_start', change.spans())} AND NOT ({change.has_event()})", CANDIDATES.of([])


def _replace_event_days(_: Snapshot, change: Change) -> Edit:
    again = (
        f"""("event_id" = {literal(row["event_id"])} AND {within("start", [(row["since"], None)])})"""
        for row in change.carried_on.to_pylist()
    )
    return " OR ".join([within("event_start", change.spans()), *again]), change.event_days


def _replace_alarms(snapshot: Snapshot, change: Change, events: Snapshot) -> Edit | None:
    """After the events. An alarm's event may lie in any range, so those of other ranges are explained again too."""
    spans = change.spans()
    ran = [*change.events.select(["event_id", "start", "end"]).to_pylist(), *_carried_on(events, change, _BRIEF)]
    touched = overlapping(merged([*spans, *((event["start"], event["end"]) for event in ran)]))
    # An event that was dropped or cut short may have explained alarms beyond all that this change touches.
    later = overlapping((start, None) for start, _ in spans[:1])
    named = set(snapshot.read(later, ["event_id"])["event_id"].drop_null().to_pylist())
    left = events.read(one_of("event_id", named), ["event_id"])["event_id"].to_pylist() if named else []
    doubted = one_of("event_id", named.difference(left) | {event["event_id"] for event in ran})
    others = snapshot.read(f"({touched} OR {doubted}) AND NOT {within('start', spans)}").to_pylist()
    own = change.alarms.to_pylist()
    periods = merged((alarm["start"], alarm["end"]) for alarm in own + others)
    known = list(map(outline_of, events.read(overlapping(periods), OUTLINE).to_pylist())) if periods else []

    def explained(alarm: dict[str, Any]) -> dict[str, Any]:
        during = [event for event in known if event.start < alarm["end"] and event.end > alarm["start"]]
        return alarm | {"event_id": explaining_event(unpacked(alarm["stretches"]), during)}

    changed = [new for old in others if (new := explained(old))["event_id"] != old["event_id"]]
    where = f"{within('start', spans)} OR {one_of('alarm_id', (alarm['alarm_id'] for alarm in changed))}"
    return where, ALARMS.of([*map(explained, own), *changed])


def _replace_modes(_: Snapshot, change: Change) -> Edit:
    return within("start", change.spans()), change.modes


def _replace_loud_hours(_: Snapshot, change: Change) -> Edit:
    return within("start", change.spans()), change.loud_hours


def _replace_unsound_hours(_: Snapshot, change: Change) -> Edit:
    return within("start", change.spans()), change.unsound_hours


def _replace_availability(snapshot: Snapshot, change: Change) -> Edit:
    pieces = pa.Table.from_struct_array(change.availability["pieces"].combine_chunks().flatten())
    scanned = pieces.group_by(["start", "end"]).aggregate([]).to_pylist()
    cleared = merged([*change.spans(), *((row["start"], row["end"]) for row in scanned)])
    where = one_of("day", availability.days_of(cleared))
    return where, availability.updated(snapshot.read(where), change.availability, cleared)


def _replace_sites(snapshot: Snapshot, change: Change) -> Edit | None:
    if not change.sites.num_rows or snapshot.read().sort_by("site").equals(change.sites):
        return None
    return None, change.sites


def _replace_ranges(snapshot: Snapshot, change: Change) -> Edit:
    spans = change.spans(failed_too=True)
    old = snapshot.read(overlapping(spans)).to_pylist()
    where = overlapping(merged([*spans, *((row["start"], row["end"]) for row in old)]))
    kept = [{**row, "start": a, "end": b} for row in old for a, b in subtracted([(row["start"], row["end"])], spans)]
    return where, pa.concat_tables([RANGES.of(kept), RANGES.completed(change.ranges)]).sort_by("start")


def _empty_journal(_: Snapshot, change: Change) -> Edit:
    return None, JOURNAL.of([])


Step = Callable[..., Edit | None]  # of its table and the change, and of the events if it is among those that read them
READING_EVENTS = (_note_escalations, _replace_alarms)
# Candidates come before their event and go after it. A range is recorded once all that it vouches for is there.
STEPS: tuple[tuple[ResultsTable, Step], ...] = (
    (ESCALATIONS, _note_escalations),
    (CANDIDATES, _add_candidates),
    (EVENTS, _replace_events),
    (CANDIDATES, _drop_old_candidates),
    (EVENT_DAYS, _replace_event_days),
    (ALARMS, _replace_alarms),
    (LOUD_HOURS, _replace_loud_hours),
    (UNSOUND_HOURS, _replace_unsound_hours),
    (MODES, _replace_modes),
    (AVAILABILITY, _replace_availability),
    (SITES, _replace_sites),
    (RANGES, _replace_ranges),
    (JOURNAL, _empty_journal),
)
