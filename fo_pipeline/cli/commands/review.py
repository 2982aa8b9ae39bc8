from __future__ import annotations

import getpass
from typing import Annotated, Literal

import typer

from fo_pipeline.cli.options import ResultsUrl
from fo_pipeline.cli.printing import print_answers


def review(
    event_id: Annotated[str, typer.Argument(metavar="EVENT", help="The id that `events` shows.")],
    status: Annotated[
        Literal["confirmed", "corrected", "false", "cleared"],
        typer.Argument(metavar="MARK", help="confirmed, corrected (with --site), false, or cleared to withdraw it."),
    ],
    results: ResultsUrl,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The true source, for a correction.")] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why; shown with the event.")] = "",
    reviewer: Annotated[str | None, typer.Option(metavar="NAME", help="Who says so.  [default: your login]")] = None,
) -> None:
    """Mark an event as confirmed, corrected or false.

    The newest mark stands, and it survives reruns and backfills.
    """
    from fo_pipeline.results.reviews import mark

    answer = mark(results, event_id, status, site=site, note=note, reviewer=reviewer or _login())
    print_answers([answer], "table")


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
