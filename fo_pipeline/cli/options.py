"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

ArchiveUrl = Annotated[str, typer.Option("--archive", metavar="URL", help="Zarr archive: a folder or s3://bucket/key.")]
ResultsUrl = Annotated[
    str, typer.Option("--results", metavar="URL", help="Results store: a folder or s3://bucket/key.")
]
Start = Annotated[str | None, typer.Option("--start", metavar="TIME", help="From this ISO time; UTC if no zone.")]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Up to this ISO time; UTC if no zone.")]
ShownZone = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="ZONE", help="Show times, and read --start and --end, in this zone: America/Chicago."
    ),
]
MappingFile = Annotated[
    Path | None, typer.Option("--mapping", metavar="FILE", help="TOML that describes the data; `inspect` writes one.")
]
SettingsFile = Annotated[Path | None, typer.Option("--settings", metavar="FILE", help="TOML file of settings.")]
SitesFile = Annotated[
    Path | None, typer.Option("--sites", metavar="FILE", help="CSV of site, area, latitude and longitude.")
]
MethodName = Annotated[
    Literal["fused", "paper"] | None, typer.Option("--method", help="How to locate sources.  [default: fused]")
]
SolverName = Annotated[
    Literal["fast", "exact_alm"] | None, typer.Option("--solver", help="RPCA solver.  [default: fast]")
]
MinSeverity = Annotated[
    Literal["minor", "moderate", "severe"] | None,
    typer.Option("--min-severity", help="Only events at least this severe, and those stored with no severity."),
]
Standing = Annotated[
    bool | None,
    typer.Option(
        "--standing/--no-standing", help="Only lines that have stood for days, or all but those.", show_default=False
    ),
]
