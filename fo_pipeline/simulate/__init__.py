"""Grids with planted sources, for the demo, the tests and the benchmarks.

>>> grid = synthetic_grid(seed=1)
>>> forcing = Forcing("governor", grid.generators[0], frequency_hz=0.7, start_s=30, duration_s=60)
>>> Scenario(grid, duration_s=120, disturbances=[forcing]).recording().sizes["time"]
3600
"""

from fo_pipeline.simulate.clutter import Clutter, with_clutter
from fo_pipeline.simulate.disturbances import Forcing, LoadStep, NoiseBurst
from fo_pipeline.simulate.faults import Fault, draw_faults
from fo_pipeline.simulate.grid import LinearGrid, load_grid
from fo_pipeline.simulate.pmus import Pmus
from fo_pipeline.simulate.scenario import Scenario
from fo_pipeline.simulate.synthetic import synthetic_grid

__all__ = [
    "Clutter",
    "Fault",
    "Forcing",
    "LinearGrid",
    "LoadStep",
    "NoiseBurst",
    "Pmus",
    "Scenario",
    "draw_faults",
    "load_grid",
    "synthetic_grid",
    "with_clutter",
]
