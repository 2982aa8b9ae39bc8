"""The limit of each channel, in a physical unit."""

from __future__ import annotations

from typing import NamedTuple

from fo_pipeline.recording import PER_UNIT, unit_factor
from fo_pipeline.settings import AlarmSettings
from fo_pipeline.signals.traces import TerminalTraces

_BASE_MVA = 100.0  # the customary base of per unit


class RmsLimit(NamedTuple):
    rms: float
    unit: str
    per_step: float  # one step of 1 in the trace, in that unit


def limit_of(terminal: TerminalTraces, kind: str, limits: AlarmSettings) -> RmsLimit:
    """An angle is judged by the frequency that it implies, and a current as power where its voltage is known."""
    if kind == "vm":
        return RmsLimit(limits.voltage_percent, "%", 100.0)
    if kind in ("freq", "va"):
        return RmsLimit(limits.mhz, "mHz", 1000.0)
    unit = terminal.channels[kind].unit
    power_unit = {"p": "MW", "q": "Mvar", "im": "MVA"}[kind]
    if unit in (power_unit, PER_UNIT):
        return RmsLimit(limits.mva, power_unit, _BASE_MVA if unit == PER_UNIT else 1.0)
    amperes, voltage = unit_factor("im", unit, "A") or 1.0, terminal.channels.get("vm")
    if voltage and (to_kv := unit_factor("vm", voltage.unit, "kV")):
        return RmsLimit(limits.mva, power_unit, 3e-3 * voltage.in_unit * to_kv * amperes)
    return RmsLimit(limits.amperes, "A", amperes)
