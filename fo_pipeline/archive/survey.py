"""What an export or an archive holds: terminals, units, rate, span and gaps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from fo_pipeline import storage
from fo_pipeline.archive.foreign import ForeignArchive, understand_store
from fo_pipeline.archive.manifest import MANIFEST_KEY
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import OwnArchive
from fo_pipeline.errors import InputError
from fo_pipeline.readers.channels import Understanding
from fo_pipeline.readers.exports import Parsed, parse_all
from fo_pipeline.readers.feed import Terminal, note_changes_of_grid
from fo_pipeline.readers.grid import Grid, Span, merged, true_runs
from fo_pipeline.readers.items import is_zarr
from fo_pipeline.readers.mapping import Mapping
from fo_pipeline.readers.notes import Notes
from fo_pipeline.readers.recordings import joined_feed, note_clashes
from fo_pipeline.readers.spool import Spool
from fo_pipeline.readers.template import mapping_text
from fo_pipeline.recording import MEASURED

_MAX_VALUES_READ = 500_000_000  # of an archive: a few seconds' worth
_WINDOW_VALUES = 10_000_000


@dataclass(kw_only=True)
class Survey:
    """A gap is a stretch in which no terminal has a measurement. What was too costly to find out is None."""

    layout: str
    grid: Grid
    span: Span
    terminals: Sequence[Terminal]
    units: dict[str, str]
    gaps: list[Span] | None = None
    present: dict[str, np.ndarray] | None = None  # by variable: frames with a value, for each terminal
    notes: Notes = field(default_factory=Notes)


def survey(paths: Sequence[str], mapping: Mapping, mapping_out: Path | None = None) -> Survey:
    """Of exports, or of one archive. A mapping file is written before anything in doubt is refused."""

    def write(understandings: Sequence[Understanding]) -> None:
        if mapping_out:
            storage.write_bytes(mapping_out, mapping_text(understandings, mapping).encode())

    if len(paths) > 1 or not ("://" in paths[0] or is_zarr(Path(paths[0]).expanduser())):
        with Spool() as spool:
            parsed = parse_all(paths, mapping, spool)
            write([one.understanding for one in parsed])
            return _survey_exports(parsed, mapping)
    objects = Objects(paths[0])
    if (content := objects.get(MANIFEST_KEY)) is not None:
        if mapping_out:
            raise InputError(paths[0], "an archive that ingest made needs no mapping", "Leave --write-mapping out.")
        return _survey_archive(OwnArchive(objects, content))
    if mapping_out:
        write([understand_store(objects, mapping, Notes())])
    return _survey_archive(ForeignArchive(objects, mapping))


def _survey_exports(parsed: Sequence[Parsed], mapping: Mapping) -> Survey:
    feed, layout = joined_feed(parsed), ", ".join(dict.fromkeys(one.layout for one in parsed))
    grid = feed.grid_at(mapping.rate)
    result = Survey(layout=layout, grid=grid, span=feed.extent(grid), terminals=feed.terminals, units=feed.units)
    _count(result, feed.windows(grid), lambda span: feed.recording(grid, span))
    for one in parsed:
        result.notes.include(one.notes)
    note_changes_of_grid(feed, grid, result.notes)
    note_clashes(feed.conflicts + sum(one.clashes() for one in parsed), result.notes)
    return result


def _survey_archive(archive: OwnArchive | ForeignArchive) -> Survey:
    if isinstance(archive, OwnArchive):
        manifest = archive.manifest
        layout, grid, terminals, units = "fo-pipeline archive", manifest.grid, manifest.terminals, manifest.units
        span, written, notes = manifest.span, archive.written_spans(), Notes()
    else:
        layout, grid, terminals, units = "Zarr store", archive.grid, archive.feed.terminals, archive.feed.units
        span, written, notes = archive.feed.extent(grid), archive.feed.spans(grid), archive.notes
    result = Survey(layout=layout, grid=grid, span=span, terminals=terminals, units=units, notes=notes)
    width = len(terminals) * len(units)
    if sum(stop - first for first, stop in written) * width <= _MAX_VALUES_READ:
        size = max(9000, _WINDOW_VALUES // width)
        windows = [
            (edge, min(edge + size, stop)) for first, stop in merged(written, 9000) for edge in range(first, stop, size)
        ]
        _count(result, windows, lambda window: archive.read(*map(grid.time, window)))
    elif isinstance(archive, OwnArchive):
        result.gaps = _between(span, written)
        notes.fact("it is too large to read through: only gaps of whole seconds are listed")
    else:
        notes.fact("it is too large to read through: an audit records its availability")
    return result


def _count(survey: Survey, windows: Iterable[Span], read: Callable[[Span], xr.Dataset]) -> None:
    present = {name: np.zeros(len(survey.terminals), np.int64) for name in survey.units}
    covered: list[Span] = []
    for window in windows:
        anything = np.zeros(window[1] - window[0], bool)
        for name, array in read(window).data_vars.items():
            known = ~np.isnan(array.values)
            present[str(name)] += known.sum(axis=1)
            anything |= known.any(axis=0) & (name in MEASURED)
        covered += true_runs(anything, window[0])
    survey.present, survey.gaps = present, _between(survey.span, covered)


def _between(span: Span, covered: list[Span]) -> list[Span]:
    edges = [span[0], *(edge for run in merged(covered) for edge in run), span[1]]
    return [(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True) if first < stop]
