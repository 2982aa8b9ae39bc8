"""Random grids that look like the reduced models of whole interconnections.

Those have plants and loads of very different sizes, long corridors with buses that hold nothing, and stabilisers.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from fits.draws.situations import log_uniform
from fits.draws.varied_grids import varied_machines, varied_network
from fo_pipeline.simulate import LinearGrid
from fo_pipeline.simulate.dynamics import Machines
from fo_pipeline.simulate.network import Network, draw_network
from fo_pipeline.simulate.synthetic import grid_on

_LEAST_DECAY = 0.005  # per second


def interconnection(seed: int, plants: int | None = None) -> LinearGrid:
    """By default with 4 to 32 plants."""
    rng = np.random.default_rng([seed, 2])
    plants = plants or int(rng.integers(4, 33))
    while True:
        network = _with_corridors(varied_network(_with_uneven_plants(draw_network(rng, plants), rng), rng), rng)
        grid = grid_on(network, rng, partial(_uneven_machines, rng))
        if grid and (stable := next(filter(_is_stable, (_with_stabilisers(grid, rng), grid)), None)):
            return stable


def _is_stable(grid: LinearGrid) -> bool:
    return bool(np.sort(-grid.modes.poles.real)[1] > _LEAST_DECAY)  # the first is the common angle


def _with_uneven_plants(network: Network, rng: np.random.Generator) -> Network:
    """Some plants stand for a whole region, with its load beside them. Some share a switchyard."""
    plants, branches, demand = len(network.rating), network.branches.copy(), network.demand.copy()
    for plant in np.flatnonzero(rng.random(plants - 1) < rng.uniform(0, 0.3)):
        if network.area[plant] == network.area[plant + 1]:
            branches[plant + 1, 1] = branches[plant, 1]
    scale = np.where(rng.random(plants) < rng.uniform(0, 0.5), np.exp(rng.uniform(0, 3, plants)), 1)
    np.add.at(demand, branches[:plants, 1], (scale - 1) * network.generation * (1 + 0.05j))
    admittances = network.admittances.copy()
    admittances[:plants] *= scale[:, None, None]
    return replace(
        network,
        rating=network.rating * scale,
        generation=network.generation * scale,
        demand=demand,
        branches=branches,
        admittances=admittances,
    )


def _with_corridors(network: Network, rng: np.random.Generator) -> Network:
    """Lines are cut again, each circuit by itself, and buses that only pass power on may get a small load."""
    plants, buses = len(network.rating), len(network.area)
    is_line = (network.branches >= plants).all(axis=1)
    cut = np.flatnonzero(is_line & (rng.random(is_line.size) < rng.choice([0, rng.uniform(0, 0.5)])))
    middle, branches, admittances = buses + np.arange(cut.size), network.branches.copy(), network.admittances.copy()
    share = np.where(
        rng.random(cut.size) < rng.uniform(0, 0.5), -0.4, rng.uniform(0.1, 0.5, cut.size)
    )  # or a capacitor
    series = -admittances[cut, 0, 1, None, None] * np.array([[1, -1], [-1, 1]])
    admittances[cut] += series * (1 / (1 - share) - 1)[:, None, None]
    branches[cut, 0] = middle
    home = np.r_[np.arange(buses), network.branches[cut, 0]]
    demand = np.r_[network.demand, np.zeros(cut.size)]
    is_tapped = (demand == 0) & (rng.random(demand.size) < rng.uniform(0, 0.5))
    return replace(
        network,
        area=network.area[home],
        position_km=network.position_km[home],
        demand=demand + is_tapped * log_uniform(rng, 0.01, 0.5),
        branches=np.r_[branches, np.c_[network.branches[cut, 0], middle]],
        admittances=np.r_[admittances, series / share[:, None, None]],
    )


def _uneven_machines(rng: np.random.Generator, machines: Machines) -> Machines:
    """Inertias and reactances differ more, and many governors do not respond."""
    count, machines = machines.droop.size, varied_machines(rng, machines)
    stiffness = np.exp(rng.normal(0, 0.25, count))
    return replace(
        machines,
        inertia_s=machines.inertia_s * np.exp(rng.normal(-0.1, 0.25, count)),
        transient_reactance=machines.transient_reactance * stiffness,
        synchronous_reactance=machines.synchronous_reactance * stiffness,
        droop=machines.droop * np.where(rng.random(count) < rng.choice([0, 0.5, 0.9]), 10, 1),
    )


def _with_stabilisers(grid: LinearGrid, rng: np.random.Generator) -> LinearGrid:
    """Speed, with a lead, is fed to some exciters, and takes over part of the damping at the shafts."""
    plants, a = len(grid.generators), grid.a.copy()
    speed = plants + np.arange(plants)
    gain = log_uniform(rng, 1, 15) * rng.uniform(0.5, 1.5, plants) * (rng.random(plants) < rng.uniform(0, 1.3))
    a[speed, speed] *= np.where(gain > 0, rng.uniform(0.1, 1), 1)
    a += (grid.b["exciter"] * gain) @ (np.eye(len(a))[speed] + rng.uniform(0.05, 0.25) * a[speed])
    return replace(grid, a=a)
