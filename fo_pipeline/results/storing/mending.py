"""Bring a damaged results store back to what is sound of it, and make due the time whose results are in doubt.

Nothing is deleted: what cannot be used goes to the folder `damaged`. Time is made due before the damage is out of
sight, so the work can be stopped anywhere and begun again.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pandas as pd

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.results.periods import OpenPeriod, overlapping
from fo_pipeline.results.rows import candidate_rows
from fo_pipeline.results.schema import (
    ALARMS,
    AVAILABILITY,
    CANDIDATES,
    EVENT_DAYS,
    EVENTS,
    FORMAT_VERSION,
    JOURNAL,
    LOUD_HOURS,
    MODES,
    RANGES,
    REVIEWS,
    SCANS,
    TABLES,
    UNSOUND_HOURS,
    ResultsTable,
)
from fo_pipeline.results.storing import journal, spare_reviews
from fo_pipeline.results.storing.access import DamageError
from fo_pipeline.results.storing.agreement import must_be_there, versions_known
from fo_pipeline.results.storing.delta import Snapshot, Tables
from fo_pipeline.results.storing.inspection import Inspection
from fo_pipeline.results.storing.seal import LOG, Note, Seal, fetch
from fo_pipeline.spans import merged

_MADE_BY_AUDITS = (RANGES, EVENTS, EVENT_DAYS, ALARMS, LOUD_HOURS, UNSOUND_HOURS, MODES, AVAILABILITY, JOURNAL)
_CHANGED = [table for table in TABLES if table not in (JOURNAL, REVIEWS, SCANS)]  # through the journal
_ALL_TIME: OpenPeriod = (None, None)


def verify(url: storage.Url) -> Iterator[tuple[bool, str]]:
    """Yields what was wrong, each after whether it is mended now. Nothing else may write meanwhile."""
    mender = _Mender(Tables(url))
    tables, damaged = mender.tables, set[str]()
    # Ranges must stop vouching for a table before it is mended, and the journal tells for which time.
    for table in sorted(mender.made, key=lambda table: (table is not RANGES, table is JOURNAL)):
        for finding in mender.mend(table):
            damaged.add(table.name)
            yield True, f"{tables.url}/{table.name}: {finding}."
    if damaged or tables.open(JOURNAL).files():
        mender.agree()
        journal.finish(tables)
    wanted = candidate_rows(tables.open(EVENTS).read(columns=["event_id", "start", "candidates"]))
    candidates, order = tables.open(CANDIDATES), [("event_id", "ascending"), ("rank", "ascending")]
    is_alike = candidates.read(columns=["event_id", "rank"]).sort_by(order).equals(wanted.select([0, 2]).sort_by(order))
    if CANDIDATES.name in mender.set_back or not is_alike:
        candidates.replace(None, wanted)
        yield True, f"{candidates.url}: it was made again from the events."
    yield from spare_reviews.reconcile(tables, mender.aside)


class _Mender:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.aside = tables, f"damaged/{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}"
        if not (present := set(storage.names(tables.url)) & {table.name for table in TABLES}):
            raise InputError(tables.url, "there is no results store here", "Check --results.")
        opened: dict[str, Snapshot | None] = {}
        for table in TABLES:  # a newer format is refused here, before anything is moved
            with suppress(storage.StorageError):
                opened[table.name] = tables.find(table)
        self._found = {table.name: Inspection(storage.join(tables.url, table.name)) for table in TABLES}
        self._known = versions_known(found.after for found in self._found.values())
        self.made = must_be_there([*present, *self._known, JOURNAL.name], opened.get(JOURNAL.name))
        self.set_back, self._due = set[str](), list[OpenPeriod]()

    def mend(self, table: ResultsTable) -> Iterator[str]:
        found = self._found[table.name]
        unusable, is_broken = found.unusable_log(), found.is_cut
        if unusable and not is_broken:
            self._set_aside(table, unusable)
            if found.seal.checksums:
                kept = {name: value for name, value in found.seal.checksums.items() if name not in unusable}
                replace(found.seal, checksums=kept).write(found.url)
            yield f"files of its log that it can do without were damaged, and are in {self.aside}"
        if is_broken or self._leads_astray(table):
            cause = "its log was damaged or lost, and it goes on from what was sound"
            yield cause + self._go_back(table, found.version, is_astray=not is_broken)
        elif found.version < self._known.get(table.name, -1):
            yield "it was older than other tables, as in a copy taken during an audit" + self._go_back(table)
        yield from self._mend_files(table)
        if table is RANGES:  # only now can all of it be read
            self._record_as_failed(self._due)
        is_in_doubt = any(other.name in self.set_back for other in _CHANGED)
        if table is JOURNAL and is_in_doubt and self.tables.open(JOURNAL).files():
            yield "the change that was under way is given up, as tables may lack some of it" + self._go_back(table)
        snapshot = self.tables.open(table)
        is_sealed = snapshot.seal.checksums and snapshot.seal.version == snapshot.version
        if snapshot.format == FORMAT_VERSION and not is_sealed:
            snapshot.reseal()
            if not found.seal.checksums and table.name not in self.set_back:
                yield "its checksums were damaged or lost, and were made again from the files as they are"

    def agree(self) -> None:
        """Let no table wait for a version of another that is gone."""
        for table in (JOURNAL, *TABLES):
            self.tables.create(table).migrate()
        for table in sorted(TABLES, key=lambda table: table is JOURNAL) if self.set_back else ():
            snapshot = self.tables.open(table)
            stale = self.set_back.intersection(snapshot.after)
            others = [other for other in TABLES if other.name in stale] if table is not JOURNAL else _CHANGED
            if others:
                snapshot.commit([], Note({other.name: self.tables.open(other).version for other in others}, self._due))

    def _mend_files(self, table: ResultsTable) -> Iterator[str]:
        found, snapshot = self._found[table.name], self.tables.open(table)
        files = snapshot.files()
        replaced = set(storage.names(snapshot.url)).intersection(found.seal.checksums) - files.keys()
        if needless := found.unsound(dict.fromkeys(replaced)):
            self._set_aside(table, needless)
            yield f"files that it had replaced were damaged, and are in {self.aside}"
        if not (bad := found.unsound(dict(files))):
            return
        if table is JOURNAL:
            yield "the change that was under way was damaged or lost" + self._go_back(table)
        elif (version := found.before_rewrite(files, bad)) is not None:
            then = self._go_back(table, version)
            self._set_aside(table, bad)
            yield f"it goes back to the files that its damaged or lost ones ({len(bad)}) had replaced{then}"
        else:
            extents = snapshot.extents()
            # Time with no range is due as it is.
            then = self._give_up(table, [] if table is RANGES else [_period(table, *extents[name]) for name in bad])
            self._set_aside(table, bad)
            snapshot.forget_absent_files()
            yield f"it goes on without its damaged or lost files ({len(bad)}){then}"

    def _go_back(self, table: ResultsTable, version: int | None = None, *, is_astray: bool = False) -> str:
        """Make the table what it was at `version`, by default its last. Returns words that say what follows."""
        found = self._found[table.name]
        found.version = found.version if version is None else version
        then = self._give_up(table, [_ALL_TIME] if is_astray else self._missed(table))
        if table is JOURNAL:  # other tables know a change by its version here, so none may be given out twice
            found.version = -1
        self._set_aside(table, found.unusable_log())
        of_rows = {name: value for name, value in found.seal.checksums.items() if not name.startswith(LOG)}
        Seal(checksums=of_rows).write(found.url)
        # The next vacuum would take the files of the versions that are gone.
        unused = {name for name in storage.names(found.url) if name.endswith(".parquet")}
        self._set_aside(table, unused - self.tables.create(table).files().keys(), as_copies=True)
        return then

    def _missed(self, table: ResultsTable) -> list[OpenPeriod]:
        """The time of every change that the table may lack. All time, where the logs do not reach back so far."""
        found, notes = self._found[table.name], [note for one in self._found.values() for note in one.notes.values()]
        if table is JOURNAL:  # a change that it holds is given up with the rest
            is_told, first_lacking, missed = bool(notes), found.version, []
        else:
            first_lacking, changes = found.version + 1, self._found[JOURNAL.name].notes.values()
            is_told = any(note.after.get(table.name, first_lacking) < first_lacking for note in changes)
            missed = [note for version, note in found.notes.items() if version >= first_lacking]
        missed += [note for note in notes if table.name in note.after and note.after[table.name] >= first_lacking]
        return [period for note in missed for period in note.periods] if is_told else [_ALL_TIME]

    def _give_up(self, table: ResultsTable, periods: list[OpenPeriod]) -> str:
        """Make the time due, and return words that say so."""
        self.set_back.add(table.name)
        if table not in _MADE_BY_AUDITS or not periods:
            return ""
        self._due = _joined([*self._due, *periods])
        if table is not RANGES:
            self._record_as_failed(_joined(periods))
        return "; the next audit makes the results again, where the archive still has their data"

    def _record_as_failed(self, periods: list[OpenPeriod]) -> None:
        """So that time whose events are lost does not pass for quiet meanwhile."""
        if periods:
            self.tables.open(RANGES).migrate()
            ranges, where = self.tables.open(RANGES), overlapping(periods)
            failed = {"status": "failed", "error": "a file of its results was damaged or lost"}
            old = ranges.read(where).to_pylist()
            rows = [row | ({"final": False} if row["status"] == "no_data" else failed) for row in old]
            ranges.replace(where, RANGES.of(rows), None, Note({}, periods))

    def _leads_astray(self, table: ResultsTable) -> bool:
        try:
            self.tables.open(table)
        except DamageError:
            return True
        return False

    def _set_aside(self, table: ResultsTable, names: Iterable[str], *, as_copies: bool = False) -> None:
        files, root = storage.filesystem(url := self._found[table.name].url)
        for name, content in fetch(url, sorted(names, reverse=True)):  # a log is cut from its end
            if content is not None:
                storage.write_bytes(storage.join(self.tables.url, self.aside, table.name, name), content)
                if not as_copies:
                    with storage.reaching(url):
                        files.rm_file(f"{root}/{name}")


def _joined(periods: list[OpenPeriod]) -> list[OpenPeriod]:
    return [_ALL_TIME] if _ALL_TIME in periods else [*merged(periods)]


def _period(table: ResultsTable, first: object, last: object) -> OpenPeriod:
    if first is None or last is None:
        return _ALL_TIME
    rounding = timedelta(days=1) if table is AVAILABILITY else timedelta(seconds=1)
    return pd.to_datetime(first, utc=True), pd.to_datetime(last, utc=True) + rounding
