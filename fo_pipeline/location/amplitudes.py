"""How large the oscillation is, channel by channel, and the waveforms that show it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fo_pipeline.events import ChannelAmplitude, Panel
from fo_pipeline.location.excerpts import band_passed
from fo_pipeline.location.observation import Observation
from fo_pipeline.recording import PER_UNIT
from fo_pipeline.signals.traces import KINDS

_MOST_CHANNELS = 500
_SITES_DRAWN = 6
_HEADLINE_ORDER = ("p", "q", "im", "vm", "freq", "va")
_SYMBOLS = {"p": "P", "q": "Q", "im": "I", "vm": "V"}
_DRAWN: dict[str, tuple[str, str | None, float]] = {  # title, unit if not the channel's own, and scale
    "p": ("Active power, on each site's branch with the largest amplitude", None, 1.0),
    "q": ("Reactive power, on each site's branch with the largest amplitude", None, 1.0),
    "im": ("Current, on each site's branch with the largest amplitude", None, 1.0),
    "vm": ("Voltage magnitude", "% of its level", 100.0),
    "va": ("Voltage angle", "degree", 180 / np.pi),
    "freq": ("Frequency", "mHz", 1000.0),
}


def affected_channels(observation: Observation) -> tuple[ChannelAmplitude, ...]:
    """Clearest first."""
    affected = observation.affected
    rows = [(row, terminal) for terminal in observation.terminals for row in terminal.rows.values() if affected[row]]
    rows.sort(key=lambda item: (-observation.snr[item[0]], KINDS.index(observation.kind[item[0]])))
    return tuple(
        ChannelAmplitude(
            terminal=terminal.name,
            site=observation.sites[terminal.site],
            variable=str(observation.kind[row]),
            amplitude=_amplitude(observation, row),
            unit=observation.unit[row][0],
            snr_db=float(10 * np.log10(observation.snr[row])),
        )
        for row, terminal in rows[:_MOST_CHANNELS]
    )


class Headline(NamedTuple):
    """The channel by which an event is sized."""

    amplitude: float
    unit: str
    site: str
    terminal: str
    kind: str


def largest_amplitude(observation: Observation) -> Headline:
    """Engineers size an oscillation in power, so that comes first."""
    affected = observation.affected
    kind = next(kind for kind in _HEADLINE_ORDER if (affected & (observation.kind == kind)).any())
    rows = np.flatnonzero(affected & np.isin(observation.kind, ("p", "q") if kind == "p" else kind))
    row = int(rows[np.maximum(np.abs(observation.phasor), observation.fundamental)[rows].argmax()])
    kind, unit = str(observation.kind[row]), observation.unit[row][0]
    terminal = next(terminal for terminal in observation.terminals if row in terminal.rows.values())
    unit = f"{unit} {_SYMBOLS[kind]}" if unit == PER_UNIT else unit
    return Headline(_amplitude(observation, row), unit, observation.sites[terminal.site], terminal.name, kind)


def waveforms(observation: Observation, sites: list[str], fundamental_hz: float, shift_s: float) -> tuple[Panel, ...]:
    """For the first few of `sites`. `shift_s` is the time from the event's start to the observation's origin."""
    drawn = [observation.sites.index(site) for site in dict.fromkeys(sites) if site in observation.sites][:_SITES_DRAWN]
    seconds, panels = observation.excerpt_s, []
    edge_s = 1.5 / fundamental_hz  # the filter distorts this much at each end
    shown = (seconds >= seconds[0] + edge_s) & (seconds <= seconds[-1] - edge_s)
    seconds = seconds[shown]
    for kind, (title, unit, scale) in _DRAWN.items():
        by_site = observation.row_by_site(kind) if unit else _largest_by_site(observation, kind)
        rows = by_site[drawn][by_site[drawn] >= 0]
        if rows.size and not unit:  # one axis has one unit
            unit = observation.unit[rows[0]][0]
            rows = rows[[observation.unit[row][0] == unit for row in rows]]
        if rows.size and seconds.size > 8:
            high_hz = max(4 * fundamental_hz, 1.5 * observation.frequency_hz)
            values = scale * band_passed(observation, rows, fundamental_hz / 2, high_hz)[:, shown]
            panels.append(
                Panel(
                    rows=tuple(observation.sites[site] for site in observation.site[rows]),
                    first_s=float(seconds[0] + shift_s),
                    step_s=float((seconds[-1] - seconds[0]) / (seconds.size - 1)),
                    values=np.where(observation.excerpt_lost[rows][:, shown], np.nan, values).astype(np.float32),
                    unit=str(unit),
                    title=title,
                )
            )
    return tuple(panels)


def _largest_by_site(observation: Observation, kind: str) -> np.ndarray:
    """The row of each site; -1 where it has none."""
    found, rows = np.full(len(observation.sites), -1), np.flatnonzero(observation.kind == kind)
    for row in rows[np.argsort(np.abs(observation.trusted[rows]), kind="stable")]:
        found[observation.site[row]] = row
    return found


def _amplitude(observation: Observation, row: int) -> float:
    return float(max(abs(observation.phasor[row]), observation.fundamental[row]) * observation.unit[row][1])
