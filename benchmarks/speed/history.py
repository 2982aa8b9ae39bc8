"""A results store and an archive's marks as they are after years of nights, made in bulk.

A night has 28 events with the demo's evidence and 40 kB of exhibits each, an alarm, 96 estimates of modes, and the
availability of 100 terminals by the hour. One event in a hundred is reviewed, and one line has stood since the first
night. The archive has no chunks, which planning does not read, and the store has no scans.
The copied nights have no alarms and no rows in `candidates`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fo_pipeline.archive import codec, open_archive
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.manifest import BLOCK, MANIFEST_KEY, Manifest
from fo_pipeline.channels.frame_clock import FrameClock
from fo_pipeline.detect import SIGHTING
from fo_pipeline.events import Event, Mode, Participation
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.results import RangeRecord, ResultsStore
from fo_pipeline.results.alarms import Watch
from fo_pipeline.results.periods import within
from fo_pipeline.results.rows import event_row, stored_only_columns
from fo_pipeline.results.schema import AVAILABILITY, EVENT_DAYS, EVENTS, MODES, RANGES, REVIEWS, ResultsTable
from fo_pipeline.results.storing.delta import Tables
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.times import aware, instant, nanoseconds
from tests.support.results import EPOCH, alarm, stretches_of

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
FIRST_DAY = datetime(2016, 1, 1, tzinfo=UTC)
EVENTS_A_NIGHT, _REVIEWED_EVERY, _EXHIBIT_BYTES, _RATE = 28, 100, 40_000, 30
_NIGHTS_A_FILE = 20  # of events, as compaction leaves them
_COMPACT_AT_FILES = 30


class History:
    """`found` are the events whose evidence the stored ones repeat."""

    def __init__(self, folder: Path, found: Sequence[Event], settings: Settings) -> None:
        self.results, self.archive = str(folder / "results"), str(folder / "archive")
        self._found, self._settings, self._random = found, settings, np.random.default_rng(0)
        self._models = EVENTS.of([event_row(event) | stored_only_columns(event) for event in found])
        self._tables = Tables(self.results)

    def build(self, nights: int, real_nights: int) -> None:
        """The last `real_nights` are committed as an audit does it, and the others copied from the first."""
        self.ingest(range(nights))
        self.commit(0)
        bulk = range(1, nights - real_nights)
        for first in bulk[::_NIGHTS_A_FILE]:
            self._add(EVENTS, "start", self._events(some := range(first, min(first + _NIGHTS_A_FILE, bulk.stop))), some)
        if bulk:
            self._add_the_rest(bulk)
        for night in range(max(bulk.stop, 1), nights):
            self.commit(night)
        events = self._tables.open(EVENTS).read(columns=["event_id", "start", "end", "frequency_hz", "site"])
        reviewed = events.sort_by("start").to_pylist()[1::_REVIEWED_EVERY]
        self._tables.open(REVIEWS).replace(None, REVIEWS.of([_review(*one) for one in enumerate(reviewed, 1)]))
        ResultsStore(self.results).compact(min_files=_COMPACT_AT_FILES)
        Plan.for_run(Request(archive=self.archive, results=self.results))

    def ingest(self, nights: range) -> None:
        objects, clock = Objects(self.archive), FrameClock(_RATE)
        first, stop = (clock.frame_from(nanoseconds(instant(FIRST_DAY + n * DAY))) for n in (0, nights.stop))
        marks = codec.encode(np.full(changes.DAY_S, changes.finished(1), "<u4"))
        for night in nights:
            objects.put(changes.key(int(FIRST_DAY.timestamp()) // changes.DAY_S + night), marks)
        manifest = replace(Manifest.new(clock, first, 1), identity="history", serial=1, span=(first, stop))
        objects.put(MANIFEST_KEY, replace(manifest, runs=[(0, (stop - first) // BLOCK)]).content())

    def commit(self, night: int) -> None:
        """With the upkeep that follows each night."""
        day, events = FIRST_DAY + night * DAY, []
        for number, (event_id, start, end) in enumerate(self._times(range(night, night + 1))):
            events.append(replace(self._found[number % len(self._found)], event_id=event_id, start=start, end=end))
        hours = [day + hour * HOUR for hour in range(24)]
        scans = {(instant(hour), instant(hour + HOUR)): _scan(hour) for hour in hours}
        swing = alarm((day - EPOCH) / HOUR)
        watch = Watch([(swing, stretches_of(swing))])
        record, store = RangeRecord(status="audited", **self._receipts([night])[0]), ResultsStore(self.results)
        store.replace([record], events, scans, settings=self._settings, archive=self.archive, watch=watch)
        store.compact(min_files=_COMPACT_AT_FILES)

    def _times(self, nights: range) -> list[tuple[str, datetime, datetime]]:
        starts = (FIRST_DAY + DAY * (night + n / EVENTS_A_NIGHT) for night in nights for n in range(EVENTS_A_NIGHT))
        return [(f"{start:%Y%m%dT%H%M%SZ}", start, start + HOUR / 6) for start in starts]

    def _events(self, nights: range) -> pa.Table:
        ids, starts, ends = zip(*self._times(nights), strict=True)
        exhibits = [[{"levels": self._random.bytes(_EXHIBIT_BYTES)}] for _ in ids]
        light = self._models.drop_columns(["exhibits", "channels", "left_out"])  # the exhibits stand for their bytes
        rows = light.take(np.arange(len(ids)) % len(self._found))
        rows = EVENTS.completed(rows.append_column("exhibits", pa.array(exhibits, EVENTS.columns["exhibits"])))
        return _with(rows, event_id=ids, start=starts, end=ends)

    def _add_the_rest(self, nights: range) -> None:
        for table, key in ((MODES, "start"), (AVAILABILITY, "day")):
            one = self._tables.open(table).read()
            for first in nights[::365]:
                year = range(first, min(first + 365, nights.stop))
                self._add(table, key, pa.concat_tables(_later(one, night) for night in year), year)
        (made,), receipts = self._tables.open(RANGES).read().to_pylist(), self._receipts(nights)
        rows = [made | {name: _aware(value) for name, value in receipt.items()} for receipt in receipts]
        self._add(RANGES, "start", RANGES.of(rows), nights)
        standing = {"event_id": self._times(range(1))[0][0], "event_start": FIRST_DAY, "before": "{}"}
        self._add(EVENT_DAYS, "start", EVENT_DAYS.of([row | standing for row in rows]), nights)
        ResultsStore(self.results).compact()

    def _add(self, table: ResultsTable, key: str, rows: pa.Table, nights: range) -> None:
        first, stop = (FIRST_DAY + night * DAY for night in (nights.start, nights.stop))
        where = f"day >= '{first.date()}'" if key == "day" else within(key, [(first, stop)])
        self._tables.open(table).replace(where, rows)

    def _receipts(self, nights: Sequence[int]) -> list[dict[str, Any]]:
        archive = open_archive(self.archive)
        spans = [(instant(FIRST_DAY + night * DAY), instant(FIRST_DAY + (night + 1) * DAY)) for night in nights]
        return [
            {"start": a, "end": b, "read_start": a, "read_end": b, "revision": archive.receipt(a, b)} for a, b in spans
        ]


def _scan(hour: datetime) -> Scan:
    estimate: dict[str, Any] = {"start": hour, "end": hour + HOUR, "estimated_from": "ambient", "damping_ratio": 0.08}
    estimate |= {"frequency_error_hz": 0.002, "damping_error": 0.01, "sites": (Participation(site="A", share=1),)}
    modes = tuple(Mode(frequency_hz=hz, **estimate) for hz in (0.25, 0.4, 0.65, 0.9))
    frames = 3600 * _RATE
    return Scan(np.zeros(0, SIGHTING), frames, {f"PMU {number}": frames - number for number in range(100)}, modes)


def _review(number: int, event: dict[str, Any]) -> dict[str, Any]:
    marked = {"number": number, "reviewed_at": event["end"], "event_start": event["start"], "event_end": event["end"]}
    return event | marked | {"tolerance_hz": 0.01, "status": "confirmed", "note": "", "reviewer": ""}


def _later(rows: pa.Table, nights: int) -> pa.Table:
    times = [name for name in ("start", "end", "day") if name in rows.column_names]
    return _with(rows, **{name: [time + nights * DAY for time in rows[name].to_pylist()] for name in times})


def _with(rows: pa.Table, **columns: Sequence[Any]) -> pa.Table:
    for name, values in columns.items():
        rows = rows.set_column(rows.column_names.index(name), name, pa.array(values, rows[name].type))
    return rows


def _aware(value: Any) -> Any:
    return aware(value) if isinstance(value, np.datetime64) else value
