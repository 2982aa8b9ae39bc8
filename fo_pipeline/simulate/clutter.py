"""What a real fleet reports beside the grid: dead circuits, swapped phasors, wall sockets, and meters' own lines.

Each function makes one further terminal for a recording of any variables, units and rate. The ranges are wider than
those of a national fleet of 220 terminals, whose dead lines read 0.01 to 1.5% of their site's voltage, with noise of
0.06 to 13% of that, about 1 A, and a frequency that was the grid's, constant, or noise of up to 3 Hz.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from fo_pipeline.recording import PER_UNIT, rate_of, validated
from fo_pipeline.simulate.phasors import TerminalPhasors, seconds_of
from fo_pipeline.simulate.pmus import CURRENT_NOISE, FREQUENCY_NOISE_HZ

ClutterKind = Literal["out of service", "voltage and current swapped", "wall socket", "meter's own line"]
Rng = np.random.Generator


@dataclass(frozen=True)
class Clutter:
    """What was added. Its span counts from the recording's first frame."""

    kind: ClutterKind
    terminal: str
    start_s: float
    end_s: float
    line_hz: float | None = None  # of a line that this terminal alone sees


def out_of_service(
    recording: xr.Dataset, rng: Rng, name: str, span_s: tuple[float, float] | None = None
) -> tuple[xr.Dataset, Clutter]:
    """A circuit beside a live one, dead over `span_s`: by default all of the recording, or a drawn part."""
    live, (start_s, end_s, during) = _drawn_terminal(recording, rng), _span(recording, rng, span_s)
    count, level = during.size, _level(live.volts)
    # An open line picks up its neighbour's voltage through capacitance, and an earthed one its current.
    by_voltage, by_current = (one / _level(one) for one in (live.volts, _current(recording, live, rng)))
    coupling, reading = rng.choice(["voltage", "current", "both", "none"]), _log_uniform(rng, 5e-5, 0.03) * level
    if coupling == "none":
        volts = _log_uniform(rng, 1e-6, 3e-4) * level * _noise(rng, count)
    else:
        cancelled = rng.uniform(0, 0.9) * np.exp(-1j * np.angle(np.nanmean(by_current * by_voltage.conj())))
        shapes = {"voltage": by_voltage, "current": by_current, "both": by_voltage - cancelled * by_current}
        induced = shapes[coupling] / _level(shapes[coupling]) * np.exp(2j * np.pi * rng.random())
        volts = reading * (induced + _log_uniform(rng, 5e-4, 0.2) * _noise(rng, count))
    leak = _log_uniform(rng, 0.2, 4) * (
        rng.choice([0, 1, 1]) * by_voltage + _log_uniform(rng, 0.01, 1) * _noise(rng, count)
    )
    nominal_hz = 10 * np.round(np.nanmedian(live.frequency_hz) / 10)
    slip = np.angle(volts * np.roll(volts, 1).conj()) * rate_of(recording["time"].values) / (2 * np.pi)
    frequencies = [
        live.frequency_hz,
        np.full(count, nominal_hz),
        nominal_hz + slip,
        nominal_hz + _log_uniform(rng, 0.01, 3) * rng.standard_normal(count),
    ]
    dead = replace(
        live,
        volts=np.where(during, volts, live.volts),
        amperes=np.where(during & np.isfinite(live.amperes), leak, live.amperes),
        frequency_hz=np.where(during, frequencies[rng.integers(len(frequencies))], live.frequency_hz),
    )
    return dead.reported(recording, name), Clutter("out of service", name, start_s, end_s)


def swapped_phasors(
    recording: xr.Dataset, rng: Rng, name: str, span_s: tuple[float, float] | None = None
) -> tuple[xr.Dataset, Clutter]:
    """The concentrator takes amperes for volts, and volts for amperes, over `span_s`."""
    live, (start_s, end_s, during) = _drawn_terminal(recording, rng), _span(recording, rng, span_s)
    swapped = replace(
        live,
        volts=np.where(during, _current(recording, live, rng), live.volts),
        amperes=np.where(during & np.isfinite(live.amperes), live.volts, live.amperes),
    )
    return swapped.reported(recording, name), Clutter("voltage and current swapped", name, start_s, end_s)


def wall_socket(recording: xr.Dataset, rng: Rng, name: str) -> tuple[xr.Dataset, Clutter]:
    """A PMU at low voltage with no current, which sees the grid, its building's loads, and mostly a motor's line."""
    grid, seconds = _drawn_terminal(recording, rng), seconds_of(recording)
    rate = rate_of(recording["time"].values)
    switchings = rng.random(seconds.size) < 1 / (rate * _log_uniform(rng, 5, 300))
    loads = np.zeros(seconds.size)
    loads[switchings] = np.diff(_log_uniform(rng, 3e-4, 1e-2) * rng.standard_normal(switchings.sum()), prepend=0)
    local = 1 + np.cumsum(loads) + _log_uniform(rng, 5e-5, 1e-3) * _noise(rng, seconds.size)
    line_hz = _log_uniform(rng, 0.02, 0.45) * min(rate, 60) if rng.random() < 0.8 else None
    if line_hz:
        motor = _log_uniform(rng, 5e-5, 3e-3) * np.cos(2 * np.pi * (line_hz * seconds + rng.random()))
        local += motor * np.exp(1j * rng.uniform(-1, 1))
    volts = grid.volts * local
    if "vm" in recording and recording["vm"].units != PER_UNIT:
        volts *= rng.choice([100, 120, 127, 220, 230, 277]) / _level(grid.volts)
    frequency_hz = grid.frequency_hz + np.gradient(np.angle(local)) * rate / (2 * np.pi)
    socket = TerminalPhasors(name, "", volts, np.full(seconds.size, np.nan + 0j), frequency_hz)
    return socket.reported(recording, name), Clutter("wall socket", name, 0.0, seconds.size / rate, line_hz)


