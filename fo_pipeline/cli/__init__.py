"""The `fo-pipeline` command."""

from __future__ import annotations

import atexit
import gc
import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from fo_pipeline import __version__
from fo_pipeline.errors import InputError, PipelineError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
_YOUNG_OBJECTS = 50_000  # between collections; at Python's 700 they take a quarter of the time to import
COMMANDS = (
    *("demo", "inspect", "ingest", "remove", "analyze", "audit", "backfill", "serve", "status", "compact"),
    *("verify", "events", "alarms", "report", "query", "export", "window", "review"),
)
_SHARED_MODULES = {"backfill": "audit", "export": "query"}  # each other command has a module of its own name


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _root(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log what is being done.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find forced oscillations in PMU data, and name their sources.

    Exit codes: 0 done; 1 some or all of the work failed; 2 bad input or options; 130 interrupted.
    """
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    logger = logging.getLogger("fo_pipeline")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO if verbose else logging.WARNING)


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"{__name__}.commands.{_SHARED_MODULES.get(name, name)}"), name))
    return app


def main() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # the last collection would take a second
    try:
        build_app()(prog_name="fo-pipeline")
    except (PipelineError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
