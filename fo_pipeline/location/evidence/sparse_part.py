"""RPCA: what spreads over the grid is of low rank, and the source stays in the sparse part."""

from __future__ import annotations

import numpy as np

from fo_pipeline.events import BESIDE_AMBIENT, Panel
from fo_pipeline.location.evidence.ambient import has_ambient_data
from fo_pipeline.location.evidence.ambient_matrix import EVENT_COLUMNS, MEMBERS, ambient_matrix
from fo_pipeline.location.evidence.first_swing import starts_from_rest
from fo_pipeline.location.evidence.onset_matrix import onset_matrix
from fo_pipeline.location.evidence.scores import Argument, NotApplicable, SiteScores, decades, share_of_largest
from fo_pipeline.location.excerpts import rpca_panels
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.rpca import split
from fo_pipeline.settings import Settings

_NEGLIGIBLE = 1e-4  # of the matrix's largest entry
_TOLERANCE = 1e-2  # a finer split ranks no more sources first

Split = tuple[np.ndarray, dict[str, np.ndarray], dict[str, float], tuple[Panel, ...]]  # score, features and picture


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    is_field = has_ambient_data(observation) and not starts_from_rest(observation)
    score, of_sites, of_event, panels = (_beside_ambient_data if is_field else _of_the_onset)(observation, settings)
    return SiteScores(
        score=score,
        note=lambda site, rank: f"RPCA rank {rank}",
        argue=lambda site, _: [Argument(True, "it stands out in RPCA's sparse part")] if score[site] == 1 else [],
        of_sites=of_sites,
        of_event=of_event,
        panels=panels,
    )


def _beside_ambient_data(observation: Observation, settings: Settings) -> Split:
    matrix, sites = ambient_matrix(observation), observation.sites
    parts = split(matrix.values, None, settings.solver, _TOLERANCE)
    event, sparse = matrix.values[:, -1], parts.sparse[:, -1]
    if np.abs(sparse).max() <= _NEGLIGIBLE * np.abs(event).max():
        raise NotApplicable("RPCA's sparse part is zero")
    power = np.abs(sparse) ** 2
    power *= power / (power + 9 * matrix.event_variance + 1e-300)  # a meter that turns noisy is sparse too
    by_member = np.zeros((len(sites), len(MEMBERS)))
    by_member[matrix.site, matrix.member] = power
    total = by_member.sum(axis=1)
    largest, whole = total.max(), np.abs(event) ** 2
    of_sites = {
        "sparse": decades(total / largest),
        "sparse share": total / total.sum(),
        "sparse over whole": np.sqrt(total / (total + np.bincount(matrix.site, whole, len(sites)) + 1e-300)),
        "sparse voltage": share_of_largest(np.sqrt(by_member[:, :2].sum(axis=1)))[0],
        **{f"sparse {name}": decades(by_member[:, number] / largest) for number, name in enumerate(MEMBERS)},
    }
    of_event = {"sparse in all": float(np.sqrt(total.sum() / whole.sum()))}

    has_angle = observation.row_by_site("va") >= 0
    labels = [
        f"{sites[site]} {'freq' if MEMBERS[member] == 'va' and not has_angle[site] else MEMBERS[member]}"
        for site, member in zip(matrix.site, matrix.member, strict=True)
    ]
    step_s, size = observation.steady_s / EVENT_COLUMNS, np.abs(matrix.values).max()
    first_s = (EVENT_COLUMNS + 0.5 - matrix.values.shape[1]) * step_s
    amplitudes = np.abs(parts.low_rank) / size, np.abs(parts.sparse) / size
    panels = rpca_panels(*amplitudes, labels, power, first_s, step_s, BESIDE_AMBIENT)
    return np.where(np.isin(np.arange(len(sites)), matrix.site), total / largest, np.nan), of_sites, of_event, panels


def _of_the_onset(observation: Observation, settings: Settings) -> Split:
    matrix = onset_matrix(observation)
    parts, sites, seconds = (
        split(matrix.values, None, settings.solver, _TOLERANCE),
        observation.site[matrix.rows],
        matrix.seconds,
    )
    peaks = np.abs(parts.sparse).max(axis=1)
    # A mended row may come a close second, but never wins.
    peaks[matrix.mended] = np.minimum(peaks[matrix.mended], 0.9 * peaks[~matrix.mended].max(initial=0))
    if peaks.max() < _NEGLIGIBLE:
        raise NotApplicable("RPCA's sparse part is zero")
    score = np.full(len(observation.sites), np.nan)
    np.fmax.at(score, sites, peaks)
    (score,) = share_of_largest(score)
    labels = [
        f"{observation.sites[site]} {kind}" for site, kind in zip(sites, observation.kind[matrix.rows], strict=True)
    ]
    panels = rpca_panels(parts.low_rank, parts.sparse, labels, peaks, float(seconds[0]), float(seconds[1] - seconds[0]))
    # Only a build-up from rest tells RPCA more than the amplitudes do.
    return score, {"sparse at the onset": np.nan_to_num(score)} if starts_from_rest(observation) else {}, {}, panels
