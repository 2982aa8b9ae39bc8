"""Decide what is due, from the archive and from the ranges that the results store has recorded."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline import storage
from fo_pipeline.archive import open_archive
from fo_pipeline.archive.receipts import Change, Receipt
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.checked_receipts import UNKNOWN, CheckedReceipts
from fo_pipeline.results import ResultsStore, StoredRange
from fo_pipeline.results.store import stored_ranges
from fo_pipeline.results.storing.event_days import EventDay, LongEvent, long_events
from fo_pipeline.settings import Settings
from fo_pipeline.spans import DAY, MICROSECOND, Span, ceiling, overlaps, union, without
from fo_pipeline.times import TimeLike, instant

# What to audit again although its data is unchanged: nothing, what other settings or an older method made, or all.
Redo = Literal["nothing", "outdated", "all"]


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command or a flow asks for. Without `start` or `end`, the range reaches the archive's edge."""

    archive: str
    results: str
    settings: Settings = field(default_factory=Settings)
    start: TimeLike | None = None
    end: TimeLike | None = None
    redo: Redo = "nothing"
    mapping: Path | None = None
    scheduler: str | None = None
    archive_moved: bool = False
    accept_loss: bool = False  # replace results even where data behind them are gone


class Plan:
    """The parts to audit, each within one UTC day. Making a plan writes nothing.

    Attributes:
        due: why each stretch is to be audited; the stretches do not overlap.
        parts: `due` and nothing else, in order, cut at midnight.
        outside: asked for and beyond the archive's edges, and never recorded, or its data removed since.
        outdated: left as other settings or an older method made it.
        gone: left as it is, because data behind its results are no longer in the archive.
        long_events: stored events to carry on, whether or not they start in `parts`.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.settings = request, request.settings
        self.archive_url = storage.normalized(request.archive)
        self.store = ResultsStore(request.results)
        self.archive = open_archive(self.archive_url, request.mapping, accept_loss=request.accept_loss)
        self.held = Span(self.archive.start, self.archive.end).rounded_out(MICROSECOND)
        self.wanted = _wanted(request, self.held)
        self._receipts, self._rows = CheckedReceipts(self.archive, self.store.url), self.store.range_rows()
        self._changes: dict[tuple[Span, str], Change] = {}
        self._records = self._joined_records()
        self.gone = self._gone()
        self.due = self._reasons()
        self.parts = _days(span for spans in self.due.values() for span in spans)
        self.outside = without([*without([self.wanted], map(_span, self._records)), *self._removed()], [self.held])
        self.outdated = without((_span(record) & self._inside for record in self._outdated()), self.parts + self.gone)
        self.long_events = self.long_events_due()

    @classmethod
    def for_run(cls, request: Request) -> Plan:
        """A plan that also counts a commit whose writer was killed half way, and keeps its checks for the next."""
        store = ResultsStore(request.results)
        if not store.has_ranges():
            return cls(request)
        store.prepare()
        plan = cls(request)
        plan._receipts.save()
        return plan

    @property
    def block(self) -> np.timedelta64:
        return np.timedelta64(self.settings.run.block_hours, "h")

    def blocks(self, span: Span) -> list[Span]:
        """The whole blocks that hold the archive's part of `span`."""
        inside = span & self.held
        return inside.rounded_out(self.block).cut(self.block) if inside else []

    def affected_by(self, touched: Iterable[Span], done: Iterable[Span]) -> list[Span]:
        """Parts outside `done` whose stored answers rest on `touched` and are out of date.

        Left alone, they could hold a second copy of an event that late data has merged or moved.
        """
        near = union(touched)
        mending = bool(without([self._inside], (_span(r) for r in self._records if r.status != "failed")))
        unsettled = (
            _span(record) & self.held
            for record in self._records
            if overlaps(_read(record), near)
            and self._change(record) != "lost"
            and (self._change(record) == "changed" or (mending and not record.final and record.status != "failed"))
        )
        return _days(without(unsettled, done))

    def long_events_due(self) -> list[LongEvent]:
        """As the store has them now, each with only its days that are due."""
        stored = long_events(self.store.url, self._days_in_question)
        due = (replace(event, days=self._days_due(event.days)) for event in stored)
        return [event for event in due if event.days or self.may_go_on(event)]

    def may_go_on(self, event: LongEvent) -> bool:
        """It was still running where the data ended, and the range that is asked for has data after that."""
        return event.ongoing and bool(event.end + MICROSECOND < self._inside.end)

    def recorded(self, part: Span, *statuses: str) -> list[Span]:
        return union(_span(record) & part for record in self._records if record.status in statuses)

    def gone_by_now(self, part: Span) -> list[Span]:
        """Where in `part` data have gone since the plan was made."""
        if self.request.accept_loss:
            return []
        starts, ends = (self._rows[name].to_numpy() for name in ("start", "end"))
        records = stored_ranges(self._rows.filter((starts < part.end) & (ends > part.start)))
        return union(_span(r) & part for r in records if r.status != "no_data" and self._change_by_now(r) == "lost")

    @property
    def _inside(self) -> Span:
        return self.wanted & self.held

    def _joined_records(self) -> list[StoredRange]:
        """Neighbours that are alike, and known to need nothing, count as one: years of them cost what a day does."""
        rows, known = self._rows, self._receipts.known(self._rows)
        if not rows.num_rows:
            return []
        status = rows["status"].to_numpy()
        is_settled = rows["final"].to_numpy() & np.where(known == "lost", status == "audited", status != "failed")
        is_settled &= known != UNKNOWN
        is_settled[-1] = False  # the last is audited again when the archive has moved
        joins = is_settled[1:] & is_settled[:-1] & (known[1:] == known[:-1])
        for later, earlier in (("start", "end"), *((name, name) for name in ("status", "fingerprint", "archive"))):
            joins &= pc.equal(rows[later][1:], rows[earlier][:-1]).to_numpy()
        firsts = np.flatnonzero([True, *~joins])
        ends, read_starts, read_ends = (
            widest.reduceat(rows[name].to_numpy().astype("datetime64[ns]"), firsts)
            for name, widest in (("end", np.maximum), ("read_start", np.minimum), ("read_end", np.maximum))
        )
        records = [
            replace(record, end=ends[n], read_start=read_starts[n], read_end=read_ends[n])
            for n, record in enumerate(stored_ranges(rows.take(firsts)))
        ]
        self._changes |= {(_read(r), r.revision): one for r, one in zip(records, known[firsts], strict=True) if one}
        return records

    def _days_in_question(self, days: pa.Table) -> pa.Table:
        """Those that may be due, and the lost ones after them, which keep them from being so."""
        known, starts = self._receipts.known(days), days["start"].to_numpy()
        if self.request.redo != "nothing" or self.request.accept_loss:
            return days
        may_be_due = (known == UNKNOWN) | ((known == "none") & ~days["final"].to_numpy())
        is_later = starts >= starts[may_be_due].min() if may_be_due.any() else may_be_due
        return days.filter(may_be_due | (is_later & (known == "lost")))

    def _reasons(self) -> dict[str, list[Span]]:
        records = [record for record in self._records if _span(record) & self._inside]
        redo = self.request.redo
        claims = {
            "new": without([self._inside], map(_span, records)),
            "failed, or next to a failure": [_span(r) for r in records if r.status == "failed" or not r.final],
            "late data, here or nearby": [_span(record) for record in records if self._change(record) != "none"],
            "other settings or an older method": [_span(r) for r in self._outdated()] if redo != "nothing" else [],
            "asked for": [self._inside] if redo == "all" else [],
            "the archive moved": [_span(record) for record in records[-1:]] if self._archive_moved() else [],
        }
        due: dict[str, list[Span]] = {}
        taken: list[Span] = []
        for reason, spans in claims.items():
            due[reason] = without((span & self._inside for span in spans), taken + self.gone)
            taken += due[reason]
        due["shares events with what is due"] = union(self.affected_by(taken, taken))
        return {reason: spans for reason, spans in due.items() if spans}

    def _days_due(self, days: list[EventDay]) -> list[EventDay]:
        """Every day after one that is due is rated again, so none before a loss can be."""
        due, redo, fingerprint = [], self.request.redo, self.settings.fingerprint()
        for day in reversed([day for day in days if day.read_end > self.wanted.start]):
            if (change := self._change(day)) == "lost" and not self.request.accept_loss:
                break
            is_asked = redo == "all" or (redo == "outdated" and day.fingerprint != fingerprint)
            if _read(day) & self.wanted and (is_asked or change != "none" or not day.final):
                due.append(day)
        return due[::-1]

    def _gone(self) -> list[Span]:
        if self.request.accept_loss:
            return []
        return union(span for span, record in self._asked_records() if self._change(record) == "lost")

    def _removed(self) -> list[Span]:
        """Where a removal drew the archive's edge in. A receipt of format 1 cannot tell that from a loss."""
        beyond = ((span, r) for span, r in self._asked_records() if span & self.held != span and r.status != "no_data")
        return [span for span, r in beyond if self._change(r) == "changed" and Receipt.parse(r.revision).held]

    def _asked_records(self) -> list[tuple[Span, StoredRange]]:
        """Results outlive their data, so this looks beyond the archive's edges unless the request sets its own."""
        if not self._records:
            return []
        asked = Span(
            self._records[0].start if self.request.start is None else self.wanted.start,
            self._records[-1].end if self.request.end is None else self.wanted.end,
        )
        return [(span, record) for record in self._records if (span := _span(record) & asked)]

    def _change(self, record: StoredRange | EventDay) -> Change:
        if (key := (_read(record), record.revision)) not in self._changes:
            self._changes[key] = self._receipts.check(record.revision, _read(record))
        is_empty = isinstance(record, StoredRange) and record.status == "no_data"  # it has no results to keep
        return "changed" if self._changes[key] == "lost" and is_empty else self._changes[key]

    def _change_by_now(self, record: StoredRange | EventDay) -> Change:
        return self.archive.change_since(record.revision, *_read(record).bounds)

    def _outdated(self) -> list[StoredRange]:
        fingerprint = self.settings.fingerprint()
        return [record for record in self._records if record.fingerprint != fingerprint]

    def _archive_moved(self) -> bool:
        """Another archive's events would replace this one's, so a new URL needs the user's word."""
        known = {record.archive for record in self._records}
        if not known or self.archive_url in known:
            return False
        if self.request.archive_moved:
            return True
        remedy = "Give each archive its own --results, or add --archive-moved if it is the same archive."
        raise InputError(self.store.url, f"it holds the results of {max(known)}, not of {self.archive_url}", remedy)


def _wanted(request: Request, held: Span) -> Span:
    """Events start on whole microseconds, so rounding both ends up keeps each on its side of the cut."""
    start, end = (
        None if time is None else ceiling(instant(time), MICROSECOND) for time in (request.start, request.end)
    )
    if request.accept_loss and (start is None or end is None):
        raise InputError("--accept-loss", "it would replace results for good", "Limit it with --start and --end.")
    wanted = Span(held.start if start is None else start, held.end if end is None else end)
    if not wanted and start is not None and end is not None:
        raise InputError(wanted, "the range's end is not after its start", "Give an --end after --start.")
    if not wanted and request.redo == "all":  # to catch up on a range that has no data yet is no mistake
        raise InputError("the range", "it lies beyond the archive's edge", f"The archive holds {held}.")
    return wanted


def _days(spans: Iterable[Span]) -> list[Span]:
    return [part for span in union(spans) for part in span.cut(DAY)]


def _span(record: StoredRange) -> Span:
    return Span(record.start, record.end)


def _read(record: StoredRange | EventDay) -> Span:
    return Span(record.read_start, record.read_end)
