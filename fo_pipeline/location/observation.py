"""Everything that the evidence needs of one event, read once and reduced to a size that any worker can hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fo_pipeline.events import LeftOut
from fo_pipeline.location.gaps import fill_from_other_channels
from fo_pipeline.location.reducing import Reduced, Reducer, seconds_needed
from fo_pipeline.location.scatter import phasor_variances
from fo_pipeline.location.terminal_powers import ObservedTerminal, TerminalPowers
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.tone import Tone
from fo_pipeline.signals.traces import TerminalTraces, read_terminals
from fo_pipeline.times import duration

BASELINE = duration(900)

_AFFECTED_SNR = 20.0  # chance reaches this in one channel of 20,000


@dataclass(frozen=True, eq=False)
class Observation:
    """Arrays have one row for each usable channel. Phasors are zero to peak, in the channel's own scale."""

    frequency_hz: float
    sites: list[str]
    terminals: list[ObservedTerminal]
    site: np.ndarray
    kind: np.ndarray
    unit: list[tuple[str, float]]  # in which an amplitude is reported, and the phasor's size in it
    phasor: np.ndarray
    fundamental: np.ndarray  # the size there, where the tone is a harmonic
    variance: np.ndarray  # of the phasor, from its scatter during the event
    own_variance: np.ndarray  # the part of that which no other site shares
    noise_floor: np.ndarray  # variance of a snapshot from the channel's own broadband noise
    first_phasor: np.ndarray  # over the first cycle, or the start of a slow one
    first_variance: np.ndarray  # of that, from the cycles before it; infinite if none was seen
    baseline: np.ndarray  # snapshots of the phasor before the onset; a row is NaN if it has too few
    ringdown: np.ndarray  # snapshots just after an abrupt end: the grid's free response
    excerpt: np.ndarray  # steps around the start of the steady part, decimated
    excerpt_s: np.ndarray  # seconds from the onset
    excerpt_lost: np.ndarray
    steady_from_s: float
    frame_rate: float
    left_out: tuple[LeftOut, ...]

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
        total = np.zeros((len(self.sites), *values.shape[1:]), np.result_type(values, float))
        np.add.at(total, self.site[rows], values[rows])
        count = np.bincount(self.site[rows], minlength=len(self.sites)).astype(float)
        return (total.T * np.where(count, 1 / np.maximum(count, 1), np.nan)).T

    def clearest_rows(self, kind: str) -> np.ndarray:
        """For each site that has this kind of channel, the row in which the oscillation is clearest."""
        rows = np.flatnonzero(self.kind == kind)
        rows = rows[np.argsort(-self.snr[rows], kind="stable")]
        return np.asarray(rows[np.unique(self.site[rows], return_index=True)[1]])

    def angle_by_site(self, phasors: np.ndarray) -> np.ndarray:
        """Voltage angle, or the integral of frequency at a site that reports no angle."""
        measured = self.by_site("va", phasors)
        return np.where(np.isnan(measured), self.by_site("freq", phasors) / (1j * self.frequency_hz), measured)


def observe(measurements: Measurements, tone: Tone, order: int = 1) -> Observation | None:
    """None if no channel saw enough of the event. The tone is harmonic number `order` of the oscillation."""
    reducer: Reducer | None = None
    sites: dict[str, int] = {}
    terminals: list[ObservedTerminal] = []
    reduced: list[Reduced] = []
    left_out: list[LeftOut] = []
    before: TerminalTraces | None = None
    rows: dict[str, int] = {}
    for terminal in read_terminals(
        measurements, tone.origin - BASELINE, tone.origin + duration(seconds_needed(tone, order))
    ):
        reducer = reducer or Reducer(tone, order, terminal.time, measurements.rate)
        left_out += terminal.left_out()
        shared = before.channels if before and before.site == terminal.site else {}
        rows = {kind: row for kind, row in rows.items() if terminal.channels.get(kind) is shared.get(kind, False)}
        for kind, channel in terminal.channels.items():
            if kind in rows:
                continue
            if one := reducer(channel, sites.get(terminal.site, len(sites))):
                sites.setdefault(terminal.site, len(sites))
                rows[kind] = len(reduced)
                reduced.append(one)
            else:
                left_out.append(LeftOut(terminal=terminal.name, variable=kind, reason="too little data", share=1.0))
        if rows:
            terminals.append(ObservedTerminal(terminal.name, sites[terminal.site], terminal.toward, rows))
        before = terminal
    if reducer is None or not reduced:
        return None
    return _assemble(tone, reducer, reduced, list(sites), terminals, tuple(left_out), measurements.rate)


def _assemble(
    tone: Tone,
    reducer: Reducer,
    reduced: list[Reduced],
    sites: list[str],
    terminals: list[ObservedTerminal],
    left_out: tuple[LeftOut, ...],
    rate: float,
) -> Observation:
    snapshots = np.array([one.snapshots for one in reduced], complex)
    noise_floor = np.array([one.noise_floor for one in reduced])
    noise_floor = np.maximum(noise_floor, 1e-12 * np.nanmean(np.abs(snapshots) ** 2, axis=1) + 1e-30)
    steady = reducer.weights > 0
    seen = np.isfinite(snapshots)
    filled = fill_from_other_channels(snapshots, noise_floor)
    during, weights = filled[:, steady], reducer.weights[steady]
    phasor = during @ weights
    site = np.array([one.site for one in reduced])
    variance, own_variance = phasor_variances(during, weights, site)
    least_variance = noise_floor * min(1.0, 2 * weights @ weights)
    before = reducer.before & (seen.mean(axis=0) >= 0.5)
    baseline = filled[:, before]
    baseline[seen[:, before].sum(axis=1) < 0.5 * before.sum()] = np.nan
    return Observation(
        frequency_hz=tone.frequency_hz,
        sites=sites,
        terminals=terminals,
        site=site,
        kind=np.array([one.kind for one in reduced]),
        unit=[one.unit for one in reduced],
        phasor=phasor,
        fundamental=np.array([one.fundamental for one in reduced]),
        variance=np.maximum(variance, least_variance),
        own_variance=np.maximum(own_variance, least_variance),
        noise_floor=noise_floor,
        first_phasor=np.array([one.first_phasor for one in reduced]),
        first_variance=np.array([one.first_variance for one in reduced]),
        baseline=baseline,
        ringdown=filled[:, reducer.after],
        excerpt=np.array([one.excerpt for one in reduced]),
        excerpt_s=reducer.excerpt_s,
        excerpt_lost=np.array([one.excerpt_lost for one in reduced]),
        steady_from_s=tone.steady_span()[0],
        frame_rate=rate,
        left_out=left_out,
    )
