"""Fleets of PMUs as a historian holds them, with the terminals that they should be read as."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

RATE, FRAMES = 30, 240
STATIONS = (
    *("ALDER", "BIRCH", "CEDAR", "DOGWOOD", "ELM", "FIR", "HAZEL", "LARCH", "MAPLE", "OAK", "PINE", "ROWAN"),
    *("BIG_ASH", "BIG_YEW", "WILLOW2", "MILL_CREEK", "NORTH_FORK", "SPRUCE1", "SPRUCE12", "TEAK"),
)
_ORDERS = ("+", "+", "abc", "abc+", "+abc", "abc+-0", "+-0abc", "+-0")
_THIRD = np.exp(2j * np.pi / 3)


@dataclass(frozen=True)
class DrawnPhasor:
    kind: str  # v or i
    label: str  # of the bus or the line
    phase: str  # a, b, c, +, - or 0
    kilovolts: int
    values: np.ndarray


@dataclass(frozen=True)
class DrawnPmu:
    name: str
    hertz: np.ndarray
    phasors: list[DrawnPhasor]


@dataclass(frozen=True)
class TrueTerminal:
    station: str
    voltages: list[np.ndarray]  # any of them will do, as they are sections of one bus
    current: np.ndarray | None


@dataclass
class DrawnFleet:
    pmus: list[DrawnPmu]
    terminals: list[TrueTerminal]
    dead_lines: int = 0


def draw_fleet(rng: np.random.Generator) -> DrawnFleet:
    """One to six substations, with up to three lines each, of which a tenth are dead.

    A substation has one bus, two sections of it, two voltage levels, or a PMU for each line. A PMU sends the positive
    sequence, the phases, the sequences, or all of them.
    """
    seconds, nominal = np.arange(FRAMES) / RATE, rng.choice([50, 60])
    off_nominal = rng.choice([-1, 1]) * rng.uniform(0.005, 0.05) + 0.004 * np.sin(seconds / 2 + rng.uniform(0, 6))
    noise, spread = 10 ** rng.uniform(-4.7, -3.5), rng.choice([0.1, 0.5, 1.5])
    turn = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.cumsum(off_nominal) / RATE
    stations = rng.choice(STATIONS, rng.integers(1, 7), replace=False).tolist()
    orders = [_ORDERS[rng.integers(len(_ORDERS))] for _ in range(1 + (rng.random() < 0.25))]
    are_named_by_far_end, backward = rng.random() < 0.5, rng.random() < 0.1
    fleet, unbalance = DrawnFleet([], []), 0.006 * (rng.normal(size=(3, 2)) @ [1, 1j])

    def swing(size: float) -> np.ndarray:
        shape = rng.normal(size=2) @ [1, 1j] * size
        return 1 + shape * np.sin(2 * np.pi * 0.7 * seconds + rng.uniform(0, 6))

    def jitter(size: float) -> np.ndarray:
        return size * ([1, 1j] @ rng.normal(size=(2, FRAMES)))

    def measured(kind: str, label: str, kv: int, true: np.ndarray, order: str) -> tuple[list[DrawnPhasor], np.ndarray]:
        """And the positive sequence."""
        size, third = np.abs(true).mean(), 1 / _THIRD if backward else _THIRD
        own = 0.002 if kind == "v" else rng.choice([0.02, 0.02, 0.08])  # a voltage's is its transformers' error
        errors = own * (rng.normal(size=(3, 2)) @ [1, 1j]) + unbalance
        a, b, c = (true * (1 + errors[step]) / third**step + jitter(size * noise) for step in range(3))
        values = {"a": a, "b": b, "c": c, "+": (a + third * b + c / third) / 3}
        values |= {"-": (a + b / third + third * c) / 3, "0": (a + b + c) / 3}
        return [DrawnPhasor(kind, label, phase, kv, values[phase]) for phase in order], values["+"]

    for station in stations:
        shape, order = rng.choice(["bus", "bus", "bus", "sections", "levels", "lines"]), str(rng.choice(orders))
        levels = sorted(rng.choice([69, 115, 138, 230, 345, 500], 2, replace=False).tolist(), reverse=True)
        bus = rng.uniform(0.98, 1.05) * 1000 / 3**0.5 * np.exp(1j * (turn + rng.uniform(-spread, spread))) * swing(1e-3)
        others = rng.permutation([name for name in (*stations, "QUAY", "DOCK", "PIER") if name != station]).tolist()
        lines = [others[n] if are_named_by_far_end else f"LINE{n + 1}" for n in range(rng.integers(0, 4))]
        groups = [(station, levels[0], ["BUS1", "BUS2"] if shape == "sections" else ["BUS"], lines)]
        if shape == "levels":
            groups = [(station, kv, [f"BUS{kv}"], [f"{n}_{kv}" for n in lines[k::2]]) for k, kv in enumerate(levels)]
        elif shape == "lines" and lines:
            groups = [(f"{station}_{name}", levels[0], ["BUS"], ["LINE"]) for name in lines]
        pmus: dict[str, list[DrawnPhasor]] = {}
        for pmu, kv, sections, own_lines in groups:
            phasors, voltages = pmus.setdefault(pmu, []), []
            for label in sections:
                found, positive = measured("v", label, kv, bus * kv, order)
                phasors += found
                voltages.append(positive)
            fleet.terminals += [TrueTerminal(station, voltages, None)] * (len(sections) - bool(own_lines))
            for label in own_lines:
                angle = rng.normal(0, 0.35) + np.pi * rng.integers(2)
                amperes = 10 ** rng.uniform(1.5, 3.3) * np.exp(1j * angle) * bus / np.abs(bus) * swing(0.01)
                found, positive = measured("i", label, kv, amperes, order)
                if rng.random() < 0.1:
                    size, fleet.dead_lines = rng.choice([0, 0.5]), fleet.dead_lines + 1
                    found = [replace(one, values=jitter(size) if size else np.zeros(FRAMES)) for one in found]
                else:
                    fleet.terminals.append(TrueTerminal(station, voltages, positive))
                phasors += found
        for pmu, phasors in pmus.items():
            fleet.pmus.append(DrawnPmu(pmu, nominal + off_nominal + 3e-4 * rng.normal(size=FRAMES), phasors))
    return fleet
