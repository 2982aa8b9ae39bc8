"""Recordings whose natural modes are known, for the study of the mode meter.

Planted cases put modes, lines and pulse trains into noise like that of real meters. Grid cases come from the simulator.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from fits.draws.situations import log_uniform
from fits.draws.varied_grids import varied_grid
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.simulate import Forcing, LinearGrid, LoadStep, Pmus, Scenario, synthetic_grid

Rng = np.random.Generator
TrueMode = tuple[float, float]  # Hz, and damping ratio
INTER_AREA_HZ = (0.12, 0.8)

_START = np.datetime64("2026-03-01", "ns")


@dataclass(frozen=True, eq=False)
class ModeCase:
    recording: xr.Dataset
    modes: Sequence[TrueMode]  # all that it has
    wanted: Sequence[TrueMode]  # those that count as missed


def planted_case(rng: Rng, *, sites: int, damping: tuple[float, float] | None = None, clutter: str = "") -> ModeCase:
    """Ten minutes of frequency and voltage. A mode's peak stands 4 to 100 times above the noise in the spectrum."""
    rate = float(rng.choice([5, 10, 25, 30, 50] if sites == 1 else [5, 10]))
    seconds = np.arange(round(600 * rate)) / rate
    hz = np.fft.rfftfreq(seconds.size, 1 / rate)
    floor = _noise_spectrum(rng, hz)
    loudness = _loudness(rng, seconds)
    freq = np.stack([_noise_of(rng, floor) * loudness + _impulses(rng, floor, rate) for _ in range(sites)])
    freq = (freq + freq[0] * (sites > 1)) / np.sqrt(1 + (sites > 1))  # sites share part of their noise
    vm = np.stack([_noise_of(rng, floor) + _impulses(rng, floor, rate) for _ in range(sites)])

    def add(wave: np.ndarray, in_voltage: float) -> None:
        shape = rng.uniform(0.3, 1, (sites, 1)) * rng.choice([-1, 1], (sites, 1))
        freq[:] += shape / np.abs(shape).max() * wave
        vm[:] += shape * in_voltage * wave

    modes = [(log_uniform(rng, 0.13, 1.6), log_uniform(rng, *damping))] if damping else []
    for mode_hz, ratio in modes:
        natural_hz = mode_hz / np.sqrt(1 - ratio**2)
        resonance = (2 * ratio * natural_hz * hz) ** 2
        resonance /= resonance + (natural_hz**2 - hz**2) ** 2
        height = log_uniform(rng, 4, 100) * np.interp(mode_hz, hz, floor)
        add(_noise_of(rng, height * resonance) * loudness, rng.uniform(0, 0.5))
    if clutter:
        wave, at_hz = _CLUTTER[clutter](rng, seconds)
        # Its power is that of the noise in a band of 0.02 to 20 Hz, so it ranges from barely seen to overwhelming.
        power = log_uniform(rng, 0.02, 20) * np.interp(at_hz, hz, floor) * 2 / rate
        add(wave * np.sqrt(power) / wave.std(), log_uniform(rng, 0.1, 10))
    recording = make_recording(
        {"freq": (50 + 1e-4 * freq, "Hz"), "vm": (1 + 1e-5 * vm, "pu")},
        time=frame_times(_START, rate, 0, seconds.size),
        terminal=[f"S{site}" for site in range(sites)],
    )
    return ModeCase(recording, modes, modes)


def grid_case(rng: Rng, *, sites: int | None, minutes: int, forced: bool = False) -> ModeCase:
    """Load noise on a random grid, perhaps forced near a mode for all or part of the time. Half lose frames."""
    grid = _with_drawn_damping(varied_grid(int(rng.integers(2**31))), rng, 0.02)
    modes, forcings = grid.oscillatory_modes(0.05, 3), []
    if forced:
        near_hz = rng.choice([hz for hz, _ in modes if hz < 2]) * rng.uniform(0.85, 1.15)
        start_s = rng.choice([-60, rng.uniform(0, 30 * minutes)])
        plain = Forcing("governor", str(rng.choice(grid.generators)), near_hz, start_s, 60 * minutes + 60)
        forms: list[dict] = [
            {},
            {"wander": log_uniform(rng, 0.003, 0.05), "wander_s": log_uniform(rng, 20, 200)},
            {"on_off_s": tuple(rng.uniform(20, 120, 2))},
            {"pulses": True, "frequency_hz": near_hz / rng.integers(1, 6)},
        ]
        forcings = [replace(plain, swing_mva=log_uniform(rng, 1, 30), **forms[rng.integers(len(forms))])]
    pmus = Pmus(sites=_some_buses(grid, rng, sites), currents=sites == 1, rate=10, max_terminals=sites)
    recording = Scenario(grid, 60 * minutes, forcings, pmus=pmus, seed=int(rng.integers(2**31))).recording()
    if rng.random() < 0.5:
        _lose_frames(recording, rng, pmus.rate)
    wanted = [mode for mode in grid.oscillatory_modes(*INTER_AREA_HZ) if mode[1] < 0.21]
    return ModeCase(recording, modes, wanted)


