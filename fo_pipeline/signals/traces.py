"""Screened measurements as channels in which an oscillation is linear and comparable between sites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from fo_pipeline.events import LeftOut
from fo_pipeline.measurements import Measurements
from fo_pipeline.quality.bridge import bridged_steps, frames_in_gaps
from fo_pipeline.quality.circuits import UnsoundCircuit, unsound_circuits
from fo_pipeline.quality.dead_and_swapped import is_plainly_live
from fo_pipeline.quality.levels import SiteVoltage, site_voltages
from fo_pipeline.quality.screen import Screened, left_out, screen_terminals, usual_level
from fo_pipeline.recording import MEASURED, PER_UNIT, unit_factor
from fo_pipeline.signals.power import powers

KINDS = ("vm", "va", "freq", "p", "q", "im")
VOLTAGE_KINDS = KINDS[:3]

_TERMINALS_PER_READ = 50  # the archive's chunk height
_SAMPLES_PER_READ = 8_000_000  # of one variable; bounds memory at high frame rates


@dataclass(frozen=True, eq=False)
class Trace:
    """Steps of |V| in per unit of its own level, of angle in radians, of frequency in Hz, or of power or current."""

    kind: str
    steps: np.ndarray
    gaps: np.ndarray  # rows of (first, stop) frames, which the steps cross in a straight line
    full_scale: float  # the size beside which an amplitude is large or small
    unit: str  # in which an amplitude is reported
    in_unit: float  # one step of 1, in that unit

    def masked_frames(self, firsts: np.ndarray, length: int, longest_bridge: float) -> np.ndarray:
        """How many frames of each window lie in gaps too long to bridge."""
        return frames_in_gaps(self.gaps, firsts, length, float(longest_bridge))


@dataclass(frozen=True, eq=False)
class TerminalTraces:
    number: int  # its place in the measurements
    name: str
    site: str
    toward: str
    time: np.ndarray
    screened: dict[str, Screened]
    channels: dict[str, Trace]  # one shared with the terminal before is the same object
    unsound: tuple[UnsoundCircuit, ...] = ()

    def left_out(self) -> list[LeftOut]:
        return left_out(self.name, self.screened)


def read_terminals(measurements: Measurements, start: np.datetime64, end: np.datetime64) -> Iterator[TerminalTraces]:
    """Each terminal's channels over [start, end), holding only a few terminals in memory at a time."""
    frames = max(1.0, float((end - start) / np.timedelta64(1, "s")) * measurements.rate)
    height = max(1, min(_TERMINALS_PER_READ, int(_SAMPLES_PER_READ / frames)))
    site_voltage = site_voltages(measurements, start, end)
    for first in range(0, len(measurements.terminals), height):
        recording = measurements.read(start, end, terminals=slice(first, first + height))
        yield from _terminals_of(recording, measurements.rate, first, site_voltage)


def read_channel(
    measurements: Measurements, start: np.datetime64, end: np.datetime64, terminal: int, kind: str
) -> TerminalTraces | None:
    """One terminal, with no more variables than this kind of channel needs. None if it has no such channel."""
    read, rate = partial(measurements.read, start, end, terminals=slice(terminal, terminal + 1)), measurements.rate
    needed = [kind] if kind in VOLTAGE_KINDS else [name for name in MEASURED if name != "freq"]
    recording = read(variables=list(dict.fromkeys([*needed, "vm", "stat"])))
    if kind in VOLTAGE_KINDS and "vm" in recording:
        if not is_plainly_live(recording["vm"].values[0], recording["vm"].units, rate):
            recording = read()  # its current tells whether it is dead
        elif kind != "vm":
            recording = recording.drop_vars("vm")
    found = _terminals_of(recording, rate, terminal, site_voltages(measurements, start, end))
    return next((one for one in found if kind in one.channels), None)


def _terminals_of(
    recording: xr.Dataset, rate: float, first: int, site_voltage: SiteVoltage
) -> Iterator[TerminalTraces]:
    if (time := recording["time"].values).size <= 2:
        return
    labels = zip(*(recording[name].values for name in ("terminal", "site", "toward")), strict=True)
    before: TerminalTraces | None = None
    terminals = zip(screen_terminals(recording, rate, site_voltage), labels, strict=True)
    for row, (screened, (name, site, toward)) in enumerate(terminals):
        live = {kind: channel for kind, channel in screened.items() if channel.usable > 2}
        channels = {
            kind: before.channels[kind]
            if before and before.screened[kind] is live[kind]
            else _voltage_channel(kind, live[kind])
            for kind in VOLTAGE_KINDS
            if kind in live
        }
        channels |= _flow_channels(live)
        frames = next((channel.unsound for channel in screened.values()), ())
        unsound = unsound_circuits(str(name), str(site), frames, time, rate)
        before = TerminalTraces(first + row, str(name), str(site), str(toward), time, screened, channels, unsound)
        yield before


def _voltage_channel(kind: str, screened: Screened) -> Trace:
    if kind == "vm":
        level = usual_level(screened.values)
        scale, unit, in_unit = 1 / level, screened.unit, level
    elif kind == "va":
        scale, unit, in_unit = 2 * math.pi / screened.period, "degree", 180 / math.pi
    else:
        scale, unit, in_unit = unit_factor(kind, screened.unit, "Hz") or 1.0, "Hz", 1.0
    steps, gaps = bridged_steps(screened.values, screened.period, scale, screened.usable == screened.values.size)
    return Trace(kind, steps, gaps, 1.0, unit, in_unit)


def _flow_channels(live: dict[str, Screened]) -> dict[str, Trace]:
    """Power where it is given or can be had. It is linear in the oscillation, as |I| on a light line is not."""
    flows: dict[str, tuple[np.ndarray, str]]
    flows = {kind: _in_base_unit(kind, screened) for kind, screened in live.items() if kind in {"p", "q"}}
    if len(flows) < 2 and {"vm", "va", "im", "ia"} <= live.keys():
        flows = _powers(live)
    if not flows and "im" in live:
        flows = {"im": (live["im"].values, live["im"].unit)}
    complete = all(one.usable == one.values.size for one in live.values())
    size = math.hypot(*(level for values, _ in flows.values() if math.isfinite(level := usual_level(values))))
    return {
        kind: Trace(kind, *bridged_steps(values, 0.0, 1.0, complete), size, unit, 1.0)
        for kind, (values, unit) in flows.items()
    }


def _in_base_unit(kind: str, power: Screened) -> tuple[np.ndarray, str]:
    unit = "MW" if kind == "p" else "Mvar"
    factor = unit_factor(kind, power.unit, unit)
    return (power.values, PER_UNIT) if factor is None else (power.values * factor, unit)


def _powers(live: dict[str, Screened]) -> dict[str, tuple[np.ndarray, str]]:
    """Three-phase power out of the bus, from phase-to-ground volts; per unit if either magnitude is."""
    vm, va, im, ia = (live[name] for name in ("vm", "va", "im", "ia"))
    to_kv, to_amps = unit_factor("vm", vm.unit, "kV"), unit_factor("im", im.unit, "A")
    if to_kv and to_amps:
        scale, units = 3e-3 * to_kv * to_amps, ("MW", "Mvar")
    elif to_kv or to_amps:  # with one base unknown, the power is known only in the current's unit
        scale, units = 1 / usual_level(vm.values), (im.unit, im.unit)
    else:
        scale, units = 1.0, (PER_UNIT, PER_UNIT)
    p, q = powers(vm.values, va.values, va.period, im.values, ia.values, ia.period, scale)
    return {"p": (p, units[0]), "q": (q, units[1])}
