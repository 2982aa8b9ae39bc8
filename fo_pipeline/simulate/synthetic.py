"""The project's own grid: random, stable, and with a lightly damped inter-area mode."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fo_pipeline.errors import InputError
from fo_pipeline.settings import Site
from fo_pipeline.simulate.dynamics import Dynamics, Machines, draw_machines
from fo_pipeline.simulate.grid import LinearGrid
from fo_pipeline.simulate.network import Network, draw_network, solve_power_flow

INTER_AREA_HZ = (0.15, 0.75)
LIGHT_DAMPING = (0.02, 0.06)
LARGE_GRID = 30  # machines; beyond it the weakest mode is a local one, and inter-area modes are better damped
ORIGIN = (38.0, -102.0)  # latitude and longitude of the first area; the places are fictional
KM_PER_DEGREE = 111.2


@lru_cache(maxsize=8)
def synthetic_grid(seed: int = 0, machines: int | None = 10) -> LinearGrid:
    """A grid with three buses and about eight branch ends for each machine. None draws 6 to 20 machines.

    The seed sets the topology, the loading and every parameter.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 21)) if machines is None else machines
    if count < 4:
        raise InputError("machines", "two areas need four machines", "Ask for four or more.")
    for _ in range(100):
        grid = grid_on(draw_network(rng, count), rng)
        if grid and _is_usable(grid):
            return grid
    raise InputError(f"seed {seed}", f"it gives no stable grid of {count} machines", "Try another seed or size.")


def grid_on(
    network: Network, rng: np.random.Generator, vary: Callable[[Machines], Machines] = lambda machines: machines
) -> LinearGrid | None:
    """With random machines and loads. None if the network has no sound power flow."""
    count = len(network.rating)
    voltage = solve_power_flow(network, rng.uniform(1.02, 1.05, count))
    if voltage is None:
        return None
    machines, load_exponent = vary(draw_machines(rng, count)), rng.uniform(0.8, 2.0, len(voltage))
    wanted_damping = rng.uniform(0.025, 0.05)

    # Fast exciters undamp the swings. Damping at the shafts stands in for the stabilisers that would mend that.
    poles = np.linalg.eigvals(Dynamics(network, machines, voltage, load_exponent).linearised()[0])
    swings = poles[poles.imag > 2 * np.pi * INTER_AREA_HZ[0]]
    missing_decay = max(0.0, (swings.real + wanted_damping * np.abs(swings)).max())
    machines = replace(machines, damping=machines.damping + 4 * machines.inertia_s * missing_decay)

    dynamics = Dynamics(network, machines, voltage, load_exponent)
    a, b, c = dynamics.linearised()
    names = _bus_names(count, len(voltage))
    return LinearGrid(
        buses=names,
        a=a,
        b=b,
        c=c,
        source_buses={"exciter": np.arange(count), "governor": np.arange(count), "load": dynamics.load_buses},
        voltage=voltage,
        load=network.demand.real[dynamics.load_buses],
        branches=network.branches,
        admittances=network.admittances,
        places=dict(zip(names, _places(network), strict=True)),
    )


def _is_usable(grid: LinearGrid) -> bool:
    decay = np.sort(-grid.modes.poles.real)[1:]  # the first is the common angle, which nothing restores
    weakest = min((damping for _, damping in grid.oscillatory_modes(0.02, 5)), default=0)
    inter_area = min((damping for _, damping in grid.oscillatory_modes(*INTER_AREA_HZ)), default=1)
    resonates = inter_area <= LIGHT_DAMPING[1] or len(grid.generators) > LARGE_GRID
    return bool(decay.min() > 0.02 and weakest >= LIGHT_DAMPING[0] and resonates)


def _bus_names(plants: int, buses: int) -> tuple[str, ...]:
    return (*(f"Plant{n + 1:02}" for n in range(plants)), *(f"Sub{n + 1:02}" for n in range(buses - plants)))


def _places(network: Network) -> list[Site]:
    east, north = network.position_km.T / KM_PER_DEGREE
    latitude = np.round(np.minimum(ORIGIN[0] + north, 89), 3)
    longitude = np.round(ORIGIN[1] + east / np.cos(np.radians(ORIGIN[0])), 3)
    return [
        Site(area=f"Area{area + 1}", latitude=y, longitude=x)
        for area, y, x in zip(network.area, latitude, longitude, strict=True)
    ]
