"""Columns with their numbers, and a look at those before the columns are understood."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fo_pipeline.channels.columns import Column, Meaning
from fo_pipeline.channels.feed import Series
from fo_pipeline.channels.units.draft import DraftChannel

SAMPLED_WINDOWS = 12  # where values are costly to fetch


@dataclass(frozen=True)
class Slot:
    """A column, and where its numbers are. It has no series if it is empty."""

    column: Column
    series: Series | None
    index: int


def by_scope(
    slots: Sequence[Slot], meanings: dict[int, Meaning], numbers: Iterable[int]
) -> dict[str, dict[int, Meaning]]:
    scopes: dict[str, dict[int, Meaning]] = defaultdict(dict)
    for number in filter(meanings.__contains__, numbers):
        scopes[slots[number].column.scope][number] = meanings[number]
    return scopes


def probe_of(slot: Slot) -> DraftChannel | None:
    if slot.series is None:
        return None
    probe = DraftChannel(name="", series=slot.series, column=slot.index, variable="", terminals=(), unit=None)
    return replace(probe, max_windows=SAMPLED_WINDOWS)


def first_values(slots: Sequence[Slot], numbers: Sequence[int]) -> np.ndarray | None:
    """Of columns that share a clock, over the first frames in which the first of them is live."""
    probes = [probe_of(slots[number]) for number in numbers]
    live = [probe for probe in probes if probe and probes[0] and probe.series.clock == probes[0].series.clock]
    if len(live) < len(probes) or (window := next(live[0].windows(), None)) is None:
        return None
    return np.array([probe.window(window[0], window[0] + len(window[1])) for probe in live])
