from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli import EXIT_FAILED
from fo_pipeline.cli.options import End, MappingFile, Start
from fo_pipeline.cli.printing import printable
from fo_pipeline.errors import InputError


def verify(
    archive: Annotated[str | None, typer.Option(metavar="URL", help="The archive to check.")] = None,
    results: Annotated[str | None, typer.Option(metavar="URL", help="The results store to check.")] = None,
    start: Start = None,
    end: End = None,
    mapping: MappingFile = None,
) -> None:
    """Check an archive and a results store, and mend them.

    It reads every file, and rebuilds what can be derived.
    --start and --end limit what is read of the archive. Run it while no audit runs.
    The exit code is 1 if a fault is left.
    """
    from fo_pipeline.pipeline.verify import verify as findings

    if not archive and not results:
        raise InputError("verify", "it was given nothing to check", "Give --archive, --results or both.")
    faults = 0
    for is_mended, text in findings(archive, results, mapping=mapping, start=start, end=end):
        print("mended:" if is_mended else "fault:", printable(text), flush=True)
        faults += not is_mended
    print(f"Faults left: {faults:,}." if faults else "No fault is left.")
    if faults:
        raise typer.Exit(EXIT_FAILED)
