"""Energy flow by terminal, as bars."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from fo_pipeline.report.charts import axes
from fo_pipeline.report.charts.plot import HALF_WIDTH, Margins, Plot, named_rows

FLOW_ROWS = 14


def by_terminal(flows: Sequence[Mapping[str, Any]], first_site: str | None) -> Markup:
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
