"""Apply every flag to a recording's channels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fo_pipeline.events import LeftOut
from fo_pipeline.quality import flags
from fo_pipeline.recording import MEASURED, unit_factor

REASONS = ("missing", "status word", "zero", "frozen", "implausible", "spike")

_LONGEST_STILL_S = 60  # even a coarsely rounded channel moves within this time
_VOLTAGE_RANGE = (0.5, 1.5)  # of the channel's usual level
_FREQUENCY_RANGE_HZ = 5.0
_LARGEST = 1e11  # above any power in watts, and below the sentinels that historians write


@dataclass(frozen=True, eq=False)
class Screened:
    """One channel with NaN in place of each bad sample."""

    values: np.ndarray
    unit: str
    period: float  # a full turn for an angle, else 0
    dropped: tuple[int, ...]  # frames, for each of REASONS

    @property
    def usable(self) -> int:
        return self.values.size - sum(self.dropped)


def screen_terminals(recording: xr.Dataset, rate: float) -> Iterator[dict[str, Screened]]:
    """The channels of each terminal in turn. One that repeats the terminal before it is the same object."""
    arrays = {name: (recording[name].values, recording[name].units) for name in MEASURED if name in recording}
    status = recording["stat"].values if "stat" in recording else None
    screened: dict[str, Screened] = {}
    for row in range(recording.sizes["terminal"]):
        rejected = None if status is None else rejected_frames(status[row])
        shares_status = row > 0 and (status is None or _identical(status[row], status[row - 1]))
        screened = {
            name: screened[name]
            if shares_status and _identical(values[row], values[row - 1])
            else screen_channel(values[row], name, unit, rate, rejected)
            for name, (values, unit) in arrays.items()
        }
        yield screened


def screen_channel(raw: np.ndarray, name: str, unit: str, rate: float, rejected: np.ndarray | None = None) -> Screened:
    values = np.array(raw, np.float32 if raw.dtype == np.float32 else np.float64)
    period = {"degree": 360.0, "rad": 2 * math.pi}.get(unit, 0.0)
    missing = int(np.count_nonzero(np.isnan(values)))
    if missing == values.size:
        return Screened(values, unit, period, (missing, 0, 0, 0, 0, 0))
    by_status = 0
    if rejected is not None:
        by_status = int(np.count_nonzero(~np.isnan(values[rejected])))
        values[rejected] = np.nan
    zeros = flags.drop_zeros(values)
    frozen = flags.drop_frozen(values, round(_LONGEST_STILL_S * rate))
    implausible = flags.drop_outside(values, *_plausible_range(values, name, unit))
    spikes = flags.drop_spikes(values, period)
    return Screened(values, unit, period, (missing, by_status, zeros, frozen, implausible, spikes))


def usual_level(values: np.ndarray, quantile: float = 0.5) -> float:
    """A quantile of a few hundred of the values; NaN if none is finite."""
    sample = values[:: max(1, values.size // 256)]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        sample = values[np.isfinite(values)]
    return float(np.sort(sample)[int(quantile * sample.size)]) if sample.size else math.nan


def left_out(terminal: str, channels: dict[str, Screened]) -> list[LeftOut]:
    """What was dropped, and why. A variable that the terminal does not measure is no loss, unless all are so."""
    measured = {name: one for name, one in channels.items() if one.dropped[0] < one.values.size} or channels
    return [
        LeftOut(terminal=terminal, variable=name, reason=reason, share=float(count / channel.values.size))
        for name, channel in measured.items()
        for reason, count in zip(REASONS, channel.dropped, strict=True)
        if count
    ]


def rejected_frames(status: np.ndarray) -> np.ndarray | None:
    """Frames that the PMU itself disowns. An absent status word disowns nothing."""
    words = np.nan_to_num(status, posinf=0, neginf=0) if status.dtype.kind == "f" else status
    frames = np.flatnonzero(words.astype(np.int64) & flags.STATUS_BAD)
    return frames if frames.size else None


def _identical(one: np.ndarray, other: np.ndarray) -> bool:
    """Bit for bit, so that NaN equals NaN."""
    bits = f"u{one.itemsize}"
    return one[0].tobytes() == other[0].tobytes() and np.array_equal(one.view(bits), other.view(bits))


def _plausible_range(values: np.ndarray, name: str, unit: str) -> tuple[float, float]:
    if name == "vm" and (level := usual_level(values, 0.75)) > 0:
        return _VOLTAGE_RANGE[0] * level, _VOLTAGE_RANGE[1] * level
    if name == "freq" and math.isfinite(level := usual_level(values)):
        reach = _FREQUENCY_RANGE_HZ * (unit_factor(name, "Hz", unit) or 1.0)
        return level - reach, level + reach
    return 0.0 if name in ("vm", "im") else -_LARGEST, _LARGEST