def ringdown_case(rng: Rng, *, sites: int | None) -> ModeCase:
    """Two minutes in which 2 to 6% of the generation is lost, so that the frequency falls and recovers.

    The whole fleet has 220 terminals at 60 frames a second, a few of which read only noise.
    """
    grid = _with_drawn_damping(synthetic_grid(int(rng.integers(4)), 28), rng, 0.05)
    trip = LoadStep(
        str(rng.choice(grid.sources("load"))),
        start_s=rng.uniform(12, 90),
        size_mw=100 * grid.load.sum() * rng.uniform(0.02, 0.06),
        fade_s=rng.uniform(40, 200),
    )
    # Protection may act before the trip or after it, as when load is shed.
    others = [
        LoadStep(str(site), trip.start_s + rng.uniform(-6, 12), trip.size_mw * rng.uniform(-0.4, 0.4), trip.fade_s)
        for site in rng.choice(grid.sources("load"), rng.integers(4))
    ]
    pmus = Pmus(sites=_some_buses(grid, rng, sites), rate=60, max_terminals=220 if sites is None else sites)
    recording = Scenario(grid, 120, [trip, *others], pmus=pmus, seed=int(rng.integers(2**31))).recording()
    terminals, frames = recording["va"].shape
    for dead in rng.choice(terminals, terminals // 20, replace=False):
        recording["va"].values[dead] = (np.cumsum(rng.normal(0, 3, frames)) + 180) % 360 - 180
    _lose_frames(recording, rng, pmus.rate)
    sizes = np.linalg.norm(grid.modes.shapes[1] - grid.modes.shapes[1].mean(axis=0), axis=0)
    sizes *= np.abs(grid.excitation("load", trip.site) / (grid.modes.poles + 1 / trip.fade_s))
    loudest = grid.modes.poles[np.argmax(sizes * (grid.modes.poles.imag > 2 * np.pi * INTER_AREA_HZ[0]))]
    return ModeCase(
        recording, grid.oscillatory_modes(0.05, 3), [(loudest.imag / (2 * np.pi), -loudest.real / abs(loudest))]
    )


def _noise_spectrum(rng: Rng, hz: np.ndarray) -> np.ndarray:
    """With no peak: the grid's wander falls with frequency, onto a meter's noise that is flat or rises."""
    order = rng.uniform(1, 4)
    wander = log_uniform(rng, 1, 1e4) / (1 + (hz / log_uniform(rng, 0.02, 0.15)) ** order)
    return wander + 1 + (np.minimum(hz, 5) / log_uniform(rng, 0.5, 10)) ** 2


def _noise_of(rng: Rng, spectrum: np.ndarray) -> np.ndarray:
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * spectrum.size - 2)) * np.sqrt(spectrum))


def _wander(rng: Rng, seconds: np.ndarray, memory_s: float) -> np.ndarray:
    """Smooth, with unit variance."""
    knots = np.arange(0, seconds[-1] + memory_s, memory_s)
    return np.interp(seconds, knots, 1.22 * rng.standard_normal(knots.size))


def _loudness(rng: Rng, seconds: np.ndarray) -> np.ndarray:
    """Steady, slowly changing, or with a burst."""
    burst = np.abs(seconds - rng.uniform(0, seconds[-1])) < rng.uniform(5, 60)
    forms = [np.ones(seconds.size), np.exp(0.4 * _wander(rng, seconds, 100)), 1 + rng.uniform(1, 7) * burst]
    return forms[rng.integers(3)]


def _impulses(rng: Rng, floor: np.ndarray, rate: float) -> np.ndarray:
    """In half of the channels: up to 30 dips at random times, which fade in 0.05 to 3 s."""
    kicks = np.zeros(2 * floor.size - 2)
    count = rng.integers(1, 31) * rng.integers(2)
    kicks[rng.integers(kicks.size, size=count)] = rng.standard_t(3, count) * log_uniform(rng, 3, 20)
    return lfilter([np.sqrt(np.median(floor))], [1, -np.exp(-1 / (rate * log_uniform(rng, 0.05, 3)))], kicks)


def _cycles(rng: Rng, seconds: np.ndarray, hz: float) -> np.ndarray:
    """Of a source that is steady, or whose frequency wanders by 0.2 to 5% over 3 to 200 s."""
    share = log_uniform(rng, 0.002, 0.05) * (rng.random() < 0.75)
    return np.cumsum(hz * (1 + share * _wander(rng, seconds, log_uniform(rng, 3, 200)))) * seconds[1] + rng.random()


