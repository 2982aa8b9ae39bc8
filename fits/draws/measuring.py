"""What imperfect PMUs make of a grid's motion, as an `Observation`."""

from __future__ import annotations

import numpy as np

from fits.draws.responses import Setting, branch_changes, burst, complex_noise
from fits.draws.situations import Metering, log_uniform
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.terminal_powers import ObservedTerminal
from fo_pipeline.recording import PER_UNIT
from fo_pipeline.simulate.pmus import CURRENT_NOISE, FREQUENCY_NOISE_HZ, VOLTAGE_NOISE

_RATES = (30, 30, 25, 50, 60)
_FEW_LINES = 40  # such a short export is often cut around a fault
_DETECTABLE_SNR = (30, 400)


def measured(setting: Setting, columns: np.ndarray, metering: Metering, rng: np.random.Generator) -> Observation:
    """`columns` are the event, the ambient motion during it, the ambient lines, and the ringdown."""
    grid, rate, lines = (
        setting.grid,
        rng.choice([one for one in _RATES if one > 2.2 * setting.hz]),
        setting.offset_hz.size,
    )
    buses, sites = len(grid.buses), np.arange(metering.buses.size)
    p, q, steady = branch_changes(grid, columns, metering.branch, metering.end)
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
    if setting.hz > 2 and rng.random() < 0.6:  # and their filters pass fast swings differently
        values /= (1 + 1j * np.outer(rng.uniform(0, 0.2, sites.size), hz))[site]
    ambient, few = values[:, 2 : 2 + lines], lines < _FEW_LINES
    if rng.random() < (0.4 if few else 0.15):  # a dead band hides what is small, or the grid has changed since
        ambient *= 1 + log_uniform(rng, 0.01, 0.6) * complex_noise(rng, (len(values), 1))
    if rng.random() < (0.4 if few else 0.15):  # each channel has motion that no other shares
        ambient += log_uniform(rng, 0.01, 0.6) * np.abs(ambient) * complex_noise(rng, ambient.shape)
    values[:, 1:] += complex_noise(rng, values[:, 1:].shape) * np.sqrt(noise_floor)[:, None]
    if setting.is_dirty:
        _spoil_some_meters(ambient, setting.offset_hz, site, rng)

    averaging = 0.8 * setting.snapshot_s / setting.steady_s
    variance = averaging * np.mean(np.abs(values[:, 1 : 2 + min(lines, 16)]) ** 2, axis=1) + averaging * noise_floor
    louder = max(1.0, np.sqrt(log_uniform(rng, *_DETECTABLE_SNR) / np.max(np.abs(values[:, 0]) ** 2 / variance)))
    # No grid is quite linear, or quite what it was minutes ago.
    forced = louder * values[:, 0] * (1 + log_uniform(rng, 1e-4, 3e-2) * complex_noise(rng, (len(values),)))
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
        unit=[(PER_UNIT, 1.0)] * len(values),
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


def _spoil_some_meters(ambient: np.ndarray, offset_hz: np.ndarray, site: np.ndarray, rng: np.random.Generator) -> None:
    """Bursts of noise that screening missed, and gaps that were filled badly. Any site may have one, the source too."""
    size = np.linalg.norm(ambient, axis=1, keepdims=True) / np.sqrt(max(offset_hz.size, 1))
    for spoilt in np.flatnonzero(rng.random(site.max() + 1) < log_uniform(rng, 0.03, 0.6)):
        rows = np.flatnonzero(site == spoilt)
        ambient[rows] += size[rows] * log_uniform(rng, 0.05, 3) * burst(offset_hz, rng, rows.size)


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
