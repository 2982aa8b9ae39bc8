"""Decide a layout: variables first, then circuits, then terminals and sites."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from fo_pipeline.channels.columns import IGNORED, Column
from fo_pipeline.channels.feed import Series, Terminal
from fo_pipeline.channels.layout import readings as why
from fo_pipeline.channels.layout.choosing import CircuitChoice
from fo_pipeline.channels.layout.circuit import CURRENT_DEGREES, imbalance
from fo_pipeline.channels.layout.kinds import HIGHEST_AMPERES
from fo_pipeline.channels.layout.phases import circuits_of
from fo_pipeline.channels.layout.phasors import ColumnPhasor, phasors_of
from fo_pipeline.channels.layout.proposals import Meanings, leftovers, proposed
from fo_pipeline.channels.layout.psse import psse_readings
from fo_pipeline.channels.layout.quantities import Turning, with_values_heard
from fo_pipeline.channels.layout.readings import Doubt, Layout, Reading, Tie
from fo_pipeline.channels.layout.samples import Samples
from fo_pipeline.channels.mapping import MAPPING_REMEDY
from fo_pipeline.channels.names import FLAG_BITS
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.slots import Slot
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.buses import BUS_DEGREES, joined_sites
from fo_pipeline.channels.terminals.devices import marked_pmus
from fo_pipeline.channels.terminals.pieces import in_pieces, is_numbered, is_one_nameless_pmu, only_pmu
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn, named, wire
from fo_pipeline.recording import VARIABLES

_USABLE = (*VARIABLES, *FLAG_BITS)


def decide(
    slots: Sequence[Slot],
    unnamed: str,
    notes: Notes,
    *,
    variables: dict[Column, str],
    is_one_pmu: bool = False,
    is_store: bool = False,
) -> Layout:
    """`variables` are those that the user gives. `is_one_pmu` says that the user named the file's PMU `unnamed`."""
    columns = list(dict.fromkeys(slot.column for slot in slots))
    layout = Layout(psse_readings([column for column in columns if not column.meaning and column not in variables]))
    columns = [column for column in columns if column not in layout.readings]
    meanings = _as_given(proposed(columns), columns, variables)
    for number, column in enumerate(columns):
        if (meaning := meanings.get(number)) is IGNORED:
            layout.readings[column] = Reading(reason=why.NOT_NEEDED)
        elif column.terminals and meaning and meaning.variable in _USABLE:
            spare = Reading(meaning.variable, reason=why.SPARE_PHASE) if meaning.phase not in ("", "a") else None
            layout.readings[column] = spare or Reading(meaning.variable, column.terminals, meaning.unit)
        elif column.terminals:
            layout.readings[column] = Reading(reason=why.UNKNOWN)
    if free := [column for column in columns if column not in layout.readings]:
        by_column = {columns[number]: meaning for number, meaning in meanings.items()}
        known = {number: by_column[column] for number, column in enumerate(free) if column in by_column}
        decision = _Decision(slots, Samples(free, slots, is_brief=is_store), known, variables, layout, notes)
        decision.make(unnamed, is_one_pmu, is_store)
    return layout


def _as_given(meanings: Meanings, columns: Sequence[Column], variables: dict[Column, str]) -> Meanings:
    for number, column in enumerate(columns) if variables else ():
        if variable := variables.get(column):
            meaning = meanings.get(number, IGNORED)
            meanings[number] = replace(meaning, variable=variable, phase="")
    return meanings


