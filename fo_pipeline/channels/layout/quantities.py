"""Which variable a column holds, where its name does not say or its values say otherwise.

An angle turns as the frequency says, and a magnitude does not. The words for the two are learnt from the angles that
show it, and then serve for all columns, dead circuits included.
"""

from __future__ import annotations

import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.frame_clock import FrameClock
from fo_pipeline.channels.layout.kinds import with_kinds
from fo_pipeline.channels.layout.proposals import ANGLES, MAGNITUDES, Meanings, named_pairs
from fo_pipeline.channels.layout.samples import TURNS, Samples, steps_in_turns, typical, unit_of_turning
from fo_pipeline.channels.layout.texts import SEPARATORS, folded_words, parted, shared_name, words_of
from fo_pipeline.channels.names import Siblings, meaning_of, plain_name
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.units.settling import unit_of_wraps

_NEIGHBOURS = 6


class Turning:
    """Which columns turn as the grid does, by its frequency or else by the angles that wrap."""

    def __init__(self, samples: Samples, meanings: Meanings) -> None:
        self._samples, self._meanings = samples, meanings
        self._drifts: dict[FrameClock, np.ndarray | None] = {}
        self._units: dict[int, str | None] = {}

    def unit(self, number: int) -> str | None:
        """That of the column as an angle, if it turns as one."""
        if number not in self._units and (clock := self._samples.clocks.get(number)):
            self._units[number] = unit_of_turning(self._samples.values(number), self.drift(clock))
        return self._units.get(number)

    def drift(self, clock: FrameClock) -> np.ndarray | None:
        """The grid's turns from frame to frame."""
        if clock not in self._drifts:
            offsets = (self._samples.off_nominal(number) for number in self._among(clock, "freq"))
            hertz = typical(offset for offset in offsets if offset is not None)
            by_frequency = None if hertz is None else (hertz[1:] + hertz[:-1]) / 2 / clock.rate
            self._drifts[clock] = typical(self._wrapping(clock)) if by_frequency is None else by_frequency
        return self._drifts[clock]

    def _among(self, clock: FrameClock, *variables: str) -> list[int]:
        """Columns named as those variables, and then the unknown ones."""
        on_clock = [number for number, own in self._samples.clocks.items() if own == clock]
        named = [n for n in on_clock if n in self._meanings and self._meanings[n].variable in variables]
        return named[:60] + [number for number in on_clock if number not in self._meanings][:600]

    def _wrapping(self, clock: FrameClock) -> Iterator[np.ndarray]:
        for values in map(self._samples.values, self._among(clock, *ANGLES)):
            if values is not None and (unit := unit_of_wraps(values)):
                yield steps_in_turns(values, TURNS[unit])


def with_values_heard(
    meanings: Meanings, numbers: Sequence[int], samples: Samples, turning: Turning, notes: Notes
) -> Meanings:
    """The meanings of the columns `numbers`. A magnitude or an angle that stays of no known kind keeps that word."""
    meanings = {number: meanings[number] for number in numbers if number in meanings}
    names = {number: plain_name(samples.columns[number].name) for number in numbers}
    pairs = named_pairs(meanings)
    for magnitude, angle in pairs.items():
        if not turning.unit(angle) and turning.unit(magnitude) and not _is_signed(samples, angle):
            notes.warn(f"{some([names[magnitude], names[angle]])} are read as each other: the first turns as an angle")
            meanings[magnitude], meanings[angle] = meanings[angle], meanings[magnitude]
    whole = {*pairs, *pairs.values()}
    for number in _misled_by_a_letter(meanings, names, samples, turning):
        del meanings[number]
    loose = [
        n for n in numbers if n not in whole and (n not in meanings or meanings[n].variable in (*MAGNITUDES, *ANGLES))
    ]
    for number in loose:
        if number in meanings and _is_no_angle(meanings[number], samples, number):
            notes.warn(f"{names[number]!r} is read as a magnitude: it is far beyond a turn, and does not turn")
            variable = MAGNITUDES[ANGLES.index(meanings[number].variable)]
            meanings[number] = replace(meanings[number], variable=variable)
    angles = {n for n in loose if (n in meanings and meanings[n].variable in ANGLES) or turning.unit(n)}
    siblings = Siblings.of(list(names.values()))
    for magnitude, angle in _learnt_pairs({number: names[number] for number in loose}, angles, samples).items():
        notes.fact("magnitudes and angles are told apart by their values, and paired by their names")
        meanings[magnitude], meanings[angle] = _as_phasor(magnitude, angle, meanings, names, siblings)
    for number in angles:  # left alone, it is no more than an angle
        if number in meanings and meanings[number].variable in MAGNITUDES and _wraps(samples, number):
            del meanings[number]
    if not any(meaning.variable == "freq" and samples.level(number) for number, meaning in meanings.items()):
        meanings |= _frequencies(meanings, names, samples, turning, notes)
    return with_kinds(meanings, names, samples, notes)


