"""The answers worth weighing, each with its features: a source at a site, or beyond one of its terminals."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fo_pipeline.location.evidence.scores import SiteScores, ratio_in_decades, relative
from fo_pipeline.location.observation import Observation

MOST_ANSWERS, _MOST_TERMINALS = 36, 14
AT_THE_SITE = -1
_LINEAR_PU, _LINEAR_RAD = 0.1, 0.25
_TELLING = (
    *("angle", "magnitude", "departure", "narrow departure", "site departure", "net surprise", "supply made"),
    *(
        "first magnitude",
        "first angle",
        "early magnitude",
        "supply in",
        "branch surprise",
        "branch departure",
        "first power in",
    ),
)


@dataclass(frozen=True, eq=False)
class Shortlist:
    """Arrays have one entry for each answer."""

    site: np.ndarray
    terminal: np.ndarray  # into `Observation.powers`, or AT_THE_SITE
    features: dict[str, np.ndarray]
    of_event: dict[str, float]
    nearness: np.ndarray  # of each pair of their sites: 1 for the same one, 0 for far apart
    situation: str

    @property
    def has_only_magnitudes(self) -> bool:
        return not any(self.of_event[f"has {name}"] for name in ("angles", "currents", "powers"))


def shortlist(observation: Observation, evidence: Collection[SiteScores]) -> Shortlist:
    powers, (of_sites, of_event) = observation.powers, _setting(observation)
    of_terminals: dict[str, np.ndarray] = {}
    for scores in [scores for scores in evidence if scores.is_decisive] or evidence:
        of_sites, of_terminals, of_event = (
            of_sites | scores.of_sites,
            of_terminals | scores.of_terminals,
            of_event | scores.of_event,
        )
    edge = np.flatnonzero(powers.at_edge)
    terminals = edge[_most_telling({name: values[edge] for name, values in of_terminals.items()}, _MOST_TERMINALS)]
    sites = _most_telling(of_sites, MOST_ANSWERS - terminals.size)
    site = np.r_[sites, powers.site[terminals]]
    features = {name: values[site] for name, values in of_sites.items()}
    features |= {name: np.r_[np.zeros(sites.size), values[terminals]] for name, values in of_terminals.items()}
    features["is beyond"] = np.r_[np.zeros(sites.size), np.ones(terminals.size)]
    history = (
        "from rest" if "first clarity" in of_event else "baseline" if "ambient lines" in of_event else "no baseline"
    )
    measured = [name for name in ("magnitudes", "angles", "currents", "powers") if of_event[f"has {name}"]]
    if _is_far_from_linear(observation):
        history += ", far from linear"
    terminal = np.r_[np.full(sites.size, AT_THE_SITE), terminals]
    return Shortlist(site, terminal, features, of_event, _nearness(observation, site), ", ".join([*measured, history]))


def _setting(observation: Observation) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """What was measured, and how clearly."""
    magnitude, angle = (
        np.abs(observation.by_site("vm", observation.trusted)),
        np.abs(observation.angle_by_site(observation.trusted)),
    )
    has_angle, kinds = np.isfinite(angle), set(observation.kind.tolist())
    magnitude, angle = np.nan_to_num(magnitude), np.nan_to_num(angle)
    both = bool(magnitude.any() and angle.any())
    of_sites = {
        "angle": relative(angle**2),
        "angle share": angle / (angle.max() + 1e-300),
        "magnitude over angle": ratio_in_decades(magnitude, angle, 2) * (both & has_angle),
    }
    of_event = {
        "has magnitudes": "vm" in kinds,
        "has angles": has_angle.any(),
        "has currents": "im" in kinds,
        "has powers": bool(kinds & {"p", "q"}),
        "has both powers": {"p", "q"} <= kinds,
        "frequency": np.log10(np.clip(observation.frequency_hz, 0.04, 10)),
        "sites": np.log10(min(len(observation.sites), 120)) - 1,
        "clarity": ratio_in_decades(observation.snr.max(), 1, 6),
        "share affected": observation.affected.mean(),
        "length": np.log10(np.clip(observation.steady_s, 15, 300) / 100),
        "switched": observation.switched,
        "miswired": np.sqrt(len(observation.wiring) / len(observation.terminals)),
        "largest magnitude over angle": ratio_in_decades(magnitude.max(), angle.max(), 2) * both,
    }
    return of_sites, {name: float(value) for name, value in of_event.items()}


def _is_far_from_linear(observation: Observation) -> bool:
    """The fit knows only linear grids."""
    magnitudes, angles = observation.phasor[observation.kind == "vm"], observation.angle_by_site(observation.phasor)
    angles = angles[np.isfinite(angles)]
    across = np.abs(angles - angles.sum() / max(angles.size, 1))
    return bool(np.abs(magnitudes).max(initial=0) > _LINEAR_PU or across.max(initial=0) > _LINEAR_RAD)


def _most_telling(features: dict[str, np.ndarray], count: int) -> np.ndarray:
    """Each telling feature names its best in turn."""
    orders = [np.argsort(-features[name], kind="stable") for name in _TELLING if name in features]
    return np.array(list(dict.fromkeys(np.array(orders, int).T.ravel().tolist()))[:count], int)


def _nearness(observation: Observation, site: np.ndarray) -> np.ndarray:
    """Sites that are electrically close move alike, in the event and in ambient data."""
    distance = np.zeros((site.size, site.size))
    kinds = [kind for kind in ("vm", "va", "freq") if np.any(observation.kind == kind)][:2]
    for rows in (observation.row_by_site(kind)[site] for kind in kinds):
        motion = np.nan_to_num(np.c_[observation.phasor[rows], observation.ambient[rows, :24]]) * (rows >= 0)[:, None]
        motion -= motion.mean(axis=0)
        motion /= np.linalg.norm(motion, axis=0) + 1e-300
        gram = (motion @ motion.conj().T).real
        size = np.diag(gram)
        distance += (size[:, None] + size - 2 * gram) / (2 * size.mean() + 1e-300) / len(kinds)
    return np.where(site[:, None] == site, 1, np.clip(-np.log10(np.maximum(distance, 1e-9)) / 2, 0, 0.9))
