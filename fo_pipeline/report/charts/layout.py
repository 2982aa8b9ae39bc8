"""Where the buses of a diagram go: by their coordinates, or by the shape of the network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from fo_pipeline.report.charts import axes
from fo_pipeline.report.charts.plot import FULL_WIDTH, Margins, Plot
from fo_pipeline.settings import Site

_HEIGHT = 480
_STUB, _NUDGES = 54, 25  # pixels between buses, for an arrow to show
_LONGEST_LINK = 110
_MOST_STRETCH = 1.8  # to fill the page


class OpenEnd(NamedTuple):
    """Wherever this terminal leads."""

    terminal: str


Node = str | OpenEnd
Link = tuple[Node, Node]
Places = dict[Node, tuple[float, float]]


class Map:
    """Sites by longitude and latitude, as wide as the page allows. What all events share is worked out once."""

    def __init__(self, sites: Mapping[str, Site]) -> None:
        degrees = {
            name: (site.longitude, site.latitude)
            for name, site in sites.items()
            if site.longitude is not None and site.latitude is not None
        }
        self._axes = _map_axes(list(degrees.values()) or [(0, 0)])
        plot = self.plot()
        self._pixels: Places = {name: (plot.across(x), plot.up(y)) for name, (x, y) in degrees.items()}

    def has(self, site: Node) -> bool:
        return site in self._pixels

    def plot(self) -> Plot:
        return Plot(*self._axes, FULL_WIDTH, _HEIGHT)

    def pixels(self, links: Sequence[Link]) -> Places:
        """A bus with no coordinates lies between its neighbours, or beside its only one."""
        neighbours, stubs, places = defaultdict(list), defaultdict(list), dict(self._pixels)
        for node, other in (pair for link in links for pair in (link, link[::-1])):
            if self.has(other) and not self.has(node):
                neighbours[node].append(self._pixels[other])
        for node, beside in neighbours.items():
            if len(beside) > 1:
                places[node] = tuple(np.mean(beside, axis=0))
            else:
                stubs[beside[0]].append(node)
        for (left, top), nodes in stubs.items():
            for node, angle in zip(nodes, np.linspace(2.3, 2.3 + 2 * np.pi, len(nodes), endpoint=False), strict=True):
                places[node] = left + _STUB * math.cos(angle), top + _STUB * math.sin(angle)
        return places


def moved_apart(places: Places) -> Places:
    """A plant lies on top of its substation, and the arrow between them is the one that matters."""
    points = np.array([*places.values()]).reshape(-1, 2)
    points += 0.01 * np.c_[np.cos(turn := np.arange(len(points))), np.sin(turn)]  # some coincide
    for _ in range(_NUDGES):
        apart = points[:, None] - points
        distance = np.hypot(apart[..., 0], apart[..., 1])[..., None] + 1e-9
        points += 0.3 * (apart / distance * np.maximum(_STUB - distance, 0)).sum(axis=1)
        points = np.clip(points, (80, 20), (FULL_WIDTH - 40, _HEIGHT - 56))
    return dict(zip(places, map(tuple, points.tolist()), strict=True))


def as_graph(links: Sequence[Link], first: Node) -> tuple[Plot, Places]:
    nodes, points = _spread(frozenset(map(frozenset, links)), first)
    size, room = np.ptp(points, axis=0) + 1e-9, np.array([FULL_WIDTH - 260, _HEIGHT - 60])
    scale = np.minimum(room / size, _LONGEST_LINK)
    scale = np.minimum(scale, _MOST_STRETCH * scale.min())
    height, unit = round(size[1] * scale[1]) + 60, axes.Axis(0, 1, "")
    pixels = (points - points.min(axis=0) - size / 2) * scale + (FULL_WIDTH / 2, height / 2)
    return Plot(unit, unit, FULL_WIDTH, height), dict(zip(nodes, map(tuple, pixels.tolist()), strict=True))


@lru_cache(maxsize=256)
def _spread(links: frozenset[frozenset[Node]], first: Node) -> tuple[list[Node], np.ndarray]:
    """In lengths of a link. PMUs see a network in pieces, which are packed side by side."""
    graph = nx.Graph(sorted((sorted(link, key=repr) for link in links), key=repr))
    pieces = [
        nx.Graph(sorted(graph.edges(sorted(some, key=repr)), key=repr)) for some in nx.connected_components(graph)
    ]
    shapes = [
        (list(piece), _shape(piece)) for piece in sorted(pieces, key=lambda piece: (first not in piece, -len(piece)))
    ]
    widest = math.sqrt(2.2 * sum(np.prod(points.max(axis=0) + 1) for _, points in shapes))
    left, top, bottom, placed = 0.0, 0.0, 0.0, []
    for _, points in shapes:
        width, height = points.max(axis=0)
        left, top = (left, top) if not left or left + width <= widest else (0, bottom + 0.7)
        placed.append(points + np.array([left, top]))
        left, bottom = left + width + 1.2, max(bottom, top + height)
    return [node for nodes, _ in shapes for node in nodes], np.concatenate(placed)


def _shape(piece: nx.Graph) -> np.ndarray:
    """With its long side across the page, and its corner at 0."""
    at = nx.kamada_kawai_layout(piece)
    points = np.array([at[node] for node in piece]) / np.mean([np.hypot(*(at[a] - at[b])) for a, b in piece.edges])
    points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T
    return np.asarray(points - points.min(axis=0))


def _map_axes(places: Sequence[tuple[float, float]]) -> tuple[axes.Axis, axes.Axis]:
    (west, east), (south, north) = ((min(values), max(values)) for values in zip(*places, strict=True))
    margins = Margins()
    width, height = FULL_WIDTH - margins.left - margins.right, _HEIGHT - margins.top - margins.bottom
    x, y = (west + east) / 2, (south + north) / 2
    squeeze = max(math.cos(math.radians(y)), 0.1)
    half_pixel = 0.62 * max((east - west) * squeeze / width, (north - south) / height, 1e-4)  # in degrees of latitude
    across, up = max(0.62 * (east - west), half_pixel * width / squeeze / _MOST_STRETCH), half_pixel * height
    return axes.linear(x - across, x + across, "Longitude (\u00b0E)"), axes.linear(y - up, y + up, "Latitude (\u00b0N)")
