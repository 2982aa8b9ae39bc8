"""The overview's charts: events by time and frequency, and small strips over the same range."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from markupsafe import Markup, escape

from fo_pipeline.report import axes, labels, raster
from fo_pipeline.report.plot import FULL_WIDTH, Margins, Plot, named_rows
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.coverage import Coverage
from fo_pipeline.results.spans import Span
from fo_pipeline.results.wording import standing_source

# Each outcome has its own shape, so that colour is never the only cue.
SHAPES = {
    "located": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "beyond": "m0-6l6 10.5h-12z",
    "inconclusive": "m-4-4h8v8h-8z",
    "false": "m-4-4l8 8m0-8l-8 8",
}
_CROWD = 300
_DEFAULT_BAND_HZ = (0.1, 2.0)
_SPARK_BINS = 20


def timeline(answers: Sequence[Answer], coverage: Coverage, span: Span) -> Markup:
    """A mark at each event's start with a line along its duration, over the time that was not seen."""
    frequencies = [*(answer["frequency_hz"] for answer in answers)] or list(_DEFAULT_BAND_HZ)
    y = axes.logarithmic(min(frequencies) / 1.5, max(frequencies) * 1.5, "Frequency (Hz)")
    plot = Plot(axes.clock(*span), y, FULL_WIDTH, 280 if answers else 170, Margins(right=36))

    def across(time: datetime) -> float:
        return plot.across(min(max(time, span[0]), span[1]).timestamp())

    for stretch in coverage.stretches:
        if stretch.status != "audited":
            title = f"{labels.STATUSES[stretch.status]} from {labels.moment(stretch.start)} UTC"
            plot.box(across(stretch.start), across(stretch.end), plot.top, plot.bottom, stretch.status, title)
    plot.grid()
    size = 0.5 if len(answers) > _CROWD else 1
    for answer in answers:
        left, top, outcome = across(answer["start"]), plot.up(answer["frequency_hz"]), labels.outcome(answer)
        title = f"{labels.moment(answer['start'])} UTC, {labels.hertz(answer['frequency_hz'])} Hz"
        plot.add(
            f'<a href="{labels.EVENT_FOLDER}/{labels.page_name(answer["event_id"])}" tabindex="-1">'
            f'<path class="mark {outcome}" transform="translate({left:.1f} {top:.1f})scale({size})" '
            f'd="M{(across(answer["end"]) - left) / size:.0f} 0H0{SHAPES[outcome]}"/>'
            f"<title>{title}: {escape(standing_source(answer))}</title></a>"
        )
    return plot.svg("Events by time and frequency", role="group")


def sparkline(starts: Sequence[datetime], span: Span) -> Markup:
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


def availability_by_day(terminals: list[str], shares: np.ndarray, days: Span) -> Markup:
    """A row for each terminal. Ink marks what is missing, so that a healthy fleet is blank."""
    y, left = named_rows(terminals, 32)
    x = axes.clock(*days, count=min(7, (days[1] - days[0]).days))
    plot = Plot(x, y, FULL_WIDTH, 52 + max(16 * len(terminals), 120), Margins(left=left, right=78))
    plot.image(100 * (1 - shares), axes.linear(0, 100, "Frames missing (%)", 4), raster.SEQUENTIAL)
    return plot.svg("Missing frames by terminal and day")
