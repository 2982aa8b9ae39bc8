"""How much of the data can be scanned, and why the rest cannot. Missing data must never pass for a quiet grid."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fo_pipeline.errors import InputError
from fo_pipeline.measurements import Measurements
from fo_pipeline.quality.circuits import CIRCUIT_FAULTS
from fo_pipeline.quality.levels import SiteVoltage, site_voltages
from fo_pipeline.quality.screen import RawTerminal, raw_terminals
from fo_pipeline.times import duration

log = logging.getLogger(__name__)

# Why a frame is lost: how to say it, and what to do about it.
_LOSSES = {
    "absent": ("absent or zero", "Export a time in which the PMUs were reporting."),
    "flagged": (
        "flagged by the status word",
        'If the flags are known to be wrong, give the status column `variable = "ignore"` in a --mapping file.',
    ),
    "flat": ("flat", "Export channels that are connected to the grid."),
    "frozen": ("frozen", "Export the raw frames, with no compression or filling by the historian."),
    "implausible": ("implausible", "Check the channels and their units with `fo-pipeline inspect`."),
    "scattered": ("in pieces too short to scan", "Export a time with fewer gaps."),
    "out of service": ("from circuits that are out of service", "Export circuits that are energised."),
    "voltage and current swapped": (
        "with voltage and current swapped",
        "Give those columns their true `variable` and `unit` in a --mapping file.",
    ),
}
LOSSES = tuple(_LOSSES)

_WINDOW_S, _LEAST_COVER = 30, 0.7  # the scan's shortest window, and how much of one it needs
_WORTH_A_WARNING = 0.01
_PIECE, _TERMINALS_PER_READ = duration(3600), 50


@dataclass(frozen=True, eq=False)
class Usability:
    """A terminal's frame is usable if any of its channels is. Those of successive ranges add up."""

    frames: int  # of each terminal
    lost: np.ndarray  # frames, by terminal and by LOSSES

    @classmethod
    def absent(cls, terminals: int, frames: int) -> Usability:
        lost = np.zeros((terminals, len(LOSSES)), np.int64)
        lost[:, LOSSES.index("absent")] = frames
        return cls(frames, lost)

    def __add__(self, later: Usability) -> Usability:
        return Usability(self.frames + later.frames, self.lost + later.lost)

    @property
    def by_terminal(self) -> np.ndarray:
        """The usable share of each terminal's frames."""
        return 1 - self.lost.sum(axis=1) / self.frames

    @property
    def share(self) -> float:
        return float(self.by_terminal.mean())

    @property
    def losses(self) -> dict[str, float]:
        """The share of all frames that is lost for each cause, largest first."""
        shares = zip(LOSSES, (self.lost.mean(axis=0) / self.frames).tolist(), strict=True)
        return {cause: share for cause, share in sorted(shares, key=lambda pair: -pair[1]) if share}

    def __str__(self) -> str:
        causes = ", ".join(f"{_percent(share)} {_LOSSES[cause][0]}" for cause, share in self.losses.items())
        return f"{_percent(self.share)} of the frames are usable" + (f" ({causes})" if causes else "")


def require_usable(measurements: Measurements, bridge_s: float) -> None:
    """Refuse measurements of which nothing can be scanned, and log how much can."""
    usability = usability_between(measurements, measurements.start, measurements.end, bridge_s)
    if not usability.share:
        remedy = _LOSSES[next(iter(usability.losses))][1]
        raise InputError("the recording", f"nothing can be scanned: {usability}", remedy)
    if usability.share < 1 - _WORTH_A_WARNING:
        log.warning("%s; an oscillation in the rest would not be seen", usability)
    else:
        log.info("%s", usability)


