from __future__ import annotations

import logging
from typing import Annotated

import typer

from fo_pipeline.cli.options import End, ResultsUrl, ShownZone, Start
from fo_pipeline.cli.printing import EventFormat, print_alarms

log = logging.getLogger(__name__)


def alarms(
    results: ResultsUrl,
    start: Start = None,
    end: End = None,
    unexplained: Annotated[bool, typer.Option("--unexplained", help="Only alarms that no event explains.")] = False,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only alarms with this among the sites that see them most.")
    ] = None,
    min_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Only alarms at this frequency or above.")] = None,
    max_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Only alarms at this frequency or below.")] = None,
    format: EventFormat = "table",
    timezone: ShownZone = None,
) -> None:
    """List stored alarms: swings that were large and lasted.

    JSON holds the ten sites that see each most; the table and CSV show the first three.
    """
    from fo_pipeline.results.alarm_listing import starting_alarms
    from fo_pipeline.results.lake import open_lake
    from fo_pipeline.results.periods import bounds
    from fo_pipeline.results.quiet import grid_state
    from fo_pipeline.times import zone_named

    within = bounds(start, end, zone := zone_named(timezone))
    with open_lake(results) as lake:
        found = starting_alarms(lake, within, unexplained=unexplained, site=site, min_hz=min_hz, max_hz=max_hz)
        doubts = grid_state(lake, within).doubts()
    if found or format != "table":
        print_alarms(found, format, zone=zone)
    else:
        print("No such alarm is stored, but one may have gone unseen." if doubts else "No such alarm is stored.")
    for doubt in doubts:
        log.warning("%s", doubt)
