"""Where the oscillation comes from: energy flow by terminal, and a map."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup, escape

from fo_pipeline.report import axes
from fo_pipeline.report.plot import HALF_WIDTH, Margins, Plot, named_rows, shortened
from fo_pipeline.results.wording import percent
from fo_pipeline.settings import Site

FLOW_ROWS = 14
_MAP_HEIGHT = 330
_LABELLED_PROBABILITY = 0.05


def energy_flow(flows: Sequence[Mapping[str, Any]], first_site: str | None) -> Markup:
    """The strongest flows either way, from the largest export down, with those at the first candidate picked out."""
    known = [flow for flow in flows if math.isfinite(flow["flow"])]
    strongest = sorted(known, key=lambda flow: -abs(flow["flow"]))[:FLOW_ROWS]
    if not strongest:
        return Markup()
    strongest.sort(key=lambda flow: -flow["flow"])
    y, left = named_rows([flow["terminal"] for flow in strongest], 28)
    x = axes.linear(-1.05, 1.05, "\u2190 into the bus \u00b7 share of the strongest flow \u00b7 out of it \u2192", 5)
    plot = Plot(x, y, HALF_WIDTH, 52 + 20 * len(strongest), Margins(left=left, right=30))
    plot.grid(upright=True)
    for (row, _), flow in zip(y.ticks, strongest, strict=True):
        near, far = sorted((plot.across(0), plot.across(flow["flow"])))
        toward = f" toward {flow['toward']}" if flow["toward"] else ""
        title = f"{flow['terminal']} at {flow['site']}{toward}: {flow['flow']:+.2f}"
        style = "flow first" if flow["site"] == first_site else "flow"
        plot.box(near, far, plot.up(row) - 7, plot.up(row) + 7, style, title)
    plot.upright_line(0, style="axis")
    return plot.svg("Dissipating energy flow by terminal")


class SiteMap:
    """Sites by longitude and latitude, to one scale both ways. What all events share is worked out once."""

    def __init__(self, sites: Mapping[str, Site]) -> None:
        self._places = {
            name: (site.longitude, site.latitude)
            for name, site in sites.items()
            if site.longitude is not None and site.latitude is not None
        }
        if self._places:
            self._axes = _map_axes(list(self._places.values()))
            plot = self._plot()
            self._pixels = {name: (plot.across(x), plot.up(y)) for name, (x, y) in self._places.items()}
            self._dots = "".join(f"M{left:.0f} {top:.0f}h0" for left, top in self._pixels.values())

    def has(self, site: str) -> bool:
        return site in self._places

    def draw(self, candidates: Sequence[Mapping[str, Any]], largest_site: str | None, *, named: bool) -> Markup:
        """Candidates as discs whose area is their probability. Nothing, if none of them has coordinates."""
        placed = [candidate for candidate in candidates if self.has(candidate["site"])]
        if not placed:
            return Markup()
        plot = self._plot()
        plot.grid()
        plot.grid(upright=True)
        plot.add(f'<path class="sites" d="{self._dots}"/>')
        labels = {}
        for candidate in placed:
            site, probability = candidate["site"], candidate["probability"]
            left, top = self._pixels[site]
            radius = max(14 * math.sqrt(probability), 2.5)
            style = "disc first" if named and candidate["rank"] == 1 else "disc"
            title = f"<title>{escape(site)}: {percent(probability)}</title>"
            plot.add(f'<circle class="{style}" cx="{left:.0f}" cy="{top:.0f}" r="{radius:.1f}">{title}</circle>')
            if probability >= _LABELLED_PROBABILITY or candidate["rank"] == 1:
                labels[site] = (f"{shortened(site, 22)} {percent(probability)}", radius)
        if largest_site is not None and self.has(largest_site):
            left, top = self._pixels[largest_site]
            text, radius = labels.get(largest_site, (shortened(largest_site, 22), 0))
            size = round(max(1.5 * radius + 2, 9))
            plot.add(
                f'<path class="swing" d="M{left:.0f} {top - size:.0f}l{size} {size}-{size} {size}-{size}-{size}z"/>'
            )
            labels[largest_site] = (text, size)
        self._label(plot, labels)
        return plot.svg("Map of the candidates")

    def _label(self, plot: Plot, labels: Mapping[str, tuple[str, float]]) -> None:
        taken: list[tuple[float, float]] = []
        for site, (text, radius) in labels.items():
            left, top = self._pixels[site]
            while any(abs(left - other_left) < 130 and abs(top - other_top) < 13 for other_left, other_top in taken):
                top += 13
            taken.append((left, top))
            if left > (plot.left + plot.right) / 2:
                plot.text(left - radius - 4, top + 4, text, "halo end")
            else:
                plot.text(left + radius + 4, top + 4, text, "halo")

    def _plot(self) -> Plot:
        return Plot(*self._axes, HALF_WIDTH, _MAP_HEIGHT)


def _map_axes(places: Sequence[tuple[float, float]]) -> tuple[axes.Axis, axes.Axis]:
    (west, east), (south, north) = ((min(values), max(values)) for values in zip(*places, strict=True))
    margins = Margins()
    width, height = HALF_WIDTH - margins.left - margins.right, _MAP_HEIGHT - margins.top - margins.bottom
    x, y = (west + east) / 2, (south + north) / 2
    squeeze = max(math.cos(math.radians(y)), 0.1)
    half_pixel = 0.58 * max((east - west) * squeeze / width, (north - south) / height, 1e-4)  # in degrees of latitude
    across, up = half_pixel * width / squeeze, half_pixel * height
    return axes.linear(x - across, x + across, "Longitude (\u00b0E)"), axes.linear(y - up, y + up, "Latitude (\u00b0N)")
