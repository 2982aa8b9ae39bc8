"""Hold channels against physics and against each other: signs, the nominal frequency, the angle's turning, power."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.units.draft import DraftChannel, sampled
from fo_pipeline.channels.units.settling import correct, nominal_of
from fo_pipeline.recording import PER_UNIT, VARIABLES

_DEAD = {"vm": 0.005, "im": 1.0, PER_UNIT: 0.05}  # kV, A or per unit: the noise of a channel that is switched off
_GRID_HZ = (40, 70)
_HIGHEST_MW = 30_000
_LEAST_TURNS = 0.1  # an angle that is measured against another bus swings, but hardly drifts so far
_IGNORING = 'or give it `variable = "ignore"` in a --mapping file'

_ByTerminal = dict[tuple[str, str], DraftChannel]  # by terminal and variable


def waveforms_to_leave_out(signals: Sequence[DraftChannel]) -> list[DraftChannel]:
    """A magnitude is never negative. A few that are, are left out; if most are, the export is in doubt."""
    unwanted = []
    for variable in ("vm", "im"):
        checked = [signal for signal in signals if signal.variable == variable]
        signed = [signal for signal in checked if _goes_negative(signal)]
        if 2 * len(signed) < len(checked):
            unwanted += signed
            continue
        for signal in signed:
            if signal.deciles is not None and signal.deciles[8] > 0:
                cause = "swings negative, so these are instantaneous samples of a waveform, or angles, not phasors"
                signal.doubt = f"{signal.name!r} {cause}", f"Export the phasors' magnitudes, {_IGNORING}."
            else:
                remedy = f"Give it `scale = -1` if its sign is a direction, {_IGNORING}."
                signal.doubt = f"{signal.name!r} is negative, which no magnitude is", remedy
    return unwanted


def check_values(signals: Sequence[DraftChannel], nominal_hz: int | None, notes: Notes) -> None:
    """Once units are settled. What proves a unit wrong is mended or put in doubt; what only disagrees is told."""
    settled = [signal for signal in signals if signal.unit and not signal.doubt]
    at = {(name, signal.variable): signal for signal in settled for name in signal.terminals}
    checked = [signal for signal in settled if signal.is_checked]
    frequencies = [signal for signal in checked if signal.variable == "freq"]
    for signal in frequencies:
        _check_level(signal, nominal_hz, notes)
    _check_turning([signal for signal in frequencies if not signal.doubt], at, notes)
    if 2 * len(odd := {signal: signal.doubt[0] for signal in frequencies if signal.doubt}) < len(frequencies):
        for signal, cause in odd.items():  # a few faulty PMUs are no fault of the export
            notes.warn(cause)
            signal.doubt = None
    _check_powers([signal for signal in checked if signal.variable in ("p", "q")], at, notes)
    per_unit = (signal for signal in checked if signal.variable == "vm" and signal.unit == PER_UNIT)
    if high := [signal.name for signal in per_unit if (signal.level or 0) > 5]:
        notes.warn(f"marked per unit, but far above 1: {some(high)}; --unit vm=UNIT overrides that")


def turns_between(degrees: np.ndarray, hertz: np.ndarray, rate: float) -> tuple[float, float]:
    """How far an angle turns, and how far the frequency says that it does, over the steps that have both."""
    steps, middle = (np.diff(degrees) / 360 + 0.5) % 1 - 0.5, (hertz[1:] + hertz[:-1]) / 2
    known = np.isfinite(steps) & np.isfinite(middle)
    if known.sum() < 10:
        return 0.0, 0.0
    nominal = nominal_of(float(np.median(middle[known])))
    # Medians, as a spike or a jump of the angle says nothing of its pace.
    return float(np.median(steps[known]) * known.sum()), float(np.median(middle[known] - nominal) * known.sum() / rate)


def _goes_negative(signal: DraftChannel) -> bool:
    """Not so a historian's filler, which is one value, nor the noise of a dead channel."""
    if signal.deciles is None or not signal.deciles[0] < signal.deciles[2] < 0:
        return False
    return -signal.deciles[1] * signal.factor > _DEAD[PER_UNIT if signal.unit == PER_UNIT else signal.variable]


def _check_level(signal: DraftChannel, given_hz: int | None, notes: Notes) -> None:
    if signal.level is None or signal.deviation_from:
        return
    hertz = signal.level * signal.factor
    if signal.is_filled and abs(hertz - nominal_of(hertz)) > 1:
        return
    cause = f"{signal.name!r} reads as {hertz:.6g} Hz"
    if not _GRID_HZ[0] < hertz < _GRID_HZ[1]:
        remedy = "Give --unit freq=mHz and --nominal-hz if it is a deviation, else its `scale` in a --mapping file."
        signal.doubt = f"{cause}, which is no grid's frequency", remedy
    elif given_hz and given_hz != nominal_of(hertz):
        remedy = f"Give --nominal-hz {nominal_of(hertz)}, or --unit freq=mHz if it is a deviation."
        signal.doubt = f"{cause}, but the nominal frequency is given as {given_hz} Hz", remedy
    elif signal.nominal_hz and signal.nominal_hz != nominal_of(hertz):
        notes.warn(f"its frequency is near {nominal_of(hertz)} Hz, though it states {signal.nominal_hz:g} Hz")


