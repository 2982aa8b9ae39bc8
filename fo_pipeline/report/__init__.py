"""Static HTML reports, made from the results store alone."""

from __future__ import annotations

from collections.abc import Mapping

from fo_pipeline import storage
from fo_pipeline.report.event_page import EventPages, read_events
from fo_pipeline.report.folder import ReportFolder
from fo_pipeline.report.labels import page_name
from fo_pipeline.report.overview import overview_context, read_answers
from fo_pipeline.report.templating import render
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.periods import bounds
from fo_pipeline.settings import Site
from fo_pipeline.times import TimeLike, zone_named

__all__ = ["write_report"]


def write_report(
    results_url: storage.Url,
    output_url: storage.Url,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    sites: Mapping[str, Site] | None = None,
    timezone: str | None = None,
) -> str:
    """Write an overview of [start, end) and a page for each event in it, and return the overview's URL.

    `sites` adds to, and wins over, the areas and coordinates that the audits stored. Times are shown in `timezone`,
    and so are read a `start` and an `end` that name none.
    """
    zone = zone_named(timezone)
    within, folder = bounds(start, end, zone), ReportFolder(output_url)
    with open_lake(results_url) as lake:
        answers = read_answers(lake, within)
        overview, reviewed = overview_context(lake, within, answers, zone), {one["event_id"]: one for one in answers}
        results = storage.normalized(results_url)
        index = render("overview.html", overview | {"results": results})
        pages = EventPages(
            lake, results, given_sites=sites or {}, modes=overview["modes"], in_report=reviewed, zone=zone
        )
        events = ({**event, **reviewed[event["event_id"]]} for event in read_events(lake, within))
        folder.write(((page_name(e["event_id"]), render("event.html", pages.context(e))) for e in events), index)
    return folder.index_url
