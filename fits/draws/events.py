"""Observations drawn straight from a grid's transfer function C (jw - A)^-1 B, in milliseconds each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fits.draws.situations import Metering, Source, Truth, draw_metering, draw_sources, log_uniform, truth_of
from fits.draws.wiring import with_currents_checked
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.ambient_lines import BAND, ENOUGH_BEFORE_S, GUARD_HZ, GUARD_LINES
from fo_pipeline.location.terminal_powers import ObservedTerminal
from fo_pipeline.simulate import LinearGrid
from fo_pipeline.simulate.grid import BASE_MVA
from fo_pipeline.simulate.pmus import CURRENT_NOISE, FREQUENCY_NOISE_HZ, VOLTAGE_NOISE
from fo_pipeline.simulate.response import LOAD_WANDER, REACTIVE_WANDER

_MOST_LINES, _RINGDOWN_SNAPSHOTS = 160, 8
_FEW_LINES = 40  # such a short export is often cut around a fault
_DETECTABLE_SNR = (30, 400)


@dataclass(frozen=True, eq=False)
class ModalGrid:
    """A grid in modal form, with both poles of each pair."""

    poles: np.ndarray
    shapes: np.ndarray  # (2 * bus, mode): |V|, then angle
    drives: dict[str, np.ndarray]  # by kind of input: (mode, input)

    @staticmethod
    @lru_cache(maxsize=4)
    def of(grid: LinearGrid) -> ModalGrid:
        poles, right = np.linalg.eig(grid.a)
        left, shapes = np.linalg.inv(right), grid.c.reshape(-1, len(poles)) @ right
        return ModalGrid(poles.astype(complex), shapes.astype(complex), {kind: left @ b for kind, b in grid.b.items()})

    def response(self, drive: np.ndarray, hz: np.ndarray) -> np.ndarray:
        """To modal drives (mode, line) at these frequencies."""
        return self.shapes @ (drive / (2j * np.pi * hz - self.poles[:, None]))


@dataclass(frozen=True, eq=False)
class Setting:
    """One grid at one frequency, with its ambient motion. Several events share it."""

    grid: LinearGrid
    hz: float
    steady_s: float
    snapshot_s: float
    offset_hz: np.ndarray
    is_beside: np.ndarray
    ambient: np.ndarray  # (2 * bus, line); the last line is for the event itself
    switched: bool
    runs_from_start: bool


def draw_frequency(grid: LinearGrid, rng: np.random.Generator) -> float:
    """Two in five sit on a poorly damped mode."""
    weak = [hz for hz, damping in grid.oscillatory_modes() if damping < 0.12]
    low, high = [(0.15, 2.2), (0.04, 0.3), (2, 10)][rng.choice(3, p=[0.72, 0.14, 0.14])]
    return float(rng.choice(weak) * rng.normal(1, 0.004) if weak and rng.random() < 0.4 else rng.uniform(low, high))


def draw_setting(grid: LinearGrid, rng: np.random.Generator, hz: float | None = None) -> Setting:
    hz = hz or draw_frequency(grid, rng)
    steady_s = max(8 / hz, rng.choice([log_uniform(rng, 20, 150), rng.uniform(120, 300)], p=[0.35, 0.65]))
    before_s = rng.choice(
        [rng.uniform(550, 900), rng.uniform(100, 400), rng.uniform(18, 70), 0], p=[0.4, 0.16, 0.16, 0.28]
    )
    switched = bool(before_s and rng.random() < (0.35 if before_s < 100 else 0.07))
    beside_s = rng.uniform(300, 900) if not before_s and rng.random() < 0.6 else steady_s
    snapshot_s = max(2, round(4 * hz)) / hz

    def lines(length_s: float) -> np.ndarray:
        count = int(BAND / snapshot_s * length_s)
        return np.arange(-count, count + 1) / length_s if length_s >= 4 * snapshot_s else np.empty(0)

    before, beside = lines(before_s), lines(beside_s * (switched or before_s < ENOUGH_BEFORE_S))
    beside = beside[
        np.abs(beside) > GUARD_HZ + GUARD_LINES / beside_s + hz * log_uniform(rng, 1e-3, 0.15) * (rng.random() < 0.7)
    ]
    offset_hz, is_beside = np.r_[before, beside], np.r_[np.zeros(before.size, bool), np.ones(beside.size, bool)]
    nearest = np.argsort(np.abs(offset_hz), kind="stable")[:_MOST_LINES]
    offset_hz, is_beside = offset_hz[nearest], is_beside[nearest]
    ambient = _ambient_lines(grid, hz + np.r_[offset_hz, 0], snapshot_s, rng)
    if switched and rng.random() < 0.6:  # the fault's ringdown dwarfs the ambient motion
        drives = ModalGrid.of(grid).drives["load_q"]
        rung = ModalGrid.of(grid).response(drives[:, rng.integers(drives.shape[1]), None] * ~is_beside, hz + offset_hz)
        ambient[:, :-1] += rung * np.linalg.norm(ambient) / (np.linalg.norm(rung) + 1e-300) * log_uniform(rng, 1, 100)
    # A Hann taper makes neighbouring lines much alike.
    for side in (-1, 1):
        run = np.flatnonzero(is_beside & (side * offset_hz > 0))
        ambient[:, run[1:]] = (ambient[:, run[1:]] - ambient[:, run[:-1]]) / np.sqrt(2)
    return Setting(grid, float(hz), float(steady_s), snapshot_s, offset_hz, is_beside, ambient, switched, not before_s)


def _ambient_lines(grid: LinearGrid, hz: np.ndarray, snapshot_s: float, rng: np.random.Generator) -> np.ndarray:
    """Every load wanders. In some grids one is a furnace, and in some the machines' controls are noisy too."""
    dynamics, memory_s = ModalGrid.of(grid), log_uniform(rng, 1.5, 15)
    size = LOAD_WANDER * log_uniform(rng, 0.4, 3) * (np.abs(grid.load) + 0.1)
    size[rng.integers(size.size)] *= log_uniform(rng, 1, 100) if rng.random() < 0.15 else 1
    drives = [
        dynamics.drives["load"] * size,
        dynamics.drives["load_q"] * size * REACTIVE_WANDER * log_uniform(rng, 0.5, 2),
    ]
    for kind in ("governor", "exciter") if rng.random() < 0.25 else ():
        usual, own = (np.linalg.norm(dynamics.response(drive, hz[-1:])) for drive in (drives[0], dynamics.drives[kind]))
        drives.append(dynamics.drives[kind] * usual / own * log_uniform(rng, 0.03, 1))
    inputs = np.hstack(drives)
    variance = 12 / snapshot_s * memory_s / (1 + (2 * np.pi * hz * memory_s) ** 2)
    return dynamics.response(inputs @ (_complex_noise(rng, (inputs.shape[1], hz.size)) * np.sqrt(variance)), hz)


