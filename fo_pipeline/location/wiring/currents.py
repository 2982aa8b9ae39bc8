"""Currents that are reversed or on the wrong phase: either turns P + jQ by a multiple of 60 degrees.

A line's power follows the difference of its end voltages, and the powers at a bus without load sum to zero.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fo_pipeline.events import WiringFault
from fo_pipeline.location.observation import SERIES, Observation
from fo_pipeline.location.terminal_powers import ObservedTerminal

_SIXTH = np.pi / 3
_REVERSED = 3  # sixths of a turn
_FAULTS = {0: "may be miswired", 1: "reversed and on the wrong phase", 2: "on the wrong phase", 3: "reversed"}
_LINE_FIT, _LINE_TOLERANCE, _RESISTIVE = 0.8, np.radians(20), np.radians(6)
_BALANCED, _UNBALANCED = 0.003, 0.03  # the power of a bus's sum, over that of its terms
_OUTVOTED = 3
_UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Motions:
    """How all channels change together, in a few independent ways."""

    sites: list[str]
    steady_angle: np.ndarray  # of each site
    changes: np.ndarray  # real, by channel and motion
    vm: np.ndarray  # each site's row of `changes`, or -1
    va: np.ndarray


@dataclass(frozen=True, eq=False)
class CurrentFaults:
    sixths: Mapping[str, int] = field(default_factory=dict)  # by terminal: its proven turn, or 0 if it is in doubt

    def listed(self) -> tuple[WiringFault, ...]:
        return tuple(
            WiringFault(terminal=name, fault=f"current {_FAULTS[min(turn, 6 - turn)]}", corrected=bool(turn))
            for name, turn in self.sixths.items()
        )

    def applied_to(self, observation: Observation) -> Observation:
        """What the data prove is corrected, and the currents that they only put in doubt are left out."""
        if not self.sixths:
            return observation
        arrays, kept = (
            {name: getattr(observation, name).copy() for name in SERIES},
            np.ones(observation.site.size, bool),
        )
        for terminal in (one for one in observation.terminals if one.name in self.sixths):
            rows, turn = (
                [terminal.rows[kind] for kind in ("p", "q") if kind in terminal.rows],
                self.sixths[terminal.name],
            )
            if turn and len(rows) == 2:
                cosine, sine = np.cos(turn * _SIXTH), np.sin(turn * _SIXTH)
                for array in arrays.values():
                    array[rows] = np.array([[cosine, sine], [-sine, cosine]]) @ array[rows]
            else:
                kept[rows] = False
        return replace(observation, **arrays, wiring=observation.wiring + self.listed()).keeping(kept)


def with_powers(terminals: list[ObservedTerminal]) -> list[ObservedTerminal]:
    return [one for one in terminals if "p" in one.rows and "q" in one.rows]


def current_faults(metered: list[ObservedTerminal], motions: Motions) -> CurrentFaults:
    p, q = (motions.changes[[one.rows[kind] for one in metered]] for kind in ("p", "q"))
    turns, doubtful = _against_line_angles(motions, metered, p + 1j * q)
    _against_bus_balance(metered, p + 1j * q, turns, doubtful)
    return CurrentFaults({metered[row].name: max(int(turns[row]), 0) for row in np.flatnonzero((turns > 0) | doubtful)})


def _against_line_angles(
    motions: Motions, metered: list[ObservedTerminal], power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each terminal's turn in sixths, where its far end has a PMU; and which are doubtful."""
    numbers = {site: number for number, site in enumerate(motions.sites)}
    near, far = np.array([(one.site, numbers.get(one.toward, one.site)) for one in metered]).T
    changes, vm, va = motions.changes, motions.vm, motions.va
    voltage, is_whole = changes[va] + 1j * changes[vm], (vm >= 0) & (va >= 0) & np.isfinite(motions.steady_angle)
    across = voltage[near] - voltage[far]
    product = np.sum(power * across.conj(), axis=1)
    fit = np.abs(product) ** 2 / (np.sum(np.abs(power) ** 2, axis=1) * np.sum(np.abs(across) ** 2, axis=1) + 1e-300)
    steady = np.nan_to_num(motions.steady_angle)
    sixths = (np.angle(product) - steady[near] + steady[far] + _RESISTIVE) / _SIXTH
    is_clear = (
        is_whole[near]
        & is_whole[far]
        & (fit >= _LINE_FIT)
        & (np.abs(sixths - np.rint(sixths)) * _SIXTH <= _LINE_TOLERANCE)
    )
    # A transformer's phase shift is no part of the angle across it.
    is_clear &= np.cos(steady[near] - steady[far]) > np.cos(_SIXTH / 2.5)
    turns = np.where(is_clear, np.rint(sixths).astype(int) % 6, _UNKNOWN)

    # A series capacitor looks reversed from both ends, so an odd turn needs the other end to show an even one.
    at_ends = defaultdict[tuple[int, int], set[int]](set)
    for one, other, turn in zip(near.tolist(), far.tolist(), turns.tolist(), strict=True):
        at_ends[one, other] |= {turn % 2} if turn != _UNKNOWN else set()
    doubtful = np.zeros(len(metered), bool)
    for number in np.flatnonzero((turns != _UNKNOWN) & (turns % 2 == 1)):
        other_end = at_ends[far[number], near[number]]
        if 0 not in other_end:
            doubtful[number], turns[number] = not other_end and turns[number] == _REVERSED, _UNKNOWN
    return turns, doubtful


def _against_bus_balance(
    metered: list[ObservedTerminal], power: np.ndarray, turns: np.ndarray, doubtful: np.ndarray
) -> None:
    """Settle a terminal whose turn alone brings its bus's sum to zero."""
    at_site = defaultdict(list)
    for number, terminal in enumerate(metered):
        at_site[terminal.site].append(number)
    undoing = np.exp(-1j * _SIXTH * np.arange(1, 6)) - 1
    for members in (np.array(members) for members in at_site.values() if len(members) > 1):
        terms = power[members] * np.exp(-1j * _SIXTH * np.maximum(turns[members], 0))[:, None]
        total, sizes = terms.sum(axis=0), np.sum(np.abs(terms) ** 2, axis=1)
        left = np.vdot(total, total).real
        if left <= _UNBALANCED * sizes.sum():
            doubtful[members] &= sizes < 10 * left  # the balance vouches for the others
            continue
        after = left + 2 * (np.outer(terms @ total.conj(), undoing)).real + np.outer(sizes, np.abs(undoing) ** 2)
        mending = (after.min(axis=1) < _BALANCED * sizes.sum()) & (turns[members] == _UNKNOWN)
        # Two circuits to one place, measured without the rest of their bus, would balance if one were reversed.
        places = {metered[number].toward for number in members[mending]}
        # Without another terminal that is known to be right, it may be all the others that are wrong.
        if mending.sum() == 1 and (members.size > _OUTVOTED or np.any(turns[members] != _UNKNOWN)):
            turns[members[mending]] = 1 + after[mending].argmin()
        elif "" not in places and len(places) == mending.sum():
            doubtful[members[mending]] = True
