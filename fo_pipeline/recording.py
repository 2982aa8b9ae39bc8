"""The data model: an `xarray.Dataset` over (terminal, time), its variables and their units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fo_pipeline.errors import InputError

DIMS = ("terminal", "time")
PER_UNIT = "pu"


@dataclass(frozen=True)
class Variable:
    """`units` gives each unit's size in the first one. Per unit has no fixed size, so it is None."""

    meaning: str
    units: Mapping[str, float | None]

    @property
    def base_unit(self) -> str:
        return next(iter(self.units))


_ANGLE = {"degree": 1.0, "rad": 180 / math.pi}
VARIABLES: Mapping[str, Variable] = {
    "vm": Variable("voltage magnitude", {"kV": 1.0, "V": 1e-3, PER_UNIT: None}),
    "va": Variable("voltage angle", _ANGLE),
    "freq": Variable("frequency", {"Hz": 1.0, "mHz": 1e-3}),
    "im": Variable("current magnitude", {"A": 1.0, "kA": 1e3, PER_UNIT: None}),
    "ia": Variable("current angle", _ANGLE),
    "p": Variable("active power", {"MW": 1.0, "kW": 1e-3, "W": 1e-6, PER_UNIT: None}),
    "q": Variable("reactive power", {"Mvar": 1.0, "kvar": 1e-3, "var": 1e-6, PER_UNIT: None}),
    "stat": Variable("IEEE C37.118 status word", {"1": 1.0}),
}
MEASURED = tuple(name for name in VARIABLES if name != "stat")

_SPELLINGS = {
    "degree": ("deg", "degs", "degrees", "°"),
    "rad": ("radian", "radians", "rads"),
    "V": ("volt", "volts", "vrms"),
    "kV": ("kvolt", "kvolts", "kilovolt", "kilovolts", "kvrms"),
    "A": ("amp", "amps", "ampere", "amperes", "arms"),
    "kA": ("kamp", "kamps"),
    "Hz": ("hertz",),
    "Mvar": ("mvars",),
    PER_UNIT: ("p.u.", "p.u", "per unit", "per-unit", "per_unit"),
}
_COMMON_RATES = (10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240)


def unit_named(variable: str, text: str) -> str | None:
    """The unit of `variable` that `text` spells, in any case, or None.

    >>> unit_named("im", "kAmps")
    'kA'
    """
    wanted = text.strip().lower()
    units = VARIABLES[variable].units
    return next((unit for unit in units if wanted in (unit.lower(), *_SPELLINGS.get(unit, ()))), None)


def unit_factor(variable: str, given: str, wanted: str) -> float | None:
    """What turns a value in `given` into one in `wanted`; None between per unit and a physical unit."""
    if given == wanted:
        return 1.0
    sizes = VARIABLES[variable].units
    have, want = sizes[given], sizes[wanted]
    return None if have is None or want is None else have / want


def frame_times(start: np.datetime64, rate: float, first: int, count: int) -> np.ndarray:
    """Times of `count` frames from number `first`, where frame 0 is at `start`. Exact over decades."""
    seconds, frames = np.divmod(np.arange(first, first + count, dtype=np.int64), rate)
    offsets = seconds.astype(np.int64) * 1_000_000_000 + np.round(frames * (1e9 / rate)).astype(np.int64)
    return start.astype("datetime64[ns]") + offsets.astype("timedelta64[ns]")


def rate_of(time: np.ndarray) -> float:
    """Frames a second of an even time axis. Stamps rounded to the millisecond still give the standard rate."""
    span_s = float((time[-1] - time[0]) / np.timedelta64(1, "s"))
    steps = len(time) - 1
    return float(next((rate for rate in _COMMON_RATES if abs(steps / rate - span_s) <= 1.1e-3), steps / span_s))


def make_recording(
    values: Mapping[str, tuple[np.ndarray, str]],
    *,
    time: np.ndarray,
    terminal: Sequence[str],
    site: Sequence[str] | None = None,
    toward: Sequence[str] | None = None,
) -> xr.Dataset:
    """Build a recording from `{variable: (array of terminal x time, unit)}`."""
    return xr.Dataset(
        {name: (DIMS, array, {"units": unit}) for name, (array, unit) in values.items()},
        {
            "terminal": _texts(terminal),
            "site": ("terminal", _texts(terminal if site is None else site)),
            "toward": ("terminal", _texts([""] * len(terminal) if toward is None else toward)),
            "time": time,
        },
    )


def validated(recording: xr.Dataset, where: object = "the recording") -> xr.Dataset:
    """Check a user's dataset, and return it with dimensions in order, units spelled one way and labels as text."""
    if not isinstance(recording, xr.Dataset) or not set(DIMS) <= set(recording.dims):
        raise InputError(where, "not a dataset over (terminal, time)", "Rename its dimensions, or use fo.read.")
    if not recording.sizes["terminal"] or not any(name in recording for name in MEASURED):
        raise InputError(where, "it holds no measurements", f"Give at least one of {', '.join(MEASURED)}.")
    terminal = _labels(recording, "terminal")
    if len(set(terminal)) < len(terminal):
        raise InputError(where, "two terminals have the same name", "Give each terminal its own name.")
    return make_recording(
        {name: _variable(recording[name], name, where) for name in VARIABLES if name in recording},
        time=_even_time(recording, where),
        terminal=terminal,
        site=[site or name for site, name in zip(_labels(recording, "site"), terminal, strict=True)],
        toward=_labels(recording, "toward"),
    )


def label_text(value: object) -> str:
    """A terminal's or site's name as text; empty where it is missing."""
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value)


def _texts(labels: Sequence[str]) -> np.ndarray:
    return np.array([str(label) for label in labels], dtype=object)


def _labels(recording: xr.Dataset, name: str) -> list[str]:
    if name != "terminal" and name not in recording:
        return [""] * recording.sizes["terminal"]
    return [label_text(value) for value in recording[name].values.tolist()]


def _variable(array: xr.DataArray, name: str, where: object) -> tuple[np.ndarray, str]:
    if set(array.dims) != set(DIMS) or array.dtype.kind not in "fiu":
        raise InputError(where, f"{name} is not numbers over (terminal, time)", "Reshape it, or drop it.")
    given = str(array.attrs.get("units", ""))
    unit = "1" if name == "stat" else unit_named(name, given)
    if unit is None:
        cause = f"{name} has the unknown unit {given!r}" if given else f"{name} has no unit"
        raise InputError(where, cause, f"Set its `units` attribute to one of {', '.join(VARIABLES[name].units)}.")
    return array.transpose(*DIMS).values, unit


def _even_time(recording: xr.Dataset, where: object) -> np.ndarray:
    time = recording["time"].values
    if time.dtype.kind != "M" or len(time) < 2:
        raise InputError(where, "time is not an axis of two or more dates", "Give it as datetime64, in UTC.")
    time = time.astype("datetime64[ns]")
    if not np.isnat(time).any() and time[-1] > time[0]:
        rate = rate_of(time)
        if np.abs(time - frame_times(time[0], rate, 0, len(time))).max() <= np.timedelta64(round(0.3e9 / rate), "ns"):
            return time
    raise InputError(where, "time is not evenly spaced", "Sort it and fill absent frames with NaN, or use fo.read.")
