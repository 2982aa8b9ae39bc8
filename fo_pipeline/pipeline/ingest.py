"""Ingest: exports into an archive, one at a time, so that a bad one does not stop the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from fo_pipeline.archive.own.writer import DEFAULT_WAIT_S, Writer, Written, writing
from fo_pipeline.channels.feed import commonest_clock, note_changes_of_clock
from fo_pipeline.channels.frame_clock import FrameClock
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.exports import Export, Parsed, parse
from fo_pipeline.readers.recordings import note_clashes
from fo_pipeline.readers.spool import Spool
from fo_pipeline.storage import Url

_VOTERS, _VOTER_BYTES = 24, 2**27


@dataclass
class IngestOutcome:
    """What became of one export. If it has an `error`, none of it was stored."""

    where: str
    written: Written = field(default_factory=Written)
    notes: Notes = field(default_factory=Notes)
    error: InputError | None = None


def ingest(
    exports: Sequence[Export | InputError],
    archive: Url,
    mapping: Mapping,
    *,
    overwrite: bool = False,
    wait_s: float = DEFAULT_WAIT_S,
) -> Iterator[IngestOutcome]:
    """Add each export to the archive, creating it if need be. The archive is held until the last outcome is taken."""
    with writing(archive, wait_s=wait_s) as writer:
        if writer.manifest and mapping.rate and mapping.rate != (rate := writer.manifest.clock.rate):
            raise InputError(
                archive, f"it has {rate:g} frames a second for good", "Leave --rate out, or start another."
            )
        clock = writer.manifest.clock if writer.manifest else None if mapping.rate else _voted_clock(exports, mapping)
        for export in exports:
            try:
                if isinstance(export, InputError):
                    raise export
                with Spool() as spool:
                    outcome = _add(writer, parse(export, mapping, spool), clock, mapping, overwrite)
            except InputError as error:
                outcome = IngestOutcome(error.where, error=error)
            yield outcome


def _voted_clock(exports: Sequence[Export | InputError], mapping: Mapping) -> FrameClock | None:
    """A new archive takes the rate of most terminals, so that it does not depend on which file comes first."""
    readable = sorted((export for export in exports if isinstance(export, Export)), key=lambda export: export.path)
    votes, spent = [], 0
    for export in readable[:: 1 + len(readable) // _VOTERS] if len(readable) > 1 else ():
        if (spent := spent + sum(item.size for item in export.items.values())) > _VOTER_BYTES:
            break
        with Spool() as spool, suppress(InputError):
            votes += [(c.terminal, c.series.clock) for c in parse(export, mapping, spool).feed.channels]
    return commonest_clock(votes) if votes else None


def _add(writer: Writer, parsed: Parsed, clock: FrameClock | None, mapping: Mapping, overwrite: bool) -> IngestOutcome:
    feed, notes = parsed.feed, parsed.notes
    written = writer.add(feed, clock=clock or feed.clock_at(mapping.rate), overwrite=overwrite)
    assert writer.manifest is not None
    note_changes_of_clock(feed, writer.manifest.clock, notes)
    note_clashes(feed.conflicts + parsed.clashes(), notes)
    sites = {terminal.name: terminal.site for terminal in writer.manifest.terminals}
    if moved := next((one for one in feed.terminals if one.site not in (one.name, sites[one.name])), None):
        notes.warn(f"{moved.name!r} is at site {moved.site!r} here, and stays at {sites[moved.name]!r} in the archive")
    if written.conflicting:
        outcome = "they are replaced" if overwrite else "the archive's are kept, unless you give --overwrite"
        notes.warn(f"{counted(written.conflicting, 'value')} in conflict: {written.first_conflict}; {outcome}")
    return IngestOutcome(str(feed.where), written, notes)
