"""Events simulated in time, as in a planning study: a few quiet seconds or none, and then forcing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fits.draws.noise import with_noise
from fits.draws.situations import (
    VOLTAGES,
    Metering,
    Source,
    Truth,
    draw_metering,
    draw_sources,
    hops,
    log_uniform,
    one_of,
    truth_of,
)
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.onset import follow
from fo_pipeline.recording import rate_of
from fo_pipeline.signals.traces import read_terminals
from fo_pipeline.simulate import Forcing, LinearGrid, Pmus, Scenario
from fo_pipeline.simulate.grid import Kind

_KINDS: dict[str, Kind] = {"exciter": "exciter", "governor": "governor", "load": "load", "load_q": "load"}
_VIEWS = {VOLTAGES: 0.32, ("vm",): 0.23, ("va",): 0.1, ("freq",): 0.1, ("vm", "va"): 0.1, ("vm", "freq"): 0.15}
_ROTOR_VIEWS = {("vm", "freq"): 0.5, ("vm", "freq", "p", "q"): 0.3, ("freq",): 0.1, ("vm",): 0.1}
_POWERS = (*VOLTAGES, "p", "q")
_VIEWS_EACH, _MOST_SITES = 5, 30


@dataclass(frozen=True)
class SwitchedLoad(Forcing):
    """It is switched on and off between two frames, with all the harmonics that this has."""

    def terms(self, seconds: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        elapsed = seconds - self.start_s
        return np.zeros(1), 2.0 * ((elapsed >= 0) & (elapsed * self.frequency_hz % 1 < 0.5))[None]


def draw_study(grid: LinearGrid, rng: np.random.Generator) -> Iterator[tuple[Observation, Truth]]:
    """One simulation, as several sets of meters would see it."""
    source = draw_sources(grid, rng)[0]
    metering, at_rotors = draw_metering(grid, rng, [source.bus]), rng.random() < 0.2
    has_currents, forcing = at_rotors or rng.random() < 0.45, _draw_forcing(grid, source, rng)
    buses = np.unique(grid.source_buses["governor"]) if at_rotors else _draw_buses(grid, source, metering, rng)
    noise, ambient = one_of(rng, {(0.0, 0.0): 0.82, (0.1, 0.0): 0.06, (0.3, 0.1): 0.06, (1.0, 1.0): 0.06})
    pmus = Pmus(
        sites=[grid.buses[bus] for bus in buses],
        currents=has_currents,
        noise=noise,
        offset_hz=0.012 * noise,
        rate=rng.choice([30, 30, 60]),
    )
    length_s = forcing.start_s + max(log_uniform(rng, 6, 45), 4.5 / forcing.frequency_hz)
    scenario = Scenario(grid, length_s, [forcing], pmus=pmus, ambient=ambient, seed=int(rng.integers(2**31)))
    recording = _with_rotor_speeds(scenario.recording(), rng) if at_rotors else scenario.recording()
    if not noise and rng.random() < 0.3:
        recording = with_noise(recording, rng.uniform(5, 60), rng)
    if rng.random() < 0.5:
        recording = recording.astype(np.float32)
    late_s = rng.uniform(-0.5, 2) if forcing.start_s and rng.random() < 0.12 else 0
    if whole := _observed(recording, scenario.at(forcing.start_s + late_s), forcing.frequency_hz):
        far_ends = {one.name: grid.index(one.toward) for one in whole.terminals if one.toward}
        for number in range(_VIEWS_EACH):
            variables = one_of(rng, _ROTOR_VIEWS if at_rotors else _VIEWS)
            variables = _POWERS if has_currents and not at_rotors and number < 3 else variables
            if (kept := _draw_channels(whole, variables, grid.buses[source.bus], rng)).any():
                view = whole.keeping(kept)
                seen = replace(metering, buses=np.array(list(map(grid.index, view.sites))), ties=np.empty(0, int))
                if rng.random() < 0.25:
                    view = replace(view, terminals=[replace(one, toward="") for one in view.terminals])
                yield view, truth_of(grid, [source], seen, far_ends)


def _draw_forcing(grid: LinearGrid, source: Source, rng: np.random.Generator) -> Forcing:
    modes, kind = grid.oscillatory_modes(), _KINDS[source.kind]
    hz = modes[rng.integers(len(modes))][0] if rng.random() < 0.6 else log_uniform(rng, 0.1, 2.5)
    lead_s, shape = float(rng.choice([0, 0, 1, 1, 1, 2, 5, 10])), rng.random()
    return (SwitchedLoad if shape < (0.5 if kind == "load" else 0.1) else Forcing)(
        kind, grid.buses[source.bus], hz, lead_s, 99, swing_mva=log_uniform(rng, 5, 200), square=shape > 0.88
    )


def _draw_buses(grid: LinearGrid, source: Source, metering: Metering, rng: np.random.Generator) -> np.ndarray:
    """A simulator can record any bus, so the source's neighbours often are among them."""
    distance = hops(grid)[source.bus]
    near = np.flatnonzero(distance <= rng.choice([-1, 0, 1, 2, 2]))
    far = rng.permutation(np.setdiff1d(metering.buses, near))
    return np.sort(np.r_[near, far][:_MOST_SITES])


def _with_rotor_speeds(recording: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """In place of frequency, the turning of each plant's voltage behind a reactance."""
    volts, amperes = (
        recording[size].values * np.exp(1j * np.radians(recording[angle].values.astype(float)))
        for size, angle in (("vm", "va"), ("im", "ia"))
    )
    reactance = rng.uniform(0.2, 1.0) * np.abs(volts[:, :1] / amperes[:, :1])
    slip = np.gradient(np.unwrap(np.angle(volts + 1j * reactance * amperes)), axis=1)
    recording["freq"].values[:] = 60 + slip * rate_of(recording["time"].values) / (2 * np.pi)
    return recording


def _observed(recording: xr.Dataset, onset: np.datetime64, hz: float) -> Observation | None:
    measurements = MemoryMeasurements(recording)
    terminal = next(read_terminals(measurements, onset, measurements.end))
    if "freq" not in terminal.channels:
        return None
    tone = follow(terminal, terminal.channels["freq"], hz, measurements.rate)
    return observe(measurements, tone) if abs(tone.frequency_hz / hz - 1) <= 0.1 else None


def _draw_channels(whole: Observation, variables: tuple[str, ...], source: str, rng: np.random.Generator) -> np.ndarray:
    """The source may have no meter, or none on its own ends of its lines. Other sites may lack some too."""
    is_source, sites = np.array([site == source for site in whole.sites]), len(whole.sites)
    has_meter = np.where(is_source, rng.random() < 0.8, rng.random(sites) < rng.choice([1, 1, 0.6]))
    has_flows = np.where(is_source, rng.random() < 0.65, rng.random(sites) < rng.choice([1, 0.6]))
    has_angle = is_source | (rng.random(sites) < rng.choice([1, 1, 1, 0.6]))
    kept = np.isin(whole.kind, variables) & has_meter[whole.site]
    kept &= has_flows[whole.site] | np.isin(whole.kind, VOLTAGES)
    return np.asarray(kept & (has_angle[whole.site] | ~np.isin(whole.kind, ("va", "freq"))))
