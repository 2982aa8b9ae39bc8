"""A PMU that turns far noisier during an event. It departs from its baseline as a source does, and is none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fo_pipeline.events import LeftOut
from fo_pipeline.location.observation import Observation

_NOISIER = 400.0  # in power; the fit has seen PMUs that are noisier than the rest by up to this
_CLEAR = 100.0  # the sharp edges of a source's square wave count as noise too, but leave its line well over this
_LEAST_SITES = 4


def without_erratic_sites(observation: Observation) -> Observation:
    rows, before = np.flatnonzero(observation.kind == "vm"), observation.ambient[:, ~observation.ambient_is_beside]
    if np.unique(observation.site[rows]).size < _LEAST_SITES or not before.size:
        return observation
    noise, usual = observation.noise_floor[rows], np.median(np.abs(before[rows]) ** 2, axis=1)
    is_erratic = (noise > _NOISIER * np.median(noise)) & (noise > usual * _CLEAR)
    sites = observation.site[rows[is_erratic & (np.abs(observation.phasor[rows]) ** 2 < _CLEAR * noise)]]
    if not sites.size:
        return observation
    lost = tuple(
        LeftOut(terminal=one.name, variable=kind, reason="erratic", share=1.0)
        for one in observation.terminals
        if one.site in sites
        for kind in one.rows
    )
    return replace(observation.keeping(~np.isin(observation.site, sites)), left_out=observation.left_out + lost)
