"""What stands for each circuit: its positive sequence, as given or as computed from three phases, or else one phase."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fo_pipeline.channels.layout import readings as why
from fo_pipeline.channels.layout.circuit import CURRENT_DEGREES, SMALL, Circuit, imbalance
from fo_pipeline.channels.layout.phasors import ColumnPhasor, degrees_of
from fo_pipeline.channels.layout.proposals import Meanings
from fo_pipeline.channels.layout.readings import Reading, Tie
from fo_pipeline.channels.layout.samples import Samples
from fo_pipeline.channels.names import FLAG_BITS
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn
from fo_pipeline.recording import VARIABLES

_PHASOR = ("vm", "va", "im", "ia")


class CircuitChoice:
    """Of all of an export's circuits. `phasors` has, by column, those that stand for theirs."""

    def __init__(self, samples: Samples, notes: Notes, *, computes: bool) -> None:
        self._columns, self._notes, self._computes = samples.columns, notes, computes
        self.phasors: dict[int, ColumnPhasor] = {}
        self._readings: dict[int, Reading] = {}
        self._follows: dict[int, int] = {}  # from the columns of phases b and c to phase a's
        self._unplaced: list[ColumnPhasor] = []
        self._line_to_line: list[ColumnPhasor] = []

    def used(self, meanings: Meanings, circuits: Sequence[Circuit]) -> Meanings:
        """The meanings of the columns that make terminals. The others' readings are kept for `readings`."""
        usable = {*VARIABLES, *FLAG_BITS} - set(_PHASOR)
        used = {number: meaning for number, meaning in meanings.items() if meaning.variable in usable}
        grounded = {c.lead.pmu for c in circuits if c.lead.kind == "v" and c.lead.phase in ("", "a", "b", "c")}
        backward = {c.lead.pmu for c in circuits if c.lead.kind == "v" and _is_backward(c.phases)}
        for circuit in circuits:
            lead = circuit.lead
            for phasor in circuit.members:
                reason = why.OTHER_SEQUENCE if phasor in circuit.others else why.SPARE_PHASE
                for number in phasor.columns:
                    meaning = meanings[number]
                    self._readings[number] = Reading(
                        meaning.variable, unit=meaning.unit, reason=why.DEAD if circuit.is_undecided else reason
                    )
            if circuit.is_undecided or lead in circuit.others or (len(lead.phase) == 2 and lead.pmu in grounded):
                continue
            used |= {number: replace(meanings[number], owner=circuit.owner, phase="") for number in lead.columns}
            self.phasors |= dict.fromkeys(lead.columns, lead)
            self._unplaced += [lead] * circuit.is_doubtful
            self._line_to_line += [lead] * (len(lead.phase) == 2)
            self._tie(circuit)
            if not circuit.positive:
                self._from_phases(circuit, lead.pmu in backward)
        return used

    def _tie(self, circuit: Circuit) -> None:
        """Note what the values showed, where the names did not."""
        lead = circuit.lead
        for phasor in () if circuit.is_named or not lead.is_live else circuit.members:
            if phasor in circuit.others and phasor.magnitudes:
                self._change(phasor.magnitudes[0], tie=Tie(self._columns[lead.magnitudes[0]].key, None, 2 * SMALL))
            elif phasor is not lead and (ratio := phasor.over(lead)):
                tie = Tie(self._columns[lead.angles[0]].key, 120 * round(degrees_of(ratio) / 120), CURRENT_DEGREES)
                self._change(phasor.angles[0], tie=tie)

    def _from_phases(self, circuit: Circuit, is_backward: bool) -> None:
        phases, lead = circuit.phases[:3], circuit.lead
        are_whole = all(len(phasor.magnitudes) == len(phasor.angles) == 1 for phasor in phases)
        is_balanced = len(phases) == 3 and imbalance(phases) <= CURRENT_DEGREES
        # A lightly loaded line is unbalanced, and a dead one shows nothing. A phase that is lost would halve the rest.
        is_trusted = len({phasor.is_live for phasor in phases}) == 1 and (lead.kind == "i" or not lead.is_live)
        if not (
            self._computes and len(phases) == 3 and are_whole and len(lead.phase) < 2 and (is_balanced or is_trusted)
        ):
            self._notes.warn(f"phase {(lead.phase or 'a').upper()} stands in where there is no positive sequence")
            return
        self._notes.fact("where only the three phases are given, their positive sequence is computed")
        is_backward = _is_backward(phases) if is_balanced else is_backward
        for phasor, phase in zip(phases, "acb" if is_backward else "abc", strict=True):
            for number, first in zip(phasor.columns, lead.columns, strict=True):
                self._change(number, phase=phase, follows="" if phasor is lead else self._columns[first].key)
                self._follows[number] = first

    def _change(self, number: int, **changes: object) -> None:
        self._readings[number] = replace(self._readings[number], **changes)  # type: ignore[arg-type]

    def doubts(self) -> Iterator[tuple[list[int], str, str]]:
        """The columns, the cause and the remedy."""
        causes = (
            (self._unplaced, "may be phases or whole circuits", 'give each a `terminal`, or "ignore" it'),
            (
                self._line_to_line,
                "are measured line to line",
                "give each a `terminal`, the magnitude `scale = 0.57735`, and the angle an `offset` of -30 degrees",
            ),
        )
        for phasors, cause, remedy in causes:
            if numbers := [number for phasor in phasors for number in phasor.columns]:
                yield numbers, f"{some([self._columns[number].key for number in numbers])} {cause}", remedy

    def readings(self, used: Meanings, wiring: TerminalsByColumn) -> dict[int, Reading]:
        readings = dict(self._readings)
        for number in {*used, *self._follows}:
            reading = readings.get(number) or Reading(used[number].variable, unit=used[number].unit)
            terminals = tuple(wiring.get(self._follows.get(number, number), ()))
            readings[number] = replace(reading, terminals=terminals, reason="" if terminals else why.NOT_NEEDED)
        return readings


def _is_backward(phases: Sequence[ColumnPhasor]) -> bool:
    """Whether the second of three phases leads the first."""
    return len(phases) == 3 and degrees_of(phases[1].over(phases[0]) or 1) > 60
