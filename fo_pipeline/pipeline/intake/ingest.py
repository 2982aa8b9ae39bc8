"""Ingest: exports into an archive, in their order. A bad one does not stop the rest."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import Manifest
from fo_pipeline.archive.own.merging import Outline, Piece, Written
from fo_pipeline.archive.own.writer import DEFAULT_WAIT_S, Writer, writing
from fo_pipeline.channels.feed import Feed, commonest_clock, note_changes_of_clock
from fo_pipeline.channels.frame_clock import FrameClock, FrameRange
from fo_pipeline.channels.keeping.kept import FeedLayout
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.intake.access import anchored, telling_lack_of_access
from fo_pipeline.pipeline.intake.kept_layout import LayoutFile
from fo_pipeline.readers.exports import Export, Parsed, parse
from fo_pipeline.readers.recordings import note_clashes
from fo_pipeline.readers.spool import Spool
from fo_pipeline.settings import RunSettings
from fo_pipeline.storage import Url

if TYPE_CHECKING:
    from fo_pipeline.pipeline.on_dask.ingesting import OnCluster

Input = Export | Feed | InputError
Veto = Callable[[Input, Outline], None]  # raises InputError to keep an export out

_VOTERS, _VOTER_BYTES = 24, 2**27
_WORTH_A_CLUSTER_BYTES = 2**29  # starting one takes as long as parsing about half of this
_MOST_VALUES_HELD = 2**26  # by a worker, of one export; the client streams a larger one through its disk
_BATCH_EXPORTS, _BATCH_BYTES = 30, 2**27  # for each of the cluster's threads


@dataclass
class IngestOutcome:
    """What became of one export. If it has an `error`, none of it was stored."""

    where: str
    written: Written = field(default_factory=Written)
    notes: Notes = field(default_factory=Notes)
    error: InputError | None = None
    spans: list[FrameRange] = field(default_factory=list)


@dataclass(frozen=True)
class _Terms:
    mapping: Mapping
    overwrite: bool
    veto: Veto
    layouts: LayoutFile


def ingest(
    exports: Sequence[Input],
    archive: Url,
    mapping: Mapping,
    *,
    overwrite: bool = False,
    wait_s: float = DEFAULT_WAIT_S,
    settings: RunSettings | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    veto: Veto = lambda export, outline: None,
) -> Iterator[IngestOutcome]:
    """Add each export to the archive, creating it if need be. The archive is held until the last outcome is taken.

    Dask workers do the work if a scheduler or a number of workers is given, or if there is much to read.
    """
    settings = settings or RunSettings()
    with writing(archive, wait_s=wait_s) as writer, ExitStack() as stack:
        layouts = LayoutFile(Objects(archive), writer.manifest)
        terms = _Terms(mapping.keeping(layouts.kept), overwrite, veto, layouts)
        if writer.manifest and mapping.rate and mapping.rate != (rate := writer.manifest.clock.rate):
            raise InputError(
                archive, f"it has {rate:g} frames a second for good", "Leave --rate out, or start another."
            )
        clock = writer.manifest.clock if writer.manifest else None if mapping.rate else _voted_clock(exports, mapping)
        is_much = sum(map(_size, exports)) > _WORTH_A_CLUSTER_BYTES and len(exports) > 2 and (os.cpu_count() or 1) > 1
        has_files = any(isinstance(export, Export) for export in exports)
        on_workers = has_files and not in_process and (scheduler or settings.workers or is_much)
        for number, export in enumerate(exports):
            if on_workers and writer.manifest:  # the first export settles the clock
                workers = _workers(stack, scheduler, settings, len(exports) - number)
                yield from _add_on(workers, writer, exports[number:], terms)
                return
            yield _add_here(writer, export, clock, terms)


def _workers(stack: ExitStack, scheduler: str | None, settings: RunSettings, exports: int) -> OnCluster:
    from fo_pipeline.pipeline.on_dask.cluster import dask_cluster  # a few files need no Dask, which is slow to import
    from fo_pipeline.pipeline.on_dask.ingesting import OnCluster

    return OnCluster(stack.enter_context(dask_cluster(scheduler, settings, exports)))


def _size(export: Input) -> int:
    return sum(item.size for item in export.items.values()) if isinstance(export, Export) else 0


def _voted_clock(exports: Sequence[Input], mapping: Mapping) -> FrameClock | None:
    """A new archive takes the rate of most terminals, so that it does not depend on which file comes first."""
    readable = sorted((export for export in exports if isinstance(export, Export)), key=lambda export: str(export.path))
    votes, spent = [], 0
    for export in readable[:: 1 + len(readable) // _VOTERS] if len(readable) > 1 else ():
        if (spent := spent + _size(export)) > _VOTER_BYTES:
            break
        with Spool() as spool, suppress(InputError):
            votes += [(c.terminal, c.series.clock) for c in parse(export, mapping, spool).feed.channels]
    return commonest_clock(votes) if votes else None


def _add_here(writer: Writer, export: Input, clock: FrameClock | None, terms: _Terms) -> IngestOutcome:
    try:
        if isinstance(export, InputError):
            raise export
        with telling_lack_of_access(), Spool() as spool:
            feed, parsed = (
                (export, None) if isinstance(export, Feed) else ((one := parse(export, terms.mapping, spool)).feed, one)
            )
            clock = writer.manifest.clock if writer.manifest else clock or feed.clock_at(terms.mapping.rate)
            terms.veto(export, outline := Outline.of(feed, clock))
            terms.layouts.save()
            written = writer.add(feed, clock=clock, overwrite=terms.overwrite)
    except InputError as error:
        return IngestOutcome(error.where, error=error)
    assert writer.manifest is not None
    return _outcome(outline, _notes(feed, parsed, clock), written, writer.manifest, terms.overwrite)


def _add_on(workers: OnCluster, writer: Writer, exports: Sequence[Input], terms: _Terms) -> Iterator[IngestOutcome]:
    """Each batch is parsed while the one before it is written."""
    assert writer.manifest is not None
    clock, parsing = writer.manifest.clock, list[tuple[Input, Any, Any]]()
    for batch in _batches(exports, workers):
        started = list[tuple[Input, Any, Any]]()
        for export in batch:
            if isinstance(export, Export):
                task = workers.submit(read_export, anchored(export), terms.mapping, clock, later=True)
                started.append((export, workers.submit(_outline_of, task), task))
            else:
                started.append((export, None, None))
        yield from _write_batch(workers, writer, parsing, terms)
        parsing = started
    yield from _write_batch(workers, writer, parsing, terms)


def _batches(exports: Iterable[Input], workers: OnCluster) -> Iterator[list[Input]]:
    batch, size = list[Input](), 0
    for export in exports:
        batch.append(export)
        size, threads = size + _size(export), max(1, workers.cluster.threads())
        if len(batch) >= _BATCH_EXPORTS * threads or (size >= _BATCH_BYTES * threads and len(batch) >= threads):
            yield batch
            batch, size = [], 0
    yield batch


def _write_batch(
    workers: OnCluster, writer: Writer, batch: Sequence[tuple[Input, Any, Any]], terms: _Terms
) -> Iterator[IngestOutcome]:
    admitted: list[tuple[IngestOutcome, Outline, Any]] = []
    outcomes: list[IngestOutcome] = []

    def write() -> None:
        if admitted:
            terms.layouts.save()
            pieces = [(outline.spans, task) for _, outline, task in admitted]
            written = writer.write(pieces, "overwrite" if terms.overwrite else "keep", workers)
            assert writer.manifest is not None
            for (outcome, outline, _), some in zip(admitted, written, strict=True):
                outcome.written = _outcome(outline, outcome.notes, some, writer.manifest, terms.overwrite).written
        admitted.clear()

    for export, of_outline, task in batch:
        assert writer.manifest is not None
        try:
            if isinstance(export, InputError):
                raise export
            outline, notes, decided = workers.result(of_outline) if task else (None, None, None)
            # A recording is here already, a huge export is streamed, and a layout may have been decided meanwhile.
            if outline is None or notes is None or not terms.layouts.kept.keep(decided):
                write()
                outcomes.append(_add_here(writer, export, None, terms))
                continue
            terms.veto(export, outline)
            writer.admit(outline, writer.manifest.clock)
        except InputError as error:
            outcomes.append(IngestOutcome(error.where, error=error))
        else:
            outcomes.append(IngestOutcome(outline.where, notes=notes, spans=outline.spans))
            admitted.append((outcomes[-1], outline, task))
    write()
    yield from outcomes


@dataclass
class ReadExport:
    """One that is too large to hold has neither pieces nor notes."""

    outline: Outline
    notes: Notes | None = None
    pieces: list[Piece] = field(default_factory=list)
    decided: FeedLayout | None = None

    def __iter__(self) -> Iterator[Piece]:
        return iter(self.pieces)

    def __sizeof__(self) -> int:  # Dask places tasks by it
        return sum(values.nbytes for piece in self.pieces for values in piece.values.values())


def read_export(export: Export, mapping: Mapping, clock: FrameClock) -> ReadExport:
    with telling_lack_of_access(), Spool() as spool:
        parsed = parse(export, mapping, spool)
        outline = Outline.of(parsed.feed, clock)
        frames = sum(stop - first for first, stop in outline.spans)
        if frames * len(outline.terminals) * len(outline.units) > _MOST_VALUES_HELD:
            return ReadExport(outline)
        pieces = [Piece.of(parsed.feed, clock, span) for span in outline.spans]
        return ReadExport(outline, _notes(parsed.feed, parsed, clock), pieces, parsed.understanding.decided)


def _outline_of(export: ReadExport) -> tuple[Outline, Notes | None, FeedLayout | None]:
    return export.outline, export.notes, export.decided


def _notes(feed: Feed, parsed: Parsed | None, clock: FrameClock) -> Notes:
    """Once the values have been read."""
    notes = parsed.notes if parsed else Notes()
    note_changes_of_clock(feed, clock, notes)
    note_clashes(feed.conflicts + (parsed.clashes() if parsed else 0), notes)
    return notes


def _outcome(outline: Outline, notes: Notes, written: Written, manifest: Manifest, overwrite: bool) -> IngestOutcome:
    sites = {terminal.name: terminal.site for terminal in manifest.terminals}
    if moved := next((one for one in outline.terminals if one.site not in (one.name, sites[one.name])), None):
        notes.warn(f"{moved.name!r} is at site {moved.site!r} here, and stays at {sites[moved.name]!r} in the archive")
    if written.conflicting:
        outcome = "they are replaced" if overwrite else "the archive's are kept, unless you give --overwrite"
        notes.warn(f"{counted(written.conflicting, 'value')} in conflict: {written.first_conflict}; {outcome}")
    return IngestOutcome(outline.where, written, notes, spans=outline.spans)
