"""The matrix for RPCA on field data: snapshots of ambient phasors, and the event's phasors beside them.

A steady oscillation alone has rank 1 in phasors, source included. Beside ambient data, the low-rank part takes all that
the grid also does by itself, and leaves in the sparse part what only the source does. The sizes below gave the most
right first sites in drawn events; `python -m studies.evidence` scores them on others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.location.evidence.ambient import Channels, ChannelsByRow
from fo_pipeline.location.evidence.scores import NotApplicable
from fo_pipeline.location.observation import Observation

EVENT_COLUMNS = 4  # so many copies of the event outweigh a snapshot, but not the ambient data
MEMBERS = ("vm", "va", "p", "q")

_SNAPSHOTS = 32  # twice as many gain about 2 in 100, at twice the cost
_AMBIENT_WEIGHT = 3.0  # in a row's scale, beside its noise; only a very noisy channel is scaled down
_LEAST_ANGLES = 3  # of which the mean is taken out


@dataclass(frozen=True, eq=False)
class AmbientMatrix:
    """A row for each site's |V|, angle, and net P and Q. The event's columns come last."""

    values: np.ndarray
    site: np.ndarray
    member: np.ndarray  # into MEMBERS
    event_variance: np.ndarray  # of a row's entries in the event's columns, from its meter's own noise


def ambient_matrix(observation: Observation) -> AmbientMatrix:
    pick = ChannelsByRow(observation)
    channels, scatter = (_of_sites(one).nearest(_SNAPSHOTS) for one in (pick, pick.with_own_variances()))
    is_measured, phasor = channels.noise_floor > 0, channels.phasor.copy()
    if np.count_nonzero(is_measured.any(axis=1)) < 2 or not phasor.any():
        raise NotApplicable("fewer than two sites have usable ambient data")
    # A burst or a gap is spread over all spectral lines, but is sparse in time.
    count = min(_SNAPSHOTS, observation.ambient.shape[1])
    snapshots = np.fft.ifft(channels.lines[..., np.argsort(observation.ambient_offset_hz[:count])], norm="ortho")
    if (angles := is_measured[:, 1]).sum() >= _LEAST_ANGLES:  # what they share is large, and says nothing of the place
        snapshots[angles, 1] -= snapshots[angles, 1].mean(axis=0)
        phasor[angles, 1] -= phasor[angles, 1].mean()

    site, member = np.nonzero(is_measured)
    power = np.median(np.abs(snapshots[is_measured]) ** 2, axis=1)
    usual = {kind: np.median(power[member == kind]) for kind in set(member.tolist())}
    scale = np.sqrt(
        channels.noise_floor[is_measured] + _AMBIENT_WEIGHT * np.array([usual[kind] for kind in member.tolist()])
    )
    ambient, event = snapshots[is_measured] / scale[:, None], phasor[is_measured] / scale
    # No column is longer than the median one, so that neither a disturbance nor the event rules the low-rank part.
    lengths = np.linalg.norm(ambient, axis=0) + 1e-300
    gain = np.median(lengths) / (np.linalg.norm(event) + 1e-300)
    values = np.c_[ambient * np.minimum(np.median(lengths) / lengths, 1), np.tile(gain * event[:, None], EVENT_COLUMNS)]
    return AmbientMatrix(values, site, member, scatter.noise_floor[is_measured] * (gain / scale) ** 2)


def _of_sites(pick: ChannelsByRow) -> Channels:
    voltages = pick.voltages()
    return voltages if (flows := pick.flows()) is None else voltages.beside(pick.net(flows))
