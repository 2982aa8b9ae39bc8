"""The power and voltage phasors at each terminal, and sums of what flows through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.locate.observation import Observation, Place


@dataclass(frozen=True, eq=False)
class Flows:
    """One entry for each terminal that has a power. A phasor that is not measured is 0."""

    places: list[Place]
    site: np.ndarray
    at_edge: np.ndarray  # its far end is not known to have a PMU
    p: np.ndarray
    q: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    sites: int

    def net(self, flow: np.ndarray) -> np.ndarray:
        """What leaves each site through all its terminals; NaN at a site with none."""
        total = np.bincount(self.site, flow, self.sites)
        return np.where(np.bincount(self.site, minlength=self.sites), total, np.nan)

    def entering(self, flow: np.ndarray) -> np.ndarray:
        """The most that enters each site from one unmonitored neighbour."""
        by_neighbour: dict[tuple[int, str], float] = {}
        for i in np.flatnonzero(self.at_edge):
            key = (self.site[i], self.places[i].toward or self.places[i].terminal)
            by_neighbour[key] = by_neighbour.get(key, 0.0) - flow[i]
        most = np.zeros(self.sites)
        for (site, _), inflow in by_neighbour.items():
            most[site] = max(most[site], inflow)
        return most


def flows_of(observation: Observation) -> Flows:
    phasor, monitored = observation.trusted, set(observation.sites)
    places = [place for place in observation.places if "p" in place.rows or "q" in place.rows]
    site = np.array([place.site for place in places], int)

    def own(kind: str, of_site: np.ndarray) -> np.ndarray:
        values = [phasor[place.rows[kind]] if kind in place.rows else of_site[place.site] for place in places]
        return np.nan_to_num(np.array(values, complex))

    nothing = np.zeros(len(monitored))
    return Flows(
        places=places,
        site=site,
        at_edge=np.array([place.toward not in monitored for place in places], bool),
        p=own("p", nothing),
        q=own("q", nothing),
        vm=own("vm", observation.by_site("vm", phasor)),
        va=own("va", observation.angle_by_site(phasor)),
        sites=len(monitored),
    )
