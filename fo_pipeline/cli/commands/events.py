from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from fo_pipeline.cli.options import End, MinSeverity, ResultsUrl, ShownZone, Standing, Start
from fo_pipeline.cli.printing import (
    CANDIDATES_SHOWN,
    CSV_COLUMNS,
    RATING_COLUMNS,
    RESEMBLANCE_COLUMNS,
    REVIEW_COLUMNS,
    EventFormat,
    print_answers,
)

if TYPE_CHECKING:
    from fo_pipeline.results.lake import Lake
    from fo_pipeline.results.periods import OpenPeriod

log = logging.getLogger(__name__)


def events(
    results: ResultsUrl,
    start: Start = None,
    end: End = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only events whose source is this site.")] = None,
    min_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Only events at this frequency or above.")] = None,
    max_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Only events at this frequency or below.")] = None,
    min_confidence: Annotated[
        float | None, typer.Option(metavar="0..1", help="Only answers at least this sure.")
    ] = None,
    min_severity: MinSeverity = None,
    standing: Standing = None,
    format: EventFormat = "table",
    timezone: ShownZone = None,
) -> None:
    """List stored events and their sources.

    JSON holds every candidate with its evidence; the table and CSV show the first three.
    """
    from fo_pipeline.results.answers import Selection
    from fo_pipeline.results.formats import rows_of
    from fo_pipeline.results.lake import open_lake
    from fo_pipeline.results.periods import bounds
    from fo_pipeline.times import zone_named

    within = bounds(start, end, zone := zone_named(timezone))
    selection = Selection(
        start=within[0],
        end=within[1],
        site=site,
        min_hz=min_hz,
        max_hz=max_hz,
        min_confidence=min_confidence,
        min_severity=min_severity,
        standing=standing,
    )
    brief = ", ".join(f'"{name}"' for name in (*CSV_COLUMNS, *REVIEW_COLUMNS, *RATING_COLUMNS, *RESEMBLANCE_COLUMNS))
    columns = "*" if format == "json" else f"{brief}, candidates[:{CANDIDATES_SHOWN}] AS candidates"
    with open_lake(results) as lake:
        lake.focus(within)
        print_answers(rows_of(lake.stream(*selection.sql(columns))), format, reviewed=True, zone=zone)
        _warn_of_what_is_not_listed(lake, within)


def _warn_of_what_is_not_listed(lake: Lake, within: OpenPeriod) -> None:
    """A short list must not pass for a quiet grid."""
    from fo_pipeline.channels.notes import counted
    from fo_pipeline.results.alarms import read_alarms
    from fo_pipeline.results.coverage import read_coverage

    if blind_spots := read_coverage(lake, within).blind_spots():
        log.warning("%s", blind_spots)
    if unexplained := read_alarms(lake, within, unexplained=True):
        log.warning("This range has %s that no event explains; see `alarms`.", counted(len(unexplained), "alarm"))
