"""A random transmission network: meshed areas, long ties between them, and its power flow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, distance_matrix

SUBSTATIONS_PER_PLANT = 2
PLANTS_PER_AREA = 3.3
AREA_SPACING_KM = 420.0
AREA_RADIUS_KM = 110.0
REACTANCE_PER_KM = 1.8e-4
TIE_WEAKNESS = (1.5, 3.5)  # times the reactance of a line inside an area
CHARGING_PER_KM = 2e-3
STEP_UP_REACTANCE = 0.13  # on the plant's rating


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Plants are the first buses, each behind a step-up transformer. Substations follow."""

    area: np.ndarray
    position_km: np.ndarray  # (bus, 2): east and north
    rating: np.ndarray  # of each plant
    generation: np.ndarray  # active power scheduled at each plant
    demand: np.ndarray  # complex power drawn at each bus
    branches: np.ndarray
    admittances: np.ndarray

    def bus_admittance(self) -> np.ndarray:
        matrix = np.zeros((len(self.area),) * 2, complex)
        np.add.at(matrix, (self.branches[:, :, None], self.branches[:, None, :]), self.admittances)
        return matrix


def draw_network(rng: np.random.Generator, plants: int) -> Network:
    areas = max(2, round(plants / PLANTS_PER_AREA))
    plant_area = np.sort(np.arange(plants) % areas)
    station_area = np.repeat(plant_area, SUBSTATIONS_PER_PLANT)
    stations = _area_centres(rng, areas)[station_area] + AREA_RADIUS_KM * rng.uniform(-1, 1, (len(station_area), 2))
    hosts = SUBSTATIONS_PER_PLANT * np.arange(plants)
    rating = rng.uniform(5, 18, plants)
    generation = rating * rng.uniform(0.55, 0.85, plants)

    lines = _draw_lines(rng, stations, station_area)
    length_km = 15 + np.linalg.norm(stations[lines[:, 0]] - stations[lines[:, 1]], axis=1)
    line_impedance = REACTANCE_PER_KM * length_km * (rng.uniform(0.06, 0.16, len(lines)) + 1j)
    line_impedance[station_area[lines[:, 0]] != station_area[lines[:, 1]]] *= rng.uniform(*TIE_WEAKNESS)
    impedance = np.r_[STEP_UP_REACTANCE / rating * (0.025 + 1j), line_impedance * rng.uniform(0.7, 1.6)]
    shunt = np.r_[np.zeros(plants), 0.5j * CHARGING_PER_KM * length_km]
    return Network(
        area=np.r_[plant_area, station_area],
        position_km=np.r_[stations[hosts] + rng.uniform(12, 25, (plants, 2)), stations],
        rating=rating,
        generation=generation,
        demand=np.r_[np.zeros(plants), _draw_demand(rng, station_area, np.bincount(plant_area, generation))],
        branches=np.r_[np.c_[np.arange(plants), plants + hosts], plants + lines],
        admittances=np.array([[1, -1], [-1, 1]]) / impedance[:, None, None] + np.eye(2) * shunt[:, None, None],
    )


def solve_power_flow(network: Network, plant_voltage: np.ndarray) -> np.ndarray | None:
    """Bus voltages by Newton's method, with the losses shared among the plants. None if it finds no sound ones."""
    admittance, plants, buses = network.bus_admittance(), len(network.rating), len(network.area)

    def voltages(unknown: np.ndarray) -> np.ndarray:
        angle = np.c_[np.zeros(len(unknown)), unknown[:, 1:buses]]
        return np.c_[np.tile(plant_voltage, (len(unknown), 1)), unknown[:, buses:]] * np.exp(1j * angle)

    def mismatch(unknown: np.ndarray) -> np.ndarray:
        voltage = voltages(unknown)
        power = voltage * (voltage @ admittance.T).conj() + network.demand
        power[:, :plants] -= network.generation * (1 + unknown[:, :1])
        return np.c_[power.real, power.imag[:, plants:]]

    guess = np.r_[np.zeros(buses), np.ones(buses - plants)]  # the share of losses, the angles, the magnitudes
    for _ in range(10):
        error = mismatch(guess[None])[0]
        if np.abs(error).max() < 1e-10:
            return voltages(guess[None])[0] if guess[buses:].min() > 0.9 else None
        guess = guess - np.linalg.solve(jacobian(mismatch, guess), error)
    return None


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """By central differences. The function takes a point in each row, and returns a row for each."""
    step = 1e-5
    nudges = step * np.eye(len(point))
    return (function(point + nudges) - function(point - nudges)).T / (2 * step)


def _area_centres(rng: np.random.Generator, areas: int) -> np.ndarray:
    columns = int(np.ceil(np.sqrt(areas)))
    row, column = np.divmod(np.arange(areas), columns)
    return AREA_SPACING_KM * (np.c_[column + 0.5 * (row % 2), 0.87 * row] + rng.uniform(-0.12, 0.12, (areas, 2)))


def _draw_lines(rng: np.random.Generator, stations: np.ndarray, area: np.ndarray) -> np.ndarray:
    """A spanning tree, some more lines inside each area, and the shortest tie or two between neighbouring areas."""
    distance = distance_matrix(stations, stations)
    lines = {(min(ends), max(ends)) for ends in zip(*minimum_spanning_tree(distance).nonzero(), strict=True)}
    triangles = np.sort(Delaunay(stations).simplices)
    neighbours = np.unique(triangles[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=0)
    ties: dict[tuple[int, int], int] = {}
    for one, other in sorted(neighbours.tolist(), key=lambda ends: distance[ends[0], ends[1]]):
        pair = (area[one], area[other])
        if area[one] == area[other]:
            wanted = rng.random() < 0.45
        else:
            ties[pair] = ties.get(pair, 0) + 1
            wanted = distance[one, other] < AREA_SPACING_KM and rng.random() < {1: 1.0, 2: 0.3}.get(ties[pair], 0)
        if wanted:
            lines.add((one, other))
    return np.array(sorted(lines))


def _draw_demand(rng: np.random.Generator, area: np.ndarray, area_generation: np.ndarray) -> np.ndarray:
    """Most substations have a load. Each area imports or exports a little, which loads the ties."""
    first_of_area = np.r_[True, np.diff(area) > 0]
    weight = rng.uniform(0.4, 1.6, len(area)) * (first_of_area | (rng.random(len(area)) < 0.75))
    interchange = 0.12 * min(1, 8 / len(area_generation))  # over many areas the transfers add up
    area_demand = area_generation * (1 + interchange * rng.uniform(-1, 1, len(area_generation)))
    active = weight * (area_demand / np.bincount(area, weight))[area]
    return active * area_generation.sum() / active.sum() * (1 + 1j * rng.uniform(0.05, 0.25, len(area)))
