"""Ways to name a fleet's columns: historians' own, and others that are drawn from a grammar.

Tests hold the reader to `DEVELOPED`. `HELD_OUT` scores it, and says less once a fault that it showed is mended: then
move its schemes and words over, and write new ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_PHASES = "abc+-0"
_LETTERS = ("A", "B", "C", "1", "2", "0")
_SIGNS = ("A", "B", "C", "+", "-", "0")


@dataclass(frozen=True, kw_only=True)
class NamingScheme:
    """Templates may use pmu, label, kv, the phasor's number, and the words for its kind, phase and part."""

    phasor: str
    frequency: str
    extras: tuple[str, ...] = ()  # columns of zeros
    kinds: tuple[str, str] = ("V", "I")
    phases: tuple[str, ...] = _LETTERS  # in the order a, b, c, +, -, 0
    parts: tuple[str, ...] = ("Magnitude", "Angle")  # or four, if a current's differ
    codes: tuple[str, ...] = ("", "")  # a second word for the part
    description: str = ""
    case: Callable[[str], str] = str
    names_the_quantity: bool = True
    names_the_pmu: bool = True
    is_of_one_pmu: bool = False  # a file for each

    def name(self, template: str, kind: str, phase: str, part: int, **words: object) -> str:
        place = 2 * "vi".index(kind) + part
        return self.case(
            template.format(
                kind=self.kinds["vi".index(kind)],
                word=("Voltage", "Current")["vi".index(kind)],
                phase=self.phases[_PHASES.index(phase)],
                sign=_SIGNS[_PHASES.index(phase)],
                part=self.parts[place % len(self.parts)],
                code=self.codes[place % len(self.codes)],
                long=("Magnitude", "Phase Angle")[part],
                **words,
            )
        )


def _classic(**changes: object) -> NamingScheme:
    """The point tags of openPDC and openHistorian."""
    words = {"phasor": "ACME_{pmu}-P{part}{number}:{code}", "frequency": "ACME_{pmu}:F", "parts": ("M", "A")}
    words |= {"codes": ("V", "VH", "I", "IH"), "extras": ("ACME_{pmu}:DF", "ACME_{pmu}:S", "ACME_{pmu}:A1")}
    return NamingScheme(**words | changes)  # type: ignore[arg-type]


_Vocabulary = dict[str, list[tuple[str, ...]]]
_DEVELOPED_WORDS: _Vocabulary = {
    "kinds": [
        *(("V", "I"), ("U", "I"), ("Voltage", "Current"), ("Spannung", "Strom"), ("TENS", "CORR"), ("Volt", "Amp")),
        *(("Tension", "Courant"), ("Jannite", "Virta"), ("NAP", "PRAD"), ("E", "I"), ("VT", "CT")),
        *(("Spenning", "Strom"), ("VLT", "AMPS"), ("Gerilim", "Akim"), ("PT", "CT"), ("Vol", "Cur"), ("V", "C")),
    ],
    "parts": [
        *(("Mag", "Ang"), ("M", "A"), ("Betrag", "Winkel"), ("MOD", "FASE"), ("RMS", "PHI"), ("Abs", "Angle")),
        *(("Module", "Argument"), ("Amplitude", "Phase"), ("ARVO", "KULMA"), ("MGN", "DEG"), ("size", "theta")),
        *(("Modulo", "Angulo"), ("Genlik", "Aci"), ("VAL", "PH"), ("R", "TH"), ("Magn", "Arg"), ("Level", "Shift")),
    ],
    "phases": [
        *(_LETTERS, ("L1", "L2", "L3", "POS", "NEG", "ZERO"), ("R", "S", "T", "mit", "gegen", "null")),
        *(("Red", "White", "Blue", "PPS", "NPS", "ZPS"), ("U", "V", "W", "dir", "inv", "hom")),
        *(("PhA", "PhB", "PhC", "Seq1", "Seq2", "Seq0"), ("4", "8", "12", "d", "i", "h")),
        *(("R", "Y", "B", "PS", "NS", "ZS"), ("AN", "BN", "CN", "Pos", "Neg", "Zer")),
        *(("F1", "F2", "F3", "SP", "SN", "S0"), ("X", "Y", "Z", "plus", "minus", "nul")),
    ],
    "frequency": [(word,) for word in ("F", "Freq", "Frequenz", "HZ", "FREC", "Frequence", "Taajuus", "CZEST", "FR")],
}
_HELD_OUT_WORDS: _Vocabulary = {
    "kinds": [
        ("Spanning", "Stroom"),
        ("Napeti", "Proud"),
        ("Tegangan", "Arus"),
        ("Vlt", "Crt"),
        ("Voltaje", "Corriente"),
    ],
    "parts": [("Grootte", "Hoek"), ("Velikost", "Uhel"), ("Amplitud", "Vinkel"), ("MAGN", "PHS"), ("Eff", "Phi")],
    "phases": [
        ("A", "B", "C", "POS", "NEG", "ZER"),
        ("P1", "P2", "P3", "DIR", "INV", "HOM"),
        ("Rood", "Geel", "Blauw", "Mee", "Tegen", "Nul"),
        ("La", "Lb", "Lc", "1", "2", "0"),
    ],
    "frequency": [("Frequentie",), ("Kmitocet",), ("Frecuencia",), ("Hertz",), ("FREQ",)],
}


