"""One terminal of any recording as complex volts and amperes, and back again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fo_pipeline.recording import PER_UNIT, VARIABLES, make_recording, rate_of
from fo_pipeline.simulate.grid import BASE_MVA

_BASE_VOLTS = 500e3 / np.sqrt(3)  # of a terminal that is in per unit, or has no magnitude
_BASE_AMPERES = 1e6 * BASE_MVA / (3 * _BASE_VOLTS)
_PER_UNIT = {"vm": _BASE_VOLTS / 1e3, "im": _BASE_AMPERES, "p": BASE_MVA, "q": BASE_MVA}


@dataclass(frozen=True, eq=False)
class TerminalPhasors:
    site: str
    toward: str
    volts: np.ndarray  # phase to ground
    amperes: np.ndarray  # NaN where no current is measured
    frequency_hz: np.ndarray

    @classmethod
    def of(cls, recording: xr.Dataset, row: int) -> TerminalPhasors:
        """A magnitude, angle or frequency that the recording lacks is steady."""
        rows = {name: recording[name].values[row] * _size(recording, name) for name in recording.data_vars}
        rows = {name: values.astype(float) for name, values in rows.items() if np.isfinite(values).any()}
        steady = np.ones(recording.sizes["time"])
        turn = np.exp(1j * np.radians(rows.get("va", 0 * steady)))
        volts = 1e3 * rows.get("vm", _PER_UNIT["vm"] * steady) * turn
        if "im" in rows:
            amperes = rows["im"] * (np.exp(1j * np.radians(rows["ia"])) if "ia" in rows else turn)
        else:
            power = rows.get("p", np.nan * steady) + 1j * rows.get("q", 0 * steady)
            amperes = 1e6 * np.conj(power) * turn * (1 / (3 * np.where(volts == 0, np.nan, np.abs(volts))))
        site, toward = (str(recording[name].values[row]) for name in ("site", "toward"))
        return cls(site, toward, volts, amperes, rows.get("freq", 60 * steady))

    def reported(self, like: xr.Dataset, name: str) -> xr.Dataset:
        """As a recording of one terminal, with the variables, units and precision of `like`."""
        power = 3e-6 * self.volts * np.conj(self.amperes)
        readings = {
            "vm": np.abs(self.volts) / 1e3,
            "va": np.angle(self.volts, deg=True),
            "freq": self.frequency_hz,
            "im": np.abs(self.amperes),
            "ia": np.angle(self.amperes, deg=True),
            "p": power.real,
            "q": power.imag,
            "stat": np.zeros(power.size),
        }
        values = {
            str(key): ((readings[str(key)] / _size(like, key))[None].astype(array.dtype), array.units)
            for key, array in like.data_vars.items()
        }
        return make_recording(values, time=like["time"].values, terminal=[name], site=[self.site], toward=[self.toward])


def seconds_of(recording: xr.Dataset) -> np.ndarray:
    return np.arange(recording.sizes["time"]) / rate_of(recording["time"].values)


def _size(recording: xr.Dataset, name: object) -> float:
    """Of a variable's unit, in kV, degrees, Hz, A, MW or Mvar."""
    unit = recording[name].units
    return _PER_UNIT[str(name)] if unit == PER_UNIT else VARIABLES[str(name)].units[unit] or 1.0
