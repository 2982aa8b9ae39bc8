"""How often the mode meter finds a mode, reports a false one, and states its errors truly.

    python -m studies.modes [--quick]      score the limits that ship, on the second draw
    python -m studies.modes --derive       choose the limits, on the first

The meter is told of no forced line, so it has to tell them from modes by itself.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fo_pipeline.events import Mode
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.natural_modes.meter import ModeMeter, distinct
from fo_pipeline.natural_modes.signs import LIMITS, Limits, meets
from fo_pipeline.signals.traces import read_terminals
from studies.modes_cases import POPULATIONS, ModeCase, TrueMode

DERIVING_DRAW, SCORING_DRAW = 1, 2
FALSE_COSTS = {"weak": 10, "damped": 3, "ringdown": 10}  # in true modes lost; a false weak mode raises concern
OPTIONS = {
    "errors_from_undamped": (1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4),
    "peak_height": (2, 2.5, 3),  # a lower peak has no half-power points
    "peak_errors": (2, 3, 4, 5, 6),
    "lopsidedness": (2, 2.5, 3, 4),  # under two standard errors, plain modes would often be refused
    "locking": (2, 2.5, 3, 4),
    "free_share": (0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
}


@dataclass(frozen=True)
class JudgedPole:
    mode: Mode
    kind: str
    signs: dict[str, float]
    truth: TrueMode | None

    def passes(self, limits: Limits) -> bool:
        return all(meets(sign, self.signs[sign], limit) for sign, limit in limits.items())


@dataclass(frozen=True)
class MeteredCase:
    poles: list[JudgedPole]
    wanted: Sequence[TrueMode]

    def reported(self) -> list[JudgedPole]:
        modes = distinct([pole.mode for pole in self.poles if pole.passes(LIMITS[pole.kind])])
        return [pole for pole in self.poles if pole.mode in modes]


def true_mode(mode: Mode, truths: Sequence[TrueMode]) -> TrueMode | None:
    """The nearest whose half-power band, widened by 2%, holds the estimate, and whose damping is within threefold."""
    near = [
        (hz, damping)
        for hz, damping in truths
        if abs(mode.frequency_hz / hz - 1) <= damping + 0.02 and damping / 3 < mode.damping_ratio < 3 * damping
    ]
    return min(
        near, key=lambda one: math.hypot(mode.frequency_hz / one[0] - 1, mode.damping_ratio - one[1]), default=None
    )


def metered(case: ModeCase) -> MeteredCase:
    measurements = MemoryMeasurements(case.recording)
    meter = ModeMeter(measurements.rate)
    for terminal in read_terminals(measurements, measurements.start, measurements.end):
        meter.add(terminal)
    loosest = min(OPTIONS["errors_from_undamped"])
    found = meter.candidates(measurements.start, measurements.end, (), lambda one: one.errors_from_undamped >= loosest)
    poles = [
        JudgedPole(mode, one.kind, {sign: getattr(one, sign) for sign in LIMITS[one.kind]}, true_mode(mode, case.modes))
        for mode, one in found
    ]
    return MeteredCase(poles, case.wanted)


def drawn(draw: int, *, quick: bool) -> Iterator[tuple[str, list[MeteredCase]]]:
    for number, (name, (draw_case, count)) in enumerate(POPULATIONS.items()):
        seeds = range(count // 40 if quick else count)
        if seeds:
            yield name, [metered(draw_case(np.random.default_rng([draw, number, seed]))) for seed in seeds]


def derived_limits(poles: Sequence[JudgedPole], kind: str) -> Limits:
    """Those that report the most true modes, less the cost of the false. Each is moved in turn until none gains."""
    own = [pole for pole in poles if pole.kind == kind]

    def gain(limits: Limits) -> int:
        return sum(1 if pole.truth else -FALSE_COSTS[kind] for pole in own if pole.passes(limits))

    limits: dict[str, float] = {sign: OPTIONS[sign][len(OPTIONS[sign]) // 2] for sign in LIMITS[kind]}
    while True:
        best = max((limits | {sign: option} for sign in limits for option in OPTIONS[sign]), key=gain)
        if gain(best) <= gain(limits):
            return limits
        limits = best


def scores(cases: Sequence[MeteredCase]) -> list[str]:
    reports = [case.reported() for case in cases]
    wanted = sum(len(case.wanted) for case in cases)
    found = sum(
        len({pole.truth for pole in poles} & set(case.wanted)) for case, poles in zip(cases, reports, strict=True)
    )
    true = [(pole.mode, *pole.truth) for poles in reports for pole in poles if pole.truth]
    total = sum(map(len, reports))
    row = [str(len(cases)), f"{found / wanted:.0%} of {wanted}" if wanted else "", str(total), str(total - len(true))]
    if not true:
        return [*row, "", "", ""]
    misses = np.abs([(mode.damping_ratio - damping, mode.frequency_hz - hz) for mode, hz, damping in true])
    within = np.mean(misses <= [(2 * mode.damping_error, 2 * mode.frequency_error_hz) for mode, *_ in true], axis=0)
    return [*row, f"{100 * np.median(misses[:, 0]):.1f}", f"{within[0]:.0%}", f"{within[1]:.0%}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--derive", action="store_true", help="print the limits that the first draw gives")
    parser.add_argument("--quick", action="store_true", help="a fortieth of the cases, and no large fleet")
    options = parser.parse_args(arguments)
    populations = drawn(DERIVING_DRAW if options.derive else SCORING_DRAW, quick=options.quick)
    if options.derive:
        poles = [pole for _, cases in populations for case in cases for pole in case.poles]
        for kind in LIMITS:
            print(f"{kind}: {derived_limits(poles, kind)}")
        return
    print("| Population | Cases | Found | Reported | False | Error | Damping covered | Frequency covered |")
    print("|---" * 8 + "|")
    for name, cases in populations:
        print(f"| {' | '.join([name, *scores(cases)])} |", flush=True)


if __name__ == "__main__":
    main()