def _together(signal: DraftChannel, at: _ByTerminal, *variables: str) -> list[np.ndarray] | None:
    """The first live values of a signal, and those of its terminal's other variables then, in base units."""
    others = [other for name in variables if (other := at.get((signal.terminals[0], name)))]
    if len(others) < len(variables) or any(other.series.clock != signal.series.clock for other in others):
        return None
    if (window := next(signal.windows(), None)) is None:
        return None
    first, values = window
    return [values * signal.factor, *(other.window(first, first + len(values)) * other.factor for other in others)]


def _check_turning(frequencies: Sequence[DraftChannel], at: _ByTerminal, notes: Notes) -> None:
    def other_reading(signal: DraftChannel) -> str | None:
        """If the angle turns at another pace: the reading of the frequency that would agree, or "none"."""
        if not (found := _together(signal, at, "va")):
            return None
        (hertz, degrees), rate = found, signal.series.clock.rate
        turned, said = turns_between(degrees, hertz, rate)
        if abs(turned) < _LEAST_TURNS or _agree(turned, said):
            return None
        written = (hertz - signal.deviation_from) / signal.factor
        written /= signal.scale if signal.is_per_unit else 1
        per_unit = [nominal * (written + shift) for nominal in (50, 60) for shift in (0, 1)]
        readings = {"mHz": [60 + written / 1000], "Hz": [60 + written], PER_UNIT: per_unit}
        fitting = (u for u, all_ in readings.items() if any(_agree(*turns_between(degrees, hz, rate)) for hz in all_))
        return next(fitting, "none")

    faults = sampled(frequencies, other_reading)
    for signal, unit in faults:
        cause = f"the voltage angle does not turn as {signal.name!r} says"
        if unit != "none":
            reading = "per unit" if unit == PER_UNIT else f"a deviation in {unit}"
            remedy = f"Give --unit freq={unit} and --nominal-hz 50 or 60."
            signal.doubt = f"{cause}, unless that frequency is {reading}", remedy
    if names := [signal.name for signal, unit in faults if unit == "none"]:
        advice = "check the rate, the angle's unit and sign, and the PMU's clock"
        notes.warn(f"the voltage angle does not turn as the frequency says at {some(names)}; {advice}")


def _agree(turned: float, said: float) -> bool:
    return abs(turned - said) <= 0.35 * max(abs(turned), abs(said))


def _check_powers(powers: Sequence[DraftChannel], at: _ByTerminal, notes: Notes) -> None:
    def misfit(signal: DraftChannel) -> float | None:
        ratio = _power_ratio(signal, at)
        return ratio if ratio and abs(ratio - 1) > 0.2 else None

    apart = []
    for signal, ratio in sampled(powers, misfit):
        thousands = round(math.log10(abs(ratio)) / 3)
        if not thousands or not 0.25 < abs(ratio) / 1000**thousands < 4:
            apart.append(signal.name)
            continue
        size, sizes = signal.factor / 1000**thousands, VARIABLES[signal.variable].units
        unit = next((unit for unit, other in sizes.items() if other and math.isclose(other, size)), None)
        reason = f"it is {1000.0**thousands:g} times what the voltage and current give"
        if unit and abs(signal.level or 0) * signal.factor > _HIGHEST_MW:
            correct(signal, unit, reason, notes)
        else:
            remedy = f"Give --unit for whichever of {signal.variable}, vm and im is marked wrongly, {_IGNORING}."
            signal.doubt = f"{signal.name!r} is marked {signal.unit}, but {reason}", remedy
    if apart:
        advice = "check that it is three-phase and out of the bus, and that the voltage is phase to ground"
        notes.warn(f"the power differs from what the voltage and current give at {some(apart)}; {advice}")


def _power_ratio(signal: DraftChannel, at: _ByTerminal) -> float | None:
    """A power over that of its terminal's phasors, where they give enough of it to tell."""
    found = _together(signal, at, "vm", "im", "va", "ia") or _together(signal, at, "vm", "im")
    if not found or PER_UNIT in (signal.unit, *(at[signal.terminals[0], name].unit for name in ("vm", "im"))):
        return None
    power, kilovolts, amperes, *angles = found
    share = np.ones(len(power))
    if angles:
        share = (np.cos if signal.variable == "p" else np.sin)(np.deg2rad(angles[0] - angles[1]))
    telling = np.isfinite(power) & (kilovolts > 0) & (amperes > 0) & (np.abs(share) > 0.1)
    if 2 * telling.sum() <= np.isfinite(power).sum():
        return None
    ratio = float(np.median(power[telling] / (3e-3 * kilovolts * amperes * share)[telling]))
    return ratio if angles or abs(ratio) > 1.2 else None  # with no angles, only the apparent power bounds it
