"""Data frames of one configuration as columns, decoded a whole array at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fo_pipeline.channels.columns import Column, Meaning
from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.readers.formats.c37118.configuration import Configuration, Pmu
from fo_pipeline.readers.formats.c37118.frames import HEADER_BYTES

_ABSENT = -0x8000  # what a PDC puts in place of an integer that it did not receive
_TIME_QUALITY_AT, _LEAP_BITS, _LEAP_PENDING = 10, 0x70, 0x10  # the other two bits: it has occurred; it is a deletion


def columns_of(configuration: Configuration, devices: Sequence[str]) -> list[Column]:
    """For each PMU: its status word, the magnitude and angle of each phasor, and its frequency."""
    columns = []
    for pmu, device in zip(configuration.pmus, devices, strict=True):
        columns.append(Column(name=f"{device}:status", meaning=Meaning("stat", "", device)))
        columns += _phasor_columns(pmu, device)
        meaning = Meaning("freq", "", device)
        columns.append(Column(name=f"{device}:frequency", meaning=meaning, unit="Hz", nominal_hz=pmu.nominal_hz))
    return columns


def _phasor_columns(pmu: Pmu, device: str) -> Iterator[Column]:
    """The frame says whether a phasor is a voltage or a current. Its name may say whose it is, and its phase."""
    siblings = Siblings.of([f"{phasor.name} Magnitude" for phasor in pmu.phasors])
    labels, taken = Counter(phasor.name for phasor in pmu.phasors), set()
    for place, phasor in enumerate(pmu.phasors, 1):
        kind, unit = ("i", "A") if phasor.is_current else ("v", "V")
        label = phasor.name if phasor.name and labels[phasor.name] == 1 else f"{phasor.name} #{place}".strip()
        read = meaning_of(f"{phasor.name} Magnitude", siblings)
        owner, phase = (read.owner, read.phase) if read and read.variable == f"{kind}m" else (phasor.name, "")
        phase = phase if phasor.phase is None else phasor.phase
        if phase != "other" and (kind, owner, phase) in taken:
            owner = label
        taken.add((kind, owner, phase))
        yield Column(name=f"{device}:{label} magnitude", meaning=Meaning(f"{kind}m", owner, device, phase), unit=unit)
        yield Column(name=f"{device}:{label} angle", meaning=Meaning(f"{kind}a", owner, device, phase), unit="rad")


def times_of(frames: np.ndarray, configuration: Configuration) -> np.ndarray:
    """Of bytes by frame, in nanoseconds; `NO_TIME` where the fraction is no part of a second."""
    seconds, fraction = _numbers(frames, 6, ">u4", 2).astype(np.int64)
    fraction &= 0xFFFFFF
    base = configuration.time_base
    return np.where(fraction <= base, seconds * NS + (fraction * NS + base // 2) // base, NO_TIME)


def in_leap_second(frames: np.ndarray, times: np.ndarray) -> np.ndarray:
    """23:59:60 has the count of the midnight after it, and is told from that by a leap second still being pending."""
    return (times % DAY_NS < NS) & (frames[:, _TIME_QUALITY_AT] & _LEAP_BITS == _LEAP_PENDING)


def values_of(frames: np.ndarray, configuration: Configuration) -> np.ndarray:
    """Of bytes by frame: values by frame, in the order of `columns_of`."""
    parts, at = [], HEADER_BYTES
    with np.errstate(invalid="ignore", over="ignore"):  # any bits may stand for a float
        for pmu in configuration.pmus:
            after_phasors = at + 2 + 2 * pmu.widths[0] * len(pmu.phasors)
            parts += [_numbers(frames, at, ">u2", 1), _phasors(frames, at + 2, pmu), _hertz(frames, after_phasors, pmu)]
            at += pmu.size
    return np.concatenate(parts)


def _numbers(frames: np.ndarray, at: int, kind: str, count: int) -> np.ndarray:
    """`count` numbers from byte `at` of every frame, as rows."""
    return np.ascontiguousarray(frames[:, at : at + count * int(kind[-1])]).view(kind).T.astype(np.float64)


def _phasors(frames: np.ndarray, at: int, pmu: Pmu) -> np.ndarray:
    if not pmu.phasors:
        return np.empty((0, len(frames)))
    is_float = pmu.widths[0] == 4
    values = _numbers(frames, at, ">f4" if is_float else ">i2", 2 * len(pmu.phasors))
    first, second = values[::2], values[1::2]
    absent = not is_float and (second == _ABSENT) & (pmu.is_polar | (first == _ABSENT))
    if not pmu.is_polar:
        first, second = np.hypot(first, second), np.arctan2(second, first)
    elif not is_float:
        first, second = first % 2**16, second * 1e-4  # the magnitude has no sign
    scales, shifts = np.array([(phasor.scale, phasor.shift) for phasor in pmu.phasors]).T[:, :, None]
    second = np.where(first == 0, 0, second - shifts)  # zeros stay filler
    values[::2], values[1::2] = np.where(absent, np.nan, first * scales), np.where(absent, np.nan, second)
    return values


def _hertz(frames: np.ndarray, at: int, pmu: Pmu) -> np.ndarray:
    if pmu.widths[2] == 4:
        return _numbers(frames, at, ">f4", 1)
    millihertz = _numbers(frames, at, ">i2", 1)
    return np.where(millihertz == _ABSENT, np.nan, pmu.nominal_hz + millihertz / 1000)
