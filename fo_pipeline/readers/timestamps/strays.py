"""Set aside stamps that are far from all others, so that they do not stretch the time axis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.timestamps.zones import HOUR_NS
from fo_pipeline.spans import merged

_STRAY_ROWS = 30  # so few rows, hours from all others, have a wrong stamp
_STRAY_HOURS = 5 * 8766  # and so have any number that are this far off
_HOURS_TO_1990 = 20 * 8766


def set_strays_aside(streams: Sequence[Stream], notes: Notes) -> None:
    hours = [_rows_by_hour(stream) for stream in streams]
    everything: Counter[int] = sum(hours, Counter())
    groups = [range(*span) for span in merged(((hour, hour + 1) for hour in everything), _STRAY_HOURS)]
    home = max(groups, key=lambda g: (g[-1] > _HOURS_TO_1990, sum(everything[hour] for hour in g)), default=range(0))
    count, example = 0, 0
    for stream, rows in zip(streams, hours, strict=True):
        few = min(_STRAY_ROWS, sum(number for hour, number in rows.items() if hour in home) // 4)
        clusters = (range(*span) for span in merged(((hour, hour + 1) for hour in rows), 1))
        stray = [hour for c in clusters if c[0] not in home or sum(rows[hour] for hour in c) <= few for hour in c]
        for record in stream.records if stray else ():
            times = record.times()
            if (off := np.isin(times // HOUR_NS, stray)).any():
                count, example = count + int(off.sum()), int(times[off][0])
                record.set_times(np.where(off, NO_TIME, times))
    if count:
        when = np.datetime_as_string(np.datetime64(example, "ns"), "s")
        notes.warn(f"{counted(count, 'row')} set aside for a stamp far from all others, such as {when}")


def _rows_by_hour(stream: Stream) -> Counter[int]:
    rows: Counter[int] = Counter()
    for times in stream.all_times():
        hours, counts = np.unique(times[times != NO_TIME] // HOUR_NS, return_counts=True)
        rows.update(dict(zip(hours.tolist(), counts.tolist(), strict=True)))
    return rows
