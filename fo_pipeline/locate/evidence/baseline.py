"""Departure from the ambient baseline: away from the source, channels relate as they did before the event.

With C the covariance of the ambient phasors, K its inverse, y the event's phasors and z = K y, a group of channels j
departs by z_j^H inv(K_jj) z_j: how badly the other channels predict it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, decades, share_of_largest
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import hann

LEAST_SNAPSHOTS = 9  # they overlap, so three count as one
FULL_SNAPSHOTS = 90

_HISS_RIDGE = 0.3
_AMBIENT_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class _Channels:
    snapshots: np.ndarray
    phasor: np.ndarray
    hiss: np.ndarray

    def __getitem__(self, rows: np.ndarray | list[int]) -> _Channels:
        return _Channels(self.snapshots[rows], self.phasor[rows], self.hiss[rows])

    def summed(self, groups: list[list[int]]) -> _Channels:
        return _Channels(*(np.array([part[rows].sum(axis=0) for rows in groups]) for part in vars(self).values()))


class _Model:
    """K = inv(B B^H + I) in scaled channels, kept as I - W W^H so that thousands of channels cost little."""

    def __init__(self, channels: _Channels) -> None:
        count = channels.snapshots.shape[1]
        ambient = np.mean(np.abs(channels.snapshots) ** 2, axis=1)
        self.scale = np.sqrt(_HISS_RIDGE * channels.hiss + _AMBIENT_RIDGE * (FULL_SNAPSHOTS / count) * ambient)
        scaled = channels.snapshots / (self.scale[:, None] * np.sqrt(count))
        if len(scaled) <= count:
            power, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
            self._w = vectors * np.sqrt(np.maximum(power, 0) / (1 + np.maximum(power, 0)))
        else:
            power, vectors = np.linalg.eigh(scaled.conj().T @ scaled)
            self._w = scaled @ vectors / np.sqrt(1 + np.maximum(power, 0))
        self.y = channels.phasor / self.scale
        self.z = self.times_k(self.y)

    def times_k(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(y - self._w @ (self._w.conj().T @ y))

    def misfit(self, rows: list[int], z: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """How badly the other channels predict these, and by how much in each, scaled."""
        own, z = self._w[rows], (self.z if z is None else z)[rows]
        residual = np.linalg.solve((1 + 1e-12) * np.eye(len(rows)) - own @ own.conj().T, z)
        return float((z.conj() @ residual).real), residual


def weigh(observation: Observation, settings: Settings) -> Opinion:
    count = observation.baseline.shape[1]
    usable = np.isfinite(observation.baseline).all(axis=1)
    if count < LEAST_SNAPSHOTS or not usable.any():
        raise CannotSpeak("too little usable data precede the onset")
    sites = len(observation.sites)
    rows: list[dict[str, list[int]]] = [{} for _ in range(sites)]
    for row in np.flatnonzero(usable).tolist():
        rows[observation.site[row]].setdefault(str(observation.kind[row]), []).append(row)
    for site in rows:
        if "va" in site:
            site.pop("freq", None)
    if sum(map(bool, rows)) < 2:
        raise CannotSpeak("fewer than two sites have usable data before the onset")
    wide = _narrowed(observation, 250)
    narrow = _narrowed(observation, 40)
    features = {}

    def across(kinds, tag, wide=wide):
        groups = [(s, k, r) for s, site in enumerate(rows) for k, r in site.items() if k in kinds]
        if not groups:
            return np.zeros(sites)
        model = _Model(wide.summed([r for _, _, r in groups]))
        members = [[] for _ in range(sites)]
        for i, (s, _, _) in enumerate(groups):
            members[s].append(i)
        score, size = np.full(sites, np.nan), {k: np.zeros(sites) for k in ("vm", "va", "p", "q", "freq", "im")}
        residuals = {}
        for s, m in enumerate(members):
            if m:
                score[s], residuals[s] = model.misfit(m)
                for i, r in zip(m, residuals[s]):
                    size[groups[i][1]][s] = (
                        abs(r) * model.scale[i] / (len(groups[i][2]) if groups[i][1][0] in "vf" else 1)
                    )
        (share,) = share_of_largest(score)
        features[f"{tag}_share"] = np.nan_to_num(share)
        features[f"{tag}_log"] = decades(share, 2)
        features[f"{tag}_size"] = share_of_largest(
            np.hypot(size["vm"], size["va"] + size["freq"] / observation.frequency_hz)
        )[0]
        features[f"{tag}_explained"] = np.nan_to_num(score) / (model.y.conj() @ model.z).real
        if tag not in ("volt", "net"):
            return share
        best = int(np.nanargmax(score))
        y = model.y.copy()
        y[members[best]] -= residuals[best]
        z = model.times_k(y)
        second = np.array([model.misfit(m, z)[0] if m else 0 for m in members]) / score[best]
        second[best] = 1
        features[f"{tag}_second"] = np.minimum(second, 1)
        return share

    share = across(("vm", "va", "freq"), "volt")
    if any("p" in site or "q" in site or "im" in site for site in rows):
        share = across(("vm", "va", "freq", "p", "q", "im"), "net")
    more = lambda c: _Channels(np.c_[c.snapshots, 0.3 * observation.aftermath], c.phasor, c.hiss)
    across(("vm", "va", "freq", "p", "q", "im"), "tail", more(wide))
    across(("vm", "va", "freq", "p", "q", "im"), "narrow", narrow)
    across(("vm", "va", "freq", "p", "q", "im"), "wide", _narrowed(observation, 5000))
    own = np.zeros(sites)
    at, edge, at_size, edge_size = (np.zeros(sites) for _ in range(4))
    monitored = set(observation.sites)
    for s, site in enumerate(rows):
        volts = [site[k] for k in ("vm", "va", "freq") if k in site]
        if not volts:
            continue
        model = _Model(narrow.summed(volts))
        own[s] = (model.y.conj() @ model.z).real

        def local(flows):
            model = _Model(narrow.summed(flows + volts))
            m, r = model.misfit(list(range(len(flows))))
            return m, np.linalg.norm(r * model.scale[: len(flows)])

        if flows := [site[k] for k in ("p", "q") if k in site]:
            at[s], at_size[s] = local(flows)
            for place in observation.places:
                if place.site == s and place.toward not in monitored:
                    f = [[place.rows[k]] for k in ("p", "q") if k in place.rows and usable[place.rows[k]]]
                    if f and f != flows:
                        edge[s], edge_size[s] = np.maximum((edge[s], edge_size[s]), local(f))
    features["own_share"] = share_of_largest(own)[0]
    features["own_log"] = decades(features["own_share"], 2)
    for tag, pair in (("law", (at, edge)), ("lawsize", (at_size**2, edge_size**2))):
        a, e = share_of_largest(*pair)
        features |= {f"{tag}_at": a, f"{tag}_edge": e, f"{tag}_at_log": decades(a, 2), f"{tag}_edge_log": decades(e, 2)}
        features |= {f"{tag}_any": np.maximum(a, e), f"{tag}_any_log": decades(np.maximum(a, e), 2)}
        features[f"{tag}_at_only"] = decades(share_of_largest(pair[0])[0], 2)
    if at.any():
        keep = [r for site in rows for rs in site.values() for r in rs]
        model = _Model(wide[keep])
        where = observation.site[keep]
        score = np.array(
            [model.misfit(np.flatnonzero(where == s).tolist())[0] if (where == s).any() else 0 for s in range(sites)]
        )
        features["all_share"] = share_of_largest(score)[0]
        model = _Model(more(wide)[keep])
        score = np.array(
            [model.misfit(np.flatnonzero(where == s).tolist())[0] if (where == s).any() else 0 for s in range(sites)]
        )
        features["alltail_log"] = decades(share_of_largest(score)[0], 2)
        features["all_log"] = decades(features["all_share"], 2)
    return Opinion(
        score=share,
        note=lambda site, rank: "departs most from its ambient baseline" if rank == 1 else f"baseline rank {rank}",
        features=features,
    )


def _narrowed(observation: Observation, wanted: int) -> _Channels:
    """Channels relate differently at each frequency, so narrow the band as far as the baseline's length allows."""
    snapshots = np.nan_to_num(observation.baseline)
    length = int(np.clip(3 * snapshots.shape[1] / wanted, 1, 15)) | 1
    if length > 1:
        taper = hann(length)
        snapshots = (sliding_window_view(snapshots, length, axis=1) @ taper)[:, :: max(1, length // 3)]
        snapshots = snapshots / np.sqrt(min(1.0, 1.7 * float(taper @ taper)))
    return _Channels(snapshots, observation.phasor, observation.hiss)
