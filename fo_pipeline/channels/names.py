"""What a column's name says: the variable, whose it is, its phase and its unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product

from fo_pipeline.channels.columns import IGNORED, Meaning

FLAG_BITS = {"locked": 0x2000, "error": 0x4000}  # PhasorPoint's columns, as bits of the status word
_WORD = re.compile(
    r"(?:k[VA]|mHz|MVAr|dF|[VI][0-2][L-Z]PM)(?![a-z])|[A-Z]+(?![^\W\d_A-Z])\d*|[A-Z]?[^\W\d_A-Z]+\d*|\d+"
)
_UNIT_AT_END = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$|\s+in\s+(\S+)$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_ANY_UNIT = re.compile(
    r"[mkµ]?([va](rms)?|volts?|amps?|amperes?|hz|w|vars?|va|rad)(/s)?|deg\w*|radians?|°|%|p\.?u\.?"
    r"|per.unit|hertz|kilovolts?"
)
_UNIT_VARIABLES = {
    **dict.fromkeys(("kv", "v", "volt", "volts", "vrms", "kvrms"), "vm"),
    **dict.fromkeys(("ka", "a", "amp", "amps", "arms"), "im"),
    **dict.fromkeys(("deg", "degree", "degrees", "°", "rad", "radians"), "angle"),
    **{"hz": "freq", "mhz": "freq", "mw": "p", "kw": "p", "mvar": "q", "kvar": "q", "pu": ""},
}
_KIND = r"(?P<kind>v|u|volts?|voltages?|i|curr?|currents?)(?P<phase>p|ph|pos|ab|bc|ca|[abc][ng]?|n|neg|z|\d+)?"
_QUANTITY = re.compile(_KIND + r"(?P<number>\d*)")
_COMPOUND = re.compile(_KIND + r"(?:(?P<magnitude>m|mag|magn|magnitude|rms)|a|ang|angle)(?P<number>\d*)")
_MAGNITUDES = ("mag", "magn", "magnitude", "amplitude", "rms", "modulus")
_ANGLES = ("ang", "angle", "angles")
_PLAIN = {
    **dict.fromkeys(("freq", "frequency", "frq", "fq"), "freq"),
    **dict.fromkeys(("stat", "status", "flag", "flags", "statusword"), "stat"),
    **{"active": "p", "real": "p", "reactive": "q", "locked": "locked", "error": "error"},
}
_LETTERS = {"f": "freq", "p": "p", "q": "q"}  # these count only at either end of a name
_FILLERS = {"phasor", "phase", "ph", "pos", "positive", "seq", "sequence", "dev", "deviation", "power", "word", "rms"}
_DERIVED = {"max", "min", "std", "nominal", "setpoint", "limit", "unbalance", "imbalance", "thd", "diff", "error"}
_OTHER_SEQUENCES = {"neg", "negative", "zero"}
_USELESS = re.compile(
    r"(.* )?(dfdt|df dt|rocof|dfreq|d freq\w*|rate of change|freq\w* rate|digi(tals?)?\d*|(analogs?|alog)\d*"
    r"|timecode|lstate)( .*)?"
    r"|(.* )?(df|r|qf|quality|fracsec|index|row|unnamed \d+|sample|term id|id|idcode)"
)
_PHASOR_POINT = re.compile(r"(?P<kind>[vi])_(?P<name>.+)_(?P<part>[ma])", re.IGNORECASE)
_HISTORIAN_PHASOR = re.compile(r"(?i)(?P<device>.+)-P(?P<part>[MA])(?P<number>\d+)(?::|$)(?P<rest>.*)")
_HISTORIAN_SIGNAL = re.compile(
    r"(?i)(?P<device>.+?)(?:-(?P<suffix>FQ|SF|DF|QF|[AD]V\d+)(?::.*)?|:(?!AMPS)[A-Z]{0,3}?(?P<code>DF|QF|F|S|[AD]\d+))"
)
_MICRO_PMU = re.compile(r"(?P<device>.+/|)(?P<kind>[LC])(?P<phase>[123])(?P<part>MAG|ANG|[-_ ](?i:mag|ang))")
_HISTORIAN_ID = re.compile(r"\[[^\]]*\]\s+(?=\S)")


@dataclass(frozen=True)
class Siblings:
    """The other names in the table, which settle what some letters mean."""

    names: Collection[str]  # in lower case
    from_historian: bool
    has_zero_sequence: bool  # then V2 is the negative sequence
    numbers_phasors: bool  # V2 is a second voltage, so V1 is a first
    phase_words: Mapping[str, str]  # VR, VY, VB or VR, VS, VT, as phases A to C are written
    letters_are_phases: bool = True  # the B of `Voltage_B_Mag`, beside an A and a C

    @classmethod
    def of(cls, names: Collection[str]) -> Siblings:
        words = {re.sub("[l-z]pm$", "", word.lower()) for name in names for word in _WORD.findall(name)}
        from_historian = any(map(_HISTORIAN_PHASOR.fullmatch, names)) or is_historian(names)
        sequences = bool(words & {kind + mark for kind in ("v", "u", "i", "voltage", "current") for mark in "0b"})
        lower = {name.lower() for name in names}
        return cls(lower, from_historian, sequences, "v2" in words and not sequences, _phase_words(words))


def _phase_words(words: set[str]) -> dict[str, str]:
    """Letters other than A, B and C are phases only where all three stand."""
    spelled: dict[str, str] = {}
    for kind, letters, end in product("vui", ("ryb", "rst"), ("", "n")):
        if words.issuperset(three := [kind + letter + end for letter in letters]):
            spelled |= {word: f"{kind}{phase}n" for word, phase in zip(three, "abc", strict=True)}
    return spelled


def is_historian(names: Collection[str]) -> bool:
    """Whether the names are openHistorian's `[id] tag`."""
    return any(map(_HISTORIAN_ID.match, names))


