"""For every second, the commit that last changed its data: one small file a day."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.archive.own.manifest import FOLDER, Manifest
from fo_pipeline.channels.frame_clock import NS, FrameClock, FrameRange

DAY_S = 86_400
Days = Callable[[int], np.ndarray | None]  # the marks of a day


def under_way(serial: int) -> int:
    """The mark of a second that is being written. It is odd, and stays if the writer is killed."""
    return 2 * serial - 1


def finished(serial: int) -> int:
    return 2 * serial


def read_day(objects: Objects, day: int) -> np.ndarray | None:
    """None if the day's file is absent or damaged, which says nothing of whether the day has data."""
    return codec.decode_derived(objects.get(key(day)), "<u4")


def stored_days(objects: Objects) -> list[int]:
    names = (name for name in objects.names(f"{FOLDER}/changes") if re.fullmatch(r"\d{4}-\d\d-\d\d", name))
    return [int(np.datetime64(name, "D").astype(int)) for name in names]


def mark(objects: Objects, seconds: np.ndarray, value: int) -> None:
    for day in np.unique(seconds // DAY_S).tolist():
        version, marks = objects.version(key(day)), read_day(objects, day)
        marks = np.zeros(DAY_S, "<u4") if marks is None else marks
        marks[seconds[seconds // DAY_S == day] % DAY_S] = value
        objects.put(key(day), codec.encode(marks), version)


def marked(days: Days, first_s: int, stop_s: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Day by day, the seconds in a range that are marked as written, and their marks."""
    for day in range(first_s // DAY_S, -(-stop_s // DAY_S)):
        low = max(first_s - day * DAY_S, 0)
        if (marks := days(day)) is not None and len(written := np.flatnonzero(marks[low : stop_s - day * DAY_S]) + low):
            yield written + day * DAY_S, marks[written]


def seconds_of(clock: FrameClock, spans: Iterable[FrameRange]) -> np.ndarray:
    parts = [np.arange(clock.time_ns(first) // NS, clock.time_ns(stop - 1) // NS + 1) for first, stop in spans]
    return np.unique(np.concatenate([np.empty(0, np.int64), *parts]))


def has_unmarked_day(manifest: Manifest, days: Days, span: FrameRange) -> bool:
    """Whether there is room for chunks on a day whose marks are not to be had."""
    return any(days(day) is None and manifest.slotted_within(manifest.day_span(day)) for day in manifest.days(span))


def revision(manifest: Manifest, days: Days, first_ns: int, stop_ns: int) -> str:
    digest, empty = hashlib.sha256(f"{manifest.identity} {first_ns} {stop_ns}".encode()), True
    for seconds, marks in marked(days, first_ns // NS, -(-stop_ns // NS)):
        # A reader cannot vouch for commits that came after it opened the archive.
        digest.update(seconds.tobytes() + np.where(marks > finished(manifest.serial), 0, marks).tobytes())
        empty = False
    span = manifest.clock.frame_from(first_ns), manifest.clock.frame_from(stop_ns)
    return NO_DATA if empty and not has_unmarked_day(manifest, days, span) else digest.hexdigest()[:16]


def key(day: int) -> str:
    return f"{FOLDER}/changes/{np.datetime64(day, 'D')}"
