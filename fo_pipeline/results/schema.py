"""The Delta tables of a results store. docs/tables.md says what each column means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

# 2 added `modes`, and the columns of `events` from `course` on. 3 added the tables after `modes`, and the columns
# `severe_from`, `alarms_watched`, `loud` and `unsound`.
FORMAT_VERSION = 3

TEXT, REAL, WHOLE, FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
TIME = pa.timestamp("us", "UTC")


def _list_of(**fields: pa.DataType) -> pa.DataType:
    return pa.list_(pa.struct(fields))


@dataclass(frozen=True)
class ResultsTable:
    name: str
    columns: Mapping[str, pa.DataType]
    keys: tuple[str, ...]  # the log keeps statistics of these only, so that it stays small and files can be skipped

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(self.columns)

    def of(self, rows: list[dict]) -> pa.Table:
        return pa.Table.from_pylist(rows, self.schema)

    def completed(self, rows: pa.Table) -> pa.Table:
        """Rows of an older format, with nulls in the columns that it lacked."""
        return pa.concat_tables([self.of([]), rows], promote_options="default")


_MADE_BY = {"settings": TEXT, "fingerprint": TEXT, "product_version": TEXT, "archive": TEXT, "mapping": TEXT}
_CANDIDATE = {
    "rank": WHOLE,
    "site": TEXT,
    "probability": REAL,
    "area": TEXT,
    "evidence": _list_of(method=TEXT, rank=WHOLE, score=REAL, note=TEXT),
}
_MODE = {
    "start": TIME,
    "end": TIME,
    "frequency_hz": REAL,
    "damping_ratio": REAL,
    "frequency_error_hz": REAL,
    "damping_error": REAL,
    "estimated_from": TEXT,
    "sites": _list_of(site=TEXT, share=REAL),
}
_UNSOUND = {"terminal": TEXT, "site": TEXT, "fault": TEXT, "start": TIME, "end": TIME}

EVENTS = ResultsTable(
    "events",
    {
        "event_id": TEXT,
        "start": TIME,
        "end": TIME,
        "duration_s": REAL,
        "frequency_hz": REAL,
        "amplitude": REAL,
        "amplitude_unit": TEXT,
        "verdict": TEXT,
        "site": TEXT,
        "beyond_terminal": TEXT,
        "confidence": REAL,
        "summary": TEXT,
        "control_hint": TEXT,
        "method": TEXT,
        "onset_seen": FLAG,
        "ongoing": FLAG,
        "harmonics": pa.list_(WHOLE),
        "candidates": _list_of(**_CANDIDATE),
        "area_probabilities": pa.map_(TEXT, REAL),
        "silent_methods": pa.map_(TEXT, TEXT),
        "channels": _list_of(terminal=TEXT, site=TEXT, variable=TEXT, amplitude=REAL, unit=TEXT, snr_db=REAL),
        "energy_flow": _list_of(terminal=TEXT, site=TEXT, toward=TEXT, flow=REAL),
        "left_out": _list_of(terminal=TEXT, variable=TEXT, reason=TEXT, share=REAL),
        "largest_swing_site": TEXT,
        "exhibits": _list_of(
            kind=TEXT,
            title=TEXT,
            unit=TEXT,
            rows=pa.list_(TEXT),
            first_s=REAL,
            step_s=REAL,
            centres=pa.list_(REAL),
            scales=pa.list_(REAL),
            levels=pa.binary(),
        ),
        **_MADE_BY,
        "course": _list_of(seconds=REAL, frequency_hz=REAL, amplitude=REAL),
        "severity": TEXT,
        "standing": FLAG,
        "resonant_mode_hz": REAL,
        "resonant_mode_damping": REAL,
        "alias_of_hz": REAL,
        "further_sources": _list_of(site=TEXT, beyond_terminal=TEXT, confidence=REAL, seen_from_s=REAL),
        "wiring": _list_of(terminal=TEXT, fault=TEXT, corrected=FLAG),
        "signature": pa.map_(TEXT, REAL),
        "severe_from": TIME,
    },
    keys=("event_id", "end", "start"),
)
MODES = ResultsTable("modes", {**_MODE, **_MADE_BY}, ("start",))
CANDIDATES = ResultsTable(
    "candidates", {"event_id": TEXT, "event_start": TIME, **_CANDIDATE}, ("event_id", "event_start")
)
RANGES = ResultsTable(
    "ranges",
    {
        "start": TIME,
        "end": TIME,
        "status": TEXT,
        "error": TEXT,
        "ongoing": FLAG,
        "final": FLAG,
        "read_start": TIME,
        "read_end": TIME,
        "revision": TEXT,
        **_MADE_BY,
        "alarms_watched": FLAG,
    },
    keys=("start", "end"),
)
AVAILABILITY = ResultsTable(
    "availability",
    {
        "day": pa.date32(),
        "terminal": TEXT,
        "frames": WHOLE,
        "usable_frames": WHOLE,
        "share": REAL,
        "pieces": _list_of(start=TIME, end=TIME, frames=WHOLE, usable_frames=WHOLE, estimated=FLAG),
    },
    keys=("day",),
)
SITES = ResultsTable("sites", {"site": TEXT, "area": TEXT, "latitude": REAL, "longitude": REAL}, ("site",))
REVIEWS = ResultsTable(
    "reviews",
    {
        "number": WHOLE,
        "reviewed_at": TIME,
        "event_id": TEXT,
        "event_start": TIME,
        "event_end": TIME,
        "frequency_hz": REAL,
        "tolerance_hz": REAL,
        "status": TEXT,
        "site": TEXT,
        "beyond_terminal": TEXT,
        "note": TEXT,
        "reviewer": TEXT,
    },
    keys=("number",),
)
SCANS = ResultsTable(
    "scans",
    {
        "start": TIME,
        "end": TIME,
        "key": TEXT,
        "frames": WHOLE,
        "usable_frames": pa.map_(TEXT, WHOLE),
        "hits": pa.binary(),
        "modes": _list_of(**_MODE),
        "lost_frames": pa.map_(TEXT, WHOLE),
        "loud": pa.binary(),
        "unsound": _list_of(**_UNSOUND),
    },
    keys=("start", "end"),
)
JOURNAL = ResultsTable("journal", {"part": TEXT, "content": pa.binary()}, ("part",))
ALARMS = ResultsTable(
    "alarms",
    {
        "alarm_id": TEXT,
        "start": TIME,
        "end": TIME,
        "duration_s": REAL,
        "band": TEXT,
        "frequency_hz": REAL,
        "peak": REAL,
        "peak_unit": TEXT,
        "peak_time": TIME,
        "times_limit": REAL,
        "site": TEXT,
        "sites": _list_of(site=TEXT, terminal=TEXT, variable=TEXT, peak=REAL, unit=TEXT, times_limit=REAL),
        "site_count": WHOLE,
        "event_id": TEXT,
        "ongoing": FLAG,
        "standing": FLAG,
        "stretches": pa.binary(),
        **_MADE_BY,
    },
    keys=("end", "start"),
)
LOUD_HOURS = ResultsTable(
    "loud_hours",
    {
        "start": TIME,
        "end": TIME,
        "site": TEXT,
        "terminal": TEXT,
        "variable": TEXT,
        "band": TEXT,
        "frequency_hz": REAL,
        "peak": REAL,
        "usual": REAL,
        "unit": TEXT,
        "times_limit": REAL,
    },
    keys=("start",),
)
UNSOUND_HOURS = ResultsTable("unsound_hours", _UNSOUND, ("start",))
EVENT_DAYS = ResultsTable(
    "event_days",
    {
        "event_id": TEXT,
        "event_start": TIME,
        "start": TIME,
        "read_start": TIME,
        "read_end": TIME,
        "revision": TEXT,
        "final": FLAG,
        "fingerprint": TEXT,
        "before": TEXT,
    },
    keys=("start", "event_start"),
)
ESCALATIONS = ResultsTable("escalations", {"event_id": TEXT, "told": FLAG}, ("event_id",))

# Tables are created and migrated in this order, so a store that has the last is complete and of this format, and a
# table that is absent though a later one is there has been lost.
TABLES = (
    *(EVENTS, CANDIDATES, RANGES, AVAILABILITY, SITES, REVIEWS, SCANS, JOURNAL, MODES),
    *(ALARMS, LOUD_HOURS, UNSOUND_HOURS, EVENT_DAYS, ESCALATIONS),
)
PUBLIC_TABLES = tuple(table for table in TABLES if table not in (SCANS, JOURNAL, EVENT_DAYS, ESCALATIONS))

# Not a table: how the journal holds the new state of events that began before the time that is audited.
_MOVING = ("end", "duration_s", "ongoing", "standing", "amplitude", "amplitude_unit", "course", "severity")
CARRIED_ON = ResultsTable(
    "carried_on",
    {name: EVENTS.columns[name] for name in ("event_id", *_MOVING, "severe_from", "summary", "further_sources")}
    | {"since": TIME},
    keys=(),
)
