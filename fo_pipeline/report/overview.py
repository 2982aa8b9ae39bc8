"""What the overview page shows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any

import numpy as np

from fo_pipeline.report import labels
from fo_pipeline.report.attention import attention_of, is_folded
from fo_pipeline.report.charts import modes as mode_charts
from fo_pipeline.report.charts import timeline
from fo_pipeline.report.mode_history import read_mode_histories
from fo_pipeline.results.alarm_listing import RUNNING, running_alarms
from fo_pipeline.results.alarms import read_loud_channels
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.coverage import Coverage, read_coverage
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, OpenPeriod, Period
from fo_pipeline.results.quiet import GridState, grid_state
from fo_pipeline.results.wording import duration_text

SOURCES_SHOWN = 15
MODES_LISTED = 8
STRETCHES_SHOWN = 50
TERMINALS_LISTED = 8
_TERMINALS_CHARTED = 20
_DAY_COLUMNS = 400
_TREND_EVENTS = 5
_WORST_FIRST = ("severe", None, "moderate", "minor")


def read_answers(lake: Lake, bounds: OpenPeriod) -> list[Answer]:
    """It also keeps the rest of a report's queries from opening the files of other times."""
    lake.focus(bounds)
    columns = (
        'event_id, start, "end", duration_s, frequency_hz, amplitude, amplitude_unit, site, beyond_terminal, '
        "confidence, ongoing, review, review_note, reviewer, reviewed_at, source_site, source_beyond, "
        "resembles_event, resembles_site, resembles_beyond, severity, standing, severe_from"
    )
    return [*lake.rows(f"SELECT {columns} FROM answers WHERE {RUNNING} ORDER BY start DESC, event_id", bounds)]


def overview_context(lake: Lake, bounds: OpenPeriod, answers: Sequence[Answer], zone: tzinfo = UTC) -> dict[str, Any]:
    grid, alarms = grid_state(lake, bounds), running_alarms(lake, bounds)
    coverage, unexplained = grid.coverage, [alarm for alarm in alarms if alarm["event_id"] is None]
    ends = [one["end"] for one in (*answers, *alarms) if bounds[0] is None or one["end"] > bounds[0]]
    if ends and not coverage.stretches:  # they ran on from before the range, into time that has no audit yet
        coverage = read_coverage(lake, (bounds[0], max(ends)))
    severe = sum(one["severity"] == "severe" and one["review"] != "false" for one in answers)
    span = (coverage.stretches[0].start, coverage.stretches[-1].end) if coverage.stretches else None
    outcomes = Counter(map(labels.outcome, answers))
    page = {
        "zone": zone,
        "span": span,
        "modes": [],
        "folded": sum(map(is_folded, answers)),
        "answers": answers,
        "outcomes": outcomes,
        "coverage": coverage,
        "unseen": [stretch for stretch in coverage.stretches if stretch.status != "audited"],
        "doubts": replace(grid, coverage=coverage).doubts(),
        "severe": severe,
        "explained_alarms": len(alarms) - len(unexplained),
        **_headline(grid, coverage, severe, is_stale=not (ends and (grid.events or grid.alarms))),
    }
    if span is None:
        return page
    modes, availability = read_mode_histories(lake, span), _availability(lake, span)
    charted, terminals = modes[: mode_charts.MODES_CHARTED], availability["terminals"] if availability else []
    return page | {
        "attention": attention_of(lake, span, answers, unexplained, modes, terminals),
        "loud_channels": read_loud_channels(lake, span),
        "modes": modes,
        "mode_charts": mode_charts.frequency_and_damping(charted, span, zone) if modes else None,
        "timeline": timeline.events(answers, unexplained, coverage, span, zone),
        "sources": _repeat_sources(lake, answers, coverage, span),
        "availability": availability,
        "makers": lake.rows(
            f"SELECT DISTINCT product_version, fingerprint FROM ranges WHERE {IN_RANGE} ORDER BY ALL", span
        ),
    }


