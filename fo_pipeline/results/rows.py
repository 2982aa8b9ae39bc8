"""Events and modes as plain rows, the same in the store and in JSON."""

from __future__ import annotations

from dataclasses import fields, replace
from datetime import UTC
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline.events import Event, Mode, Participation
from fo_pipeline.results import exhibits
from fo_pipeline.results.schema import CANDIDATES, EVENTS


def event_row(event: Event) -> dict[str, Any]:
    """The answer alone, in the order of the table's columns."""
    named = event.candidates and event.verdict != "inconclusive"
    row = {field.name: _plain(getattr(event, field.name)) for field in fields(event) if field.repr}
    row["duration_s"] = (event.end - event.start).total_seconds()
    row["site"] = event.candidates[0].site if named else None
    return {name: row[name] for name in EVENTS.columns if name in row}


def stored_only_columns(event: Event) -> dict[str, Any]:
    """What reports and resemblances are made from."""
    if event.exhibits is None:
        return {"signature": event.signature}
    drawn = {"exhibits": exhibits.pack(event.exhibits), "largest_swing_site": event.exhibits.largest_swing_site}
    return drawn | {"signature": event.signature}


def mode_row(mode: Mode) -> dict[str, Any]:
    return _plain(mode)


def mode_of(row: dict[str, Any]) -> Mode:
    sites = tuple(Participation(**site) for site in row["sites"])
    return replace(Mode(**row), sites=sites, start=row["start"].astimezone(UTC), end=row["end"].astimezone(UTC))


def candidate_rows(events: pa.Table) -> pa.Table:
    """One row for each candidate that is nested in `events`."""
    nested = events["candidates"].combine_chunks()
    owners = events.select(["event_id", "start"]).take(pc.list_parent_indices(nested))
    return pa.table([*owners.columns, *nested.flatten().flatten()], schema=CANDIDATES.schema)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(item) for name, item in vars(value).items()}
    return value
