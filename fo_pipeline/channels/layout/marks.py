"""What one circuit's values proved of the names serves for the others, whose values may prove nothing.

That is its marks, such as `AP`, `BP`, `CP` and `+S`; or where a PMU's phasors are merely numbered, their order.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from operator import attrgetter

from fo_pipeline.channels.layout.circuit import Circuit
from fo_pipeline.channels.layout.phasors import ColumnPhasor
from fo_pipeline.channels.layout.texts import parted

_Pattern = tuple[tuple[str, str], ...]  # each part of a circuit, and its mark
_MOST_PATTERNS = 8


def by_marks(proved: Sequence[Circuit], free: Collection[ColumnPhasor]) -> Iterator[Circuit]:
    """The caller takes each circuit's phasors out of `free` before it asks for the next."""
    for text in (attrgetter("text"), attrgetter("label")):
        patterns: dict[_Pattern, list[int]] = defaultdict(list)
        for circuit in proved:
            before, marks, after = parted(list(map(text, circuit.members)))
            if len(set(marks)) == len(marks) > 1:
                patterns[tuple(zip(_parts(circuit), marks, strict=True))] += _places(before, after)
        named = {(phasor.kind, text(phasor)): phasor for phasor in free}
        commonest = sorted(patterns, key=lambda pattern: -len(patterns[pattern]))[:_MOST_PATTERNS]
        # Where all of a pattern's marks are found, they are surer than where only some are.
        for pattern, is_whole in product(sorted(commonest, key=len, reverse=True), (True, False)):
            marks = [mark for _, mark in pattern]
            places, are_digits = set(patterns[pattern]), all(map(str.isdigit, marks))
            for phasor in [
                one for one in free if not (are_digits and one.number is not None and (one.device or one.is_dead))
            ]:
                for names in _names_beside(text(phasor), marks, places):
                    found = zip(pattern, (named.get((phasor.kind, name)) for name in names), strict=True)
                    new = _circuit([(part, one) for (part, _), one in found if one and one in free])
                    is_found = new and (len(new.members) == len(marks) or not is_whole)
                    if new and is_found and (new.is_borne_out() or (not are_digits and _has_lost_a_phase(new))):
                        yield new


def by_order(voltage: Circuit, pool: Sequence[ColumnPhasor], free: Collection[ColumnPhasor]) -> list[Circuit]:
    """Numbered phasors in runs that are ordered as a voltage's of their PMU are, if all of the runs fit."""
    members = sorted(zip(voltage.members, _parts(voltage), strict=True), key=lambda pair: pair[0].number or 0)
    rest, size = [phasor for phasor in pool if phasor in free], len(members)
    if size < 3 or len(rest) % size or any(phasor.number is None for phasor in (*voltage.members, *rest)):
        return []
    runs = (zip((part for _, part in members), rest[first:], strict=False) for first in range(0, len(rest), size))
    circuits = [circuit for run in runs if (circuit := _circuit(list(run))) and circuit.is_borne_out()]
    return circuits if len(circuits) * size == len(rest) else []


def _parts(circuit: Circuit) -> str:
    return "abc"[: len(circuit.phases)] + "+" * bool(circuit.positive) + "-" * len(circuit.others)


def _places(before: str, after: str) -> list[int]:
    """Of a mark between these: in words from the start, and from the end."""
    return [len(re.findall(r"[\W_]+", before)), -1 - len(re.findall(r"[\W_]+", after))]


def _names_beside(name: str, marks: Sequence[str], places: set[int]) -> Iterator[list[str]]:
    """For each place at which the name has the first or the last of the marks, the names with each of them there.

    Digits number lines too, so they count only at the `places` at which they were proved.
    """
    for mark in filter(None, (marks[0], marks[-1])):
        for at in re.finditer(f"(?={re.escape(mark)})", name):
            before, after = name[: at.start()], name[at.start() + len(mark) :]
            if not mark.isdigit() or places.intersection(_places(before, after)):
                yield [before + other + after for other in marks]


def _circuit(parts: Sequence[tuple[str, ColumnPhasor]]) -> Circuit | None:
    """Of all three phases, or of the positive sequence and another."""
    by_part = dict(parts)
    phases = [by_part[part] for part in "abc" if part in by_part]
    circuit = Circuit(phases, by_part.get("+"), [phasor for part, phasor in parts if part == "-"])
    return circuit if len(phases) == 3 or (not phases and circuit.positive and circuit.others) else None


def _has_lost_a_phase(circuit: Circuit) -> bool:
    return len({phasor.is_live for phasor in circuit.phases}) == 2
