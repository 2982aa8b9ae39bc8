"""Channels that are made of several columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.names import FLAG_BITS
from fo_pipeline.channels.units.draft import DraftChannel
from fo_pipeline.recording import PER_UNIT, VARIABLES
from fo_pipeline.spans import merged


class _Flags:
    """PhasorPoint's `locked` and `error` columns as one status word."""

    def __init__(self, flags: Sequence[DraftChannel]) -> None:
        self._flags = flags
        self.clock, self.spans = flags[0].series.clock, flags[0].series.spans

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        word = np.zeros(stop - first)
        absent = np.ones(stop - first, bool)
        for flag in self._flags:
            values = flag.series.frames([flag.column], first, stop)[0]
            word += FLAG_BITS[flag.variable] * (values == 0 if flag.variable == "locked" else np.abs(values) > 0)
            absent &= np.isnan(values)
        return np.tile(np.where(absent, np.nan, word), (len(columns), 1))


def with_flags_joined(signals: list[DraftChannel]) -> list[DraftChannel]:
    flags: dict[tuple[object, ...], list[DraftChannel]] = defaultdict(list)
    for signal in signals:
        if signal.variable in FLAG_BITS:
            flags[signal.series.clock, *signal.terminals].append(signal)
    words = [
        replace(group[0], series=_Flags(group), variable="stat", joined=[s.name for s in group[1:]])
        for group in flags.values()
    ]
    return [signal for signal in signals if signal.variable not in FLAG_BITS] + words


class _PositiveSequence:
    """Of phases a, b and c, in base units: column 0 is its magnitude, and column 1 its angle.

    A frame that lacks a phase is missing, and one in which all are zero stays zero.
    """

    def __init__(self, magnitudes: Sequence[Sequence[DraftChannel]], angles: Sequence[Sequence[DraftChannel]]) -> None:
        self._magnitudes, self._angles = magnitudes, angles
        self.clock = magnitudes[0][0].series.clock
        self.spans = merged(span for signal in magnitudes[0] for span in signal.series.spans)

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        sizes, degrees = (
            np.array([_values(one, first, stop) for one in half]) for half in (self._magnitudes, self._angles)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            mean = (sizes * np.exp(1j * np.deg2rad(degrees + np.array([[0], [120], [240]])))).mean(axis=0)
        mean[((sizes <= 0).any(axis=0) & sizes.any(axis=0)) | ~np.isfinite(mean)] = np.nan
        return np.array([np.abs(mean), np.angle(mean + 0, deg=True)])[list(columns)]


def _values(signals: Sequence[DraftChannel], first: int, stop: int) -> np.ndarray:
    """Of one column, which a capture holds anew under each of its configurations."""
    result = np.full(stop - first, np.nan)
    for one in signals:
        values = (one.series.frames([one.column], first, stop)[0] * one.scale + one.offset) * one.factor
        result = np.where(np.isnan(result), values, result)
    return result


def with_phases_joined(signals: Sequence[DraftChannel]) -> tuple[list[DraftChannel], list[DraftChannel]]:
    """Three phases give their positive sequence. Also returns those that stand in, for want of the others."""
    circuits: dict[tuple[object, ...], list[DraftChannel]] = defaultdict(list)
    for signal in signals:
        if signal.phase:
            circuits[signal.variable[0], *signal.terminals].append(signal)
    joined, standing_in = [signal for signal in signals if not signal.phase], []
    for (kind, *_), members in circuits.items():
        halves = [
            [[one for one in members if (one.variable, one.phase) == (f"{kind}{part}", phase)] for phase in "abc"]
            for part in "ma"
        ]
        if not all(map(all, halves)) or len({one.series.clock for one in members}) > 1:
            standing_in += [one for one in members if one.phase == min(other.phase for other in members)]
            continue
        series = _PositiveSequence(*halves)
        for column, first in enumerate(half[0][0] for half in halves):
            unit = PER_UNIT if first.unit == PER_UNIT else VARIABLES[first.variable].base_unit
            joined.append(replace(first, series=series, column=column, unit=unit, scale=1.0, offset=0.0))
    return joined + standing_in, standing_in
