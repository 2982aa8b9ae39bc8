"""Whether an oscillation looks like the work of active-power control or of voltage control."""

from __future__ import annotations

import numpy as np

from fo_pipeline.events import ControlHint
from fo_pipeline.location.observation import Observation

_REACTIVE_LED, _ACTIVE_LED = 0.5, 0.2  # the amplitude of Q over that of P
_ANGLE_LED = 0.07  # the amplitude of |V| in per unit over that of the angle in radians


def control_hint(observation: Observation, site: int) -> ControlHint | None:
    """Only where P or Q clearly leads. A large amplitude of |V| alone proves little: loads cause it too."""
    powers = observation.powers
    own = powers.site == site
    active, reactive = np.abs(powers.p[own]).sum(), np.abs(powers.q[own]).sum()
    if active and reactive:
        energy, q_in_phase = (
            np.nan_to_num(powers.net(flow)).clip(0) + powers.entering(flow)
            for flow in (powers.energy, powers.q_in_phase)
        )
        if reactive > _REACTIVE_LED * active and q_in_phase[site] > energy[site]:
            return "voltage"
        return "active power" if reactive < _ACTIVE_LED * active and energy[site] > q_in_phase[site] else None
    magnitude = abs(observation.by_site("vm", observation.trusted)[site])
    angle = abs(observation.angle_by_site(observation.trusted)[site])
    return "active power" if magnitude < _ANGLE_LED * angle else None
