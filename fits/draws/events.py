"""Observations drawn straight from a grid's transfer function C (jw - A)^-1 B, in milliseconds each."""

from __future__ import annotations

import numpy as np

from fits.draws.measuring import measured
from fits.draws.responses import ModalGrid, Setting, branch_changes, burst, complex_noise
from fits.draws.situations import Metering, Source, Truth, draw_metering, draw_sources, log_uniform, truth_of
from fits.draws.wiring import with_currents_checked
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.ambient_lines import BAND, ENOUGH_BEFORE_S, GUARD_HZ, GUARD_LINES
from fo_pipeline.simulate import LinearGrid
from fo_pipeline.simulate.response import LOAD_WANDER, REACTIVE_WANDER

_MOST_LINES, _RINGDOWN_SNAPSHOTS = 160, 8
_FAINT_MVA = (0.05, 2.0)  # as most of a real fleet's lines above 2 Hz are


def draw_frequency(grid: LinearGrid, rng: np.random.Generator) -> float:
    """Two in five sit on a poorly damped mode."""
    weak = [hz for hz, damping in grid.oscillatory_modes() if damping < 0.12]
    low, high = [(0.15, 2.2), (0.04, 0.3), (2, 8), (8, 25)][rng.choice(4, p=[0.64, 0.16, 0.13, 0.07])]
    return float(rng.choice(weak) * rng.normal(1, 0.004) if weak and rng.random() < 0.4 else rng.uniform(low, high))


def draw_setting(
    grid: LinearGrid,
    rng: np.random.Generator,
    hz: float | None = None,
    *,
    before_s: float | None = None,
    is_dirty: bool | None = None,
) -> Setting:
    """`before_s` is the length of the ambient data before the onset. Whatever is not given is drawn."""
    hz = hz or draw_frequency(grid, rng)
    steady_s = max(8 / hz, rng.choice([log_uniform(rng, 20, 150), rng.uniform(120, 300)], p=[0.35, 0.65]))
    if before_s is None:
        lengths_s = [rng.uniform(550, 900), rng.uniform(100, 400), rng.uniform(18, 70), 0]
        before_s = rng.choice(lengths_s, p=[0.48, 0.16, 0.14, 0.22])
    is_dirty = rng.random() < 0.2 if is_dirty is None else is_dirty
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
    if is_dirty and offset_hz.size:
        ambient[:, :-1] += _disturbances(grid, hz, offset_hz, rng) * np.linalg.norm(ambient)
    # A Hann taper makes neighbouring lines much alike.
    for side in (-1, 1):
        run = np.flatnonzero(is_beside & (side * offset_hz > 0))
        ambient[:, run[1:]] = (ambient[:, run[1:]] - ambient[:, run[:-1]]) / np.sqrt(2)
    return Setting(
        grid, float(hz), float(steady_s), snapshot_s, offset_hz, is_beside, ambient, switched, not before_s, is_dirty
    )


def _disturbances(grid: LinearGrid, hz: float, offset_hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Loads that jump and other oscillations, in units of all the ambient motion."""
    dynamics, total = ModalGrid.of(grid), np.zeros((2 * len(grid.buses), offset_hz.size), complex)
    for _ in range(rng.integers(4)):
        source, line = draw_sources(grid, rng)[0], rng.integers(offset_hz.size)
        course = burst(offset_hz, rng) if source.kind == "load" else np.arange(offset_hz.size) == line
        motion = dynamics.response(dynamics.drives[source.kind][:, source.column, None] * course, hz + offset_hz)
        total += motion / np.linalg.norm(motion) * log_uniform(rng, 0.3, 10)
    return total


def _ambient_lines(grid: LinearGrid, hz: np.ndarray, snapshot_s: float, rng: np.random.Generator) -> np.ndarray:
    """Every load wanders. In some grids one is a furnace, and in some the machines' controls are noisy too."""
    dynamics, memory_s = ModalGrid.of(grid), log_uniform(rng, 1.5, 15)
    size = LOAD_WANDER * log_uniform(rng, 0.4, 3) * (np.abs(grid.load) + 0.1)
    unevenness = rng.choice([0, rng.uniform(0, 1.5)])  # a few large loads may make nearly all of it
    size *= np.exp(rng.normal(-(unevenness**2) / 2, unevenness, size.size))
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
    return dynamics.response(inputs @ (complex_noise(rng, (inputs.shape[1], hz.size)) * np.sqrt(variance)), hz)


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
    is_faint = rng.random() < (0.55 if setting.hz > 2 else 0.05)
    motion = np.sum(each, axis=0) * log_uniform(
        rng, *(_FAINT_MVA if is_faint else (2, 25) if metering.ties.size else (4, 120))
    )
    ambient = setting.ambient[:, :-1].copy()
    if rng.random() < 0.25:  # the source makes noise of its own, is itself unstable, or had begun to grow
        near = motion[:, :1] + np.outer(motion[:, 1], setting.offset_hz)
        near *= np.linalg.norm(setting.ambient[:, -1]) / np.linalg.norm(motion[:, 0]) * log_uniform(rng, 0.05, 5)
        ambient += near * complex_noise(rng, near.shape[1:]) * (setting.is_beside | (rng.random() < 0.5))
    has_ringdown = not setting.runs_from_start and setting.steady_s < 280 and rng.random() < 0.6
    columns = np.c_[motion[:, :1], setting.ambient[:, -1:], ambient, motion[:, 2:] if has_ringdown else motion[:, :0]]
    if setting.switched:
        during = np.r_[True, True, setting.is_beside, np.ones(columns.shape[1] - 2 - ambient.shape[1], bool)]
        metering = _trip_a_line(setting, columns, during, metering, rng)
    observation = with_currents_checked(measured(setting, columns, metering, rng))
    far_ends = {
        metering.name(number): bus for number, bus in enumerate(grid.branches[metering.branch, 1 - metering.end])
    }
    return observation, truth_of(grid, sources, metering, far_ends)


def _forced(setting: Setting, source: Source, metering: Metering, rng: np.random.Generator) -> np.ndarray:
    """For 1 MVA on the largest branch or tie: the phasors, their slope with frequency, and a ringdown's snapshots."""
    grid, dynamics = setting.grid, ModalGrid.of(setting.grid)
    hz = setting.hz * (1 + 0.04 * rng.standard_normal(3) * (rng.random() < 0.15))  # it may wander
    apart = dynamics.poles - 2j * np.pi * setting.hz
    drive = dynamics.drives[source.kind][:, source.column]
    if source.kind == "load" and rng.random() < 0.4:  # a motor or a converter moves Q as well
        drive = drive + 0.5 * complex_noise(rng, (1,)) * dynamics.drives["load_q"][:, source.column]
    modal = drive * np.mean(1 / (2j * np.pi * hz - dynamics.poles[:, None]), axis=1)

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
    p, q, _ = branch_changes(grid, motion[:, :1], branches, np.zeros_like(branches))
    return np.asarray(motion * np.exp(2j * np.pi * rng.random()) / np.hypot(np.abs(p), np.abs(q)).max())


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
        branch_changes(grid, x, np.array([line]), np.array([0]))[0] for x in (columns[:, during], effect)
    )
    columns[:, during] += effect * flow / own_effect * rng.uniform(0.3, 2)
    return metering.without_branch(line)