def draw_event(
    setting: Setting, rng: np.random.Generator, sources: list[Source] | None = None, metering: Metering | None = None
) -> tuple[Observation, Truth]:
    """The sources and the PMUs are drawn too, unless they are given."""
    grid = setting.grid
    sources = sources or draw_sources(grid, rng)
    metering = metering or draw_metering(grid, rng, [source.bus for source in sources])
    each = [
        _forced(setting, source, metering, rng) * (log_uniform(rng, 0.5, 2) if number else 1)
        for number, source in enumerate(sources)
    ]
    motion = np.sum(each, axis=0) * (log_uniform(rng, 2, 25) if metering.ties.size else log_uniform(rng, 4, 120))
    ambient = setting.ambient[:, :-1].copy()
    if rng.random() < 0.25:  # the source makes noise of its own, is itself unstable, or had begun to grow
        near = motion[:, :1] + np.outer(motion[:, 1], setting.offset_hz)
        near *= np.linalg.norm(setting.ambient[:, -1]) / np.linalg.norm(motion[:, 0]) * log_uniform(rng, 0.05, 5)
        ambient += near * _complex_noise(rng, near.shape[1:]) * (setting.is_beside | (rng.random() < 0.5))
    has_ringdown = not setting.runs_from_start and setting.steady_s < 280 and rng.random() < 0.6
    columns = np.c_[motion[:, :1], setting.ambient[:, -1:], ambient, motion[:, 2:] if has_ringdown else motion[:, :0]]
    if setting.switched:
        during = np.r_[True, True, setting.is_beside, np.ones(columns.shape[1] - 2 - ambient.shape[1], bool)]
        metering = _trip_a_line(setting, columns, during, metering, rng)
    observation = with_currents_checked(_measured(setting, columns, metering, rng))
    far_ends = {
        metering.name(number): bus for number, bus in enumerate(grid.branches[metering.branch, 1 - metering.end])
    }
    return observation, truth_of(grid, sources, metering, far_ends)