def meter_with_a_line(recording: xr.Dataset, rng: Rng, name: str) -> tuple[xr.Dataset, Clutter]:
    """A sound PMU with a line in one of its channels, often at a simple share of the frame rate.

    It stands at a site of its own, or beside another PMU.
    """
    grid, seconds = _drawn_terminal(recording, rng), seconds_of(recording)
    rate = rate_of(recording["time"].values)
    line_hz = float(
        rate / rng.choice([3, 4, 5, 6, 8, 10, 12]) if rng.random() < 0.6 else rate * rng.uniform(0.03, 0.45)
    )
    line = np.cos(2 * np.pi * (line_hz * seconds + rng.random()))
    channel = rng.choice([one for one in ("freq", "freq", "vm", "va") if one in recording] or ["im"])
    size = _log_uniform(rng, 5e-5, 1e-3)
    error = 1 + 5e-5 * _noise(rng, seconds.size) + {"vm": size, "va": 1j * size}.get(channel, 0) * line
    error_hz = FREQUENCY_NOISE_HZ * (rng.standard_normal(seconds.size) + (channel == "freq") * 1e4 * size * line)
    amperes = grid.amperes * (1 + size * line) if channel == "im" else np.full(seconds.size, np.nan + 0j)
    site = name if rng.random() < 0.7 else grid.site
    meter = TerminalPhasors(site, "", grid.volts * error, amperes, grid.frequency_hz + error_hz)
    return meter.reported(recording, name), Clutter("meter's own line", name, 0.0, seconds.size / rate, line_hz)


MAKERS: Mapping[ClutterKind, Callable[[xr.Dataset, Rng, str], tuple[xr.Dataset, Clutter]]] = {
    "out of service": out_of_service,
    "voltage and current swapped": swapped_phasors,
    "wall socket": wall_socket,
    "meter's own line": meter_with_a_line,
}
# Further terminals for each sound one, as in that fleet.
_SHARES = {"out of service": 0.055, "voltage and current swapped": 0.015, "wall socket": 0.1, "meter's own line": 0.02}


def with_clutter(
    recording: xr.Dataset, rng: Rng, kinds: Sequence[ClutterKind] = tuple(MAKERS)
) -> tuple[xr.Dataset, list[Clutter]]:
    """The recording with a drawn mix of further terminals after its own, at least one, and what each of them is."""
    recording = validated(recording)
    shares = np.array([_SHARES[kind] for kind in kinds])
    count = 1 + rng.poisson(shares.sum() * recording.sizes["terminal"])
    mix = rng.dirichlet(np.sqrt(shares / shares.max()))
    drawn = [kinds[number] for number in rng.choice(len(kinds), count, p=mix)]
    added = [MAKERS[kind](recording, rng, f"{kind} {number}") for number, kind in enumerate(drawn, 1)]
    return xr.concat([recording, *(terminal for terminal, _ in added)], "terminal"), [what for _, what in added]


def _drawn_terminal(recording: xr.Dataset, rng: Rng) -> TerminalPhasors:
    return TerminalPhasors.of(recording, int(rng.integers(recording.sizes["terminal"])))


def _span(recording: xr.Dataset, rng: Rng, span_s: tuple[float, float] | None) -> tuple[float, float, np.ndarray]:
    """Its start, its end, and which frames it holds. A drawn one is all of the recording half of the time."""
    seconds = seconds_of(recording)
    length_s = seconds[-1] + seconds[1]
    if span_s is None:
        early, late = length_s * rng.uniform(0.03, 0.47), length_s * rng.uniform(0.53, 0.97)
        cut = rng.choice([early, late])
        parts = [(0.0, cut), (cut, length_s), (early, late)]
        span_s = parts[rng.integers(len(parts))] if rng.random() < 0.5 else (0.0, length_s)
    return float(span_s[0]), float(span_s[1]), (seconds >= span_s[0]) & (seconds < span_s[1])


def _current(recording: xr.Dataset, live: TerminalPhasors, rng: Rng) -> np.ndarray:
    """The terminal's own. If it measures none, a line's that follows the voltage across it and a wandering load."""
    if np.isfinite(live.amperes).any() and _level(live.amperes) > 0:
        return live.amperes
    near, far = (one / _level(one) for one in (live.volts, _drawn_terminal(recording, rng).volts))
    across = far * near.conj()
    wander = np.cumsum(rng.standard_normal(near.size)) / np.sqrt(near.size)
    loading = 1 + _log_uniform(rng, 3, 30) * (across - np.nanmean(across)) + _log_uniform(rng, 2e-3, 5e-2) * wander
    return _log_uniform(rng, 50, 2000) * near * (loading + CURRENT_NOISE * _noise(rng, near.size))


def _level(phasors: np.ndarray) -> float:
    return float(np.nanmedian(np.abs(phasors)))


def _noise(rng: Rng, count: int) -> np.ndarray:
    return rng.standard_normal(count) + 1j * rng.standard_normal(count)


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
