"""A grid, what happens to it, and who measures it: all that is needed to make a recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import xarray as xr

from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.simulate.disturbances import Disturbance, Forcing
from fo_pipeline.simulate.faults import Fault, Historian
from fo_pipeline.simulate.grid import LinearGrid
from fo_pipeline.simulate.pmus import UNITS, Meters, Pmus
from fo_pipeline.simulate.response import Response
from fo_pipeline.times import TimeLike, duration, instant

BLOCK_S = 60  # always made in blocks of this length, so that the data do not depend on the size of the pieces
SETTLING_S = 60  # before the start, for the ambient noise to build up


@dataclass(frozen=True)
class Scenario:
    """The same scenario always gives the same data. A disturbance may begin before the start."""

    grid: LinearGrid
    duration_s: float
    disturbances: Sequence[Disturbance] = ()
    _: KW_ONLY
    pmus: Pmus = field(default_factory=Pmus)
    faults: Sequence[Fault] = ()
    ambient: float = 1.0  # size of the load noise; 0 leaves the grid at rest
    start: TimeLike = "2026-03-01T00:00:00Z"
    seed: int = 0

    @property
    def forcings(self) -> list[Forcing]:
        return [disturbance for disturbance in self.disturbances if isinstance(disturbance, Forcing)]

    def at(self, seconds: float) -> np.datetime64:
        return instant(self.start) + duration(seconds)

    def recording(self) -> xr.Dataset:
        return next(self.pieces(minutes=int(self.duration_s // 60) + 1))

    def pieces(self, minutes: int = 10) -> Iterator[xr.Dataset]:
        """The recording in consecutive pieces. Memory depends on their length only."""
        grid_rng, meter_rng = np.random.default_rng(self.seed).spawn(2)
        meters, rate = Meters(self.grid, self.pmus, meter_rng), self.pmus.rate
        total, block = round(self.duration_s * rate), round(BLOCK_S * rate)
        blocks = self._blocks(meters, grid_rng, total, block)
        for first in range(0, total, minutes * block):
            count = min(minutes * block, total - first)
            values = {name: np.empty((len(meters.site), count), meters.dtype) for name in meters.variables}
            for offset in range(0, count, block):
                for name, readings in next(blocks).items():
                    values[name][:, offset : offset + block] = readings
            yield make_recording(
                {name: (array, UNITS[name]) for name, array in values.items()},
                time=frame_times(instant(self.start), rate, first, count),
                terminal=meters.terminal,
                site=meters.site,
                toward=meters.toward,
            )

    def _blocks(
        self, meters: Meters, rng: np.random.Generator, total: int, block: int
    ) -> Iterator[dict[str, np.ndarray]]:
        rate = self.pmus.rate
        early = self.ambient or any(disturbance.start_s < 0 for disturbance in self.disturbances)
        lead = round(SETTLING_S * rate) if early else 1
        response = Response(
            self.grid,
            self.disturbances,
            buses=meters.buses,
            rate=rate,
            ambient=self.ambient,
            rng=rng,
            first_frame=-lead,
        )
        historian = Historian(self.faults, meters.site, rate)
        deviations = response.advance(lead + 1)
        for first in range(0, total, block):
            count = min(block, total - first)
            deviations = np.concatenate([deviations[..., -2:], response.advance(count)], axis=-1)
            readings = meters.measure(deviations, (first + np.arange(count)) / rate)
            historian.spoil(readings, first)
            yield readings
