"""Units: as stated, or as the values prove them. What neither settles is left open, and the export is refused."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.feed import ANGLES
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.units.draft import DraftChannel, sampled
from fo_pipeline.recording import PER_UNIT, VARIABLES, unit_factor

_HIGHEST_KV, _HIGHEST_KA = 1500, 100
_DEVIATIONS = "Hz, mHz, or pu (per unit, as simulators write it)"


def settle_units(signals: Sequence[DraftChannel], notes: Notes) -> None:
    of = {name: [signal for signal in signals if signal.variable == name and not signal.doubt] for name in VARIABLES}
    _settle_voltages(of["vm"], notes)
    _settle_currents(of["im"], {signal.unit for signal in of["vm"]}, notes)
    _settle_frequencies(of["freq"], notes)
    _settle_angles([signal for name in ANGLES for signal in of[name]], of["freq"], notes)
    for signal in signals:
        if signal.unit is None and signal.kept_unit and (signal.variable == "im" or signal.is_filled):
            _take(signal, signal.kept_unit, "earlier exports of the feed are", notes)
        if signal.unit is None and not signal.doubt:
            choices = " or ".join(VARIABLES[signal.variable].units)
            level = "" if signal.level is None else f", and values near {signal.level:.6g} do not settle it"
            remedy = f"Give --unit {signal.variable}=UNIT ({choices}), or a --mapping file."
            signal.doubt = f"{signal.name!r} has no unit{level}", remedy


def _take(signal: DraftChannel, unit: str, reason: str, notes: Notes) -> None:
    if signal.unit is None:
        notes.fact(f"{signal.variable} is read in {unit}: {reason}")
    elif signal.unit != unit:
        notes.warn(
            f"{signal.variable} is marked {signal.unit} but read in {unit}: {reason}; a --mapping overrides that"
        )
    signal.unit = unit


def correct(signal: DraftChannel, unit: str, reason: str, notes: Notes) -> None:
    """The values prove a unit. That beats the file's word, and puts an option in doubt."""
    if not signal.is_ruled:
        _take(signal, unit, reason, notes)
    elif signal.is_checked and signal.unit != unit and not signal.is_filled:
        cause = f"{signal.name!r} is given as {signal.unit}, but is in {unit}: {reason}"
        signal.doubt = cause, f"Give --unit {signal.variable}={unit}, or each channel its `unit` in a --mapping file."


def _follow_the_others(signals: Sequence[DraftChannel], notes: Notes, allowed: Sequence[str]) -> None:
    """One export writes a variable one way, so channels that prove nothing take the unit of those that do."""
    if len(units := {signal.unit for signal in signals} - {None}) == 1 and (unit := units.pop()) in allowed:
        for signal in signals:
            if signal.unit is None:
                _take(signal, str(unit), "the other channels are", notes)


def _settle_voltages(signals: Sequence[DraftChannel], notes: Notes) -> None:
    for signal in signals:
        if signal.is_checked and signal.unit in (None, "kV") and (signal.level or 0) > _HIGHEST_KV:
            correct(signal, "V", f"no grid runs above {_HIGHEST_KV} kV", notes)
    live = [signal.level for signal in signals if signal.unit is None and (signal.level or 0) > 0.3]
    if live and all(level < 1.5 for level in live if level) and all(signal.unit is None for signal in signals):
        for signal in signals:
            _take(signal, PER_UNIT, "its values are near 1", notes)
    dead = [signal for signal in signals if signal.unit or (signal.level or 0) < 0.3]
    _follow_the_others(dead, notes, list(VARIABLES["vm"].units))
    _follow_the_others([signal for signal in signals if signal.unit or (signal.level or 0) > 1.5], notes, ["V"])


