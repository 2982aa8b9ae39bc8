"""`fo-pipeline ingest`."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from fo_pipeline.cli import EXIT_BAD_INPUT, EXIT_FAILED, reading
from fo_pipeline.cli.auditing import Scheduler, Workers
from fo_pipeline.cli.options import ArchiveUrl, MappingFile

if TYPE_CHECKING:
    from fo_pipeline.pipeline.intake.ingest import IngestOutcome

log = logging.getLogger(__name__)


def ingest(
    files: reading.Exports,
    archive: ArchiveUrl,
    mapping: MappingFile = None,
    start: reading.FileStart = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    units: reading.Units = None,
    nominal_hz: reading.NominalHz = None,
    rate: reading.Rate = None,
    encoding: reading.Encoding = None,
    terminal: reading.TerminalName = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Let these files win where values conflict.")] = False,
    wait: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for another writer.")] = 600,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Add exports to an archive, creating it if need be. It is safe to repeat, in any order.

    A file that cannot be read does not stop the rest. The exit code is then 1, or 2 if none could be read.
    """
    from rich.console import Console
    from rich.progress import track

    from fo_pipeline.channels.notes import counted
    from fo_pipeline.pipeline.intake.ingest import ingest as ingest_exports
    from fo_pipeline.readers.exports import find_exports
    from fo_pipeline.settings import load_settings

    options = {"start": start, "timezone": timezone, "date_order": date_order, "encoding": encoding}
    rules = reading.mapping_from(mapping, units=units, nominal_hz=nominal_hz, rate=rate, terminal=terminal, **options)
    exports, console = find_exports(files), Console(stderr=True)
    if len(exports) == 1 and isinstance(exports[0], Exception):
        raise exports[0]
    run = load_settings(overrides={"run.workers": workers}).run
    outcomes = ingest_exports(
        exports, archive, rules, overwrite=overwrite, wait_s=wait, settings=run, scheduler=scheduler
    )
    shown = track(outcomes, "Ingesting", len(exports), console=console, transient=True, disable=not console.is_terminal)
    done = _reported(shown)
    stored = [outcome.written for outcome in done if not outcome.error]
    added, conflicting = sum(one.added for one in stored), sum(one.conflicting for one in stored)
    conflicts = f", {conflicting:,} in conflict" if conflicting else ""
    print(f"Ingested {len(stored):,} of {counted(len(done), 'export')}: {counted(added, 'new value')}{conflicts}.")
    if len(stored) < len(done):
        raise typer.Exit(EXIT_FAILED if stored else EXIT_BAD_INPUT)


def _reported(outcomes: Iterable[IngestOutcome]) -> list[IngestOutcome]:
    """Log errors as they come, and at the end each warning once, however many files it is true of."""
    from fo_pipeline.channels.notes import log_notes

    done = []
    try:
        for outcome in outcomes:
            done.append(outcome)
            if outcome.error:
                log.error("%s", outcome.error)
    finally:
        log_notes([(outcome.where, outcome.notes) for outcome in done])
    return done
