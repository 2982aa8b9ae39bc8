"""Columns with their numbers, and a look at those before the columns are understood."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Series
from fo_pipeline.channels.units.draft import DraftChannel

SAMPLED_WINDOWS = 12  # where values are costly to fetch


@dataclass(frozen=True)
class Slot:
    """A column, and where its numbers are. It has no series if it is empty."""

    column: Column
    series: Series | None
    index: int


def probe_of(slot: Slot) -> DraftChannel | None:
    if slot.series is None:
        return None
    probe = DraftChannel(name="", series=slot.series, column=slot.index, variable="", terminals=(), unit=None)
    return replace(probe, max_windows=SAMPLED_WINDOWS)
