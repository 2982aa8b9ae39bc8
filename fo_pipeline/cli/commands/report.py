from __future__ import annotations

from typing import Annotated

import typer

from fo_pipeline.cli.options import End, ResultsUrl, ShownZone, SitesFile, Start


def report(
    results: ResultsUrl,
    output: Annotated[str, typer.Option(metavar="URL", help="Where the pages go: a folder or s3://bucket/key.")],
    start: Start = None,
    end: End = None,
    sites: SitesFile = None,
    timezone: ShownZone = None,
) -> None:
    """Write an HTML report of the stored results.

    It needs no archive to write, and no server or network to read. Prints where its first page is.
    """
    from fo_pipeline.report import write_report
    from fo_pipeline.settings import read_sites

    print(write_report(results, output, start, end, sites=read_sites(sites) if sites else None, timezone=timezone))
