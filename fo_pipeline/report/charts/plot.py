"""A small SVG plot. A report may hold 80,000 figures, too many for a plotting library to draw in good time."""

from __future__ import annotations

from html import escape
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from fo_pipeline.report.charts import axes, raster
from fo_pipeline.report.charts.axes import Axis

FULL_WIDTH, HALF_WIDTH = 1040, 510
_LEVELS = 250  # heights that a curve can take
_STEPS = np.array([f" 1 {rise}".replace(" -", "-") for rise in range(-_LEVELS, _LEVELS + 1)], dtype="S")


class Margins(NamedTuple):
    left: int = 62
    right: int = 24
    top: int = 10
    bottom: int = 42


class Plot:
    """All text is escaped here. What is drawn lies in a layer that charts.js can zoom; what is added stays put."""

    def __init__(self, x: Axis, y: Axis, width: int, height: int, margins: Margins | None = None) -> None:
        self.x, self.y, self._size = x, y, (width, height)
        margins = margins or Margins()
        self.left, self.right = margins.left, width - margins.right
        self.top, self.bottom = margins.top, height - margins.bottom
        self._parts, self._drawn, self._grid = list[str](), list[str](), ""

    def across(self, value: Any) -> Any:
        return self.left + self.x.share(value) * (self.right - self.left)

    def up(self, value: Any) -> Any:
        return self.bottom - self.y.share(value) * (self.bottom - self.top)

    def add(self, svg: str) -> None:
        """Add markup in which users' text has been escaped already."""
        self._parts.append(svg)

    def draw(self, svg: str) -> None:
        self._drawn.append(svg)

    def pin(self, left: float, top: float, shape: str, style: str, title: str = "", beside: str = "") -> None:
        """A mark that a zoom moves, and does not stretch. `beside` is markup, placed from the mark."""
        inner = f'<path class="{style}" d="M0 0{shape}"/>' * bool(shape) + beside
        inner += f"<title>{escape(title)}</title>" * bool(title)
        self.draw(f'<g class="pin" style="--x:{left:.2f}px;--y:{top:.0f}px">{inner}</g>')

    def text(self, left: float, top: float, text: str, style: str = "") -> None:
        self.add(text_at(left, top, text, style))

    def box(self, left: float, right: float, top: float, bottom: float, style: str, title: str = "") -> None:
        """A rectangle in pixels, never too thin to see."""
        size = f'width="{max(right - left, 1):.1f}" height="{bottom - top:.1f}"'
        inner = f"<title>{escape(title)}</title>" * bool(title)
        self.draw(f'<rect x="{left:.1f}" y="{top:.1f}" {size} class="{style}">{inner}</rect>')

    def grid(self, *, upright: bool = False) -> None:
        if upright:
            lines = [f"M{self.across(value):.1f} {self.top}V{self.bottom}" for value, _ in self.x.ticks]
        else:
            lines = [f"M{self.left} {self.up(value):.1f}H{self.right}" for value, _ in self.y.ticks]
        self._grid += f'<path class="grid" d="{"".join(lines)}"/>'

    def upright_line(self, x: float, label: str = "", style: str = "onset") -> None:
        if self.x.low <= x <= self.x.high:
            is_late = self.x.share(x) > 0.9
            beside = text_at(-5 if is_late else 5, 13, label, "halo end" if is_late else "halo")
            self.pin(self.across(x), self.top, f"v{self.bottom - self.top}", style, beside=beside)

    def curve(self, values: np.ndarray, style: str, title: str, span: tuple[float, float] | None = None) -> None:
        """Even samples over `span`, by default the whole x axis. NaN breaks the line."""
        left, right = map(self.across, span or (self.x.low, self.x.high))
        known = np.isfinite(values)
        levels = np.rint(np.clip(np.where(known, self.y.share(values), 0), 0, 1) * _LEVELS).astype(int)
        edges = [0, *(np.flatnonzero(known[1:] != known[:-1]) + 1), len(values)]
        runs = [
            f"M{first} {levels[first]}l0 0" + _STEPS[np.diff(levels[first:stop]) + _LEVELS].tobytes().decode()
            for first, stop in pairwise(edges)
            if known[first]
        ]
        scale = f"{max(right - left, 1) / max(len(values) - 1, 1):.5f} 0 0 {(self.top - self.bottom) / _LEVELS:.5f}"
        path = "".join(runs).replace("\0", "")
        self.draw(
            f'<path class="curve {style}" transform="matrix({scale} {left:.1f} {self.bottom})" d="{path}">'
            f"<title>{escape(title)}</title></path>"
        )

    def image(self, values: np.ndarray, key: Axis, palette: bytes) -> None:
        """Fill the plot with a matrix, and put the key to its colours in the right margin."""
        self.draw(self._bitmap(self.left, self.right, raster.image_url(values, key.low, key.high, palette)))
        shades = raster.image_url(np.linspace(1, 0, 63)[:, None], 0, 1, palette)
        self.add(self._bitmap(self.right + 12, self.right + 22, shades))
        for value, label in key.ticks:
            self.text(self.right + 26, self.bottom - key.share(value) * (self.bottom - self.top) + 4, label)
        self._side_label(self._size[0] - 5, key.label)

    def svg(self, description: str, role: str = "img", *, unit: str = "", has_axes: bool = True) -> Markup:
        """A time chart gets what charts.js needs for its readout and zoom. `unit` is that of its curves."""
        (width, height), drawn, facts = self._size, "".join(self._drawn), ""
        if has_axes:
            self._add_axes()
        if self.x.time_zone is not None:
            box = self.left, self.top, self.right - self.left, self.bottom - self.top
            place = 'x="{0}" y="{1}" width="{2}" height="{3}" viewBox="{0} {1} {2} {3}"'.format(*box)
            drawn = f'<svg class="data" {place} preserveAspectRatio="none">{drawn}</svg>'
            reach = " ".join(repr(float(end)) for axis in (self.x, self.y) for end in (axis.low, axis.high))
            facts = f' data-range="{reach}" data-zone="{escape(self.x.time_zone)}" data-unit="{escape(unit)}"'
        return Markup(
            f'<svg class="plot" viewBox="0 0 {width} {height}" role="{role}" aria-label="{escape(description)}"{facts}>'
            f"{self._grid}{drawn}{''.join(self._parts)}</svg>"
        )

    def _add_axes(self) -> None:
        marks = "".join(f"M{self.across(value):.1f} {self.bottom}v4" for value, _ in self.x.ticks)
        names = "".join(text_at(self.across(value), self.bottom + 17, label, "middle") for value, label in self.x.ticks)
        frame = f"M{self.left} {self.top}V{self.bottom}H{self.right}"
        for value, label in self.y.ticks:
            frame += f"M{self.left} {self.up(value):.1f}h-4"
            self.text(self.left - 7, self.up(value) + 4, label, "end")
        self.add(f'<g class="x-ticks"><path class="axis" d="{marks}"/>{names}</g><path class="axis" d="{frame}"/>')
        self.text((self.left + self.right) / 2, self.bottom + 36, self.x.label, "middle label")
        self._side_label(13, self.y.label)

    def _bitmap(self, left: float, right: float, url: str) -> str:
        place = f'x="{left}" y="{self.top}" width="{right - left}" height="{self.bottom - self.top}"'
        return f'<image {place} preserveAspectRatio="none" href="{url}"/><rect {place} class="grid"/>'

    def _side_label(self, left: float, label: str) -> None:
        turn = f"translate({left} {(self.top + self.bottom) / 2:.0f}) rotate(-90)"
        self.add(f'<text transform="{turn}" class="middle label">{escape(label)}</text>')


def text_at(left: float, top: float, text: str, style: str = "") -> str:
    return f'<text x="{left:.0f}" y="{top:.0f}" class="{style}">{escape(text)}</text>'


def named_rows(names: list[str], longest: int) -> tuple[Axis, int]:
    """An axis with a row for each name, first on top, and the margin that it needs."""
    labels = [shortened(name, longest) for name in names]
    ticks = tuple((len(names) - 0.5 - row, label) for row, label in enumerate(labels))
    return axes.Axis(0, len(names), "", ticks), 18 + round(7.2 * max(map(len, labels)))


def shortened(name: str, longest: int) -> str:
    """Names often differ at their ends, so the middle goes."""
    half = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:half]}\u2026{name[-half:]}"
