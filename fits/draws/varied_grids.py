"""The simulator's random grids, with more of what real models have, so that a fit learns no one kind of grid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from fo_pipeline.simulate import LinearGrid
from fo_pipeline.simulate.dynamics import Machines
from fo_pipeline.simulate.network import Network, draw_network
from fo_pipeline.simulate.synthetic import grid_on

_SERIES = np.array([[1, -1], [-1, 1]])


def varied_grid(seed: int) -> LinearGrid:
    rng = np.random.default_rng([seed, 1])
    while True:
        grid = grid_on(
            _varied_network(draw_network(rng, int(rng.integers(6, 23))), rng), rng, partial(_varied_machines, rng)
        )
        if grid and np.sort(-grid.modes.poles.real)[1] > 0.005:  # the first is the common angle
            return grid


def _varied_network(network: Network, rng: np.random.Generator) -> Network:
    """Step-ups of any size, lines in sections, series capacitors, double circuits, and loads behind transformers."""
    plants, demand, home = len(network.rating), list(network.demand), list(range(len(network.area)))
    branches: list[tuple[int, int, complex]] = []

    def new_bus(near: int) -> int:
        demand.append(0j)
        home.append(near)
        return len(home) - 1

    sectioned, doubled, stepped_down, at_plants = rng.uniform(0, [0.5, 0.3, 0.6, 0.4]) * (rng.random(4) < 0.7)
    for (one, other), admittance in zip(network.branches.tolist(), network.admittances, strict=True):
        impedance = -1 / admittance[0, 1]
        if one < plants:
            branches.append((one, other, impedance * np.exp(rng.uniform(-2, 0.3))))
            if rng.random() < at_plants:
                demand[one], demand[other] = 0.3 * demand[other], 0.7 * demand[other]
        elif rng.random() < sectioned:
            middle, first = (
                new_bus(one),
                -0.5j * impedance.imag if rng.random() < 0.3 else rng.uniform(0.05, 0.5) * impedance,
            )
            branches += [(one, middle, first), (middle, other, impedance - first)]
        else:
            circuits = 1 + (rng.random() < doubled)
            branches += [(one, other, circuits * impedance)] * circuits
    for bus in range(plants, len(network.area)):
        if demand[bus] and rng.random() < stepped_down:
            low = new_bus(bus)
            demand[low], demand[bus] = demand[bus], 0j
            branches.append((bus, low, 1j * rng.uniform(0.02, 0.1) / abs(demand[low])))
    impedances = np.array([impedance for _, _, impedance in branches])
    charging = (network.admittances[:, 0].sum(axis=1).sum() / len(branches)) * np.eye(2)
    return replace(
        network,
        area=network.area[home],
        position_km=network.position_km[home],
        demand=np.array(demand),
        branches=np.array([ends for *ends, _ in branches]),
        admittances=_SERIES / impedances[:, None, None] + charging,
    )


def _varied_machines(rng: np.random.Generator, machines: Machines) -> Machines:
    """Some hold their internal voltage, as classical models and machines under manual control do."""
    classical = rng.random(machines.damping.size) < rng.choice([0, 0.3, 0.9])
    return replace(
        machines,
        synchronous_reactance=np.where(classical, 1.05 * machines.transient_reactance, machines.synchronous_reactance),
        exciter_gain=np.where(classical, 0.5, machines.exciter_gain),
        damping=machines.damping * rng.choice([1, 4]),
    )
