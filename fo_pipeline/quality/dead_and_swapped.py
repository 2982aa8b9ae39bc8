"""Find the frames in which a terminal's circuit is out of service, or its voltage and current are swapped.

A meter's noise is a fixed share of its range. So a dead line's reading, which is far below that range, is noisy for its
size, while a sound meter at a low voltage has a range to match, and is as clean as any other.
`python -m studies.circuits` gives the rates of missed and of falsely dropped terminals.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from fo_pipeline.quality.circuits import CircuitFault, UnsoundFrames
from fo_pipeline.quality.levels import Magnitude, held_level
from fo_pipeline.recording import PER_UNIT, VARIABLES
from fo_pipeline.spans import merged

Channels = Mapping[str, tuple[np.ndarray, str]]  # one terminal's raw values and their unit, by variable

_SHORTEST_S = 2.0  # longer than backup protection leaves a fault on, or a recloser leaves a line off
_SPIKE_FRAMES = 4
_SAGGED = 0.5  # of the terminal's live voltage; screening takes nothing lower for plausible
_COLLAPSED = 0.2  # a parallel circuit induces up to about a tenth, and no load runs on a fifth
_BELOW_SITE = 0.025  # the fleet's dead lines read up to 1.5%, and a 13.8 kV winding of a 500 kV site reads 2.8%
# Volts are phase to ground.
_TRANSMISSION_V = 15e3  # over twice the most that the fleet's dead lines read
_SUPPLY_V = (50.0, 450.0)  # from a voltage transformer's 57.7 V to a 690 V supply, each give or take a tenth
_NORMAL_PU = (0.7, 1.3)
# Noise, as a share of the reading.
_CLEAN = 4e-4  # between three times a good PMU's and the 0.06% of the fleet's cleanest dead line
_ACCURATE = 0.01 / 3  # three deviations fill the 1% of error that IEEE C37.118 allows
_NO_SIGNAL = 0.03  # the usual frame is off by three times that allowance
_IDLE_A = 10.0  # ten times what the fleet's dead lines read, and under 1% of a line's current transformer
_BASE_A = 250.0  # a current of 1 per unit, on 100 MVA at 230 kV
_SWITCHGEAR_A = 6300.0  # the largest rating below a generator's own; the volts of an 11 kV feeder just exceed it
_LEAST_OHMS = 0.15  # volts over amperes: the largest generators have 0.26, and a swapped line under 0.08


def unsound_frames(
    channels: Channels, rejected: np.ndarray | None, rate: float, site_voltage: Callable[[], float]
) -> tuple[UnsoundFrames, ...]:
    """In order of time. `site_voltage` is asked only of a terminal that its own data leave in doubt."""
    if "vm" not in channels:
        return ()
    voltage, unit = channels["vm"]
    if rejected is not None:
        voltage = voltage.astype(float)
        voltage[rejected] = np.nan
    samples = _each_second(voltage, rate)
    if _is_plainly_live(samples, unit) or not (live_level := held_level(samples, unit)):
        return ()

    size, is_known = _volts_in(unit), (voltage > 0) & (voltage < np.inf)
    is_low = voltage < _SAGGED * live_level

    def fault_in(frames: slice, counted: np.ndarray) -> CircuitFault | None:
        reading = Magnitude.of(np.where(counted[frames], voltage[frames], np.nan), size)
        current = _current(channels, frames, counted[frames])
        if reading and current and _is_swapped(reading, current):
            return "voltage and current swapped"
        is_dead = reading and _is_dead(reading, current, live_level * (size or 1), lambda: site_voltage() * (size or 1))
        return "out of service" if is_dead else None

    if fault := fault_in(slice(None), is_known & ~is_low):  # even at its highest
        return (UnsoundFrames(0, voltage.size, fault),)
    if not (is_known & is_low).any():
        return ()
    return tuple(
        UnsoundFrames(first, stop, fault)
        for first, stop in _low_stretches(np.flatnonzero(is_known), is_low, max(_SPIKE_FRAMES, _SHORTEST_S * rate))
        if (fault := fault_in(slice(first, stop), is_known))
    )


def _low_stretches(known: np.ndarray, is_low: np.ndarray, least_frames: float) -> list[tuple[int, int]]:
    """Each takes in the frames without a voltage at its ends, whose angles and frequencies are no better."""
    bounds = np.concatenate([[-1], known, [is_low.size]]).tolist()
    edges = np.flatnonzero(np.diff(is_low[known], prepend=False, append=False)).tolist()
    return [
        (bounds[first] + 1, bounds[stop + 1])
        for first, stop in merged(zip(edges[::2], edges[1::2], strict=True), _SPIKE_FRAMES)
        if stop - first >= least_frames
    ]


def is_plainly_live(voltage: np.ndarray, unit: str, rate: float) -> bool:
    """Whether this voltage clears its terminal, whatever the other channels read."""
    return _is_plainly_live(_each_second(voltage, rate), unit)


def _each_second(voltage: np.ndarray, rate: float) -> np.ndarray:
    """Of the frames that have a value."""
    step = max(1, int(rate))
    samples = voltage[::step]
    known = samples[samples > 0]
    return known if 2 * known.size > samples.size else voltage[voltage > 0][::step]


def _is_plainly_live(samples: np.ndarray, unit: str) -> bool:
    if not samples.size:
        return True
    low, high, size = float(samples.min()), float(samples.max()), _volts_in(unit)
    return low >= _COLLAPSED * high and _is_of_the_grid(low, size) and _is_of_the_grid(high, size)


def _is_of_the_grid(level: float, size: float | None) -> bool:
    return level * size > _TRANSMISSION_V if size else _NORMAL_PU[0] < level < _NORMAL_PU[1]


def _is_swapped(voltage: Magnitude, current: Magnitude) -> bool:
    """The "current" has the size of a voltage, and is the steadier of the two."""
    if current.is_per_unit:
        fits = voltage.is_per_unit and current.level > _NORMAL_PU[0] and not _is_of_the_grid(voltage.level, None)
    else:
        highest = _COLLAPSED if voltage.is_per_unit else _LEAST_OHMS * current.level
        fits = current.level > _SWITCHGEAR_A and voltage.level < highest
    return fits and (current.spread < voltage.spread or current.noise < voltage.noise)


def _is_dead(voltage: Magnitude, current: Magnitude | None, live: float, site_voltage: Callable[[], float]) -> bool:
    """The more else that speaks of a dead circuit, the less noise it takes."""
    is_loaded = current is not None and current.level * (_BASE_A if current.is_per_unit else 1) > _IDLE_A
    has_collapsed = voltage.level < _COLLAPSED * live
    if has_collapsed and not is_loaded:
        return True
    if not has_collapsed and _is_of_the_grid(voltage.level, None if voltage.is_per_unit else 1):
        return False
    if voltage.noise <= _CLEAN:
        return False
    if has_collapsed or voltage.noise > _NO_SIGNAL:
        return True
    may_be_a_supply = not voltage.is_per_unit and _SUPPLY_V[0] < voltage.level < _SUPPLY_V[1]
    # A small load is measured cleanly by a meter of its size. What leaks into a line's meter is mostly noise.
    # A flat current is no reading at all, which is what a wall socket's PMU gives too.
    is_idle = False
    if current and not is_loaded:
        is_idle = current.noise > _ACCURATE if current.spread else not may_be_a_supply
    if (is_loaded or may_be_a_supply) and voltage.noise <= _ACCURATE:
        return is_idle and _is_far_too_low(voltage, site_voltage)
    return is_idle or _is_far_too_low(voltage, site_voltage)


def _is_far_too_low(voltage: Magnitude, site_voltage: Callable[[], float]) -> bool:
    lowest = _COLLAPSED if voltage.is_per_unit else _SUPPLY_V[0]
    return voltage.level < lowest or voltage.level < _BELOW_SITE * site_voltage()


def _current(channels: Channels, frames: slice, counted: np.ndarray) -> Magnitude | None:
    """As measured, or as the powers imply it. Zero is a reading here, since the voltage has one."""
    if "im" in channels:
        amperes, unit = channels["im"][0][frames], channels["im"][1]
        if current := Magnitude.of(np.where(counted & (amperes >= 0), amperes, np.nan), VARIABLES["im"].units[unit]):
            return current
    (voltage, unit), powers = channels["vm"], [name for name in ("p", "q") if name in channels]
    sizes, volts = [VARIABLES[name].units[channels[name][1]] for name in powers], _volts_in(unit)
    if not powers or any((size is None) != (volts is None) for size in sizes):
        return None
    parts = [channels[name][0][frames].astype(float) * (size or 1) for name, size in zip(powers, sizes, strict=True)]
    apparent = np.hypot.reduce(np.abs(parts))
    return Magnitude.of(apparent / np.where(counted, voltage[frames], np.nan), volts and 1e6 / (3 * volts))


def _volts_in(unit: str) -> float | None:
    return None if unit == PER_UNIT else 1e3 * (VARIABLES["vm"].units[unit] or 1)
