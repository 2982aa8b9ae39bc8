"""How much an oscillation matters: by its size, and then by its reach and its length."""

from __future__ import annotations

import numpy as np

from fo_pipeline.events import Severity
from fo_pipeline.location.observation import Observation
from fo_pipeline.recording import PER_UNIT, unit_factor
from fo_pipeline.settings import SeveritySettings
from fo_pipeline.signals.traces import VOLTAGE_KINDS

_MVA_PER_UNIT = {"MW": 1.0, "Mvar": 1.0, PER_UNIT: 100.0}  # the customary base


def severity_of(observation: Observation, growth: float, length_s: float, limits: SeveritySettings) -> Severity:
    """`growth` is the event's peak size over the size at which it was observed."""
    size = growth * np.maximum(np.abs(observation.phasor), observation.fundamental) * observation.affected
    kind, mva = observation.kind, size * _mva_per_step(observation)
    millihertz = 1000 * size * np.select([kind == "freq", kind == "va"], [1, observation.frequency_hz])
    percent = 100 * size * (kind == "vm")

    def sites_over(least_mva: float, least_percent: float, least_mhz: float) -> int:
        over = (mva >= least_mva) | (percent >= least_percent) | (millihertz >= least_mhz)
        return np.unique(observation.site[over]).size

    reach = sites_over(limits.moderate_mva, limits.moderate_voltage_percent, limits.moderate_mhz)
    if sites_over(limits.severe_mva, limits.severe_voltage_percent, limits.severe_mhz):
        return "severe"
    if reach >= limits.wide_sites and length_s >= limits.long_s:
        return "severe"
    return "moderate" if reach > 1 or (reach and length_s >= limits.brief_s) else "minor"


def _mva_per_step(observation: Observation) -> np.ndarray:
    """For each channel; 0 unless it is a power, or a current beside a voltage."""
    mva = np.zeros(len(observation.kind))
    for terminal in observation.terminals:
        volts, level = observation.unit[terminal.rows["vm"]] if "vm" in terminal.rows else (PER_UNIT, 0.0)
        for row in (row for kind, row in terminal.rows.items() if kind not in VOLTAGE_KINDS):
            unit, kv = observation.unit[row][0], level * (unit_factor("vm", volts, "kV") or 0.0)
            mva[row] = _MVA_PER_UNIT.get(unit) or 3e-3 * kv * (unit_factor("im", unit, "A") or 0.0)
    return mva
