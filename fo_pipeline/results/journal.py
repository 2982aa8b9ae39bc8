"""One change across several Delta tables, with no lock.

A Delta commit covers one table. So a change is first committed whole to the journal, which holds one at most. From
then on it is bound to happen: every writer copies what it finds there to the tables before adding its own. Changes
therefore apply one after another, and a writer that dies is finished by the next.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa
from deltalake import Transaction

from fo_pipeline.results import availability
from fo_pipeline.results.delta import Snapshot, Tables, one_of, retrying
from fo_pipeline.results.periods import Period, overlapping, within
from fo_pipeline.results.rows import candidate_rows
from fo_pipeline.results.schema import AVAILABILITY, CANDIDATES, EVENTS, JOURNAL, MODES, RANGES, SITES, ResultsTable
from fo_pipeline.spans import merged, subtracted


@dataclass(frozen=True)
class Change:
    ranges: pa.Table
    events: pa.Table
    availability: pa.Table
    sites: pa.Table
    modes: pa.Table = field(default_factory=lambda: MODES.of([]))  # an entry of format 1 has none

    def spans(self, *, failed_too: bool = False) -> list[Period]:
        """The time whose results are replaced. A failed audit leaves the earlier results as they are."""
        rows = self.ranges.select(["start", "end", "status"]).to_pylist()
        return merged((row["start"], row["end"]) for row in rows if failed_too or row["status"] != "failed")

    def has_event(self) -> str:
        return one_of("event_id", self.events["event_id"].to_pylist())


Edit = tuple[str | None, pa.Table]  # which rows go, and which come


def commit(tables: Tables, change: Change) -> None:
    entry = JOURNAL.of([{"part": name, "content": _to_bytes(rows)} for name, rows in vars(change).items()])
    retrying(lambda: finish(tables).replace(None, entry))
    finish(tables)


def finish(tables: Tables) -> Snapshot:
    """Apply whatever change is in the journal, and return the journal empty."""
    while (journal := tables.open(JOURNAL)).files():
        change = Change(**{row["part"]: _from_bytes(row["content"]) for row in journal.read().to_pylist()})
        for table, step in _STEPS:
            retrying(partial(_apply, tables, journal, table, step, change))
    return journal


def _apply(tables: Tables, journal: Snapshot, table: ResultsTable, step: Step, change: Change) -> None:
    # The order matters. If a later change reached this table before the snapshot was taken, the journal has moved
    # on; if it does so afterwards, the write fails. Either way a slow writer cannot undo a newer result.
    snapshot = tables.open(table)
    if not journal.is_newest():
        return
    mark = Transaction(f"{journal.identity}/{step.__name__}", journal.version)
    if not snapshot.has(mark) and (edit := step(snapshot, change)):
        snapshot.replace(*edit, mark)


def _add_candidates(_: Snapshot, change: Change) -> Edit:
    return change.has_event(), candidate_rows(change.events)


def _replace_events(_: Snapshot, change: Change) -> Edit:
    return f"{within('start', change.spans())} OR {change.has_event()}", EVENTS.completed(change.events)


def _replace_modes(_: Snapshot, change: Change) -> Edit:
    return within("start", change.spans()), change.modes


def _drop_old_candidates(_: Snapshot, change: Change) -> Edit:
    return f"{within('event_start', change.spans())} AND NOT ({change.has_event()})", CANDIDATES.of([])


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
    return where, pa.concat_tables([RANGES.of(kept), change.ranges]).sort_by("start")


def _empty_journal(_: Snapshot, change: Change) -> Edit:
    return None, JOURNAL.of([])


Step = Callable[[Snapshot, Change], Edit | None]
# Candidates come before their event and go after it. A range is recorded once all that it vouches for is there.
_STEPS: tuple[tuple[ResultsTable, Step], ...] = (
    (CANDIDATES, _add_candidates),
    (EVENTS, _replace_events),
    (CANDIDATES, _drop_old_candidates),
    (MODES, _replace_modes),
    (AVAILABILITY, _replace_availability),
    (SITES, _replace_sites),
    (RANGES, _replace_ranges),
    (JOURNAL, _empty_journal),
)


def _to_bytes(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def _from_bytes(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()
