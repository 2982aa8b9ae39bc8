"""Stored alarms, chosen by time, site and frequency."""

from __future__ import annotations

from typing import Any

from fo_pipeline.band_rms.raising import LOOKAHEAD
from fo_pipeline.errors import InputError
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, OpenPeriod
from fo_pipeline.times import SECOND

# In DuckDB's SQL. What was still running when it was last audited counts as running on: an alarm for as long
# as one can last.
RUNNING = f"({IN_RANGE} OR ongoing AND coalesce(start < $2, true))"
RUNNING_ALARM = f"({IN_RANGE} OR {RUNNING} AND coalesce(start + to_seconds({LOOKAHEAD / SECOND}) > $1, true))"


def starting_alarms(
    lake: Lake,
    bounds: OpenPeriod,
    *,
    unexplained: bool = False,
    site: str | None = None,
    min_hz: float | None = None,
    max_hz: float | None = None,
) -> list[dict[str, Any]]:
    """Those that start in the period, in order. `site` is any of those that see an alarm most."""
    if min_hz is not None and max_hz is not None and min_hz > max_hz:
        raise InputError("the frequencies", f"{min_hz} Hz is above {max_hz} Hz", "Swap them.")
    tests = {
        "start >= ?": bounds[0],
        "start < ?": bounds[1],
        "list_contains([one.site FOR one IN sites], ?)": site,
        "frequency_hz >= ?": min_hz,
        "frequency_hz <= ?": max_hz,
    }
    given = {test: value for test, value in tests.items() if value is not None}
    where = " AND ".join([*given, "event_id IS NULL" if unexplained else "true"])
    return lake.rows(f"FROM alarms WHERE {where} ORDER BY start, alarm_id", list(given.values()))


def running_alarms(lake: Lake, bounds: OpenPeriod) -> list[dict[str, Any]]:
    """Those that keep the period from being quiet. The one that went furthest over its limit comes first."""
    return lake.rows(f"FROM alarms WHERE {RUNNING_ALARM} ORDER BY times_limit DESC, start", bounds)
