"""Usable frames per terminal and day. A day keeps its pieces, so that part of it can be audited again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import pyarrow as pa

from fo_pipeline.results.periods import Period
from fo_pipeline.results.schema import AVAILABILITY
from fo_pipeline.scanning import Scan
from fo_pipeline.spans import subtracted

Piece = dict[str, Any]


def from_scans(scans: Mapping[Period, Scan]) -> pa.Table:
    pieces = defaultdict(list)
    for (start, end), scan in scans.items():
        parts = list(_by_day((start, end))) if scan.frames else []
        for terminal, usable in scan.usable_frames.items():
            whole = {"start": start, "end": end, "frames": scan.frames, "usable_frames": usable, "estimated": False}
            for part in parts:
                pieces[part[0].date(), terminal].append(_cut(whole, part))
    return _table(pieces)


def updated(old: pa.Table, new: pa.Table, cleared: Sequence[Period]) -> pa.Table:
    """The rows of `old` without the time in `cleared`, joined with those of `new`."""
    pieces = defaultdict(list, {(row["day"], row["terminal"]): row["pieces"] for row in new.to_pylist()})
    for row in old.to_pylist():
        for piece in row["pieces"]:
            for part in subtracted([(piece["start"], piece["end"])], cleared):
                pieces[row["day"], row["terminal"]].append(_cut(piece, part))
    return _table(pieces)


def days_of(spans: Iterable[Period]) -> list[date]:
    return sorted({start.date() for span in spans for start, _ in _by_day(span)})


def _by_day(span: Period) -> Iterator[Period]:
    start, end = span
    while start < end:
        midnight = datetime.combine(start.date() + timedelta(days=1), time(), UTC)
        yield start, min(midnight, end)
        start = midnight


def _cut(piece: Piece, part: Period) -> Piece:
    """Part of a piece. Where in it the bad frames lay is not kept, so they are shared out evenly."""
    if part == (piece["start"], piece["end"]):
        return piece
    share = (part[1] - part[0]) / (piece["end"] - piece["start"])
    return {
        "start": part[0],
        "end": part[1],
        "frames": round(piece["frames"] * share),
        "usable_frames": round(piece["usable_frames"] * share),
        "estimated": piece["estimated"] or 0 < piece["usable_frames"] < piece["frames"],
    }


def _table(pieces: Mapping[tuple[date, str], list[Piece]]) -> pa.Table:
    rows = []
    for (day, terminal), parts in sorted(pieces.items()):
        frames, usable = (sum(part[name] for part in parts) for name in ("frames", "usable_frames"))
        if frames:
            counts = {"frames": frames, "usable_frames": usable, "share": usable / frames}
            rows.append({"day": day, "terminal": terminal, **counts, "pieces": sorted(parts, key=lambda p: p["start"])})
    return AVAILABILITY.of(rows)
