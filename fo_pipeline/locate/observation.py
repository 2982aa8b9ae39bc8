"""Everything that the evidence needs of one event, read once and reduced to a size that any worker can hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fo_pipeline.events import LeftOut
from fo_pipeline.locate.gaps import fill_from_other_channels
from fo_pipeline.signals.channels import VOLTAGE_KINDS, Channel, Terminal, read_terminals
from fo_pipeline.signals.filters import PASSBAND, decimated, step_gain
from fo_pipeline.signals.tone import Demodulator, Tone
from fo_pipeline.source import Source
from fo_pipeline.times import SECOND, duration

BASELINE = duration(900)

_SNAPSHOT_S = 4.0
_AFTERMATH_S = 14.0
_LEAST_SEEN = 0.35  # of the event's steady part, or the channel is left out
_EXCERPT_CYCLES_BEFORE, _EXCERPT_CYCLES_AFTER = 25, 35  # around the start of the steady part
_SAMPLES_PER_CYCLE = 12


@dataclass(frozen=True)
class Place:
    terminal: str
    site: int  # into `Observation.sites`
    toward: str
    rows: dict[str, int]  # by kind, into the observation's arrays; terminals may share a voltage


@dataclass(frozen=True, eq=False)
class Observation:
    """Arrays have one row for each usable channel. Phasors are zero to peak, in the channel's own scale."""

    frequency_hz: float
    sites: list[str]
    places: list[Place]
    site: np.ndarray
    kind: np.ndarray
    unit: list[tuple[str, float]]  # in which a swing is reported, and the phasor's size in it
    phasor: np.ndarray
    fundamental: np.ndarray  # the size there, where the tone is a harmonic
    variance: np.ndarray  # of the phasor, from its scatter during the event
    hiss: np.ndarray  # variance of a snapshot from the channel's own broadband noise
    baseline: np.ndarray  # snapshots of the phasor before the onset; a row is NaN if it has too few
    aftermath: np.ndarray  # snapshots just after an abrupt end: the grid's free response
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
    def trusted(self) -> np.ndarray:
        """The phasor, shrunk to nothing where noise could have made it, so that a noisy channel cannot win."""
        return self.phasor * np.maximum(1 - 9 / np.maximum(self.snr, 1e-9), 0)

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


@dataclass(frozen=True, eq=False)
class _Reduced:
    site: int
    kind: str
    unit: tuple[str, float]
    snapshots: np.ndarray
    fundamental: float
    hiss: float
    excerpt: np.ndarray
    excerpt_lost: np.ndarray


class _Reducer:
    """Reduces channels that share one time axis."""

    def __init__(self, tone: Tone, order: int, time: np.ndarray, rate: float) -> None:
        first_s, last_s = tone.steady_span()
        self.demodulate = Demodulator(tone, time, rate, min(_SNAPSHOT_S, (last_s - first_s) / 2))
        self.weights = _tapered(tone, self.demodulate.seconds)
        self.before = self.demodulate.seconds + self.demodulate.length_s / 2 < -min(2 / tone.frequency_hz, 5)
        begins = self.demodulate.seconds - self.demodulate.length_s / 2 - (tone.stops_s or np.inf)
        self.after = (begins >= 0) & (begins + self.demodulate.length_s <= _AFTERMATH_S)
        self._fundamental = Demodulator(tone.divided(order), time, rate, _SNAPSHOT_S) if order > 1 else None
        self._tone, self._rate = tone, rate
        seconds = (time - tone.origin) / SECOND
        self._steady = slice(*np.searchsorted(seconds, [first_s - 1, last_s + 1]).tolist())
        cycle_s = order / tone.frequency_hz
        ends = [first_s - _EXCERPT_CYCLES_BEFORE * cycle_s, first_s + _EXCERPT_CYCLES_AFTER * cycle_s]
        self._excerpt = slice(*np.searchsorted(seconds, ends).tolist())
        self._factor = max(1, int(min(rate * cycle_s / _SAMPLES_PER_CYCLE, PASSBAND * rate / tone.frequency_hz)))
        self.excerpt_s = seconds[self._excerpt][:: self._factor]

    def __call__(self, channel: Channel, site: int) -> _Reduced | None:
        snapshots = self.demodulate(channel)
        if self.weights[np.isfinite(snapshots)].sum() < _LEAST_SEEN:
            return None
        firsts = np.arange(self._excerpt.start, self._excerpt.stop, self._factor)
        return _Reduced(
            site,
            channel.kind,
            (channel.unit, channel.in_unit),
            snapshots,
            self._fundamental_size(channel),
            self._hiss(channel),
            decimated(channel.steps[self._excerpt], self._factor),
            channel.masked_frames(firsts, self._factor, 0.25 * self._rate / self._tone.frequency_hz) > 0,
        )

    def _fundamental_size(self, channel: Channel) -> float:
        if self._fundamental is None:
            return 0.0
        snapshots = self._fundamental(channel)
        weights = self._tone.steadiness_at(self._fundamental.seconds) * np.isfinite(snapshots)
        return float(abs(np.nan_to_num(snapshots) @ weights) / max(weights.sum(), 1e-9))

    def _hiss(self, channel: Channel) -> float:
        """From what a notch at the tone leaves, taken as white. Spikes that screening missed count in full."""
        steps = channel.steps[self._steady].astype(float)
        notch = np.convolve([1, -2 * np.cos(2 * np.pi * self._tone.frequency_hz / self._rate), 1], [1, -1])
        left = np.convolve(steps, notch, "valid")
        white = np.mean(left**2) / np.sum(np.convolve(notch, [1, -1]) ** 2)
        return float(6 * white / (self.demodulate.length_s * self._rate))