def _line(rng: Rng, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """It lasts throughout, changes in size, starts or stops, or switches on and off."""
    hz, period_s = log_uniform(rng, 0.12, 1.9), rng.uniform(40, 200)
    sizes = [
        np.ones(seconds.size),
        np.exp(0.25 * _wander(rng, seconds, 60)),
        np.abs(seconds - rng.uniform(0, seconds[-1])) < rng.uniform(60, 300),
        seconds % period_s < rng.uniform(0.3, 0.8) * period_s,
    ]
    return sizes[rng.integers(4)] * np.sin(2 * np.pi * _cycles(rng, seconds, hz)), hz


def _pulse_train(rng: Rng, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """A load that is on for 5 to 50% of each cycle, or the kicks of its switching."""
    hz = log_uniform(rng, 0.04, 1.5)
    is_on = (_cycles(rng, seconds, hz) % 1 < max(rng.uniform(0.05, 0.5), hz * seconds[1])).astype(float)
    kicks = lfilter([1, -1], [1, -np.exp(-seconds[1] / log_uniform(rng, 0.05, 1))], is_on)
    return (is_on if rng.random() < 0.5 else kicks), hz


def _frequency_dip(rng: Rng, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """A sudden disturbance that rings nothing."""
    since = np.maximum(seconds - rng.uniform(30, seconds[-1] - 40), 0)
    return np.exp(-since / log_uniform(rng, 0.2, 5)) - np.exp(-since / log_uniform(rng, 6, 60)), 0.0


def _with_drawn_damping(grid: LinearGrid, rng: Rng, least: float) -> LinearGrid:
    """Each swing mode's damping ratio is drawn anew, from `least` to 20%."""
    poles, right = np.linalg.eig(grid.a)
    ratios = np.exp(rng.uniform(np.log(least), np.log(0.2), poles.size))
    is_swing = (poles.imag > 2 * np.pi * INTER_AREA_HZ[0]) & (-poles.real < 0.3 * np.abs(poles))
    change = (-ratios * np.abs(poles) - poles.real) * is_swing
    return replace(grid, a=grid.a + 2 * (right * change @ np.linalg.inv(right)).real)


def _some_buses(grid: LinearGrid, rng: Rng, count: int | None) -> list[str]:
    return [str(bus) for bus in rng.permutation(grid.buses)[:count]]


def _lose_frames(recording: xr.Dataset, rng: Rng, rate: float) -> None:
    """6% of them, in runs of one frame to two seconds, at each terminal apart or at all at once."""
    terminals, frames = recording["va"].shape
    run = round(log_uniform(rng, 1, 2 * rate))
    lost = np.zeros((terminals if rng.random() < 0.6 else 1, frames), bool)
    for row in lost:
        row[np.add.outer(rng.integers(frames - run, size=round(0.06 * frames / run)), np.arange(run))] = True
    for variable in recording.data_vars.values():
        np.copyto(variable.values, np.nan, where=lost)


_CLUTTER = {"line": _line, "pulses": _pulse_train, "dip": _frequency_dip}
_WELL_DAMPED, _WEAKLY_DAMPED = (0.05, 0.2), (0.008, 0.05)

# For each population: how a case is drawn, and how many are.
POPULATIONS: dict[str, tuple[Callable[[Rng], ModeCase], int]] = {
    "One meter, a mode damped 5 to 20%": (partial(planted_case, sites=1, damping=_WELL_DAMPED), 200),
    "One meter, a mode damped 0.8 to 5%": (partial(planted_case, sites=1, damping=_WEAKLY_DAMPED), 200),
    "One meter, a mode and a line": (partial(planted_case, sites=1, damping=_WELL_DAMPED, clutter="line"), 100),
    "One meter, noise alone": (partial(planted_case, sites=1), 200),
    "One meter, a line alone": (partial(planted_case, sites=1, clutter="line"), 300),
    "One meter, a pulse train alone": (partial(planted_case, sites=1, clutter="pulses"), 300),
    "One meter, a dip that rings nothing": (partial(planted_case, sites=1, clutter="dip"), 50),
    "Eight meters, a mode damped 5 to 20%": (partial(planted_case, sites=8, damping=_WELL_DAMPED), 40),
    "Eight meters, noise alone": (partial(planted_case, sites=8), 40),
    "Eight meters, a line alone": (partial(planted_case, sites=8, clutter="line"), 40),
    "Eight meters, a pulse train alone": (partial(planted_case, sites=8, clutter="pulses"), 40),
    "Grid, one PMU, 10 minutes": (partial(grid_case, sites=1, minutes=10), 40),
    "Grid, four PMUs, 20 minutes": (partial(grid_case, sites=4, minutes=20), 20),
    "Grid, every bus, an hour": (partial(grid_case, sites=None, minutes=60), 10),
    "Grid, every bus, 10 minutes, forced": (partial(grid_case, sites=None, minutes=10, forced=True), 30),
    "Ringdown, one PMU": (partial(ringdown_case, sites=1), 20),
    "Ringdown, 220 terminals": (partial(ringdown_case, sites=None), 24),
}
