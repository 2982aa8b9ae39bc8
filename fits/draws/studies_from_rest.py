"""Events simulated in time, as in a planning study: a few quiet seconds or none, and then forcing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fits.draws.noise import with_noise
from fits.draws.situations import VOLTAGES, Truth, draw_metering, draw_sources, log_uniform, one_of, truth_of
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.onset import follow
from fo_pipeline.signals.traces import read_terminals
from fo_pipeline.simulate import Forcing, LinearGrid, Pmus, Scenario
from fo_pipeline.simulate.grid import Kind

_KINDS: dict[str, Kind] = {"exciter": "exciter", "governor": "governor", "load": "load", "load_q": "load"}
_VIEWS = {VOLTAGES: 0.3, ("vm",): 0.25, ("va",): 0.12, ("freq",): 0.13, ("vm", "va"): 0.1, ("vm", "freq"): 0.1}


def draw_study(grid: LinearGrid, rng: np.random.Generator) -> Iterator[tuple[Observation, Truth]]:
    """One simulation, as archives with several sets of variables would hold it."""
    source = draw_sources(grid, rng)[0]
    metering = draw_metering(grid, rng, [source.bus])
    modes = grid.oscillatory_modes()
    hz = modes[rng.integers(len(modes))][0] if rng.random() < 0.6 else log_uniform(rng, 0.1, 2.5)
    lead_s, has_currents = float(rng.choice([0, 1, 1, 1, 2, 5, 10])), "p" in metering.variables and rng.random() < 0.6
    forcing = Forcing(
        _KINDS[source.kind],
        grid.buses[source.bus],
        hz,
        lead_s,
        99,
        swing_mva=log_uniform(rng, 10, 200),
        square=rng.random() < 0.2,
    )
    noise, ambient = one_of(rng, {(0.0, 0.0): 0.75, (0.1, 0.0): 0.07, (0.3, 0.1): 0.08, (1.0, 1.0): 0.1})
    pmus = Pmus(
        sites=[grid.buses[bus] for bus in metering.buses], currents=has_currents, noise=noise, offset_hz=0.012 * noise
    )
    scenario = Scenario(
        grid, lead_s + rng.uniform(25, 45), [forcing], pmus=pmus, ambient=ambient, seed=int(rng.integers(2**31))
    )
    recording = scenario.recording()
    if not noise and rng.random() < 0.6:
        recording = with_noise(recording, rng.uniform(5, 45), rng)
    onset = scenario.at(lead_s + (rng.uniform(-0.5, 2) if lead_s and rng.random() < 0.12 else 0))
    measurements = MemoryMeasurements(recording)
    terminal = next(read_terminals(measurements, onset, measurements.end))
    if "freq" not in terminal.channels:
        return
    tone = follow(terminal, terminal.channels["freq"], hz, measurements.rate)
    if abs(tone.frequency_hz / hz - 1) > 0.1 or (whole := observe(measurements, tone)) is None:
        return
    truth = truth_of(
        grid, [source], metering, {one.name: grid.index(one.toward) for one in whole.terminals if one.toward}
    )
    views = [(*VOLTAGES, "p", "q") if has_currents else VOLTAGES, one_of(rng, _VIEWS), one_of(rng, _VIEWS)]
    for variables in dict.fromkeys(views):
        if (kept := np.isin(whole.kind, variables)).any():
            yield whole.keeping(kept), truth
