"""Whether one meter alone sees an oscillation. It may then come from the instrument, or from the building it is in."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.observation import Observation

_SCATTER_BINS = 8  # from which a phasor's variance is taken
_CHANCE = 1e-3


def lone_site(observation: Observation) -> int | None:
    """The site of the one meter that sees it. None if others see it too, or if there is no other.

    A wavering voltage transformer shows in every power of its site, but never in a neighbour's voltage.
    """
    if not observation.affected.any():
        return None
    site = int(observation.site[observation.snr.argmax()])
    elsewhere = ~np.isin(observation.site, _sites_of_the_meter(observation, site))
    if not elsewhere.any():
        return None
    # Among a fleet's thousand channels, noise alone makes one look affected in every twentieth event.
    beyond_chance = _SCATTER_BINS * ((elsewhere.sum() / _CHANCE) ** (1 / _SCATTER_BINS) - 1)
    witnesses = np.flatnonzero(observation.affected & elsewhere)
    if not witnesses.size:
        return site
    is_one_meter = np.isin(
        observation.site[witnesses], _sites_of_the_meter(observation, observation.site[witnesses[0]])
    )
    return site if is_one_meter.all() and observation.snr[witnesses].max() < beyond_chance else None


def _sites_of_the_meter(observation: Observation, site: int) -> np.ndarray:
    """Terminals that repeat a channel, noise and all, are one meter's, whatever their sites are called."""
    repeats = np.isin(observation.phasor, observation.phasor[(observation.site == site) & (observation.phasor != 0)])
    return np.append(observation.site[repeats], site)
