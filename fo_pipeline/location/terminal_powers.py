"""The power and voltage phasors at each terminal, and sums of what flows through them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class ObservedTerminal:
    name: str
    site: int  # into `Observation.sites`
    toward: str
    rows: dict[str, int]  # by kind, into the observation's arrays; terminals may share a voltage


@dataclass(frozen=True, eq=False)
class TerminalPowers:
    """One entry for each terminal that has a power. A phasor that is not measured is 0."""

    terminals: list[ObservedTerminal]
    site: np.ndarray
    at_edge: np.ndarray  # its far end is not known to have a PMU
    far_end: np.ndarray  # a number for the bus there; a terminal that leads nobody knows where has its own
    stands_for: np.ndarray  # the site at its far end, if that does not measure this branch itself; else -1
    p: np.ndarray
    q: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    sites: int

    @classmethod
    def of(
        cls, terminals: list[ObservedTerminal], sites: list[str], phasor: np.ndarray, by_site: dict[str, np.ndarray]
    ) -> TerminalPowers:
        """A terminal with no voltage of its own takes its site's, from `by_site`."""
        monitored = set(sites)
        metered = [terminal for terminal in terminals if "p" in terminal.rows or "q" in terminal.rows]

        def own(kind: str) -> np.ndarray:
            of_site = by_site.get(kind, np.zeros(len(sites)))
            values = [phasor[one.rows[kind]] if kind in one.rows else of_site[one.site] for one in metered]
            return np.nan_to_num(np.array(values, complex))

        return cls(
            terminals=metered,
            site=np.array([terminal.site for terminal in metered], int),
            at_edge=np.array([terminal.toward not in monitored for terminal in metered], bool),
            far_end=np.unique([one.toward or f"\0{one.name}" for one in metered], return_inverse=True)[1],
            stands_for=_far_ends_without_a_meter(metered, sites),
            p=own("p"),
            q=own("q"),
            vm=own("vm"),
            va=own("va"),
            sites=len(sites),
        )

    @cached_property
    def energy(self) -> np.ndarray:
        """Im(P conj(angle) + Q conj(|V|)), with |V| in per unit: dissipating energy, positive out of the bus."""
        return (self.p * self.va.conj() + self.q * self.vm.conj()).imag

    @cached_property
    def q_in_phase(self) -> np.ndarray:
        """Re(Q conj(|V|)): positive where the bus drives the voltage of its branch."""
        return (self.q * self.vm.conj()).real

    def supply(self) -> tuple[np.ndarray, np.ndarray]:
        """Energy and in-phase Q together, by site: what the site makes, and what it lets in from outside."""
        made = sum(np.maximum(np.nan_to_num(self.net(flow)), 0) for flow in (self.energy, self.q_in_phase))
        return np.asarray(made), self.entering(self.energy) + self.entering(self.q_in_phase)

    def net(self, flow: np.ndarray) -> np.ndarray:
        """What leaves each site through all its terminals; NaN at a site with none."""
        mirrored = self.stands_for >= 0
        sites, flow = np.r_[self.site, self.stands_for[mirrored]], np.r_[flow, -flow[mirrored]]
        return np.where(np.bincount(sites, minlength=self.sites), np.bincount(sites, flow, self.sites), np.nan)

    def inflow(self, flow: np.ndarray) -> np.ndarray:
        """For each terminal, what its site takes from that unmonitored neighbour, less what others send there."""
        circuits = np.unique(self.site * len(flow) + self.far_end, return_inverse=True)[1]
        received, supplied = (np.bincount(group, -flow)[group] for group in (circuits, self.far_end))
        return np.minimum(received, np.maximum(supplied, 0)) * self.at_edge

    def entering(self, flow: np.ndarray) -> np.ndarray:
        """The largest inflow of each site."""
        most = np.zeros(self.sites)
        np.maximum.at(most, self.site, self.inflow(flow))
        return most


def _far_ends_without_a_meter(terminals: list[ObservedTerminal], sites: list[str]) -> np.ndarray:
    """A site with a terminal that leads nobody knows where may well measure the branch, so it gets no stand-in."""
    measured = {(sites[terminal.site], terminal.toward) for terminal in terminals}
    numbers = {site: number for number, site in enumerate(sites) if (site, "") not in measured}
    return np.array(
        [
            -1 if (terminal.toward, sites[terminal.site]) in measured else numbers.get(terminal.toward, -1)
            for terminal in terminals
        ],
        int,
    )
