"""A bounded, decimated copy of the channels that show the modes best."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from fo_pipeline.signals.filters import decimated
from fo_pipeline.signals.traces import VOLTAGE_KINDS, TerminalTraces, Trace

WORKING_RATE = 6.0  # frames a second: enough for local modes
# Best kind first, each used while those before it give fewer channels than this. Swinging rotors move angles and
# active power. Voltage and reactive power show mostly the loads next door, so they are a last resort.
USED_BELOW = {"va": 6, "freq": 6, "p": 6, "im": 6, "vm": 1, "q": 1}
MOST_CHANNELS = 400  # of one kind
LONGEST_BRIDGE_S = 0.6  # a longer gap costs seconds of data around it; a line across this one still follows a slow mode


@dataclass(frozen=True, eq=False)
class ModeChannel:
    site: str
    kind: str
    steps: np.ndarray  # at the working rate, in the trace's unit
    gaps: np.ndarray  # rows of (first, stop) at the working rate
    rank: tuple[int, str]  # frames missing, and the terminal: the lowest speaks for its site


class ChannelStore:
    """What it keeps does not depend on the order in which the terminals come."""

    def __init__(self, rate: float) -> None:
        self.factor = max(1, round(rate / WORKING_RATE))
        self.rate = rate / self.factor
        self.first_time: np.datetime64 | None = None
        self._longest_bridge = LONGEST_BRIDGE_S * rate
        self._kept: dict[str, dict[tuple[int, str], ModeChannel]] = {kind: {} for kind in USED_BELOW}

    def add(self, terminal: TerminalTraces) -> None:
        self.first_time = terminal.time[0]
        count = 0
        for kind, kept in self._kept.items():
            if count >= USED_BELOW[kind]:
                kept.clear()
            elif kind in terminal.channels:
                self._offer(terminal, terminal.channels[kind])
            count += len(kept)

    def by_kind(self) -> list[list[ModeChannel]]:
        """The channels of each kind in use, best kind first."""
        return [[kept[key] for key in sorted(kept)] for kept in self._kept.values() if kept]

    def _offer(self, terminal: TerminalTraces, trace: Trace) -> None:
        kept = self._kept[trace.kind]
        name = terminal.site if trace.kind in VOLTAGE_KINDS else terminal.name
        key = (zlib.crc32(name.encode()), name)  # a hash samples a large grid evenly, whatever its names
        gaps = trace.gaps[trace.gaps[:, 1] - trace.gaps[:, 0] > self._longest_bridge]
        rank = (int(np.diff(gaps).sum()), terminal.name)
        if 2 * rank[0] > trace.steps.size or (key in kept and kept[key].rank <= rank):
            return
        if key not in kept and len(kept) == MOST_CHANNELS:
            if key > max(kept):
                return
            del kept[max(kept)]
        widened = np.maximum(gaps // self.factor + (-1, 2), 0)  # the filter smears a gap's edges
        kept[key] = ModeChannel(terminal.site, trace.kind, decimated(trace.steps, self.factor), widened, rank)
