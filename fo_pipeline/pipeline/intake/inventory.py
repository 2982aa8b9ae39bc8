"""What an export or an archive holds: terminals, units, rate, span and gaps, how much is usable, and what is wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from fo_pipeline import storage
from fo_pipeline.archive.foreign.reader import ForeignArchive, understand_store
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import MANIFEST_KEY, stored_manifest
from fo_pipeline.archive.own.reader import OwnArchive
from fo_pipeline.channels.feed import FeedMeasurements, Terminal, note_changes_of_clock
from fo_pipeline.channels.frame_clock import FrameClock, FrameRange, true_runs
from fo_pipeline.channels.keeping.kept import KeptLayouts
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.template import mapping_text
from fo_pipeline.channels.understanding import Understanding
from fo_pipeline.errors import InputError
from fo_pipeline.events import WiringFault
from fo_pipeline.location.wiring.stretch import wiring_at
from fo_pipeline.quality.circuits import UnsoundCircuit, joined
from fo_pipeline.quality.screen import unsound_in
from fo_pipeline.quality.usability import Usability, usability_of
from fo_pipeline.readers.exports import Parsed, column_names, find_exports, parse, parse_all
from fo_pipeline.readers.files import is_zarr
from fo_pipeline.readers.recordings import joined_feed, note_clashes
from fo_pipeline.readers.spool import Spool
from fo_pipeline.recording import MEASURED
from fo_pipeline.settings import QualitySettings
from fo_pipeline.spans import merged, subtracted

_MAX_VALUES_READ = 500_000_000  # of an archive: a few seconds' worth
_WINDOW_VALUES = 10_000_000


@dataclass(kw_only=True)
class Inventory:
    """A gap is a stretch in which no terminal has a measurement. What was too costly to find out is None."""

    layout: str
    clock: FrameClock
    span: FrameRange
    terminals: Sequence[Terminal]
    units: dict[str, str]
    gaps: list[FrameRange] | None = None
    present: dict[str, np.ndarray] | None = None  # by variable: frames with a value, for each terminal
    usability: Usability | None = None
    wiring: tuple[WiringFault, ...] = ()
    unsound: tuple[UnsoundCircuit, ...] = ()
    notes: Notes = field(default_factory=Notes)
    understandings: Sequence[Understanding] = ()  # of each export, or of someone else's store


def take_inventory(paths: Sequence[str], mapping: Mapping, mapping_out: Path | None = None) -> Inventory:
    """Of exports, or of one archive. A mapping file is written before anything in doubt is refused."""

    def write(understandings: Sequence[Understanding], unread: Sequence[str] = ()) -> None:
        if mapping_out:
            storage.write_bytes(mapping_out, mapping_text(understandings, mapping, unread).encode())

    if len(paths) > 1 or not _is_archive(paths[0]):
        mapping = mapping.keeping(KeptLayouts())
        with Spool() as spool:
            if not mapping_out:
                return _of_exports(parse_all(paths, mapping, spool), mapping)
            parsed, faults, unread = _parse_each(paths, mapping, spool)
            if parsed or unread:
                write([one.understanding for one in parsed], unread)
            if faults:
                raise faults[0]
            return _of_exports(parsed, mapping)
    objects = Objects(paths[0])
    if (content := stored_manifest(objects)) is not None:
        if mapping_out:
            raise InputError(paths[0], "an archive that ingest made needs no mapping", "Leave --write-mapping out.")
        inventory = _of_archive(OwnArchive(objects, content))
        if mapping != Mapping():
            inventory.notes.warn("the mapping and options are not used: they apply as files are ingested")
        return inventory
    if mapping_out:
        write([understand_store(objects, mapping, Notes())])
    return _of_archive(ForeignArchive(objects, mapping))


def _is_archive(place: str) -> bool:
    if "://" not in place:
        return is_zarr(Path(place).expanduser())
    return any(map(Objects(place).exists, ("zarr.json", ".zgroup", MANIFEST_KEY)))


def _parse_each(
    paths: Sequence[str], mapping: Mapping, spool: Spool
) -> tuple[list[Parsed], list[InputError], list[str]]:
    """What can be parsed; and of the rest, the faults and the names of the columns."""
    parsed, faults, unread = [], [], []
    for export in find_exports(paths):
        if isinstance(export, InputError):
            faults.append(export)
            continue
        try:
            parsed.append(parse(export, mapping, spool))
        except InputError as error:
            faults.append(error)
            unread += column_names(export, mapping)
    return parsed, faults, unread


def _of_exports(parsed: Sequence[Parsed], mapping: Mapping) -> Inventory:
    feed, layout = joined_feed(parsed), ", ".join(dict.fromkeys(one.layout for one in parsed))
    clock = feed.clock_at(mapping.rate)
    result = Inventory(layout=layout, clock=clock, span=feed.extent(clock), terminals=feed.terminals, units=feed.units)
    _count(result, feed.windows(clock), lambda span: feed.recording(clock, span))
    result.understandings = [one.understanding for one in parsed]
    for one in parsed:
        result.notes.include(one.notes)
    note_changes_of_clock(feed, clock, result.notes)
    note_clashes(feed.conflicts + sum(one.clashes() for one in parsed), result.notes)
    result.wiring = wiring_at(FeedMeasurements(feed, clock), clock.time(result.span[1])).faults
    return result


def _of_archive(archive: OwnArchive | ForeignArchive) -> Inventory:
    if isinstance(archive, OwnArchive):
        manifest = archive.manifest
        layout, clock, terminals, units = "fo-pipeline archive", manifest.clock, manifest.terminals, manifest.units
        span, written, notes = manifest.span, archive.written_spans(), Notes()
    else:
        layout, clock, terminals, units = "Zarr store", archive.clock, archive.feed.terminals, archive.feed.units
        span, written, notes = archive.feed.extent(clock), archive.feed.spans(clock), archive.notes
    result = Inventory(layout=layout, clock=clock, span=span, terminals=terminals, units=units, notes=notes)
    result.understandings = () if isinstance(archive, OwnArchive) else archive.understandings
    result.wiring = wiring_at(archive, archive.end).faults
    width = len(terminals) * len(units)
    size = max(9000, _WINDOW_VALUES // width)
    if sum(stop - first for first, stop in written) * width <= _MAX_VALUES_READ:
        windows = [
            (edge, min(edge + size, stop)) for first, stop in merged(written, 9000) for edge in range(first, stop, size)
        ]
        _count(result, windows, lambda window: archive.read(*map(clock.time, window)))
        return result
    latest = archive.read(clock.time(max(span[0], span[1] - size)), archive.end)
    result.unsound = tuple(unsound_in(latest, clock.rate))
    notes.fact(f"only the last {latest.sizes['time'] / clock.rate:,.0f} s were checked for dead and swapped circuits")
    if isinstance(archive, OwnArchive):
        result.gaps = subtracted([span], written)
        notes.fact("it is too large to read through: only gaps of whole seconds are listed")
    else:
        notes.fact("it is too large to read through: an audit records its availability")
    return result


def _count(inventory: Inventory, windows: Iterable[FrameRange], read: Callable[[FrameRange], xr.Dataset]) -> None:
    present = {name: np.zeros(len(inventory.terminals), np.int64) for name in inventory.units}
    covered: list[FrameRange] = []
    unsound: list[UnsoundCircuit] = []
    usability = Usability.absent(len(inventory.terminals), 0)
    for window in windows:
        anything, recording = np.zeros(window[1] - window[0], bool), read(window)
        usability += usability_of(recording, inventory.clock.rate, QualitySettings().bridge_s)
        unsound += unsound_in(recording, inventory.clock.rate)
        for name, array in recording.data_vars.items():
            known = ~np.isnan(array.values)
            present[str(name)] += known.sum(axis=1)
            anything |= known.any(axis=0) & (name in MEASURED)
        covered += true_runs(anything, window[0])
    inventory.present, inventory.gaps = present, subtracted([inventory.span], covered)
    inventory.unsound = joined(unsound)
    unread = inventory.span[1] - inventory.span[0] - usability.frames
    inventory.usability = usability + Usability.absent(len(inventory.terminals), unread)