def _forced(setting: Setting, source: Source, metering: Metering, rng: np.random.Generator) -> np.ndarray:
    """For 1 MVA on the largest branch or tie: the phasors, their slope with frequency, and a ringdown's snapshots."""
    grid, dynamics = setting.grid, ModalGrid.of(setting.grid)
    hz = setting.hz * (1 + 0.04 * rng.standard_normal(3) * (rng.random() < 0.15))  # it may wander
    apart = dynamics.poles - 2j * np.pi * setting.hz
    modal = dynamics.drives[source.kind][:, source.column] * np.mean(
        1 / (2j * np.pi * hz - dynamics.poles[:, None]), axis=1
    )

    def mean_over(length_s: float) -> np.ndarray:
        return np.expm1(apart * length_s) / (apart * length_s)

    settling = (
        np.exp(apart * max(5, 2 / setting.hz)) * mean_over(0.8 * setting.steady_s) * mean_over(0.2 * setting.steady_s)
    )
    cycles = apart.imag * setting.snapshot_s / (2 * np.pi)
    ends_s = (
        setting.snapshot_s / 2
        + np.arange(_RINGDOWN_SNAPSHOTS) * (14 - min(setting.snapshot_s, 13)) / _RINGDOWN_SNAPSHOTS
    )
    ringing = (np.sinc(cycles) / (1 - cycles**2) * (np.abs(cycles) < 2))[:, None] * np.exp(np.outer(apart, ends_s))
    motion = dynamics.shapes @ (modal[:, None] * np.c_[1 - settling, 2j * np.pi / apart, ringing])
    branches = metering.ties if metering.ties.size else np.arange(len(grid.branches))
    p, q, _ = _branch_changes(grid, motion[:, :1], branches, np.zeros_like(branches))
    return np.asarray(motion * np.exp(2j * np.pi * rng.random()) / np.hypot(np.abs(p), np.abs(q)).max())


