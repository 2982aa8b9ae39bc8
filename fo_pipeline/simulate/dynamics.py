"""Machines with flux decay, exciters, governors and voltage-dependent loads, linearised on a network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.simulate.network import Network, jacobian

SYNCHRONOUS_SPEED = 2 * np.pi * 60
LOAD_LAG_S = 0.05
MACHINE_STATES = 7  # rotor angle, speed, E'q, E'd, field voltage, valve, mechanical power


@dataclass(frozen=True, kw_only=True, eq=False)
class Machines:
    """One value for each machine, on its own rating."""

    inertia_s: np.ndarray
    damping: np.ndarray
    synchronous_reactance: np.ndarray  # of both axes
    transient_reactance: np.ndarray  # of both axes
    field_s: np.ndarray
    damper_s: np.ndarray
    exciter_gain: np.ndarray
    exciter_s: np.ndarray
    droop: np.ndarray
    valve_s: np.ndarray
    turbine_s: np.ndarray


def draw_machines(rng: np.random.Generator, count: int) -> Machines:
    return Machines(
        inertia_s=rng.uniform(3, 8, count),
        damping=rng.uniform(0, 1, count),
        synchronous_reactance=rng.uniform(1.2, 2.0, count),
        transient_reactance=rng.uniform(0.22, 0.38, count),
        field_s=rng.uniform(5, 9, count),
        damper_s=rng.uniform(0.4, 1.0, count),
        exciter_gain=np.exp(rng.uniform(np.log(20), np.log(150), count)),
        exciter_s=rng.uniform(0.03, 0.2, count),
        droop=rng.uniform(0.04, 0.08, count),
        valve_s=rng.uniform(0.15, 0.4, count),
        turbine_s=rng.uniform(4, 9, count),
    )


class Dynamics:
    """The differential and algebraic equations, over one vector of states, bus voltages and inputs.

    Inputs are each exciter's voltage reference, each governor's power reference, and each load's P and Q.
    """

    def __init__(self, network: Network, machines: Machines, voltage: np.ndarray, load_exponent: np.ndarray) -> None:
        self._network, self._machines, self._voltage = network, machines, voltage
        self._load_exponent = load_exponent
        self._admittance = network.bus_admittance()
        self.load_buses = np.flatnonzero(network.demand)
        plants, loads, buses = len(network.rating), len(self.load_buses), len(voltage)
        self._sizes = [MACHINE_STATES * plants, 2 * loads, 2 * buses, 2 * plants, 2 * loads]
        self._rest = self._machines_at_rest()
        self.equilibrium = np.r_[
            self._rest.ravel(), np.zeros(2 * loads), np.abs(voltage), np.angle(voltage), np.zeros(2 * (plants + loads))
        ]

    def equations(self, points: np.ndarray) -> np.ndarray:
        """For each row: the states' derivatives, then the power that each bus leaves unbalanced."""
        parts = np.split(points, np.cumsum(self._sizes)[:-1], axis=1)
        states, load_change, polar, references, load_inputs = (
            np.split(part, count, axis=1) for part, count in zip(parts, (MACHINE_STATES, 2, 2, 2, 2), strict=True)
        )
        voltage = polar[0] * np.exp(1j * polar[1])
        derivatives, generated = self._machine_equations(states, voltage[:, : len(self._network.rating)], references)
        relative, demand = polar[0] / np.abs(self._voltage), self._network.demand
        unbalanced = voltage * (voltage @ self._admittance.T).conj()
        unbalanced += demand.real * relative**self._load_exponent + 1j * demand.imag * relative**2
        unbalanced[:, self.load_buses] += load_change[0] + 1j * load_change[1]
        unbalanced[:, : generated.shape[1]] -= generated
        load_derivatives = (np.hstack(load_inputs) - np.hstack(load_change)) / LOAD_LAG_S
        return np.hstack([*derivatives, load_derivatives, unbalanced.real, unbalanced.imag])

    def linearised(self) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """The matrices a, b and c of a `LinearGrid`, with the bus voltages eliminated."""
        states, outputs, plants = sum(self._sizes[:2]), self._sizes[2], len(self._network.rating)
        slopes = jacobian(self.equations, self.equilibrium)
        by_state, by_voltage, by_input = np.split(slopes, [states, states + outputs], axis=1)
        c = -np.linalg.solve(by_voltage[states:], by_state[states:])
        columns = np.split(by_input[:states], np.cumsum([plants, plants, len(self.load_buses)]), axis=1)
        b = dict(zip(("exciter", "governor", "load", "load_q"), columns, strict=True))
        return by_state[:states] + by_voltage[:states] @ c, b, c.reshape(2, -1, states)

    def _machine_equations(
        self, states: list[np.ndarray], terminal: np.ndarray, references: list[np.ndarray]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        machines = self._machines
        angle, speed, flux_q, flux_d, field, valve, mechanical = states
        *_, field_at_rest, valve_at_rest, _ = self._rest
        local = 1j * terminal * np.exp(-1j * angle)  # in the rotor's frame: d + jq
        internal = flux_d + 1j * flux_q
        current = (internal - local) / (1j * machines.transient_reactance)
        electrical = (internal * current.conj()).real
        reaction = (machines.synchronous_reactance - machines.transient_reactance) * current
        voltage_error = np.abs(self._voltage[: terminal.shape[1]]) + references[0] - np.abs(terminal)
        derivatives = [
            SYNCHRONOUS_SPEED * speed,
            (mechanical - electrical - machines.damping * speed) / (2 * machines.inertia_s),
            (field - flux_q - reaction.real) / machines.field_s,
            (reaction.imag - flux_d) / machines.damper_s,
            (field_at_rest + machines.exciter_gain * voltage_error - field) / machines.exciter_s,
            (valve_at_rest + references[1] - speed / machines.droop - valve) / machines.valve_s,
            (valve - mechanical) / machines.turbine_s,
        ]
        return derivatives, self._network.rating * local * current.conj()

    def _machines_at_rest(self) -> np.ndarray:
        machines, plants = self._machines, len(self._network.rating)
        terminal = self._voltage[:plants]
        current = (self._admittance @ self._voltage)[:plants] / self._network.rating
        field = terminal + 1j * machines.synchronous_reactance * current
        internal = 1j * (terminal + 1j * machines.transient_reactance * current) * np.exp(-1j * np.angle(field))
        power = (terminal * current.conj()).real
        return np.array([np.angle(field), np.zeros(plants), internal.imag, internal.real, np.abs(field), power, power])