def observe(source: Source, tone: Tone, order: int = 1) -> Observation | None:
    """None if no channel saw enough of the event. The tone is harmonic number `order` of the oscillation."""
    cycle_s, (first_s, last_s) = order / tone.frequency_hz, tone.steady_span()
    end_s = max(
        last_s + _SNAPSHOT_S + cycle_s, (tone.stops_s or 0) + _AFTERMATH_S, first_s + _EXCERPT_CYCLES_AFTER * cycle_s
    )
    reducer: _Reducer | None = None
    sites: dict[str, int] = {}
    places: list[Place] = []
    reduced: list[_Reduced] = []
    left_out: list[LeftOut] = []
    before: Terminal | None = None
    rows: dict[str, int] = {}
    for terminal in read_terminals(source, tone.origin - BASELINE, tone.origin + duration(end_s)):
        reducer = reducer or _Reducer(tone, order, terminal.time, source.rate)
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
            places.append(Place(terminal.name, sites[terminal.site], terminal.toward, rows))
        before = terminal
    if reducer is None or not reduced:
        return None
    return _assemble(tone, reducer, reduced, list(sites), places, tuple(left_out), source.rate)


def _assemble(
    tone: Tone,
    reducer: _Reducer,
    reduced: list[_Reduced],
    sites: list[str],
    places: list[Place],
    left_out: tuple[LeftOut, ...],
    rate: float,
) -> Observation:
    snapshots = np.array([one.snapshots for one in reduced], complex)
    hiss = np.array([one.hiss for one in reduced])
    hiss = np.maximum(hiss, 1e-12 * np.nanmean(np.abs(snapshots) ** 2, axis=1) + 1e-30)
    steady = reducer.weights > 0
    seen = np.isfinite(snapshots)
    filled = fill_from_other_channels(snapshots, hiss)
    during, weights = filled[:, steady], reducer.weights[steady]
    phasor = during @ weights
    before = reducer.before & (seen.mean(axis=0) >= 0.5)
    baseline = filled[:, before]
    baseline[seen[:, before].sum(axis=1) < 0.5 * before.sum()] = np.nan
    return Observation(
        frequency_hz=tone.frequency_hz,
        sites=sites,
        places=places,
        site=np.array([one.site for one in reduced]),
        kind=np.array([one.kind for one in reduced]),
        unit=[one.unit for one in reduced],
        phasor=phasor,
        fundamental=np.array([one.fundamental for one in reduced]),
        variance=np.maximum(_scatter(during, weights, phasor), hiss * min(1.0, 2 * weights @ weights)),
        hiss=hiss,
        baseline=baseline,
        aftermath=filled[:, reducer.after],
        excerpt=np.array([one.excerpt for one in reduced]),
        excerpt_s=reducer.excerpt_s,
        excerpt_lost=np.array([one.excerpt_lost for one in reduced]),
        steady_from_s=tone.steady_span()[0],
        frame_rate=rate,
        left_out=left_out,
    )


def _scatter(during: np.ndarray, weights: np.ndarray, phasor: np.ndarray) -> np.ndarray:
    """The variance of each phasor, from the same average taken a few bins off the tone."""
    # The oscillation's own rise and fall is common to all channels, and is no scatter.
    unit_rows = during / np.sqrt(np.mean(np.abs(during) ** 2, axis=1, keepdims=True) + 1e-30)
    course = (unit_rows @ weights).conj() @ unit_rows
    residual = during - np.outer(phasor, course / (course @ weights or 1))
    detuned = np.exp(2j * np.pi * np.outer(np.arange(len(weights)) / len(weights), [-5, -4, -3, -2, 2, 3, 4, 5]))
    return np.asarray(np.mean(np.abs(residual @ (weights[:, None] * detuned)) ** 2, axis=1))


def _tapered(tone: Tone, seconds: np.ndarray) -> np.ndarray:
    """Weights that sum to one, with soft ends so that an oscillation at another frequency does not leak in."""
    first_s, last_s = tone.steady_span()
    edge = np.clip(np.minimum(seconds - first_s, last_s - seconds) / (0.2 * (last_s - first_s)), 0, 1)
    weights = tone.steadiness_at(seconds) * np.sin(np.pi / 2 * edge) ** 2
    if not weights.any():
        weights[np.abs(seconds - (first_s + last_s) / 2).argmin()] = 1
    return weights / weights.sum()