def _drawn(rng: np.random.Generator, vocabulary: _Vocabulary) -> NamingScheme:
    """Any words, in any order, with any separator; the PMU stands first, last, or after the quantity."""
    words = {role: choices[rng.integers(len(choices))] for role, choices in vocabulary.items()}
    join, outer = str(rng.choice(list("_ .-"))), str(rng.choice(list("_ .:/")))
    quantity = [["{kind}", "{phase}", "{part}"], ["{kind}{phase}", "{part}"], ["{phase}", "{kind}", "{part}"]]
    quantity += [["{kind}", "{part}", "{phase}"], ["{part}", "{kind}", "{phase}"]]
    said, frequency = join.join(quantity[rng.integers(len(quantity))]), words["frequency"][0]
    places = [(f"{{pmu}}{outer}{{label}}{join}{said}", f"{{pmu}}{outer}{frequency}")] * 3
    places += [(f"{{pmu}}{outer}{said}{join}{{label}}", f"{{pmu}}{outer}{frequency}")]
    places += [(f"{said}{outer}{{pmu}}{join}{{label}}", f"{frequency}{outer}{{pmu}}")]
    places += [(f"{{label}}{join}{said}{outer}{{pmu}}", f"{frequency}{outer}{{pmu}}")]
    phasor, of_frequency = places[rng.integers(len(places))]
    company = str(rng.choice(["", "", f"ACME{outer}"]))
    cases: list[Callable[[str], str]] = [str, str, str.upper, str.lower]
    return NamingScheme(
        phasor=company + phasor,
        frequency=company + of_frequency,
        kinds=(words["kinds"][0], words["kinds"][1]),
        parts=words["parts"],
        phases=words["phases"],
        case=cases[rng.integers(len(cases))],
    )