def _branch_changes(
    grid: LinearGrid, columns: np.ndarray, branch: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Phasors of P and Q out of these branch ends, and the steady complex power; in MVA."""
    near, far, buses = grid.branches[branch, end], grid.branches[branch, 1 - end], len(grid.buses)
    own = BASE_MVA * np.abs(grid.voltage[near]) ** 2 * grid.admittances[branch, end, end].conj()
    mutual = BASE_MVA * grid.voltage[near] * (grid.admittances[branch, end, 1 - end] * grid.voltage[far]).conj()
    slopes = np.c_[(2 * own + mutual) / np.abs(grid.voltage[near]), mutual / np.abs(grid.voltage[far]), 1j * mutual]
    changes = np.stack([columns[near], columns[far], columns[buses + near] - columns[buses + far]], axis=1)
    p, q = np.moveaxis(np.stack([slopes.real, slopes.imag], axis=1) @ changes, 1, 0)
    return p, q, own + mutual


def _trip_a_line(
    setting: Setting, columns: np.ndarray, during: np.ndarray, metering: Metering, rng: np.random.Generator
) -> Metering:
    """A line's loss is as if its flow were injected at one end and drawn at the other. Loads stand in for that."""
    grid, dynamics, loads = setting.grid, ModalGrid.of(setting.grid), setting.grid.source_buses["load"].tolist()
    lines = np.flatnonzero(np.isin(grid.branches, loads).all(axis=1))
    if not lines.size:
        return metering
    line = rng.choice(lines)
    one, other = (dynamics.drives["load"][:, loads.index(bus)] for bus in grid.branches[line])
    effect = dynamics.response((other - one)[:, None], np.array([setting.hz]))
    flow, own_effect = (
        _branch_changes(grid, x, np.array([line]), np.array([0]))[0] for x in (columns[:, during], effect)
    )
    columns[:, during] += effect * flow / own_effect * rng.uniform(0.3, 2)
    return metering.without_branch(line)


def _measured(setting: Setting, columns: np.ndarray, metering: Metering, rng: np.random.Generator) -> Observation:
    """`columns` are the event, the ambient motion during it, the ambient lines, and the ringdown."""
    grid, rate, lines = setting.grid, rng.choice([30, 30, 25, 50, 60]), setting.offset_hz.size
    buses, sites = len(grid.buses), np.arange(metering.buses.size)
    p, q, steady = _branch_changes(grid, columns, metering.branch, metering.end)
    turn = np.exp(1j * metering.turn)[:, None]
    p, q = p * turn.real - q * turn.imag, p * turn.imag + q * turn.real
    magnitude, angle = (
        columns[metering.buses] / np.abs(grid.voltage[metering.buses, None]),
        columns[buses + metering.buses],
    )
    hz = setting.hz + np.r_[0, 0, setting.offset_hz, np.zeros(columns.shape[1] - 2 - lines)]
    size = np.abs(steady) + 1e-3
    current = (steady.real[:, None] * p + steady.imag[:, None] * q) / size[:, None] - size[:, None] * magnitude[
        metering.site
    ]
    channels = {
        "vm": (magnitude, sites, VOLTAGE_NOISE + 0 * sites),
        "va": (angle, sites, VOLTAGE_NOISE + 0 * sites),
        "freq": (1j * hz * angle, sites, FREQUENCY_NOISE_HZ + 0 * sites),
        "p": (p, metering.site, CURRENT_NOISE * size),
        "q": (q, metering.site, CURRENT_NOISE * size),
        "im": (current, metering.site, CURRENT_NOISE * size),
    }
    kinds, overall = metering.variables, log_uniform(rng, 0.3, 3) * log_uniform(rng, 1, 5) ** (rng.random() < 0.2)
    values, site = (np.concatenate([channels[kind][part] for kind in kinds]) for part in (0, 1))
    noise = np.concatenate([channels[kind][2] * log_uniform(rng, 0.6, 2) for kind in kinds]) * overall
    noise *= np.where(rng.random(sites.size) < 0.02, 20, np.exp(rng.normal(0, rng.uniform(0, 0.5), sites.size)))[site]
    noise_floor = 6 * noise**2 / (setting.snapshot_s * rate)
    if rng.random() < 0.3:  # PMUs filter and lag differently
        values *= np.exp(-2j * np.pi * np.outer(rng.uniform(0, log_uniform(rng, 0.02, 0.15), sites.size), hz))[site]
    ambient, few = values[:, 2 : 2 + lines], lines < _FEW_LINES
    if rng.random() < (0.4 if few else 0.15):  # a dead band hides what is small, or the grid has changed since
        ambient *= 1 + log_uniform(rng, 0.01, 0.6) * _complex_noise(rng, (len(values), 1))
    if rng.random() < (0.4 if few else 0.15):  # each channel has motion that no other shares
        ambient += log_uniform(rng, 0.01, 0.6) * np.abs(ambient) * _complex_noise(rng, ambient.shape)
    values[:, 1:] += _complex_noise(rng, values[:, 1:].shape) * np.sqrt(noise_floor)[:, None]

    averaging = 0.8 * setting.snapshot_s / setting.steady_s
    variance = averaging * np.mean(np.abs(values[:, 1 : 2 + min(lines, 16)]) ** 2, axis=1) + averaging * noise_floor
    louder = max(1.0, np.sqrt(log_uniform(rng, *_DETECTABLE_SNR) / np.max(np.abs(values[:, 0]) ** 2 / variance)))
    # No grid is quite linear, or quite what it was minutes ago.
    forced = louder * values[:, 0] * (1 + log_uniform(rng, 1e-4, 3e-2) * _complex_noise(rng, (len(values),)))
    none = np.zeros((len(values), 0))
    ambient[(rng.random(sites.size) < 0.01)[site]] = np.nan
    first_rows = dict(zip(kinds, np.cumsum([0, *(len(channels[kind][1]) for kind in kinds)]).tolist(), strict=False))
    return Observation(
        frequency_hz=setting.hz,
        sites=[grid.buses[bus] for bus in metering.buses],
        steady_angle=np.angle(grid.voltage[metering.buses]),
        terminals=_terminals(metering, first_rows),
        site=site,
        kind=np.repeat(kinds, [len(channels[kind][1]) for kind in kinds]),
        unit=[("", 1.0)] * len(values),
        phasor=forced + np.sqrt(averaging) * values[:, 1],
        fundamental=np.zeros(len(values)),
        variance=variance,
        own_variance=averaging * noise_floor * rng.uniform(1, 3, len(values)),
        noise_floor=noise_floor,
        ambient=ambient,
        ambient_offset_hz=setting.offset_hz,
        ambient_is_beside=setting.is_beside,
        switched=setting.switched,
        ringdown=values[:, 2 + lines :],
        first_phasors=none,
        first_variances=none,
        excerpt=none,
        excerpt_s=np.empty(0),
        excerpt_lost=none,
        steady_from_s=0.0,
        steady_s=setting.steady_s,
        frame_rate=rate,
    )


def _terminals(metering: Metering, first_rows: dict[str, int]) -> list[ObservedTerminal]:
    def rows(kinds: tuple[str, ...], number: int) -> dict[str, int]:
        return {kind: first_rows[kind] + number for kind in kinds if kind in first_rows}

    voltages = [rows(("vm", "va", "freq"), site) for site in range(metering.buses.size)]
    metered = [
        ObservedTerminal(metering.name(number), site, toward, voltages[site] | rows(("p", "q", "im"), number))
        for number, (site, toward) in enumerate(zip(metering.site.tolist(), metering.toward, strict=True))
    ]
    bare = set(range(metering.buses.size)) - set(metering.site.tolist())
    return metered + [ObservedTerminal(f"bus {site}", site, "", voltages[site]) for site in sorted(bare)]


def _complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
