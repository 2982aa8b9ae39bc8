"""Departure from the ambient baseline: away from the source, channels relate as they did before the event.

It needs no model and no currents, and weakens as the baseline gets short.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.evidence.ambient import AmbientModel, AmbientPhasors
from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores, decades, share_of_largest
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings
from fo_pipeline.signals.traces import VOLTAGE_KINDS

# Snapshots overlap, so three count as one.
LEAST_SNAPSHOTS, FULL_SNAPSHOTS = 9, 90
_SNAPSHOTS_FOR_A_GRID, _SNAPSHOTS_FOR_A_SITE = 250, 40
_POWERS = ("p", "q")

RowsByKind = dict[str, list[int]]  # one site's usable channels, by kind


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    if observation.baseline.shape[1] < LEAST_SNAPSHOTS:
        raise NotApplicable("too little usable data precede the onset")
    sites = _usable_rows(observation)
    if sum(map(bool, sites)) < 2:
        raise NotApplicable("fewer than two sites have usable data before the onset")
    near_band = AmbientPhasors.of(observation, _SNAPSHOTS_FOR_A_GRID, with_ringdown=True)
    narrow_band = AmbientPhasors.of(observation, _SNAPSHOTS_FOR_A_SITE)
    by_kind = [list(site.values()) for site in sites]
    score = _from_the_other_sites(near_band, by_kind)
    features = {"departure": score, "own_departure": _from_its_own_past(narrow_band, sites)}
    if any(site.keys() - set(VOLTAGE_KINDS) for site in sites):
        # Each branch's flow also shows the voltage at its far end, where there may be no PMU.
        by_branch = [[[row] for rows in site.values() for row in rows] for site in sites]
        features["branch_departure"] = _from_the_other_sites(near_band, by_branch)
        features["flow_surprise"], features["flow_misfit"] = _flows_from_own_voltage(narrow_band, sites, observation)
    else:
        features["wide_departure"] = _from_the_other_sites(AmbientPhasors.of(observation), by_kind)
    return SiteScores(
        score=score,
        note=lambda site, rank: "departs most from its ambient baseline" if rank == 1 else f"baseline rank {rank}",
        features={name: decades(share) for name, share in features.items()},
    )


def _usable_rows(observation: Observation) -> list[RowsByKind]:
    sites: list[RowsByKind] = [{} for _ in observation.sites]
    for row in np.flatnonzero(np.isfinite(observation.baseline).all(axis=1)).tolist():
        sites[observation.site[row]].setdefault(str(observation.kind[row]), []).append(row)
    for site in sites:
        if "va" in site:
            site.pop("freq", None)  # it repeats the angle, with more noise
    return sites


def _from_the_other_sites(channels: AmbientPhasors, groups_by_site: list[list[list[int]]]) -> np.ndarray:
    model = AmbientModel(channels.summed([group for groups in groups_by_site for group in groups]))
    ends = np.cumsum([0, *map(len, groups_by_site)])
    rows_by_site = map(np.arange, ends[:-1], ends[1:])
    return share_of_largest(np.array([model.departure(rows)[0] if rows.size else np.nan for rows in rows_by_site]))[0]


def _from_its_own_past(channels: AmbientPhasors, sites: list[RowsByKind]) -> np.ndarray:
    """How far each site's voltage oscillates beyond its own ambient amplitude."""
    departures = np.zeros(len(sites))
    for number, site in enumerate(sites):
        if voltages := _voltages(site):
            departures[number] = AmbientModel(channels.summed(voltages)).departure(np.arange(len(voltages)))[0]
    return share_of_largest(departures)[0]


def _flows_from_own_voltage(
    channels: AmbientPhasors, sites: list[RowsByKind], observation: Observation
) -> tuple[np.ndarray, np.ndarray]:
    """A healthy machine's power follows from its bus voltage; a source's does not.

    The test is made of each site's net flow, and of each branch that leads out of the monitored area.
    """
    powers = [[[site[kind] for kind in _POWERS if kind in site]] for site in sites]
    monitored = set(observation.sites)
    for terminal in observation.terminals:
        if terminal.toward not in monitored:
            usable = sites[terminal.site]
            powers[terminal.site].append(
                [[row] for kind, row in terminal.rows.items() if kind in _POWERS and row in usable.get(kind, ())]
            )
    worst = np.zeros((len(sites), 2))
    for number, site in enumerate(sites):
        for flow in filter(None, powers[number]) if _voltages(site) else ():
            model = AmbientModel(channels.summed(flow + _voltages(site)))
            worst[number] = np.maximum(worst[number], model.departure(np.arange(len(flow))))
    return share_of_largest(worst[:, 0])[0], share_of_largest(worst[:, 1])[0]


def _voltages(site: RowsByKind) -> list[list[int]]:
    return [site[kind] for kind in VOLTAGE_KINDS if kind in site]
