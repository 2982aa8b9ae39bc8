"""The demo's two hours: five planted oscillations, three things that only look like one, and a historian's faults."""

from __future__ import annotations

from fo_pipeline.simulate.disturbances import Disturbance, Forcing, LoadStep, NoiseBurst
from fo_pipeline.simulate.faults import draw_faults
from fo_pipeline.simulate.pmus import Pmus
from fo_pipeline.simulate.scenario import Scenario
from fo_pipeline.simulate.synthetic import INTER_AREA_HZ, synthetic_grid

DURATION_S = 7200
WEAK_DAMPING = 0.015
_WEAK_MODE_BAND_HZ = (1.0, 1.5)


def demo_scenario() -> Scenario:
    """The first forcing sits on an inter-area mode, so it is largest far from its source. The last has no PMU."""
    grid = synthetic_grid(seed=3)
    resonant_hz, weak_hz = (
        min(grid.oscillatory_modes(*band), key=lambda mode: mode[1])[0] for band in (INTER_AREA_HZ, _WEAK_MODE_BAND_HZ)
    )
    plants, loads = grid.generators, grid.sources("load")
    forcings = [
        Forcing("governor", plants[1], round(resonant_hz, 3), 900, 300, swing_mva=45),
        Forcing("exciter", plants[7], 1.62, 2100, 240, swing_mva=25),
        Forcing("load", loads[6], 0.23, 3420, 420, swing_mva=20, square=True),
        Forcing("governor", plants[4], 0.86, 5580, 600, swing_mva=30, ramp_s=60, drift_hz=0.01),
        Forcing("governor", plants[-1], 0.71, 6780, 240, swing_mva=70),
    ]
    disturbances: list[Disturbance] = [*forcings, NoiseBurst(loads[2], 4080, 300), LoadStep(loads[-1], 4680)]
    sites = [*plants[:-1], *loads[::2]]
    faults = draw_faults(sites, DURATION_S, spare=[forcing.site for forcing in forcings])
    return Scenario(
        grid.with_damping(weak_hz, WEAK_DAMPING), DURATION_S, disturbances, pmus=Pmus(sites=sites), faults=faults
    )
