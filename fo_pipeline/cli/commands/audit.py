from __future__ import annotations

from contextlib import nullcontext
from typing import Annotated

import typer

from fo_pipeline.cli.auditing import ArchiveMoved, Redo, Scheduler, Workers, auditing, run_with_progress
from fo_pipeline.cli.options import (
    ArchiveUrl,
    End,
    MappingFile,
    MethodName,
    ResultsUrl,
    SettingsFile,
    SitesFile,
    SolverName,
    Start,
)


def audit(
    archive: ArchiveUrl,
    results: ResultsUrl,
    start: Start = None,
    end: End = None,
    redo: Redo = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    mapping: MappingFile = None,
    settings: SettingsFile = None,
    sites: SitesFile = None,
    method: MethodName = None,
    solver: SolverName = None,
    archive_moved: ArchiveMoved = False,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Replace the range's results even where data behind them are gone.")
    ] = False,
) -> None:
    """Find and locate the events in an archive, and store them.

    With no range it catches up on all that is new, late or failed. With --start or --end it reads that range afresh
    and replaces its results. For a long range that should resume after a stop, use `backfill`.
    """
    with auditing():
        from fo_pipeline.pipeline.plan import Request
        from fo_pipeline.settings import load_settings

        flags = {"sites": sites, "method": method, "solver": solver, "run.workers": workers}
        run_with_progress(
            Request(
                archive=archive,
                results=results,
                settings=load_settings(settings, flags),
                start=start,
                end=end,
                redo="all" if start or end else "outdated" if redo else "nothing",
                mapping=mapping,
                scheduler=scheduler,
                archive_moved=archive_moved,
                accept_loss=accept_loss,
            )
        )


def backfill(
    archive: ArchiveUrl,
    results: ResultsUrl,
    start: Start = None,
    end: End = None,
    plan: Annotated[bool, typer.Option("--plan", help="Show what is due and why, and change nothing.")] = False,
    redo: Redo = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    mapping: MappingFile = None,
    settings: SettingsFile = None,
    sites: SitesFile = None,
    method: MethodName = None,
    solver: SolverName = None,
    archive_moved: ArchiveMoved = False,
) -> None:
    """Audit a long range, committing a day at a time.

    It skips what is up to date, so the same command resumes a run that stopped. It may run beside the nightly audit.
    """
    with nullcontext() if plan else auditing():
        from fo_pipeline.pipeline.plan import Plan, Request
        from fo_pipeline.settings import load_settings

        flags = {"sites": sites, "method": method, "solver": solver, "run.workers": workers}
        request = Request(
            archive=archive,
            results=results,
            settings=load_settings(settings, flags),
            start=start,
            end=end,
            redo="outdated" if redo else "nothing",
            mapping=mapping,
            scheduler=scheduler,
            archive_moved=archive_moved,
        )
        if plan:
            from fo_pipeline.pipeline.summary import plan_sentences

            print("\n".join(plan_sentences(Plan(request))))
        else:
            run_with_progress(request)
