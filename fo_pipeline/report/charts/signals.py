"""An event's exhibits: its course, waveforms, spectrogram, and the two parts of RPCA."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import tzinfo

import numpy as np
from markupsafe import Markup

from fo_pipeline.events import Panel
from fo_pipeline.report.charts import axes, raster
from fo_pipeline.report.charts.axes import Axis
from fo_pipeline.report.charts.plot import FULL_WIDTH, HALF_WIDTH, Margins, Plot, named_rows
from fo_pipeline.results.answers import Answer

RPCA_ROWS = 16
_OTHER_WAVEFORMS = 4
_SPECTROGRAM_ROWS = 160
_SPECTROGRAM_RANGE_DB = 50
_KEY_MARGIN = 86
_COURSE = ("seconds", "frequency_hz", "amplitude")


def course(event: Answer, zone: tzinfo) -> list[Markup]:
    """Size and frequency from start to end. The points lie on even steps, and those with no data are absent."""
    seconds, hz, size = np.array([[one[name] for one in event["course"]] for name in _COURSE])
    steps = np.rint((seconds - seconds[0]) / np.diff(seconds).min(initial=event["duration_s"])).astype(int)
    x, origin = axes.clock(event["start"], event["end"], zone), event["start"].timestamp()
    reach_hz = max(1.3 * float(np.abs(hz - event["frequency_hz"]).max()), 0.01 * event["frequency_hz"])
    unit, charts = event["amplitude_unit"], []
    for name, values, y, its_unit in (
        ("Amplitude", size, axes.linear(0, 1.15 * _peak(size), unit, 4), unit),
        ("Frequency", np.where(size > 0, hz, np.nan), _around(event["frequency_hz"], reach_hz), "Hz"),
    ):
        plot, even = Plot(x, y, FULL_WIDTH, 160), np.full(steps[-1] + 1, np.nan)
        even[steps] = values
        plot.grid()
        plot.curve(even, "first course", name, (origin + seconds[0], origin + seconds[-1]))
        charts.append(plot.svg(f"{name} from start to end", unit=its_unit))
    return charts


def _around(hz: float, reach_hz: float) -> Axis:
    return axes.linear(hz - reach_hz, hz + reach_hz, "Hz", 4)


def waveforms(panel: Panel, first_site: str | None, largest_site: str, mark: str) -> Markup:
    """The first candidate and the largest amplitude, over a few other sites in grey."""
    styles = {first_site: "first"}
    styles.setdefault(largest_site, "largest")  # dashed and drawn last, so that both show where they coincide
    picked = [row for site in styles for row, name in enumerate(panel.rows) if name == site]
    others = [row for row in range(len(panel.rows)) if row not in picked][:_OTHER_WAVEFORMS]
    reach = 1.08 * _peak(panel.values[others + picked])
    plot = Plot(_time_axis(panel), _signed_axis(reach, panel.unit), FULL_WIDTH, 160)
    plot.grid()
    for row in others + picked:
        plot.curve(panel.values[row], styles.get(panel.rows[row], "other"), panel.rows[row])
    plot.upright_line(0, mark)
    return plot.svg(panel.title, unit=panel.unit)


def spectrogram(panel: Panel, frequency_hz: float, mark: str) -> Markup:
    hertz = np.array(panel.rows, dtype=float)
    steps = np.diff(hertz) if len(hertz) > 1 else np.array([frequency_hz])
    low, high = hertz[0] - steps[0] / 2, hertz[-1] + steps[-1] / 2
    values = panel.values
    if np.ptp(steps) > 0.5 * steps.mean():  # an image has even rows
        heights = np.interp(np.linspace(low, high, _SPECTROGRAM_ROWS), hertz, np.arange(len(hertz)))
        values = values[np.rint(heights).astype(int)]
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    top = float(known.max())
    key = axes.linear(max(float(np.median(known[::7])) - 3, top - _SPECTROGRAM_RANGE_DB), top, f"Power ({panel.unit})")
    y = axes.linear(low, high, "Frequency (Hz)")
    plot = Plot(_time_axis(panel, cells=True), y, FULL_WIDTH, 250, Margins(right=_KEY_MARGIN))
    plot.image(values[::-1], key, raster.SEQUENTIAL)
    plot.upright_line(0, mark)
    if low <= frequency_hz <= high:
        plot.add(f'<path class="pointer" d="M{plot.right} {plot.up(frequency_hz):.1f}l8 -5v10z"/>')
    return plot.svg(panel.title)


def rpca_parts(low_rank: Panel, sparse: Panel) -> list[Markup]:
    """The channels with the largest sparse entries, largest first. Each part has its own colour scale."""
    order = np.argsort(-np.abs(np.nan_to_num(sparse.values)).max(axis=1), kind="stable")[:RPCA_ROWS]
    y, left = named_rows([sparse.rows[row] for row in order], 20)
    charts = []
    for panel in (low_rank, sparse):
        margins = Margins(left=left, right=_KEY_MARGIN)
        x = replace(_time_axis(panel, cells=True, ticks=6), time_zone=None)  # too small to zoom
        plot = Plot(x, y, HALF_WIDTH, 52 + max(16 * len(order), 110), margins)
        values = panel.values[order]
        plot.image(values, _signed_axis(_peak(values), panel.unit or "normalised"), raster.DIVERGING)
        charts.append(plot.svg(panel.title))
    return charts


def _time_axis(panel: Panel, *, cells: bool = False, ticks: int = 12) -> Axis:
    """A curve runs from its first sample to its last; the cells of an image reach half a step further."""
    edge = panel.step_s / 2 if cells else 0
    first, last = panel.first_s - edge, panel.first_s + panel.step_s * (panel.values.shape[1] - 1) + edge
    return axes.elapsed(first, last, ticks)


def _signed_axis(reach: float, unit: str) -> Axis:
    """Tiny values are labelled in a power of ten, so that the ticks stay short."""
    power = 3 * math.floor(math.log10(reach * 10) / 3) if reach < 0.01 else 0
    label = f"10{str(power).translate(str.maketrans('-0123456789', '⁻⁰¹²³⁴⁵⁶⁷⁸⁹'))} {unit}" if power else unit
    scaled = axes.linear(-reach / 10**power, reach / 10**power, label, 5)
    return Axis(-reach, reach, label, tuple((value * 10**power, text) for value, text in scaled.ticks))


def _peak(values: np.ndarray) -> float:
    return float(np.abs(np.nan_to_num(values)).max()) or 1.0
