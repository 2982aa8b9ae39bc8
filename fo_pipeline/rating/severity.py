"""How much an oscillation matters: by its size, and then by its reach and its length."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fo_pipeline.events import Severity
from fo_pipeline.location.observation import Observation
from fo_pipeline.rating.sizes import SightingSizes
from fo_pipeline.recording import PER_UNIT, unit_factor
from fo_pipeline.settings import SeveritySettings
from fo_pipeline.signals.traces import VOLTAGE_KINDS

_MVA_PER_UNIT = {"MW": 1.0, "Mvar": 1.0, PER_UNIT: 100.0}  # the customary base


def severity_of(
    sizes: Iterable[SightingSizes], length_s: float, limits: SeveritySettings
) -> tuple[Severity, float | None]:
    """The severity, and how many seconds after the event's start it became severe."""
    reach, severe_s = 0, list[float]()
    for one in sizes:
        moderate = _by_site(one.observation, limits.moderate_mva, limits.moderate_voltage_percent, limits.moderate_mhz)
        severe = _by_site(one.observation, limits.severe_mva, limits.severe_voltage_percent, limits.severe_mhz)
        sites = np.count_nonzero(np.outer(one.growth, moderate) >= 1, axis=1)
        reach = max(reach, sites.max())
        severe_s += one.seconds[one.growth * severe.max() >= 1][:1].tolist()
        if length_s >= limits.long_s:
            severe_s += np.maximum(one.seconds[sites >= limits.wide_sites][:1], limits.long_s).tolist()
    if severe_s:
        return "severe", min(severe_s)
    return "moderate" if reach > 1 or (reach and length_s >= limits.brief_s) else "minor", None


def _by_site(observation: Observation, limit_mva: float, limit_percent: float, limit_mhz: float) -> np.ndarray:
    """Each site's largest size, as a share of the limit for its kind."""
    size = np.maximum(np.abs(observation.phasor), observation.fundamental) * observation.affected
    kind, shares = observation.kind, np.zeros(len(observation.sites))
    millihertz = 1000 * np.select([kind == "freq", kind == "va"], [1, observation.frequency_hz])
    per_step = _mva_per_step(observation) / limit_mva + 100 * (kind == "vm") / limit_percent + millihertz / limit_mhz
    np.fmax.at(shares, observation.site, size * per_step)
    return shares


def _mva_per_step(observation: Observation) -> np.ndarray:
    """For each channel; 0 unless it is a power, or a current beside a voltage."""
    mva = np.zeros(len(observation.kind))
    for terminal in observation.terminals:
        volts, level = observation.unit[terminal.rows["vm"]] if "vm" in terminal.rows else (PER_UNIT, 0.0)
        for row in (row for kind, row in terminal.rows.items() if kind not in VOLTAGE_KINDS):
            unit, kv = observation.unit[row][0], level * (unit_factor("vm", volts, "kV") or 0.0)
            mva[row] = _MVA_PER_UNIT.get(unit) or 3e-3 * kv * (unit_factor("im", unit, "A") or 0.0)
    return mva
