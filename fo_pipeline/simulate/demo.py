"""The demo's two hours: four planted oscillations, a ringdown that is not one, and a historian's faults."""

from __future__ import annotations

from fo_pipeline.simulate.disturbances import Disturbance, Forcing, LoadStep
from fo_pipeline.simulate.faults import draw_faults
from fo_pipeline.simulate.pmus import Pmus
from fo_pipeline.simulate.scenario import Scenario
from fo_pipeline.simulate.synthetic import INTER_AREA_HZ, synthetic_grid

DURATION_S = 7200


def demo_scenario() -> Scenario:
    """The first forcing sits on the weakest inter-area mode, so the grid swings hardest far from its source."""
    grid = synthetic_grid(seed=3)
    resonant_hz, _ = min(grid.oscillatory_modes(*INTER_AREA_HZ), key=lambda mode: mode[1])
    plants, loads = grid.generators, grid.sources("load")
    forcings = [
        Forcing("governor", plants[1], round(resonant_hz, 3), 900, 300, swing_mva=45),
        Forcing("exciter", plants[7], 1.62, 2100, 240, swing_mva=25),
        Forcing("load", loads[6], 0.23, 3420, 420, swing_mva=20, square=True),
        Forcing("governor", plants[4], 0.86, 5880, 600, swing_mva=30, ramp_s=60, drift_hz=0.01),
    ]
    disturbances: list[Disturbance] = [*forcings, LoadStep(loads[-1], 4680)]
    sites = [*plants, *loads[::2]]
    faults = draw_faults(sites, DURATION_S, spare=[forcing.site for forcing in forcings])
    return Scenario(grid, DURATION_S, disturbances, pmus=Pmus(sites=sites), faults=faults)
