"""Gather phasors into circuits: three a third of a turn apart are phases, and the sequences stand beside them.

Names say which phasors to try together. Voltages come first, as they are always balanced and seldom dead.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from fo_pipeline.channels.layout.circuit import CURRENT_DEGREES, SAME, SMALL, VOLTAGE_DEGREES, Circuit, imbalance, miss
from fo_pipeline.channels.layout.marks import by_marks, by_order
from fo_pipeline.channels.layout.phasors import ColumnPhasor
from fo_pipeline.channels.layout.texts import SEPARATORS, natural, parted, shared_name

_MOST_IN_A_FAMILY = 8  # phases, sequences and a neutral; more are buses
_NEAR = 48  # places in the order of the columns
_PHASES = ("a", "b", "c")
_NUMBERED_PLANT = re.compile(r"(?i)(line|ln|bus|bay|feeder|ckt|gen|unit|(?<![a-z])[bglt])[\W_]*$")
_WORD = re.compile(r"[^\W_]+")


def circuits_of(phasors: Sequence[ColumnPhasor]) -> list[Circuit]:
    _renumber(phasors)
    return _Gathering(phasors).circuits()


def _groups(phasors: Sequence[ColumnPhasor]) -> list[list[ColumnPhasor]]:
    groups: dict[tuple[object, ...], list[ColumnPhasor]] = defaultdict(list)
    for phasor in phasors:
        groups[phasor.kind, phasor.device, phasor.owner].append(phasor)
    return list(groups.values())


def _renumber(phasors: Sequence[ColumnPhasor]) -> None:
    """`V0` and `I2` are sequences only if they are small. Otherwise the digit numbers the phasor."""
    highest: dict[str, float] = defaultdict(float)
    for phasor in phasors:
        if phasor.kind == "v":
            highest[phasor.pmu] = max(highest[phasor.pmu], phasor.level)
    voltages = [one for one in phasors if one.kind == "v" and one.phase.isdigit() and one.level]
    large = sum(one.level > 4 * SMALL * highest[one.pmu] for one in voltages)
    for group in _groups(phasors):
        if digits := [phasor for phasor in group if phasor.phase.isdigit()]:
            level = max((phasor.level for phasor in group if phasor not in digits), default=0)
            is_large = any(not one.is_dead and one.level > 2 * SMALL * level for one in digits)
            are_numbers = 4 * large >= len(voltages) if voltages else is_large and len(group) < 5
            for phasor in group:
                if are_numbers and (phasor in digits or (phasor.number == 1 and not phasor.phase)):
                    phasor.owner, phasor.phase = f"{phasor.owner}:{phasor.phase or 1}".lstrip(":"), ""
                elif phasor in digits:
                    phasor.phase = "other"


class _Gathering:
    def __init__(self, phasors: Sequence[ColumnPhasor]) -> None:
        self._pools: dict[tuple[str, str], list[ColumnPhasor]] = defaultdict(list)  # by PMU and kind
        for phasor in phasors:
            self._pools[phasor.pmu, phasor.kind].append(phasor)
        for pool in self._pools.values():
            if len({phasor.number for phasor in pool} - {None}) == len(pool):
                pool.sort(key=lambda phasor: phasor.number or 0)
            else:
                for phasor in pool:
                    phasor.number = None
        self._places = {phasor: place for pool in self._pools.values() for place, phasor in enumerate(pool)}
        self._found: list[Circuit] = []
        self._free = dict.fromkeys(self._places)
        for group in _groups(phasors):
            by_phase = {phasor.phase: phasor for phasor in group}
            phases = [by_phase[phase] for phase in (*_PHASES, "ab", "bc", "ca") if phase in by_phase]
            others = [phasor for phasor in group if phasor.phase == "other"]
            if len(group) > 1 and ("a" in by_phase or "ab" in by_phase):
                self._add([Circuit(phases, by_phase.get(""), others, group[0].owner, is_named=True)])

    def circuits(self) -> list[Circuit]:
        for kind in "vi":
            self._add(self._phases_by_values(kind))
            for complete in (self._find_positive, self._find_others):
                for circuit in self._found:
                    if circuit.lead.kind == kind and len(circuit.phases) == 3:
                        complete(circuit)
            if kind == "v":
                self._add(self._lone_sequences())
            self._follow_the_proved()
        self._name()
        return self._found + list(self._singles())

    def _add(self, circuits: Iterable[Circuit]) -> None:
        for circuit in circuits:
            self._found.append(circuit)
            self._take(circuit)

    def _take(self, circuit: Circuit) -> None:
        for phasor in circuit.members:
            self._free.pop(phasor, None)

    def _follow_the_proved(self) -> None:
        """Phases that names gathered are tried again, as their sequences may bear marks that are not known."""
        proved = [circuit for circuit in self._found if not circuit.is_named and circuit.lead.is_live]
        for circuit in proved:
            for kind in "vi" if circuit.lead.kind == "v" else ():
                self._add(by_order(circuit, self._pools.get((circuit.lead.pmu, kind), ()), self._free))
        named = [one for one in self._found if one.is_named and len(one.phases) == 3] if proved else []
        named = [one for one in named if not (one.positive and one.positive.is_live)]
        self._free |= dict.fromkeys(phasor for circuit in named for phasor in circuit.members)
        self._add(by_marks(proved, self._free))
        regrouped = {circuit for circuit in named if circuit.lead not in self._free}
        self._found = [circuit for circuit in self._found if circuit not in regrouped]
        for circuit in self._found:
            self._take(circuit)

    def _phases_by_values(self, kind: str) -> Iterator[Circuit]:
        """Three lines' currents may lie a third of a turn apart too, so they must do so exactly unless voltages do."""
        three_phase = {one.lead.pmu for one in self._found if len(one.phases) == 3 and not one.is_named}
        tried: list[tuple[tuple[int, ...], tuple[ColumnPhasor, ...]]] = []
        for three in self._trios(kind):
            levels = [phasor.level for phasor in three]
            is_lenient = kind == "i" and three[0].pmu in three_phase
            if not 0 < max(levels) <= (3 if is_lenient else 1.15) * min(levels):
                continue
            if (degrees := imbalance(three)) <= (CURRENT_DEGREES if is_lenient else VOLTAGE_DEGREES):
                places, marks = [self._places[one] for one in three], parted([one.label for one in three])[1]
                words = max(len(_WORD.findall(mark)) for mark in marks)
                is_unlike = len({re.sub(r"\d+", "0", re.sub(r"[^\W\d]", "a", mark)) for mark in marks}) > 1
                rank = words > 1, is_unlike, degrees > VOLTAGE_DEGREES, max(places) - min(places), len(tried)
                tried.append((rank, three))
        for _, three in sorted(tried):
            if all(phasor in self._free for phasor in three):
                yield Circuit(_in_phase_order(three))

    def _trios(self, kind: str) -> Iterator[tuple[ColumnPhasor, ...]]:
        """Neighbours in one PMU, and phasors whose names differ in one word."""
        for (pmu, own_kind), pool in self._pools.items():
            free = [phasor for phasor in pool if phasor in self._free and phasor.phase != "other"]
            if own_kind == kind and (pmu or len(free) <= _MOST_IN_A_FAMILY):
                for order in (free, sorted(free, key=lambda phasor: natural(phasor.text))):
                    yield from zip(order, order[1:], order[2:], strict=False)
        families: dict[tuple[str, str], list[ColumnPhasor]] = defaultdict(list)
        for phasor in self._free:
            for word in _WORD.finditer(phasor.label) if phasor.kind == kind else ():
                families[phasor.label[: word.start()], phasor.label[word.end() :]].append(phasor)
        for family in (family for family in families.values() if 3 <= len(family) <= _MOST_IN_A_FAMILY):
            marks = parted([phasor.label for phasor in family])[1]
            if len({phasor.pmu for phasor in family}) > 1:  # a frequency for each phase
                yield from [tuple(family)] * (len(family) == 3 and all(len(mark) == 1 for mark in marks))
            elif len(set(marks)) == len(marks):
                yield from combinations(family, 3)

    def _beside(self, phasors: Sequence[ColumnPhasor]) -> list[ColumnPhasor]:
        """The free phasors that have the words which these share, the most alike first, and then the nearest."""
        pool, place = self._pools[phasors[0].pmu, phasors[0].kind], self._places[phasors[len(phasors) // 2]]
        stem = Counter(_WORD.findall(phasors[0].label))
        for phasor in phasors[1:]:
            stem &= Counter(_WORD.findall(phasor.label))
        stem -= Counter(word for word in stem if word.lower() in ("phase", "ph"))
        near = (one for one in pool[max(0, place - _NEAR) : place + _NEAR + 1] if one in self._free)
        kin = [one for one in near if one not in phasors and one.phase not in _PHASES]
        kin = [one for one in kin if len(phasors) == 1 or _is_of(Counter(_WORD.findall(one.label)), stem, phasors[0])]
        return sorted(
            kin, key=lambda one: (len(parted([phasors[0].label, one.label])[1][0]), abs(self._places[one] - place))
        )

    def _find_positive(self, circuit: Circuit) -> None:
        """The phasor that equals the one computed from the phases. It may have been taken for the first of them."""
        if circuit.positive or imbalance(circuit.phases) > CURRENT_DEGREES:
            return
        pool, turns = self._pools[circuit.lead.pmu, circuit.lead.kind], []
        kin = self._beside(circuit.phases)
        alone = [one for one in pool if one in self._free] if len(pool) <= 6 and circuit.lead.pmu else []
        for rank, phasor in enumerate(one for one in dict.fromkeys(kin + alone) if not one.phase):
            for first in range(1 if circuit.is_named else 3):
                phases = circuit.phases[first:] + circuit.phases[:first]
                is_marked = phasor in kin and phasor.number is None
                if (off := miss(phases, phasor)) < (SMALL if is_marked else SAME):
                    swapped = 1.0 if circuit.is_named else miss([phasor, *phases[1:]], phases[0])
                    turns.append((min(off, swapped) > 1e-4, rank, first, 3 * swapped + 1e-4 < off, phases, phasor))
        if turns:
            *_, is_swapped, circuit.phases, circuit.positive = min(turns)
            if is_swapped:
                circuit.positive, circuit.phases[0] = circuit.phases[0], circuit.positive
            circuit.is_named = False
            self._take(circuit)

    def _find_others(self, circuit: Circuit) -> None:
        """Small phasors of its name. Of numbered ones, only a run too short to be a dead circuit of its own."""
        small = [one for one in self._beside(circuit.phases) if one.level < SMALL * circuit.lead.level]
        small = self._adjoining(circuit.members, small) if circuit.lead.number is not None else small[:3]
        if small and circuit.lead.is_live:
            circuit.others += small
            circuit.is_named = False
            self._take(circuit)

    def _adjoining(self, members: Sequence[ColumnPhasor], small: Sequence[ColumnPhasor]) -> list[ColumnPhasor]:
        """The run of one or two that follows the members, or else that comes before them."""
        by_place, places = {self._places[one]: one for one in small}, [self._places[one] for one in members]
        run = [by_place[place] for place in range(min(places), max(places)) if place in by_place]
        for place, step in ((max(places), 1), (min(places), -1)):
            while (not run or place not in places) and (place := place + step) in by_place:
                run.append(by_place[place])
        return run if len(run) < 3 else []

    def _lone_sequences(self) -> Iterator[Circuit]:
        """A voltage with no phases, beside faint ones whose names differ from its own in one word."""
        for lead in [one for one in self._free if one.kind == "v" and one.is_live and not one.phase]:
            faint = [one for one in self._beside([lead]) if one.is_faint_beside(lead)] if lead in self._free else []
            if lead.number is not None:
                others = [one for one in faint if one.number in (0, 2)] if lead.number == 1 else []
                others = run if len(run := self._adjoining([lead], faint)) == 2 > len(others) else others
            else:
                others = self._marked_as_sequences(lead, faint)
            if others:
                yield Circuit(positive=lead, others=others, is_named=all(one.phase for one in others))

    def _marked_as_sequences(self, lead: ColumnPhasor, faint: Sequence[ColumnPhasor]) -> list[ColumnPhasor]:
        """Two that differ from it in one place, unless that holds the names of lines; or one that is marked so."""
        currents = {word for one in self._pools.get((lead.pmu, "i"), ()) for word in _WORD.findall(one.text)}
        for others in (*combinations(faint[:4], 2), *([one] for one in faint[:4])):
            before, (own, *marks), _ = parted([one.text for one in (lead, *others)])
            words = [_WORD.findall(mark) for mark in marks]
            if any(len(some) > 1 for some in words) or (own.isdigit() and _NUMBERED_PLANT.search(before)):
                continue
            is_line = all(some and some[0] in currents for some in words) and own.strip(SEPARATORS) not in {
                "",
                *currents,
            }
            is_marked = re.fullmatch(r"(?i)[ _.]*(-|0|neg|zero).*", marks[0]) or (
                marks[0] == "2" and before[-1:] in "VU"
            )
            if is_marked or (len(others) == 2 and not is_line):
                return list(others)
        return []

    def _name(self) -> None:
        """After what its phasors' owners share, unless another has that name too, or they are merely numbered."""
        names = {}
        for circuit in self._found:
            owners = [one.owner.removesuffix(f":{one.number}") for one in circuit.phases or circuit.members]
            own = [circuit.positive.owner] if circuit.positive else []
            names[circuit] = min([shared_name(owners) if len(set(owners)) > 1 else owners[0], *own], key=len)
        taken = Counter((one.lead.kind, one.lead.device, name) for one, name in names.items())
        taken += Counter((one.kind, one.device, one.owner) for one in self._free)
        for circuit, name in names.items():
            lead = circuit.lead
            is_numbered = lead.number is not None and (lead.device or lead.number > 3)
            is_apt = taken[lead.kind, lead.device, name] == 1 and not is_numbered
            circuit.owner = name if is_apt else lead.owner

    def _singles(self) -> Iterator[Circuit]:
        """Where only values tell phases, a phasor whose values tell nothing may be one."""
        by_values = [one for one in self._found if not one.is_named]
        highest = {kind: max((c.lead.level for c in by_values if c.lead.kind == kind), default=0) for kind in "vi"}
        bare = {one.lead.pmu for one in by_values if one.lead.kind == "v" and not one.positive}
        in_parts = {(one.lead.pmu, one.lead.kind) for one in by_values if one.phases}
        dark = Counter(one.pmu for one in self._free if one.kind == "v" and one.is_dead)
        unsure = {pmu for pmu, _ in self._pools if by_values or (pmu and dark[pmu] >= 3)}
        for (pmu, kind), pool in self._pools.items():
            yield from (Circuit(others=[one]) for one in pool if one in self._free and one.phase == "other")
            free = [phasor for phasor in pool if phasor in self._free and phasor.phase != "other"]
            least = highest[kind] * (0.02 if kind == "v" else 0.002)  # what a live line induces in a dead one
            dead = [phasor for phasor in free if phasor.is_dead or 0 < phasor.level < least] if pmu in unsure else []
            live = [phasor for phasor in free if phasor not in dead and not phasor.phase] if kind == "i" else []
            are_doubtful = pmu in bare or ((pmu, kind) in in_parts and len(live) >= 3)
            spare = ("b", "c") if any(phasor.phase == "a" for phasor in free) else ()
            for one in free:
                if one.phase in spare:
                    yield Circuit(others=[one])
                else:
                    circuit = Circuit([one], owner=one.owner) if one.phase else Circuit(positive=one, owner=one.owner)
                    circuit.is_undecided = one in dead and len(dead) >= 3
                    circuit.is_doubtful = are_doubtful and one in live
                    yield circuit


def _is_of(words: Counter[str], stem: Counter[str], phase: ColumnPhasor) -> bool:
    """Whether a name has a circuit's words, and no more others than its phases have, but for "sequence" or the like."""
    more = [word for word in words.elements() if not word.lower().startswith(("seq", "comp"))]
    return stem <= words and len(more) <= len(_WORD.findall(phase.label))


def _in_phase_order(three: Sequence[ColumnPhasor]) -> list[ColumnPhasor]:
    """Phase A first, if the names tell which it is; else as the columns stand."""
    marks = parted([phasor.label for phasor in three])[1]
    if all(map(str.isdigit, marks)) or not any(marks):
        return sorted(three, key=lambda phasor: natural(phasor.text))
    firsts = [one for one, mark in zip(three, marks, strict=True) if (one.phase or mark.lower())[:1] in ("a", "r")]
    return sorted(three, key=lambda phasor: (phasor not in firsts, min(phasor.columns)))
