"""The check of the currents, for a drawn observation. It has spectral lines, and no stretch of frames to judge."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.observation import Observation
from fo_pipeline.location.wiring.currents import Motions, current_faults, with_powers

_LINES, _LEAST_LINES = 60, 8
_MOTIONS, _MOST_WEIGHT = 3, 10.0  # of the event, over the largest ambient motion


def with_currents_checked(observation: Observation) -> Observation:
    metered = with_powers(observation.terminals)
    if not metered or observation.ambient.shape[1] < _LEAST_LINES:
        return observation
    voltages = observation.row_by_site("vm"), observation.row_by_site("va")
    motions = Motions(observation.sites, observation.steady_angle, _clearest_motions(observation), *voltages)
    return current_faults(metered, motions).applied_to(observation)


def _clearest_motions(observation: Observation) -> np.ndarray:
    """The event and the main ambient motions, as real columns. They hold far less noise than single lines do."""
    ambient, noise = np.nan_to_num(observation.ambient[:, :_LINES]), np.sqrt(observation.noise_floor)[:, None]
    scaled = ambient / noise
    motions = np.c_[observation.phasor, ambient @ np.linalg.eigh(scaled.conj().T @ scaled)[1][:, -_MOTIONS:]]
    size = np.linalg.norm(motions / noise, axis=0) + 1e-300
    return np.ascontiguousarray(motions * np.minimum(1, _MOST_WEIGHT * size[-1] / size)).view(float)
