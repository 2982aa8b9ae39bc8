from __future__ import annotations

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Annotated, Literal

import typer

from fo_pipeline.cli import EXIT_FAILED
from fo_pipeline.cli.options import ArchiveUrl, MappingFile, ResultsUrl, SettingsFile
from fo_pipeline.cli.printing import printable


def status(
    archive: ArchiveUrl,
    results: ResultsUrl,
    mapping: MappingFile = None,
    settings: SettingsFile = None,
    format: Annotated[Literal["text", "json", "prometheus"], typer.Option(help="How to print it.")] = "text",
) -> None:
    """Say whether the nightly audit is doing its job.

    It shows the last sound night, the age of the newest data, what is due or failed, refused files, silent terminals
    and posts owed, and changes nothing. The exit code is 1 if the last night was not sound, is overdue or never ran,
    or if a range has failed.
    """
    from fo_pipeline.pipeline.health.status import read_status
    from fo_pipeline.pipeline.health.status_formats import prometheus_lines, status_lines
    from fo_pipeline.pipeline.plan import Request
    from fo_pipeline.results.formats import jsonable
    from fo_pipeline.settings import load_settings

    request = Request(archive=archive, results=results, settings=load_settings(settings), mapping=mapping)
    found = read_status(request, datetime.now(UTC))
    if format == "json":
        print(json.dumps(jsonable(asdict(found)), indent=2))
    else:
        print("\n".join(prometheus_lines(found) if format == "prometheus" else map(printable, status_lines(found))))
    if not found.healthy:
        raise typer.Exit(EXIT_FAILED)
