"""Channels as the outputs of one linear system, and their principal components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.compiled import kernel
from fo_pipeline.natural_modes.channels import ModeChannel

HIGH_PASS_HZ = 0.02  # far below the slowest mode: the model must fit the filter too, or reads the damping high
_WEAKEST_COMPONENT = 1e-9  # of the strongest's variance; below it lies rounding error


@dataclass(frozen=True, eq=False)
class Outputs:
    """Deviations at the working rate, one row a channel. The first rows, one for each of `sites`, share a unit."""

    values: np.ndarray
    present: np.ndarray  # for each frame: most channels have data
    sites: tuple[str, ...]
    rate: float

    def part(self, first: int, stop: int) -> Outputs:
        return Outputs(self.values[:, first:stop], self.present[first:stop], self.sites, self.rate)

    def components(self, used: np.ndarray, count: int) -> np.ndarray:
        """The strongest principal components over the frames `used`, as (frame, component), of unit variance.

        They are chosen on the steps, where the swings outweigh the slow wander of the loads.
        """
        steps = np.diff(self.values)[:, used[1:] & used[:-1]]
        covariance = (steps @ steps.T).astype(float)
        size = np.sqrt(np.diag(covariance))
        scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        variances, directions = np.linalg.eigh(covariance * np.outer(scale, scale))
        strongest = np.flatnonzero(variances > _WEAKEST_COMPONENT * variances[-1])[::-1][:count]
        components = self.values.T @ (directions[:, strongest] * scale[:, None]).astype(np.float32)
        chosen = components[used]
        return (components - chosen.mean(axis=0)) / chosen.std(axis=0)


def outputs_of(kinds: list[list[ModeChannel]], rate: float, first: int, stop: int) -> Outputs | None:
    """Frames [first, stop), or None if no channel moves in them."""
    rows: list[np.ndarray] = []
    presence: list[np.ndarray] = []
    sites: tuple[str, ...] = ()
    with_angle: set[str] = set()
    for channels in kinds:
        kind = channels[0].kind
        steps = np.stack([channel.steps[first:stop] for channel in channels])
        present = np.ones(steps.shape, bool)
        for row, channel in zip(present, channels, strict=True):
            for gap_first, gap_stop in np.maximum(channel.gaps - first, 0):
                row[gap_first:gap_stop] = False
        # A site's frequency tells nothing that its angle does not.
        is_new = [kind != "freq" or channel.site not in with_angle for channel in channels]
        live = np.flatnonzero(np.any(steps, axis=1, where=present) & is_new)
        if not live.size:
            continue
        steps, present = steps[live], present[live]
        sites = sites or tuple(channels[row].site for row in live)
        presence.append(present)
        if kind == "va":
            with_angle = set(sites)
        rows += _of_angles(steps, present) if kind == "va" else [_centred(steps, present)]
    if not rows:
        return None
    # Summing the steps again makes the PMUs' noise white, so that no state of the model is spent on it.
    values = np.concatenate(rows)
    _sum_with_leak(values, np.float32(np.exp(-2 * np.pi * HIGH_PASS_HZ / rate)))
    return Outputs(values, np.concatenate(presence).mean(axis=0) > 0.5, sites, rate)


@kernel
def _sum_with_leak(values: np.ndarray, kept: np.float32) -> None:
    """In place. SciPy's filters take a second to import, in every worker."""
    for row in range(values.shape[0]):
        for i in range(values.shape[1] - 1):
            values[row, i + 1] += kept * values[row, i]


def _centred(steps: np.ndarray, present: np.ndarray) -> np.ndarray:
    mean = (steps * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    return (steps - mean.astype(np.float32)[:, None]) * present


def _of_angles(steps: np.ndarray, present: np.ndarray) -> list[np.ndarray]:
    """Each angle against the mean, and the frequency of the mean.

    A mode in which all the sites swing together, against the rest of the grid, shows only in the frequency.
    """
    mean, known = _mean_step(steps, present), np.array(present.any(axis=0), ndmin=2)
    known[:, 1:] &= known[:, :-1].copy()
    frequency = _centred(np.diff(mean, prepend=mean[0])[None], known)
    return [_centred(steps - mean, present), frequency] if len(steps) > 1 else [frequency]


def _mean_step(steps: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Of the angles that are present, among which a noisy PMU has little weight."""
    counted = present.astype(np.float32)
    kept = steps * counted

    def mean(weights: np.ndarray) -> np.ndarray:
        return weights @ kept / np.maximum(weights @ counted, np.float32(1e-20))

    plain = mean(np.ones(len(steps), np.float32))
    differences = kept - plain * counted
    spread = np.einsum("ct,ct->c", differences, differences)
    usual = 4 * np.median(spread)
    return mean(usual / np.maximum(spread, usual)) if spread.max() > usual > 0 else plain
