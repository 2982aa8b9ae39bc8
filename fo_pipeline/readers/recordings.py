"""Exports as one recording in memory."""

from __future__ import annotations

import os
from collections.abc import Sequence

import xarray as xr

from fo_pipeline.channels.feed import Feed, note_changes_of_clock
from fo_pipeline.channels.keeping.kept import KeptLayouts
from fo_pipeline.channels.limits import MAX_RECORDING_BYTES
from fo_pipeline.channels.mapping import DateOrder, Mapping, load_mapping
from fo_pipeline.channels.notes import Notes, counted, log_notes
from fo_pipeline.channels.terminals import with_far_ends
from fo_pipeline.errors import InputError
from fo_pipeline.readers.exports import Parsed, Paths, parse_all
from fo_pipeline.readers.spool import Spool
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
    terminal: str | None = None,
) -> xr.Dataset:
    """Read historian exports as one recording.

    What is assumed or set aside is logged as a warning. The other arguments win over the `mapping` file.

    Args:
        path: A file, a folder, a glob, or a list of them; on disk or at `s3://`.
        mapping: A TOML file that says what the data do not; `fo-pipeline inspect --write-mapping` writes one.
        start: The time of the first row, for a file that has no date.
        timezone: That of stamps that name none, such as "America/Chicago".
        date_order: "dmy", "mdy" or "ymd", where the dates do not settle it.
        units: By variable, such as `{"vm": "kV"}`.
        nominal_hz: 50 or 60, for a frequency that is given as a deviation or per unit.
        rate: Frames a second to resample to.
        encoding: Of text files that are not UTF-8 or UTF-16.
        terminal: The name of a PMU whose columns give none, in place of the file's.

    Returns:
        A dataset over (terminal, time), in float32, with NaN for a missing sample. Times are UTC. The units are kV
        phase to ground, degrees, Hz, A, MW and Mvar, or per unit where the export is.

    Raises:
        InputError: A file cannot be read, is ambiguous, or is too large for memory. The message gives the remedy.

    Example:
        >>> import fo_pipeline as fo
        >>> recording = fo.read("fo-demo/sample.csv")
        >>> recording["vm"].dims, recording["vm"].attrs["units"]
        (('terminal', 'time'), 'kV')
    """
    options = {"start": start, "timezone": timezone, "date_order": date_order, "units": units, "terminal": terminal}
    return read_mapped(path, load_mapping(mapping, nominal_hz=nominal_hz, rate=rate, encoding=encoding, **options))


def read_mapped(paths: Paths, mapping: Mapping) -> xr.Dataset:
    with Spool() as spool:
        parsed = parse_all(paths, mapping.keeping(KeptLayouts()), spool)
        feed, notes = joined_feed(parsed), Notes()
        clock = feed.clock_at(mapping.rate)
        note_changes_of_clock(feed, clock, notes)
        span = feed.extent(clock)
        if (size := (span[1] - span[0]) * (4 * len(feed.terminals) * len(feed.units) + 40)) > MAX_RECORDING_BYTES:
            cause = f"from {clock.time(span[0]).astype('M8[s]')} to {clock.time(span[1]).astype('M8[s]')} it would take"
            raise InputError(feed.where, f"{cause} {size / 2**30:,.0f} GiB of memory", "Use `ingest` and `audit`.")
        recording = feed.recording(clock, span)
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
