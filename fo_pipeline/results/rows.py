"""Events, alarms and modes as plain rows, the same in the store and in JSON."""

from __future__ import annotations

import io
import threading
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline.band_rms.alarm import Alarm
from fo_pipeline.events import Candidate, CoursePoint, Event, FurtherSource, Mode, Participation
from fo_pipeline.results.schema import ALARMS, CANDIDATES, EVENTS
from fo_pipeline.results.storing import exhibits

OUTLINE = (
    *("event_id", "start", "end", "frequency_hz", "amplitude", "amplitude_unit", "harmonics", "ongoing", "standing"),
    *("course", "severity", "severe_from", "confidence", "verdict", "summary", "method", "candidates"),
    "further_sources",
)

_PARSING = threading.Lock()  # NumPy reads a header with Python's parser, which in 3.11 fails under two threads at once


def event_row(event: Event) -> dict[str, Any]:
    """The answer alone, in the order of the table's columns."""
    named = event.candidates and event.verdict != "inconclusive"
    row = {field.name: plain(getattr(event, field.name)) for field in fields(event) if field.repr}
    row["duration_s"] = (event.end - event.start).total_seconds()
    row["site"] = event.candidates[0].site if named else None
    return {name: row[name] for name in EVENTS.columns if name in row}


def stored_only_columns(event: Event) -> dict[str, Any]:
    """What reports and resemblances are made from."""
    if event.exhibits is None:
        return {"signature": event.signature}
    drawn = {"exhibits": exhibits.pack(event.exhibits), "largest_swing_site": event.exhibits.largest_swing_site}
    return drawn | {"signature": event.signature}


def outline_of(row: Mapping[str, Any]) -> Event:
    """An event with the columns of `OUTLINE`, and without its evidence. What an older format lacks is empty or None."""
    nested: dict[str, Any] = {
        "harmonics": tuple(row["harmonics"]),
        "course": tuple(CoursePoint(**point) for point in row["course"] or ()),
        "candidates": tuple(Candidate(**one | {"evidence": ()}) for one in row["candidates"]),
        "further_sources": tuple(FurtherSource(**source) for source in row["further_sources"] or ()),
        "standing": bool(row["standing"]),
    }
    return Event(**{name: row[name] for name in OUTLINE} | nested)


def alarm_row(alarm: Alarm) -> dict[str, Any]:
    """In the order of the table's columns."""
    row = plain(alarm) | {"duration_s": (alarm.end - alarm.start).total_seconds(), "site": alarm.sites[0].site}
    return {name: row[name] for name in ALARMS.columns if name in row}


def packed(array: np.ndarray) -> bytes:
    np.save(content := io.BytesIO(), array, allow_pickle=False)
    return content.getvalue()


def unpacked(content: bytes) -> np.ndarray:
    with _PARSING:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def mode_of(row: dict[str, Any]) -> Mode:
    sites = tuple(Participation(**site) for site in row["sites"])
    return replace(Mode(**row), sites=sites, start=row["start"].astimezone(UTC), end=row["end"].astimezone(UTC))


def candidate_rows(events: pa.Table) -> pa.Table:
    """One row for each candidate that is nested in `events`."""
    nested = events["candidates"].combine_chunks()
    owners = events.select(["event_id", "start"]).take(pc.list_parent_indices(nested))
    return pa.table([*owners.columns, *nested.flatten().flatten()], schema=CANDIDATES.schema)


def plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if hasattr(value, "__dataclass_fields__"):
        return {name: plain(item) for name, item in vars(value).items()}
    return value
