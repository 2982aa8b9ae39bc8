"""Natural modes through time."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np
from markupsafe import Markup

from fo_pipeline.report.charts import axes
from fo_pipeline.report.charts.plot import FULL_WIDTH, Margins, Plot
from fo_pipeline.report.mode_history import LOW_DAMPING, ModeHistory
from fo_pipeline.results.periods import Period
from fo_pipeline.results.wording import moment

MODES_CHARTED = 5
_MOST_POINTS = 170
_SHAPES = ("m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "m-3-3h6v6h-6z", "m0-4l4 7h-8z", "m0-4l4 4-4 4-4-4z", "m0 4l4-7h-8z")


def frequency_and_damping(modes: Sequence[ModeHistory], span: Period, zone: tzinfo) -> tuple[Markup, Markup]:
    hertz = np.concatenate([mode.frequency_hz for mode in modes])
    y = axes.linear(0.85 * hertz.min(), 1.1 * hertz.max(), "Frequency (Hz)", 4)
    plot = Plot(axes.clock(*span, zone), y, FULL_WIDTH, 190)
    plot.grid()
    _mark(plot, modes, "frequency_hz", zone)
    return plot.svg("Frequency of the natural modes"), damping(modes, span, zone)


def damping(modes: Sequence[ModeHistory], span: Period, zone: tzinfo, mark: datetime | None = None) -> Markup:
    highest = max(float(np.quantile(mode.damping_percent, 0.98)) for mode in modes)
    y = axes.linear(0, 1.25 * max(highest, 100 * LOW_DAMPING), "Damping (%)", 4)
    plot = Plot(axes.clock(*span, zone), y, FULL_WIDTH, 190, Margins())
    plot.box(plot.left, plot.right, plot.up(100 * LOW_DAMPING), plot.bottom, "low-damping")
    plot.grid()
    _mark(plot, modes, "damping_percent", zone)
    if mark:
        plot.upright_line(mark.timestamp(), "this event")
    return plot.svg("Damping of the natural modes")


def symbol(number: int) -> Markup:
    shape = f'<path class="mode-{number}" d="M0 0{_SHAPES[number]}"/>'
    return Markup(f'<svg class="icon" viewBox="-6 -6 12 12" aria-hidden="true">{shape}</svg>')


def _mark(plot: Plot, modes: Sequence[ModeHistory], quantity: str, zone: tzinfo) -> None:
    for number, mode in enumerate(modes):
        points = mode.thinned(plot.x.low, plot.x.high, _MOST_POINTS)
        for seconds, hz, percent, value in zip(
            points.seconds, points.frequency_hz, points.damping_percent, getattr(points, quantity), strict=True
        ):
            title = f"{moment(datetime.fromtimestamp(seconds, UTC), zone)}: {hz:.3f} Hz, damped {percent:.1f}%"
            plot.pin(plot.across(seconds), plot.up(min(value, plot.y.high)), _SHAPES[number], f"mode-{number}", title)
