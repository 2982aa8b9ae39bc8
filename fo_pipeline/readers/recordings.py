"""Exports as one recording in memory."""

from __future__ import annotations

import os
from collections.abc import Sequence

import xarray as xr

from fo_pipeline.errors import InputError
from fo_pipeline.readers.exports import Parsed, Paths, parse_all
from fo_pipeline.readers.feed import Feed, note_changes_of_grid
from fo_pipeline.readers.limits import MAX_RECORDING_BYTES
from fo_pipeline.readers.mapping import DateOrder, Mapping, load_mapping
from fo_pipeline.readers.notes import Notes, counted, log_notes
from fo_pipeline.readers.spool import Spool
from fo_pipeline.readers.wiring import with_far_ends
from fo_pipeline.times import TimeLike


def read(
    path: Paths,
    *,
    mapping: str | os.PathLike[str] | None = None,
    start: TimeLike | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    units: dict[str, str] | None = None,
    nominal_hz: int | None = None,
    rate: float | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a file, a folder, a glob or a list of them as one recording, in float32 and base units.

    `start` dates a file that has no date; `timezone` is that of stamps that name none; `units` is such as
    `{"vm": "kV"}`; `nominal_hz` is for a frequency given as a deviation; `rate` resamples. These win over the
    `mapping` file. Whatever is assumed or set aside is logged as a warning, and what is ambiguous is refused.
    """
    options = {"start": start, "timezone": timezone, "date_order": date_order, "units": units}
    return read_mapped(path, load_mapping(mapping, nominal_hz=nominal_hz, rate=rate, encoding=encoding, **options))


def read_mapped(paths: Paths, mapping: Mapping) -> xr.Dataset:
    with Spool() as spool:
        parsed = parse_all(paths, mapping, spool)
        feed, notes = joined_feed(parsed), Notes()
        grid = feed.grid_at(mapping.rate)
        note_changes_of_grid(feed, grid, notes)
        span = feed.extent(grid)
        if (size := (span[1] - span[0]) * (4 * len(feed.terminals) * len(feed.units) + 40)) > MAX_RECORDING_BYTES:
            cause = f"from {grid.time(span[0]).astype('M8[s]')} to {grid.time(span[1]).astype('M8[s]')} it would take"
            raise InputError(feed.where, f"{cause} {size / 2**30:,.0f} GiB of memory", "Use `ingest` and `audit`.")
        recording = feed.recording(grid, span)
    note_clashes(feed.conflicts + sum(one.clashes() for one in parsed), notes)
    log_notes([*((one.feed.where, one.notes) for one in parsed), (feed.where, notes)])
    return recording


def joined_feed(parsed: Sequence[Parsed]) -> Feed:
    if not parsed:
        raise InputError("the paths", "none were given", "Name a file, a folder or a glob.")
    if len(feeds := [one.feed for one in parsed]) == 1:
        return feeds[0]
    where = f"{feeds[0].where} and {counted(len(feeds) - 1, 'other')}"
    joined = Feed(where, (t for feed in feeds for t in feed.terminals), [c for feed in feeds for c in feed.channels])
    joined.terminals = with_far_ends(joined.terminals)
    return joined


def note_clashes(count: int, notes: Notes) -> None:
    if count:
        notes.warn(f"{counted(count, 'value')} in conflict with another for the same time; the first is kept")