def _settle_currents(signals: Sequence[DraftChannel], voltage_units: set[str | None], notes: Notes) -> None:
    for signal in signals:
        if signal.is_checked and signal.unit == "kA" and (signal.level or 0) > _HIGHEST_KA and not signal.is_filled:
            correct(signal, "A", f"no branch carries over {_HIGHEST_KA} kA", notes)
    unstated = [signal for signal in signals if signal.unit is None]
    highest = max((signal.level or 0 for signal in unstated), default=0)
    too_high_otherwise = highest > (500 if PER_UNIT in voltage_units else 50)
    if too_high_otherwise or voltage_units == {"V"}:
        reason = "its values are too high for kA or per unit" if too_high_otherwise else "the voltages are in volts"
        for signal in unstated:
            _take(signal, "A", reason, notes)
    _follow_the_others(
        [signal for signal in signals if signal.unit or signal.level is None], notes, ["A", "kA", PER_UNIT]
    )


def _settle_frequencies(signals: Sequence[DraftChannel], notes: Notes) -> None:
    deviations, nominals = [], set()
    for signal in signals:
        unit = _absolute_unit(signal)
        if signal.is_per_unit:
            _from_per_unit(signal, notes)
        elif unit and (unit == signal.unit or not signal.is_ruled):
            _take(signal, unit, "its values are near 50 or 60 Hz", notes)
            nominals.add(nominal_of((signal.level or 0) * signal.factor))
        elif signal.level is None:
            signal.unit = signal.unit or "Hz"
        elif abs(signal.level) < (5 if signal.unit == "Hz" else 5000):
            deviations.append(signal)
    for signal in deviations:
        nominal = signal.nominal_hz or (min(nominals) if len(nominals) == 1 else None)
        if signal.unit and nominal:
            signal.deviation_from = nominal
            signal.offset += nominal * (unit_factor("freq", "Hz", signal.unit) or 1)
            notes.fact(f"freq is read as a deviation from {nominal:g} Hz: its values are near zero")
        else:
            needs = [
                *([] if nominal else ["--nominal-hz 50 or 60"]),
                *([] if signal.unit else [f"--unit freq=UNIT with the export's own: {_DEVIATIONS}"]),
            ]
            cause = f"{signal.name!r} is near {signal.level:.4g}, so it is a deviation from the nominal frequency"
            signal.doubt = cause, f"Give {', and '.join(needs)}."


def _from_per_unit(signal: DraftChannel, notes: Notes) -> None:
    """Near 1 it is the frequency, and near 0 its deviation."""
    level = signal.level or 0
    if not signal.nominal_hz:
        signal.doubt = f"{signal.name!r} is per unit of the nominal frequency", "Give --nominal-hz 50 or 60."
    elif min(abs(level), abs(level - 1)) > 0.1:
        cause = f"{signal.name!r} is given as per unit, but is near {level:.4g}"
        signal.doubt = cause, "Give --unit freq=Hz or mHz, whichever the export has."
    else:
        signal.deviation_from = signal.nominal_hz * (level < 0.5)
        signal.scale *= signal.nominal_hz
        signal.offset = signal.offset * signal.nominal_hz + signal.deviation_from
        vars(signal).pop("deciles")
        notes.fact(f"freq is read as {'a deviation in ' * (level < 0.5)}per unit of {signal.nominal_hz:g} Hz")


def nominal_of(hertz: float) -> int:
    return 50 if hertz < 55 else 60


def _absolute_unit(signal: DraftChannel) -> str | None:
    level = signal.level or 0
    if 45_000 < level < 65_000:
        return "mHz"
    if 45 < level < 65 and signal.unit != "mHz":  # a deviation in mHz may be as large, but wanders much further
        is_steady = signal.deciles is not None and signal.deciles[8] - signal.deciles[2] < 1
        return "Hz" if signal.unit or is_steady else None
    return None


