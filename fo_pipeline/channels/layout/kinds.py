"""Whether a phasor is a voltage or a current, where its name does not say."""

from __future__ import annotations

import re
from bisect import bisect
from collections import defaultdict
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.layout.proposals import MAGNITUDES, Meanings, named_pairs
from fo_pipeline.channels.layout.samples import Samples, noise_of
from fo_pipeline.channels.layout.texts import folded_words, parted, shared_name
from fo_pipeline.channels.notes import Notes, some

HIGHEST_AMPERES = 36_000  # a generator of 1,500 MVA at 24 kV
_LINE_AMPERES = 5_000  # above a line's rating, and below 11 kV phase to ground


def with_kinds(meanings: Meanings, names: dict[int, str], samples: Samples, notes: Notes) -> Meanings:
    """Voltage or current: as the other half of the phasor, or by the magnitude's values."""
    pairs, kinds = named_pairs(meanings), {}
    _forget_marks(meanings, pairs, names, samples)
    for number, meaning in meanings.items():
        halves = (meanings[half].variable for half in (number, pairs.get(number, number)))
        if meaning.variable in MAGNITUDES and (kind := next((v[0] for v in halves if len(v) == 2), None)):
            kinds[number] = kind
        elif meaning.variable == "magnitude" and samples.level(number) > HIGHEST_AMPERES:
            notes.fact("a magnitude of no stated kind is read as a voltage if it is too high for a current")
            kinds[number] = "v"
    if open_ := [number for number in pairs if number not in kinds]:
        voltages = [n for n, kind in kinds.items() if kind == "v" and samples.level(n) > _LINE_AMPERES]
        guessed = _kinds_beside(voltages, open_, names, samples) if voltages else {}
        if currents := [names[number] for number, kind in guessed.items() if kind == "i"]:
            notes.warn(f"{some(currents)} taken for currents, by their values; a --mapping can say otherwise")
        kinds |= guessed
    for number, kind in kinds.items():
        for half, part in ((number, "m"), (pairs.get(number), "a")):
            if half is not None:
                meanings[half] = replace(meanings[half], variable=kind + part)
    return meanings


def _stems(name: str) -> dict[tuple[str, str], str]:
    """Each word of a name, by what stands before and after it."""
    return {(name[: word.start()], name[word.end() :]): word[0] for word in re.finditer(r"[+-]?[^\W_]+", name)}


def _forget_marks(meanings: Meanings, pairs: dict[int, int], names: dict[int, str], samples: Samples) -> None:
    """A lone U, V or I is no kind, but a mark, where phasors with other words in its place are of one other kind."""
    families: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for number in pairs:
        for stem, word in _stems(names[number]).items():
            families[stem][number] = word.lower().lstrip("-")
    for family in (family for family in families.values() if len(family) >= 3):
        lettered = [number for number, word in family.items() if word in ("u", "v", "i")]
        kinds = {meanings[number].variable for number in family if number not in lettered}
        if len(kinds) != 1 or (kinds != {"magnitude"} and "w" not in family.values()):
            continue
        for number in lettered:
            meaning, angle = meanings[number], pairs[number]
            is_stated = meaning.device is not None or samples.columns[number].meaning
            if not is_stated and meaning.unit.lower() in ("", family[number]):
                owner = shared_name([names[number], names[angle]])
                meanings[number] = Meaning(min(kinds), owner)
                meanings[angle] = Meaning("angle", owner, unit=meanings[angle].unit)


def _kinds_beside(voltages: list[int], others: list[int], names: dict[int, str], samples: Samples) -> dict[int, str]:
    """Of magnitudes beside voltages in volts: those that are named or behave as the voltages do are more of them."""

    def traits(number: int) -> set[str]:
        words = [word for word in folded_words(names[number]) if not word.isdigit()]
        ends = (f"{place}{letter}" for place, letter in enumerate(reversed(re.sub(r"\d+", "0", names[number])[-12:])))
        return {*words, *(f"{word[0]}*" for word in words), *(f"*{word[-1]}" for word in words), *ends}

    theirs, known = (
        set.intersection(*map(traits, voltages)),
        {stem for number in voltages for stem in _stems(names[number])},
    )
    alike = {number for number in others if traits(number) >= theirs}
    names_tell = len(alike) < len(others)
    voltages, kinds = sorted(voltages, key=names.__getitem__), {}
    for number in others:
        place = bisect(voltages, names[number], key=names.__getitem__)
        voltage = max(voltages[max(0, place - 1) : place + 1], key=lambda v: len(parted([names[v], names[number]])[0]))
        is_its_sequence = _goes_with(samples, number, voltage) and (
            not names_tell or _stems(names[number]).keys() & known
        )
        if (names_tell and number in alike) or is_its_sequence:
            kinds[number] = "v"
        elif samples.level(number) < _LINE_AMPERES and (names_tell or samples.level(number)):
            kinds[number] = "i"
    return kinds


def _goes_with(samples: Samples, number: int, voltage: int) -> bool:
    """Each sequence of a voltage has its noise in volts, and a scaled copy its very shape. A current has neither."""
    if not (pair := samples.together(number, voltage)):
        return False
    values, volts = pair
    both = (values > 0) & (volts > 0)
    is_copy = both.any() and noise_of(np.log(values[both] / volts[both])) < 0.3 * samples.noise(
        voltage
    ) / samples.level(voltage)
    return bool(is_copy or samples.noise(number) > samples.noise(voltage) / 4 > 0)
