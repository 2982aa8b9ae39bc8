"""For every second, the commit that last changed its data: one small file a day."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.archive.own.manifest import FOLDER, Manifest
from fo_pipeline.channels.frame_clock import NS

DAY_S = 86_400


def under_way(serial: int) -> int:
    """The mark of a second that is being written. It is odd, and stays if the writer is killed."""
    return 2 * serial - 1


def finished(serial: int) -> int:
    return 2 * serial


def read_day(objects: Objects, day: int) -> np.ndarray:
    marks, content = np.zeros(DAY_S, "<u4"), objects.get(_key(day))
    return marks if content is None else codec.decode(content, marks, f"{objects.url}/{_key(day)}")


def mark(objects: Objects, seconds: np.ndarray, value: int) -> None:
    for day in np.unique(seconds // DAY_S).tolist():
        version = objects.version(_key(day))
        marks = read_day(objects, day)
        marks[seconds[seconds // DAY_S == day] % DAY_S] = value
        objects.put(_key(day), codec.encode(marks), version)


def marked(days: Callable[[int], np.ndarray], first_s: int, stop_s: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Day by day, the seconds in a range that were ever written, and their marks."""
    for day in range(first_s // DAY_S, -(-stop_s // DAY_S)):
        low = max(first_s - day * DAY_S, 0)
        marks = days(day)[low : stop_s - day * DAY_S]
        if len(written := np.flatnonzero(marks)):
            yield written + (day * DAY_S + low), marks[written]


def revision(manifest: Manifest, days: Callable[[int], np.ndarray], first_ns: int, stop_ns: int) -> str:
    digest, empty = hashlib.sha256(f"{manifest.identity} {first_ns} {stop_ns}".encode()), True
    for seconds, marks in marked(days, first_ns // NS, -(-stop_ns // NS)):
        # A reader cannot vouch for commits that came after it opened the archive.
        digest.update(seconds.tobytes() + np.where(marks > finished(manifest.serial), 0, marks).tobytes())
        empty = False
    return NO_DATA if empty else digest.hexdigest()[:16]


def _key(day: int) -> str:
    return f"{FOLDER}/changes/{np.datetime64(day, 'D')}"
