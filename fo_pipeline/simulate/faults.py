"""What a historian does to good data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

FaultKind = Literal["gap", "zeros", "frozen", "spike"]
SPIKE_FACTOR = 1.4


@dataclass(frozen=True)
class Fault:
    """A fault in all that one site reports. It lasts at least a frame."""

    kind: FaultKind
    site: str
    start_s: float
    duration_s: float = 0.0


def draw_faults(sites: Sequence[str], duration_s: float, *, seed: int = 0, spare: Sequence[str] = ()) -> list[Fault]:
    """A short dropout and a spike every two minutes or so, and one PMU, not among `spare`, frozen for minutes."""
    rng = np.random.default_rng(seed)

    def draw(kind: FaultKind, longest_s: float, among: Sequence[str] = sites) -> Fault:
        return Fault(kind, str(rng.choice(among)), rng.uniform(0, duration_s), longest_s * rng.uniform(0.02, 1))

    kinds: list[FaultKind] = ["gap", "zeros", "gap"]
    count = max(len(kinds), round(duration_s / 120))
    faults = [draw(kinds[number % len(kinds)], 5) for number in range(count)] + [draw("spike", 0) for _ in range(count)]
    freezable = [site for site in sites if site not in spare]
    return [*faults, draw("frozen", 600, freezable)] if freezable else faults


class Historian:
    """Applies faults to consecutive blocks of readings, in place."""

    def __init__(self, faults: Sequence[Fault], site_of_terminal: Sequence[str], rate: float) -> None:
        self._faults, self._sites, self._rate = faults, np.array(site_of_terminal), rate
        self._held: dict[tuple[Fault, str], np.ndarray] = {}

    def spoil(self, readings: Mapping[str, np.ndarray], first_frame: int) -> None:
        for fault in self._faults:
            start = round(fault.start_s * self._rate) - first_frame
            stop = start + max(1, round(fault.duration_s * self._rate))
            if stop > 0 and start < readings["vm"].shape[1]:
                where = (self._sites == fault.site, slice(max(start, 0), stop))
                for name, values in readings.items():
                    values[where] = self._reported(fault, name, values[where])

    def _reported(self, fault: Fault, variable: str, true: np.ndarray) -> np.ndarray | float:
        if fault.kind == "frozen":
            return self._held.setdefault((fault, variable), true[:, :1])
        if fault.kind == "spike":
            return true * SPIKE_FACTOR
        return {"gap": np.nan, "zeros": 0.0}[fault.kind]
