"""The natural mode on which an oscillation sits."""

from __future__ import annotations

from collections.abc import Iterable

from fo_pipeline.detect import REACH, Track
from fo_pipeline.events import Mode
from fo_pipeline.times import aware, duration

MODES_LOOKBACK = REACH + duration(3600)  # the hour of the onset, and often the one before


def modes_known_at(track: Track, modes: Iterable[Mode]) -> list[Mode]:
    return [mode for mode in modes if aware(track.start - MODES_LOOKBACK) <= mode.start <= aware(track.start)]
