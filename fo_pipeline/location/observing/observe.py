"""Read an event's minutes once, and put each channel's few numbers together."""

from __future__ import annotations

import numpy as np

from fo_pipeline.events import LeftOut
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.ambient_lines import ENOUGH_BEFORE_S, lines_before, lines_beside
from fo_pipeline.location.observing.gaps import fill_from_other_channels
from fo_pipeline.location.observing.reducing import Reduced, Reducer, seconds_needed
from fo_pipeline.location.observing.scatter import phasor_variances
from fo_pipeline.location.terminal_powers import ObservedTerminal
from fo_pipeline.location.wiring.erratic import without_erratic_sites
from fo_pipeline.location.wiring.motions import angle_samples, steady_angles
from fo_pipeline.location.wiring.stretch import read_and_judge, wiring_at
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.tone import Tone
from fo_pipeline.signals.traces import TerminalTraces
from fo_pipeline.spans import Span
from fo_pipeline.times import duration, seconds_between

BASELINE = duration(900)

_LONGEST_BESIDE_S = 900.0


def observe(measurements: Measurements, tone: Tone, order: int = 1) -> Observation | None:
    """None if no channel saw enough of the event. The tone is harmonic number `order` of the oscillation."""
    reducer: Reducer | None = None
    sites: dict[str, int] = {}
    terminals: list[ObservedTerminal] = []
    reduced: list[Reduced] = []
    left_out: list[LeftOut] = []
    angles: dict[str, np.ndarray] = {}
    before: TerminalTraces | None = None
    rows: dict[str, int] = {}
    midway = tone.origin + duration(sum(tone.steady_span()) / 2)
    for terminal in read_and_judge(measurements, _span(measurements, tone, order), midway):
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
        if "va" in rows and terminal.site not in angles:
            angles[terminal.site] = angle_samples(terminal, reducer.steady_frames)
        before = terminal
    if reducer is None or not reduced:
        return None
    steady_angle = steady_angles(sites, angles)
    observation = _assemble(tone, order, reducer, reduced, list(sites), steady_angle, terminals, tuple(left_out))
    wired = wiring_at(measurements, midway).applied_to(observation)
    return wired and without_erratic_sites(wired)


def _span(measurements: Measurements, tone: Tone, order: int) -> Span:
    """With little to read before the onset, more is read of the event itself."""
    has_past = tone.onset_seen and seconds_between(measurements.start, tone.origin) >= ENOUGH_BEFORE_S
    until_s = max(seconds_needed(tone, order), 0 if has_past else min(tone.runs_s, _LONGEST_BESIDE_S))
    return Span(tone.origin - (BASELINE if tone.onset_seen else duration(0)), tone.origin + duration(until_s))


def _assemble(
    tone: Tone,
    order: int,
    reducer: Reducer,
    reduced: list[Reduced],
    sites: list[str],
    steady_angle: np.ndarray,
    terminals: list[ObservedTerminal],
    left_out: tuple[LeftOut, ...],
) -> Observation:
    def of_each(name: str) -> np.ndarray:
        return np.array([getattr(one, name) for one in reduced])

    snapshots, site = of_each("snapshots").astype(complex), of_each("site")
    noise_floor = np.maximum(of_each("noise_floor"), 1e-12 * np.nanmean(np.abs(snapshots) ** 2, axis=1) + 1e-30)
    steady = reducer.weights > 0
    filled = fill_from_other_channels(snapshots, noise_floor)
    during, weights = filled[:, steady], reducer.weights[steady]
    variance, own_variance = phasor_variances(during, weights, site)
    least_variance = noise_floor * min(1.0, 2 * weights @ weights)
    switched = _jump_together(of_each("jump_s"), site)
    ambient, offset_hz, is_beside = _ambient(filled, np.isfinite(snapshots), reducer, tone, order, switched=switched)
    first_s, last_s = tone.steady_span()
    return Observation(
        frequency_hz=tone.frequency_hz,
        sites=sites,
        steady_angle=steady_angle,
        terminals=terminals,
        site=site,
        kind=of_each("kind"),
        unit=[one.unit for one in reduced],
        phasor=during @ weights,
        fundamental=of_each("fundamental"),
        variance=np.maximum(variance, least_variance),
        own_variance=np.maximum(own_variance, least_variance),
        noise_floor=noise_floor,
        ambient=ambient,
        ambient_offset_hz=offset_hz,
        ambient_is_beside=is_beside,
        switched=switched,
        ringdown=filled[:, reducer.after],
        first_phasors=of_each("first_phasors"),
        first_variances=of_each("first_variances"),
        excerpt=of_each("excerpt"),
        excerpt_s=reducer.excerpt_s,
        excerpt_lost=of_each("excerpt_lost"),
        steady_from_s=first_s,
        steady_s=last_s - first_s,
        frame_rate=reducer.rate,
        left_out=left_out,
    )


def _jump_together(jump_s: np.ndarray, site: np.ndarray) -> bool:
    """Whether two sites jump within a second."""
    order = np.argsort(jump_s)[: np.isfinite(jump_s).sum()]
    return bool(np.any((np.diff(jump_s[order]) <= 1) & (np.diff(site[order]) != 0)))


def _ambient(
    filled: np.ndarray, seen: np.ndarray, reducer: Reducer, tone: Tone, order: int, *, switched: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines beside the tone are used only if those before it are few, or are of another network."""
    demodulate, live = reducer.demodulate, seen.mean(axis=0) >= 0.5
    seconds, half_s = demodulate.seconds, demodulate.length_s / 2
    before = reducer.before & np.maximum.accumulate(live)
    lines, offset_hz = lines_before((filled * live)[:, before], demodulate)
    is_beside, used = np.zeros(offset_hz.size, bool), before & live & bool(offset_hz.size)
    if switched or np.ptp(seconds[used] if used.any() else 0) < ENOUGH_BEFORE_S:
        first_s, last_s = tone.steady_span()
        running = (seconds >= first_s) & (seconds <= max(last_s, tone.runs_s - half_s))
        beside, beside_hz = lines_beside(filled[:, running], seconds[running], demodulate, tone, order)
        lines, offset_hz = np.hstack([lines, beside]), np.r_[offset_hz, beside_hz]
        is_beside, used = (
            np.r_[is_beside, np.ones(beside_hz.size, bool)],
            used | (running & live & bool(beside_hz.size)),
        )
    lines[seen[:, used].sum(axis=1) < 0.5 * used.sum()] = np.nan
    nearest = np.argsort(np.abs(offset_hz), kind="stable")
    return lines[:, nearest], offset_hz[nearest], is_beside[nearest]
