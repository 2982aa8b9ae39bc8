"""A power grid linearised about its operating point. Quantities are per unit on 100 MVA, and radians."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args
from zipfile import BadZipFile

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from fo_pipeline.errors import InputError
from fo_pipeline.settings import Site

Kind = Literal["exciter", "governor", "load"]
BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Modes:
    """dz/dt = poles z + left b u, and outputs = Re(shapes z). One of each conjugate pair stands for both."""

    poles: np.ndarray  # (mode,)
    left: np.ndarray  # (mode, state)
    shapes: np.ndarray  # (2, bus, mode): |V| and angle


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearGrid:
    """dx/dt = a x + b u, with the deviations of every bus's |V| and angle as outputs."""

    buses: tuple[str, ...]
    a: np.ndarray
    b: Mapping[str, np.ndarray]  # by kind, and "load_q": a column for each source
    source_buses: Mapping[str, np.ndarray]  # by kind: the bus of each column
    c: np.ndarray  # (2, bus, state)
    voltage: np.ndarray  # complex, at the operating point
    load: np.ndarray  # active power of each load
    branches: np.ndarray  # (branch, 2): the buses at its ends
    admittances: np.ndarray  # (branch, 2, 2): the currents into its ends, from their voltages
    places: Mapping[str, Site] = field(default_factory=dict)  # area and coordinates, where known

    @property
    def generators(self) -> tuple[str, ...]:
        return self.sources("governor")

    def sources(self, kind: Kind) -> tuple[str, ...]:
        """The buses that can be forced in this way."""
        return tuple(dict.fromkeys(self.buses[bus] for bus in self.source_buses[kind]))

    def index(self, site: str) -> int:
        if site not in self.buses:
            raise InputError(site, "not a bus of this grid", "Choose one of `grid.buses`.")
        return self.buses.index(site)

    def hops(self, site: str) -> dict[str, float]:
        """Branches on the shortest path from a site to every bus."""
        joined = coo_array((np.ones(len(self.branches)), self.branches.T), shape=(len(self.buses),) * 2).tocsr()
        distances = shortest_path(joined, directed=False, unweighted=True, indices=self.index(site))
        return dict(zip(self.buses, distances.tolist(), strict=True))

    def vicinity(self, site: str, hops: float) -> set[str]:
        """The paper's vicinity set: the buses at most `hops` branches from a site."""
        return {bus for bus, distance in self.hops(site).items() if distance <= hops}

    def acceptable_answers(self, source: str, monitored: Iterable[str]) -> set[str]:
        """The source if it has a PMU; otherwise the buses up to one branch further off than its nearest PMU."""
        distances = self.hops(source)
        nearest = min(distances[site] for site in monitored)
        return self.vicinity(source, nearest + 1 if nearest else 0)

    @cached_property
    def modes(self) -> Modes:
        poles, right = np.linalg.eig(self.a)
        kept = poles.imag >= 0
        doubled = right[:, kept] * np.where(poles[kept].imag > 0, 2, 1)
        return Modes(poles[kept].astype(complex), np.linalg.inv(right)[kept], self.c @ doubled)

    def oscillatory_modes(self, low_hz: float = 0.1, high_hz: float = 2.0) -> list[tuple[float, float]]:
        """Frequency in Hz and damping ratio of the modes in a band, slowest first."""
        poles = [pole for pole in self.modes.poles.tolist() if low_hz < pole.imag / (2 * np.pi) < high_hz]
        return sorted((pole.imag / (2 * np.pi), -pole.real / abs(pole)) for pole in poles)

    def with_damping(self, frequency_hz: float, damping_ratio: float) -> LinearGrid:
        """The same grid, but for the damping of the mode nearest this frequency."""
        poles, right = np.linalg.eig(self.a)
        mode = np.abs(poles - 2j * np.pi * frequency_hz).argmin()
        change = -damping_ratio * abs(poles[mode]) - poles[mode].real
        return replace(self, a=self.a + 2 * change * np.outer(right[:, mode], np.linalg.inv(right)[mode]).real)

    def excitation(self, kind: Kind, site: str) -> np.ndarray:
        """How strongly one input drives each mode."""
        columns = np.flatnonzero(self.source_buses[kind] == self.index(site))
        if not len(columns):
            raise InputError(site, f"it has no {kind}", f"Choose one of `grid.sources({kind!r})`.")
        return self.modes.left @ self.b[kind][:, columns[0]]

    def transfer(self, kind: Kind, site: str, frequency_hz: float) -> np.ndarray:
        """Steady phasors (2, bus) of |V| and angle under a unit sinusoid at one input."""
        s, modes, drive = 2j * np.pi * frequency_hz, self.modes, self.excitation(kind, site)
        return (modes.shapes @ (drive / (s - modes.poles)) + (modes.shapes @ (drive / (-s - modes.poles))).conj()) / 2

    def branch_swings_mva(self, deviations: np.ndarray) -> np.ndarray:
        """The largest change of complex power at each branch's first end, to first order, from (2, bus, time)."""
        steady = self.voltage[self.branches][..., None]
        change = steady * (deviations[0, self.branches] / np.abs(steady) + 1j * deviations[1, self.branches])
        current, current_change = ((self.admittances[:, 0, :, None] * v).sum(axis=1) for v in (steady, change))
        return BASE_MVA * np.abs(change[:, 0] * current.conj() + steady[:, 0] * current_change.conj()).max(axis=1)


def load_grid(path: str | Path) -> LinearGrid:
    """Read a linearised grid from an .npz file. docs/paper.md lists its arrays."""
    try:
        with Path(path).open("rb") as file, np.load(file) as arrays:
            return LinearGrid(
                buses=tuple(map(str, arrays["bus"])),
                a=arrays["a"],
                b={name: arrays[f"b_{name}"] for name in (*get_args(Kind), "load_q")},
                source_buses={kind: arrays[f"{kind}_bus"] for kind in get_args(Kind)},
                c=np.stack([arrays["c_vm"], arrays["c_va"]]),
                voltage=arrays["v0"],
                load=arrays["load_p"],
                branches=arrays["branch"],
                admittances=arrays["branch_y"],
            )
    except (OSError, EOFError, KeyError, TypeError, ValueError, BadZipFile) as error:
        raise InputError(path, f"not a grid file ({error})", "See docs/paper.md for its arrays.") from None
