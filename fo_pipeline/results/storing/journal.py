"""One change across several Delta tables, with no lock.

A Delta commit covers one table. So a change is first committed whole to the journal, which holds one at most. From
then on it is bound to happen: every writer copies what it finds there to the tables before adding its own. Changes
therefore apply one after another, and a writer that dies is finished by the next.
"""

from __future__ import annotations

from functools import partial

import pyarrow as pa
from deltalake import Transaction

from fo_pipeline.results.schema import EVENTS, JOURNAL, ResultsTable
from fo_pipeline.results.storing.changes import READING_EVENTS, STEPS, Change, Step
from fo_pipeline.results.storing.delta import Snapshot, Tables, retrying
from fo_pipeline.results.storing.seal import Note


def commit(tables: Tables, change: Change) -> None:
    entry = JOURNAL.of([{"part": name, "content": _to_bytes(rows)} for name, rows in vars(change).items()])
    retrying(lambda: finish(tables).replace(None, entry, None, Note({}, change.periods())))
    finish(tables)


def finish(tables: Tables) -> Snapshot:
    """Apply whatever change is in the journal, and return the journal empty."""
    while (journal := tables.open(JOURNAL)).files():
        change = Change(**{row["part"]: _from_bytes(row["content"]) for row in journal.read().to_pylist()})
        reached, periods = {JOURNAL.name: journal.version}, change.periods()
        for table, step in STEPS:
            note = Note({name: version for name, version in reached.items() if name != table.name}, periods)
            reached[table.name] = retrying(partial(_apply, tables, journal, table, step, change, note))
    return journal


def _apply(tables: Tables, journal: Snapshot, table: ResultsTable, step: Step, change: Change, note: Note) -> int:
    """Returns a version of the table that has this step."""
    # The order matters. If a later change reached this table before the snapshot was taken, the journal has moved
    # on; if it does so afterwards, the write fails. Either way a slow writer cannot undo a newer result.
    snapshot, events = tables.open(table), [tables.open(EVENTS)] if step in READING_EVENTS else []
    mark = Transaction(f"{journal.identity}/{step.__name__}", journal.version)
    if journal.is_newest() and not snapshot.has(mark) and (edit := step(snapshot, change, *events)):
        snapshot.replace(*edit, mark, note)
    return snapshot.version


def _to_bytes(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def _from_bytes(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()
