"""The overview's charts: events by time and frequency, and small strips over the same range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np
from markupsafe import Markup

from fo_pipeline.report import labels
from fo_pipeline.report.attention import is_folded
from fo_pipeline.report.charts import axes, raster
from fo_pipeline.report.charts.plot import FULL_WIDTH, Margins, Plot, named_rows, shortened, text_at
from fo_pipeline.results.alarm_wording import Row, swing_text
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.coverage import Coverage
from fo_pipeline.results.periods import Period
from fo_pipeline.results.wording import figure, moment, standing_source

# Each outcome has its own shape, so that colour is never the only cue.
SHAPES = {
    "located": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "beyond": "m0-6l6 10.5h-12z",
    "inconclusive": "m-4-4h8v8h-8z",
    "false": "m-4-4l8 8m0-8l-8 8",
    "alarm": "m0-7l7 7l-7 7l-7-7z",
}
_FEW, _CROWD = 12, 300
_DEFAULT_BAND_HZ = (0.1, 2.0)
_SPARK_BINS = 20
_STYLES = ("faint", "", "severe")


def events(answers: Sequence[Answer], alarms: Sequence[Row], coverage: Coverage, span: Period, zone: tzinfo) -> Markup:
    """A mark at the start of each event and alarm with a line along its duration, over the time that was not seen."""
    frequencies = [one["frequency_hz"] for one in (*answers, *alarms)] or list(_DEFAULT_BAND_HZ)
    y = axes.logarithmic(min(frequencies) / 1.5, max(frequencies) * 1.5, "Frequency (Hz)")
    plot = Plot(axes.clock(*span, zone), y, FULL_WIDTH, 280 if answers else 170, Margins(right=36))
    for stretch in coverage.stretches:
        if stretch.status != "audited":
            title = f"{labels.STATUSES[stretch.status]} from {moment(stretch.start, zone)}"
            plot.box(*_edges(plot, stretch.start, stretch.end, span), plot.top, plot.bottom, stretch.status, title)
    plot.grid()
    _mark_events(plot, answers, span, zone)
    for alarm in alarms:
        (left, right), top = _edges(plot, alarm["start"], alarm["end"], span), plot.up(alarm["frequency_hz"])
        plot.draw(f'<path class="span alarm" d="M{left:.2f} {top:.0f}H{max(left, right):.2f}"/>')
        plot.pin(left, top, SHAPES["alarm"], "mark alarm", f"{moment(alarm['start'], zone)}, {swing_text(alarm)}")
    return plot.svg("Events by time and frequency", role="group")


def _mark_events(plot: Plot, answers: Sequence[Answer], span: Period, zone: tzinfo) -> None:
    """What matters most is drawn last, on top."""
    weight = {one["event_id"]: _weight(one) for one in answers}
    prominent = [one for one in answers if weight[one["event_id"]]]
    labelled = prominent if len(prominent) <= _FEW else [one for one in prominent if weight[one["event_id"]] == 2]
    labelled = list(answers) if len(answers) <= _FEW else labelled if len(labelled) <= _FEW else []
    named: list[tuple[float, float]] = []
    for answer in sorted(answers, key=lambda one: weight[one["event_id"]]):
        left, right = _edges(plot, answer["start"], answer["end"], span)
        top, outcome, beside = plot.up(answer["frequency_hz"]), labels.outcome(answer), ""
        size = f"{figure(answer['amplitude'])} {answer['amplitude_unit']} at {labels.hertz(answer['frequency_hz'])} Hz"
        title = f"{moment(answer['start'], zone)}, {size}: {standing_source(answer)}"
        if any(answer is one for one in labelled) and all(abs(left - x) > 150 or abs(top - y) > 16 for x, y in named):
            named.append((left, top))
            at_edge, name = left > plot.right - 150, shortened(standing_source(answer), 24)
            beside = text_at(5 if at_edge else -5, 25 if at_edge else -15, name, "halo end" if at_edge else "halo")
        style = _STYLES[weight[answer["event_id"]]] or ("crowded" if len(prominent) > _CROWD else "")
        link = f"{labels.EVENT_FOLDER}/{labels.page_name(answer['event_id'])}"
        plot.draw(f'<a href="{link}" class="{style}" tabindex="-1">')
        if right - left >= 1:
            plot.draw(f'<path class="span {outcome}" d="M{left:.2f} {top:.0f}H{right:.2f}"/>')
        plot.pin(
            left, top, SHAPES[outcome], f"mark {outcome}", title, '<circle r="11"/>' * (style == "severe") + beside
        )
        plot.draw("</a>")


def _weight(answer: Answer) -> int:
    return 0 if is_folded(answer) else 2 if answer["severity"] == "severe" and answer["review"] != "false" else 1


def _edges(plot: Plot, start: datetime, end: datetime, span: Period) -> tuple[float, float]:
    return plot.across(max(start, span[0]).timestamp()), plot.across(min(end, span[1]).timestamp())


def sparkline(starts: Sequence[datetime], span: Period) -> Markup:
    """Events in each twentieth of the range."""
    shares = [max((start - span[0]) / (span[1] - span[0]), 0) for start in starts]
    counts, _ = np.histogram(shares, _SPARK_BINS, (0, 1))
    bars = "".join(
        f"M{3 + 6 * n} 19v-{max(18 * count / counts.max(), 2):.0f}" for n, count in enumerate(counts) if count
    )
    return Markup(
        f'<svg class="spark" viewBox="0 0 120 20" role="img" aria-label="Events over the range">'
        f'<path class="grid" d="M0 19.5H120"/><path class="bars" d="{bars}"/></svg>'
    )


def availability_by_day(terminals: list[str], shares: np.ndarray, days: Period) -> Markup:
    """A row for each terminal. Ink marks what is missing, so that a healthy fleet is blank."""
    y, left = named_rows(terminals, 32)
    x = replace(axes.clock(*days, count=min(7, (days[1] - days[0]).days)), time_zone=None)  # whole days need no zoom
    plot = Plot(x, y, FULL_WIDTH, 52 + max(16 * len(terminals), 120), Margins(left=left, right=78))
    plot.image(100 * (1 - shares), axes.linear(0, 100, "Frames missing (%)", 4), raster.SEQUENTIAL)
    return plot.svg("Missing frames by terminal and day")
