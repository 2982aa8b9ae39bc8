"""The power and voltage phasors at each terminal, and sums of what flows through them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fo_pipeline.locate.observation import Observation, Place


@dataclass(frozen=True, eq=False)
class Flows:
    """One entry for each terminal that has a power. A phasor that is not measured is 0."""

    places: list[Place]
    site: np.ndarray
    at_edge: np.ndarray  # its far end is not known to have a PMU
    stands_for: np.ndarray  # the site at its far end, if that does not measure this branch itself; else -1
    p: np.ndarray
    q: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    sites: int

    @property
    def energy(self) -> np.ndarray:
        """Im(P conj(angle) + Q conj(|V|)), with |V| in per unit: dissipating energy, positive out of the bus."""
        return (self.p * self.va.conj() + self.q * self.vm.conj()).imag

    @property
    def push(self) -> np.ndarray:
        """Re(Q conj(|V|)): positive where the bus drives the voltage of its branch."""
        return (self.q * self.vm.conj()).real

    def supply(self) -> tuple[np.ndarray, np.ndarray]:
        """Energy and push together, by site: what the site makes, and what it lets in from outside."""
        made = sum(np.maximum(np.nan_to_num(self.net(flow)), 0) for flow in (self.energy, self.push))
        return np.asarray(made), self.entering(self.energy) + self.entering(self.push)

    def net(self, flow: np.ndarray) -> np.ndarray:
        """What leaves each site through all its terminals; NaN at a site with none."""
        mirrored = self.stands_for >= 0
        sites, flow = np.r_[self.site, self.stands_for[mirrored]], np.r_[flow, -flow[mirrored]]
        return np.where(np.bincount(sites, minlength=self.sites), np.bincount(sites, flow, self.sites), np.nan)

    def entering(self, flow: np.ndarray) -> np.ndarray:
        """The most that enters each site from one unmonitored neighbour, less what others send that neighbour."""
        received: dict[tuple[int, str], float] = defaultdict(float)
        supplied: dict[str, float] = defaultdict(float)
        for i in np.flatnonzero(self.at_edge):
            neighbour = self.places[i].toward or self.places[i].terminal
            received[self.site[i], neighbour] -= flow[i]
            supplied[neighbour] -= flow[i]
        most = np.zeros(self.sites)
        for (site, neighbour), inflow in received.items():
            most[site] = max(most[site], min(inflow, supplied[neighbour]))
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
        stands_for=_far_ends_without_a_meter(places, observation.sites),
        p=own("p", nothing),
        q=own("q", nothing),
        vm=own("vm", observation.by_site("vm", phasor)),
        va=own("va", observation.angle_by_site(phasor)),
        sites=len(monitored),
    )


def _far_ends_without_a_meter(places: list[Place], sites: list[str]) -> np.ndarray:
    """A site with a terminal that leads nobody knows where may well measure the branch, so it gets no stand-in."""
    measured = {(sites[place.site], place.toward) for place in places}
    numbers = {site: number for number, site in enumerate(sites) if (site, "") not in measured}
    return np.array(
        [-1 if (place.toward, sites[place.site]) in measured else numbers.get(place.toward, -1) for place in places],
        int,
    )