def plain_name(name: str) -> str:
    """A name less a historian's number before it and the unit after it."""
    return unit_in(name[match.end() :] if (match := _HISTORIAN_ID.match(name)) else name)[0]


def unit_in(name: str) -> tuple[str, str]:
    """A name less the unit at its end, in brackets or after "in", and that unit."""
    match = _UNIT_AT_END.search(name.translate(_WIDE_BRACKETS))
    unit = (match[1] or match[2] or "").strip() if match else ""
    return (name[: match.start()], unit.strip("-")) if match and (unit == "-" or is_unit(unit)) else (name, "")


def is_unit(text: str) -> bool:
    return bool(_ANY_UNIT.fullmatch(text.strip().lower()))


def meaning_of(name: str, siblings: Siblings, unit: str = "") -> Meaning | None:
    """None if the name says nothing that is known.

    >>> meaning_of("Elm:V1 Magnitude (kV)", Siblings.of([]))
    Meaning(variable='vm', owner='Elm', device=None, phase='', unit='kV')
    """
    bare, unit = plain_name(name), unit_in(name)[1] or unit
    if unit.lower().endswith("/s"):
        return IGNORED
    meaning = _vendor_meaning(bare, siblings) or _Words(name, bare, siblings).meaning()
    if meaning is IGNORED:
        return meaning
    by_unit = _UNIT_VARIABLES.get((unit or (meaning.unit if meaning else "")).lower())
    if meaning is None:
        return Meaning(by_unit, bare, unit=unit) if by_unit else None
    if meaning.variable == "magnitude" and by_unit in ("vm", "im"):
        meaning = replace(meaning, variable=by_unit)
    elif meaning.variable in ("vm", "im") and by_unit == "angle":
        meaning = replace(meaning, variable=f"{meaning.variable[0]}a")
    return replace(meaning, unit=unit or meaning.unit)


def _vendor_meaning(name: str, siblings: Siblings) -> Meaning | None:
    if (match := _PHASOR_POINT.fullmatch(name)) and match["name"].lower() not in (*_MAGNITUDES, *_ANGLES):
        label = match["name"].lower()
        phase = label if label in ("a", "b", "c") and f"{name[0]}_c_m".lower() in siblings.names else ""
        return Meaning((match["kind"] + match["part"]).lower(), "" if phase else match["name"], "", phase)
    if (match := _MICRO_PMU.fullmatch(name)) and (match["part"].isalpha() or _has_micro_pmu_set(match, siblings)):
        variable = {"L": "v", "C": "i"}[match["kind"]] + match["part"][-3].lower()
        return Meaning(variable, "", match["device"].rstrip("/"), "abc"[int(match["phase"]) - 1])
    if match := _HISTORIAN_PHASOR.fullmatch(name):
        return _historian_phasor(match, siblings)
    if siblings.from_historian and (match := _HISTORIAN_SIGNAL.fullmatch(name)):
        signal = {"F": "freq", "S": "stat"}.get((match["suffix"] or match["code"])[0].upper())
        return Meaning(signal, "", match["device"]) if signal else IGNORED
    return None


