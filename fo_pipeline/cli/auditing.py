"""What `audit`, `backfill`, `serve` and `demo` share: options, quiet logs, and a run with a progress bar."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fo_pipeline.pipeline.plan import Request
    from fo_pipeline.pipeline.progress import Progress
    from fo_pipeline.pipeline.summary import Summary
    from fo_pipeline.settings import Settings

Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler.  [default: local processes]"),
]
Workers = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Local worker processes.  [default: one a core]")
]
Redo = Annotated[bool, typer.Option("--redo", help="Also redo what other settings or an older method audited.")]
ArchiveMoved = Annotated[
    bool, typer.Option("--archive-moved", help="The results were made from this same archive, at another URL.")
]

_REFRESH_S = 0.25


@contextmanager
def auditing() -> Iterator[None]:
    """Enter it before importing the pipeline: an embedded Prefect server then starts while that loads and plans."""
    if not _is_verbose():  # a fault is told once, by us; Prefect's UI still gets its logs
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api

    with _tidy_on_sigterm(), prefect_api():
        yield


def audit_with_progress(archive: str, results: str, settings: Settings) -> Summary:
    """Audit all that is due, as `fo-pipeline audit` does."""
    from fo_pipeline.pipeline.plan import Request

    return run_with_progress(Request(archive=archive, results=results, settings=settings))


def run_with_progress(request: Request) -> Summary:
    """Within `auditing`. Show the progress, and then what was done, on standard error."""
    from fo_pipeline.pipeline.audit import run
    from fo_pipeline.pipeline.plan import Plan
    from fo_pipeline.pipeline.progress import Progress
    from fo_pipeline.pipeline.summary import AuditFailed

    for name in () if _is_verbose() else ("distributed", "distributed.client"):  # importing Dask has set them
        logging.getLogger(name).setLevel(logging.CRITICAL)
    plan = Plan.for_run(request)
    progress = Progress(plan)
    try:
        with _displayed(progress):
            summary = run(plan, progress)
    except AuditFailed as failed:
        _tell(failed.summary)
        raise
    _tell(summary)
    return summary


def _is_verbose() -> bool:
    return logging.getLogger("fo_pipeline").isEnabledFor(logging.INFO)


def _tell(summary: Summary) -> None:
    from fo_pipeline.cli.printing import printable

    for sentence in (*summary.sentences(), *summary.seen):
        print(printable(sentence), file=sys.stderr)


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    previous = signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _displayed(progress: Progress) -> Iterator[None]:
    finished = threading.Event()
    display = threading.Thread(target=_bar if sys.stderr.isatty() else _lines, args=(progress, finished), daemon=True)
    display.start()
    try:
        yield
    finally:
        finished.set()
        display.join()


def _bar(progress: Progress, finished: threading.Event) -> None:
    from rich import console
    from rich import progress as bars

    columns = ("Auditing", bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), "{task.description}")
    with bars.Progress(*columns, console=console.Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=1)
        while not finished.wait(_REFRESH_S):
            bar.update(task, completed=progress.fraction, description=str(progress), refresh=True)


def _lines(progress: Progress, finished: threading.Event) -> None:
    """For a log file: a line as parts are committed."""
    shown = 0
    while not finished.wait(_REFRESH_S):
        if shown < progress.parts_done < progress.parts:
            shown = progress.parts_done
            print(progress, file=sys.stderr, flush=True)
