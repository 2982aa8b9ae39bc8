"""Give each column its terminals: as the mapping or the layout states them, or else by names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.feed import Series, Terminal
from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, MAPPING_REMEDY, ChannelRule
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.slots import Slot, by_scope, first_values
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.pieces import in_pieces
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn, wire


def assign(
    slots: Sequence[Slot],
    rules: Sequence[ChannelRule],
    meanings: dict[int, Meaning],
    given_name: str | None,
    unnamed: str,
    notes: Notes,
) -> tuple[TerminalsByColumn, tuple[str, str] | None]:
    """The terminals of each column, and the doubt if names alone would part one PMU into several sites."""
    wiring: TerminalsByColumn = {}
    for number in meanings:
        column, given = slots[number].column, rules[number].terminal
        if given:
            names = [name.replace(FILE_PLACEHOLDER, unnamed) for name in ([given] if isinstance(given, str) else given)]
            wiring[number] = [Terminal(name, site_of(name) or name) for name in names]
        elif column.terminals:
            wiring[number] = list(column.terminals)
    scopes = by_scope(slots, meanings, [number for number in meanings if number not in wiring])
    by_name = {n: one for scope, part in scopes.items() for n, one in wire(part, scope or unnamed, notes).items()}
    for scope in _scopes_that_are_pmus(slots, meanings, by_name):
        by_name |= wire(scopes[scope], scope, notes, as_one_pmu=True)
    if not (
        sites := in_pieces({n: meanings[n] for n in by_name if slots[n].series}, by_name, partial(first_values, slots))
    ):
        return wiring | by_name, None
    if given_name:
        return wiring | wire({number: meanings[number] for number in by_name}, unnamed, notes, as_one_pmu=True), None
    cause = f"its names give the sites {some(sites)}, which may each hold only a part of one PMU"
    return wiring | by_name, (
        cause,
        f"{MAPPING_REMEDY} There, give a PMU's channels one `terminal`, or its terminals one `site`.",
    )


def _scopes_that_are_pmus(slots: Sequence[Slot], meanings: dict[int, Meaning], wiring: TerminalsByColumn) -> list[str]:
    """Where sheets or row labels give one channel for the same time, they tell PMUs apart, and its name does not."""
    sites: dict[str, set[str]] = defaultdict(set)
    givers: dict[tuple[str, str], dict[str, Series]] = defaultdict(dict)
    for number, terminals in wiring.items():
        if (scope := slots[number].column.scope) and (series := slots[number].series):
            sites[scope].add(terminals[0].site)
            givers[terminals[0].name, meanings[number].variable][scope] = series
    rivals = (
        pair for group in givers.values() for pair in pairwise(group.items()) if _coincide(pair[0][1], pair[1][1])
    )
    return sorted({scope for pair in rivals for scope, _ in pair if len(sites[scope]) == 1})


def _coincide(*series: Series) -> bool:
    firsts = [one.clock.time_ns(one.spans[0][0]) for one in series]
    stops = [one.clock.time_ns(one.spans[-1][1]) for one in series]
    return 2 * (min(stops) - max(firsts)) > max(stops) - min(firsts)


def repeated_name(slots: Sequence[Slot], wiring: TerminalsByColumn, used: Sequence[int]) -> tuple[str, str] | None:
    """Two columns of one name are two channels, unless their values agree."""
    firsts: dict[tuple[object, ...], int] = {}
    for number in used:
        column = slots[number].column
        first = firsts.setdefault((column.scope, column.name, *wiring[number]), number)
        values = first_values(slots, [first, number]) if column.repeat > 1 and first != number else None
        if values is not None and (np.abs(values[0] - values[1]) > 0).any():
            cause = f"the name {column.name!r} is repeated over different values"
            return cause, f"{MAPPING_REMEDY} Give {column.key!r} a `terminal` of its own there."
    return None
