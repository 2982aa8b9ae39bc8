from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import ArchiveUrl
from fo_pipeline.errors import InputError


def remove(
    archive: ArchiveUrl,
    start: Annotated[str, typer.Option(metavar="TIME", help="ISO 8601; UTC unless it names a zone.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="The first moment that is kept.")],
    terminal: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this terminal; may be repeated.  [default: all]")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count the values, and change nothing.")] = False,
) -> None:
    """Remove wrongly ingested values from an archive, for good.

    The next audit redoes that time.
    """
    from fo_pipeline.archive.own import removing
    from fo_pipeline.channels.notes import counted
    from fo_pipeline.spans import Span
    from fo_pipeline.times import instant

    if not (span := Span(instant(start), instant(end))):
        raise InputError(span, "the range's end is not after its start", "Give an --end after --start.")
    values = counted(removing.remove(archive, span, terminal or (), dry_run=dry_run), "value")
    print(f"Would remove {values} from {span}." if dry_run else f"Removed {values} from {span}.")
