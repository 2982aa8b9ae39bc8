"""A real fleet's clutter, added to a drawn observation: what `simulate/clutter.py` leaves once it has been screened.

That is wall sockets, meters with lines of their own, and the few dead or swapped circuits that screening misses. None
of their sites is ever a right answer.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fits.draws.responses import complex_noise
from fits.draws.situations import VOLTAGES, Truth, log_uniform
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.terminal_powers import ObservedTerminal
from fo_pipeline.recording import PER_UNIT

_SOCKET_KV, _GRID_KV = 0.127, 200.0
_NOBODY = Truth([False], [set()], [set()], [set()], is_outside=False)


def in_a_fleet(observation: Observation, truth: Truth, rng: np.random.Generator) -> tuple[Observation, Truth]:
    """Now and then the line is no oscillation of the grid at all, and no answer is right."""
    sound, has_volts = len(observation.sites), rng.random() < 0.85
    unit = [("kV", _GRID_KV) if kind == "vm" and has_volts else (PER_UNIT, 1.0) for kind in observation.kind]
    observation = replace(observation, unit=unit)
    if is_local := rng.random() < 0.12:
        noise = complex_noise(rng, observation.phasor.shape)
        observation = replace(observation, phasor=np.sqrt(observation.variance) * noise)
    for _ in range(1 + rng.poisson(0.1 * sound)):
        observation = _with_a_socket(observation, int(rng.integers(sound)), rng)
    if rng.random() < 0.3:
        observation = _with_an_unsound_circuit(observation, rng)
    if is_local:
        return _with_own_lines(observation, sound, rng), _NOBODY
    return (_with_own_lines(observation, sound, rng) if rng.random() < 0.15 else observation), truth


def _with_a_socket(observation: Observation, host: int, rng: np.random.Generator) -> Observation:
    """It sees the voltage of a bus through feeders that change it a little, and its building's loads."""
    rows = np.flatnonzero((observation.site == host) & np.isin(observation.kind, VOLTAGES))
    rows = rows[np.unique(observation.kind[rows], return_index=True)[1]]
    gain = 1 + log_uniform(rng, 0.01, 0.5) * complex_noise(rng, rows.shape)
    unit = [("kV", _SOCKET_KV) if observation.unit[row][0] == "kV" else observation.unit[row] for row in rows]
    noise = observation.noise_floor[rows] * log_uniform(rng, 0.3, 100)
    name = f"socket {len(observation.sites)}"
    observation = replace(
        observation, sites=[*observation.sites, name], steady_angle=np.r_[observation.steady_angle, 0]
    )
    return _with_terminal(observation, len(observation.sites) - 1, rows, observation.kind[rows], gain, noise, unit, rng)


def _with_an_unsound_circuit(observation: Observation, rng: np.random.Generator) -> Observation:
    """Its voltage follows a current, by induction or because the two were swapped, and so swings by a large share."""
    metered = [one for one in observation.terminals if {"p", "q", "vm", "va"} <= one.rows.keys()]
    if not metered:
        return observation
    live = metered[rng.integers(len(metered))]
    rows, gain = np.array([live.rows["p"], live.rows["q"]]), np.array([1, -1]) / log_uniform(rng, 100, 2000)  # its MVA
    noise = observation.noise_floor[rows] * gain**2 * log_uniform(rng, 1, 1e4)
    return _with_terminal(observation, live.site, rows, np.array(["vm", "va"]), gain, noise, [(PER_UNIT, 1.0)] * 2, rng)


def _with_terminal(
    observation: Observation,
    site: int,
    rows: np.ndarray,
    kinds: np.ndarray,
    gain: np.ndarray,
    noise_floor: np.ndarray,
    unit: list[tuple[str, float]],
    rng: np.random.Generator,
) -> Observation:
    """One whose channels are these rows times `gain`, with noise of their own."""
    count, power = observation.site.size, np.abs(gain) ** 2
    own_variance = noise_floor * observation.own_variance[rows] / observation.noise_floor[rows]

    def noisy(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return np.asarray((gain * values[rows].T + np.sqrt(variance) * complex_noise(rng, values[rows].T.shape)).T)

    added = {
        "site": np.full(rows.size, site),
        "kind": kinds,
        "phasor": noisy(observation.phasor, own_variance),
        "ambient": noisy(observation.ambient, noise_floor),
        "ringdown": noisy(observation.ringdown, noise_floor),
        "variance": power * observation.variance[rows] + own_variance,
        "own_variance": power * observation.own_variance[rows] + own_variance,
        "noise_floor": power * observation.noise_floor[rows] + noise_floor,
    }
    for name in ("fundamental", "first_phasors", "first_variances", "excerpt", "excerpt_lost"):
        added[name] = getattr(observation, name)[rows]
    numbers = {str(kind): count + number for number, kind in enumerate(kinds)}
    return replace(
        observation,
        terminals=[*observation.terminals, ObservedTerminal(f"clutter {count}", site, "", numbers)],
        unit=[*observation.unit, *unit],
        **{name: np.concatenate([getattr(observation, name), values]) for name, values in added.items()},
    )


def _with_own_lines(observation: Observation, sound: int, rng: np.random.Generator) -> Observation:
    """Like motors, or like instruments, put a line at one frequency into two or three meters. Most are sockets."""
    phasor, sites = observation.phasor.copy(), len(observation.sites)
    for _ in range(rng.integers(2, 4)):
        site = rng.integers(sound if rng.random() < 0.7 else 0, sites)
        rows = np.flatnonzero((observation.site == site) & np.isin(observation.kind, VOLTAGES))
        rows = rows[rng.permutation(rows.size)[: rng.integers(1, 4)]]
        phasor[rows] += np.sqrt(observation.variance[rows] * log_uniform(rng, 30, 3e4)) * complex_noise(rng, rows.shape)
    return replace(observation, phasor=phasor)