def usability_between(
    measurements: Measurements, start: np.datetime64, end: np.datetime64, bridge_s: float
) -> Usability:
    """Over [start, end), which lies within the measurements. Holds about an hour of a few terminals at a time."""
    pieces = max(1, round((end - start) / _PIECE))
    edges = [*(start + (end - start) // pieces * piece for piece in range(pieces)), end]
    count = len(measurements.terminals)
    total = Usability.absent(count, 0)
    for piece in range(pieces):
        rows = (slice(first, first + _TERMINALS_PER_READ) for first in range(0, count, _TERMINALS_PER_READ))
        recordings = (measurements.read(edges[piece], edges[piece + 1], terminals=some) for some in rows)
        site_voltage = site_voltages(measurements, edges[piece], edges[piece + 1])
        parts = [usability_of(recording, measurements.rate, bridge_s, site_voltage) for recording in recordings]
        total += Usability(parts[0].frames, np.concatenate([part.lost for part in parts]))
    return total


def usability_of(
    recording: xr.Dataset, rate: float, bridge_s: float, site_voltage: SiteVoltage | None = None
) -> Usability:
    """Of a recording in memory. Gaps of up to `bridge_s` do not part the frames around them."""
    lost = np.zeros((recording.sizes["terminal"], len(LOSSES)), np.int64)
    for row, terminal in enumerate(raw_terminals(recording, rate, site_voltage)):
        unusable = np.ones(recording.sizes["time"], bool)
        for name, (raw, _) in terminal.channels.items():
            if unusable.any() and _varies(raw):
                unusable &= np.isnan(terminal.screened(name, rate).values)
        if unusable.any():
            counts = _causes(terminal, unusable) | {"scattered": _scattered(unusable, rate, bridge_s)}
            lost[row] = [counts[cause] for cause in LOSSES]
    return Usability(recording.sizes["time"], lost)


def _varies(raw: np.ndarray) -> bool:
    return bool(np.fmax.reduce(raw) > np.fmin.reduce(raw))


def _causes(terminal: RawTerminal, unusable: np.ndarray) -> dict[str, int]:
    """Each unusable frame counts under the first cause that holds for it."""
    channels = [raw for raw, _ in terminal.channels.values()]
    present, flagged, repeated = (np.zeros(len(unusable), bool) for _ in range(3))
    for raw in channels:
        present |= ~np.isnan(raw) & (raw != 0)
        repeated[1:] |= (raw[1:] == raw[:-1]) & (raw[1:] != 0)
    if terminal.rejected is not None:
        flagged[terminal.rejected] = True
    unsound = {str(fault): np.zeros(len(unusable), bool) for fault in CIRCUIT_FAULTS}
    for first, stop, fault in terminal.unsound:
        unsound[fault][first:stop] = True
    flat = np.full(len(unusable), not any(map(_varies, channels)))
    holds = {"flagged": flagged, "absent": ~present, **unsound, "flat": flat, "frozen": repeated}
    counts, left = {}, unusable
    for cause, frames in holds.items():
        counts[cause], left = int(np.count_nonzero(left & frames)), left & ~frames
    return counts | {"implausible": int(np.count_nonzero(left))}


def _scattered(unusable: np.ndarray, rate: float, bridge_s: float) -> int:
    """Good frames that lie in no window which is whole enough to be searched."""
    size = len(unusable)
    gaps = np.flatnonzero(np.diff(unusable, prepend=False, append=False)).reshape(-1, 2)
    masked = np.cumsum(_covered(gaps[gaps[:, 1] - gaps[:, 0] > bridge_s * rate], size), dtype=np.int64)
    masked, length = np.concatenate([[0], masked]), min(round(_WINDOW_S * rate), size)
    firsts = np.append(np.arange(0, size - length, max(1, length // 2)), size - length)
    firsts = firsts[masked[firsts + length] - masked[firsts] <= (1 - _LEAST_COVER) * length]
    return int(np.count_nonzero(~unusable & ~_covered(np.column_stack([firsts, firsts + length]), size)))


def _covered(ranges: np.ndarray, size: int) -> np.ndarray:
    """Which frames lie in any of the rows of (first, stop)."""
    opened, closed = (np.bincount(edges, minlength=size + 1) for edges in ranges.T)
    return np.cumsum(opened - closed)[:-1] > 0


def _percent(share: float) -> str:
    """Never rounded to all or nothing."""
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"
