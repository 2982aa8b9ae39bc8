"""Everything that the evidence needs of one event, reduced to a size that any worker can hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fo_pipeline.events import LeftOut, WiringFault
from fo_pipeline.location.terminal_powers import ObservedTerminal, TerminalPowers

SERIES = ("phasor", "ambient", "ringdown", "first_phasors", "excerpt")  # the arrays that are linear in a channel
_BY_CHANNEL = (
    *SERIES,
    "kind",
    "fundamental",
    "variance",
    "own_variance",
    "noise_floor",
    "first_variances",
    "excerpt_lost",
)
_AFFECTED_SNR = 20.0  # chance reaches this in one channel of 20,000


@dataclass(frozen=True, eq=False)
class Observation:
    """Arrays have one row for each usable channel. Phasors are zero to peak, in the channel's own scale."""

    frequency_hz: float
    sites: list[str]
    steady_angle: np.ndarray  # of each site, in radians; NaN if it has none
    terminals: list[ObservedTerminal]
    site: np.ndarray
    kind: np.ndarray
    unit: list[tuple[str, float]]  # in which an amplitude is reported, and the phasor's size in it
    phasor: np.ndarray
    fundamental: np.ndarray  # the size there, where the tone is a harmonic
    variance: np.ndarray  # of the phasor, from its scatter during the event
    own_variance: np.ndarray  # the part of that which no other site shares
    noise_floor: np.ndarray  # variance of a snapshot, or of a line of `ambient`, from the channel's broadband noise
    ambient: np.ndarray  # spectral lines of ambient data, nearest the tone first; a row is NaN if it has too few data
    ambient_offset_hz: np.ndarray  # of each line, from the tone
    ambient_is_beside: np.ndarray  # the line is from during the event, not from before it
    switched: bool  # the network was faulted or switched before the event settled
    ringdown: np.ndarray  # snapshots just after an abrupt end: the grid's free response
    first_phasors: np.ndarray  # over the first cycle, and over two longer spans from the onset
    first_variances: np.ndarray  # of those; infinite if nothing was seen before the onset
    excerpt: np.ndarray  # steps around the start of the steady part, decimated
    excerpt_s: np.ndarray  # seconds from the onset
    excerpt_lost: np.ndarray
    steady_from_s: float
    steady_s: float  # how long the phasor was averaged
    frame_rate: float
    left_out: tuple[LeftOut, ...] = ()
    wiring: tuple[WiringFault, ...] = ()

    @cached_property
    def snr(self) -> np.ndarray:
        return np.abs(self.phasor) ** 2 / self.variance

    @cached_property
    def affected(self) -> np.ndarray:
        return self.snr >= _AFFECTED_SNR

    @cached_property
    def trusted(self) -> np.ndarray:
        """The phasor, shrunk to nothing where its own noise could have made it, so that a noisy channel cannot win."""
        return self.phasor * np.maximum(1 - 9 * self.own_variance / (np.abs(self.phasor) ** 2 + 1e-300), 0)

    @cached_property
    def powers(self) -> TerminalPowers:
        by_site = {"vm": self.by_site("vm", self.trusted), "va": self.angle_by_site(self.trusted)}
        return TerminalPowers.of(self.terminals, self.sites, self.trusted, by_site)

    def by_site(self, kind: str, values: np.ndarray) -> np.ndarray:
        """The mean over each site's channels of one kind; NaN where it has none."""
        rows = np.flatnonzero(self.kind == kind)
        total = np.zeros(len(self.sites), np.result_type(values, float))
        np.add.at(total, self.site[rows], values[rows])
        count = np.bincount(self.site[rows], minlength=len(self.sites))
        return total * np.where(count, 1 / np.maximum(count, 1), np.nan)

    def clearest_rows(self, kind: str) -> np.ndarray:
        """For each site that has this kind of channel, the row in which the oscillation is clearest."""
        rows = np.flatnonzero(self.kind == kind)
        rows = rows[np.argsort(-self.snr[rows], kind="stable")]
        return np.asarray(rows[np.unique(self.site[rows], return_index=True)[1]])

    def row_by_site(self, kind: str) -> np.ndarray:
        """The same, with one entry for each site: -1 where it has none."""
        found, rows = np.full(len(self.sites), -1), self.clearest_rows(kind)
        found[self.site[rows]] = rows
        return found

    def angle_by_site(self, phasors: np.ndarray) -> np.ndarray:
        """Voltage angle, or the integral of frequency at a site that reports no angle."""
        measured = self.by_site("va", phasors)
        return np.where(np.isnan(measured), self.by_site("freq", phasors) / (1j * self.frequency_hz), measured)

    def keeping(self, channels: np.ndarray) -> Observation:
        """With only the channels where this mask is true, and the terminals and sites that still have one."""
        new_row, (sites, site) = np.cumsum(channels) - 1, np.unique(self.site[channels], return_inverse=True)
        terminals = [
            ObservedTerminal(one.name, int(np.searchsorted(sites, one.site)), one.toward, rows)
            for one in self.terminals
            if (rows := {kind: int(new_row[row]) for kind, row in one.rows.items() if channels[row]})
        ]
        return replace(
            self,
            sites=[self.sites[number] for number in sites],
            steady_angle=self.steady_angle[sites],
            terminals=terminals,
            site=site,
            unit=[unit for unit, kept in zip(self.unit, channels, strict=True) if kept],
            **{name: getattr(self, name)[channels] for name in _BY_CHANNEL},
        )
