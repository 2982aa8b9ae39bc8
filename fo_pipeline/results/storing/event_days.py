"""The days of an event after its first. Each keeps the event's history before it, so an audit can resume there."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import TypeAdapter

from fo_pipeline import storage
from fo_pipeline.rating.history import EventHistory
from fo_pipeline.results.rows import OUTLINE, outline_of, plain
from fo_pipeline.results.schema import EVENT_DAYS, EVENTS, TIME
from fo_pipeline.results.storing.delta import Tables, literal, one_of
from fo_pipeline.results.storing.outlines import Outlines
from fo_pipeline.times import aware, instant


@dataclass(frozen=True)
class Resumption:
    """How an event stood at some time."""

    history: EventHistory
    last_sightings: frozenset[tuple[int, float]] = frozenset()  # the start and frequency of those that had just run


@dataclass(frozen=True, kw_only=True)
class EventDay:
    event_id: str
    event_start: np.datetime64
    start: np.datetime64
    read_start: np.datetime64  # as for a range
    read_end: np.datetime64
    revision: str
    final: bool
    fingerprint: str
    before: Resumption | None = None  # it is read only when it is needed

    def row(self) -> dict[str, Any]:
        assert self.before
        row = {name: aware(value) if isinstance(value, np.datetime64) else value for name, value in vars(self).items()}
        before = {"history": plain(self.before.history), "last_sightings": sorted(self.before.last_sightings)}
        return row | {"before": json.dumps(before, default=str)}


@dataclass(frozen=True)
class LongEvent:
    """A stored event that has days after its first, or was still running."""

    event_id: str
    start: np.datetime64
    end: np.datetime64
    ongoing: bool
    days: list[EventDay]  # in order

    def __str__(self) -> str:
        return self.event_id


def long_events(results: storage.Url, choose: Callable[[pa.Table], pa.Table] = lambda days: days) -> list[LongEvent]:
    """With only the days that `choose` keeps. An event that is left with none counts only if it was still running."""
    tables, days = Tables(results), defaultdict(list)
    if stored := tables.find(EVENT_DAYS):
        rows = choose(stored.read(columns=[name for name in EVENT_DAYS.columns if name != "before"]))
        times = [name for name in rows.column_names if EVENT_DAYS.columns[name] == TIME]
        for row in rows.sort_by("start").to_pylist():
            days[row["event_id"]].append(EventDay(**row | {name: instant(row[name]) for name in times}))
    if not (events := tables.find(EVENTS)):
        return []
    ongoing = Outlines.read(tables.url, events).ongoing(events)
    rows = events.read(f"{ongoing} OR {one_of('event_id', days)}", ["event_id", "start", "end", "ongoing"])
    return [
        LongEvent(row["event_id"], instant(row["start"]), instant(row["end"]), row["ongoing"], days[row["event_id"]])
        for row in rows.sort_by("event_id").to_pylist()
    ]


def before_day(results: storage.Url, day: EventDay) -> Resumption | None:
    """None if another audit has dropped that day meanwhile."""
    where = f'{one_of("event_id", [day.event_id])} AND "start" = {literal(aware(day.start))}'
    texts = Tables(results).open(EVENT_DAYS).read(where, ["before"])["before"].to_pylist()
    return TypeAdapter(Resumption).validate_python(json.loads(texts[0])) if texts else None


def at_its_end(results: storage.Url, event_id: str) -> Resumption | None:
    """From the event's own row, whichever release wrote it. None if another audit has dropped it meanwhile."""
    rows = Tables(results).open(EVENTS).read(one_of("event_id", [event_id]), OUTLINE).to_pylist()
    return Resumption(EventHistory.of(outline_of(rows[0]))) if rows else None