def _settle_angles(signals: Sequence[DraftChannel], frequencies: Sequence[DraftChannel], notes: Notes) -> None:
    frequency_at = {name: signal for signal in frequencies if not signal.doubt for name in signal.terminals}

    def disproof(signal: DraftChannel) -> tuple[str, str] | None:
        first, values = next(signal.windows(), (0, np.empty(0)))
        proof = _window_proof(signal, frequency_at.get(signal.terminals[0]), first, values)
        return proof if proof and proof[0] != signal.unit else None

    stated = [signal for signal in signals if signal.unit and signal.is_checked]
    for signal in stated:
        if signal.unit == "rad" and unit_of_wraps(next(signal.windows(), (0, np.empty(0)))[1]) == "degree":
            correct(signal, "degree", "it wraps by 360", notes)
    for group in [[signal for signal in stated if signal.unit == unit] for unit in ("degree", "rad")]:
        # An angle that is measured against a near bus may follow the frequency at any fraction of the pace.
        if 2 * len(found := sampled(group, disproof)) > len(group):
            for signal, (unit, reason) in found:
                correct(signal, unit, reason, notes)
    unstated = [signal for signal in signals if signal.unit is None]
    for signal in unstated:
        if proof := _angle_proof(signal, frequency_at.get(signal.terminals[0])):
            _take(signal, *proof, notes)
    _follow_the_others(
        signals if all(signal.unit is None for signal in unstated) else unstated, notes, ["degree", "rad"]
    )
    for signal in unstated:
        if signal.unit is None and signal.usual_unit:
            _take(signal, signal.usual_unit, "that is this format's default", notes)


def _angle_proof(signal: DraftChannel, frequency: DraftChannel | None) -> tuple[str, str] | None:
    for count, (first, values) in enumerate(signal.windows()):
        if proof := _window_proof(signal, frequency, first, values):
            return proof
        # Radians that were unwrapped leave one turn too, but hardly start outside it.
        if count == 0 and 2 * math.pi < abs(np.median(values[np.isfinite(values)][:5])) <= 360:
            return "degree", "its values are beyond 2 pi"
        if count > 20:
            break
    return None


def _window_proof(
    signal: DraftChannel, frequency: DraftChannel | None, first: int, values: np.ndarray
) -> tuple[str, str] | None:
    if unit := unit_of_wraps(values):
        return unit, "it wraps by " + ("360" if unit == "degree" else "2 pi")
    if len(values) and frequency and frequency.series.clock == signal.series.clock:
        hertz = frequency.window(first, first + len(values)) * frequency.factor
        if unit := _by_drift(values, hertz, signal.series.clock.rate):
            return unit, "it turns as fast as the frequency says"
    return None


def unit_of_wraps(values: np.ndarray) -> str | None:
    """The unit whose full turn the values jump by, while they stay within one turn."""
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return None
    steps, ordered, stray = np.abs(np.diff(values)), np.sort(values), len(values) // 100
    reach, spread = np.sort(np.abs(values))[-1 - len(values) // 20], ordered[-1 - stray] - ordered[stray]
    for unit, turn in (("degree", 360), ("rad", 2 * math.pi)):
        if turn / 4 < reach <= turn * 1.001 and spread <= turn * 1.001:
            low, high = np.minimum(values[1:], values[:-1]), np.maximum(values[1:], values[:-1])
            at_seam = (np.abs(low + high) < turn / 20) | (np.abs(low + high - turn) < turn / 20)
            if (at_seam & (steps > 0.95 * turn) & (steps <= 1.001 * turn)).any():
                return unit
    return None


def _by_drift(angles: np.ndarray, hertz: np.ndarray, rate: float) -> str | None:
    """An angle turns once for each cycle by which the frequency is off nominal."""
    steps, off_nominal = np.diff(angles), (hertz[1:] + hertz[:-1]) / 2
    known = np.isfinite(steps) & np.isfinite(off_nominal)
    if known.sum() < 10:
        return None
    turns = (off_nominal[known] - nominal_of(float(np.median(off_nominal[known])))) / rate
    clear = np.abs(turns) * rate > 0.002
    ratios = steps[known][clear] / turns[clear]
    for unit, turn in (("degree", 360), ("rad", 2 * math.pi)):
        if len(ratios) >= 10 and np.mean(np.abs(ratios / turn - 1) < 0.3) > 0.6:
            return unit
    return None
