"""Apply every flag to a recording's channels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from fo_pipeline.events import LeftOut
from fo_pipeline.quality import flags
from fo_pipeline.quality.circuits import CIRCUIT_FAULTS, UnsoundCircuit, UnsoundFrames, unsound_circuits
from fo_pipeline.quality.dead_and_swapped import Channels, unsound_frames
from fo_pipeline.quality.levels import SiteVoltage, site_voltages_in
from fo_pipeline.recording import MEASURED, unit_factor

REASONS = ("missing", "status word", "zero", "frozen", "implausible", "spike", *CIRCUIT_FAULTS)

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
    unsound: tuple[UnsoundFrames, ...] = ()  # of its terminal

    @property
    def usable(self) -> int:
        return self.values.size - sum(self.dropped)


@dataclass(frozen=True, eq=False)
class RawTerminal:
    """One terminal's samples, and the frames in which none of them counts."""

    channels: Channels
    rejected: np.ndarray | None  # by its status word
    unsound: tuple[UnsoundFrames, ...]

    def screened(self, name: str, rate: float) -> Screened:
        values, unit = self.channels[name]
        return screen_channel(values, name, unit, rate, self.rejected, self.unsound)

    def repeats(self, other: RawTerminal, name: str) -> bool:
        return (
            self.unsound == other.unsound
            and (self.rejected is None) == (other.rejected is None)
            and (self.rejected is None or np.array_equal(self.rejected, np.asarray(other.rejected)))
            and _identical(self.channels[name][0], other.channels[name][0])
        )


def raw_terminals(recording: xr.Dataset, rate: float, site_voltage: SiteVoltage | None = None) -> Iterator[RawTerminal]:
    """Give `site_voltage` if the recording holds only some of the terminals."""
    arrays = {name: (recording[name].values, recording[name].units) for name in MEASURED if name in recording}
    status = recording["stat"].values if "stat" in recording else None
    site_voltage = site_voltage or site_voltages_in(recording)
    for row, site in enumerate(recording.get("site", recording["terminal"]).values.tolist()):
        channels = {name: (values[row], unit) for name, (values, unit) in arrays.items()}
        rejected = None if status is None else _rejected_frames(status[row])
        yield RawTerminal(channels, rejected, unsound_frames(channels, rejected, rate, partial(site_voltage, site)))


def screen_terminals(
    recording: xr.Dataset, rate: float, site_voltage: SiteVoltage | None = None
) -> Iterator[dict[str, Screened]]:
    """The channels of each terminal in turn. One that repeats the terminal before it is the same object."""
    screened: dict[str, Screened] = {}
    before: RawTerminal | None = None
    for raw in raw_terminals(recording, rate, site_voltage):
        screened = {
            name: screened[name] if before and raw.repeats(before, name) else raw.screened(name, rate)
            for name in raw.channels
        }
        before = raw
        yield screened


def unsound_in(recording: xr.Dataset, rate: float) -> list[UnsoundCircuit]:
    """Of a recording that holds all terminals."""
    names, sites, time = (recording[name].values for name in ("terminal", "site", "time"))
    return [
        circuit
        for name, site, raw in zip(names, sites, raw_terminals(recording, rate), strict=True)
        for circuit in unsound_circuits(str(name), str(site), raw.unsound, time, rate)
    ]


def screen_channel(
    raw: np.ndarray,
    name: str,
    unit: str,
    rate: float,
    rejected: np.ndarray | None = None,
    unsound: tuple[UnsoundFrames, ...] = (),
) -> Screened:
    values = np.array(raw, np.float32 if raw.dtype == np.float32 else np.float64)
    period = {"degree": 360.0, "rad": 2 * math.pi}.get(unit, 0.0)
    dropped = dict.fromkeys(REASONS, 0) | {"missing": int(np.count_nonzero(np.isnan(values)))}
    if rejected is not None:
        dropped["status word"] = _drop(values, rejected)
    for first, stop, fault in unsound:  # before the level is taken, which a long outage would set
        dropped[fault] += _drop(values, slice(first, stop))
    if sum(dropped.values()) < values.size:
        dropped["zero"] = flags.drop_zeros(values)
        dropped["frozen"] = flags.drop_frozen(values, round(_LONGEST_STILL_S * rate))
        dropped["implausible"] = flags.drop_outside(values, *_plausible_range(values, name, unit))
        dropped["spike"] = flags.drop_spikes(values, period)
    return Screened(values, unit, period, tuple(dropped.values()), unsound)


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


def _drop(values: np.ndarray, frames: np.ndarray | slice) -> int:
    count = int(np.count_nonzero(~np.isnan(values[frames])))
    values[frames] = np.nan
    return count


def _rejected_frames(status: np.ndarray) -> np.ndarray | None:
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
