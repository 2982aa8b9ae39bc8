"""The write side of a results store, and what an audit reads back to plan its work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from fo_pipeline import __version__, storage
from fo_pipeline.band_rms.stretches import LOUD
from fo_pipeline.detect import SIGHTING
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event
from fo_pipeline.quality.circuits import UnsoundCircuit
from fo_pipeline.rating.history import EventHistory
from fo_pipeline.results.alarms import Watch
from fo_pipeline.results.periods import Period, bounds, overlapping
from fo_pipeline.results.rows import alarm_row, event_row, mode_of, packed, plain, stored_only_columns, unpacked
from fo_pipeline.results.schema import (
    ALARMS,
    CARRIED_ON,
    ESCALATIONS,
    EVENT_DAYS,
    EVENTS,
    JOURNAL,
    LOUD_HOURS,
    MODES,
    RANGES,
    REVIEWS,
    SCANS,
    SITES,
    TABLES,
    UNSOUND_HOURS,
    ResultsTable,
)
from fo_pipeline.results.storing import availability, compaction, journal, outlines, spare_reviews
from fo_pipeline.results.storing.agreement import open_together
from fo_pipeline.results.storing.changes import Change
from fo_pipeline.results.storing.delta import Tables, one_of, retrying
from fo_pipeline.results.storing.event_days import EventDay
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.spans import merged
from fo_pipeline.times import TimeLike, aware

Block = tuple[np.datetime64, np.datetime64]
KEEP_HOURS = 7 * 24


@dataclass(frozen=True, kw_only=True)
class RangeRecord:
    """The outcome of auditing [start, end). Times are stored to the microsecond."""

    start: np.datetime64
    end: np.datetime64
    status: Literal["audited", "no_data", "failed"]
    error: str | None = None
    ongoing: bool = False  # an event that starts here was still running at the end of the data, on its first day
    final: bool = True  # false if a failure nearby may have changed the answers
    read_start: np.datetime64  # the wider span of the archive that the answers depend on
    read_end: np.datetime64
    revision: str  # the archive's receipt for that span


@dataclass(frozen=True, kw_only=True)
class StoredRange(RangeRecord):
    """A record as read back. Later audits may have moved its start and end inwards, and nothing else."""

    fingerprint: str
    product_version: str
    archive: str


@dataclass(frozen=True)
class Upkeep:
    table: str
    files_before: int
    files_after: int
    files_deleted: int


class ResultsStore:
    """Any number of processes may write at once, and any of them may die at any point."""

    def __init__(self, url: storage.Url) -> None:
        self._tables, self._is_whole = Tables(url), False
        self.url = self._tables.url

    def prepare(self) -> None:
        """Create or migrate the store if need be, and finish a change whose writer died. Call it before planning."""
        self._is_whole = False
        self._create()
        journal.finish(self._tables)

    def replace(
        self,
        records: Sequence[RangeRecord],
        events: Iterable[Event] = (),
        scans: Mapping[Block, Scan] | None = None,
        *,
        settings: Settings,
        archive: storage.Url,
        mapping: storage.Url | None = None,
        watch: Watch | None = None,
        days: Iterable[EventDay] = (),
    ) -> None:
        """Make `events` the only ones that start in the ranges of `records`, all or nothing.

        `scans` give the availability, the modes and the unsound circuits. Without `watch` the ranges count as not
        watched for alarms. `days` are those of the events after their first. A failed range keeps what it had.
        """
        made_by = {
            "settings": settings.model_dump_json(exclude={"run", "sites"}),
            "fingerprint": settings.fingerprint(),
            "product_version": __version__,
            "archive": storage.normalized(archive),
            "mapping": storage.normalized(mapping) if mapping else None,
        }
        unique = sorted({event.event_id: event for event in events}.values(), key=lambda e: (e.start, e.event_id))
        change = Change(
            ranges=RANGES.of([_range_row(record) | made_by | {"alarms_watched": bool(watch)} for record in records]),
            events=EVENTS.of([event_row(event) | stored_only_columns(event) | made_by for event in unique]),
            event_days=EVENT_DAYS.of([day.row() for day in days]),
            availability=availability.from_scans({_span(block): scan for block, scan in (scans or {}).items()}),
            sites=SITES.of([{"site": name, **site.model_dump()} for name, site in sorted(settings.sites.items())]),
        )
        _check_disjoint((record.start, record.end) for record in records)
        _check_disjoint(scans or {})
        spans = change.spans()
        if strays := [event.event_id for event in unique if not any(a <= event.start < b for a, b in spans)]:
            raise ValueError(f"events start outside the ranges that were audited: {strays}")

        def own(table: ResultsTable, rows: Iterable[dict[str, Any]]) -> pa.Table:
            return table.of([row | made_by for row in rows if any(a <= row["start"] < b for a, b in spans)])

        in_order, watch = [scan for _, scan in sorted((scans or {}).items())], watch or Watch()
        change = replace(
            change,
            modes=own(MODES, (plain(mode) for scan in in_order for mode in scan.modes)),
            unsound_hours=own(UNSOUND_HOURS, (plain(circuit) for scan in in_order for circuit in scan.unsound)),
            alarms=own(ALARMS, (alarm_row(alarm) | {"stretches": packed(loud)} for alarm, loud in watch.alarms)),
            loud_hours=own(LOUD_HOURS, (plain(one) | {"start": a, "end": b} for (a, b), one in watch.loud_hours)),
        )
        self._create()
        journal.commit(self._tables, change)

    def carry_on(self, event_id: str, history: EventHistory, since: np.datetime64, days: Iterable[EventDay]) -> None:
        """Bring a stored event up to its history, and replace its days from `since` on, all or nothing."""
        row = {name: plain(value) for name, value in history.changes().items()}
        row |= {
            "event_id": event_id,
            "since": aware(since),
            "duration_s": (history.end - history.start).total_seconds(),
        }
        rows = EVENT_DAYS.of([day.row() for day in days])
        self._create()
        journal.commit(self._tables, Change(carried_on=CARRIED_ON.of([row]), event_days=rows))

    def untold(self) -> list[str]:
        """The ids of known events that grew severe, until `mark_told` has been given them."""
        snapshot = self._tables.find(ESCALATIONS)
        return sorted(snapshot.read("NOT told")["event_id"].to_pylist()) if snapshot else []

    def mark_told(self, event_ids: Sequence[str]) -> None:
        rows = ESCALATIONS.of([{"event_id": event_id, "told": True} for event_id in event_ids])
        if event_ids:
            retrying(lambda: self._tables.open(ESCALATIONS).replace(one_of("event_id", event_ids), rows))

    def ranges(self, start: TimeLike | None = None, end: TimeLike | None = None) -> list[StoredRange]:
        """The records that share time with [start, end), in order. They never overlap."""
        return stored_ranges(self.range_rows(start, end))

    def has_ranges(self) -> bool:
        return bool((snapshot := self._tables.find(RANGES)) and snapshot.files())

    def range_rows(self, start: TimeLike | None = None, end: TimeLike | None = None) -> pa.Table:
        """What `ranges` gives, as a table, which for years of them is far cheaper."""
        columns = list(StoredRange.__dataclass_fields__)
        if not (snapshot := self._tables.find(RANGES)):
            return RANGES.of([]).select(columns)
        return snapshot.read(overlapping([bounds(start, end)]), columns).sort_by("start")

    def event_spans(self, start: np.datetime64, end: np.datetime64) -> list[Block]:
        """When each stored event ran that shares time with [start, end)."""
        rows = self._tables.open(EVENTS).read(overlapping([bounds(start, end)]), ["start", "end"])
        return list(zip(*(column.to_numpy().astype("datetime64[ns]") for column in rows.columns), strict=True))

    def keep_scans(self, scans: Mapping[Block, tuple[str, Scan]]) -> None:
        """Keep each scan under a key that stands for all that it depends on. It replaces those that it overlaps."""
        self._create()
        rows = SCANS.of([_scan_row(_span(block), key, scan) for block, (key, scan) in scans.items()])
        where = overlapping(merged(map(_span, scans)))
        retrying(lambda: self._tables.open(SCANS).replace(where, rows))

    def fetch_scans(self, keys: Mapping[Block, str]) -> dict[Block, Scan]:
        """The scans that were kept for these blocks under these keys. Others are left out."""
        self._create()
        wanted = {(*_span(block), key): block for block, key in keys.items()}
        found = {}
        for row in self._tables.open(SCANS).read(overlapping(merged(map(_span, keys)))).to_pylist():
            if (block := wanted.get((row["start"], row["end"], row["key"]))) and (scan := _scan_of(row)):
                found[block] = scan
        return found

    def compact(self, *, keep_hours: int = KEEP_HOURS, min_files: int = 2) -> list[Upkeep]:
        """Join the small files of each table that has `min_files` of them, and delete files unused for `keep_hours`.

        It is safe beside readers and writers that take less than `keep_hours`.
        """
        self.prepare()
        done = []
        for table in TABLES:
            before = self._tables.open(table)
            count = len(before.files())
            if table is not JOURNAL:
                compaction.compact(self._tables, before, min_files)
            after = self._tables.open(table)
            done.append(Upkeep(table.name, count, len(after.files()), after.vacuum(keep_hours)))
        outlines.renew(self.url, self._tables.open(EVENTS), self._tables.open(REVIEWS))
        return done

    def _create(self) -> None:
        """A table that is lost, or older than the others, stops the work before any is changed."""
        if not self._is_whole and len(made := open_together(self._tables)) < len(TABLES):
            self._add_tables(set(made))
        self._is_whole = True

    def _add_tables(self, made: set[str]) -> None:
        store, path = storage.filesystem(self.url)
        with storage.reaching(self.url):
            if store.isfile(path):
                raise InputError(self.url, "it is a file", "Give a folder for the results.")
            if any(store.exists(f"{path}/{name}") for name in ("zarr.json", ".zgroup")):
                raise InputError(self.url, "it is a Zarr archive", "Keep the results in a folder of their own.")
        if REVIEWS.name in made:  # format 1 kept no spares
            spare_reviews.keep_lacking(self._tables)
        # Every writer opens the journal before it writes, so migrating that first stops those of an older release.
        for table in (JOURNAL, *TABLES) if JOURNAL.name in made else TABLES:
            retrying(partial(self._migrate, table, is_new=table.name not in made))

    def _migrate(self, table: ResultsTable, *, is_new: bool) -> None:
        (self._tables.create if is_new else self._tables.open)(table).migrate()


def stored_ranges(rows: pa.Table) -> list[StoredRange]:
    columns = [
        column.to_numpy().astype("datetime64[ns]") if name.endswith(("start", "end")) else column.to_pylist()
        for name, column in zip(rows.column_names, rows.columns, strict=True)
    ]
    return [StoredRange(**dict(zip(rows.column_names, row, strict=True))) for row in zip(*columns, strict=True)]


def _span(block: Block) -> Period:
    return aware(block[0]), aware(block[1])


def _check_disjoint(blocks: Iterable[Block]) -> None:
    spans = sorted(map(_span, blocks))
    if any(start >= end for start, end in spans) or any(a[1] > b[0] for a, b in pairwise(spans)):
        raise ValueError("the ranges of one change must not be empty or overlap")


def _range_row(record: RangeRecord) -> dict[str, Any]:
    return {name: aware(value) if isinstance(value, np.datetime64) else value for name, value in vars(record).items()}


def _scan_row(span: Period, key: str, scan: Scan) -> dict[str, Any]:
    return plain(scan) | {
        "start": span[0],
        "end": span[1],
        "key": key,
        "hits": packed(scan.sightings),
        "loud": packed(scan.loud),
    }


def _scan_of(row: dict[str, Any]) -> Scan | None:
    """None if another release made it."""
    if (
        row["loud"] is None
        or (sightings := unpacked(row["hits"])).dtype != SIGHTING
        or (loud := unpacked(row["loud"])).dtype != LOUD
    ):
        return None
    unsound = tuple(
        UnsoundCircuit(**one | {edge: one[edge].astimezone(UTC) for edge in ("start", "end")}) for one in row["unsound"]
    )
    modes = tuple(map(mode_of, row["modes"]))
    return Scan(sightings, row["frames"], dict(row["usable_frames"]), modes, dict(row["lost_frames"]), unsound, loud)
