"""A leap second, in times that count seconds since 1970 and so go through one of them twice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.readers.spool import Stream


def set_leap_seconds_aside(streams: Sequence[Stream], notes: Notes) -> None:
    if count := sum(map(_set_aside, streams)):
        notes.warn(f"{counted(count, 'row')} in a leap second set aside, as the time axis has no room for one")


def _set_aside(stream: Stream) -> int:
    """Where 23:59:59 comes twice the second one is the leap second, and where 00:00:00 does, the first."""
    near = [(record, *_near_a_leap(record.times())) for record in stream.records]
    if not (near := [found for found in near if len(found[1])]):
        return 0
    offsets = np.concatenate([offsets for _, _, offsets in near])  # from midnight
    steps = np.diff(offsets)
    if len(setbacks := np.flatnonzero(steps < 0)) != 1 or not NS / 2 <= -steps[setbacks[0]] < NS:
        return 0
    is_second_pass = np.arange(len(offsets)) > setbacks[0]
    leaping = is_second_pass & (offsets < 0) if offsets[setbacks[0]] < 0 else ~is_second_pass & (offsets >= 0)
    for (record, rows, _), own in zip(near, np.split(leaping, np.cumsum([len(n[1]) for n in near])), strict=False):
        times = record.times()
        times[rows[own]] = NO_TIME
        record.set_times(times)
    return int(leaping.sum())


def _near_a_leap(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows within a second of the start of January or July, and how far from it they are."""
    rows = np.flatnonzero((times != NO_TIME) & ((times + NS) % DAY_NS < 2 * NS))
    days = ((times[rows] + NS) // DAY_NS).view("datetime64[D]")
    months = days.astype("datetime64[M]")
    rows = rows[(days == months) & (months.astype(np.int64) % 6 == 0)]
    return rows, (times[rows] + NS) % DAY_NS - NS