class _Decision:
    def __init__(
        self,
        slots: Sequence[Slot],
        samples: Samples,
        meanings: Meanings,
        variables: dict[Column, str],
        layout: Layout,
        notes: Notes,
    ) -> None:
        self._slots, self._samples, self._columns = slots, samples, samples.columns
        self._proposed, self._variables, self._layout, self._notes = meanings, variables, layout, notes
        self._turning = Turning(samples, meanings)
        self._in_phases: set[str] = set()  # the scopes that have phases or sequences

    def make(self, unnamed: str, is_one_pmu: bool, is_store: bool) -> None:
        scopes = self._scopes()
        heard = {scope: self._heard(numbers) for scope, numbers in scopes.items()}
        choice = CircuitChoice(self._samples, self._notes, computes=not is_store)
        circuits = {scope: circuits_of(phasors) for scope, (_, phasors) in heard.items()}
        self._in_phases = {scope for scope in circuits if any(len(one.members) > 1 for one in circuits[scope])}
        used = {scope: choice.used(meanings, circuits[scope]) for scope, (meanings, _) in heard.items()}
        meanings = {number: meaning for part in used.values() for number, meaning in part.items()}
        wiring = self._wired(used, choice.phasors, unnamed)
        ties = self._join_buses(wiring, choice.phasors, [n for n in wiring if meanings[n].variable == "freq"], unnamed)
        if sites := in_pieces(meanings, {n: one for n, one in wiring.items() if n in self._samples.clocks}):
            if name := unnamed if is_one_pmu else only_pmu(meanings, choice.phasors, unnamed):
                self._notes.fact(f"{some(sites)} are read as parts of the one PMU {name!r}")
                wiring, ties = wire(meanings, choice.phasors, name, self._notes, as_one_pmu=True), {}
            else:
                cause = f"its names give the sites {some(sites)}, which may each hold only a part of one PMU"
                remedy = "give a PMU's channels one `terminal`, or its terminals one `site`"
                self._doubt((n for n, terminals in wiring.items() if terminals[0].site in sites), cause, remedy)
        for numbers, cause, remedy in choice.doubts():
            self._doubt(numbers, cause, remedy)
        readings = choice.readings(meanings, wiring)
        readings |= {number: replace(readings[number], tie=tie) for number, tie in ties.items()}
        unclear = {n: meaning for part, _ in heard.values() for n, meaning in part.items() if n not in readings}
        self._leave_out([number for number in range(len(self._columns)) if number not in readings], unclear, meanings)
        self._layout.readings |= {self._columns[number]: reading for number, reading in readings.items()}
        self._check_repeats(wiring)

    def _scopes(self) -> dict[str, list[int]]:
        """Sheets and row labels tell PMUs apart, unless each holds variables of its own."""
        scopes: dict[str, list[int]] = defaultdict(list)
        homes: dict[str, set[str]] = defaultdict(set)
        for number, column in enumerate(self._columns):
            scopes[column.scope].append(number)
            if meaning := self._proposed.get(number):
                homes[meaning.variable].add(column.scope)
        are_named = all(meaning.owner or meaning.device for meaning in self._proposed.values())
        if len(set().union(*homes.values())) > 1 and are_named and all(len(home) == 1 for home in homes.values()):
            return {"": list(range(len(self._columns)))}
        return scopes

    def _heard(self, numbers: list[int]) -> tuple[Meanings, list[ColumnPhasor]]:
        """The meanings of one scope's columns once the values have had their say, and its phasors."""
        notes = Notes()
        meanings, phasors = self._phasors(self._proposed, numbers, notes)
        lettered: dict[tuple[object, ...], list[ColumnPhasor]] = defaultdict(list)
        for phasor in phasors:
            if phasor.kind == "v" and phasor.phase in ("a", "b", "c") and phasor.is_live:
                lettered[phasor.device, phasor.owner].append(phasor)
        if min((imbalance(three) for three in lettered.values() if len(three) == 3), default=0) > CURRENT_DEGREES:
            as_buses = _as_given(proposed(self._columns, letters_are_phases=False), self._columns, self._variables)
            meanings, phasors = self._phasors(as_buses, numbers, notes := Notes())
        self._notes.include(notes)
        return meanings, phasors

    def _phasors(self, named_so: Meanings, numbers: list[int], notes: Notes) -> tuple[Meanings, list[ColumnPhasor]]:
        meanings = with_values_heard(named_so, numbers, self._samples, self._turning, notes)
        meanings |= {number: named_so[number] for number in numbers if self._columns[number] in self._variables}
        for number in leftovers(meanings):
            if self._columns[number] not in self._variables:
                del meanings[number]
        phasors = phasors_of(meanings, self._samples, self._turning)
        usable = {n: named(meaning, "PMU") for n, meaning in sorted(meanings.items()) if meaning.variable in _USABLE}
        pmus = marked_pmus(list(usable.values()))
        for phasor in phasors:
            phasor.pmu = pmus.get(usable[phasor.columns[0]].owner, "")
        if (is_numbered_alone := is_numbered(meanings)) or not any(phasor.pmu for phasor in phasors if phasor.owner):
            for phasor in phasors:
                phasor.pmu = "PMU" * is_numbered_alone
        return meanings, phasors

    def _wired(self, scopes: dict[str, Meanings], phasors: dict[int, ColumnPhasor], unnamed: str) -> TerminalsByColumn:
        """Where sheets or row labels give one channel for the same time, they name its PMU, whatever its name."""
        wiring: TerminalsByColumn = {}
        for scope, meanings in scopes.items():
            is_one = is_one_nameless_pmu(meanings, scope in self._in_phases)
            wiring |= wire(meanings, phasors, scope or unnamed, self._notes, as_one_pmu=is_one)
        series = {slot.column: slot.series for slot in self._slots} if len(scopes) > 1 else {}
        sites: dict[str, set[str]] = defaultdict(set)
        givers: dict[tuple[str, str], dict[str, Series]] = defaultdict(dict)
        for scope, meanings in scopes.items():
            for number in meanings.keys() & wiring.keys() if scope else ():
                if own := series.get(self._columns[number]):
                    sites[scope].add(wiring[number][0].site)
                    givers[wiring[number][0].name, meanings[number].variable][scope] = own
        rivals = (
            pair for group in givers.values() for pair in pairwise(group.items()) if _coincide(pair[0][1], pair[1][1])
        )
        for scope in sorted({scope for pair in rivals for scope, _ in pair if len(sites[scope]) == 1}):
            wiring |= wire(scopes[scope], phasors, scope, self._notes, as_one_pmu=True)
        return wiring

    def _join_buses(
        self, wiring: TerminalsByColumn, phasors: dict[int, ColumnPhasor], frequencies: list[int], unnamed: str
    ) -> dict[int, Tie]:
        sites = list(dict.fromkeys(terminals[0].site for _, terminals in sorted(wiring.items())))
        voltages: dict[str, ColumnPhasor] = {}
        for number, terminals in sorted(wiring.items()) if len(sites) > 1 else ():
            phasor = phasors.get(number)
            if phasor and phasor.kind == "v" and not site_of(self._columns[number].name) and phasor.is_live:
                voltages.setdefault(terminals[0].site, phasor)
        joined = joined_sites(voltages, sites, unnamed)
        ties: dict[int, Tie] = {}
        for name, group in joined.items():
            self._notes.warn(
                f"{some(group)} have one voltage, and are the site {name!r}; a --mapping can say otherwise"
            )
            first = self._columns[voltages[group[0]].angles[0]].key
            ties |= {voltages[site].angles[0]: Tie(first, 0, 2 * BUS_DEGREES) for site in group[1:]}
        renamed = {site: name for name, group in joined.items() for site in group}
        for number, terminals in wiring.items() if renamed else ():
            wiring[number] = [Terminal(one.name, renamed.get(one.site, one.site)) for one in terminals]
        _share_frequencies(wiring, frequencies, set(joined))
        return ties

    def _leave_out(self, numbers: list[int], unclear: Meanings, used: Meanings) -> None:
        """What stays unknown. The file is in doubt if that is its voltage, a phasor of no kind, or most angles."""
        for number in numbers:
            reason = why.UNKNOWN if self._samples.level(number) else why.DEAD
            self._layout.readings[self._columns[number]] = Reading(reason=reason)
        if self._variables or not used:
            return
        remedy = 'give each channel its `variable` and `terminal`, or "ignore" it'
        volts = [n for n in numbers if n not in unclear and HIGHEST_AMPERES < self._samples.level(n) < 1e6]
        if volts and not any(meaning.variable == "vm" for meaning in used.values()):
            names = some([self._columns[number].key for number in volts])
            self._doubt(volts, f"no voltage is recognised, though {names} are as large as one in volts", remedy)
        turning = [number for number in numbers if self._turning.unit(number)]
        kindless = [number for number in turning if number in unclear and unclear[number].variable == "angle"]
        if kindless or 2 * len(turning) >= max(1, sum(meaning.variable in ("va", "ia") for meaning in used.values())):
            names = some([self._columns[number].key for number in kindless or turning])
            cause = f"{names} turn as angles do, but nothing says of which voltage or current"
            self._doubt(kindless or turning, cause, remedy)

    def _check_repeats(self, wiring: TerminalsByColumn) -> None:
        """Two columns of one name are two channels, unless their values agree."""
        firsts: dict[tuple[object, ...], int] = {}
        for number, terminals in sorted(wiring.items()):
            column = self._columns[number]
            first = firsts.setdefault((column.scope, column.name, *terminals), number)
            if (
                column.repeat > 1
                and (both := self._samples.together(first, number))
                and (abs(both[0] - both[1]) > 0).any()
            ):
                cause = f"the name {column.name!r} is repeated over different values"
                self._doubt([number], cause, f"give {column.key!r} a `terminal` of its own")

    def _doubt(self, numbers: Iterable[int], cause: str, remedy: str) -> None:
        columns = tuple(self._columns[number] for number in numbers)
        self._layout.doubts.append(Doubt(columns, cause, f"{MAPPING_REMEDY} There, {remedy}."))


def _share_frequencies(wiring: TerminalsByColumn, frequencies: Sequence[int], sites: set[str]) -> None:
    """At these sites, a terminal with no frequency takes the first that the site has."""
    served = {one for number in frequencies for one in wiring[number]}
    first = {wiring[number][0].site: number for number in reversed(frequencies)}
    for terminal in dict.fromkeys(one for terminals in wiring.values() for one in terminals if one.site in sites):
        if terminal not in served and terminal.site in first:
            wiring[first[terminal.site]].append(terminal)


def _coincide(*series: Series) -> bool:
    firsts = [one.clock.time_ns(one.spans[0][0]) for one in series]
    stops = [one.clock.time_ns(one.spans[-1][1]) for one in series]
    return 2 * (min(stops) - max(firsts)) > max(stops) - min(firsts)