def _misled_by_a_letter(meanings: Meanings, names: dict[int, str], samples: Samples, turning: Turning) -> list[int]:
    """A letter such as F or P may mark a phase, or a phase angle. It does if any column that it names turns."""
    lettered: dict[str, list[int]] = defaultdict(list)
    for number, meaning in meanings.items():
        is_free = meaning.variable in ("freq", "p", "q") and not (meaning.unit or samples.columns[number].meaning)
        if is_free and meaning.variable[0] in folded_words(names[number]) and samples.off_nominal(number) is None:
            lettered[meaning.variable].append(number)
    return [number for group in lettered.values() if any(map(turning.unit, group)) for number in group]


def _is_signed(samples: Samples, number: int) -> bool:
    return bool((samples.nonzero(number) < 0).any())


def _wraps(samples: Samples, number: int) -> bool:
    return unit_of_wraps(samples.nonzero(number)) is not None


def _is_no_angle(meaning: Meaning, samples: Samples, number: int) -> bool:
    """An angle that was left to wind up goes one way; a magnitude jitters about its level."""
    if meaning.variable not in ANGLES or meaning.unit or samples.columns[number].unit or samples.level(number) < 1000:
        return False
    return abs(float(np.mean(np.sign(np.diff(samples.nonzero(number)))))) < 0.3 < samples.noise(number)


def _learnt_pairs(names: dict[int, str], angles: Collection[int], samples: Samples) -> dict[int, int]:
    """By magnitude, its angle: the change of letters that leads from most angles to a magnitude is made on all."""
    if not angles:
        return {}
    sizes = {n for n in names if n not in angles and not _is_signed(samples, n) and samples.off_nominal(n) is None}
    orders = [list(names), sorted(names, key=names.__getitem__), sorted(names, key=lambda n: names[n][::-1])]
    near = {
        (angle, other)
        for order in orders
        for place, angle in enumerate(order)
        if angle in angles
        for other in order[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
        if other in sizes
        and samples.level(other)
        and re.findall(r"\d+", names[angle]) == re.findall(r"\d+", names[other])
    }
    votes = Counter(tuple(parted([names[angle], names[other]])[1]) for angle, other in near)
    numbers = {name: number for number, name in names.items()}
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for old, new in sorted(votes, key=lambda change: (-votes[change], len("".join(change)), change))[:8]:
        found = {
            numbers[twin]: number
            for number, name in names.items()
            if number not in taken
            for match in re.finditer(f"(?={re.escape(old)})", name)
            if (twin := name[: match.start()] + new + name[match.start() + len(old) :]) in numbers
            and twin != name
            and numbers[twin] not in taken
            and numbers[twin] not in angles
        }
        is_rivalled = any(
            votes[o, n] == votes[old, new] and o == old and n != new and len(n) <= len(new) for o, n in votes
        )
        if is_rivalled or _spans_words(old, new):
            continue
        if any(angle in angles for angle in found.values()):
            pairs |= found
            taken |= {*found, *found.values()}
    return pairs


def _spans_words(*changes: str) -> bool:
    """A change of three words or more leads to another circuit."""
    return any(len(words_of(change)) > 2 for change in changes)


def _as_phasor(
    magnitude: int, angle: int, meanings: Meanings, names: dict[int, str], siblings: Siblings
) -> tuple[Meaning, Meaning]:
    """What the two names share says whose phasor it is, and may give its kind and phase."""
    size, turn = meanings.get(magnitude), meanings.get(angle)
    shared = shared_name([names[magnitude], names[angle]]) or parted([names[magnitude], names[angle]])[0]
    read = size if size and size.device is not None else meaning_of(f"{shared} Magnitude", siblings)
    if read is None or read.variable not in MAGNITUDES:
        read = Meaning("magnitude", shared)
    stated = (half.variable[0] for half in (size, read, turn) if half and half.variable in ("vm", "im", "va", "ia"))
    kind = "vi?".index(next(stated, "?"))
    return (
        replace(read, variable=MAGNITUDES[kind], unit=size.unit if size else ""),
        replace(read, variable=ANGLES[kind], unit=turn.unit if turn else ""),
    )


def _frequencies(
    meanings: Meanings, names: dict[int, str], samples: Samples, turning: Turning, notes: Notes
) -> Meanings:
    """Unknown columns near 50 or 60 Hz, if angles turn as they say. Words that only they all have mean frequency."""
    found = [number for number in names if number not in meanings and samples.off_nominal(number) is not None]
    phasors = [number for number, meaning in meanings.items() if meaning.variable in ANGLES]
    if not found or not any(map(turning.unit, phasors)):
        return {}
    notes.fact("a column is read as a frequency if the angles turn as it says")
    common = set.intersection(*(set(folded_words(names[number])) for number in found))
    theirs = common - set.intersection(*(set(folded_words(names[number])) for number in phasors))

    def owner(name: str) -> str:
        for word in reversed(words_of(name)):
            if word[0].casefold() in theirs:
                name = name[: word.start()].rstrip(SEPARATORS) + name[word.end() :]
        return name.strip(SEPARATORS + "()[]")

    if theirs:
        return {number: Meaning("freq", owner(names[number])) for number in found}
    ordered = sorted(names[number] for number in phasors)  # the word is run together with the PMU's name

    def shared(name: str) -> str:
        place = bisect(ordered, name)
        return max((parted([name, other])[0] for other in ordered[max(0, place - 1) : place + 1]), key=len)

    return {number: Meaning("freq", shared(names[number]).strip(SEPARATORS) or names[number]) for number in found}