def trend(starts: Sequence[datetime], coverage: Coverage) -> str:
    """Compares the two halves of the audited time, so that an outage does not pass for a cure."""
    if len(starts) < _TREND_EVENTS or not coverage.seconds("audited"):
        return "too few to tell"
    middle = _middle_of_audited_time(coverage)
    surplus = sum(1 if start >= middle else -1 for start in starts)
    if abs(surplus) <= 2 * math.sqrt(len(starts)):  # two standard deviations of a steady rate
        return "no clear trend"
    return "rising" if surplus > 0 else "falling"


def _middle_of_audited_time(coverage: Coverage) -> datetime:
    left = coverage.seconds("audited") / 2
    for stretch in (stretch for stretch in coverage.stretches if stretch.status == "audited"):
        if left <= stretch.seconds:
            break
        left -= stretch.seconds
    return stretch.start + timedelta(seconds=left)


def _headline(grid: GridState, coverage: Coverage, severe: int, is_stale: bool) -> dict[str, str]:
    """`is_stale` says that all that is listed was last seen before the range."""
    audited = duration_text(seconds) if (seconds := coverage.seconds("audited")) else None
    if grid.is_quiet:
        return {"state": "quiet", "headline": f"Quiet: no event in {audited} of audited data, and no alarm"}
    if not audited and is_stale:
        statuses = {stretch.status for stretch in coverage.stretches}
        cause = next((status for status in ("failed", "no_data") if status in statuses), "not_audited")
        return {"state": "blind", "headline": f"{labels.STATUSES[cause]}: an oscillation would have gone unseen"}
    if not (grid.events or grid.alarms):
        return {"state": "partial", "headline": f"No event in the {audited} that could be audited"}
    found = [labels.counted(grid.unexplained_alarms, "unexplained alarm")] if grid.unexplained_alarms else []
    found += [labels.counted(grid.events, "event")] if grid.events else []
    headline = " and ".join(found) or labels.counted(grid.alarms, "alarm")
    headline += (f" in {audited} of audited data" if audited else "") + (f"; {severe:,} severe" if severe else "")
    return {"state": "alarms" if grid.unexplained_alarms else "events", "headline": headline}


def _repeat_sources(lake: Lake, answers: Sequence[Answer], coverage: Coverage, span: Period) -> list[dict[str, Any]]:
    """Those whose events matter come first."""
    by_id = {answer["event_id"]: answer for answer in answers}
    sources = [row for row in lake.rows("FROM repeat_sources_between(?, ?)", span) if row["events"] > 1]
    for source in sources:
        severities = {by_id[event_id]["severity"] for event_id in source["event_ids"]}
        source["worst"] = min(severities, key=_WORST_FIRST.index)
    sources.sort(key=lambda source: _WORST_FIRST.index(source["worst"]))
    for source in sources[:SOURCES_SHOWN]:
        starts = [by_id[event_id]["start"] for event_id in source["event_ids"]]
        source |= {"trend": trend(starts, coverage), "sparkline": timeline.sparkline(starts, span)}
    return sources


def _availability(lake: Lake, span: Period) -> dict[str, Any] | None:
    """Over the whole UTC days that the range touches, worst terminals first."""
    first, last = span[0].date(), (span[1] - timedelta(microseconds=1)).date()
    share = "(sum(usable_frames) / sum(frames))::DOUBLE AS share FROM availability WHERE day BETWEEN $1 AND $2"
    terminals = lake.rows(f"SELECT terminal, {share} GROUP BY ALL ORDER BY share, terminal", (first, last))
    if not terminals:
        return None
    mean = sum(row["share"] for row in terminals) / len(terminals)
    summary = {"terminals": terminals, "share": mean, "first": first, "last": last}
    if first == last:
        return summary
    names = [row["terminal"] for row in terminals[:_TERMINALS_CHARTED]]
    days = (last - first).days + 1
    step = math.ceil(days / _DAY_COLUMNS)
    shares = np.full((len(names), math.ceil(days / step)), np.nan)
    by_day = f"SELECT terminal, (day - $1) // $3 AS bin, {share} AND terminal IN $4 GROUP BY ALL"
    for row in lake.rows(by_day, (first, last, step, names)):
        shares[names.index(row["terminal"]), row["bin"]] = row["share"]
    midnight = datetime.combine(first, time(), UTC)
    drawn = (midnight, midnight + timedelta(days=step * shares.shape[1]))
    return summary | {"chart": timeline.availability_by_day(names, shares, drawn)}
