"""A recording in memory as a `Feed`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fo_pipeline.channels.feed import Channel, Feed, Terminal
from fo_pipeline.channels.frame_clock import FrameClock
from fo_pipeline.channels.rates import clock_through
from fo_pipeline.recording import rate_of, validated
from fo_pipeline.times import nanoseconds


class _ArraySeries:
    def __init__(self, values: np.ndarray, clock: FrameClock, first: int) -> None:
        self._values, self._first = values, first
        self.clock, self.spans = clock, [(first, first + values.shape[1])]

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        result = np.full((len(columns), stop - first), np.nan, np.result_type(self._values.dtype, np.float32))
        low, high = max(first, self._first), min(stop, self.spans[0][1])
        result[:, low - first : high - first] = self._values[list(columns), low - self._first : high - self._first]
        return result


def feed_of(recording: xr.Dataset) -> Feed:
    recording = validated(recording)
    time = recording["time"].values
    clock = clock_through("the recording", rate_of(time), nanoseconds(time[0]))
    first = round(float(clock.positions(time[:1].view(np.int64))[0]))
    labels = (recording[name].values.tolist() for name in ("terminal", "site", "toward"))
    terminals = [Terminal(*names) for names in zip(*labels, strict=True)]
    channels = []
    for name, array in recording.data_vars.items():
        series, unit = _ArraySeries(array.values, clock, first), array.attrs["units"]
        channels += [Channel(series, row, terminal.name, str(name), unit) for row, terminal in enumerate(terminals)]
    return Feed("the recording", terminals, channels)
