"""Instants. Inside the product they are UTC `datetime64[ns]`; users get aware datetimes."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fo_pipeline.errors import InputError

TimeLike = np.datetime64 | datetime | str
SECOND = np.timedelta64(1_000_000_000, "ns")
LONGEST_PAUSE = 300 * SECOND  # across which an event or an alarm is still one


def instant(value: TimeLike, zone: tzinfo = UTC) -> np.datetime64:
    """Read an ISO 8601 text, a datetime or a datetime64. The last is UTC; the others, if zoneless, are in `zone`.

    >>> str(instant("2026-03-01T01:00+01:00"))
    '2026-03-01T00:00:00.000000000'
    """
    try:
        stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
        if isinstance(value, int | float) or pd.isna(stamp):
            raise ValueError(value)
        if stamp.tzinfo is None and zone is not UTC and not isinstance(value, np.datetime64):
            stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return stamp.as_unit("ns").to_datetime64()
    except (ValueError, TypeError, OverflowError):
        raise InputError(repr(value), "not a time", "Write it as ISO 8601, such as 2026-03-01T06:00:00Z.") from None


def zone_named(name: str | None) -> tzinfo:
    try:
        return UTC if name in (None, "UTC") else ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(repr(name), "not a time zone", "Give a name such as America/New_York or UTC.") from None


def aware(value: np.datetime64) -> datetime:
    """The same instant as an aware UTC datetime, to the nearest microsecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=(nanoseconds(value) + 500) // 1000)


def nanoseconds(value: np.datetime64) -> int:
    """Nanoseconds since 1970."""
    return int(value.astype("datetime64[ns]").astype(np.int64))


def duration(seconds: float) -> np.timedelta64:
    return np.timedelta64(round(seconds * 1e9), "ns")


def seconds_between(earlier: np.datetime64, later: np.datetime64) -> float:
    return float((later - earlier) / SECOND)
