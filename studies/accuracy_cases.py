"""The conditions of the accuracy study. Each function's docstring is its row in the table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fits.draws.situations import log_uniform, one_of
from fo_pipeline.simulate import Forcing, LinearGrid, NoiseBurst, Pmus, Scenario, draw_faults, with_clutter
from fo_pipeline.simulate.disturbances import Disturbance
from fo_pipeline.simulate.grid import Kind

_ONSET_S, _LENGTH_S = 360, 510
_KINDS: dict[Kind, float] = {"exciter": 0.375, "governor": 0.375, "load": 0.25}


@dataclass(frozen=True, eq=False)
class UtilityCase:
    forcing: Forcing
    recording: xr.Dataset
    right: set[str]  # sites; or terminals, if the source is outside
    is_outside: bool = False


@dataclass(frozen=True, eq=False)
class Utility:
    """A grid with one source, and with PMUs there, at every plant and at a quarter of the other buses."""

    grid: LinearGrid
    rng: np.random.Generator
    forcing: Forcing
    sites: Sequence[str]
    others: Sequence[Disturbance] = ()

    @classmethod
    def drawn(cls, grid: LinearGrid, rng: np.random.Generator) -> Utility:
        forcing = _draw_forcing(grid, rng)
        chosen = {forcing.site, *grid.generators}
        return cls(grid, rng, forcing, [bus for bus in grid.buses if bus in chosen or rng.random() < 0.25])

    def forced(self, **changes: float | bool) -> Utility:
        return replace(self, forcing=replace(self.forcing, **changes))  # type: ignore[arg-type]

    def case(self, *, currents: bool = True) -> UtilityCase:
        """With ambient noise, PMU noise, and a historian's gaps, spikes and frozen PMU."""
        right, seed = self.grid.acceptable_answers(self.forcing.site, self.sites), int(self.rng.integers(2**31))
        faults = draw_faults(self.sites, _LENGTH_S, seed=seed, spare=sorted(right))
        pmus = Pmus(sites=self.sites, currents=currents)
        scenario = Scenario(self.grid, _LENGTH_S, [self.forcing, *self.others], pmus=pmus, faults=faults, seed=seed)
        return UtilityCase(self.forcing, scenario.recording(), right)


def _draw_forcing(grid: LinearGrid, rng: np.random.Generator) -> Forcing:
    """Two in five sit on a poorly damped mode."""
    kind, weak = one_of(rng, _KINDS), [hz for hz, damping in grid.oscillatory_modes() if damping < 0.12]
    hz = float(rng.choice(weak)) if weak and rng.random() < 0.4 else log_uniform(rng, 0.2, 2.5)
    site, size, ramp_s = str(rng.choice(grid.sources(kind))), log_uniform(rng, 12, 60), rng.choice([0, 0, 40])
    return Forcing(kind, site, hz, _ONSET_S, _LENGTH_S, swing_mva=size, square=rng.random() < 0.15, ramp_s=ramp_s)


def currents(utility: Utility) -> UtilityCase:
    """With currents."""
    return utility.case()


def voltages(utility: Utility) -> UtilityCase:
    """Voltages only."""
    return utility.case(currents=False)


def magnitudes(utility: Utility) -> UtilityCase:
    """Voltage magnitudes only."""
    case = voltages(utility)
    return replace(case, recording=case.recording[["vm"]])


def unmonitored(utility: Utility) -> UtilityCase:
    """No PMU at the source."""
    return replace(utility, sites=[site for site in utility.sites if site != utility.forcing.site]).case()


def transmission(utility: Utility) -> UtilityCase:
    """No PMU at the source, nor at any plant."""
    buses = sorted(set(utility.grid.buses) - {utility.forcing.site, *utility.grid.generators})
    return replace(utility, sites=utility.rng.permutation(buses)[: max(8, len(buses) // 4)].tolist()).case()


def outside(utility: Utility) -> UtilityCase:
    """The source is in a neighbour's grid, and only a tie line is right."""
    grid, distance = utility.grid, utility.grid.hops(utility.forcing.site)
    inside = {bus for bus in grid.buses if distance[bus] >= max(2, np.median(list(distance.values())))}
    border = {bus for bus in inside if grid.vicinity(bus, 1) - inside}
    case = replace(utility, sites=sorted(border | (inside & set(utility.sites)))).case()
    ties = case.recording["terminal"].values[~np.isin(case.recording["toward"].values, list(inside))]
    return replace(case, right=set(ties.tolist()), is_outside=True)


def miswired(utility: Utility) -> UtilityCase:
    """One current in six is reversed or on the wrong phase."""
    case = utility.case()
    for angle in case.recording["ia"].values:
        if utility.rng.random() < 1 / 6:
            angle += utility.rng.choice([180, 180, 120, -120])
    return case


def one_line(utility: Utility) -> UtilityCase:
    """One line is measured at each site, and its far end is not known."""
    case = utility.case()
    sites = case.recording["site"].values
    rows = [utility.rng.choice(np.flatnonzero(sites == site)) for site in utility.sites]
    return replace(case, recording=case.recording.isel(terminal=rows).drop_vars("toward"))


def standing(utility: Utility) -> UtilityCase:
    """It never stops, with voltages only."""
    return utility.forced(start_s=-50, duration_s=2 * _LENGTH_S, wander=0.008, wander_s=200).case(currents=False)


def limit_cycle(utility: Utility) -> UtilityCase:
    """A limit cycle that grows and wanders."""
    return utility.forced(start_s=200, growth_s=10, wander=0.04, wander_s=60, square=False).case()


def disturbed(utility: Utility) -> UtilityCase:
    """Beside an arc furnace and a standing oscillation."""
    grid, rng = utility.grid, utility.rng
    furnace = NoiseBurst(str(rng.choice(grid.sources("load"))), rng.uniform(20, 200), rng.uniform(40, 140))
    hz = utility.forcing.frequency_hz * rng.uniform(1.2, 1.4)
    other = replace(_draw_forcing(grid, rng), frequency_hz=hz, start_s=-50, duration_s=2 * _LENGTH_S, swing_mva=5)
    return replace(utility, others=[furnace, other]).case()


def cluttered(utility: Utility) -> UtilityCase:
    """Among dead circuits, swapped phasors, wall sockets and meters' own lines."""
    case = utility.case()
    return replace(case, recording=with_clutter(case.recording, utility.rng)[0])


def faint(utility: Utility) -> UtilityCase:
    """Faint and fast: 0.3 to 1.5 MVA at 2 to 13 Hz."""
    hz, size = log_uniform(utility.rng, 2, 13), log_uniform(utility.rng, 0.3, 1.5)
    return (currents if utility.rng.random() < 0.5 else unmonitored)(utility.forced(frequency_hz=hz, swing_mva=size))


CONDITIONS: Mapping[str, Callable[[Utility], UtilityCase]] = {
    condition.__name__: condition
    for condition in (
        *(currents, voltages, magnitudes, unmonitored, transmission, outside, miswired, one_line),
        *(standing, limit_cycle, disturbed, cluttered, faint),
    )
}
