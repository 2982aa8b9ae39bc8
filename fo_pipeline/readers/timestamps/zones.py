"""From the file's clock to UTC: dates that are left out, time zones, and daylight saving."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS
from fo_pipeline.channels.mapping import Mapping, fixed_offset_ns, wall_clock
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.timestamps.dates import stamp_in_name

DEFAULT_START = datetime(2000, 1, 1, tzinfo=UTC)
HOUR_NS = 3600 * NS
_NO_ZONE = "its times name no zone, and are read as UTC; give --timezone if they are local"
_OFFSET_REMEDY = "Give --timezone as the offset then in force, such as -05:00."


def start_elapsed(where: object, streams: Sequence[Stream], name: str, mapping: Mapping, notes: Notes) -> None:
    """Date seconds that count from the `start` option, from the stamp in the file's name, or from 2000."""
    named = stamp_in_name(name)
    if mapping.start:
        start = pd.Timestamp(mapping.start)
    elif named and named[1]:
        start = pd.Timestamp(named[0])
        notes.fact(f"its seconds count from {start}, the stamp in its name")
        if not mapping.timezone:
            notes.warn(_NO_ZONE)
    else:
        start = pd.Timestamp(DEFAULT_START)
        notes.warn("it has no date, and is put at 2000-01-01 UTC; give --start for its real time")
    if start.tzinfo is None and pd.isna(start := start.tz_localize(mapping.zone or UTC, "NaT", "NaT")):
        raise InputError(where, "its start falls in a change of daylight saving", _OFFSET_REMEDY)
    shift(streams, start.as_unit("ns").value)


def date_times_of_day(streams: Sequence[Stream], name: str, mapping: Mapping, notes: Notes) -> None:
    """Give a date to stamps that hold only the time of day, and step it at each midnight."""
    named = stamp_in_name(name)
    day = pd.Timestamp(mapping.start).to_pydatetime() if mapping.start else named[0] if named else DEFAULT_START
    if not mapping.start and not named:
        notes.warn("it has no date, and is put on 2000-01-01; give --start for its real date")
    for stream in streams:
        last = wall_clock(day) // DAY_NS * DAY_NS + int(stream.records[0].times()[0])
        for record in stream.records:
            steps = np.diff(record.times(), prepend=last % DAY_NS)
            times = last + np.cumsum((steps + DAY_NS // 2) % DAY_NS - DAY_NS // 2)
            record.set_times(times)
            last = int(times[-1])


def to_utc(where: object, streams: Sequence[Stream], zone: tzinfo | None, notes: Notes) -> None:
    """Turn wall-clock stamps into UTC. With no zone they are UTC already, unless they show that they are not."""
    if zone is None:
        for stream in streams:
            _refuse_clock_change(where, stream)
        notes.warn(_NO_ZONE)
    elif (offset := fixed_offset_ns(zone)) is not None:
        shift(streams, -offset)
    elif lost := sum(_localize(where, stream, zone) for stream in streams):
        notes.warn(f"{counted(lost, 'row')} set aside: daylight saving skips their time in {zone}, or leaves it open")


def shift(streams: Sequence[Stream], by_ns: int) -> None:
    for stream in streams if by_ns else ():
        for record in stream.records:
            record.set_times(record.times() + by_ns)


def _refuse_clock_change(where: object, stream: Stream) -> None:
    last = np.empty(0, np.int64)
    for times in stream.all_times():
        times, last = np.concatenate([last, times]), times[-1:]
        for landing in times[1:][np.abs(np.abs(np.diff(times)) - HOUR_NS) <= 2 * NS].tolist():
            moment = pd.Timestamp(landing).round("5s")
            if moment == moment.floor("h") and moment.day_of_week == 6 and moment.month in (3, 4, 9, 10, 11):
                cause = f"its clock jumps by an hour at {moment}, as local time does for daylight saving"
                raise InputError(where, cause, "Give --timezone, such as America/Chicago, or UTC if it is a gap.")


def _readings(times: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later instant that each stamp may mean; `NO_TIME` where the clock skipped it."""
    index = pd.DatetimeIndex(times.view("datetime64[ns]"))
    one, other = (index.tz_localize(zone, np.full(len(index), summer), "NaT").asi8 for summer in (True, False))
    return np.minimum(one, other), np.maximum(one, other)


def _localize(where: object, stream: Stream, zone: tzinfo) -> int:
    """Returns the number of rows that could not be placed."""
    turns, lost, seen = _turns(where, stream, zone), 0, 0
    for record in stream.records:
        earlier, later = _readings(record.times(), zone)
        twofold = np.flatnonzero(earlier != later)
        turn, seen = turns[seen : seen + len(twofold)], seen + len(twofold)
        earlier[twofold] = np.choose(turn, [earlier[twofold], later[twofold], NO_TIME])
        lost += int((earlier == NO_TIME).sum())
        record.set_times(earlier)
    return lost


def _turns(where: object, stream: Stream, zone: tzinfo) -> np.ndarray:
    """For each row in an hour that the clock shows twice: 0 the first time round, 1 the second, 2 if unknown."""
    parts, low, high = [], np.iinfo(np.int64).max, NO_TIME
    for times in stream.all_times():
        parts.append(times[np.not_equal(*_readings(times, zone))])
        low, high = min(low, int(times.min())), max(high, int(times.max()))
    stamps = np.concatenate(parts)
    turns = np.full(len(stamps), 2)
    for day in np.unique(stamps // DAY_NS):
        hour = stamps[(rows := stamps // DAY_NS == day)]
        steps = np.diff(hour)
        direction = -1 if len(steps) and np.median(steps) < 0 else 1
        setbacks = np.flatnonzero(steps * direction < -60 * NS)
        from_before, until_after = low < hour.min(), high > hour.max()
        if len(setbacks) == 1:
            turns[rows] = (np.arange(len(hour)) > setbacks[0]) == (direction > 0)
        elif not from_before and not until_after:
            raise InputError(where, f"all of it lies in the hour that {zone} goes through twice", _OFFSET_REMEDY)
        elif from_before != until_after and not len(setbacks):
            turns[rows] = until_after
    return turns
