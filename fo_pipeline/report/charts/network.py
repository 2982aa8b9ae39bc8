"""The network around an event, with the oscillation's energy flow as arrows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from fo_pipeline.report.charts import layout
from fo_pipeline.report.charts.plot import FULL_WIDTH, Plot, shortened
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.wording import percent
from fo_pipeline.settings import Site

BRANCHES_SHOWN = 24
_NEGLIGIBLE = 0.03  # of the strongest flow
_LABELLED_PROBABILITY = 0.05
_LETTER_WIDTH, _LINE_HEIGHT = 6.6, 14


@dataclass(frozen=True)
class Branch:
    """Energy flows from `start` to `end`. A far end that has no name is a `layout.OpenEnd`."""

    start: layout.Node
    end: layout.Node
    flow: float
    terminals: tuple[str, ...]


@dataclass(frozen=True)
class Diagram:
    svg: Markup
    is_map: bool
    branches_left_out: int
    unplaced: list[str]  # of the first candidates


def branches_of(flows: Sequence[Mapping[str, Any]]) -> list[Branch]:
    """Strongest first. Parallel circuits are summed, and the two ends of a line averaged."""
    ends: dict[frozenset[layout.Node], dict[tuple[str, layout.Node], list[Mapping[str, Any]]]] = defaultdict(dict)
    for flow in flows:
        if math.isfinite(flow["flow"]):
            is_named = flow["toward"] not in ("", flow["site"])
            pair = flow["site"], flow["toward"] if is_named else layout.OpenEnd(flow["terminal"])
            ends[frozenset(pair)].setdefault(pair, []).append(flow)
    branches = []
    for seen in ends.values():
        start, end = first = next(iter(seen))
        signed = [(1 if pair == first else -1) * one["flow"] for pair, some in seen.items() for one in some]
        mean = sum(signed) / len(seen)
        terminals = tuple(one["terminal"] for some in seen.values() for one in some)
        branches.append(Branch(start, end, mean, terminals) if mean >= 0 else Branch(end, start, -mean, terminals))
    return sorted(branches, key=lambda branch: -branch.flow)


class NetworkDiagrams:
    """On the map if the sites that matter have coordinates, and else by a graph layout."""

    def __init__(self, sites: Mapping[str, Site]) -> None:
        self._map = layout.Map(sites)

    def draw(self, event: Answer, candidates: Sequence[Mapping[str, Any]]) -> Diagram | None:
        branches, leading = branches_of(event["energy_flow"]), [one["site"] for one in candidates[:3]]
        monitored = {*event["ranked_sites"], *(flow["site"] for flow in event["energy_flow"])}
        own = [one for one in branches if event["beyond_terminal"] in one.terminals]
        own += [one for one in branches if set(leading[:1]) & {one.start, one.end}][: BRANCHES_SHOWN // 3]
        shown = list(dict.fromkeys([*own, *(one for one in branches if one.flow >= _NEGLIGIBLE)]))[:BRANCHES_SHOWN]
        links = [(one.start, one.end) for one in shown]
        needed = {node for link in links for node in link if node in monitored}
        if is_map := all(map(self._map.has, needed)) and any(map(self._map.has, leading)):
            plot, places = self._map.plot(), self._map.pixels([(one.start, one.end) for one in branches])
            places |= layout.moved_apart({node: places[node] for link in links for node in link if node in places})
            _draw_faintly(plot, places, [one for one in branches if one not in shown])
        elif shown:
            plot, places = layout.as_graph(links, first=links[0][0])
        else:
            return None
        labels = _Labels(plot, places, links)
        radii = {one["site"]: max(13 * math.sqrt(one["probability"]), 4) for one in candidates}
        for branch in shown[::-1]:
            _arrow(plot, branch, places, radii, is_entry=event["beyond_terminal"] in branch.terminals)
        for node in dict.fromkeys(node for link in links for node in link if isinstance(node, str)):
            _disc(plot, places[node], 4, "bus" if node in monitored else "bus unmonitored", node)
        _mark_answer(plot, labels, event, [one for one in candidates if one["site"] in places], radii)
        for branch in shown:
            for end in (branch.start, branch.end):
                if event["beyond_terminal"] in branch.terminals and end != leading[0]:
                    via = f"{shortened(end, 16)}, " if isinstance(end, str) else ""
                    labels.add(end, f"{via}enters by {shortened(event['beyond_terminal'], 24)}", 6, is_vital=True)
        for node in (node for link in links for node in link if isinstance(node, str)):
            labels.add(node, shortened(node, 16), 5)
        svg = plot.svg("The network, with the energy flow as arrows", has_axes=is_map)
        return Diagram(svg, is_map, len(branches) - len(shown), [site for site in leading if site not in places])


def _draw_faintly(plot: Plot, places: layout.Places, branches: Sequence[Branch]) -> None:
    """These branches, and every site."""
    ends = [(*places[one.start], *places[one.end]) for one in branches if {one.start, one.end} <= places.keys()]
    lines = "".join("M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*line) for line in ends)
    dots = "".join(f"M{left:.0f} {top:.0f}h0" for node, (left, top) in places.items() if isinstance(node, str))
    plot.add(f'<path class="branch" d="{lines}"/><path class="sites" d="{dots}"/>')


def _arrow(plot: Plot, branch: Branch, places: layout.Places, radii: Mapping[Any, float], *, is_entry: bool) -> None:
    start, end = np.array(places[branch.start]), np.array(places[branch.end])
    along = (end - start) / (length := max(float(np.hypot(*(end - start))), 1))
    width, across = 1 + 5 * min(branch.flow, 1), along[::-1] * (1, -1)
    clear = (radii.get(branch.start, 4) - radii.get(branch.end, 4)) / 2
    tip = start + along * (length / 2 + clear + 3 + width)
    head = [tip, *(tip - along * (6 + 2 * width) + side * across * (2.5 + width) for side in (1, -1))]
    title = f"{', '.join(branch.terminals)}: {branch.flow:.2f} of the strongest flow"
    plot.add(
        f'<g class="arrow{" entry" * is_entry}"><title>{escape(title)}</title>'
        + '<path d="M{:.0f} {:.0f}L{:.0f} {:.0f}" stroke-width="{:.1f}"/>'.format(*start, *end, width)
        + '<path class="head" d="M{:.1f} {:.1f}L{:.1f} {:.1f} {:.1f} {:.1f}z"/></g>'.format(*np.ravel(head))
    )


def _disc(plot: Plot, place: tuple[float, float], radius: float, style: str, title: str) -> None:
    shape = f'cx="{place[0]:.0f}" cy="{place[1]:.0f}" r="{radius:.1f}"'
    plot.add(f'<circle class="{style}" {shape}><title>{escape(title)}</title></circle>')


def _mark_answer(
    plot: Plot, labels: _Labels, event: Answer, candidates: Sequence[Mapping[str, Any]], radii: Mapping[str, float]
) -> None:
    largest = event["largest_swing_site"]
    for candidate in candidates:
        site, probability = candidate["site"], candidate["probability"]
        if probability >= _LABELLED_PROBABILITY or candidate["rank"] == 1:
            text, style = (
                f"{shortened(site, 22)} {percent(probability)}",
                "disc first" if site == event["site"] else "disc",
            )
            _disc(plot, labels.places[site], radii[site], style, text)
            labels.add(site, text, radii[site] * (1.5 if site == largest else 1), is_vital=True)
    if largest in labels.places:
        (left, top), size = labels.places[largest], round(1.5 * radii.get(largest, 4) + 3)
        plot.add(f'<path class="swing" d="M{left:.0f} {top - size:.0f}l{size} {size}-{size} {size}-{size}-{size}z"/>')
        labels.add(largest, shortened(largest, 22), size, is_vital=True)


class _Labels:
    """One for each node, away from its branches. One that is not vital is left out if it would cover another."""

    def __init__(self, plot: Plot, places: layout.Places, links: Sequence[layout.Link]) -> None:
        self._links = links
        self._plot, self.places, self._taken = plot, places, dict[layout.Node, tuple[float, float, float]]()

    def add(self, node: layout.Node, text: str, clearance: float, *, is_vital: bool = False) -> None:
        if node in self._taken:
            return
        (x, y), width, gap = self.places[node], _LETTER_WIDTH * len(text), clearance + 4
        others = np.array(
            [self.places[other] for link in self._links if node in link for other in link if other != node]
        )
        ways = others.reshape(-1, 2) - (x, y)
        ways /= np.hypot(*ways.T)[:, None] + 1e-9
        by_way = {
            (1, 0): (x + gap, y + 4),
            (-1, 0): (x - gap - width, y + 4),
            (0, -1): (x - width / 2, y - gap),
            (0, 1): (x - width / 2, y + gap + 9),
        }
        sides = [by_way[way] for way in sorted(by_way, key=lambda way: round((ways @ way).max(initial=-1), 1))]
        inside = [(left, top) for left, top in sides if 0 <= left <= FULL_WIDTH - width] or sides
        free = [side for side in inside if not any(_overlap((*side, width), one) for one in self._taken.values())]
        if free or is_vital:
            self._taken[node] = (*(free or inside)[0], width)
            self._plot.text(*(free or inside)[0], text, "halo strong" if is_vital else "halo")


def _overlap(one: tuple[float, float, float], other: tuple[float, float, float]) -> bool:
    return abs(one[1] - other[1]) < _LINE_HEIGHT and one[0] < other[0] + other[2] and other[0] < one[0] + one[2]
