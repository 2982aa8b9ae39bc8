"""The event behind an alarm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fo_pipeline.events import Event
from fo_pipeline.times import instant, nanoseconds

_SAME = 0.05  # share of a frequency


def explaining_event(stretches: np.ndarray, events: Sequence[Event]) -> str | None:
    """The id of the event that accounts for more than half of the stretches' energy, each weighed by its limit."""
    energy = stretches["mean_square"] * (stretches["end_ns"] - stretches["start_ns"])
    accounted = [(float(energy @ _shares(stretches, event)), event.event_id) for event in events]
    most, event_id = max(accounted, default=(0.0, None))
    return event_id if most > energy.sum() / 2 else None


def _shares(stretches: np.ndarray, event: Event) -> np.ndarray:
    start_ns, end_ns = (nanoseconds(instant(moment)) for moment in (event.start, event.end))
    shared_ns = np.minimum(stretches["end_ns"], end_ns) - np.maximum(stretches["start_ns"], start_ns)
    of_time = np.maximum(shared_ns, 0) / (stretches["end_ns"] - stretches["start_ns"])
    lines_hz = np.outer([1, *event.harmonics], [event.frequency_hz, *(point.frequency_hz for point in event.course)])
    on_a_line = np.abs(stretches["frequency_hz"][:, None] / np.unique(lines_hz) - 1).min(axis=1) <= _SAME
    return of_time * on_a_line * (1 if event.harmonics else stretches["line_share"])