Schemes = dict[str, NamingScheme | Callable[[np.random.Generator], NamingScheme]]
DEVELOPED: Schemes = {
    "openHistorian tags": _classic(),
    "openHistorian tags with descriptions": _classic(description="{pmu} {label} {sign} {word} {long}"),
    "openPDC tags with labels": NamingScheme(
        phasor="ACME_{pmu}-{label}_{kind}{phase}_{kv}:{part}",
        frequency="ACME_{pmu}:FREQ",
        parts=("MAG", "ANG"),
        extras=("ACME_{pmu}:DFDT", "ACME_{pmu}:FLAG", "ACME_{pmu}:ALOG1"),
    ),
    "openPDC stream labels": NamingScheme(
        phasor="{pmu}:{label} {phase}{kind} {part}",
        frequency="{pmu}:Frequency",
        phases=("AP", "BP", "CP", "+S", "-S", "0S"),
    ),
    "openPDC signal references": _classic(
        phasor="{pmu}-P{part}{number}", frequency="{pmu}-FQ", extras=("{pmu}-DF", "{pmu}-SF"), names_the_quantity=False
    ),
    "PMU Connection Tester": NamingScheme(
        phasor="{pmu} {word}{index} {part} {label} {kind}{phase}", frequency="{pmu} Frequency", extras=("{pmu} Status",)
    ),
    "PhasorPoint": NamingScheme(
        phasor="{kind}_{label}{phase}_{part}",
        frequency="f",
        kinds=("v", "i"),
        phases=("_A", "_B", "_C", "", "_NEG", "_ZERO"),
        parts=("m", "a"),
        extras=("dfdt",),
        is_of_one_pmu=True,
    ),
    "PI": NamingScheme(
        phasor="{pmu}.{label}.{kind}{phase}.{part}",
        frequency="{pmu}.FREQ",
        parts=("MAG", "ANG"),
        extras=("{pmu}.ROCOF",),
    ),
    "numbered channels": NamingScheme(
        phasor="Channel {column}", frequency="Channel {column}", names_the_quantity=False, names_the_pmu=False
    ),
    "openPDC tags with short phases": _classic(
        phasor="ACME_{pmu}-P{part}{number}:SEL_{phase}{code}",
        frequency="ACME_{pmu}:SEL_F",
        phases=("APH", "BPH", "CPH", "PSQ", "NSQ", "ZSQ"),
        extras=("ACME_{pmu}:SEL_DF", "ACME_{pmu}:SEL_S"),
    ),
    "openPDC verbose tags": _classic(
        phasor="ACME_{pmu}-P{part}{number}:{phase}_{word}{code}",
        frequency="ACME_{pmu}:Frequency",
        phases=("PhaseA", "PhaseB", "PhaseC", "PosSeq", "NegSeq", "ZeroSeq"),
        codes=("Magnitude", "Angle"),
        extras=("ACME_{pmu}:DfDt", "ACME_{pmu}:StatusFlags"),
    ),
    "PI paths": NamingScheme(
        phasor="\\\\PISRV\\{pmu}\\{label}|{word} {phase}|{part}",
        frequency="\\\\PISRV\\{pmu}|Frequency",
        phases=("Phase A", "Phase B", "Phase C", "Positive Sequence", "Negative Sequence", "Zero Sequence"),
    ),
    "padded signal names": NamingScheme(
        phasor="W001{pmu}__01.{label}_1{kind}{phase}.{part}",
        frequency="W001{pmu}__01.BUS_1F_.F",
        phases=("A", "B", "C", "P", "N", "Z"),
        parts=("M", "A"),
        extras=("W001{pmu}__01.BUS_1R_.R",),
    ),
    "relay words": NamingScheme(
        phasor="{pmu}:{label}:{kind}{phase}YPM:{part}", frequency="{pmu}:FREQ", extras=("{pmu}:DFDT",)
    ),
    "IEC 61850": NamingScheme(
        phasor="{pmu}/{label}MMXU.{kind}.{phase}.cVal.{part}",
        frequency="{pmu}/MMXU.Hz",
        kinds=("PhV", "A"),
        phases=("phsA", "phsB", "phsC", "c1", "c2", "c3"),
        parts=("mag", "ang"),
    ),
    "signal types": NamingScheme(
        phasor="{pmu}!{label}_{sign}:{part}", frequency="{pmu}:FREQ", parts=("VPHM", "VPHA", "IPHM", "IPHA")
    ),
    "tags with a vendor": _classic(
        phasor="GRID_{pmu}-P{part}{number}:GE{code}", frequency="GRID_{pmu}:GEF", extras=("GRID_{pmu}:GEDF",)
    ),
    "tags with labels and no level": NamingScheme(
        phasor="GRID_{pmu}:{label}_{kind}{phase}.{part}", frequency="GRID_{pmu}:FREQ", parts=("MAG", "ANG")
    ),
    "descriptions under point numbers": NamingScheme(
        phasor="PPA:{column}", frequency="PPA:{column}", description="{pmu} {label} {sign} {word} {long}"
    ),
    "concentrator archive": NamingScheme(
        phasor="{pmu}.{label} {kind}{phase}.{part}",
        frequency="{pmu}.Frequency.Frequency",
        parts=("Voltage.Magnitude", "Voltage.Angle", "Current.Magnitude", "Current.Angle"),
        extras=("{pmu}.Status.Flags",),
    ),
    "run together": NamingScheme(
        phasor="{pmu}{label}{kind}{phase}{part}",
        frequency="{pmu}Frequency",
        kinds=("Voltage", "Current"),
        phases=("A", "B", "C", "Pos", "Neg", "Zero"),
    ),
    "numbered by one PMU's file": NamingScheme(
        phasor="{kind}{number}_{part}", frequency="freq", parts=("mag", "ang"), is_of_one_pmu=True
    ),
    "collections": NamingScheme(
        phasor="grid/{pmu}/{label}{kind}{phase}-{part}",
        frequency="grid/{pmu}/FREQ",
        parts=("MAG", "ANG"),
        extras=("grid/{pmu}/STAT",),
    ),
    "drawn": lambda rng: _drawn(rng, _DEVELOPED_WORDS),
}
HELD_OUT: Schemes = {
    "tags with a number and a label": _classic(
        phasor="WEST_{pmu}-P{part}{number}:{label}_{phase}{code}", frequency="WEST_{pmu}:F", extras=("WEST_{pmu}:S",)
    ),
    "signal references with descriptions": _classic(
        phasor="{pmu}-P{part}{number}",
        frequency="{pmu}-FQ",
        extras=("{pmu}-SF",),
        description="{pmu} {label} {phase}{kind} {word} {long}",
        phases=("AP", "BP", "CP", "+S", "-S", "0S"),
    ),
    "points with a level": NamingScheme(
        phasor="SYNC.{pmu}.{kv}KV.{label}.{kind}{phase}{part}", frequency="SYNC.{pmu}.FREQ", parts=("M", "A")
    ),
    "sentences": NamingScheme(
        phasor="{pmu} - {label} - {phase} {word} {part}",
        frequency="{pmu} - Frequency",
        phases=("A Phase", "B Phase", "C Phase", "Pos Seq", "Neg Seq", "Zero Seq"),
    ),
    "the PMU in brackets": NamingScheme(
        phasor="{label} {kind}{phase} {part} ({pmu})", frequency="Frequency ({pmu})", parts=("Mag", "Ang")
    ),
    "indexed phasors": NamingScheme(
        phasor="{pmu}.PHASORS[{index}].{part}",
        frequency="{pmu}.FREQ",
        parts=("VMAG", "VANG", "IMAG", "IANG"),
        extras=("{pmu}.STAT",),
    ),
    "labels in one PMU's file": NamingScheme(
        phasor="{label}_{kind}{phase}_{part}", frequency="Frequency", is_of_one_pmu=True
    ),
    "drawn from other words": lambda rng: _drawn(rng, _HELD_OUT_WORDS),
}
