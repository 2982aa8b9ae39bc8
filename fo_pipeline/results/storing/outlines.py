"""An index of the events, so that a query of some days need not open the files of all the others.

A table's files never change, so what it says of each stays true. A file that it lacks is read itself, and so an index
that is old, damaged or lost costs only time.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fo_pipeline import storage
from fo_pipeline.results.periods import OpenPeriod, within
from fo_pipeline.results.schema import EVENTS, FLAG, TEXT
from fo_pipeline.results.storing.compaction import checked_rows
from fo_pipeline.results.storing.delta import CHECKED_BYTES, GROUP_ROWS, Snapshot
from fo_pipeline.results.storing.seal import checksum, fetch
from fo_pipeline.spans import merged

FILE = "_outlines"
# What marks, resemblances and precedents take from events of any time. Only those near a review keep their signature.
COLUMNS = (
    *("event_id", "start", "end", "duration_s", "frequency_hz", "amplitude", "amplitude_unit"),
    *("site", "beyond_terminal", "ongoing", "signature"),
)
_SCHEMA = pa.schema({name: EVENTS.columns[name] for name in COLUMNS} | {"file": TEXT, "is_near_review": FLAG})
_RENEW_AT_FILES = 8  # so a query opens about as many as in a store's first week


@dataclass(frozen=True)
class Outlines:
    """Times are in microseconds since 1970."""

    files: dict[str, tuple[int, int, bool]] = field(default_factory=dict)  # first start, last end, and any `ongoing`
    reviewed: list[tuple[int, int]] = field(default_factory=list)  # when the reviewed events ran
    review_files: list[str] = field(default_factory=list)  # that this was taken from
    content: bytes = b""  # Parquet

    @classmethod
    def read(cls, results: str, events: Snapshot | None, reviews: Snapshot | None = None) -> Outlines:
        """Of the files that `events` has. With `reviews`, without those whose events were reviewed since."""
        digest, _, rest = (storage.read_bytes(storage.join(results, FILE)) or b"").partition(b"\n")
        if not events or digest != checksum(rest).encode():
            return cls()
        head, _, content = rest.partition(b"\n")
        stored, live = json.loads(head), events.files()
        files = {name: tuple(one) for name, one in stored["files"].items() if name in live}
        reviewed = list(map(tuple, stored["reviewed"]))
        if reviews and reviews.files().keys() - stored["review_files"]:
            new = set(_reviewed(reviews)).difference(reviewed)
            files = {name: one for name, one in files.items() if not any(a <= one[1] and one[0] <= b for a, b in new)}
        return cls(files, reviewed, stored["review_files"], content)

    def apart_from(self, period: OpenPeriod) -> list[str]:
        """The files in which no event ran in the period, or may have run on into it."""
        start, end = (None if edge is None else _microseconds(edge) for edge in period)
        return [
            name
            for name, (first, last, is_ongoing) in self.files.items()
            if (end is not None and first >= end) or (start is not None and last < start and not is_ongoing)
        ]

    def ongoing(self, events: Snapshot) -> str:
        """A Delta predicate for the events that were still running, by which it can pass over the other files."""
        extents = [one for name, one in events.extents().items() if name not in self.files or self.files[name][2]]
        if any(None in extent for extent in extents):
            return "ongoing"
        rounding = timedelta(seconds=1)
        return f"ongoing AND {within('start', merged((a - rounding, b + rounding) for a, b in extents))}"


def renew(results: str, events: Snapshot, reviews: Snapshot) -> None:
    """Once the files that it lacks are many or large."""
    old = Outlines.read(results, events, reviews)
    lacking = {name: size for name, size in events.files().items() if name not in old.files}
    if len(lacking) < _RENEW_AT_FILES and max(lacking.values(), default=0) <= CHECKED_BYTES:
        return
    files, reviewed, parts = dict(old.files), _reviewed(reviews), []
    if old.files:
        kept = pq.ParquetFile(pa.BufferReader(old.content)).read().cast(_SCHEMA)
        parts.append(kept.filter(pc.is_in(kept["file"], pa.array(list(old.files)))))
    for name, content in fetch(events.url, lacking):
        rows = checked_rows(events, name, content, COLUMNS)
        starts, ends = (rows[edge].cast(pa.int64()).to_numpy() for edge in ("start", "end"))
        files[name] = int(starts.min()), int(ends.max()), bool(pc.any(rows["ongoing"]).as_py())
        is_near = np.zeros(len(rows), bool)
        for first, last in reviewed:
            is_near |= (starts <= last) & (ends >= first)
        signatures = rows["signature"].take(pa.array(np.arange(len(rows)), mask=~is_near))
        parts.append(pa.table([*rows.columns[:-1], signatures, [name] * len(rows), is_near], schema=_SCHEMA))
    rows = pa.concat_tables(parts).sort_by("start")
    with pq.ParquetWriter(sink := pa.BufferOutputStream(), _SCHEMA, compression="zstd") as writer:
        for wanted in (True, False):  # in groups of their own, which a reader can skip
            writer.write_table(rows.filter(pc.equal(rows["is_near_review"], wanted)), GROUP_ROWS)
    head = json.dumps({"files": files, "reviewed": reviewed, "review_files": list(reviews.files())})
    rest = f"{head}\n".encode() + sink.getvalue().to_pybytes()
    storage.write_bytes(storage.join(results, FILE), f"{checksum(rest)}\n".encode() + rest)


def _reviewed(reviews: Snapshot) -> list[tuple[int, int]]:
    rows = reviews.read(columns=["event_start", "event_end"])
    return sorted(set(zip(*(column.cast(pa.int64()).to_pylist() for column in rows.columns), strict=True)))


def _microseconds(time: datetime) -> int:
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta.resolution
