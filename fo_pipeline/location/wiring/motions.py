"""How a stretch of data moves: the few slow motions that its powers share, and each channel's part in them."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from fo_pipeline.location.terminal_powers import ObservedTerminal
from fo_pipeline.location.wiring.currents import Motions
from fo_pipeline.signals.filters import decimated
from fo_pipeline.signals.traces import VOLTAGE_KINDS, TerminalTraces, Trace

SLOW_RATE = 2.0  # loads and the inter-area modes move a grid most below 1 Hz, where PMUs' lags hardly matter
_MOTIONS = 8  # with fewer, sound lines fitted a wrong phase by chance in `python -m studies.wiring --seed 1`
_MOST_WEIGHT = 10.0  # of an oscillation over the usual motion
_LEAST_SEEN = 0.35
_ANGLE_SAMPLES = 15


class SlowChannels:
    """Feed it each terminal. A row holds the steps of one channel at about `SLOW_RATE`; a site has one voltage."""

    def __init__(self, rate: float) -> None:
        self._factor = max(1, int(rate / SLOW_RATE))
        self.rate = rate / self._factor
        self.sites: list[str] = []
        self.terminals: list[ObservedTerminal] = []
        self.steps: list[np.ndarray] = []
        self.seen: list[np.ndarray] = []  # false where a step only bridges a gap
        self._noise: list[float] = []
        self._voltage_rows: dict[tuple[str, str], int] = {}
        self._angles: dict[str, np.ndarray] = {}

    def add(self, terminal: TerminalTraces) -> None:
        rows, site = {}, terminal.site
        for kind in ("vm", "va" if "va" in terminal.channels else "freq", "p", "q"):
            if (channel := terminal.channels.get(kind)) is None:
                continue
            if (site, kind) in self._voltage_rows:
                rows[kind] = self._voltage_rows[site, kind]
            elif (seen := _seen(channel, self._factor)).sum() >= _LEAST_SEEN * seen.size:
                rows[kind] = len(self.steps)
                self.steps.append(decimated(channel.steps, self._factor))
                self.seen.append(seen)
                self._noise.append(_noise(channel))
                if kind in VOLTAGE_KINDS:
                    self._voltage_rows[site, kind] = rows[kind]
                if kind == "va":
                    self._angles[site] = angle_samples(terminal, slice(0, terminal.time.size))
        if rows:
            if site not in self.sites:
                self.sites.append(site)
            self.terminals.append(ObservedTerminal(terminal.name, self.sites.index(site), terminal.toward, rows))

    def row_by_site(self, kind: str, without: Collection[str] = ()) -> np.ndarray:
        """-1 where a site has no such channel."""
        return np.array([-1 if site in without else self._voltage_rows.get((site, kind), -1) for site in self.sites])

    def motions(self, metered: list[ObservedTerminal], late_sites: Collection[str]) -> Motions:
        """The main components of these terminals' powers hold far less noise than single frames do."""
        seen, steps = np.array(self.seen, float), np.array(self.steps, float)
        steps = seen * (steps - (seen * steps).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True))
        rows = [one.rows[kind] for one in metered for kind in ("p", "q")]
        powers = steps[rows] / np.array(self._noise)[rows, None]
        # A fault or a switching is large and follows no line's equations, so no moment counts for more than most do.
        size = np.linalg.norm(powers, axis=0) + 1e-300
        weight = np.minimum(1, np.quantile(size, 0.9) / size)
        powers *= weight
        courses = np.linalg.eigh(powers @ powers.T)[1][:, -_MOTIONS:].T @ powers
        strength = np.linalg.norm(courses, axis=1) + 1e-300
        courses /= strength[:, None]
        # Each channel is fitted over the time that it has.
        products = (courses[:, None] * courses).reshape(-1, courses.shape[1])
        gram = (seen @ products.T).reshape(-1, len(courses), len(courses)) + 1e-6 * np.eye(len(courses))
        changes = np.linalg.solve(gram, (steps @ (courses * weight).T)[..., None])[..., 0]
        changes *= np.minimum(1, _MOST_WEIGHT * np.median(strength) / strength)
        vm, va = (self.row_by_site(kind, late_sites) for kind in ("vm", "va"))
        return Motions(self.sites, steady_angles(self.sites, self._angles), changes, vm, va)


def angle_samples(terminal: TerminalTraces, frames: slice) -> np.ndarray:
    """As unit phasors, and 0 where there is none."""
    angle = terminal.screened["va"]
    values = angle.values[
        frames.start + np.arange(_ANGLE_SAMPLES) * (frames.stop - 1 - frames.start) // (_ANGLE_SAMPLES - 1)
    ]
    return np.where(np.isnan(values), 0, np.exp(2j * np.pi / angle.period * values))


def steady_angles(sites: Iterable[str], samples: dict[str, np.ndarray]) -> np.ndarray:
    """Of each site, against the most complete one. NaN where it has none."""
    rows = np.array([samples.get(site, np.zeros(_ANGLE_SAMPLES)) for site in sites]).reshape(-1, _ANGLE_SAMPLES)
    mean = rows @ max(rows, key=np.count_nonzero, default=np.zeros(_ANGLE_SAMPLES)).conj()
    return np.where(mean == 0, np.nan, np.angle(mean))


def _seen(channel: Trace, factor: int) -> np.ndarray:
    seen = np.ones(-(-channel.steps.size // factor), bool)
    for first, stop in channel.gaps[channel.gaps[:, 1] - channel.gaps[:, 0] > factor / 2].tolist():
        seen[first // factor : stop // factor + 2] = False
    return seen


def _noise(channel: Trace) -> float:
    bends = np.abs(channel.steps[1::7] - channel.steps[:-1:7])
    return float(bends.sum() / max(np.count_nonzero(bends), 1)) + 1e-30
