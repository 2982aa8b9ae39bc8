"""Recordings for the detector's fit: a few meters in any noise at any rate, and whole fleets on simulated grids."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from fits.draws.situations import log_uniform, one_of
from fits.draws.varied_grids import varied_grid
from fits.draws.waveforms import (
    SHARPER,
    Planted,
    Rng,
    coloured_noise,
    draw_damping,
    draw_look_alike,
    draw_oscillation,
    draw_switched_load,
    level_near,
    resonance,
    slow_noise,
)
from fo_pipeline.detect.driven.examination import least_decay_per_s
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.settings import DetectionSettings, Settings
from fo_pipeline.simulate import Forcing, LinearGrid, LoadStep, NoiseBurst, Pmus, Scenario, draw_faults
from fo_pipeline.simulate.clutter import with_clutter
from fo_pipeline.simulate.grid import Kind
from fo_pipeline.times import instant

_RATES = (0.5, 1, 1, 2, 2, 5, 10, 10, 12, 15, 20, 25, 25, 30, 30, 30, 50, 50, 60, 100, 120, 240)
_LONGEST_S, _MOST_FRAMES = 4200, 70_000  # the scan sees an hour and ten minutes at a time
_SOURCES = {0: 0.42, 1: 0.4, 2: 0.12, 3: 0.04, 5: 0.02}
_VARIABLES = {("vm",): 0.25, ("freq",): 0.2, ("va",): 0.05, ("vm", "freq"): 0.1, ("vm", "va", "freq"): 0.4}
_USUAL_DAMPING = DetectionSettings().least_damping


@dataclass(frozen=True, eq=False)
class DrawnRecording:
    recording: xr.Dataset
    planted: list[Planted]
    settings: Settings
    look_alikes: tuple[str, ...] = ()


def draw_recording(seed: int, sources: int | None = None) -> DrawnRecording:
    """Of sixteen, one is a fleet, and eleven are brief: few cycles make the decision hard, and cost little."""
    rng = np.random.default_rng(seed)
    return (
        draw_meters(rng, sources, is_brief=seed % 16 > 4 and not sources)
        if seed % (8 if sources else 16)
        else draw_fleet(rng, sources)
    )


def draw_switching(seed: int) -> DrawnRecording:
    """A few cycles of a load that switches regularly, which must be told from one that switches at random."""
    return draw_meters(np.random.default_rng(seed), sources=1, is_brief=True, switches=True)


def draw_ambient(seed: int) -> DrawnRecording:
    """An hour of a fleet with no oscillation, and no mode so sharp that the settings make it an event."""
    return draw_fleet(np.random.default_rng(seed), sources=0, length_s=3600, as_allowed=True)


def draw_meters(
    rng: Rng, sources: int | None = None, *, is_brief: bool = False, switches: bool = False, as_allowed: bool = False
) -> DrawnRecording:
    """One to six meters. Each has two outputs, voltage and angle, which share modes and sources but not all noise."""
    rate = float(rng.choice(_RATES))
    frames = round(log_uniform(rng, max(30, 80 / rate), min(_LONGEST_S, _MOST_FRAMES / rate)) * rate)
    outputs = 2 * int(rng.choice([1, 1, 1, 1, 2, 3, 6]))
    if is_brief:
        rate = min(rate, 30)
        frames = round(log_uniform(rng, max(45, 100 / rate), 900) * rate)
        outputs, sources = outputs if switches else 2, int(rng.integers(2)) if sources is None else sources
    least_damping = _USUAL_DAMPING if rng.random() < 0.85 else log_uniform(rng, 0.002, 0.2)
    sharpest = least_damping / (SHARPER if as_allowed else 1)
    band = max(0.021, 9 * rate / frames), 0.48 * rate

    def spread() -> np.ndarray:
        """How large one cause is in each output; 1 in one of the first meter's."""
        sizes = rng.choice([-1, 1], outputs) * np.exp(-rng.exponential(1.2, outputs))
        sizes[0] = 1
        return sizes[:, None]

    def frequency() -> float:
        if is_brief:
            return log_uniform(rng, 1.5 * band[0], min(band[1], 300 * rate / frames))
        return log_uniform(rng, band[0], min(band[1], max(rng.choice([2.5, 2.5, 15, np.inf]), 3 * band[0])))

    values = coloured_noise(rng, outputs, frames)
    values += rng.choice([0, 1, 4]) * spread() * coloured_noise(rng, 1, frames)
    modes = [
        (hz := frequency(), draw_damping(rng, hz, sharpest), spread())
        for _ in range(rng.integers(2 if is_brief else 5))
    ]
    drives = _changing(rng, frames, rate) * rng.standard_normal((len(modes), frames))
    for (hz, damping, sizes), drive in zip(modes, drives, strict=True):
        rung = resonance(drive, hz, damping, rate) * np.exp(1j * rng.normal(0, 0.4, (outputs, 1)))
        values += sizes * rung.real * log_uniform(rng, 0.4, 15) * level_near(values[0], hz, rate) / rung.real.std()
    values *= _changing(rng, frames, rate)
    look_alikes = []
    for _ in range(int(not sources or rng.random() < 0.3) if is_brief else rng.choice([0, 0, 1, 1, 1, 2, 4])):
        signal, kind = draw_look_alike(rng, frames, rate, hz := frequency(), sharpest)
        if level := level_near(signal, hz, rate):
            values += (
                spread()
                * signal
                * min(log_uniform(rng, 1, 60) * level_near(values[0], hz, rate) / level, 1e4 / np.abs(signal).max())
            )
            look_alikes.append(kind)

    noise, planted = values[0].copy(), list[Planted]()
    for _ in range(one_of(rng, _SOURCES) if sources is None else sources):
        on_mode = modes and rng.random() < 0.3
        hz = min(modes[rng.integers(len(modes))][0] * rng.normal(1, 0.02), band[1]) if on_mode else frequency()
        if planted and rng.random() < 0.35:  # nearly a harmonic or a sideband of the one before
            ratio = rng.choice([0.5, 1, 1, 1.5, 2, 2, 3]) * (1 + rng.choice([-1, 1]) * log_uniform(rng, 0.004, 0.25))
            hz = float(np.clip(np.median(planted[-1].hz) * ratio, *band))
        wave, truth = draw_oscillation(rng, frames, rate, hz, planted[-1] if planted else None)
        if switches:
            wave, truth = draw_switched_load(rng, frames, rate, hz := min(hz, rate / 6))
        if least_damping > 4 * _USUAL_DAMPING and rng.random() < 0.4:
            wave, truth = _too_sharp_for_a_mode(rng, frames, rate, hz, least_damping)
        if rng.random() < 0.15:  # a load that switches also flickers while it runs
            flicker = lfilter([1], [1, -rng.uniform(0, 0.98)], rng.standard_normal(frames))
            wave = wave + (truth.size > 0) * flicker * log_uniform(rng, 0.02, 0.2) / level_near(flicker, hz, rate)
        waves = spread() * wave
        for mode_hz, damping, sizes in modes if rng.random() < 0.5 else ():
            waves = waves + sizes * resonance(wave, mode_hz, damping, rate).real * rng.uniform(
                0, min(0.3 / damping, 15)
            )
        if outputs > 2 and rng.random() < 0.2:  # a line in one meter alone, often at a simple share of its rate
            hz = rate / rng.integers(3, 13) if rng.random() < 0.7 else hz
            wave, ones = np.sin(2 * np.pi * (hz * np.arange(frames) / rate + rng.random())), np.ones(frames)
            waves, truth = (
                np.outer(np.arange(outputs) == 2 * rng.integers(outputs // 2), wave),
                Planted(hz * ones, ones, (1,), "own line"),
            )
        first, last = np.flatnonzero(truth.size)[[0, -1]]
        clearness = log_uniform(rng, 2, 40) if rng.random() < 0.8 else log_uniform(rng, 40, 1e4)
        if truth.hz.std() * (last - first) / rate < 1 and rng.random() < 0.3:  # a pure tone adds up out of the noise
            clearness = log_uniform(rng, min(12 / np.sqrt(hz * (last - first) / rate), 1.5), 3)
        levels = [
            level_near(part[first : last + 1], hz, rate) for part in (noise, waves[0] if waves[0].any() else wave)
        ]
        values += waves * clearness * levels[0] / levels[1] / np.sqrt(2)
        planted.append(replace(truth, clearness=clearness))
    settings = Settings(detection=DetectionSettings(least_damping=least_damping, least_swing=1e-7))
    return DrawnRecording(_as_reported(rng, values, rate), planted, settings, tuple(look_alikes))


def _too_sharp_for_a_mode(rng: Rng, frames: int, rate: float, hz: float, least: float) -> tuple[np.ndarray, Planted]:
    """What `least_damping` says that no mode of this grid can be."""
    damping = least_decay_per_s(hz, least) / (2 * np.pi * hz) / log_uniform(rng, 4, 30)
    wave = resonance(rng.standard_normal(2 * frames), hz, damping, rate).real[frames:]
    return wave / wave.std(), Planted(np.full(frames, hz), np.ones(frames), (1,), "sharp mode")


def _changing(rng: Rng, frames: int, rate: float) -> np.ndarray:
    """The level of a noise through time: steady, wandering, or raised for a while."""
    kind = one_of(rng, {"steady": 0.55, "wandering": 0.22, "raised": 0.23})
    if kind == "wandering":
        return np.asarray(np.exp(rng.uniform(0.1, 0.9) * slow_noise(rng, frames, rate * log_uniform(rng, 5, 400))))
    first, stop = np.sort(rng.uniform(-0.3, 1.3, 2)) * frames
    during = (np.arange(frames) >= first) & (np.arange(frames) < stop)
    return np.where(during & (kind == "raised"), log_uniform(rng, 1.5, 100), 1.0)


def _as_reported(rng: Rng, values: np.ndarray, rate: float) -> xr.Dataset:
    """Scaled to what a grid survives, and perhaps rounded and with frames lost."""
    values = values - values.mean(axis=1, keepdims=True)
    values *= min(3e-4, 0.2 / np.abs(values).max())
    if rng.random() < 0.15:
        step = np.diff(values).std(axis=1, keepdims=True) * log_uniform(rng, 0.1, 2)
        values = step * np.round(values / step)
    first, second = values[::2], values[1::2]
    names = one_of(rng, _VARIABLES)
    if len(names) == 3 and rng.random() < 0.5:
        first, second = second, first
    angle = np.cumsum(second, axis=1) * (2 * np.pi / rate) if len(names) == 3 else first
    variables = {
        "vm": (1 + first, "pu"),
        "va": (1 + angle, "rad"),
        "freq": (50 + (second if names[1:] else first), "Hz"),
    }
    lost = rng.random(first.shape) < rng.choice([0, 0, 0, 0, 0.003, 0.06])
    for _ in range(rng.choice([0, 0, 0, 1, 6])):
        start = rng.integers(lost.shape[1])
        lost[rng.integers(len(lost)), start : start + round(log_uniform(rng, 1, lost.shape[1] / 25))] = True
    return make_recording(
        {name: (np.where(lost, np.nan, variables[name][0]), variables[name][1]) for name in names},
        time=frame_times(instant("2026-03-01T00:00:00Z"), rate, 0, lost.shape[1]),
        terminal=[f"Meter{number}" for number in range(len(lost))],
    )


def draw_fleet(
    rng: Rng, sources: int | None = None, length_s: float | None = None, *, as_allowed: bool = False
) -> DrawnRecording:
    """PMUs on a random grid, with load steps, flickering loads, a historian's faults and a real fleet's clutter."""
    grid, rate = varied_grid(int(rng.integers(1 << 30))), float(rng.choice([10, 15, 15, 25, 30]))
    if rng.random() < 0.3:
        hz, damping = min(grid.oscillatory_modes(), key=lambda mode: mode[1])
        grid = grid.with_damping(
            hz, min(draw_damping(rng, hz, _USUAL_DAMPING / (SHARPER if as_allowed else 1)), damping)
        )
    length_s = length_s or log_uniform(rng, 60, _LONGEST_S)
    forcings = [
        _draw_forcing(rng, grid, length_s, rate) for _ in range(one_of(rng, _SOURCES) if sources is None else sources)
    ]
    loads, others = grid.sources("load"), list[LoadStep | NoiseBurst]()
    for start_s in rng.uniform(0, length_s, rng.poisson(0.4 + length_s / 1200)):
        others.append(LoadStep(str(rng.choice(loads)), start_s, log_uniform(rng, 20, 400)))
    for start_s in rng.uniform(0, length_s, rng.poisson(0.3 + length_s / 3600)):
        flicker = log_uniform(rng, 3, 50), log_uniform(rng, 0.1, 2)
        others.append(NoiseBurst(str(rng.choice(loads)), start_s, log_uniform(rng, 30, 600), *flicker))
    sites = [str(bus) for bus in rng.choice(grid.buses, min(round(log_uniform(rng, 2, 40)), len(grid.buses)), False)]
    seed = int(rng.integers(1 << 30))
    pmus = Pmus(sites=sites, currents=rng.random() < 0.65, rate=rate, noise=log_uniform(rng, 0.1, 3))
    faults = draw_faults(sites, length_s, seed=seed) if rng.random() < 0.5 else ()
    ambient = log_uniform(rng, 0.4, 3)
    scenario = Scenario(grid, length_s, [*forcings, *others], pmus=pmus, faults=faults, ambient=ambient, seed=seed)
    recording = scenario.recording()
    seconds = np.arange(recording.sizes["time"]) / rate
    planted = [_truth_of(forcing, seconds, rate) for forcing in forcings]
    if planted and rng.random() < 0.4:
        recording, clutter = with_clutter(recording, rng)
        ones = np.ones(seconds.size)
        planted += [Planted(one.line_hz * ones, ones, (1,), one.kind) for one in clutter if one.line_hz]
    return DrawnRecording(recording, planted, Settings(), tuple(type(one).__name__ for one in others))


def _draw_forcing(rng: Rng, grid: LinearGrid, length_s: float, rate: float) -> Forcing:
    kinds: dict[Kind, float] = {"exciter": 0.35, "governor": 0.35, "load": 0.3}
    kind, modes = one_of(rng, kinds), sorted(grid.oscillatory_modes(), key=lambda mode: mode[1])[:6]
    hz = modes[rng.integers(len(modes))][0] if rng.random() < 0.4 else log_uniform(rng, 0.05, 0.35 * rate)
    hz = max(hz, 12 / length_s)
    span_s = log_uniform(rng, min(max(40, 10 / hz), 0.9 * length_s), length_s)
    start_s, span_s = (-50, length_s + 100) if rng.random() < 0.25 else (rng.uniform(0, length_s - span_s), span_s)
    shape, rise = (
        rng.choice(["sine", "sine", "sine", "square", "pulses"]),
        rng.choice(["none", "none", "ramp", "growth"]),
    )
    return Forcing(
        kind,
        str(rng.choice(grid.sources(kind))),
        hz,
        start_s,
        span_s,
        swing_mva=log_uniform(rng, 2, 100),
        square=shape == "square",
        pulses=shape == "pulses",
        ramp_s=(rise == "ramp") * rng.uniform(0.1, 0.5) * min(span_s, 300),
        growth_s=(rise == "growth") * rng.uniform(0.02, 0.1) * min(span_s, 300),
        wander=rng.choice([0, log_uniform(rng, 0.003, 0.07)]),
        wander_s=log_uniform(rng, 5, 300) / hz,
        drift_hz=rng.choice([0, 0, 0, 1]) * hz * rng.uniform(-0.15, 0.15),
    )


def _truth_of(forcing: Forcing, seconds: np.ndarray, rate: float) -> Planted:
    exponents, values = forcing.terms(seconds, rate)
    turns = np.angle(values[0, 1:] * values[0, :-1].conj()) * rate / (2 * np.pi)
    hz, size = np.where(np.abs(values[0, 1:] * values[0, :-1]) > 0, turns, forcing.frequency_hz), np.abs(values[0])
    orders = np.rint(exponents.imag[exponents.imag > 0] / exponents.imag[0]).astype(int)
    shape = "square" if forcing.square else "pulses" if forcing.pulses else "sine"
    return Planted(
        np.r_[hz, hz[-1]], size / np.median(size[size > 0]), tuple(orders.tolist()), shape, forcing.wander > 0
    )