def _has_micro_pmu_set(match: re.Match[str], siblings: Siblings) -> bool:
    """Alone, `L1-Mag` may as well be a line's."""
    stems = ((match["device"] + kind + phase + match["part"]).lower() for kind in "LC" for phase in "123")
    return all(any(name.startswith(stem) for name in siblings.names) for stem in stems)


def _historian_phasor(match: re.Match[str], siblings: Siblings) -> Meaning:
    """After `DEVICE-PM1` comes a code such as `V` or `ABBIH`, or words, or nothing."""
    part = match["part"].lower()
    meaning = Meaning("magnitude" if part == "m" else "angle", match["number"], match["device"])
    if coded := re.fullmatch(r"(?i)\w*?([VI])H?", match["rest"]):
        return replace(meaning, variable=coded[1].lower() + part)
    spelled = _Words(match[0], match["rest"], siblings).meaning()
    if spelled and spelled.variable in ("vm", "va", "im", "ia"):
        return replace(meaning, variable=spelled.variable[0] + part, phase=spelled.phase)
    return meaning


class _Words:
    """Reads a name from the right, where the variable usually stands. What is not used up names the owner."""

    def __init__(self, full_name: str, name: str, siblings: Siblings) -> None:
        self._full_name, self._name, self._siblings = full_name.lower(), name, siblings
        self._matches = list(_WORD.finditer(name))
        self._words = [siblings.phase_words.get(word := match[0].lower(), word) for match in self._matches]
        self._used: set[int] = set()
        self._phase, self._number, self._unit = "", "", ""

    def meaning(self) -> Meaning | None:
        is_phase_r = self._words[-1:] == ["r"] and self._has_twin(-1, "s", "y")
        if _USELESS.fullmatch(" ".join(self._words)) and not is_phase_r:
            return IGNORED
        if self._is_rectangular():
            return Meaning("rectangular")
        last = len(self._words) - 1 - self._take_unit()
        found = filter(None, (self._variable_at(index, last) for index in range(last, -1, -1)))
        variable = next(found, None) or _UNIT_VARIABLES.get(self._unit.lower())
        if not variable:
            return None
        self._take_phase()
        beside = {word for index, word in enumerate(self._words) if {index - 1, index + 1} & self._used}
        if beside & _DERIVED:
            return IGNORED
        return Meaning(variable, self._owner(), None, self._phase, self._unit)

    def _is_rectangular(self) -> bool:
        """Beside `Re`, `Im` is no current magnitude."""
        twins = {"re": ("im",), "real": ("im", "imag", "imaginary"), "im": ("re", "real")}
        twins |= dict.fromkeys(("imag", "imaginary"), ("real",))
        return any(self._has_twin(index, *twins[word]) for index, word in enumerate(self._words) if word in twins)

    def _take_unit(self) -> bool:
        """`Bus_kV` ends in a unit, but `Bus 230 kV` in a rating, and `Bus_V` in a quantity."""
        if len(self._words) < 2 or (word := self._words[-1]) not in _UNIT_VARIABLES:
            return False
        before = self._words[-2]
        is_rating = word == "kv" and before.isdigit()
        follows_magnitude = before in (*_MAGNITUDES, "voltage", "current", "vm", "im")
        is_current = any(found.startswith(("i", "cur")) for found in self._words[-3:-1])
        if is_rating or (word == "v" and not follows_magnitude):
            return False
        if word == "a" and (not follows_magnitude or not is_current or self._has_twin(-1, "b", "m")):
            return False
        self._unit = self._matches[-1][0]
        self._used.add(len(self._words) - 1)
        return True

    def _variable_at(self, index: int, last: int) -> str | None:
        word = self._words[index]
        stem = word.rstrip("0123456789")
        variable = _PLAIN.get(stem) or (_LETTERS.get(stem) if index in (0, last) else None)
        if variable in ("p", "q") and len(stem) > 1 and self._words[index + 1 : index + 2] != ["power"]:
            variable = None
        if variable == "error" and len(self._words) > 1 and not self._has_twin(index, "locked"):
            variable = None  # as in `Frequency Error`
        if variable:
            self._number = word[len(stem) :]
        variable = variable or self._phasor_part(index, last) or self._compound(index, last)
        if variable:
            self._used.add(index)
        return variable

    def _phasor_part(self, index: int, last: int) -> str | None:
        """`V1 Angle`, `Voltage_A_Mag`, `VP_M`, or a magnitude or angle of no stated kind."""
        word = self._words[index]
        stem = word.rstrip("0123456789")
        is_letter = index == last and (word == "m" or (word == "a" and self._has_twin(index, "m")))
        if not is_letter and stem not in (*_MAGNITUDES, *_ANGLES) and (word, index) != ("phase", last):
            return None
        part = "m" if word == "m" or stem in _MAGNITUDES else "a"
        for other in (*range(index - 1, -1, -1), *range(index + 1, last + 1)):
            text = self._words[other]
            relay = re.fullmatch(r"([vi][abc0-2])[l-z]pm", text)  # SEL's V1LPM
            if (match := _QUANTITY.fullmatch(relay[1] if relay else text)) and (
                len(text) > 1 or abs(other - index) < 4
            ):
                self._used.add(other)
                self._number = word[len(stem) :] or match["number"]
                return self._kind(match) + part
        return None if is_letter else "magnitude" if part == "m" else "angle"

    def _compound(self, index: int, last: int) -> str | None:
        """`VPHM`, `Vmag`, `VA`, or a quantity alone, which means its magnitude."""
        word = self._words[index]
        is_qualified = any(other.rstrip("0123456789") in (*_MAGNITUDES, *_ANGLES) for other in self._words[:index])
        is_phase_a = word in ("va", "ua", "ia") and (is_qualified or self._has_twin(index, word[0] + "b"))
        if (match := _COMPOUND.fullmatch(word)) and not is_phase_a:
            self._number = match["number"]
            return self._kind(match) + ("m" if match["magnitude"] else "a")
        if (match := _QUANTITY.fullmatch(word)) and (index == last or len(match["kind"]) > 3) and not is_qualified:
            self._number = match["number"]
            return self._kind(match) + "m"
        return None

    def _kind(self, match: re.Match[str]) -> str:
        phase = match["phase"] or ""
        if phase in ("n", "neg", "z"):
            self._phase = "other"
        elif phase in ("0", "ab", "bc", "ca") or (phase == "2" and self._siblings.has_zero_sequence):
            self._phase = phase
        elif phase.isdigit() and (phase != "1" or self._siblings.numbers_phasors):
            self._number = phase
        elif phase[:1] in ("a", "b", "c"):
            self._phase = phase[0]
        return "v" if match["kind"][0] in "uv" else "i"

    def _take_phase(self) -> None:
        """Use up the words beside the variable that only qualify it."""
        words, grown = self._words, True
        while grown:
            grown = False
            for index, word in enumerate(words):
                if index in self._used or not {index - 1, index + 1} & self._used:
                    continue
                if word in ("a", "b", "c") and self._is_phase_letter(index):
                    self._phase = word
                elif word in _OTHER_SEQUENCES:
                    self._phase = "other"
                elif word not in _FILLERS:
                    continue
                self._used.add(index)
                grown = True

    def _is_phase_letter(self, index: int) -> bool:
        """Buses are lettered too, so a letter that nothing calls a phase must be one of exactly A, B and C."""
        if index and self._words[index - 1] in ("phase", "ph"):
            return True
        if not min(self._used) < index < max(self._used):
            return False
        letters = {letter for letter in "abcd" if self._has_twin(index, letter)}
        return len(letters) < 2 or (letters == set("abc") and self._siblings.letters_are_phases)

    def _has_twin(self, index: int, *words: str) -> bool:
        """Whether another column has this name with one of `words` in place of the word at `index`."""
        start = self._full_name.rfind(self._name.lower())
        before, after = (start + edge for edge in self._matches[index].span())
        return any(self._full_name[:before] + word + self._full_name[after:] in self._siblings.names for word in words)

    def _owner(self) -> str:
        pieces, start = [], 0
        for index in sorted(self._used):
            pieces.append(self._name[start : self._matches[index].start()])
            start = self._matches[index].end()
        pieces = [piece.strip(" _-:./|!,+") for piece in (*pieces, self._name[start:], self._number)]
        return ":".join(piece for piece in pieces if piece.strip("()[] "))
