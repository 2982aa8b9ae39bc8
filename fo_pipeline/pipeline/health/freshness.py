"""Whether data still arrive: for the archive as a whole, and for each terminal."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from fo_pipeline.pipeline.progress import spoken
from fo_pipeline.results import StoredRange
from fo_pipeline.results.schema import AVAILABILITY
from fo_pipeline.results.storing.delta import Tables, literal
from fo_pipeline.results.wording import moment
from fo_pipeline.spans import DAY, Span, without
from fo_pipeline.times import aware, seconds_between

_REMEMBERED = timedelta(days=30)  # a terminal that has been silent for longer counts as retired


def newest_data(held: Span, records: Sequence[StoredRange], now: np.datetime64) -> np.datetime64 | None:
    """The end of the newest data that are usable, or not yet audited.

    The archive's end would not do. Exports may hold only zeros, and one wrong clock can put it years ahead.
    """
    ends = [min(record.end, held.end) for record in records if record.status != "no_data" and record.start < now]
    if held.end <= now and without([held], [Span(held.start, record.end) for record in records[-1:]]):
        ends.append(held.end)
    return min(max(ends), now) if ends else None


def staleness(archive: str, newest: np.datetime64 | None, now: np.datetime64, stale_hours: float) -> str | None:
    """A sentence, if the data are stale."""
    if not stale_hours:
        return None
    if newest is None:
        return f"Stale data: {archive} holds no usable data from before now."
    if (hours := seconds_between(newest, now) / 3600) <= stale_hours:
        return None
    return f"Stale data: the newest usable data in {archive} end at {moment(aware(newest))} UTC, {spoken(hours)} old."


def silent_terminals(results: str, records: Sequence[StoredRange], now: np.datetime64) -> dict[str, date]:
    """Those with no usable frame since the start of the last whole day audited, and the last day on which each had."""
    ends = [min(record.end, now) for record in records if record.status == "audited" and record.start < now]
    if not ends or not (table := Tables(results).find(AVAILABILITY)):
        return {}
    whole_day = aware(max(ends) - DAY).date()
    days = f"day >= {literal(whole_day - _REMEMBERED)} AND day <= {literal(aware(now).date())}"
    rows = table.read(f"{days} AND usable_frames > 0", ["terminal", "day"])
    last = rows.group_by("terminal", use_threads=False).aggregate([("day", "max")]).sort_by("terminal")
    return {row["terminal"]: row["day_max"] for row in last.to_pylist() if row["day_max"] < whole_day}
