"""What detection and location read from: an archive, or a recording in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from fo_pipeline.recording import rate_of, validated
from fo_pipeline.times import duration


class Measurements(Protocol):
    """Frames at an even rate over [start, end)."""

    @property
    def start(self) -> np.datetime64: ...

    @property
    def end(self) -> np.datetime64: ...

    @property
    def rate(self) -> float: ...

    @property
    def terminals(self) -> Sequence[str]: ...

    def read(
        self,
        start: np.datetime64,
        end: np.datetime64,
        *,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        """The raw frames in [start, end), cut to the span held, as a recording held in memory.

        Variables that are absent are left out. The caller does not write to the arrays.
        """
        ...


class MemoryMeasurements:
    """A recording as a `Measurements`."""

    def __init__(self, recording: xr.Dataset) -> None:
        self._recording = validated(recording)
        self._time = self._recording["time"].values
        self.rate = rate_of(self._time)
        self.start: np.datetime64 = self._time[0]
        self.end: np.datetime64 = self._time[-1] + duration(1 / self.rate)
        self.terminals: list[str] = self._recording["terminal"].values.tolist()

    def read(
        self,
        start: np.datetime64,
        end: np.datetime64,
        *,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        first, stop = np.searchsorted(self._time, [start, end])
        unwanted = [name for name in self._recording.data_vars if variables is not None and name not in variables]
        return self._recording.isel(time=slice(first, stop), terminal=terminals).drop_vars(unwanted)
